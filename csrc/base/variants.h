/* Which SIMD variants this build holds and this processor runs.
 *
 * Kernels are written once, on the types of simd.h, as static functions in a header. One small .c file a
 * variant compiles them and exports a table of function pointers:
 *
 *     #include "variants.h"
 *     #if RBDSP_X86
 *     #define LANES 16            // 16: AVX-512, 8: AVX2, 4: 128 bits (no #if needed)
 *     #include "simd.h"
 *     #include "my_kernels.h"
 *     const my_kernels my_kernels_avx512 = MY_KERNEL_TABLE;
 *     SIMD_END
 *     #endif
 */
#ifndef RBDSP_VARIANTS_H
#define RBDSP_VARIANTS_H

#include "rbdsp.h"

#if defined(__x86_64__)
#define RBDSP_X86 1
#else
#define RBDSP_X86 0
#endif

/* Floats in the widest vector. Arrays are padded to a multiple of this, whichever variant runs. */
#define MAX_LANES 16

static inline int simd_runs_here(rbdsp_simd simd)
{
#if RBDSP_X86
    const int avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    if (simd == RBDSP_SIMD_AVX2) return avx2;
    if (simd == RBDSP_SIMD_AVX512)
        return avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
               __builtin_cpu_supports("avx512vl");
#endif
    return simd == RBDSP_SIMD_AUTO || simd == RBDSP_SIMD_128;
}

/* The variant asked for, or the widest that runs here for RBDSP_SIMD_AUTO. */
static inline rbdsp_simd simd_resolve(rbdsp_simd simd)
{
    if (simd != RBDSP_SIMD_AUTO) return simd;
    if (simd_runs_here(RBDSP_SIMD_AVX512)) return RBDSP_SIMD_AVX512;
    return simd_runs_here(RBDSP_SIMD_AVX2) ? RBDSP_SIMD_AVX2 : RBDSP_SIMD_128;
}

#endif
