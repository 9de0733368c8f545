/* Moving samples into and out of the FFT provider's interleaved buffers. */

static float largest_magnitude(const float *x, size_t count)
{
    /* As integers, NaNs and infinities are larger than every finite float. */
    int32_t largest = 0;
    for (size_t i = 0; i < count; i++) {
        int32_t bits;
        memcpy(&bits, x + i, sizeof bits);
        bits &= 0x7fffffff;
        largest = bits > largest ? bits : largest;
    }
    float magnitude;
    memcpy(&magnitude, &largest, sizeof magnitude);
    return magnitude;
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

/* Plain loads: gather instructions are several times slower on processors patched against Downfall. */
SIMD_INLINE vfloat gather_pairs(const float *interleaved, const int32_t *index)
{
    typedef double vpairs __attribute__((vector_size(4 * LANES)));
    typedef double loose_pair __attribute__((may_alias, aligned(4)));
    const loose_pair *p = (const loose_pair *)interleaved;
#if LANES == 16
    return (vfloat)(vpairs){p[index[0]], p[index[1]], p[index[2]], p[index[3]],
                            p[index[4]], p[index[5]], p[index[6]], p[index[7]]};
#elif LANES == 8
    return (vfloat)(vpairs){p[index[0]], p[index[1]], p[index[2]], p[index[3]]};
#else
    return (vfloat)(vpairs){p[index[0]], p[index[1]]};
#endif
}

static void gather(const float *interleaved, const int32_t *index, const float *mask, cplx factor, int count,
                   split out)
{
    const vcomplex by = vc_of(factor);
    const int plain = factor.re == 1 && factor.im == 0;
    for (int i = 0; i < count; i += LANES) {
        const vfloat low = gather_pairs(interleaved, index + i);
        const vfloat high = gather_pairs(interleaved, index + i + LANES / 2);
        vcomplex v = {VSHUFFLE(low, high, PICK_EVEN), VSHUFFLE(low, high, PICK_ODD)};
        if (!plain) v = vc_mul(v, by);
        vc_store(out, i, mask ? vc_scale(v, vload(mask + i)) : v);
    }
}

SIMD_INLINE void pack_rows(split in, split weight, int rows, int length, const cplx *roots, float *out)
{
    const int stride = padded(length), pairs = (rows - 1) / 2;
    float cosine[MAX_ROWS], sine[MAX_ROWS];
    for (int r = 0; r < rows; r++) {
        cosine[r] = (float)roots[r].re;
        sine[r] = (float)roots[r].im;
    }
    for (int i = 0; i < length; i += LANES) {
        vcomplex x[MAX_ROWS];
        x[0] = vc_zero();
        for (int r = 0; r < rows; r++) {
            x[r] = vc_load(in, r * stride + i);
            if (weight.re) x[r] = vc_mul(x[r], vc_load(weight, r * stride + i));
        }
        /* Rows r and rows − r meet conjugate roots, so their sum and difference need only real factors. */
        for (int r = 1; r <= pairs; r++) {
            const vcomplex sum = vc_add(x[r], x[rows - r]);
            x[rows - r] = vc_sub(x[r], x[rows - r]);
            x[r] = sum;
        }
        for (int k = 0; 2 * k <= rows; k++) {
            vcomplex even = x[0], odd = vc_zero();
            if (rows % 2 == 0) even = k % 2 ? vc_sub(even, x[rows / 2]) : vc_add(even, x[rows / 2]);
            for (int r = 1, power = 0; r <= pairs; r++) {
                power += power + k < rows ? k : k - rows;
                even = vc_scale_add(even, x[r], vsplat(cosine[power]));
                odd = vc_scale_add(odd, x[rows - r], vsplat(sine[power]));
            }
            if (k == 0 || 2 * k == rows) {
                store_up_to(out + 2 * (k * length + i), even, length - i);
            } else {
                const vcomplex turned = {-odd.im, odd.re};
                store_up_to(out + 2 * (k * length + i), vc_add(even, turned), length - i);
                store_up_to(out + 2 * ((rows - k) * length + i), vc_sub(even, turned), length - i);
            }
        }
    }
}

static void pack(split in, split weight, int rows, int length, const cplx *roots, float *out)
{
    /* A constant row count keeps the column in registers. */
    if (rows == 1) pack_rows(in, weight, 1, length, roots, out);
    else if (rows == 3) pack_rows(in, weight, 3, length, roots, out);
    else pack_rows(in, weight, rows, length, roots, out);
}

static void filter(const float *in, split weight, int count, float *out)
{
    for (int i = 0; i < count; i += LANES)
        store_up_to(out + 2 * i, vc_mul(load_up_to(in + 2 * i, count - i), vc_load(weight, i)), count - i);
}

static void unpack_swapped(const float *in, split weight, int count, split out)
{
    for (int i = 0; i < count; i += LANES) {
        const vcomplex v = load_up_to(in + 2 * i, count - i);
        vc_store(out, i, vc_mul((vcomplex){v.im, v.re}, vc_load(weight, i)));
    }
}
