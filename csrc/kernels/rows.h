/* Arithmetic on whole rows of complex samples. */

static void multiply(split a, split b, int add, int count, split out)
{
    for (int i = 0; i < count; i += LANES)
        vc_store(out, i, vc_mac(add ? vc_load(out, i) : vc_zero(), vc_held(vc_load(a, i)), vc_held(vc_load(b, i))));
}

SIMD_INLINE void combine_few(split base, const split *rows, const cplx *weights, int n_rows, int count, split out)
{
    vcomplex by[4];
    split from[4];
    for (int r = 0; r < n_rows; r++) {
        by[r] = vc_of(weights[r]);
        from[r] = rows[r];
    }
    for (ptrdiff_t i = 0; i < count; i += LANES) {
        vcomplex sum = base.re ? vc_load(base, i) : vc_zero();
        UNROLLED for (int r = 0; r < n_rows; r++) sum = vc_mac(sum, by[r], vc_held(vc_load(from[r], i)));
        vc_store(out, i, sum);
    }
}

static void combine(split base, const split *rows, const cplx *weights, int n_rows, int count, split out)
{
    if (n_rows == 0) combine_few(base, rows, weights, 0, count, out);
    for (int r = 0; r < n_rows; r += 4, base = out) {
        if (n_rows - r == 1) combine_few(base, rows + r, weights + r, 1, count, out);
        else if (n_rows - r == 2) combine_few(base, rows + r, weights + r, 2, count, out);
        else if (n_rows - r == 3) combine_few(base, rows + r, weights + r, 3, count, out);
        else combine_few(base, rows + r, weights + r, 4, count, out);
    }
}

static void correlate(const split *rows, int n_rows, split x, int count, cplx *out)
{
    vcomplex sums[4] = {vc_zero(), vc_zero(), vc_zero(), vc_zero()};
    if (n_rows == 4) {
        for (int i = 0; i < count; i += LANES)
            UNROLLED for (int r = 0; r < 4; r++) sums[r] = vc_conj_mac(sums[r], vc_held(vc_load(rows[r], i)), vc_load(x, i));
        for (int r = 0; r < 4; r += 2) vc_sum_two(sums[r], sums[r + 1], out + r);
    } else {
        /* Each product has its own sum, so that none waits for another. */
        const split row = rows[0];
        ptrdiff_t i = 0;
        for (; i + LANES < count; i += 2 * LANES)
            UNROLLED for (int half = 0; half < 2; half++) {
                const vcomplex a = vc_held(vc_load(row, i + half * LANES)), b = vc_held(vc_load(x, i + half * LANES));
                sums[2 * half] = vc_scale_add(sums[2 * half], b, a.re);
                sums[2 * half + 1] = vc_scale_add(sums[2 * half + 1], (vcomplex){b.im, b.re}, a.im);
            }
        const vcomplex by_re = vc_add(sums[0], sums[2]), by_im = vc_add(sums[1], sums[3]);
        sums[0] = (vcomplex){by_re.re + by_im.re, by_re.im - by_im.im};
        if (i < count) sums[0] = vc_conj_mac(sums[0], vc_load(row, i), vc_load(x, i));
        out[0] = vc_sum(sums[0]);
    }
}

static void power_sums(split a, split b, int count, double out[3])
{
    vfloat sum_a = {0}, sum_b = {0}, sum_both = {0};
    for (int i = 0; i < count; i += LANES) {
        const vfloat power_a = vc_power(vc_load(a, i)), power_b = vc_power(vc_load(b, i));
        sum_a += power_a;
        sum_b += power_b;
        sum_both += power_a * power_b;
    }
    out[0] = vsum(sum_a);
    out[1] = vsum(sum_b);
    out[2] = vsum(sum_both);
}
