/* Scalar helpers. Phases are in turns, so that reducing them is exact. */
#ifndef RBDSP_NUMBERS_H
#define RBDSP_NUMBERS_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>

#include "variants.h"

#define PI 3.14159265358979323846
#define TWO_PI (2 * PI)
#define SPEED_OF_LIGHT_MPS 299792458.0

/* C's own complex type calls a library function for each product. */
typedef struct {
    double re, im;
} cplx;

/* Complex floats as two arrays. */
typedef struct {
    float *re, *im;
} split;

static inline split split_at(split row, ptrdiff_t offset) { return (split){row.re + offset, row.im + offset}; }
static inline split split_swapped(split row) { return (split){row.im, row.re}; }
static inline cplx split_get(split row, ptrdiff_t i) { return (cplx){row.re[i], row.im[i]}; }
static inline void split_set(split row, ptrdiff_t i, cplx z)
{
    row.re[i] = (float)z.re;
    row.im[i] = (float)z.im;
}

static inline cplx c_add(cplx a, cplx b) { return (cplx){a.re + b.re, a.im + b.im}; }
static inline cplx c_sub(cplx a, cplx b) { return (cplx){a.re - b.re, a.im - b.im}; }
static inline cplx c_scale(cplx a, double by) { return (cplx){a.re * by, a.im * by}; }
static inline cplx c_conj(cplx a) { return (cplx){a.re, -a.im}; }
static inline cplx c_times_j(cplx a, double by) { return (cplx){-a.im * by, a.re * by}; }
static inline cplx c_mul(cplx a, cplx b) { return (cplx){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }
static inline cplx c_conj_mul(cplx a, cplx b) { return c_mul(c_conj(a), b); }
static inline double c_power(cplx a) { return a.re * a.re + a.im * a.im; }
static inline cplx c_div(cplx a, cplx b) { return c_scale(c_conj_mul(b, a), 1 / c_power(b)); }
static inline double c_turns(cplx a) { return atan2(a.im, a.re) / TWO_PI; }

static inline int min_int(int a, int b) { return a < b ? a : b; }
static inline int max_int(int a, int b) { return a > b ? a : b; }
static inline int clamp_int(int x, int low, int high) { return max_int(low, min_int(x, high)); }
static inline double smaller(double a, double b) { return a < b ? a : b; }
static inline double larger(double a, double b) { return a > b ? a : b; }
/* NaN gives `high`. */
static inline double clamp(double x, double low, double high) { return larger(low, smaller(x, high)); }
static inline double square(double x) { return x * x; }
static inline int padded(int count) { return (count + MAX_LANES - 1) / MAX_LANES * MAX_LANES; }

/* rint() for |x| < 2^51, without the library call that baseline x86-64 needs. */
static inline double nearest(double x) { return (x + 0x1.8p52) - 0x1.8p52; }
static inline int nearest_int(double x) { return (int)nearest(x); }
/* Into [-1/2, 1/2]. */
static inline double wrapped(double turns) { return turns - nearest(turns); }

/* exp(j2π·turns), to 1e-11. */
static inline cplx phasor(double turns)
{
    const double quarters = nearest(4 * turns), x = TWO_PI * (turns - quarters / 4), y = x * x, z = y * y;
    const double s =
        x * (1 - y * (1. / 6) + z * (1. / 120 - y * (1. / 5040) + z * (1. / 362880 - y * (1. / 39916800))));
    const double c =
        1 - y / 2 + z * (1. / 24 - y * (1. / 720) + z * (1. / 40320 - y * (1. / 3628800) + z * (1. / 479001600)));
    const double around[5] = {s, c, -s, -c, s};
    const int quadrant = (int)((int64_t)quarters & 3);
    return (cplx){around[quadrant + 1], around[quadrant]};
}

/* A phase that is linear in an integer i, in units of 2^-32 turn so that overflow reduces it:
 * start + i·step + i·step_fraction. Floats could not hold hundreds of radians to 1e-7. */
typedef struct {
    uint32_t start, step;
    float step_fraction;
} phase_ramp;

static inline phase_ramp make_ramp(double start_turns, double step_turns)
{
    const double step = wrapped(step_turns) * 0x1p32, whole = nearest(step);
    return (phase_ramp){(uint32_t)(int64_t)nearest(wrapped(start_turns) * 0x1p32), (uint32_t)(int64_t)whole,
                        (float)(step - whole)};
}

#endif
