#include "base/variants.h"

#if RBDSP_X86
#define LANES 8
#define KERNEL_TABLE rbdsp_kernels_avx2
#include "all.h"
#endif
