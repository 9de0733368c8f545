/* What is sent and when, with the patterns in it that make an observation cheaper. Times are in symbols without a prefix. */
#ifndef RBDSP_PILOT_GRID_H
#define RBDSP_PILOT_GRID_H

#include <stdbool.h>

#include "base/arena.h"

typedef struct {
    int n_symbols, n_subcarriers, stride;
    split values; /* (n_symbols, stride) the pilots over `scale` */
    double scale;

    /* Silent symbols tell nothing, so a row is a symbol that is not. */
    int n_rows, least_rows, strongest_row;
    int *symbol_of;
    double *symbol_times; /* (n_symbols) from the first symbol's */
    double *times;        /* (n_rows) */
    double *row_sizes;    /* (n_rows) their squares add up to 1 */
    double *column_sizes; /* (n_subcarriers) the root of each one's energy */
    cplx *row_phases;     /* (n_rows) if `repeats`: each row's against the strongest's */

    bool is_separable; /* each pilot's size is its row's times its column's */
    bool repeats;      /* the rows differ only by a factor each */
    bool is_constant;  /* all symbols are the same */
    double n_kinds;    /* of rows: 1 over the share of the energy in those that are like the strongest */
    double leak_period, n_leak_kinds; /* for what leaks between subcarriers: it repeats after so many lit ones, or never */
    int comb;          /* the lit subcarriers are multiples of this apart */
    unsigned version, size_version; /* count the changes of anything, and of anything but phases */

    bool loops, is_contiguous; /* the frame precedes itself; its symbols are sent back to back */
    int n_preceding, most_preceding;
    split preceding; /* (n_preceding, stride), oldest first, over `scale` */
    double *given_preceding;

    cplx image;  /* the transmitter's */
    int mirror;  /* subcarriers m and mirror − m are each other's images */
    double *sizes_before;
} pilot_grid;

/* Keeps the last `most_preceding` symbols before a frame. Returns a status. */
int rbdsp_pilot_grid_create(pilot_grid *grid, const rbdsp_config *config, cplx image, int most_preceding, arena *memory);

/* Checks the pilots (NULL: all ones) and, only if they pass, stores them; nothing of the earlier ones remains. Returns a status. */
int rbdsp_pilot_grid_store(pilot_grid *grid, const double *pilots);
/* These are finite, or NULL for a loop. */
void rbdsp_pilot_grid_precede(pilot_grid *grid, const double *preceding, int n_preceding);

/* Whether a shift by up to so many subcarriers does little but delay the pilots, as with all ones or Zadoff-Chu. */
bool rbdsp_is_like_chirp(const pilot_grid *grid, int most_shift);

/* Such pilots send a beam's energy in one short burst. */
static inline bool has_bursts(const pilot_grid *grid) { return grid->leak_period == 1; }

/* The largest part; 0 unless all are finite and a symbol has two subcarriers on, or with `in_each` every symbol has. */
double rbdsp_pilot_scale(const double *pilots, int n_symbols, int n_subcarriers, bool in_each);

static inline bool is_silent(const rbdsp_config *config, int symbol)
{
    const int count = config->n_subcarriers;
    return config->pilots && rbdsp_pilot_scale(config->pilots + 2 * (size_t)symbol * count, 1, count, false) == 0;
}

/* True for NULL. */
bool rbdsp_are_finite(const double *values, size_t count);

static inline split pilots_in_row(const pilot_grid *grid, int row)
{
    return split_at(grid->values, (ptrdiff_t)grid->symbol_of[row] * grid->stride);
}

#endif
