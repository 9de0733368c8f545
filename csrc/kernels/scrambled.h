/* Transforms whose bins stay in the order that the butterflies leave them, and transforms down columns. */

/* Block i of `count` items that are followed by zeros. */
SIMD_INLINE vcomplex load_padded(split in, int i, int count)
{
    if ((i + 1) * LANES <= count) return vc_load(in, i * LANES);
    if (i * LANES >= count) return vc_zero();
    const vint kept = lanes_before(i * LANES, count);
    const vcomplex v = vc_load(in, i * LANES);
    return (vcomplex){vkeep(kept, v.re), vkeep(kept, v.im)};
}

/* The first pass reads the input itself. Where only one of a butterfly's inputs is not zero, it only turns that. */
SIMD_INLINE void enter_with_radix(const fft_pass *pass, int radix, split in, int count, float *blocks)
{
    const int stride = pass->stride;
    const float *twiddles = pass->twiddles;
    for (int i = 0; i < stride; i++, twiddles += 2 * LANES * (radix - 1)) {
        vcomplex x[MAX_RADIX];
        x[0] = load_padded(in, i, count);
        if ((i + stride) * LANES >= count) {
            UNROLLED for (int r = 1; r < radix; r++) x[r] = vc_mul(x[0], block_load(twiddles, r - 1));
        } else {
            UNROLLED for (int r = 1; r < radix; r++) x[r] = load_padded(in, i + r * stride, count);
            twiddled_butterfly(x, radix, twiddles, 0);
        }
        UNROLLED for (int r = 0; r < radix; r++) block_store(blocks, i + r * stride, x[r]);
    }
}

SIMD_INLINE vcomplex swapped_product(split in, split weight, int block)
{
    const vcomplex v = vc_mul(vc_load(in, block * LANES), vc_load(weight, block * LANES));
    return (vcomplex){v.im, v.re};
}

SIMD_INLINE void store_weighted(vcomplex v, split weight, int add, int at, split out)
{
    vc_store(out, at, !weight.re ? v : add ? vc_mac(vc_load(out, at), v, vc_load(weight, at)) : vc_mul(v, vc_load(weight, at)));
}

/* The last pass and all within vectors, and the transpose of that. */
#if LANES == 8
SIMD_INLINE void leave_groups(float *blocks, const float *twiddles, int n_blocks, split weight, int add, split out)
{
    enter_squares(blocks, twiddles, n_blocks);
    for (int first = 0; first < n_blocks; first += SQUARE_SIDE) {
        vcomplex x[SQUARE_SIDE];
        load_transposed(blocks + 2 * LANES * first, x);
        butterfly_of_8(x);
        UNROLLED for (int r = 0; r < SQUARE_SIDE; r++) store_weighted(x[r], weight, add, (first + r) * LANES, out);
    }
}

SIMD_INLINE void reenter_groups(split in, split weight, const float *twiddles, int n_blocks, float *blocks)
{
    for (int first = 0; first < n_blocks; first += SQUARE_SIDE) {
        vcomplex x[SQUARE_SIDE];
        UNROLLED for (int r = 0; r < SQUARE_SIDE; r++) x[r] = swapped_product(in, weight, first + r);
        butterfly_of_8(x);
        UNROLLED for (int r = 0; r < SQUARE_SIDE; r++) block_store(blocks, first + r, r ? vc_mul(x[r], block_load(twiddles, r - 1)) : x[r]);
    }
    for (int first = 0; first < n_blocks; first += SQUARE_SIDE) {
        vcomplex x[SQUARE_SIDE];
        load_transposed(blocks + 2 * LANES * first, x);
        butterfly_of_8(x);
        UNROLLED for (int r = 0; r < SQUARE_SIDE; r++) block_store(blocks, first + r, x[r]);
    }
}
#else
SIMD_INLINE void leave_groups(float *blocks, const float *twiddles, int n_blocks, split weight, int add, split out)
{
    for (int first = 0; first < n_blocks; first += 4) {
        vcomplex x[4];
        finish_forward(blocks + 2 * LANES * first, twiddles, 4, x);
        UNROLLED for (int r = 0; r < 4; r++) store_weighted(x[r], weight, add, (first + r) * LANES, out);
    }
}

SIMD_INLINE void reenter_groups(split in, split weight, const float *twiddles, int n_blocks, float *blocks)
{
    for (int first = 0; first < n_blocks; first += 4) {
        vcomplex x[4];
        UNROLLED for (int r = 0; r < 4; r++) x[r] = swapped_product(in, weight, first + r);
        lane_butterflies(x, 4, 1, 1);
        lane_butterflies(x, 4, 2, 1);
        lane_butterflies(x, 4, 4, 1);
        lane_butterflies(x, 4, 8, 1);
        twiddled_butterfly(x, 4, twiddles, 1);
        UNROLLED for (int r = 0; r < 4; r++) block_store(blocks, first + r, x[r]);
    }
}
#endif

static void scramble(const cyclic_filter *fft, split in, int count, split weight, int add, split out)
{
    const int n_blocks = fft->length / LANES, last = fft->n_passes - 1, radix = fft->passes[0].radix;
    float *const blocks = fft->response;
    if (last == 0)
        for (int i = 0; i < n_blocks; i++) block_store(blocks, i, load_padded(in, i, count));
    else if (radix == 2) enter_with_radix(fft->passes, 2, in, count, blocks);
    else if (radix == 3) enter_with_radix(fft->passes, 3, in, count, blocks);
    else if (radix == 4) enter_with_radix(fft->passes, 4, in, count, blocks);
    else if (radix == 5) enter_with_radix(fft->passes, 5, in, count, blocks);
    else enter_with_radix(fft->passes, 6, in, count, blocks);
    for (int p = 1; p < last; p++) run_pass(&fft->passes[p], 0, blocks, n_blocks);
    const float *twiddles = fft->passes[last].twiddles;
    if (!weight.re) leave_groups(blocks, twiddles, n_blocks, (split){0}, 0, out);
    else if (add) leave_groups(blocks, twiddles, n_blocks, weight, 1, out);
    else leave_groups(blocks, twiddles, n_blocks, weight, 0, out);
}

/* Exchanging re and im on both sides turns the transposed transform into the inverse. */
static void unscramble(const cyclic_filter *fft, split in, split weight, int count, split out)
{
    const int n_blocks = fft->length / LANES, last = fft->n_passes - 1;
    float *const blocks = fft->response;
    reenter_groups(in, weight, fft->passes[last].twiddles, n_blocks, blocks);
    for (int p = last - 1; p >= 0; p--) run_pass(&fft->passes[p], 1, blocks, n_blocks);
    for (int i = 0; i * LANES < count; i++) vc_store(split_swapped(out), i * LANES, block_load(blocks, i));
}

/* Radix 4 with its middle outputs exchanged is two passes of radix 2, so the bins end in bit-reversed order. */
SIMD_INLINE int column_passes(const column_plan *plan, float *tile, int most_left)
{
    int span = plan->length;
    for (; span > most_left; span /= 4) {
        const int quarter = span / 4, step = plan->length / span;
        for (int i = 0; i < quarter; i++) {
            vcomplex turns[4];
            UNROLLED for (int r = 1; r < 4; r++)
                turns[r] = vc_splat(plan->roots.re[r * i * step], plan->roots.im[r * i * step]);
            for (int first = i; first < plan->length; first += span) {
                vcomplex x[4];
                UNROLLED for (int r = 0; r < 4; r++) x[r] = block_load(tile, first + r * quarter);
                butterfly(x, 4);
                block_store(tile, first, x[0]);
                block_store(tile, first + quarter, vc_mul(x[2], turns[2]));
                block_store(tile, first + 2 * quarter, vc_mul(x[1], turns[1]));
                block_store(tile, first + 3 * quarter, vc_mul(x[3], turns[3]));
            }
        }
    }
    return span;
}

SIMD_INLINE void all_column_passes(const column_plan *plan, float *tile)
{
    const int span = column_passes(plan, tile, 2);
    for (int first = 0; span == 2 && first < plan->length; first += 2) {
        const vcomplex a = block_load(tile, first), b = block_load(tile, first + 1);
        block_store(tile, first, vc_add(a, b));
        block_store(tile, first + 1, vc_sub(a, b));
    }
}

static void transform_columns(const column_plan *plan, split in, int n_rows, int width, int first_bin, int n_bins, split out)
{
    enum { TILES = MAX_LANES / LANES }; /* a cache line of each row at a time */
    const ptrdiff_t tile_floats = 2 * LANES * (ptrdiff_t)plan->length;
    for (int column = 0; column < width; column += MAX_LANES) {
        for (int row = 0; row < n_rows; row++) {
            const ptrdiff_t at = (ptrdiff_t)row * width + column;
            /* No processor guesses a stride this long. */
            __builtin_prefetch(in.re + at + MAX_LANES, 0, 2);
            __builtin_prefetch(in.im + at + MAX_LANES, 0, 2);
            UNROLLED for (int t = 0; t < TILES; t++) block_store(plan->tiles + t * tile_floats, row, vc_load(in, at + t * LANES));
        }
        for (int row = n_rows; row < plan->length; row++)
            UNROLLED for (int t = 0; t < TILES; t++) block_store(plan->tiles + t * tile_floats, row, vc_zero());
        for (int t = 0; t < TILES; t++) all_column_passes(plan, plan->tiles + t * tile_floats);
        for (int i = 0; i < n_bins; i++) {
            const int place = plan->reversed[(first_bin + i) & (plan->length - 1)];
            UNROLLED for (int t = 0; t < TILES; t++)
                vc_store(out, (ptrdiff_t)i * width + column + t * LANES, block_load(plan->tiles + t * tile_floats, place));
        }
    }
}
