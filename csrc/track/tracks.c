#include "tracks.h"

#include <string.h>

enum { TENTATIVE_MISSES = 2 };    /* what loses a track that is not yet established */
enum { NEARLY_STILL_MISSES = 8 }; /* the least that lose one at the edge of the static filter */
enum { MAX_MASKED_FRAMES = 300 }; /* frames sent back to back come by the thousand in the times below */

#define FARTHEST_DRIFT 1.0 /* in cos θ: 60° or more, which no unreported pause makes up */
#define GAP_PERIODS 1.5    /* a longer wait means that a frame was dropped */
#define COVERED 3.0        /* deviations */
/* If the hardest turn could take a user farther than this during a gap, nothing says who is who after it. */
#define IDENTITY_REACH_M 50.0
/* How long a neighbour may mask a user. An exact fit separates users at one angle, so it loses them only briefly. */
#define MAX_MASKED_S 3.0
#define MAX_MASKED_FROM_EXACT_FIT_S 1.0
/* A side lobe has at most this share of the user's power; the array's first is at −13 dB. */
#define SIDE_LOBE_POWER 0.1

int rbdsp_is_masked(const rbdsp_tracks *list, const track *user)
{
    return user->may_be_masked && is_established(user) && user->misses - user->unexplained_misses < MAX_MASKED_FRAMES &&
           user->hidden_s < (fits_exactly(list) ? MAX_MASKED_FROM_EXACT_FIT_S : MAX_MASKED_S);
}

static double power_of(const rbdsp_target *target) { return square(target->gain_re) + square(target->gain_im); }

/* A user outside its sector still echoes in the side lobes, and an estimator may place that echo anywhere. */
int rbdsp_may_be_side_lobe(const rbdsp_tracks *list, const track *user, const detection *seen, int may_be_unlit)
{
    return !seen->in_main_lobe ||
           (may_be_unlit && (list->after_gap || power_of(&seen->target) < SIDE_LOBE_POWER * power_of(&user->last.centre)));
}

double rbdsp_crossing_std_mps(const rbdsp_tracks *list) { return smaller(list->max_speed_mps, list->limits.speed_mps) / COVERED; }

track *rbdsp_tracks_add(rbdsp_tracks *list)
{
    if (list->memory.count == RBDSP_MAX_TRACKS) return NULL;
    track *user = &list->memory.live[list->memory.count++];
    *user = (track){.id = NO_ID, .source_id = NO_ID, .slowest_mps = INFINITY, .sector_low = -INFINITY, .sector_high = INFINITY};
    return user;
}

void rbdsp_tracks_count_hit(track *user, rbdsp_object seen)
{
    user->last = seen;
    user->last_place = place_of(&user->plane);
    user->slowest_mps = smaller(user->slowest_mps, fabs(seen.centre.velocity_mps));
    user->point_std_mps = seen.centre.velocity_std_mps;
    user->hits++;
    user->is_seen = 1;
    user->misses = user->unexplained_misses = user->is_adrift = 0;
    user->unseen_s = user->hidden_s = 0;
    user->hiding = IN_VIEW;
}

/* What loses a track. Parts of objects and of their reflections come and go, so an object coasts for no longer than it
 * was seen. */
static int64_t allowed_misses(const rbdsp_tracks *list, const track *user)
{
    const int64_t own = !is_established(user) ? TENTATIVE_MISSES : follows_objects(list) ? user->hits : INT64_MAX;
    const int64_t allowed = own < NEARLY_STILL_MISSES && rbdsp_is_nearly_still(list, user) ? NEARLY_STILL_MISSES : own;
    return allowed < list->options.max_misses ? allowed : list->options.max_misses;
}

/* A lost track ends if a training frame misses it too. */
static int is_lost(const rbdsp_tracks *list, const track *user) { return user->unexplained_misses >= allowed_misses(list, user); }

static void expect(const rbdsp_tracks *list, track *user, double dt_s)
{
    if (!follows_objects(list)) rbdsp_motion_advance(&user->motion, dt_s);
    rbdsp_advance_plane(list, user, &user->plane, dt_s);
    user->unseen_s += dt_s;
    user->is_seen = 0;
    user->expected = rbdsp_track_fix(list, user, 0);
    user->was_lost = is_lost(list, user);
    const double reach = COVERED * sqrt(user->expected.cosine_variance);
    user->may_be_unlit = larger(user->expected.cosine - reach, -1) < user->sector_low ||
                         smaller(user->expected.cosine + reach, 1) > user->sector_high;
}

static void miss(const rbdsp_tracks *list, track *user, double dt_s)
{
    user->misses++;
    if (rbdsp_hide_if_still(list, user)) user->unexplained_misses = user->was_lost = 0;
    user->faded_s += user->hiding ? 0 : smaller(dt_s, list->options.period_s);
    if (user->hiding || (rbdsp_is_masked(list, user) && !list->after_gap)) user->hidden_s += dt_s;
    else user->unexplained_misses++;
}

/* A track that is adrift has only faded, unless its user may be among the strangers. */
static int has_been_replaced(const rbdsp_tracks *list, const track *user)
{
    for (const detection *seen = list->seen; user->is_adrift && seen < list->seen + list->n_seen; seen++)
        if (!seen->claimed && fabs(seen->fix.cosine - user->expected.cosine) < FARTHEST_DRIFT) return 1;
    return 0;
}

static int has_ended(const rbdsp_tracks *list, const track *user, int training)
{
    if (user->is_seen) return 0;
    const double last_m = user->last.centre.range_m, range_m = last_m + range_apart_m(&list->radar, user->expected.range_m, last_m);
    if (range_m > list->max_range_m || (range_m < 0 && training)) return 1;
    /* One that is listed at once must not linger. */
    const int was_false_alarm = user->id == NO_ID ? user->misses >= TENTATIVE_MISSES && is_lost(list, user) : user->hits == 1;
    return training && (user->was_lost || was_false_alarm || has_been_replaced(list, user));
}

static void end_tracks(rbdsp_tracks *list, int training)
{
    track *user, *kept = list->memory.live;
    EACH_TRACK(user, list) {
        if (has_ended(list, user, training)) continue;
        user->is_adrift &= !training;
        if (kept++ != user) kept[-1] = *user;
    }
    list->memory.count = (int)(kept - list->memory.live);
}

static void confirm_tracks(rbdsp_tracks *list)
{
    track *user, *unconfirmed = list->memory.live;
    EACH_TRACK(user, list) {
        if (user->id == NO_ID && user->hits >= list->options.confirm && !is_in_doubt(user)) user->id = list->memory.next_id++;
        if (user->id == NO_ID || unconfirmed++ == user) continue;
        const track confirmed = *user;
        memmove(unconfirmed, unconfirmed - 1, (size_t)(user - unconfirmed + 1) * sizeof *user);
        unconfirmed[-1] = confirmed;
    }
}

static int has_vanished(const track *user) { return is_established(user) && user->misses == 1 && user->unexplained_misses == 1; }

/* A pause that the host did not report shows as users who go missing together, or while their side lobes appear. */
static void notice_displacement(rbdsp_tracks *list, int n_strangers)
{
    int n_established = 0, n_vanished = 0;
    track *user;
    EACH_TRACK(user, list) n_established += is_established(user), n_vanished += has_vanished(user);
    const int most_vanished = n_vanished > 1 && 2 * n_vanished > n_established;
    list->memory.is_displaced = list->after_gap || (n_vanished && n_strangers) || most_vanished;
    EACH_TRACK(user, list) {
        const int may_have_side_lobe = most_vanished && user->is_seen && user->last.centre.flags;
        user->is_adrift = list->memory.is_displaced && !list->after_gap && (has_vanished(user) || may_have_side_lobe);
    }
}

void rbdsp_tracks_absorb(rbdsp_tracks *list, double dt_s, int training)
{
    const track_kind *kind = follows_objects(list) ? &rbdsp_object_tracks : &rbdsp_point_tracks;
    track_memory *memory = &list->memory;
    track *user;
    memory->frame++;
    list->after_gap = dt_s > GAP_PERIODS * list->options.period_s;
    if (list->after_gap && list->limits.acceleration_mps2 * square(dt_s) / 2 > IDENTITY_REACH_M) memory->count = 0;
    EACH_TRACK(user, list) expect(list, user, dt_s);
    kind->take_in(list);
    EACH_TRACK(user, list) {
        if (user->is_seen) user->seen_s += smaller(dt_s, list->options.period_s);
        else miss(list, user, dt_s);
    }
    int n_strangers = 0;
    for (detection *seen = list->seen; seen < list->seen + list->n_seen; seen++) {
        seen->claimed = seen->claimed || kind->is_debris(list, seen);
        n_strangers += !seen->claimed;
    }
    end_tracks(list, training);
    if (training) {
        /* Ghosts that only the sectors show must not bring training again and again. */
        memory->heeds_strangers = n_strangers || memory->stranger_frames != ESTABLISHING_HITS;
        memory->stranger_frames = memory->is_displaced = 0;
        kind->start_tracks(list, dt_s);
    } else {
        notice_displacement(list, n_strangers);
        memory->stranger_frames = n_strangers ? memory->stranger_frames + 1 : 0;
    }
    confirm_tracks(list);
    rbdsp_find_ghosts(list);
    EACH_TRACK(user, list) user->is_listed = rbdsp_track_is_listed(list, user);
}

int rbdsp_tracks_need_training(const rbdsp_tracks *list)
{
    const track_memory *memory = &list->memory;
    int is_needed =
        !memory->count || memory->is_displaced || (memory->heeds_strangers && memory->stranger_frames >= ESTABLISHING_HITS);
    const track *user;
    EACH_TRACK(user, list) is_needed |= is_lost(list, user);
    return is_needed;
}
