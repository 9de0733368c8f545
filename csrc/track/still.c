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
#define GOING_ON_S 0.25      /* the mean time for which it does: short, since its swinging limbs overstate its speed */
#define KNOWN_SHARE 0.25     /* of its speed: the deviation within which a crossing user's course is known */
/* An echo keeps (π·v/resolution)²/3 of its energy, and its velocity's deviation is resolution·√(1.5/SNR)/π. So it sinks
 * under a threshold of 15 at this many deviations. */
#define BLIND_DEVIATIONS 5.5
#define BLIND_MPS 2.0   /* allowed in any case, for a filter of another kind */
#define BLIND_MARGIN 1.5 /* on the slowest radial speed that was seen */
#define CROSSING_SHARE 0.5 /* of the speed, at most, is radial */

static double blind_speed_mps(const track *user) { return BLIND_DEVIATIONS * user->point_std_mps; }

static int is_in_coverage(const rbdsp_tracks *list, const track *user)
{
    return user->expected.cosine > list->radar.lowest_cosine && user->expected.cosine < list->radar.highest_cosine;
}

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

/* It stopped anywhere between its last detection and where it would be now. One that was at the edge of being seen even
 * while it moved may not have stopped yet. */
static void halt(track *user)
{
    const int may_go_on = !user->hiding && blind_speed_mps(user) > norm(velocity_of(&user->plane));
    const vec2 half_way = scaled(minus(place_of(&user->plane), user->last_place), 0.5);
    const vec2 place = plus(user->last_place, 1 + may_go_on, half_way), velocity = scaled(velocity_of(&user->plane), may_go_on);
    const sym2 covariance = sym_plus(place_covariance(&user->plane), 1, outer(half_way));
    user->plane = (plane_filter){.s = {place.x, place.y, velocity.x, velocity.y}};
    rbdsp_plane_widen(&user->plane, covariance, circle(square(STARTING_MPS)));
}

int rbdsp_is_nearly_still(const rbdsp_tracks *list, const track *user)
{
    return list->rejects_static && fabs(user->expected.velocity_mps) < smaller(HALTING_MPS, 2 * blind_speed_mps(user));
}

int rbdsp_hide_if_still(const rbdsp_tracks *list, track *user)
{
    const int is_due = (user->misses >= LEAST_MISSES && user->unseen_s >= FADE_S) || user->misses >= list->options.max_misses;
    const int was_stopped = user->hiding == STOPPED;
    const int was_steady = user->hits >= LEAST_HITS &&
                           (user->hiding || rbdsp_is_nearly_still(list, user) || user->seen_s > user->faded_s - user->unseen_s);
    if (!list->rejects_static || !was_steady || !is_due) return 0;
    if (user->unseen_s > smaller(list->options.max_hidden_s, HIDDEN_OVER_SEEN * (user->seen_s + user->faded_s)) || !is_in_coverage(list, user)) {
        user->was_lost |= user->hiding;
        return 0;
    }
    if (was_stopped) return 1;
    if (is_crossing(user) && user->unseen_s < HIDDEN_OVER_SEEN * user->seen_s) return user->hiding = CROSSING;
    if (norm(velocity_of(&user->plane)) > HALTING_MPS) return 0;
    halt(user);
    return user->hiding = STOPPED;
}

void rbdsp_advance_plane(const rbdsp_tracks *list, const track *user, plane_filter *plane, double dt_s)
{
    if (user->hiding != STOPPED) {
        rbdsp_plane_advance(plane, dt_s, user->hiding ? HIDDEN_MPS2 : list->limits.acceleration_mps2);
        return;
    }
    const double creep_mps = clamp(blind_speed_mps(user), CREEP_MPS, STARTING_MPS), left = exp(-dt_s / GOING_ON_S);
    rbdsp_plane_widen(plane, circle(square(creep_mps) * CREEP_S / 2 * clamp(CREEP_S - user->unseen_s, 0, dt_s)), circle(0));
    for (int i = 0; i < 2; i++) plane->s[i] += GOING_ON_S * (1 - left) * plane->s[i + 2], plane->s[i + 2] *= left;
}
