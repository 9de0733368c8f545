/* A fine spectrum's half bins around a few peaks, without a second transform.
 *
 * A half bin is the sum of all whole bins under the Dirichlet kernel. For a run of HALF_RUN half bins, the nearest
 * whole bins are summed exactly. What the others add is smooth along the run, so four Chebyshev terms hold it, and two
 * for the farthest: one level of the fast multipole method. The error is about 1e-4 of a strong bin that lies just
 * outside the exact sum, and less for any other. */
#ifndef RBDSP_HALF_BINS_H
#define RBDSP_HALF_BINS_H

#include "fine_spectrum.h"

typedef struct {
    half_bin_weights weights;
    double run_cost; /* infinite if the transform is too short to have far bins */
    int first_slot;  /* of the symbol's first sample */
} half_bin_plan;

/* The caller checks memory->failed. */
void rbdsp_half_bins_create(half_bin_plan *plan, const transform *dft, arena *memory);

/* Fills spectrum->half within [−reach, reach) of each centre, given spectrum->whole of the same samples. It takes a
 * transform instead where that is less work. */
void rbdsp_half_bins_fill(const half_bin_plan *plan, const interpolator *taps, const transform *dft, split samples,
                          const int *centres, int n_centres, int reach, const fine_spectrum *spectrum);

#endif
