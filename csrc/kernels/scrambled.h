/* Transforms whose bins stay in the order that the butterflies leave them, and transforms down columns. */

static void scramble(const cyclic_filter *fft, split in, int count, split out)
{
    const int n_blocks = fft->length / LANES, last = fft->n_passes - 1;
    float *const blocks = fft->response;
    int i = 0;
    for (; (i + 1) * LANES <= count; i++) block_store(blocks, i, vc_load(in, i * LANES));
    if (i * LANES < count) {
        const vint kept = lanes_before(i * LANES, count);
        const vcomplex v = vc_load(in, i * LANES);
        block_store(blocks, i++, (vcomplex){vkeep(kept, v.re), vkeep(kept, v.im)});
    }
    for (; i < n_blocks; i++) block_store(blocks, i, vc_zero());
    for (int p = 0; p < last; p++) run_pass(&fft->passes[p], 0, blocks, n_blocks);
    for (int first = 0; first < n_blocks; first += 4) {
        vcomplex x[4];
        finish_forward(blocks + 2 * LANES * first, fft->passes[last].twiddles, 4, x);
        UNROLLED for (int r = 0; r < 4; r++) vc_store(out, (first + r) * LANES, x[r]);
    }
}

/* Exchanging re and im on both sides turns the transposed transform into the inverse. */
static void unscramble(const cyclic_filter *fft, split in, split weight, int count, split out)
{
    const int n_blocks = fft->length / LANES, last = fft->n_passes - 1;
    float *const blocks = fft->response;
    for (int first = 0; first < n_blocks; first += 4) {
        vcomplex x[4];
        UNROLLED for (int r = 0; r < 4; r++) {
            const vcomplex v = vc_mul(vc_load(in, (first + r) * LANES), vc_load(weight, (first + r) * LANES));
            x[r] = (vcomplex){v.im, v.re};
        }
        lane_butterflies(x, 4, 1, 1);
        lane_butterflies(x, 4, 2, 1);
        lane_butterflies(x, 4, 4, 1);
        lane_butterflies(x, 4, 8, 1);
        twiddled_butterfly(x, 4, fft->passes[last].twiddles, 1);
        UNROLLED for (int r = 0; r < 4; r++) block_store(blocks, first + r, x[r]);
    }
    for (int p = last - 1; p >= 0; p--) run_pass(&fft->passes[p], 1, blocks, n_blocks);
    for (int i = 0; i * LANES < count; i++) vc_store(split_swapped(out), i * LANES, block_load(blocks, i));
}

/* Radix 4 with its middle outputs exchanged is two passes of radix 2, so the bins end in bit-reversed order. */
SIMD_INLINE void column_passes(const column_plan *plan, float *tile)
{
    int span = plan->length;
    for (; span >= 4; span /= 4) {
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
        for (int row = 0; row < plan->length; row++)
            UNROLLED for (int t = 0; t < TILES; t++)
                block_store(plan->tiles + t * tile_floats, row,
                            row < n_rows ? vc_load(in, (ptrdiff_t)row * width + column + t * LANES) : vc_zero());
        for (int t = 0; t < TILES; t++) column_passes(plan, plan->tiles + t * tile_floats);
        for (int i = 0; i < n_bins; i++) {
            const int place = plan->reversed[(first_bin + i) & (plan->length - 1)];
            UNROLLED for (int t = 0; t < TILES; t++)
                vc_store(out, (ptrdiff_t)i * width + column + t * LANES, block_load(plan->tiles + t * tile_floats, place));
        }
    }
}
