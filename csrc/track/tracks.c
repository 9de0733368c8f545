#include "tracks.h"

#include "association.h"
#include "base/numbers.h"

enum { TENTATIVE_MISSES = 2 };     /* what loses a track that is not yet confirmed */
enum { MAX_HIDDEN_FRAMES = 300 }; /* frames sent back to back come by the thousand in the times below */

#define NO_INFORMATION 1e16 /* as a variance */
#define FARTHEST_DRIFT 1.0  /* in cos θ: 60° or more, which no unreported pause makes up */
#define GAP_PERIODS 1.5     /* a longer wait means that a frame was dropped */
#define COVERED 3.0         /* deviations */
/* If the hardest turn could take a user farther than this during a gap, nothing says who is who after it. */
#define IDENTITY_REACH_M 50.0
/* How long a crossing may hide a user. An exact fit separates users at one angle, so it loses them only briefly. */
#define MAX_HIDDEN_S 3.0
#define MAX_HIDDEN_FROM_EXACT_FIT_S 1.0
#define UNREPORTED_PAUSE_S 1.0 /* what the deviations of a track that is adrift allow for */
#define DRIFT_MEMORY 0.9       /* from one detection to the next: the last ten or so count */
#define SUSPECT_DRIFT 2.0      /* deviations; a false alarm only widens the range's deviation for a few frames */
#define GHOST_REACH 3.0 /* in crowd distances: how far from a badly fitted crowd its ghosts appear */

static int is_confirmed(const track *user) { return user->hits >= CONFIRMING_HITS; }

static int is_hidden(const track_list *list, const track *user)
{
    return user->may_be_masked && is_confirmed(user) && user->misses - user->unexplained_misses < MAX_HIDDEN_FRAMES &&
           user->hidden_s < (list->fits_exactly ? MAX_HIDDEN_FROM_EXACT_FIT_S : MAX_HIDDEN_S);
}

/* A lost track ends if a training frame misses it too. */
static int is_lost(const track_list *list, const track *user)
{
    if (list->options.fixed_pilots && user->hits == 1) return 1; /* or each false alarm would linger */
    return (!is_confirmed(user) && user->misses >= TENTATIVE_MISSES) ||
           user->unexplained_misses >= list->options.max_misses;
}

static int all_neighbours_seen(const track_list *list, const track *user)
{
    for (const track *other = list->live; other < list->live + list->count; other++)
        if (!other->own && rbdsp_crowd_distance(list, user->expected.cosine, other->expected.cosine) < 1) return 0;
    return 1;
}

/* A bias comes back in every frame, so it does not average out. And an estimate that its own last detection
 * contradicts is in doubt by as much. */
static double least_variance(int is_biased, double variance, double apart)
{
    return larger(is_biased ? variance : 0, square(apart) > square(COVERED) * variance ? square(apart) : 0);
}

/* An ambiguous range may be a range side lobe, and the prediction steers the estimator to the same one in every
 * frame. Only an unambiguous detection says which is the main lobe. */
static void note_range_ambiguity(track *user, const detection *seen, user_fix measured, double apart_m)
{
    const int is_ambiguous = flags_of(seen) & RBDSP_FLAG_RANGE_AMBIGUOUS;
    const int agrees = fabs(apart_m) <= COVERED * seen->object.centre.range_std_m;
    if (!is_ambiguous) user->has_firm_range = agrees;
    else if (!user->has_firm_range) user->least.range_variance = larger(user->least.range_variance, measured.range_variance);
    else if (!agrees) user->least.range_variance = larger(user->least.range_variance, square(apart_m));
}

/* The filter integrates the velocity, which is far more precise than the range, so it is slow to follow an offset
 * in range that no single detection shows. */
static void note_range_drift(track *user, user_fix measured, double apart_m)
{
    user->drift_sum = DRIFT_MEMORY * user->drift_sum + apart_m / measured.range_variance;
    user->drift_weight = DRIFT_MEMORY * user->drift_weight + 1 / measured.range_variance;
    const double variance = 1 / ((1 + DRIFT_MEMORY) * user->drift_weight);
    const double squared_drift = square(user->drift_sum / user->drift_weight);
    if (squared_drift > square(SUSPECT_DRIFT) * variance)
        user->least.range_variance = larger(user->least.range_variance, squared_drift);
}

static void note_detection(const track_list *list, track *user, const detection *seen, user_fix measured)
{
    const user_fix now = rbdsp_motion_estimate(&user->motion, 0);
    const int is_biased =
        !list->fits_exactly || list->options.object_size_m > 0 || flags_of(seen) & (POOR_FIT | RBDSP_FLAG_UNRESOLVED);
    const double apart_m = remainder(measured.range_m - now.range_m, list->radar.max_range_m);
    user->least = (user_fix){
        .cosine_variance = least_variance(is_biased, measured.cosine_variance, measured.cosine - now.cosine),
        .range_variance = least_variance(is_biased, measured.range_variance, apart_m),
        .velocity_variance =
            least_variance(is_biased, measured.velocity_variance, measured.velocity_mps - now.velocity_mps),
    };
    note_range_ambiguity(user, seen, measured, apart_m);
    note_range_drift(user, measured, apart_m);
    user->hits++;
    user->misses = user->unexplained_misses = user->is_adrift = 0;
    user->hidden_s = 0;
}

static void hit(const track_list *list, track *user, int has_strayed)
{
    const radar_scales *radar = &list->radar;
    const detection *seen = user->own;
    const int doubtful = rbdsp_is_doubtful(user, seen);
    const int trusted = !user->neighbours || (!doubtful && all_neighbours_seen(list, user));
    user_fix fix = rbdsp_fix_for(user, seen);
    int aliased = flags_of(seen) & RBDSP_FLAG_DOPPLER_AMBIGUOUS;
    if (!aliased && is_confirmed(user) && rbdsp_is_aliased(list, user, seen)) {
        aliased = 1;
        fix = rbdsp_fix_with_unknown_shift(radar, fix);
    }
    user_fix along = doubtful ? rbdsp_fix_doubted(radar, fix) : fix;
    if (aliased) { /* the same wrong velocity comes in every frame, so even a little weight would add up */
        along.velocity_mps = 0;
        along.velocity_variance = NO_INFORMATION;
    }
    rbdsp_motion_correct_range(&user->motion, along, trusted && !(flags_of(seen) & RBDSP_FLAG_RANGE_AMBIGUOUS));
    user->last = seen->object;
    if (aliased) { /* the change of range from frame to frame tells the shift */
        fix = rbdsp_fix_at_velocity_of(radar, rbdsp_motion_estimate(&user->motion, 0), fix);
        rbdsp_fix_write(radar, fix, &user->last.centre);
    }
    if (doubtful) fix = rbdsp_fix_doubted(radar, fix);
    if (has_strayed) rbdsp_motion_restart_angle(&user->motion, fix);
    else rbdsp_motion_correct_angle(&user->motion, fix, trusted);
    if (!user->neighbours) user->poor_alone = (flags_of(seen) & POOR_FIT) != 0;
    note_detection(list, user, seen, fix);
}

static void miss(const track_list *list, track *user, double dt_s)
{
    user->misses++;
    if (is_hidden(list, user) && !list->after_gap) user->hidden_s += dt_s;
    else user->unexplained_misses++;
}

/* A blend of two users who cross fits neither track, and a poor fit of them leaves ghosts around. */
static int is_debris(const track_list *list, const detection *seen)
{
    const int is_sound = list->fits_exactly && !(flags_of(seen) & (POOR_FIT | RBDSP_FLAG_UNRESOLVED));
    for (const track *user = list->live; user < list->live + list->count; user++) {
        if (!is_hidden(list, user)) continue;
        const double apart = rbdsp_crowd_distance(list, seen->fix.cosine, user->expected.cosine);
        const int may_be_blend = user->misses && (!is_sound || user->misses <= CONFIRMING_HITS) && !list->after_gap;
        if ((may_be_blend && apart < 1) || (rbdsp_is_doubtful(user, seen) && apart < GHOST_REACH)) return 1;
    }
    return 0;
}

static void start_track(track_list *list, const detection *seen)
{
    if (list->count == RBDSP_MAX_TRACKS) return;
    const int doubtful = flags_of(seen) & (RBDSP_FLAG_UNRESOLVED | POOR_FIT);
    const user_fix first = doubtful ? rbdsp_fix_doubted(&list->radar, seen->fix) : seen->fix;
    track *user = &list->live[list->count++];
    *user = (track){.last = seen->object, .id = list->next_id++};
    rbdsp_motion_start(&user->motion, first, list->limits);
    note_detection(list, user, seen, first);
}

static int may_be_among(const track *user, const detection *const *strangers, int n_strangers)
{
    for (int i = 0; i < n_strangers; i++)
        if (fabs(strangers[i]->fix.cosine - user->expected.cosine) < FARTHEST_DRIFT) return 1;
    return 0;
}

/* A track that is adrift has only faded, unless its user may be among the strangers. */
static void end_lost_tracks(track_list *list, const detection *const *strangers, int n_strangers)
{
    int kept = 0;
    for (int i = 0; i < list->count; i++) {
        track *user = &list->live[i];
        const int ends = (user->was_lost && user->misses) || (user->is_adrift && may_be_among(user, strangers, n_strangers));
        user->is_adrift = 0;
        if (!ends && kept++ != i) list->live[kept - 1] = *user;
    }
    list->count = kept;
}

static void expect(const track_list *list, track *user, double dt_s)
{
    rbdsp_motion_advance(&user->motion, dt_s);
    user->expected = rbdsp_motion_estimate(&user->motion, 0);
    user->was_lost = is_lost(list, user);
    const double reach = COVERED * sqrt(user->expected.cosine_variance);
    user->may_be_unlit = larger(user->expected.cosine - reach, -1) < user->sector_low ||
                         smaller(user->expected.cosine + reach, 1) > user->sector_high;
}

static int has_vanished(const track *user) { return is_confirmed(user) && user->misses == 1 && user->unexplained_misses == 1; }

/* A pause that the host did not report shows as users who go missing together, or while their side lobes appear. */
static void notice_displacement(track_list *list, int n_strangers)
{
    int n_confirmed = 0, n_vanished = 0;
    for (const track *user = list->live; user < list->live + list->count; user++) {
        n_confirmed += is_confirmed(user);
        n_vanished += has_vanished(user);
    }
    const int most_vanished = n_vanished > 1 && 2 * n_vanished > n_confirmed;
    list->is_displaced = list->after_gap || (n_vanished && n_strangers) || most_vanished;
    for (track *user = list->live; user < list->live + list->count; user++) {
        const int may_have_side_lobe = most_vanished && user->own && flags_of(user->own);
        user->is_adrift = list->is_displaced && !list->after_gap && (has_vanished(user) || may_have_side_lobe);
    }
}

void rbdsp_tracks_update(track_list *list, double dt_s, int training)
{
    list->frame++;
    list->after_gap = dt_s > GAP_PERIODS * list->options.period_s;
    if (list->after_gap && list->limits.acceleration_mps2 * square(dt_s) / 2 > IDENTITY_REACH_M) list->count = 0;
    track *const end = list->live + list->count;
    for (track *user = list->live; user < end; user++) expect(list, user, dt_s);
    rbdsp_associate(list);
    for (track *user = list->live; user < end; user++) {
        const int has_strayed = !user->own && (user->own = rbdsp_find_stray(list, user));
        if (has_strayed) user->own->claimed = 1;
        if (user->own) hit(list, user, has_strayed);
        else miss(list, user, dt_s);
    }

    const detection *strangers[RBDSP_MAX_TARGETS];
    int n_strangers = 0;
    for (const detection *seen = list->seen; seen < list->seen + list->n_seen; seen++)
        if (!seen->claimed && !is_debris(list, seen)) strangers[n_strangers++] = seen;
    if (!training) {
        notice_displacement(list, n_strangers);
        list->stranger_frames = n_strangers ? list->stranger_frames + 1 : 0;
        return;
    }
    /* Ghosts that only the sectors show must not bring training again and again. */
    list->heeds_strangers = n_strangers || list->stranger_frames != CONFIRMING_HITS;
    list->stranger_frames = list->is_displaced = 0;
    end_lost_tracks(list, strangers, n_strangers);
    for (int j = 0; j < n_strangers; j++) start_track(list, strangers[j]);
}

int rbdsp_tracks_need_training(const track_list *list)
{
    int is_needed = !list->count || list->is_displaced || (list->heeds_strangers && list->stranger_frames >= CONFIRMING_HITS);
    for (int i = 0; i < list->count; i++) is_needed |= is_lost(list, &list->live[i]);
    return is_needed;
}

/* A detection that is held grows as wrong as the user moves away from it. */
static void widen_held(const radar_scales *radar, user_fix now, rbdsp_target *held)
{
    rbdsp_target moved;
    rbdsp_fix_write(radar, now, &moved);
    held->angle_std_rad = smaller(hypot(moved.angle_std_rad, moved.angle_rad - held->angle_rad), PI);
    held->range_std_m = hypot(moved.range_std_m, remainder(moved.range_m - held->range_m, radar->max_range_m));
    held->velocity_std_mps = hypot(moved.velocity_std_mps, moved.velocity_mps - held->velocity_mps);
}

static user_fix widened_for_pause(const track *user, user_fix now, double dt_s)
{
    const user_fix later = rbdsp_motion_estimate(&user->motion, dt_s + UNREPORTED_PAUSE_S);
    now.cosine_variance = later.cosine_variance + square(later.cosine - now.cosine);
    now.range_variance = later.range_variance + square(later.range_m - now.range_m);
    now.velocity_variance = later.velocity_variance + square(later.velocity_mps - now.velocity_mps);
    return now;
}

rbdsp_track rbdsp_tracks_report(const track_list *list, const track *user, double dt_s)
{
    rbdsp_track row = {user->last.centre, 0, user->id, user->misses, user->last.extent_m, user->last.n_points};
    row.user.frame = list->frame;
    user_fix now = rbdsp_motion_estimate(&user->motion, dt_s);
    if (user->is_adrift) now = widened_for_pause(user, now, dt_s);
    now.cosine_variance = larger(now.cosine_variance, user->least.cosine_variance);
    now.range_variance = larger(now.range_variance, user->least.range_variance);
    now.velocity_variance = larger(now.velocity_variance, user->least.velocity_variance);
    if (list->options.prediction)
        row.angle_rate_radps =
            -rbdsp_motion_cosine_rate(&user->motion, dt_s) / rbdsp_fix_write(&list->radar, now, &row.user);
    else if (dt_s > 0 || user->misses)
        widen_held(&list->radar, now, &row.user);
    return row;
}
