#include "base/variants.h"
#if RBDSP_X86
#define LANES 8
#include "base/simd.h"

#include "kernels.h"
const doa_kernels rbdsp_doa_kernels_avx2 = DOA_KERNEL_TABLE;
SIMD_END
#endif
