/* The angle solvers' passes over the snapshots and around the unit circle. */

#define DOUBLE_LANES (LANES / 2)
typedef double vdouble __attribute__((vector_size(4 * LANES)));

SIMD_INLINE vdouble vdouble_load(const double *from)
{
    vdouble v;
    memcpy(&v, from, sizeof v);
    return v;
}

/* In floats: the even or the odd double of each pair, from two vectors in turn. */
#define PICK_EVEN_DOUBLES(i) ((i) / 4 * 4 + (i) % 2 + (i) / 2 % 2 * LANES)
#define PICK_ODD_DOUBLES(i) (PICK_EVEN_DOUBLES(i) + 2)

SIMD_INLINE void add_lanes(cplx *total, vdouble re, vdouble im)
{
    vdouble pairs = (vdouble)VSHUFFLE((vfloat)re, (vfloat)im, PICK_EVEN_DOUBLES) +
                    (vdouble)VSHUFFLE((vfloat)re, (vfloat)im, PICK_ODD_DOUBLES);
    if (LANES > 8)
        pairs += (vdouble)VSHUFFLE((vfloat)pairs, (vfloat)pairs, PICK_XOR_8);
    if (LANES > 4)
        pairs += (vdouble)VSHUFFLE((vfloat)pairs, (vfloat)pairs, PICK_XOR_4);
    total->re += pairs[0];
    total->im += pairs[1];
}

static void widen(int layout, const void *samples, const float *imaginary, size_t first, size_t count,
                  double *restrict real_row, double *restrict imaginary_row)
{
    size_t t = 0;
    if (layout == SAMPLES_SPLIT) {
        const float *re = (const float *)samples + first, *im = imaginary + first;
        for (; t < count; t++) {
            real_row[t] = re[t];
            imaginary_row[t] = im[t];
        }
    } else if (layout == SAMPLES_COMPLEX64) {
        const float *pairs = (const float *)samples + 2 * first;
        for (; t < count; t++) {
            real_row[t] = pairs[2 * t];
            imaginary_row[t] = pairs[2 * t + 1];
        }
    } else {
        const double *pairs = (const double *)samples + 2 * first;
        for (; t < count; t++) {
            real_row[t] = pairs[2 * t];
            imaginary_row[t] = pairs[2 * t + 1];
        }
    }
    for (; t % (MAX_LANES / 2); t++)
        real_row[t] = imaginary_row[t] = 0;
}

/* Two antennas against themselves, which takes half the products. */
SIMD_INLINE void add_diagonal_block(const double *rows, ptrdiff_t n, ptrdiff_t length, int has_second, cplx *corner)
{
    vdouble squares[4] = {{0}}, re[2] = {{0}}, im[2] = {{0}};
    for (ptrdiff_t t = 0; t < length; t += DOUBLE_LANES) {
        vdouble x[4];
        UNROLLED for (int part = 0; part < 4; part++) {
            x[part] = vdouble_load(rows + part * length + t);
            squares[part] += x[part] * x[part];
        }
        re[0] += x[0] * x[2];
        re[1] += x[1] * x[3];
        im[0] += x[1] * x[2];
        im[1] += x[0] * x[3];
    }
    add_lanes(corner, squares[0] + squares[1], (vdouble){0});
    if (!has_second) return;
    add_lanes(corner + 1, re[0] + re[1], im[0] - im[1]);
    add_lanes(corner + n + 1, squares[2] + squares[3], (vdouble){0});
}

/* Two antennas against two at a time: sixteen multiply-adds for eight loads. */
static void add_covariance(const double *block, ptrdiff_t n, ptrdiff_t length, cplx *covariance)
{
    for (ptrdiff_t i = 0; i < n; i += 2) {
        add_diagonal_block(block + 2 * i * length, n, length, i + 1 < n, covariance + i * n + i);
        for (ptrdiff_t j = i + 2; j < n; j += 2) {
            const double *left = block + 2 * i * length, *right = block + 2 * j * length;
            vdouble re[2][2] = {{{0}}}, im[2][2] = {{{0}}};
            for (ptrdiff_t t = 0; t < length; t += DOUBLE_LANES)
                for (int a = 0; a < 2; a++)
                    for (int b = 0; b < 2; b++) {
                        const vdouble x_re = vdouble_load(left + 2 * a * length + t);
                        const vdouble x_im = vdouble_load(left + (2 * a + 1) * length + t);
                        const vdouble y_re = vdouble_load(right + 2 * b * length + t);
                        const vdouble y_im = vdouble_load(right + (2 * b + 1) * length + t);
                        re[a][b] = re[a][b] + x_re * y_re + x_im * y_im;
                        im[a][b] = im[a][b] + x_im * y_re - x_re * y_im;
                    }
            for (int a = 0; a < 2; a++)
                for (int b = 0; b < 2; b++)
                    if (j + b < n)
                        add_lanes(covariance + (i + a) * n + j + b, re[a][b], im[a][b]);
        }
    }
}

/* Clenshaw's recurrence gives the cosine and the sine series, and so the values at ω and −ω. */
static int polynomial_peaks(const cplx *lags, int n, const float *cosines, const float *sines, float *grid,
                            int *peaks)
{
#define PICK_BACKWARDS(i) (LANES - 1 - (i))
    const ptrdiff_t points = CIRCLE_POINTS_PER_LAG * n;
    const double scale = 1 / lags[0].re;
    vfloat highest = {0};
    for (ptrdiff_t i = 0; i < points / 2; i += LANES) {
        const vfloat cosine = vload(cosines + i);
        vcomplex last = vc_zero(), before = vc_zero();
        for (ptrdiff_t l = n - 1; l > 0; l--) {
            const vcomplex lag = vc_splat((float)(lags[l].re * scale), (float)(lags[l].im * scale));
            const vcomplex next = vc_scale_add(vc_sub(lag, before), last, 2 * cosine);
            before = last;
            last = next;
        }
        const vfloat even = 1 + 2 * (last.re * cosine - before.re), odd = 2 * last.im * vload(sines + i);
        vstore(grid + i, even - odd);
        vstore(grid + points - LANES - i, VSHUFFLE(even + odd, even + odd, PICK_BACKWARDS));
        highest = vmax(highest, even + vabs(odd));
    }
    grid[-1] = grid[points - 1];
    grid[points] = grid[0];

    /* By Bernstein's inequality the grid misses under 4% of a peak's height. */
    const float high = 0.95f * vlargest(highest);
    int count = 0;
    for (ptrdiff_t i = 0; i < points; i += LANES) {
        const vfloat here = vload(grid + i);
        const vint is_peak = (here >= high) & (here >= vload(grid + i - 1)) & (here >= vload(grid + i + 1));
        vfloat places = vkeep(is_peak, vto_float(vlane_index() + (int)i + 1));
        for (float last; (last = vlargest(places)) > 0; places = vkeep(places < last, places))
            peaks[count++] = (int)last - 1;
    }
    return count;
}
