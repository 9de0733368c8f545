#include "body.h"

#include <string.h>

#include "grouping.h"

#define LEAST_CHANCE 0.2     /* of a correction that is worth making */
#define REPEAT_S 0.01        /* the same points are seen for this long, so faster frames do not average the centre's error */
#define MOST_SPREAD_MPS 0.75 /* a larger misfit is a manoeuvre */
#define TAIL_DEGREES 3.0     /* of freedom, in Student's law for the errors of radial velocities */
/* A new object. */
#define FIRST_SPREAD 0.22 /* in object sizes: the deviation of its points from its centre */
#define CROSSING_SHARE 0.7 /* of a point's speed across the beam: less keeps false alarms from forming a fast track */
#define FIRST_STRAYS 0.4  /* for each point, with two of these signs: speed, several points, a poor fit */
#define FIRST_DEBRIS 0.1
/* Means are over about this many, and what is assumed at first counts as a few. */
#define SHAPE_POINTS 12.0
#define FIRST_POINTS 2.5
#define RATE_FRAMES 40.0
#define FIRST_FRAMES 3.0
/* Points in a frame. */
#define LEAST_RATE 0.07 /* on the body, and astray */
#define LEAST_DEBRIS 0.004
#define WALKER_POINTS 1.5 /* at most */
/* Votes on a walker's range. */
#define VOTE_WIDTH_M 1.0 /* votes that are a stride apart support each other by a quarter */
#define OWN_VOTE 0.5     /* the filter's range has this, so that one point does not outvote it */

/* The centre that the points show, and its covariance. A stray shows only the bearing. */
static plane_point centre_of(const echo_model *model, const claim *claims, int count)
{
    const vec2 across = turned(model->bearing);
    sym2 information = circle(0);
    vec2 pull = {0, 0};
    double strongest = 0;
    for (int i = 0; i < count; i++) strongest = larger(strongest, claims[i].share.body * claims[i].seen->power);
    for (const claim *each = claims; each < claims + count; each++) {
        const plane_point *point = &each->seen->point;
        const sym2 weight = inverse(sym_plus(model->body, 1, point->covariance));
        const double body_share = each->share.body * sqrt(smaller(1, each->seen->power / strongest));
        const double stray_weight = each->share.stray / (model->across_variance + point->angle_variance * square(model->range_m));
        information = sym_plus(sym_plus(information, body_share, weight), stray_weight, outer(across));
        pull = plus(pull, body_share, times(weight, minus(point->place, model->place)));
        pull = plus(pull, stray_weight * model->range_m * dot(point->bearing, across), across);
    }
    const sym2 covariance = inverse(sym_plus(information, 1e-6, circle(information.xx + information.yy)));
    return (plane_point){.place = plus(model->place, 1, times(covariance, pull)), .covariance = covariance};
}

/* A faint point's velocity has long tails, so one that is far off is taken to have understated its deviation. A strong point's
 * is so small that a manoeuvre still shows. */
static double doppler_weight(const echo_model *model, const claim *each)
{
    const plane_point *point = &each->seen->point;
    double variance;
    const double off_mps = doppler_misfit(&model->user->plane, point, &variance);
    const double widening = 1 + square(off_mps) / (TAIL_DEGREES * (variance + model->doppler_variance));
    return (each->share.body + each->share.stray) / (widening * point->velocity_variance + model->doppler_variance);
}

/* The differences between the points' velocities would tell the speed across the beam, but a turn makes the same ones. */
static plane_point mean_doppler(const echo_model *model, const claim *claims, int count)
{
    double weights[RBDSP_MAX_DETECTIONS], total = 0;
    for (int i = 0; i < count; i++) total += weights[i] = doppler_weight(model, &claims[i]);
    plane_point mean = {.velocity_variance = 1 / total};
    for (int i = 0; i < count; i++) {
        const plane_point *point = &claims[i].seen->point;
        const double share = weights[i] / total;
        mean.bearing = plus(mean.bearing, share, point->bearing);
        mean.velocity_mps += share * point->velocity_mps;
        mean.angle_variance += square(share) * point->angle_variance;
    }
    return mean;
}

/* Corrects the filter by the points of one kind, as far as there is likely to be any. */
static void correct_by(const rbdsp_tracks *list, track *user, const echo_model *model, const claim *all, int count, echo_kinds kind)
{
    claim claims[RBDSP_MAX_DETECTIONS];
    double none = 1;
    for (int i = 0; i < count; i++) none *= 1 - kind.body * all[i].share.body - kind.stray * all[i].share.stray;
    const double chance = 1 - none;
    if (!(chance > LEAST_CHANCE)) return;
    for (int i = 0; i < count; i++)
        claims[i] = (claim){all[i].seen, {kind.body * all[i].share.body / chance, kind.stray * all[i].share.stray / chance, 0}};
    const plane_point centre = centre_of(model, claims, count), doppler = mean_doppler(model, claims, count);
    const double repeats = larger(1, REPEAT_S / larger(user->unseen_s, list->options.period_s));
    plane_filter corrected = user->plane;
    rbdsp_plane_correct_place(&corrected, centre.place, sym_plus(circle(0), repeats, centre.covariance));
    rbdsp_plane_correct_velocity(&corrected, &doppler);
    rbdsp_plane_blend(&user->plane, &corrected, chance);
}

static void learn_shape(track *user, const echo_model *model, const claim *each)
{
    const plane_point *point = &each->seen->point;
    double variance;
    const double off_mps = doppler_misfit(&user->plane, point, &variance);
    user->n_shape_points = smaller(user->n_shape_points + each->share.body, SHAPE_POINTS);
    /* A vague point says little about the shape. */
    const double extent = model->body.xx + model->body.yy, step = each->share.body / user->n_shape_points;
    const double weight = step * extent / (extent + point->covariance.xx + point->covariance.yy);
    user->shape = sym_plus(user->shape, weight, sym_plus(outer(minus(point->place, place_of(&user->plane))), -1, user->shape));
    user->doppler_variance += step * model->doppler_variance / (model->doppler_variance + variance) *
                              (smaller(square(off_mps), square(MOST_SPREAD_MPS)) - user->doppler_variance);
}

static void learn_rates(track *user, const claim *claims, int count)
{
    echo_kinds now = {0}, *rates = &user->rates;
    double amplitude = 0, power = 0;
    for (const claim *each = claims; each < claims + count; each++) {
        now.body += each->share.body, now.stray += each->share.stray, now.debris += each->share.debris;
        amplitude += each->share.body * sqrt(each->seen->power);
        power += (each->share.body + each->share.stray) * each->seen->power;
    }
    const double weight = 1 / smaller(FIRST_FRAMES + (double)(user->hits + user->misses), RATE_FRAMES);
    rates->body = larger(rates->body + weight * (now.body - rates->body), LEAST_RATE);
    rates->stray = larger(rates->stray + weight * (now.stray - rates->stray), LEAST_RATE);
    rates->debris = larger(rates->debris + weight * (now.debris - rates->debris), LEAST_DEBRIS);
    user->support += weight * (amplitude - user->support);
    user->power += weight * smaller(1, now.body + now.stray) * (power - user->power);
}

double rbdsp_seen_stray_share(const track *user)
{
    const double assumed = FIRST_STRAYS * (FIRST_FRAMES + 1) / (FIRST_FRAMES + (double)(user->hits + user->misses));
    return user->rates.stray / larger(user->rates.body, LEAST_RATE) - assumed;
}

/* What the static filter leaves of a walker is found so seldom that a range which is a little off must do. */
double rbdsp_own_share(const rbdsp_tracks *list, const echo_model *model, const claim *each)
{
    const int may_be_off = is_faint(list, model->user) && !model->user->is_shaded &&
                           norm(minus(each->seen->point.place, model->place)) < list->options.object_size_m;
    return each->share.body + may_be_off * each->share.stray;
}

static void count_hit(const rbdsp_tracks *list, track *user, const echo_model *model, const claim *claims, int count)
{
    const rbdsp_target *targets[RBDSP_MAX_DETECTIONS];
    int n_points = 0;
    for (const claim *each = claims; each < claims + count; each++) {
        if (rbdsp_own_share(list, model, each) < OWN_SHARE) continue;
        user->slowest_mps = smaller(user->slowest_mps, fabs(each->seen->target.velocity_mps));
        targets[n_points++] = &each->seen->target;
    }
    if (!n_points) return;
    rbdsp_tracks_count_hit(user, rbdsp_object_of(targets, n_points, list->options.object_size_m));
    user->point_std_mps = targets[0]->velocity_std_mps;
}

/* The votes near a range, and their mean. */
static range_vote votes_near(const track *user, double beyond_m)
{
    range_vote sum = {0, OWN_VOTE / square(1 + square(beyond_m / VOTE_WIDTH_M))};
    for (const range_vote *vote = user->votes; vote < user->votes + RANGE_VOTES; vote++) {
        const double weight = vote->weight / square(1 + square((vote->beyond_m - beyond_m) / VOTE_WIDTH_M));
        sum.beyond_m += weight * vote->beyond_m, sum.weight += weight;
    }
    return (range_vote){sum.beyond_m / sum.weight, sum.weight};
}

static void shift_votes(track *user, double outwards_m)
{
    for (int i = 0; i < RANGE_VOTES; i++) user->votes[i].beyond_m -= outwards_m;
}

/* What a static filter leaves of a walker is put either at its range or metres off, and more often short. The filter's mean
 * then lies between the two, where nothing is. So the track moves to where most of its recent points agree. */
static void vote_on_range(const rbdsp_tracks *list, track *user, const echo_model *model, const claim *claims, int count)
{
    if (!list->rejects_static || !count) return;
    const double range_m = norm(place_of(&user->plane));
    shift_votes(user, range_m - model->range_m);
    for (const claim *each = claims; each < claims + count; each++) {
        const range_vote vote = {each->seen->fix.range_m - range_m, each->share.body + each->share.stray};
        if (vote.weight < LEAST_CHANCE || fabs(vote.beyond_m) > HALF_LENGTH * list->options.object_size_m ||
            fabs(each->seen->fix.velocity_mps) > VEHICLE_MPS)
            continue;
        memmove(user->votes + 1, user->votes, (RANGE_VOTES - 1) * sizeof vote);
        user->votes[0] = vote;
    }
    if (!user->hits || user->rates.body > WALKER_POINTS || !is_slow(user)) return;
    const range_vote kept = votes_near(user, 0), rival = votes_near(user, user->votes[0].beyond_m);
    const double step_m = (rival.weight > kept.weight ? rival : kept).beyond_m;
    rbdsp_plane_move(&user->plane, scaled(model->bearing, step_m));
    shift_votes(user, step_m);
}

void rbdsp_body_correct(const rbdsp_tracks *list, track *user, const echo_model *model, const claim *claims, int count)
{
    correct_by(list, user, model, claims, count, (echo_kinds){.body = 1});
    if (!user->hiding) correct_by(list, user, model, claims, count, (echo_kinds){.stray = 1});
    vote_on_range(list, user, model, claims, count);
    for (int i = 0; i < count; i++) learn_shape(user, model, &claims[i]);
    count_hit(list, user, model, claims, count);
    if (!user->hiding) learn_rates(user, claims, count);
}

/* The deviation of a new object's speed across the beam. What shows at the edge of a static filter is most often a walker, whose
 * few detections would be led astray by a wide one. */
static double first_crossing_mps(const rbdsp_tracks *list, const plane_point *point)
{
    const int is_at_edge = list->rejects_static && fabs(point->velocity_mps) < VEHICLE_MPS;
    return smaller(CROSSING_SHARE * rbdsp_crossing_std_mps(list), is_at_edge ? VEHICLE_MPS : INFINITY);
}

void rbdsp_body_start(const rbdsp_tracks *list, track *user, const claim *claims, int count)
{
    const detection *first = claims[0].seen;
    const int scatters = !!first->target.flags + (count > 1) + (fabs(first->point.velocity_mps) > VEHICLE_MPS) > 1;
    user->rates = (echo_kinds){count, LEAST_RATE, LEAST_DEBRIS};
    if (scatters) user->rates = (echo_kinds){count, FIRST_STRAYS * count, FIRST_DEBRIS * count};
    user->shape = circle(square(FIRST_SPREAD * list->options.object_size_m));
    user->doppler_variance = square(LEAST_SPREAD_MPS);
    user->n_shape_points = FIRST_POINTS;
    for (int i = 0; i < count; i++)
        user->power += claims[i].seen->power, user->support += sqrt(claims[i].seen->power) / (FIRST_FRAMES + 1);
    rbdsp_plane_start(&user->plane, &first->point, 0);
    const echo_model model = rbdsp_echo_model(list, user);
    const plane_point doppler = mean_doppler(&model, claims, count);
    plane_point centre = centre_of(&model, claims, count);
    centre.bearing = first->point.bearing, centre.velocity_mps = first->point.velocity_mps;
    rbdsp_plane_start(&user->plane, &centre, first_crossing_mps(list, &first->point));
    rbdsp_plane_correct_velocity(&user->plane, &doppler);
    vote_on_range(list, user, &model, claims, count);
    count_hit(list, user, &model, claims, count);
}
