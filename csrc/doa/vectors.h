/* Short complex vectors in double precision. */
#ifndef RBDSP_DOA_VECTORS_H
#define RBDSP_DOA_VECTORS_H

#include <string.h>

#include "base/numbers.h"

/* An energy below this counts as zero. Its inverse is still finite, and the snapshots have unit energy. */
#define DOA_NEGLIGIBLE 1e-200
/* The same for a number that is squared or multiplied by another such. */
#define DOA_NEGLIGIBLE_ROOT 1e-100

/* Re conj(a)·b */
static inline double real_product(cplx a, cplx b) { return a.re * b.re + a.im * b.im; }
static inline cplx reciprocal(cplx a) { return c_scale(c_conj(a), 1 / c_power(a)); }
static inline cplx phasor_of_rad(double rad) { return phasor(rad * (1 / TWO_PI)); }

/* A number's two parts as one vector. Left to itself, the compiler unrolls these short loops at a loss. */
typedef double both_parts __attribute__((vector_size(16)));

static inline both_parts parts_load(const cplx *from)
{
    both_parts parts;
    memcpy(&parts, from, sizeof parts);
    return parts;
}
static inline void parts_store(cplx *to, both_parts parts) { memcpy(to, &parts, sizeof parts); }
static inline both_parts parts_swapped(both_parts parts) { return (both_parts){parts[1], parts[0]}; }

/* aᴴb */
static inline cplx inner(const cplx *a, const cplx *b, ptrdiff_t n)
{
    both_parts straight = {0}, crossed = {0};
    for (ptrdiff_t i = 0; i < n; i++) {
        straight += parts_load(a + i) * parts_load(b + i);
        crossed += parts_load(a + i) * parts_swapped(parts_load(b + i));
    }
    return (cplx){straight[0] + straight[1], crossed[0] - crossed[1]};
}

/* Re aᴴb */
static inline double real_inner(const cplx *a, const cplx *b, ptrdiff_t n)
{
    both_parts sum = {0};
    for (ptrdiff_t i = 0; i < n; i++)
        sum += parts_load(a + i) * parts_load(b + i);
    return sum[0] + sum[1];
}

/* y += factor·x */
static inline void accumulate(cplx *restrict y, cplx factor, const cplx *restrict x, ptrdiff_t n)
{
    const both_parts across = {-factor.im, factor.im};
    for (ptrdiff_t i = 0; i < n; i++)
        parts_store(y + i, parts_load(y + i) + (factor.re * parts_load(x + i) + across * parts_swapped(parts_load(x + i))));
}

#endif
