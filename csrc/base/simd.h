/* Vectors of LANES floats on GCC/Clang vector types. Including this switches the rest of the file to the
 * instruction set that LANES implies, until SIMD_END. See variants.h. */
#ifndef RBDSP_SIMD_H
#define RBDSP_SIMD_H

#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__x86_64__)
#include <immintrin.h>
#endif

#if LANES == 4
#define SIMD_END
#elif defined(__clang__)
#define SIMD_END _Pragma("clang attribute pop")
#if LANES == 16
#pragma clang attribute push(__attribute__((target("avx512f,avx512dq,avx512vl,avx2,fma"))), apply_to = function)
#else
#pragma clang attribute push(__attribute__((target("avx2,fma"))), apply_to = function)
#endif
#else
#define SIMD_END
#if LANES == 16
#pragma GCC target("avx512f,avx512dq,avx512vl,avx2,fma")
#else
#pragma GCC target("avx2,fma")
#endif
#endif

#define SIMD_INLINE static inline __attribute__((always_inline, unused))
/* For a short loop over vectors that must stay in registers, at any optimisation level. */
#if defined(__clang__)
#define UNROLLED _Pragma("clang loop unroll(full)")
#elif defined(__SANITIZE_ADDRESS__)
#define UNROLLED /* unrolled and instrumented, the kernels take minutes to compile */
#else
#define UNROLLED _Pragma("GCC unroll 12")
#endif

typedef float vfloat __attribute__((vector_size(4 * LANES)));
typedef int32_t vint __attribute__((vector_size(4 * LANES))); /* also a comparison's result: 0 or -1 */
typedef uint32_t vuint __attribute__((vector_size(4 * LANES)));
typedef struct {
    vfloat re, im;
} vcomplex;

#if LANES == 16
#define EACH_LANE(F) \
    F(0), F(1), F(2), F(3), F(4), F(5), F(6), F(7), F(8), F(9), F(10), F(11), F(12), F(13), F(14), F(15)
#elif LANES == 8
#define EACH_LANE(F) F(0), F(1), F(2), F(3), F(4), F(5), F(6), F(7)
#else
#define EACH_LANE(F) F(0), F(1), F(2), F(3)
#endif

/* Lane i of the result is lane PICK(i) of a and b laid end to end. */
#if defined(__clang__)
#define VSHUFFLE(a, b, PICK) __builtin_shufflevector(a, b, EACH_LANE(PICK))
#else
#define VSHUFFLE(a, b, PICK) __builtin_shuffle(a, b, (vint){EACH_LANE(PICK)})
#endif
#define PICK_SAME(i) (i)
#define PICK_EVEN(i) (2 * (i))
#define PICK_ODD(i) (2 * (i) + 1)
#define PICK_ZIP_LOW(i) ((i) / 2 + (i) % 2 * LANES)
#define PICK_ZIP_HIGH(i) (PICK_ZIP_LOW(i) + LANES / 2)
#define PICK_XOR_1(i) ((i) ^ 1)
#define PICK_XOR_2(i) ((i) ^ 2)
#define PICK_XOR_4(i) ((i) ^ (4 % LANES))
#define PICK_XOR_8(i) ((i) ^ (8 % LANES))

/* Loads and stores need no alignment. */
SIMD_INLINE vfloat vload(const float *from)
{
    vfloat v;
    memcpy(&v, from, sizeof v);
    return v;
}
SIMD_INLINE vint vload_int(const int32_t *from)
{
    vint v;
    memcpy(&v, from, sizeof v);
    return v;
}
SIMD_INLINE void vstore(float *to, vfloat v) { memcpy(to, &v, sizeof v); }
SIMD_INLINE vfloat vsplat(float x) { return x - (vfloat){0}; }
SIMD_INLINE vint vlane_index(void) { return (vint){EACH_LANE(PICK_SAME)}; }
SIMD_INLINE vfloat vto_float(vint v) { return __builtin_convertvector(v, vfloat); }
SIMD_INLINE vint vtruncate(vfloat v) { return __builtin_convertvector(v, vint); }
SIMD_INLINE vfloat vabs(vfloat v) { return (vfloat)((vint)v & 0x7fffffff); }
SIMD_INLINE vfloat vkeep(vint mask, vfloat v) { return (vfloat)((vint)v & mask); }
SIMD_INLINE vfloat vselect(vint mask, vfloat yes, vfloat no)
{
    return (vfloat)(((vint)yes & mask) | ((vint)no & ~mask));
}

SIMD_INLINE vfloat vmax(vfloat a, vfloat b)
{
#if LANES == 16
    return _mm512_max_ps(a, b);
#elif LANES == 8
    return _mm256_max_ps(a, b);
#elif defined(__x86_64__)
    return _mm_max_ps(a, b);
#else
    return vselect(a > b, a, b);
#endif
}
SIMD_INLINE vfloat vmin(vfloat a, vfloat b)
{
#if LANES == 16
    return _mm512_min_ps(a, b);
#elif LANES == 8
    return _mm256_min_ps(a, b);
#elif defined(__x86_64__)
    return _mm_min_ps(a, b);
#else
    return vselect(a < b, a, b);
#endif
}

SIMD_INLINE vfloat vsqrt(vfloat v)
{
    for (int lane = 0; lane < LANES; lane++) v[lane] = sqrtf(v[lane]);
    return v;
}

SIMD_INLINE float vsum(vfloat v)
{
    if (LANES > 8) v += VSHUFFLE(v, v, PICK_XOR_8);
    if (LANES > 4) v += VSHUFFLE(v, v, PICK_XOR_4);
    v += VSHUFFLE(v, v, PICK_XOR_2);
    v += VSHUFFLE(v, v, PICK_XOR_1);
    return v[0];
}
SIMD_INLINE float vlargest(vfloat v)
{
    if (LANES > 8) v = vmax(v, VSHUFFLE(v, v, PICK_XOR_8));
    if (LANES > 4) v = vmax(v, VSHUFFLE(v, v, PICK_XOR_4));
    v = vmax(v, VSHUFFLE(v, v, PICK_XOR_2));
    v = vmax(v, VSHUFFLE(v, v, PICK_XOR_1));
    return v[0];
}

SIMD_INLINE vcomplex vc_zero(void) { return (vcomplex){{0}, {0}}; }
SIMD_INLINE vcomplex vc_splat(float re, float im) { return (vcomplex){vsplat(re), vsplat(im)}; }
SIMD_INLINE vcomplex vc_add(vcomplex a, vcomplex b) { return (vcomplex){a.re + b.re, a.im + b.im}; }
SIMD_INLINE vcomplex vc_sub(vcomplex a, vcomplex b) { return (vcomplex){a.re - b.re, a.im - b.im}; }
SIMD_INLINE vcomplex vc_scale(vcomplex a, vfloat by) { return (vcomplex){a.re * by, a.im * by}; }
SIMD_INLINE vfloat vc_power(vcomplex a) { return a.re * a.re + a.im * a.im; }
/* a·b */
SIMD_INLINE vcomplex vc_mul(vcomplex a, vcomplex b)
{
    return (vcomplex){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
/* conj(a)·b */
SIMD_INLINE vcomplex vc_conj_mul(vcomplex a, vcomplex b)
{
    return (vcomplex){a.re * b.re + a.im * b.im, a.re * b.im - a.im * b.re};
}
/* sum + a·b */
SIMD_INLINE vcomplex vc_mac(vcomplex sum, vcomplex a, vcomplex b)
{
    return (vcomplex){sum.re + a.re * b.re - a.im * b.im, sum.im + a.re * b.im + a.im * b.re};
}
/* sum + conj(a)·b */
SIMD_INLINE vcomplex vc_conj_mac(vcomplex sum, vcomplex a, vcomplex b)
{
    return (vcomplex){sum.re + a.re * b.re + a.im * b.im, sum.im + a.re * b.im - a.im * b.re};
}
/* sum + a·by, for a real `by` */
SIMD_INLINE vcomplex vc_scale_add(vcomplex sum, vcomplex a, vfloat by)
{
    return (vcomplex){sum.re + a.re * by, sum.im + a.im * by};
}

/* LANES complex numbers stored as re, im, re, im, ... */
SIMD_INLINE vcomplex vc_load_interleaved(const float *from)
{
    const vfloat low = vload(from), high = vload(from + LANES);
    return (vcomplex){VSHUFFLE(low, high, PICK_EVEN), VSHUFFLE(low, high, PICK_ODD)};
}
SIMD_INLINE void vc_store_interleaved(float *to, vcomplex v)
{
    vstore(to, VSHUFFLE(v.re, v.im, PICK_ZIP_LOW));
    vstore(to + LANES, VSHUFFLE(v.re, v.im, PICK_ZIP_HIGH));
}

#endif
