/* A track as a row: within the limits, on the ground, and with deviations that cover what the filters leave out. */
#include <string.h>

#include "tracks.h"

#define UNREPORTED_PAUSE_S 1.0 /* what the deviations of a track that is adrift allow for */
#define CENTRE_SPREAD 0.12     /* of an object's size: how far the middle of its bright points is from its own, for good */
#define ABOVE_GROUND_M 1.0     /* a track that would have to be higher than the users by this is in no area */
#define PARTING 4.0            /* squared deviations between two estimates, at which they share equally */

static int is_in_plane(const rbdsp_tracks *list, const track *user) { return follows_objects(list) || user->hiding; }

static plane_filter plane_after(const rbdsp_tracks *list, const track *user, double dt_s)
{
    plane_filter plane = user->plane;
    if (dt_s > 0) rbdsp_advance_plane(list, user, &plane, dt_s);
    if (user->hiding == STOPPED) {
        rbdsp_plane_widen(&plane, circle(0), sym_plus(circle(0), user->moving * (1 - user->moving), outer(velocity_of(&plane))));
        plane.s[2] *= user->moving, plane.s[3] *= user->moving;
    }
    rbdsp_plane_widen(&plane, circle(square(CENTRE_SPREAD * list->options.object_size_m)), circle(0));
    return plane;
}

user_fix rbdsp_track_fix(const rbdsp_tracks *list, const track *user, double dt_s)
{
    if (!is_in_plane(list, user)) return rbdsp_motion_estimate(&user->motion, dt_s);
    const plane_filter plane = plane_after(list, user, dt_s);
    return rbdsp_plane_fix(&plane);
}

/* Only a detection takes a track back through the range's wrap; a prediction stops at the array. */
static double wraps_m(const rbdsp_tracks *list, const track *user, double range_m)
{
    return list->radar.max_range_m * nearest((range_m - user->last.centre.range_m) / list->radar.max_range_m);
}

/* `plane` is the track's after `dt_s`. */
static user_fix honest_fix(const rbdsp_tracks *list, const track *user, const plane_filter *plane, double dt_s)
{
    user_fix now = is_in_plane(list, user) ? rbdsp_plane_fix(plane) : rbdsp_motion_estimate(&user->motion, dt_s);
    if (user->is_adrift) {
        const user_fix later = rbdsp_track_fix(list, user, dt_s + UNREPORTED_PAUSE_S);
        now.cosine_variance = later.cosine_variance + square(later.cosine - now.cosine);
        now.range_variance = later.range_variance + square(later.range_m - now.range_m);
        now.velocity_variance = later.velocity_variance + square(later.velocity_mps - now.velocity_mps);
    }
    now.cosine_variance = larger(now.cosine_variance, user->least.cosine_variance);
    now.range_variance = larger(now.range_variance, user->least.range_variance);
    now.velocity_variance = larger(now.velocity_variance, user->least.velocity_variance);
    const double nearest_m = now.range_m - wraps_m(list, user, dt_s > 0 ? rbdsp_track_fix(list, user, 0).range_m : now.range_m);
    now.range_m = clamp(nearest_m, 0, list->max_range_m);
    now.range_variance += square(now.range_m - nearest_m);
    const double velocity_mps = clamp(now.velocity_mps, -list->max_speed_mps, list->max_speed_mps);
    now.velocity_variance += square(now.velocity_mps - velocity_mps);
    now.velocity_mps = velocity_mps;
    return now;
}

/* A detection that is held grows as wrong as the user moves away from it. */
static void widen_held(const radar_scales *radar, const rbdsp_target *moved, rbdsp_target *held)
{
    held->angle_std_rad = smaller(hypot(moved->angle_std_rad, moved->angle_rad - held->angle_rad), PI);
    held->range_std_m = hypot(moved->range_std_m, remainder(moved->range_m - held->range_m, radar->max_range_m));
    held->velocity_std_mps = hypot(moved->velocity_std_mps, moved->velocity_mps - held->velocity_mps);
}

/* y from the distance to the array's axis. Returns the derivative, which the doubt keeps finite under the mast. */
static double lower_to_ground(double height_m, double variance, double *y_m)
{
    const double slant_m = fabs(*y_m), squared_m = larger(square(slant_m) - square(height_m), 0);
    *y_m = sqrt(squared_m);
    return height_m ? larger(1, slant_m / sqrt(larger(squared_m, slant_m * sqrt(variance) + 1e-12))) : 1;
}

static void write_ground(const rbdsp_tracks *list, const plane_filter *plane, rbdsp_track *row)
{
    row->x_m = plane->s[0], row->y_m = plane->s[1];
    const double slope = lower_to_ground(list->options.height_m, plane->p[1][1], &row->y_m);
    const vec2 velocity = {plane->s[2], slope * plane->s[3]};
    const vec2 allowed = scaled(velocity, smaller(1, list->max_speed_mps * (1 - 1e-12) / (norm(velocity) + 1e-100)));
    plane_filter ground = *plane;
    for (int i = 0; i < 4; i++)
        for (int j = 0; j < 4; j++) ground.p[i][j] *= (i & 1 ? slope : 1) * (j & 1 ? slope : 1);
    rbdsp_plane_widen(&ground, circle(0), outer(minus(velocity, allowed)));
    row->vx_mps = allowed.x, row->vy_mps = allowed.y;
    memcpy(row->covariance, ground.p, sizeof ground.p);
}

/* The plane filter's crossing speed is the smoother, and the polar one's follows a hard turn at once. */
static double crossing_mps_of(const track *user, const plane_filter *plane, const rbdsp_track *row, double sine,
                              double *variance)
{
    const vec2 across = turned(unit(place_of(plane)));
    const double agile_mps = row->angle_rate_radps * row->user.range_m;
    const double agile_variance = user->motion.across.agile.p[1][1] * square(row->user.range_m / sine);
    const double apart_mps = agile_mps - dot(velocity_of(plane), across);
    const double smooth_share = 1 / (1 + square(square(apart_mps) / (PARTING * agile_variance + 1e-100)));
    *variance = smooth_share * variance_along(velocity_covariance(plane), across) +
                (1 - smooth_share) * (agile_variance + smooth_share * square(apart_mps));
    return agile_mps - smooth_share * apart_mps;
}

void rbdsp_track_report(const rbdsp_tracks *list, const track *user, double dt_s, rbdsp_track *row)
{
    rbdsp_target *seen = &row->user;
    *row = (rbdsp_track){user->last.centre, 0, user->id, user->misses, user->last.extent_m, user->last.n_points,
                         .source_id = NO_ID};
    seen->frame = list->memory.frame;
    if (is_ghost(user)) seen->flags |= RBDSP_FLAG_GHOST, row->source_id = user->source_id;
    plane_filter plane = plane_after(list, user, dt_s);
    const user_fix now = honest_fix(list, user, &plane, dt_s);
    const double sine = rbdsp_fix_write(&list->radar, now, seen);
    double crossing_mps = dot(velocity_of(&plane), turned(unit(place_of(&plane)))), crossing_variance = 0;
    if (is_in_plane(list, user)) row->angle_rate_radps = crossing_mps / rbdsp_plane_radius_m(&plane);
    else {
        row->angle_rate_radps = -rbdsp_motion_cosine_rate(&user->motion, dt_s) / sine;
        crossing_mps = crossing_mps_of(user, &plane, row, sine, &crossing_variance);
    }
    double cosine = clamp(now.cosine, -1, 1);
    if (!list->options.prediction) {
        rbdsp_target held = user->last.centre;
        if (dt_s > 0 || user->misses) widen_held(&list->radar, seen, &held);
        held.range_m = smaller(held.range_m, list->max_range_m);
        held.velocity_mps = clamp(held.velocity_mps, -list->max_speed_mps, list->max_speed_mps);
        held.flags = seen->flags, held.frame = seen->frame;
        *seen = held, row->angle_rate_radps = 0, cosine = cos(held.angle_rad);
    }
    const vec2 bearing = {cosine, sqrt(1 - square(cosine))}, place = scaled(bearing, seen->range_m);
    const vec2 velocity = plus(scaled(bearing, -seen->velocity_mps), crossing_mps, turned(bearing));
    if (!is_in_plane(list, user) || user->is_adrift || !list->options.prediction) {
        if (is_in_plane(list, user)) crossing_variance = variance_along(velocity_covariance(&plane), turned(bearing));
        memset(plane.p, 0, sizeof plane.p);
        rbdsp_plane_widen(&plane, ellipse(bearing, square(seen->range_std_m), square(seen->range_m * seen->angle_std_rad)),
                          ellipse(bearing, square(seen->velocity_std_mps) + square(crossing_mps * seen->angle_std_rad),
                                  crossing_variance + square(seen->velocity_mps * seen->angle_std_rad)));
    }
    plane.s[0] = place.x, plane.s[1] = place.y, plane.s[2] = velocity.x, plane.s[3] = velocity.y;
    write_ground(list, &plane, row);
}

/* A ray along +x leaves a polygon once more than it enters. One on the edge y = 0 is inside. */
static int is_inside(const vec2 *corners, int count, double x_m, double y_m)
{
    int is_inside = 0;
    for (int i = 0; i < count; i++) {
        const vec2 a = corners[i], b = corners[i ? i - 1 : count - 1];
        is_inside ^= (a.y > y_m) != (b.y > y_m) && x_m < a.x + (b.x - a.x) * (y_m - a.y) / (b.y - a.y);
    }
    return is_inside;
}

/* A two-angle echo is where nothing is. What looks like a mirror image inside the area may be a user in the next lane. */
int rbdsp_track_is_listed(const rbdsp_tracks *list, const track *user)
{
    if (!list->options.n_area_corners) return 1;
    if (is_ghost(user) && user->two_angle_share > user->ghost_share / 2) return 0;
    const vec2 place = place_of(&user->plane);
    const user_fix now = is_in_plane(list, user) ? (user_fix){.cosine = unit(place).x, .range_m = norm(place)}
                                                 : rbdsp_motion_estimate(&user->motion, 0);
    const double now_m = clamp(now.range_m - wraps_m(list, user, now.range_m), 0, list->max_range_m);
    const double cosine = list->options.prediction ? clamp(now.cosine, -1, 1) : cos(user->last.centre.angle_rad);
    const double range_m = list->options.prediction ? now_m : user->last.centre.range_m;
    double y_m = range_m * sqrt(1 - square(cosine));
    if (y_m < fabs(list->options.height_m) - ABOVE_GROUND_M) return 0;
    lower_to_ground(list->options.height_m, 0, &y_m);
    return is_inside(list->area, list->options.n_area_corners, range_m * cosine, y_m);
}
