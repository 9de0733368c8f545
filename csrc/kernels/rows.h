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

/* By Gauss's three products. Each has its own sum, so that none waits for another. */
SIMD_INLINE void correlate_few(const split *rows, int n_rows, split x, int count, cplx *out)
{
    vfloat reals[4] = {{0}}, imaginaries[4] = {{0}}, mixed[4] = {{0}};
    for (ptrdiff_t i = 0; i < count; i += LANES) {
        const vcomplex b = vc_held(vc_load(x, i));
        const vfloat both = b.re + b.im;
        UNROLLED for (int r = 0; r < n_rows; r++) {
            const vcomplex a = vc_held(vc_load(rows[r], i));
            reals[r] += a.re * b.re;
            imaginaries[r] += a.im * b.im;
            mixed[r] += (a.re - a.im) * both;
        }
    }
    vcomplex sums[4];
    UNROLLED for (int r = 0; r < 4; r++) sums[r] = (vcomplex){reals[r] + imaginaries[r], mixed[r] - reals[r] + imaginaries[r]};
    UNROLLED for (int r = 0; r + 1 < n_rows; r += 2) vc_sum_two(sums[r], sums[r + 1], out + r);
    if (n_rows % 2) out[n_rows - 1] = vc_sum(sums[n_rows - 1]);
}

static void correlate(const split *rows, int n_rows, split x, int count, cplx *out)
{
    if (n_rows == 1) correlate_few(rows, 1, x, count, out);
    else if (n_rows == 2) correlate_few(rows, 2, x, count, out);
    else if (n_rows == 3) correlate_few(rows, 3, x, count, out);
    else correlate_few(rows, 4, x, count, out);
}

SIMD_INLINE void cross_rows(const split *a, const split *b, int n_rows, int count, cplx *out)
{
    UNROLLED for (int i = 0; i < n_rows; i++) {
        cplx *const row = out + 4 * i;
        if (a == b) correlate_few(b, i + 1, a[i], count, row);
        else correlate_few(b, n_rows, a[i], count, row);
        UNROLLED for (int j = 0; j < n_rows; j++) {
            if (a == b && j > i) break;
            if (a == b) out[4 * j + i] = row[j];
            row[j].im = a == b && j == i ? 0 : -row[j].im;
        }
    }
}

static void cross_products(const split *a, const split *b, int n_rows, int count, cplx *out)
{
    if (n_rows == 2) cross_rows(a, b, 2, count, out);
    else if (n_rows == 3) cross_rows(a, b, 3, count, out);
    else cross_rows(a, b, 4, count, out);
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
