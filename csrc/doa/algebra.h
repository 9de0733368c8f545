/* Small dense linear algebra in double precision. Matrices are row-major and contiguous. */
#ifndef RBDSP_DOA_ALGEBRA_H
#define RBDSP_DOA_ALGEBRA_H

#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <string.h>

#define DOA_PI 3.14159265358979323846

/* Not C's complex type, whose product calls the runtime to treat infinities. */
typedef struct {
    double re, im;
} zcomplex;

static inline zcomplex z_add(zcomplex a, zcomplex b) { return (zcomplex){a.re + b.re, a.im + b.im}; }
static inline zcomplex z_sub(zcomplex a, zcomplex b) { return (zcomplex){a.re - b.re, a.im - b.im}; }
static inline zcomplex z_scale(zcomplex a, double s) { return (zcomplex){a.re * s, a.im * s}; }
static inline zcomplex z_conj(zcomplex a) { return (zcomplex){a.re, -a.im}; }
static inline double z_dot(zcomplex a, zcomplex b) { return a.re * b.re + a.im * b.im; }
static inline double z_power(zcomplex a) { return z_dot(a, a); }
static inline zcomplex z_inverse(zcomplex a) { return z_scale(z_conj(a), 1 / z_power(a)); }

static inline zcomplex z_mul(zcomplex a, zcomplex b)
{
    return (zcomplex){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

/* exp(j·rad), to about 1e-15, without a call to the C library. */
static inline zcomplex z_phasor(double rad)
{
    const double quarters = (rad * (2 / DOA_PI) + 0x1.8p52) - 0x1.8p52;
    const double x = rad - quarters * (DOA_PI / 2), y = x * x, z = y * y;
    const double sine_tail = 1. / 362880 - y * (1. / 39916800) + z * (1. / 6227020800 - y * (1. / 1307674368000));
    const double cosine_tail = 1. / 40320 - y * (1. / 3628800) + z * (1. / 479001600 - y * (1. / 87178291200));
    const double s = x * (1 - y * (1. / 6) + z * (1. / 120 - y * (1. / 5040)) + z * z * sine_tail);
    const double c = 1 - y / 2 + z * (1. / 24 - y * (1. / 720)) + z * z * cosine_tail;
    const double around[5] = {s, c, -s, -c, s};
    const int quadrant = fabs(quarters) < 1e15 ? (int)((long long)quarters & 3) : 0;
    return (zcomplex){around[quadrant + 1], around[quadrant]};
}

/* conj(a)·b */
static inline zcomplex z_conj_mul(zcomplex a, zcomplex b)
{
    return (zcomplex){a.re * b.re + a.im * b.im, a.re * b.im - a.im * b.re};
}

/* A number's two parts as one vector. Left to itself, the compiler unrolls these short loops at a loss. */
typedef double z_parts __attribute__((vector_size(16)));

static inline z_parts z_load(const zcomplex *from)
{
    z_parts parts;
    memcpy(&parts, from, sizeof parts);
    return parts;
}
static inline void z_store(zcomplex *to, z_parts parts) { memcpy(to, &parts, sizeof parts); }
static inline z_parts z_swapped(z_parts parts) { return (z_parts){parts[1], parts[0]}; }

/* aᴴb */
static inline zcomplex z_inner(const zcomplex *a, const zcomplex *b, ptrdiff_t n)
{
    z_parts straight = {0}, crossed = {0};
    for (ptrdiff_t i = 0; i < n; i++) {
        straight += z_load(a + i) * z_load(b + i);
        crossed += z_load(a + i) * z_swapped(z_load(b + i));
    }
    return (zcomplex){straight[0] + straight[1], crossed[0] - crossed[1]};
}

/* Re aᴴb */
static inline double z_real_inner(const zcomplex *a, const zcomplex *b, ptrdiff_t n)
{
    z_parts sum = {0};
    for (ptrdiff_t i = 0; i < n; i++)
        sum += z_load(a + i) * z_load(b + i);
    return sum[0] + sum[1];
}

/* y += factor·x */
static inline void z_accumulate(zcomplex *restrict y, zcomplex factor, const zcomplex *restrict x, ptrdiff_t n)
{
    const z_parts across = {-factor.im, factor.im};
    for (ptrdiff_t i = 0; i < n; i++)
        z_store(y + i, z_load(y + i) + (factor.re * z_load(x + i) + across * z_swapped(z_load(x + i))));
}

/* Overwrites a symmetric matrix's lower triangle with L and 1/D of LDLᵀ.
 * False if it is not positive definite. */
bool rbdsp_doa_factor(double *matrix, int n);
/* x ← matrix⁻¹x, from rbdsp_doa_factor's output. */
void rbdsp_doa_solve(const double *factor, int n, double *x);
void rbdsp_doa_invert(const double *factor, int n, double *inverse);

/* A Hermitian eigenproblem of order at most that for which the buffers were made. */
typedef struct {
    int n;
    zcomplex *matrix;    /* n × n: the input (upper triangle), then the Householder vectors */
    double *values;      /* n, descending */
    double *rotations;   /* n × n: each row an eigenvector of the tridiagonal form */
    double *subdiagonal; /* n */
    int *order;          /* n: the row of `rotations` for each value */
    zcomplex *tau, *scratch; /* n each */
} doa_eigen;

void rbdsp_doa_eigenvalues(doa_eigen *eigen, int n);
/* The unit eigenvector of values[k]. Only those asked for are transformed back. */
void rbdsp_doa_eigenvector(const doa_eigen *eigen, int k, zcomplex *vector);

#endif
