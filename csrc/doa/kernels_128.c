#include "base/variants.h"
#define LANES 4
#include "base/simd.h"

#include "kernels.h"
const doa_kernels rbdsp_doa_kernels_128 = DOA_KERNEL_TABLE;
