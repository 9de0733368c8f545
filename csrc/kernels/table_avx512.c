#include "base/variants.h"

#if RBDSP_X86
#define LANES 16
#define KERNEL_TABLE rbdsp_kernels_avx512
#include "all.h"
#endif
