#include "association.h"

#include "base/numbers.h"

#define GATE 25.0       /* a squared distance in standard deviations */
#define CROWD_BEAMS 8.0 /* two main lobes from null to null */
#define MAIN_LOBE_BEAMS 2.0 /* from its peak to its null: an exact fit detects users who are farther apart */
/* As deviations: how far the reflecting point of a real user wanders, which an exact fit follows. */
#define WANDER_RANGE_CELLS 1.0
#define WANDER_MPS 1.0
/* A side lobe has at most this share of the user's power; the array's first is at −13 dB. */
#define SIDE_LOBE_POWER 0.1

enum { DISTURBED = POOR_FIT | RBDSP_FLAG_UNRESOLVED | RBDSP_FLAG_RANGE_AMBIGUOUS | RBDSP_FLAG_DOPPLER_AMBIGUOUS };

/* Squared distances in deviations, and the logarithm of the gate's volume. */
typedef struct {
    double across, along, velocity, log_volume;
} misfit;

double rbdsp_crowd_distance(const track_list *list, double cosine, double other)
{
    return fabs(cosine - other) / (CROWD_BEAMS * list->radar.beam_cosine);
}

user_fix rbdsp_fix_for(const track *user, const detection *seen)
{
    user_fix fix = seen->fix;
    if (flags_of(seen) & RBDSP_FLAG_ENDFIRE && fabs(fix.cosine - user->expected.cosine) > 1)
        fix.cosine += copysign(2, user->expected.cosine);
    return fix;
}

int rbdsp_is_doubtful(const track *user, const detection *seen)
{
    return flags_of(seen) & RBDSP_FLAG_UNRESOLVED || (user->neighbours && flags_of(seen) & POOR_FIT && !user->poor_alone);
}

static int is_disturbed(const track_list *list, const track *user, const detection *seen)
{
    return !list->fits_exactly || (flags_of(seen) | user->last.centre.flags) & DISTURBED;
}

/* Gates are wider than the variances alone ask: a track must survive an estimator too sure of itself. */
static misfit misfit_of(const track_list *list, const track *user, const detection *seen)
{
    const user_fix expected = user->expected, measured = rbdsp_fix_for(user, seen);
    user_fix slack = rbdsp_fix_doubted(&list->radar, (user_fix){0});
    if (!is_disturbed(list, user, seen)) {
        slack.range_variance = square(WANDER_RANGE_CELLS * list->radar.range_resolution_m);
        slack.velocity_variance = 0;
    }
    const double across = expected.cosine_variance + measured.cosine_variance + slack.cosine_variance;
    const double along = expected.range_variance + measured.range_variance + slack.range_variance;
    const double velocity =
        expected.velocity_variance + measured.velocity_variance + slack.velocity_variance + square(WANDER_MPS);
    return (misfit){
        square(measured.cosine - expected.cosine) / across,
        square(remainder(measured.range_m - expected.range_m, list->radar.max_range_m)) / along,
        square(measured.velocity_mps - expected.velocity_mps) / velocity,
        log(across * along * velocity),
    };
}

int rbdsp_is_aliased(const track_list *list, const track *user, const detection *seen)
{
    const double jump_mps = fabs(seen->fix.velocity_mps - user->expected.velocity_mps);
    return is_disturbed(list, user, seen) &&
           jump_mps > list->radar.doppler_step_mps / 2 + list->limits.acceleration_mps2 * user->motion.unseen_s &&
           misfit_of(list, user, seen).velocity > GATE;
}

static double power_of(const rbdsp_target *target) { return square(target->gain_re) + square(target->gain_im); }

/* A user outside its sector still echoes in the side lobes, and an estimator may place that echo anywhere. */
static int may_be_side_lobe(const track_list *list, const track *user, const detection *seen, int may_be_unlit)
{
    const int has_faded = power_of(&seen->object.centre) < SIDE_LOBE_POWER * power_of(&user->last.centre);
    return !seen->in_main_lobe || (may_be_unlit && (list->after_gap || has_faded));
}

/* Twice the negative log-likelihood of a pairing, or infinity where it is ruled out. */
static double cost(const track_list *list, const track *user, const detection *seen)
{
    if (may_be_side_lobe(list, user, seen, user->may_be_unlit)) return INFINITY;
    const misfit off = misfit_of(list, user, seen);
    if (!(off.across <= GATE && off.along <= GATE && (off.velocity <= GATE || rbdsp_is_aliased(list, user, seen))))
        return INFINITY;
    return off.across + off.along + smaller(off.velocity, GATE) + off.log_volume;
}

static int pair_likeliest(track_list *list)
{
    track *best_user = NULL;
    detection *best_seen = NULL;
    float best = INFINITY;
    for (int i = 0; i < list->count; i++)
        for (int j = 0; j < list->n_seen && !list->live[i].own; j++)
            if (!list->seen[j].claimed && list->costs[i][j] < best)
                best = list->costs[i][j], best_user = &list->live[i], best_seen = &list->seen[j];
    if (!best_user) return 0;
    best_user->own = best_seen;
    return best_seen->claimed = 1;
}

void rbdsp_associate(track_list *list)
{
    for (int i = 0; i < list->count; i++) {
        track *user = &list->live[i];
        user->own = NULL;
        user->neighbours = user->may_be_masked = 0;
        for (int k = 0; k < list->count; k++) {
            const double apart = rbdsp_crowd_distance(list, user->expected.cosine, list->live[k].expected.cosine);
            user->neighbours += k != i && apart < 1;
            user->may_be_masked |= k != i && apart < (list->fits_exactly ? MAIN_LOBE_BEAMS / CROWD_BEAMS : 1);
        }
        for (int j = 0; j < list->n_seen; j++) list->costs[i][j] = (float)cost(list, user, &list->seen[j]);
    }
    while (pair_likeliest(list)) {}
}

detection *rbdsp_find_stray(track_list *list, const track *user)
{
    const double moved = list->limits.speed_mps * user->motion.unseen_s / rbdsp_motion_radius_m(&user->motion);
    const double reach = CROWD_BEAMS * list->radar.beam_cosine + moved, last_cosine = cos(user->last.centre.angle_rad);
    for (detection *seen = list->seen; seen < list->seen + list->n_seen; seen++) {
        if (seen->claimed || rbdsp_is_doubtful(user, seen) || may_be_side_lobe(list, user, seen, isfinite(user->sector_low)))
            continue;
        const misfit off = misfit_of(list, user, seen);
        if (fabs(rbdsp_fix_for(user, seen).cosine - last_cosine) < reach && off.along + off.velocity < GATE / 4)
            return seen;
    }
    return NULL;
}
