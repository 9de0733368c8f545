/* The cyclic correlation, from the passes of cyclic.h.
 *
 * With eight lanes it can end on squares of 8 × 8 points instead: a DFT down the columns, a transposition, and another
 * DFT down the columns. That takes a fifth fewer operations than butterflies within vectors, and above all its chains
 * of dependent operations are short enough for a processor with 16 vector registers to overlap. */

#if LANES == 8
/* Four columns of eight rows that are a block apart. Loading halves does the transposition's slowest step for free. */
SIMD_INLINE void load_columns(const float *rows, vfloat columns[4])
{
    vfloat v[4];
    UNROLLED for (int r = 0; r < 4; r++)
        v[r] = _mm256_insertf128_ps(_mm256_castps128_ps256(_mm_loadu_ps(rows + 2 * LANES * r)),
                                    _mm_loadu_ps(rows + 2 * LANES * (r + 4)), 1);
    const vfloat low01 = _mm256_unpacklo_ps(v[0], v[1]), high01 = _mm256_unpackhi_ps(v[0], v[1]);
    const vfloat low23 = _mm256_unpacklo_ps(v[2], v[3]), high23 = _mm256_unpackhi_ps(v[2], v[3]);
    columns[0] = _mm256_shuffle_ps(low01, low23, 0x44);
    columns[1] = _mm256_shuffle_ps(low01, low23, 0xee);
    columns[2] = _mm256_shuffle_ps(high01, high23, 0x44);
    columns[3] = _mm256_shuffle_ps(high01, high23, 0xee);
}

SIMD_INLINE void load_transposed(const float *blocks, vcomplex x[8])
{
    UNROLLED for (int first = 0; first < 8; first += 4) {
        vfloat re[4], im[4];
        load_columns(blocks + first, re);
        load_columns(blocks + LANES + first, im);
        UNROLLED for (int r = 0; r < 4; r++) x[first + r] = (vcomplex){re[r], im[r]};
    }
}

/* The first of a square's two DFTs, with the twiddles after it. */
SIMD_INLINE void enter_squares(float *blocks, const float *twiddles, int n_blocks)
{
    for (float *square = blocks; square < blocks + 2 * LANES * n_blocks; square += 2 * LANES * 8) {
        vcomplex x[8];
        UNROLLED for (int r = 0; r < 8; r++) x[r] = block_load(square, r);
        butterfly_of_8(x);
        UNROLLED for (int r = 0; r < 8; r++) block_store(square, r, r ? vc_mul(x[r], block_load(twiddles, r - 1)) : x[r]);
    }
}

SIMD_INLINE void multiply_squares(float *blocks, const float *twiddles, const float *response, int n_blocks, int n_rows)
{
    float *const end = blocks + 2 * LANES * n_blocks * n_rows;
    enter_squares(blocks, twiddles, n_blocks * n_rows);
    int in_row = 0;
    for (float *square = blocks; square < end; square += 2 * LANES * 8) {
        vcomplex x[8];
        load_transposed(square, x);
        butterfly_of_8(x);
        UNROLLED for (int r = 0; r < 8; r++) block_store(square, r, vc_mul(x[r], block_load(response, in_row + r)));
        in_row = in_row + 8 < n_blocks ? in_row + 8 : 0;
    }
    /* The twiddles are symmetric in row and lane, so they may come before the transposition. */
    enter_squares(blocks, twiddles, n_blocks * n_rows);
    for (float *square = blocks; square < end; square += 2 * LANES * 8) {
        vcomplex x[8];
        load_transposed(square, x);
        butterfly_of_8(x);
        UNROLLED for (int r = 0; r < 8; r++) block_store(square, r, x[r]);
    }
}
#endif

/* The FFT's last pass and all within vectors, on one group of pass->radix blocks, which it may overwrite. */
SIMD_INLINE void finish_group(const fft_pass *pass, float *blocks, vcomplex x[8])
{
#if LANES == 8
    if (pass->radix == SQUARE_SIDE) {
        enter_squares(blocks, pass->twiddles, SQUARE_SIDE);
        load_transposed(blocks, x);
        butterfly_of_8(x);
        return;
    }
#endif
    finish_forward(blocks, pass->twiddles, 4, x);
}

SIMD_INLINE void multiply_groups(const fft_pass *pass, float *blocks, const float *response, int n_blocks, int n_rows)
{
#if LANES == 8
    if (pass->radix == SQUARE_SIDE) {
        multiply_squares(blocks, pass->twiddles, response, n_blocks, n_rows);
        return;
    }
#endif
    for (int row = 0; row < n_rows; row++)
        multiply_spectrum(blocks + 2 * LANES * row * n_blocks, pass->twiddles, response, n_blocks);
}

/* Points that stay in the first-level cache beside their twiddles and response. */
enum { CACHED_POINTS = 1024, MOST_ROWS_AT_ONCE = CACHED_POINTS / (4 * LANES) };

SIMD_INLINE void plain_pass_of_3(float *blocks, ptrdiff_t stride, int n_blocks)
{
    for (float *first = blocks; first < blocks + 2 * LANES * n_blocks; first += 2 * LANES * 3 * stride)
        for (float *at = first; at < first + 2 * LANES * stride; at += 2 * LANES) {
            vcomplex x[3];
            UNROLLED for (int r = 0; r < 3; r++) x[r] = block_load(at, r * stride);
            butterfly_of_3(x);
            UNROLLED for (int r = 0; r < 3; r++) block_store(at, r * stride, x[r]);
        }
}

static void correlator_pass(const fft_pass *pass, int transposed, float *blocks, int n_blocks)
{
    if (!pass->twiddles) return; /* left to whatever fills and reads the blocks, where it costs no loads or stores */
    if (transposed) run_pass(pass, 1, blocks, n_blocks);
    else run_pass(pass, 0, blocks, n_blocks);
}

static void cyclic_prepare(const cyclic_filter *filter)
{
    const int n_blocks = filter->length / LANES, last = filter->n_passes - 1;
    const int group = LANES == SQUARE_SIDE && filter->passes[last].radix == SQUARE_SIDE ? SQUARE_SIDE : 4;
    const vfloat scale = vsplat(1.f / (float)filter->length);
    float *const blocks = filter->response;
    /* The response is the inverse DFT: the conjugate of the conjugate's. */
    for (int i = 0; i < n_blocks; i++) vstore(blocks + (2 * i + 1) * LANES, -block_load(blocks, i).im);
    if (!filter->passes[0].twiddles) plain_pass_of_3(blocks, n_blocks / 3, n_blocks);
    for (int p = 0; p < last; p++) correlator_pass(&filter->passes[p], 0, blocks, n_blocks);
    for (int first = 0; first < n_blocks; first += group) {
        vcomplex x[8];
        finish_group(&filter->passes[last], blocks + 2 * LANES * first, x);
        for (int r = 0; r < group; r++) block_store(blocks, first + r, (vcomplex){x[r].re * scale, x[r].im * -scale});
    }
}

/* The work from pass `from` on, for n_rows stretches of n_blocks, end to end, that each start at block `first` of
 * their row. Going through all of them at each step keeps a step's loads far from the stores that they wait for. */
static void correlate_stretches(const cyclic_filter *filter, int from, float *blocks, int first, int n_blocks, int n_rows,
                                float *edges, int first_edge)
{
    const fft_pass *const passes = filter->passes;
    const int last = filter->n_passes - 1, to = n_blocks * LANES > CACHED_POINTS ? from + 1 : last;
    for (int p = from; p < to; p++) correlator_pass(&passes[p], 0, blocks, n_rows * n_blocks);
    if (to < last) {
        for (int part = 0; part < n_blocks; part += passes[from].stride)
            correlate_stretches(filter, to, blocks + 2 * LANES * (ptrdiff_t)part, first + part, passes[from].stride, 1,
                                part ? NULL : edges, first_edge);
    } else {
        /* A row's first group now sums to its spectrum at zero, and a constant in it reaches every output. */
        const int group = LANES == SQUARE_SIDE ? passes[last].radix : 4;
        vcomplex sums[MOST_ROWS_AT_ONCE];
        for (int row = 0; edges && row < n_rows; row++) {
            sums[row] = vc_zero();
            for (int r = row * n_blocks; r < row * n_blocks + group; r += 4)
                sums[row] = vc_add(sums[row], vc_add(vc_add(block_load(blocks, r), block_load(blocks, r + 1)),
                                                     vc_add(block_load(blocks, r + 2), block_load(blocks, r + 3))));
        }
        multiply_groups(&passes[last], blocks, filter->response + 2 * LANES * (ptrdiff_t)first, n_blocks, n_rows);
        for (int row = 0; edges && row < n_rows; row++) {
            float *const edge = edges + block_offset(first_edge + row, LANES);
            const vcomplex constant = vc_splat(edge[0], edge[LANES]);
            for (int four = row * n_blocks; four < row * n_blocks + group; four += 4)
                UNROLLED for (int r = 0; r < 4; r++)
                    block_store(blocks, four + r, vc_add(block_load(blocks, four + r), constant));
            edge[0] += vsum(sums[row].re);
            edge[LANES] += vsum(sums[row].im);
        }
    }
    for (int p = to - 1; p >= from; p--) correlator_pass(&passes[p], 1, blocks, n_rows * n_blocks);
}

static void cyclic_correlate(const cyclic_filter *filter, float *blocks, float *edge)
{
    correlate_stretches(filter, 0, blocks, 0, filter->length / LANES, 1, edge, 0);
}

static void correlate_rows(const cyclic_filter *filter, int n_rows, float *blocks)
{
    const int at_once = max_int(1, CACHED_POINTS / filter->length);
    const ptrdiff_t row_floats = 2 * (ptrdiff_t)filter->length;
    for (int row = 0; row < n_rows; row += at_once)
        correlate_stretches(filter, 0, blocks + row * row_floats, 0, filter->length / LANES,
                            min_int(at_once, n_rows - row), blocks + n_rows * row_floats, row);
}
