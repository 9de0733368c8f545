/* Where the points lie that an estimator makes of an object.
 *
 * An object reflects only the few subcarriers that point at it, so its range is resolved far more coarsely than it is
 * measured. A fit puts some points on the body. Others stray to wrong ranges, with their bearings and velocities right. What
 * the fit leaves shows as debris anywhere around. Each kind is a Poisson process, whose rate the track learns.
 *
 * A gate follows from the share of true points that it holds. The widths and rates here, in body.c and in objects.c describe
 * an estimator's errors, and were fitted to simulated streets: examples/tracker_constants.py checks each of them. */
#ifndef RBDSP_TRACK_ECHOES_H
#define RBDSP_TRACK_ECHOES_H

#include "tracks.h"

#define PLACE_GATE 13.8   /* squared deviations that hold 99.9% in two dimensions */
#define DOPPLER_GATE 10.8 /* and in one */
#define OWN_SHARE 0.5     /* a point that is more likely an object's than not counts as its own */
/* In object sizes. */
#define HALF_LENGTH 0.6 /* from the centre to the farthest point, with a margin */
#define LENGTH 0.85     /* the same where only one end has been seen */

#define VEHICLE_MPS 3.0      /* faster than anyone walks */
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
/* For each detection, the points that the object makes there in a mean frame: in a metre of range, a radian and 1 m/s. The first
 * call gives those on its body. The second adds the other kinds, except at detections that are settled. */
void rbdsp_body_densities(const rbdsp_tracks *list, const echo_model *model, echo_kinds *densities);
void rbdsp_stray_densities(const rbdsp_tracks *list, const echo_model *model, echo_kinds *densities);
/* Whether a point this far from its centre may be its other end, if only one has been seen. */
int rbdsp_is_within_length(const rbdsp_tracks *list, const track *user, vec2 off);

static inline int is_slow(const track *user)
{
    return dot(velocity_of(&user->plane), velocity_of(&user->plane)) < square(VEHICLE_MPS);
}
/* A walker of whom a static filter leaves little. */
static inline int is_faint(const rbdsp_tracks *list, const track *user) { return is_slow(user) && rbdsp_is_nearly_still(list, user); }
static inline double all_kinds(echo_kinds kinds) { return kinds.body + kinds.stray + kinds.debris; }

#endif
