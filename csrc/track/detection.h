/* An estimator's target as the filter takes it, and back. */
#ifndef RBDSP_TRACK_DETECTION_H
#define RBDSP_TRACK_DETECTION_H

#include "plane.h"
#include "rbdsp_group.h"
#include "scales.h"

/* How far a disturbed estimate strays, as deviations. */
#define DISTURBED_BEAMS 0.5
#define DISTURBED_RANGE_CELLS 2.0
#define DISTURBED_SUBCARRIERS 0.02

/* The deviations take what the fit leaves for noise, which with these flags it is not. */
enum { POOR_FIT = RBDSP_FLAG_TARGET_LIMIT | RBDSP_FLAG_ITERATION_LIMIT | RBDSP_FLAG_MODEL_MISMATCH };

typedef struct {
    rbdsp_target target;
    user_fix fix;
    int in_main_lobe; /* a subcarrier that points at it was switched on */
    int claimed;

    /* For objects. */
    plane_point point;
    double power;
    /* The points that are expected where it lies (echoes.h): false ones, with those of the tracks so far, and with all. */
    double false_density, stronger_density, density;
    double own_share; /* the chance that it shows an object that has a track */
    int is_settled;   /* it is on the body of a sure object, beyond what any stray could change */
} detection;

static inline int64_t flags_of(const detection *seen) { return seen->target.flags; }

/* The variances of an estimator that is disturbed by a neighbour or by the radio, whatever it claims. */
static inline user_fix rbdsp_fix_doubted(const radar_scales *radar, user_fix fix)
{
    fix.cosine_variance += square(DISTURBED_BEAMS * radar->beam_cosine);
    fix.range_variance += square(DISTURBED_RANGE_CELLS * radar->range_resolution_m);
    fix.velocity_variance += square(DISTURBED_SUBCARRIERS * radar->doppler_step_mps);
    return fix;
}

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
