/* Where the model stops fitting. A radio's errors scatter part of an echo over all directions, at its own Doppler shift and its own
 * delays. The search learns that share from the frame, lists none of it, and widens the deviations to match. */
#ifndef RBDSP_SCATTER_H
#define RBDSP_SCATTER_H

#include "findings.h"

typedef enum {
    STANDS_OUT,
    LEFT_OVER, /* it is no more than what stronger echoes leave in every direction */
    SCATTERED  /* the same, and that fills their delays, as no further point would */
} standing;

/* For the echo on trial, which has this match. rbdsp_gather() must have been called on it last. */
standing rbdsp_standing_of(const findings *list, cplx match);

/* Whether an echo just fitted has much less gain in its main lobe than over the whole band. Then it matches only the ends of its
 * delays, where stronger points beside it leave their errors. */
bool rbdsp_is_only_ends(const findings *list, const scatterer *echo);

/* The power of the noise, or of the scatter that is seen, beside finding k. */
double rbdsp_power_beside(const findings *list, int k);

/* For the echo on trial, which is SCATTERED: whether nothing has shown such a misfit yet, and it has several sources, whose
 * unresolved points may have left it together. */
bool rbdsp_may_be_crowd(const findings *list, double energy);

/* For the echo on trial, which is SCATTERED: learns the share, drops the findings that it explains, and makes a notch. Returns
 * whether there was room for one. */
bool rbdsp_remove_scatter(findings *list, double energy);

/* Errors of phase that repeat along an array, as from coarse phase shifters, make pairs of faint copies of an echo, at its own
 * range and speed and at equal distances on both sides. Marks those, which stay in the fit but are not listed. */
void rbdsp_mark_spurs(findings *list);

/* Marks the faint findings at the edge of an object of many points, which stay in the fit but are not listed. */
void rbdsp_mark_fringes(findings *list);

/* The power that the misfit adds to the noise of a finding's own estimates. It flags a misfit that the calibration did not expect.
 */
double rbdsp_own_misfit(const findings *list, const finding *entry, double noise_power, int *flags);

/* A filter's errors stay beside their source, so a point there must take this many times what other echoes need. */
#define SPLIT_MARGIN 4.0

/* The share of an echo's energy that its scatter has in each direction: as the calibration expects, and as far as it is known. */
static inline double expected_share(const findings *list)
{
    return list->seen->model->calibration.misfit / n_directions(list->map);
}
static inline double known_share(const findings *list) { return larger(expected_share(list), list->scatter_share); }

#endif
