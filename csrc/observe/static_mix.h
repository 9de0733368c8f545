/* The clutter filter for one symbol that is sent again and again, each time with its own factor, as with phase compensation or
 * silent slots. Beyond the prefix, each sample of a static echo mixes the factors of its own symbol and of its neighbours. Those
 * few rows over time are projected out, which is exact; conjugate gradients on the echo's filter would never settle. */
#ifndef RBDSP_STATIC_MIX_H
#define RBDSP_STATIC_MIX_H

#include "observation.h"

enum { MOST_MIXED = 5 };

typedef struct {
    cplx *factors;    /* (n_rows) at unit energy, and orthogonal to those of all parts that span the whole symbol */
    int first, count; /* the samples that it reaches */
} mixed_part;

typedef struct {
    int count, n_whole; /* the first so many span the whole symbol; 0 if this filter is not used */
    mixed_part parts[MOST_MIXED];
} static_mix;

void rbdsp_static_mix_create(static_mix *mix, int n_symbols, arena *memory);

/* An echo reaches from `lead` samples before its symbol was sent to `lag` after. */
void rbdsp_static_mix_plan(static_mix *mix, const observation *seen, int lead, int lag);

/* Of an echo of the symbols before, the share that a mean over time leaves. */
double rbdsp_moving_mix_share(const pilot_grid *pilots);

/* A row that follows the symbol before it as most do. */
int rbdsp_usual_row(const pilot_grid *pilots);

/* From the residual. `scratch` holds a symbol. */
void rbdsp_remove_static_mix(const static_mix *mix, const observation *seen, split scratch);

/* From an echo's slow row, which has lost its mean already. */
void rbdsp_filter_slow_row(const static_mix *mix, const observation *seen, split row);

#endif
