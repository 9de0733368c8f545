/* An estimator's target as the filter takes it, and back. */
#ifndef RBDSP_TRACK_DETECTION_H
#define RBDSP_TRACK_DETECTION_H

#include "plane.h"
#include "rbdsp_group.h"
#include "scales.h"

/* The deviations take what the fit leaves for noise, which with these flags it is not. */
enum { POOR_FIT = RBDSP_FLAG_TARGET_LIMIT | RBDSP_FLAG_ITERATION_LIMIT | RBDSP_FLAG_MODEL_MISMATCH };

typedef struct {
    rbdsp_target target;
    user_fix fix;
    plane_point point; /* for objects */
    int in_main_lobe; /* a subcarrier that points at it was switched on */
    int claimed;
} detection;

static inline int64_t flags_of(const detection *seen) { return seen->target.flags; }

/* The variances of an estimator that is disturbed by a neighbour or by the radio, whatever it claims. */
user_fix rbdsp_fix_doubted(const radar_scales *radar, user_fix fix);
/* Those of SA1O or SA2O, whose own leave out the side lobes of a neighbour this far away. */
user_fix rbdsp_fix_beside(const radar_scales *radar, user_fix fix, double apart_cosine, rbdsp_method method);
/* Those of one that may be off by whole subcarriers of Doppler shift. */
user_fix rbdsp_fix_with_unknown_shift(const radar_scales *radar, user_fix fix);
/* The same echo, had its velocity been that of `known`. */
user_fix rbdsp_fix_at_velocity_of(const radar_scales *radar, user_fix known, user_fix fix);

/* An estimator that states no deviation is taken to give the nearest cell of a map. */
rbdsp_target rbdsp_with_deviations(const radar_scales *radar, rbdsp_target target);
user_fix rbdsp_fix_of(const radar_scales *radar, const rbdsp_target *target);
/* Sets the target's position and deviations. Returns sin θ, kept off zero by the uncertainty. */
double rbdsp_fix_write(const radar_scales *radar, user_fix fix, rbdsp_target *target);

#endif
