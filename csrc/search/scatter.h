/* Where the model stops fitting. A radio's errors scatter part of an echo to other directions, at its own Doppler shift and near its
 * own range. The search learns that share from the frame. It still fits what the share explains, so that nothing else hides behind
 * it, but lists none of it, and widens the deviations to match. */
#ifndef RBDSP_SCATTER_H
#define RBDSP_SCATTER_H

#include "findings.h"

/* Judges the last finding, just fitted, which took `energy` out of noise of this power. */
void rbdsp_judge_scatter(findings *list, double energy, double noise_power);

/* The power that the misfit adds to the noise of a finding's own estimates. It flags a misfit that the calibration did not expect. */
double rbdsp_own_misfit(const findings *list, const finding *entry, double noise_power, int *flags);

#endif
