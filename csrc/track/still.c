/* Users whom a filter of static echoes hides: those who have stopped, and those who move across the beam. */
#include "tracks.h"

enum { LEAST_HITS = 5, LEAST_MISSES = 3 }; /* fewer hits give no velocity, and fewer misses are a fade */

#define FADE_S 0.2           /* and so is a shorter absence */
#define HIDDEN_OVER_SEEN 5.0 /* so that a brief false track is not kept for long */
#define HALTING_MPS 3.0      /* a walker halts at once; anything faster is seen to slow down first */
#define STARTING_MPS 1.0     /* the deviation of the velocity with which a stopped user shows again */
#define HIDDEN_MPS2 0.5      /* a harder turn would bring a crossing user back into view */
#define CREEP_MPS 0.1        /* counts as standing */
#define CREEP_S 1.5          /* how long a user may move too slowly to show */
#define CREEP_SPREAD_S 0.15  /* the variance that this adds in a second, over the squared speed */
#define STOP_HZ 0.5          /* how often a walker stops */
#define SHADED_SHARE 0.4     /* of what a miss tells, in the shade of a neighbour */
#define WALKING_MPS 1.2      /* the deviation of a walker's velocity along any one line */
#define POINT_MPS2 2.0       /* the acceleration of ordinary traffic; a harder one is followed once it shows */
#define OBJECT_MPS2 1.5      /* less, since an object's centre is seen less clearly */
#define KNOWN_SHARE 0.25     /* of its speed: the deviation within which a crossing user's course is known */
/* An echo keeps (π·v/resolution)²/3 of its energy, and its velocity's deviation is resolution·√(1.5/SNR)/π. So it sinks
 * under a threshold of 15 at this many deviations. */
#define BLIND_DEVIATIONS 5.5
#define BLIND_MPS 2.0      /* allowed in any case, for a filter of another kind */
#define BLIND_MARGIN 1.5   /* on the slowest radial speed that was seen */
#define CROSSING_SHARE 0.5 /* of the speed, at most, is radial */

static double blind_speed_mps(const track *user) { return BLIND_DEVIATIONS * user->point_std_mps; }

/* It was last seen nearing the closest point of its path, and is not yet due on the other side. */
static int is_crossing(const track *user)
{
    const vec2 velocity = velocity_of(&user->plane), bearing = unit(place_of(&user->plane));
    const double radial_mps = fabs(dot(velocity, bearing)), speed_mps = norm(velocity);
    const double blind_mps = smaller(BLIND_MARGIN * user->slowest_mps + CREEP_MPS, larger(blind_speed_mps(user), BLIND_MPS));
    const double doubt_mps = speed_mps > HALTING_MPS ? sqrt(variance_along(velocity_covariance(&user->plane), bearing)) : 0;
    const int is_known = user->hiding || variance_along(velocity_covariance(&user->plane), turned(bearing)) <
                                             square(larger(KNOWN_SHARE * speed_mps, STARTING_MPS));
    const int was_receding = dot(velocity, unit(user->last_place)) > CREEP_MPS;
    return is_known && radial_mps < smaller(blind_mps + doubt_mps, CROSSING_SHARE * speed_mps) &&
           !(was_receding && speed_mps < HALTING_MPS);
}

/* How soon a user who still moved would be found again. A faint one's misses say little. */
static double finding_hz(const rbdsp_tracks *list, const track *user)
{
    const double period_s = list->options.period_s;
    const double hit_share = user->seen_s / (user->seen_s + larger(user->faded_s - FADE_S, 0) + period_s);
    return -log(1 - clamp(hit_share, 0.01, 0.99)) / period_s * (user->is_shaded ? SHADED_SHARE : 1);
}

/* Takes in that the user was not found for this long. */
static void weigh_absence(const rbdsp_tracks *list, track *user, double absent_s)
{
    const double leaving_hz = finding_hz(list, user) + STOP_HZ, left = exp(-leaving_hz * absent_s);
    const double stopped = 1 - user->moving + user->moving * (1 - left) * STOP_HZ / leaving_hz;
    user->moving = user->moving * left / (user->moving * left + stopped);
}

/* It may have stopped anywhere between its last detection and where it would be now. A faint walker's velocity is poorly
 * known, so it goes on at no more than walkers usually do. */
static void halt(const rbdsp_tracks *list, track *user)
{
    plane_filter *plane = &user->plane;
    user->moving = !user->hiding;
    weigh_absence(list, user, user->unseen_s);
    const vec2 back = scaled(minus(user->last_place, place_of(plane)), (1 - user->moving) / 2);
    rbdsp_plane_move(plane, back);
    plane->drift_mps2 = (vec2){0, 0};
    rbdsp_plane_widen(plane, outer(back), circle(0));
    for (int i = 0; i < 2; i++)
        rbdsp_plane_correct_velocity(plane, &(plane_point){.bearing = {i, !i}, .velocity_variance = square(WALKING_MPS)});
}

int rbdsp_is_nearly_still(const rbdsp_tracks *list, const track *user)
{
    return list->rejects_static && fabs(user->expected.velocity_mps) < smaller(HALTING_MPS, 2 * blind_speed_mps(user));
}

int rbdsp_hide_if_still(const rbdsp_tracks *list, track *user)
{
    const int is_due = (user->misses >= LEAST_MISSES && user->unseen_s >= FADE_S) || user->misses >= list->options.max_misses;
    const int was_stopped = user->hiding == STOPPED;
    const int was_often_found = rbdsp_is_nearly_still(list, user) || user->seen_s > user->faded_s - user->unseen_s;
    const int was_steady = user->hits >= LEAST_HITS && (user->hiding || (was_often_found && !is_in_doubt(user)));
    if (!list->rejects_static || !was_steady || !is_due) return 0;
    if (user->unseen_s > smaller(list->options.max_hidden_s, HIDDEN_OVER_SEEN * (user->seen_s + user->faded_s)) ||
        !is_in_coverage(list, user)) {
        user->was_lost |= user->hiding;
        return 0;
    }
    if (was_stopped) {
        weigh_absence(list, user, list->options.period_s);
        return 1;
    }
    if (is_crossing(user) && user->unseen_s < HIDDEN_OVER_SEEN * user->seen_s) return user->hiding = CROSSING;
    if (norm(velocity_of(&user->plane)) > HALTING_MPS) return 0;
    halt(list, user);
    return user->hiding = STOPPED;
}

void rbdsp_advance_plane(const rbdsp_tracks *list, const track *user, plane_filter *plane, double dt_s)
{
    if (user->hiding != STOPPED) {
        const double hardest_mps2 = user->hiding ? HIDDEN_MPS2 : list->limits.acceleration_mps2;
        rbdsp_plane_advance(plane, dt_s, follows_objects(list) ? OBJECT_MPS2 : POINT_MPS2, hardest_mps2);
        return;
    }
    const double creep_mps = clamp(blind_speed_mps(user), CREEP_MPS, STARTING_MPS);
    const sym2 creep = circle(square(creep_mps) * CREEP_SPREAD_S * clamp(CREEP_S - user->unseen_s, 0, dt_s));
    const double gone_s = user->moving * -expm1(-STOP_HZ * dt_s) / STOP_HZ;
    rbdsp_plane_advance(plane, gone_s, HIDDEN_MPS2, HIDDEN_MPS2);
    /* One who has stood may go on in any direction. */
    const double turning = larger(0, square(STARTING_MPS) - (plane->p[2][2] + plane->p[3][3]) / 2) * -expm1(gone_s - dt_s);
    rbdsp_plane_widen(plane, sym_plus(creep, gone_s * (1 - user->moving) / STOP_HZ, outer(velocity_of(plane))), circle(turning));
}
