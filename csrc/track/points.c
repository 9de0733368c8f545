/* Tracks of points: one detection each, followed as finely as the estimator measures. */
#include "assignment.h"
#include "tracks.h"

#define GATE 25.0           /* a squared distance in standard deviations */
#define CROWD_BEAMS 8.0     /* two main lobes from null to null */
#define MAIN_LOBE_BEAMS 2.0 /* from its peak to its null: an exact fit detects users who are farther apart */
#define GHOST_REACH 3.0     /* in crowd distances: how far from a badly fitted crowd its ghosts appear */
/* As deviations: how far the reflecting point of a real user wanders, which an exact fit follows. */
#define WANDER_M 0.4
#define WANDER_MPS 1.0
#define STRAY_RAD 0.03      /* how far a sound detection may jump, beyond which it is another user's */
#define TENTATIVE_COST 4.0  /* twice the log-odds against a track that is not yet established */
#define NO_INFORMATION 1e16 /* as a variance */
#define COVERED 3.0         /* deviations */
#define DRIFT_MEMORY 0.9    /* from one detection to the next: the last ten or so count */
#define SUSPECT_DRIFT 2.0   /* deviations; a false alarm only widens the range's deviation for a few frames */

enum { DISTURBED = POOR_FIT | RBDSP_FLAG_UNRESOLVED | RBDSP_FLAG_RANGE_AMBIGUOUS | RBDSP_FLAG_DOPPLER_AMBIGUOUS };

/* Squared distances in deviations, and the gate's squared volume. */
typedef struct {
    double across, along, velocity, volume;
} misfit;

/* How far apart two cosines are, in the distance within which users disturb each other's estimates. */
static double crowd_distance(const rbdsp_tracks *list, double cosine, double other)
{
    return fabs(cosine - other) / (CROWD_BEAMS * list->radar.beam_cosine);
}

/* A detection as this track sees it: the array cannot tell cos θ from cos θ ± 2. */
static user_fix fix_for(const track *user, const detection *seen)
{
    user_fix fix = seen->fix;
    if (flags_of(seen) & RBDSP_FLAG_ENDFIRE && fabs(fix.cosine - user->expected.cosine) > 1)
        fix.cosine += copysign(2, user->expected.cosine);
    return fix;
}

/* Whether a detection may be a blend or a fragment of users who crowd each other. */
static int is_doubtful(const track *user, const detection *seen)
{
    return flags_of(seen) & RBDSP_FLAG_UNRESOLVED || (user->neighbours && flags_of(seen) & POOR_FIT && !user->poor_alone);
}

static int is_disturbed(const rbdsp_tracks *list, const track *user, const detection *seen)
{
    return !fits_exactly(list) || (flags_of(seen) | user->last.centre.flags) & DISTURBED;
}

/* Gates are wider than the variances alone ask: a track must survive an estimator too sure of itself. */
static misfit misfit_of(const rbdsp_tracks *list, const track *user, const detection *seen)
{
    const user_fix expected = user->expected, measured = fix_for(user, seen);
    user_fix slack = rbdsp_fix_doubted(&list->radar, (user_fix){0});
    if (!is_disturbed(list, user, seen)) {
        slack.cosine_variance = smaller(slack.cosine_variance, square(WANDER_M / rbdsp_motion_radius_m(&user->motion)));
        slack.range_variance = square(WANDER_M);
        slack.velocity_variance = 0;
    }
    const double across = expected.cosine_variance + measured.cosine_variance + slack.cosine_variance;
    const double along = expected.range_variance + measured.range_variance + slack.range_variance;
    const double velocity =
        expected.velocity_variance + measured.velocity_variance + slack.velocity_variance + square(WANDER_MPS);
    return (misfit){
        square(measured.cosine - expected.cosine) / across,
        square(range_apart_m(&list->radar, measured.range_m, expected.range_m)) / along,
        square(measured.velocity_mps - expected.velocity_mps) / velocity,
        across * along * velocity,
    };
}

/* Whether the Doppler shift is off by whole subcarriers, which is more than any user's can change. */
static int is_aliased(const rbdsp_tracks *list, const track *user, const detection *seen)
{
    const double jump_mps = fabs(seen->fix.velocity_mps - user->expected.velocity_mps);
    return is_disturbed(list, user, seen) &&
           jump_mps > list->radar.doppler_step_mps / 2 + list->limits.acceleration_mps2 * user->motion.unseen_s &&
           misfit_of(list, user, seen).velocity > GATE;
}

/* Twice the negative log-likelihood of a pairing, or infinity where it is ruled out. */
static double cost(const rbdsp_tracks *list, const track *user, const detection *seen, double *log_volume)
{
    const double widest = user->expected.cosine_variance + seen->fix.cosine_variance + square(list->radar.beam_cosine);
    if (square(seen->fix.cosine - user->expected.cosine) > GATE * widest && !(flags_of(seen) & RBDSP_FLAG_ENDFIRE)) return INFINITY;
    const double longest = user->expected.range_variance + seen->fix.range_variance + square(WANDER_M) +
                           is_disturbed(list, user, seen) * square(DISTURBED_RANGE_CELLS * list->radar.range_resolution_m);
    if (square(range_apart_m(&list->radar, seen->fix.range_m, user->expected.range_m)) > GATE * longest) return INFINITY;
    const misfit off = misfit_of(list, user, seen);
    if (!(off.across <= GATE && off.along <= GATE && (off.velocity <= GATE || is_aliased(list, user, seen))) ||
        rbdsp_may_be_side_lobe(list, user, seen, user->may_be_unlit))
        return INFINITY;
    const double own = log(off.volume) + TENTATIVE_COST * !is_established(user);
    *log_volume = larger(*log_volume, own);
    return off.across + off.along + smaller(off.velocity, GATE) + own;
}

/* A spare detection at the range and velocity of a track whose angle has gone astray, or −1. */
static int find_stray(const rbdsp_tracks *list, const track *user)
{
    const double moved = list->limits.speed_mps * user->unseen_s / rbdsp_motion_radius_m(&user->motion);
    const double last_cosine = cos(user->last.centre.angle_rad), crowd = CROWD_BEAMS * list->radar.beam_cosine;
    for (int j = 0; j < list->n_seen && !user->hiding; j++) {
        const detection *seen = &list->seen[j];
        if (seen->claimed || is_doubtful(user, seen) || rbdsp_may_be_side_lobe(list, user, seen, isfinite(user->sector_low)))
            continue;
        const misfit off = misfit_of(list, user, seen);
        const double reach = is_disturbed(list, user, seen) ? crowd + moved : smaller(crowd + moved, STRAY_RAD);
        if (fabs(fix_for(user, seen).cosine - last_cosine) < reach && off.along + off.velocity < GATE / 4) return j;
    }
    return -1;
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
    const int agrees = fabs(apart_m) <= COVERED * seen->target.range_std_m;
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

static void note_detection(const rbdsp_tracks *list, track *user, const detection *seen, user_fix measured)
{
    const user_fix now = rbdsp_motion_estimate(&user->motion, 0);
    const int is_biased = !fits_exactly(list) || flags_of(seen) & (POOR_FIT | RBDSP_FLAG_UNRESOLVED);
    const double apart_m = range_apart_m(&list->radar, measured.range_m, now.range_m);
    user->least = (user_fix){
        .cosine_variance = least_variance(is_biased, measured.cosine_variance, measured.cosine - now.cosine),
        .range_variance = least_variance(is_biased, measured.range_variance, apart_m),
        .velocity_variance =
            least_variance(is_biased, measured.velocity_variance, measured.velocity_mps - now.velocity_mps),
    };
    note_range_ambiguity(user, seen, measured, apart_m);
    note_range_drift(user, measured, apart_m);
}

/* The plane filter takes whatever the track does. It starts again where it cannot follow, as through the range's wrap. */
static void correct_plane(const rbdsp_tracks *list, track *user, user_fix measured)
{
    const plane_point point = rbdsp_plane_point(measured);
    plane_filter *plane = &user->plane;
    const sym2 doubt = sym_plus(sym_plus(place_covariance(plane), 1, point.covariance), 1, circle(square(WANDER_M)));
    if (user->hits && squared_distance(doubt, minus(point.place, place_of(plane))) < GATE)
        rbdsp_plane_correct_place(plane, point.place, point.covariance);
    else rbdsp_plane_start(plane, &point, rbdsp_crossing_std_mps(list));
    rbdsp_plane_correct_velocity(plane, &point);
}

/* Polar coordinates cannot coast for long, so a user who was hidden starts again from the plane filter. */
static void resume(const rbdsp_tracks *list, track *user, user_fix measured)
{
    const vec2 bearing = unit(place_of(&user->plane));
    const vec2 cosine_per_m = scaled(turned(bearing), -bearing.y / rbdsp_plane_radius_m(&user->plane));
    rbdsp_motion_start(&user->motion, measured, list->limits);
    rbdsp_motion_set_cosine_rate(&user->motion, dot(velocity_of(&user->plane), cosine_per_m),
                                 variance_along(velocity_covariance(&user->plane), cosine_per_m) + 1e-12);
}

static void hit(const rbdsp_tracks *list, track *user, const detection *seen, int has_strayed, int all_neighbours_seen)
{
    const radar_scales *radar = &list->radar;
    rbdsp_object last = {seen->target, 0, 1};
    const int doubtful = is_doubtful(user, seen);
    const int trusted = !user->neighbours || (!doubtful && all_neighbours_seen);
    user_fix fix = fix_for(user, seen);
    int aliased = flags_of(seen) & RBDSP_FLAG_DOPPLER_AMBIGUOUS;
    if (!aliased && is_established(user) && is_aliased(list, user, seen)) {
        aliased = 1;
        fix = rbdsp_fix_with_unknown_shift(radar, fix);
    }
    user_fix along = doubtful ? rbdsp_fix_doubted(radar, fix) : fix;
    if (aliased) { /* the same wrong velocity comes in every frame, so even a little weight would add up */
        along.velocity_mps = 0;
        along.velocity_variance = NO_INFORMATION;
    }
    rbdsp_motion_correct_range(&user->motion, along, trusted && !(flags_of(seen) & RBDSP_FLAG_RANGE_AMBIGUOUS));
    if (aliased) { /* the change of range from frame to frame tells the shift */
        fix = rbdsp_fix_at_velocity_of(radar, rbdsp_motion_estimate(&user->motion, 0), fix);
        rbdsp_fix_write(radar, fix, &last.centre);
    }
    if (doubtful) fix = rbdsp_fix_doubted(radar, fix);
    correct_plane(list, user, fix);
    if (user->hiding) resume(list, user, fix);
    else if (has_strayed) rbdsp_motion_restart_angle(&user->motion, fix);
    else rbdsp_motion_correct_angle(&user->motion, fix, trusted);
    if (!user->neighbours) user->poor_alone = (flags_of(seen) & POOR_FIT) != 0;
    note_detection(list, user, seen, fix);
    rbdsp_tracks_count_hit(user, last);
}

static void take_in(rbdsp_tracks *list)
{
    const int count = list->memory.count;
    track *live = list->memory.live;
    const double beam = list->radar.beam_cosine, masking = (fits_exactly(list) ? MAIN_LOBE_BEAMS : CROWD_BEAMS) * beam;
    double log_volume = -1e3;
    for (int i = 0; i < count; i++)
        for (int j = 0; j < list->n_seen; j++)
            list->costs[i * list->n_seen + j] = cost(list, &live[i], &list->seen[j], &log_volume);
    int own[RBDSP_MAX_TRACKS];
    rbdsp_assign(list->costs, count, list->n_seen, log_volume + GATE, own);
    for (int i = 0; i < count; i++)
        if (own[i] >= 0) list->seen[own[i]].claimed = 1;
    for (int i = 0; i < count; i++) {
        track *user = &live[i];
        int all_seen = 1;
        user->neighbours = user->may_be_masked = 0;
        for (int k = 0; k < count; k++) {
            const double apart = k == i ? INFINITY : fabs(user->expected.cosine - live[k].expected.cosine);
            user->neighbours += apart < CROWD_BEAMS * beam;
            user->may_be_masked |= apart < masking;
            all_seen &= own[k] >= 0 || apart >= CROWD_BEAMS * beam;
        }
        const int has_strayed = own[i] < 0;
        if (has_strayed && (own[i] = find_stray(list, user)) < 0) continue;
        list->seen[own[i]].claimed = 1;
        hit(list, user, &list->seen[own[i]], has_strayed, all_seen);
    }
}

/* A blend of two users who cross fits neither track, and a poor fit of them leaves ghosts around. */
static int is_debris(const rbdsp_tracks *list, const detection *seen)
{
    const int is_sound = fits_exactly(list) && !(flags_of(seen) & (POOR_FIT | RBDSP_FLAG_UNRESOLVED));
    const track *user;
    EACH_TRACK(user, list) {
        if (!rbdsp_is_masked(list, user)) continue;
        const double apart = crowd_distance(list, seen->fix.cosine, user->expected.cosine);
        const int may_be_blend = user->misses && (!is_sound || user->misses <= ESTABLISHING_HITS) && !list->after_gap;
        if ((may_be_blend && apart < 1) || (is_doubtful(user, seen) && apart < GHOST_REACH)) return 1;
    }
    return 0;
}

static void start_tracks(rbdsp_tracks *list, double dt_s)
{
    (void)dt_s;
    for (const detection *seen = list->seen; seen < list->seen + list->n_seen; seen++) {
        track *user = seen->claimed ? NULL : rbdsp_tracks_add(list);
        if (!user) continue;
        const int doubtful = flags_of(seen) & (RBDSP_FLAG_UNRESOLVED | POOR_FIT);
        const user_fix first = doubtful ? rbdsp_fix_doubted(&list->radar, seen->fix) : seen->fix;
        rbdsp_motion_start(&user->motion, first, list->limits);
        correct_plane(list, user, first);
        note_detection(list, user, seen, first);
        rbdsp_tracks_count_hit(user, (rbdsp_object){seen->target, 0, 1});
    }
}

const track_kind rbdsp_point_tracks = {take_in, is_debris, start_tracks};
