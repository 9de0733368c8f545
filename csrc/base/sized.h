/* Public structs that carry their own size, so that they can grow. */
#ifndef RBDSP_SIZED_H
#define RBDSP_SIZED_H

#include <string.h>

#include "rbdsp.h"

/* Copies what the caller's struct has of ours, and clears the rest. */
static inline void copy_sized(void *ours, size_t our_size, const void *theirs, size_t their_size)
{
    memset(ours, 0, our_size);
    memcpy(ours, theirs, their_size < our_size ? their_size : our_size);
}

/* A caller's configuration with every field that this library knows, and the defaults of its counts. */
static inline rbdsp_config whole_config(const rbdsp_config *config)
{
    rbdsp_config whole;
    const size_t least = offsetof(rbdsp_config, size);
    copy_sized(&whole, sizeof whole, config, config->size > least ? config->size : least);
    whole.size = sizeof whole;
    if (whole.fft_size == 0) whole.fft_size = whole.n_subcarriers;
    if (whole.n_symbols == 0) whole.n_symbols = whole.method == RBDSP_SA2O ? 2 : 1;
    return whole;
}

#endif
