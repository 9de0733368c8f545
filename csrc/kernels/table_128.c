/* The variant that every processor runs, and the choice among all of them. */
#define LANES 4
#define KERNEL_TABLE rbdsp_kernels_128
#include "all.h"

const kernel_table *rbdsp_kernels(rbdsp_simd simd)
{
#if RBDSP_X86
    extern const kernel_table rbdsp_kernels_avx2, rbdsp_kernels_avx512;
    if (simd_resolve(simd) == RBDSP_SIMD_AVX512) return &rbdsp_kernels_avx512;
    if (simd_resolve(simd) == RBDSP_SIMD_AVX2) return &rbdsp_kernels_avx2;
#endif
    (void)simd;
    return &rbdsp_kernels_128;
}
