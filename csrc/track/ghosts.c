/* Tracks that are reflections of others.
 *
 * A wall gives a user a mirror image, which is farther and weaker, and whose velocity is the mirrored one. An echo that
 * leaves by one of the two paths and returns by the other has the mean of their ranges and of their radial velocities,
 * at the bearing by which it left. Real users match these relations by chance, but not for long. */
#include "body.h"

#define MEMORY_S 0.5
#define WALL_LOSS_DB 3.0     /* the least by which a reflection is weaker, beyond what its range explains */
#define HEAD_ON_DB 10.0      /* more for a wall across the path, since oncoming traffic looks the same and is commoner */
#define GATE 2.5             /* deviations */
#define ROUGHNESS 0.03       /* of the speed: how far walls are from flat, and centres from the same part of a body */
#define TELLING_SHARE 0.5    /* of the speed: a wider gate than this would let anything pass */
#define MOVING_SHARE 0.25    /* of the source's radial speed */
#define POINT_SPREAD_M 0.3   /* between the reflecting points that two paths see */
#define SPREAD_SHARE 0.2     /* of an object's size: the same */
#define ROUTE_GATE 11.3      /* squared deviations that hold 99% in three dimensions */
#define ROUTE_ODDS 3.0       /* twice the log-odds of the likelier route: 4.5 to 1 */
#define SCATTER_SHARE 0.15   /* strays for each point on the body, which an object in the open stays under */

enum { UNEXPLAINED, MIRROR_IMAGE, TWO_ANGLES };

/* A track along its own bearing. Rates are positive outwards and anticlockwise. */
typedef struct {
    vec2 place, velocity, bearing;
    sym2 velocity_covariance;
    double range_m, speed_mps, radial_mps, crossing_mps, radial_variance, crossing_variance;
    int scatters; /* the estimator puts many of its points at wrong ranges */
} view;

static view view_of(const track *user)
{
    const vec2 place = place_of(&user->plane), velocity = velocity_of(&user->plane), bearing = unit(place);
    const sym2 covariance = velocity_covariance(&user->plane);
    return (view){place, velocity, bearing, covariance, norm(place), norm(velocity), dot(velocity, bearing),
                  dot(velocity, turned(bearing)), variance_along(covariance, bearing), variance_along(covariance, turned(bearing)),
                  rbdsp_seen_stray_share(user) > SCATTER_SHARE};
}

static int agree(double apart_mps, double variance, double speed_mps, int must_tell)
{
    const double squared_gate = square(GATE) * (variance + square(ROUGHNESS * speed_mps));
    return square(apart_mps) < squared_gate && (!must_tell || squared_gate < square(TELLING_SHARE * speed_mps));
}

static vec2 mirrored(vec2 a, vec2 normal) { return plus(a, -2 * dot(a, normal), normal); }

/* Whether the source has an image at the ghost's bearing, `factor` times as far beyond the source's range as the ghost is. */
static int has_image(const view *source, const view *ghost, double factor, double spread_m, double weaker_db)
{
    const double range_m = source->range_m + factor * (ghost->range_m - source->range_m), speed_mps = source->speed_mps;
    const vec2 apart = minus(scaled(ghost->bearing, range_m), source->place), normal = unit(apart);
    if (weaker_db < WALL_LOSS_DB + HEAD_ON_DB * square(dot(unit(source->velocity), normal))) return 0;
    const vec2 radial = mirrored(ghost->bearing, normal), across = mirrored(turned(ghost->bearing), normal);
    const double tilt_variance = square(2 * spread_m) / (dot(apart, apart) + 1e-9), stretch = range_m / ghost->range_m;
    const double radial_mps = dot(source->velocity, radial), crossing_mps = dot(source->velocity, across);
    return agree(source->radial_mps + factor * (ghost->radial_mps - source->radial_mps) - radial_mps,
                 square(factor) * ghost->radial_variance + variance_along(source->velocity_covariance, radial) +
                     square(crossing_mps) * tilt_variance, speed_mps, 1) &&
           agree(stretch * ghost->crossing_mps - crossing_mps,
                 square(stretch) * ghost->crossing_variance + variance_along(source->velocity_covariance, across) +
                     square(radial_mps) * tilt_variance, speed_mps, 0);
}

/* In a wall that runs beside the user's path, as in a street, the image keeps abreast of the user, and its range times its
 * radial velocity is the user's own. The route that fits best is taken. Near a wall they fit alike. There an echo with two
 * angles is the likelier if points scatter, as it has a bounce less; else the image is, for it may be a user in the next lane. */
static int route_by_wall(const view *source, const view *ghost, double spread_m)
{
    enum { BOTH_WAYS, ON_THE_WAY_OUT, ON_THE_WAY_BACK, ROUTES };
    const double speed_mps = source->speed_mps, rough = square(ROUGHNESS * speed_mps);
    const double radial_variance =
        ghost->radial_variance + source->radial_variance + rough + square(speed_mps * spread_m / ghost->range_m);
    if (square(GATE) * radial_variance >= square(TELLING_SHARE * speed_mps)) return UNEXPLAINED;
    /* Every route's radial velocity lies between the source's and the image's. */
    const double image_mps = source->radial_mps * source->range_m / ghost->range_m;
    const double least_off_mps = fabs(ghost->radial_mps - (image_mps + source->radial_mps) / 2) - fabs(image_mps - source->radial_mps) / 2;
    if (least_off_mps > 0 && square(least_off_mps) > (ROUTE_GATE + ROUTE_ODDS) * radial_variance) return UNEXPLAINED;
    const vec2 heading = unit(source->velocity), side = turned(heading), across = turned(ghost->bearing);
    const double crossing_variance = ghost->crossing_variance + variance_along(source->velocity_covariance, across) + rough;
    const double along_variance = square(spread_m) + square(dot(minus(ghost->place, source->place), side) / speed_mps) *
                                                         variance_along(source->velocity_covariance, side);
    int best = UNEXPLAINED;
    double least = ROUTE_GATE;
    for (int route = 0; route < ROUTES; route++) {
        const double image_m = route == BOTH_WAYS ? ghost->range_m : 2 * ghost->range_m - source->range_m;
        const double out_m = route == ON_THE_WAY_BACK ? source->range_m : image_m, back_m = 2 * ghost->range_m - out_m;
        const double radial_mps = source->radial_mps * source->range_m * (1 / out_m + 1 / back_m) / 2;
        const double stretch = ghost->range_m / out_m;
        double misfit = square(ghost->radial_mps - radial_mps) / radial_variance +
                        square(ghost->crossing_mps - stretch * dot(source->velocity, across)) / crossing_variance;
        if (route != ON_THE_WAY_BACK) misfit += square(dot(plus(ghost->place, -stretch, source->place), heading)) / along_variance;
        else misfit += square(norm(plus(source->place, -source->range_m, ghost->bearing)) / spread_m);
        if (route == BOTH_WAYS) misfit += ghost->scatters || source->scatters ? ROUTE_ODDS : -ROUTE_ODDS;
        if (misfit < least) least = misfit, best = route == BOTH_WAYS ? MIRROR_IMAGE : TWO_ANGLES;
    }
    return best;
}

static int explanation(const view *source, const view *ghost, double spread_m, double weaker_db)
{
    const int kind = route_by_wall(source, ghost, spread_m);
    if (kind) return kind;
    if (has_image(source, ghost, 1, spread_m, weaker_db)) return MIRROR_IMAGE;
    /* With a wall straight ahead the mean of the two velocities is zero, which any slow user behind would match. */
    const int is_moving = fabs(ghost->radial_mps) > MOVING_SHARE * fabs(source->radial_mps);
    return is_moving && has_image(source, ghost, 2, spread_m, weaker_db) ? TWO_ANGLES : UNEXPLAINED;
}

void rbdsp_find_ghosts(rbdsp_tracks *list)
{
    const double spread_m = larger(POINT_SPREAD_M, SPREAD_SHARE * list->options.object_size_m);
    const int count = list->memory.count;
    track *live = list->memory.live;
    view views[RBDSP_MAX_TRACKS];
    double weights[RBDSP_MAX_TRACKS];
    for (int i = 0; i < count; i++) {
        views[i] = view_of(&live[i]);
        weights[i] = larger(1.0 / (double)live[i].hits, smaller(list->options.period_s / MEMORY_S, 1));
        if (!live[i].is_seen) continue;
        const double strength_db = clamp(live[i].last.centre.snr_db, -1e3, 1e3) + 40 * log10(views[i].range_m + 1);
        live[i].strength_db += weights[i] * (strength_db - live[i].strength_db);
    }
    for (int g = 0; g < count; g++) {
        track *ghost = &live[g];
        if (!ghost->is_seen) continue;
        int best = UNEXPLAINED;
        double least_db = ghost->strength_db + WALL_LOSS_DB;
        for (int s = 0; s < count && live[s].id != NO_ID; s++) {
            if (live[s].strength_db < least_db || views[s].range_m >= views[g].range_m || is_ghost(&live[s])) continue;
            const int kind = explanation(&views[s], &views[g], spread_m, live[s].strength_db - ghost->strength_db);
            if (kind) best = kind, least_db = live[s].strength_db, ghost->source_id = live[s].id;
        }
        ghost->ghost_share += weights[g] * ((best != UNEXPLAINED) - ghost->ghost_share);
        ghost->two_angle_share += weights[g] * ((best == TWO_ANGLES) - ghost->two_angle_share);
    }
}
