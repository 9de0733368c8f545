/* Planning the cyclic correlation of kernels/cyclic.h. */
#ifndef RBDSP_CYCLIC_FILTER_H
#define RBDSP_CYCLIC_FILTER_H

#include "base/arena.h"
#include "kernels/table.h"

/* The least length that a filter may have, at or above `at_least`: 64 times a product of 2, 3 and 5. */
int rbdsp_cyclic_length(int at_least);

/* The caller checks memory->failed, writes the sequence to filter->response, and calls cyclic_prepare. */
void rbdsp_cyclic_filter_create(cyclic_filter *filter, int length, int lanes, arena *memory);

static inline void block_set(float *blocks, ptrdiff_t i, int lanes, cplx z)
{
    blocks[block_offset(i, lanes)] = (float)z.re;
    blocks[block_offset(i, lanes) + lanes] = (float)z.im;
}

#endif
