/* Moving samples into and out of the transforms' buffers: FFTW's interleaved ones, and blocks. */

SIMD_INLINE vint larger_bits(vint largest, const float *x)
{
    /* As integers, NaNs and infinities are larger than every finite float. */
    const vint bits = (vint)vabs(vload(x));
#if LANES == 16
    return (vint)_mm512_max_epi32((__m512i)bits, (__m512i)largest);
#elif LANES == 8
    return (vint)_mm256_max_epi32((__m256i)bits, (__m256i)largest);
#else
    return (vint)vselect(bits > largest, (vfloat)bits, (vfloat)largest);
#endif
}

static float largest_magnitude(const float *x, size_t count)
{
    float few[2 * LANES] = {0};
    if (count < 2 * LANES) {
        x = memcpy(few, x, count * sizeof(float));
        count = 2 * LANES;
    }
    vint even = larger_bits((vint){0}, x + count - 2 * LANES), odd = larger_bits((vint){0}, x + count - LANES);
    for (size_t i = 0; i + 2 * LANES < count; i += 2 * LANES) {
        even = larger_bits(even, x + i);
        odd = larger_bits(odd, x + i + LANES);
    }
    const vint bits = larger_bits(even, memcpy(few, &odd, sizeof odd));
    return vlargest(vselect(bits < 0x7f800000, (vfloat)bits, vsplat(INFINITY)));
}

/* vc_load_interleaved and vc_store_interleaved. With eight lanes, moving halves spares the slow shuffles across them. */
SIMD_INLINE vcomplex load_pairs(const float *from)
{
#if LANES == 8
    const vfloat low = _mm256_loadu2_m128(from + 8, from), high = _mm256_loadu2_m128(from + 12, from + 4);
    return (vcomplex){VSHUFFLE(low, high, LOWER_1), VSHUFFLE(low, high, UPPER_1)};
#else
    return vc_load_interleaved(from);
#endif
}

SIMD_INLINE void store_pairs(float *to, vcomplex v)
{
#if LANES == 8
    const vfloat low = _mm256_unpacklo_ps(v.re, v.im), high = _mm256_unpackhi_ps(v.re, v.im);
    vstore(to, _mm256_insertf128_ps(low, _mm256_castps256_ps128(high), 1));
    vstore(to + LANES, _mm256_permute2f128_ps(low, high, 0x31));
#else
    vc_store_interleaved(to, v);
#endif
}

SIMD_INLINE vcomplex load_up_to(const float *interleaved, int count)
{
    if (count >= LANES) return vc_load_interleaved(interleaved);
    float part[2 * LANES] = {0};
    memcpy(part, interleaved, 2 * sizeof(float) * (size_t)count);
    return vc_load_interleaved(part);
}

SIMD_INLINE void store_up_to(float *interleaved, vcomplex v, int count)
{
    float part[2 * LANES];
    if (count >= LANES) {
        vc_store_interleaved(interleaved, v);
    } else {
        vc_store_interleaved(part, v);
        memcpy(interleaved, part, 2 * sizeof(float) * (size_t)count);
    }
}

/* Items index[0], index[1], index[4], index[5], ... Plain loads: gather instructions are several times slower on
 * processors patched against Downfall. */
SIMD_INLINE vfloat gather_pairs(const float *interleaved, const int32_t *index)
{
    typedef double vpairs __attribute__((vector_size(4 * LANES)));
    typedef double loose_pair __attribute__((may_alias, aligned(4)));
    const loose_pair *p = (const loose_pair *)interleaved;
#if LANES == 16
    return (vfloat)(vpairs){p[index[0]], p[index[1]], p[index[4]],  p[index[5]],
                            p[index[8]], p[index[9]], p[index[12]], p[index[13]]};
#elif LANES == 8
    return (vfloat)(vpairs){p[index[0]], p[index[1]], p[index[4]], p[index[5]]};
#else
    return (vfloat)(vpairs){p[index[0]], p[index[1]]};
#endif
}

SIMD_INLINE vcomplex gather_vector(const float *interleaved, const int32_t *index)
{
    const vfloat low = gather_pairs(interleaved, index), high = gather_pairs(interleaved, index + 2);
    return (vcomplex){VSHUFFLE(low, high, LOWER_1), VSHUFFLE(low, high, UPPER_1)};
}

static void gather(const float *interleaved, const int32_t *index, cplx factor, int count, split out)
{
    const vcomplex by = vc_of(factor);
    if (factor.im != 0)
        for (ptrdiff_t i = 0; i < count; i += LANES) vc_store(out, i, vc_mul(gather_vector(interleaved, index + i), by));
    else
        for (ptrdiff_t i = 0; i < count; i += LANES)
            vc_store(out, i, vc_scale(gather_vector(interleaved, index + i), by.re));
}

SIMD_INLINE vcomplex load_weighted(split in, split weight, ptrdiff_t i)
{
    if (!weight.re) return vc_load(in, i);
    return weight.im ? vc_mul(vc_load(in, i), vc_load(weight, i)) : vc_scale(vc_load(in, i), vload(weight.re + i));
}

static void interleave(split in, split weight, int count, float *out)
{
    ptrdiff_t i = 0;
    for (; i + LANES <= count; i += LANES) store_pairs(out + 2 * i, load_weighted(in, weight, i));
    if (i < count) store_up_to(out + 2 * i, load_weighted(in, weight, i), count - (int)i);
}

static void deinterleave(const float *in, cplx factor, int count, split out)
{
    const vcomplex by = vc_of(factor);
    ptrdiff_t i = 0;
    if (factor.im == 0)
        for (; i + LANES <= count; i += LANES) vc_store(out, i, vc_scale(load_pairs(in + 2 * i), by.re));
    for (; i + LANES <= count; i += LANES) vc_store(out, i, vc_mul(load_pairs(in + 2 * i), by));
    if (i < count) vc_store(out, i, vc_mul(load_up_to(in + 2 * i, count - (int)i), by));
}

static void deinterleave_swapped(const float *in, split weight, int count, split out)
{
    for (ptrdiff_t i = 0; i < count; i += LANES) {
        const vcomplex v = i + LANES <= count ? load_pairs(in + 2 * i) : load_up_to(in + 2 * i, count - (int)i);
        vc_store(out, i, vc_mul((vcomplex){v.im, v.re}, vc_load(weight, i)));
    }
}

/* x becomes its DFT. */
SIMD_INLINE void column_dft(vcomplex *x, int rows, const float (*roots)[2])
{
    if (rows <= MAX_RADIX) {
        if (rows > 1) butterfly(x, rows);
        return;
    }
    /* Rows r and rows − r meet conjugate roots, so their sum and difference need only real factors. */
    const int pairs = (rows - 1) / 2;
    vcomplex out[MAX_ROWS];
    for (int r = 1; r <= pairs; r++) sum_and_difference(&x[r], &x[rows - r]);
    for (int k = 0; 2 * k <= rows; k++) {
        vcomplex even = x[0], odd = vc_zero();
        if (rows % 2 == 0) even = k % 2 ? vc_sub(even, x[rows / 2]) : vc_add(even, x[rows / 2]);
        for (int r = 1, power = 0; r <= pairs; r++) {
            power += power + k < rows ? k : k - rows;
            even = vc_scale_add(even, x[r], vsplat(roots[power][0]));
            odd = vc_scale_add(odd, x[rows - r], vsplat(roots[power][1]));
        }
        add_quadrature(even, odd, 1, &out[k], &out[k ? rows - k : 0]);
    }
    memcpy(x, out, sizeof(vcomplex) * (size_t)rows);
}

SIMD_INLINE void pack_rows(split in, split weight, const rader_layout *layout, int rows, float *blocks)
{
    const ptrdiff_t length = layout->length, edges = rows * length;
    vcomplex x[MAX_ROWS];
    for (int r = 0; r < rows; r++) {
        x[r] = vc_splat(in.re[edges + r], in.im[edges + r]);
        if (weight.re) x[r] = vc_mul(x[r], vc_splat(weight.re[edges + r], weight.im ? weight.im[edges + r] : 0));
    }
    column_dft(x, rows, layout->roots);
    for (int k = 0; k < rows; k++) {
        float *const edge = blocks + block_offset(edges + layout->row_of[k], LANES);
        edge[0] = x[k].re[0];
        edge[LANES] = x[k].im[0];
    }
    float *to[MAX_ROWS];
    for (int k = 0; k < rows; k++) to[k] = blocks + 2 * layout->row_of[k] * length;
    if (rows == 3 && layout->in_thirds) {
        const ptrdiff_t third = length / 3;
        for (ptrdiff_t i = 0; i < third; i += LANES) {
            vcomplex cell[3][3];
            UNROLLED for (int r = 0; r < 3; r++) {
                UNROLLED for (int t = 0; t < 3; t++) cell[r][t] = load_weighted(in, weight, (3 * r + t) * third + i);
                butterfly_of_3(cell[r]);
            }
            UNROLLED for (int t = 0; t < 3; t++) {
                UNROLLED for (int r = 0; r < 3; r++) x[r] = cell[r][t];
                butterfly_of_3(x);
                UNROLLED for (int k = 0; k < 3; k++) block_store(to[k] + 2 * (t * third + i), 0, x[k]);
            }
        }
        return;
    }
    for (ptrdiff_t i = 0; i < length; i += LANES) {
        for (int r = 0; r < rows; r++) x[r] = load_weighted(in, weight, r * length + i);
        column_dft(x, rows, layout->roots);
        for (int k = 0; k < rows; k++) block_store(to[k] + 2 * i, 0, x[k]);
    }
    if (layout->in_thirds) plain_pass_of_3(blocks, length / 3 / LANES, (int)(edges / LANES));
}

static void pack_columns(split in, split weight, const rader_layout *layout, float *blocks)
{
    /* A constant row count keeps the column in registers. */
    if (layout->rows == 3 && weight.re && weight.im) pack_rows(in, weight, layout, 3, blocks);
    else if (layout->rows == 3 && weight.re) pack_rows(in, (split){weight.re, NULL}, layout, 3, blocks);
    else if (layout->rows == 3) pack_rows(in, (split){0}, layout, 3, blocks);
    else if (layout->rows == 1) pack_rows(in, weight, layout, 1, blocks);
    else pack_rows(in, weight, layout, layout->rows, blocks);
}

static void pack_blocks(split in, split weight, split chirp, int count, int length, float *blocks)
{
    int i = 0;
    for (; i < count; i += LANES)
        block_store(blocks + 2 * i, 0, vc_mul(load_weighted(in, weight, i), vc_load(chirp, i)));
    for (; i < length; i += LANES) block_store(blocks + 2 * i, 0, vc_zero());
}

static void unpack_blocks(const float *blocks, split chirp, split weight, int count, split out)
{
    for (ptrdiff_t i = 0; i < count; i += LANES) {
        const vcomplex v = vc_mul(block_load(blocks + 2 * i, 0), vc_load(chirp, i));
        vc_store(out, i, weight.re ? vc_mul((vcomplex){v.im, v.re}, vc_load(weight, i)) : v);
    }
}

SIMD_INLINE void store_item(vcomplex v, ptrdiff_t i, split weight, split out, float *pairs)
{
    if (!weight.re) {
        vstore(pairs + 2 * i, VSHUFFLE(v.re, v.im, LOWER_1_BACK));
        vstore(pairs + 2 * i + LANES, VSHUFFLE(v.re, v.im, UPPER_1_BACK));
    } else {
        vc_store(out, i, vc_mul((vcomplex){v.im, v.re}, vc_load(weight, i)));
    }
}

SIMD_INLINE void finish_rows(const float *blocks, const rader_layout *layout, split weight, split out, float *pairs)
{
    const ptrdiff_t length = layout->length, third = length / 3, edges = layout->rows * length;
    const ptrdiff_t end = edges + layout->rows, in_thirds = layout->in_thirds ? edges : 0;
    for (ptrdiff_t row = 0; row < in_thirds; row += length)
        for (ptrdiff_t i = row; i < row + third; i += LANES) {
            vcomplex x[3];
            UNROLLED for (int t = 0; t < 3; t++) x[t] = block_load(blocks + 2 * (i + t * third), 0);
            butterfly_of_3(x);
            UNROLLED for (int t = 0; t < 3; t++) store_item(x[t], i + t * third, weight, out, pairs);
        }
    for (ptrdiff_t i = in_thirds; i < end; i += LANES) store_item(block_load(blocks + 2 * i, 0), i, weight, out, pairs);
}

static void unpack_rows(const float *blocks, const rader_layout *layout, split weight, split out)
{
    if (!weight.re) __builtin_unreachable();
    finish_rows(blocks, layout, weight, out, NULL);
}

static void interleave_rows(float *blocks, const rader_layout *layout)
{
    finish_rows(blocks, layout, (split){0}, (split){0}, blocks);
}
