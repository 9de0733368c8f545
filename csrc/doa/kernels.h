/* The passes over the snapshots, compiled once for each SIMD variant. Include after simd.h. */
#include "workspace.h"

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

SIMD_INLINE void add_lanes(zcomplex *total, vdouble re, vdouble im)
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

static void widen(rbdsp_doa_layout layout, const void *samples, const float *imaginary, size_t first, int count,
                  double *restrict real_row, double *restrict imaginary_row)
{
    if (layout == RBDSP_DOA_SPLIT) {
        const float *re = (const float *)samples + first, *im = imaginary + first;
        for (int t = 0; t < count; t++) {
            real_row[t] = re[t];
            imaginary_row[t] = im[t];
        }
    } else if (layout == RBDSP_DOA_COMPLEX64) {
        const float *pairs = (const float *)samples + 2 * first;
        for (int t = 0; t < count; t++) {
            real_row[t] = pairs[2 * t];
            imaginary_row[t] = pairs[2 * t + 1];
        }
    } else {
        const double *pairs = (const double *)samples + 2 * first;
        for (int t = 0; t < count; t++) {
            real_row[t] = pairs[2 * t];
            imaginary_row[t] = pairs[2 * t + 1];
        }
    }
    for (int t = count; t % 8; t++)
        real_row[t] = imaginary_row[t] = 0;
}

/* Two antennas against two at a time: sixteen multiply-adds for eight loads. */
static void correlate(const double *block, int n, int length, zcomplex *covariance)
{
    for (int i = 0; i < n; i += 2)
        for (int j = i; j < n; j += 2) {
            const double *left = block + 2 * i * length, *right = block + 2 * j * length;
            vdouble re[2][2] = {{{0}}}, im[2][2] = {{{0}}};
            for (int t = 0; t < length; t += DOUBLE_LANES)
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
                    if (i + a <= j + b && j + b < n)
                        add_lanes(covariance + (i + a) * n + j + b, re[a][b], im[a][b]);
        }
}

static void combine(const float *weights, int n, const float *real, const float *imaginary, size_t stride,
                    size_t length, float *out_real, float *out_imaginary)
{
    for (size_t t = 0; t < length; t += LANES) {
        vcomplex from_real = vc_zero(), from_imaginary = vc_zero();
        for (int r = 0; r < n; r++) {
            const vcomplex weight = vc_splat(weights[2 * r], weights[2 * r + 1]);
            from_real = vc_scale_add(from_real, weight, vload(real + (size_t)r * stride + t));
            from_imaginary = vc_scale_add(from_imaginary, weight, vload(imaginary + (size_t)r * stride + t));
        }
        vstore(out_real + t, from_real.re - from_imaginary.im);
        vstore(out_imaginary + t, from_real.im + from_imaginary.re);
    }
}

#define DOA_KERNEL_TABLE {widen, correlate, combine}
