/* Cyclic correlation in place: an FFT by decimation in frequency, a product, and that FFT's transpose. The
 * spectrum between them stays in whatever order the butterflies leave it, so nothing is ever sorted. */

/* `blocks` hold LANES real parts, then LANES imaginary parts. */
SIMD_INLINE vcomplex block_load(const float *blocks, ptrdiff_t i)
{
    return (vcomplex){vload(blocks + 2 * LANES * i), vload(blocks + 2 * LANES * i + LANES)};
}
SIMD_INLINE void block_store(float *blocks, ptrdiff_t i, vcomplex v)
{
    vstore(blocks + 2 * LANES * i, v.re);
    vstore(blocks + 2 * LANES * i + LANES, v.im);
}

SIMD_INLINE void sum_and_difference(vcomplex *a, vcomplex *b)
{
    const vcomplex sum = vc_add(*a, *b);
    *b = vc_sub(*a, *b);
    *a = sum;
}

/* plus, minus = even ± j·by·odd */
SIMD_INLINE void add_quadrature(vcomplex even, vcomplex odd, float by, vcomplex *plus, vcomplex *minus)
{
    *plus = (vcomplex){even.re - by * odd.im, even.im + by * odd.re};
    *minus = (vcomplex){even.re + by * odd.im, even.im - by * odd.re};
}

SIMD_INLINE void butterfly_of_3(vcomplex x[3])
{
    sum_and_difference(&x[1], &x[2]);
    const vcomplex even = vc_scale_add(x[0], x[1], vsplat(-0.5f));
    x[0] = vc_add(x[0], x[1]);
    add_quadrature(even, x[2], 0.866025404f, &x[2], &x[1]);
}

enum { MAX_RADIX = 6 };

/* x becomes its DFT. */
SIMD_INLINE void butterfly(vcomplex *x, int radix)
{
    if (radix == 2) {
        sum_and_difference(&x[0], &x[1]);
    } else if (radix == 3) {
        butterfly_of_3(x);
    } else if (radix == 6) {
        /* 2 and 3 share no factor, so this order needs no twiddles. */
        vcomplex even[3] = {x[0], x[2], x[4]}, odd[3] = {x[3], x[5], x[1]};
        UNROLLED for (int r = 0; r < 3; r++) sum_and_difference(&even[r], &odd[r]);
        butterfly_of_3(even);
        butterfly_of_3(odd);
        UNROLLED for (int k = 0; k < 6; k++) x[k] = k % 2 ? odd[k % 3] : even[k % 3];
    } else if (radix == 4) {
        sum_and_difference(&x[0], &x[2]);
        sum_and_difference(&x[1], &x[3]);
        const vcomplex even = x[2];
        x[2] = x[1];
        sum_and_difference(&x[0], &x[2]);
        add_quadrature(even, x[3], 1, &x[3], &x[1]);
    } else {
        sum_and_difference(&x[1], &x[4]);
        sum_and_difference(&x[2], &x[3]);
        const vfloat near = vsplat(0.309016994f), far = vsplat(-0.809016994f), ratio = vsplat(0.618033989f);
        const vcomplex even1 = vc_scale_add(vc_scale_add(x[0], x[1], near), x[2], far);
        const vcomplex even2 = vc_scale_add(vc_scale_add(x[0], x[1], far), x[2], near);
        const vcomplex odd1 = vc_scale_add(x[4], x[3], ratio), odd2 = vc_scale_add(x[3], x[4], -ratio);
        x[0] = vc_add(x[0], vc_add(x[1], x[2]));
        add_quadrature(even1, odd1, 0.951056516f, &x[4], &x[1]);
        add_quadrature(even2, odd2, 0.951056516f, &x[2], &x[3]);
    }
}

SIMD_INLINE void butterfly_of_8(vcomplex x[8])
{
    const float root_half = 0.707106781f;
    vcomplex even[4], odd[4];
    UNROLLED for (int r = 0; r < 4; r++) {
        even[r] = vc_add(x[r], x[r + 4]);
        odd[r] = vc_sub(x[r], x[r + 4]);
    }
    butterfly(even, 4);
    UNROLLED for (int k = 0; k < 4; k++) x[2 * k] = even[k];
    vcomplex minus, plus, sum = vc_add(odd[1], odd[3]), difference = vc_sub(odd[1], odd[3]);
    add_quadrature(odd[0], odd[2], 1, &plus, &minus);
    add_quadrature(difference, sum, 1, &odd[3], &odd[1]);
    x[1] = vc_scale_add(minus, odd[1], vsplat(root_half));
    x[5] = vc_scale_add(minus, odd[1], vsplat(-root_half));
    x[7] = vc_scale_add(plus, odd[3], vsplat(root_half));
    x[3] = vc_scale_add(plus, odd[3], vsplat(-root_half));
}

SIMD_INLINE void twiddled_butterfly(vcomplex *x, int radix, const float *twiddles, int transposed)
{
    if (!transposed) butterfly(x, radix);
    UNROLLED for (int r = 1; r < radix; r++) x[r] = vc_mul(x[r], block_load(twiddles, r - 1));
    if (transposed) butterfly(x, radix);
}

SIMD_INLINE void pass_of_radix(const fft_pass *pass, int radix, int transposed, float *blocks, int n_blocks)
{
    const ptrdiff_t stride = pass->stride;
    const float *const twiddles = pass->twiddles;
    for (ptrdiff_t first = 0; first < n_blocks; first += radix * stride)
        for (ptrdiff_t i = 0; i < stride; i++) {
            vcomplex x[MAX_RADIX];
            UNROLLED for (int r = 0; r < radix; r++) x[r] = block_load(blocks, first + i + r * stride);
            twiddled_butterfly(x, radix, twiddles + 2 * LANES * (radix - 1) * i, transposed);
            UNROLLED for (int r = 0; r < radix; r++) block_store(blocks, first + i + r * stride, x[r]);
        }
}

SIMD_INLINE void run_pass(const fft_pass *pass, int transposed, float *blocks, int n_blocks)
{
    if (pass->radix == 4) pass_of_radix(pass, 4, transposed, blocks, n_blocks);
    else if (pass->radix == 3) pass_of_radix(pass, 3, transposed, blocks, n_blocks);
    else if (pass->radix == 6) pass_of_radix(pass, 6, transposed, blocks, n_blocks);
    else if (pass->radix == 2) pass_of_radix(pass, 2, transposed, blocks, n_blocks);
    else pass_of_radix(pass, 5, transposed, blocks, n_blocks);
}

/* Within a vector, butterflies join lanes `half` apart. Two vectors first trade halves, so that one holds all
 * the upper inputs and the other all the lower. Each shuffle here is one instruction at every width. */
#define LANE_FROM(i, half, upper) ((i) & (half) ? LANES + (i) - (half) + (upper) : (i) + (upper))
#define LOWER_8(i) LANE_FROM(i, 8 % LANES, 0)
#define UPPER_8(i) LANE_FROM(i, 8 % LANES, 8 % LANES)
#define LOWER_4(i) LANE_FROM(i, 4 % LANES, 0)
#define UPPER_4(i) LANE_FROM(i, 4 % LANES, 4 % LANES)
#define LOWER_2(i) LANE_FROM(i, 2, 0)
#define UPPER_2(i) LANE_FROM(i, 2, 2)
#define LOWER_1(i) ((i) / 4 * 4 + (i) % 2 * 2 + (i) / 2 % 2 * LANES)
#define UPPER_1(i) (LOWER_1(i) + 1)
#define LOWER_1_BACK(i) ((i) / 4 * 4 + (i) / 2 % 2 + (i) % 2 * LANES)
#define UPPER_1_BACK(i) (LOWER_1_BACK(i) + 2)
#define TRADE(pair, LOWER, UPPER)                                                                                  \
    do {                                                                                                           \
        const vcomplex a = (pair)[0], b = (pair)[1];                                                               \
        (pair)[0] = (vcomplex){VSHUFFLE(a.re, b.re, LOWER), VSHUFFLE(a.im, b.im, LOWER)};                          \
        (pair)[1] = (vcomplex){VSHUFFLE(a.re, b.re, UPPER), VSHUFFLE(a.im, b.im, UPPER)};                          \
    } while (0)

SIMD_INLINE void trade_halves(vcomplex *pair, int half, int transposed)
{
    if (half == 8) TRADE(pair, LOWER_8, UPPER_8);
    else if (half == 4) TRADE(pair, LOWER_4, UPPER_4);
    else if (half == 2) TRADE(pair, LOWER_2, UPPER_2);
    else if (transposed) TRADE(pair, LOWER_1_BACK, UPPER_1_BACK);
    else TRADE(pair, LOWER_1, UPPER_1);
}

/* exp(−jπ·(lane mod half)/half) */
SIMD_INLINE vcomplex lane_twiddles(int half)
{
    static const float cosine[12] = {1,  0.923879533f,  0.707106781f,  0.382683432f,
                                     0,  -0.382683432f, -0.707106781f, -0.923879533f,
                                     -1, -0.923879533f, -0.707106781f, -0.382683432f};
#define LANE_COSINE(i) cosine[(i) % half * (8 / half)]
#define LANE_SINE(i) cosine[(i) % half * (8 / half) + 4]
    return (vcomplex){{EACH_LANE(LANE_COSINE)}, {EACH_LANE(LANE_SINE)}};
}

SIMD_INLINE void lane_butterflies(vcomplex *x, int count, int half, int transposed)
{
    if (half >= LANES) return;
    UNROLLED for (vcomplex *pair = x; pair < x + count; pair += 2) {
        if (!transposed) trade_halves(pair, half, 0);
        if (!transposed) sum_and_difference(&pair[0], &pair[1]);
        if (half > 1) pair[1] = vc_mul(pair[1], lane_twiddles(half));
        if (transposed) sum_and_difference(&pair[0], &pair[1]);
        if (transposed) trade_halves(pair, half, 1);
    }
}

/* The FFT's last passes, in registers, on `count` blocks in groups of four. */
SIMD_INLINE void finish_forward(const float *blocks, const float *twiddles, int count, vcomplex *x)
{
    UNROLLED for (int r = 0; r < count; r++) x[r] = block_load(blocks, r);
    UNROLLED for (int r = 0; r < count; r += 4) twiddled_butterfly(x + r, 4, twiddles, 0);
    lane_butterflies(x, count, 8, 0);
    lane_butterflies(x, count, 4, 0);
    lane_butterflies(x, count, 2, 0);
    lane_butterflies(x, count, 1, 0);
}

SIMD_INLINE void multiply_group(float *blocks, const float *twiddles, const float *response, int count)
{
    vcomplex x[8];
    finish_forward(blocks, twiddles, count, x);
    UNROLLED for (int r = 0; r < count; r++) x[r] = vc_mul(x[r], block_load(response, r));
    lane_butterflies(x, count, 1, 1);
    lane_butterflies(x, count, 2, 1);
    lane_butterflies(x, count, 4, 1);
    lane_butterflies(x, count, 8, 1);
    UNROLLED for (int r = 0; r < count; r += 4) twiddled_butterfly(x + r, 4, twiddles, 1);
    UNROLLED for (int r = 0; r < count; r++) block_store(blocks, r, x[r]);
}

SIMD_INLINE void multiply_spectrum(float *blocks, const float *twiddles, const float *response, int n_blocks)
{
    int i = 0;
    /* With 32 registers, two groups at once hide each other's latency. */
    if (LANES == 16)
        for (; i + 8 <= n_blocks; i += 8)
            multiply_group(blocks + 2 * LANES * i, twiddles, response + 2 * LANES * i, 8);
    for (; i < n_blocks; i += 4) multiply_group(blocks + 2 * LANES * i, twiddles, response + 2 * LANES * i, 4);
}
