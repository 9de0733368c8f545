/* Planning the cyclic correlation of kernels/cyclic.h. */
#ifndef RBDSP_CYCLIC_FILTER_H
#define RBDSP_CYCLIC_FILTER_H

#include <stdbool.h>

#include "base/arena.h"
#include "kernels/table.h"

/* The least length that a filter may have, at or above `at_least`: 64 times a product of 2, 3 and 5. */
int rbdsp_cyclic_length(int at_least);

/* The caller checks memory->failed, writes the sequence to filter->response, and calls cyclic_prepare. The passes end in
 * whichever radix is fastest at this width. With `any_order`, item i of the sequence, the input and the output may be
 * elsewhere than at i: it is at rbdsp_correlator_position. The first pass then has no twiddles, and is the caller's
 * to do: see rader_layout. */
void rbdsp_correlator_create(cyclic_filter *filter, int length, int lanes, bool any_order, arena *memory);
int rbdsp_correlator_position(const cyclic_filter *filter, int item);

static inline void block_set(float *blocks, ptrdiff_t i, int lanes, cplx z)
{
    blocks[block_offset(i, lanes)] = (float)z.re;
    blocks[block_offset(i, lanes) + lanes] = (float)z.im;
}

#endif
