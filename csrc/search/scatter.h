/* Where the model stops fitting. A radio's errors scatter part of an echo over all directions, at its own Doppler shift and its own
 * delays. The search learns that share from the frame, lists none of it, and widens the deviations to match. */
#ifndef RBDSP_SCATTER_H
#define RBDSP_SCATTER_H

#include "findings.h"

/* The strongest other finding whose errors may leave an echo of this energy where this one is, give or take `slack_rad` of its
 * Doppler shift; or −1. */
int rbdsp_source_of(const findings *list, const scatterer *echo, double energy, double slack_rad);

/* Whether a finding that took `energy` out of the residual stands out from its source's scatter, as expected and as measured. A point
 * right beside its source needs less. Sets the share of scatter that it measured; 0 if that was only expected, and −1 if it is slight. */
bool rbdsp_stands_out(const findings *list, const finding *suspect, int source, double energy, bool is_split, double *share);

/* Whether an echo is what a finding beyond the speed limit leaves at its own place. */
bool rbdsp_is_copy_of_pinned(const findings *list, const scatterer *echo);

/* The power that the misfit adds to the noise of a finding's own estimates. It flags a misfit that the calibration did not expect. */
double rbdsp_own_misfit(const findings *list, const finding *entry, double noise_power, int *flags);

static inline double expected_share(const findings *list) { return list->seen->model->calibration.misfit / n_directions(list->map); }

#endif
