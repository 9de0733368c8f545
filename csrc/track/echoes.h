/* Where the points lie that an estimator makes of an object.
 *
 * An object reflects only the few subcarriers that point at it, so its range is resolved far more coarsely than it is
 * measured. A fit puts some points on the body. Others stray to wrong ranges, with their bearings and velocities right. What
 * the fit leaves shows as debris anywhere around. Each kind is a Poisson process, whose rate the track learns.
 *
 * The widths here and the scores in objects.c were fitted to simulated streets. examples/street_tracking.py measures them. */
#ifndef RBDSP_TRACK_ECHOES_H
#define RBDSP_TRACK_ECHOES_H

#include "tracks.h"

#define VEHICLE_MPS 3.0
#define LEAST_SPREAD_MPS 0.3 /* limbs, wheels and turning spread the radial velocities */

/* An object as it is expected in the frame at hand. */
typedef struct {
    const track *user;
    vec2 place, bearing;
    double range_m;
    sym2 body; /* the covariance of its points about its centre */
    double across_variance, along_variance;   /* those of its strays */
    double doppler_variance, sudden_variance; /* about a rigid body's radial velocity; what a manoeuvre may add */
} echo_model;

echo_model rbdsp_echo_model(const rbdsp_tracks *list, const track *user);
/* For each detection, the points that the object makes there in a mean frame: in a metre of range, a radian and 1 m/s. */
void rbdsp_echo_densities(const rbdsp_tracks *list, const echo_model *model, echo_kinds *densities);
/* Whether a point this far from its centre may be its other end, if only one has been seen. */
int rbdsp_is_within_length(const rbdsp_tracks *list, const track *user, vec2 off);

static inline double all_kinds(echo_kinds kinds) { return kinds.body + kinds.stray + kinds.debris; }

#endif
