/* Points into objects: strongest first, each joins the nearest object with all of whose points it agrees. */
#include "grouping.h"

#include "base/numbers.h"

/* In deviations, with GLINT. */
#define POSITION_GATE 1.5
#define VELOCITY_GATE 3.0
/* The radial velocities of a rigid body differ by its speed across the beam times the angle that it spans, and
 * by what its turning adds. */
#define CROSSING_SPEED_MPS 30.0
#define TURNING_SPEED_MPS 1.0
/* Of size_m: the deviation of a scatterer from its object's centre, along one axis. */
#define SPREAD_SHARE 0.2
/* What a fit leaves of an unresolved object is weaker than its strongest point by at least this. */
#define SIDE_LOBE_DB 3.0

enum { AMBIGUOUS = RBDSP_FLAG_RANGE_AMBIGUOUS | RBDSP_FLAG_DOPPLER_AMBIGUOUS };

typedef struct {
    const rbdsp_target *points[RBDSP_MAX_POINTS]; /* strongest first */
    short leader[RBDSP_MAX_POINTS];               /* the strongest point of the same object */
    short side_lobes[RBDSP_MAX_POINTS];           /* of a leader's object; −1: the point is a side lobe itself */
    int count;
    double size_m;
} grouping;

/* The bounds also turn an infinite or missing deviation into "knows nothing". */
static double range_std_m(const rbdsp_target *point) { return GLINT * clamp(point->range_std_m, 0, 1e9); }
static double angle_std_rad(const rbdsp_target *point) { return GLINT * clamp(point->angle_std_rad, 0, PI); }
static double velocity_std_mps(const rbdsp_target *point) { return GLINT * clamp(point->velocity_std_mps, 1e-9, 1e9); }

static double across_m(const rbdsp_target *a, const rbdsp_target *b, double apart_rad)
{
    return 2 * sqrt(a->range_m * b->range_m) * sin(apart_rad / 2);
}

static double distance_m(const rbdsp_target *a, const rbdsp_target *b)
{
    return sqrt(square(a->range_m - b->range_m) + square(across_m(a, b, a->angle_rad - b->angle_rad)));
}

int rbdsp_points_agree(const rbdsp_target *a, const rbdsp_target *b, double size_m)
{
    const double apart_rad = fabs(a->angle_rad - b->angle_rad);
    const double least_rad = larger(0, apart_rad - POSITION_GATE * hypot(angle_std_rad(a), angle_std_rad(b)));
    const double least_m =
        larger(0, fabs(a->range_m - b->range_m) - POSITION_GATE * hypot(range_std_m(a), range_std_m(b)));
    const double allowed_mps = TURNING_SPEED_MPS + CROSSING_SPEED_MPS * apart_rad +
                               VELOCITY_GATE * hypot(velocity_std_mps(a), velocity_std_mps(b));
    return hypot(least_m, across_m(a, b, least_rad)) <= size_m &&
           fabs(a->velocity_mps - b->velocity_mps) <= allowed_mps;
}

static int choose_leader(const grouping *g, int point)
{
    int best = point;
    double best_m = INFINITY;
    for (int leader = 0; leader < point; leader++) {
        int fits = g->leader[leader] == leader;
        for (int i = leader; fits && i < point; i++)
            fits = g->leader[i] != leader || rbdsp_points_agree(g->points[i], g->points[point], g->size_m);
        const double apart_m = fits ? distance_m(g->points[leader], g->points[point]) : INFINITY;
        if (apart_m < best_m) best = leader, best_m = apart_m;
    }
    return best;
}

static int stands_alone(const grouping *g, int point)
{
    for (int i = point + 1; i < g->count; i++)
        if (g->leader[i] == point) return 0;
    return g->leader[point] == point;
}

/* What the fit leaves of an object lies in the same subcarriers, so it comes out at the object's bearing, but
 * with a range and a velocity that are flagged as ambiguous. */
int rbdsp_is_side_lobe(const rbdsp_target *lobe, const rbdsp_target *source, double size_m)
{
    return lobe->flags & AMBIGUOUS && source->snr_db >= lobe->snr_db + SIDE_LOBE_DB &&
           fabs(source->angle_rad - lobe->angle_rad) * source->range_m <= size_m;
}

/* The leader of the object whose side lobe a lone point is, or −1. */
static int source_of_side_lobe(const grouping *g, int point)
{
    for (int i = 0; i < point; i++)
        if (g->side_lobes[i] >= 0 && rbdsp_is_side_lobe(g->points[point], g->points[i], g->size_m))
            return stands_alone(g, point) ? g->leader[i] : -1;
    return -1;
}

typedef struct {
    double weight, sum, sum_of_squares, variance_sum;
} weighted;

static void add(weighted *mean, double value, double variance, double weight)
{
    mean->weight += weight;
    mean->sum += weight * value;
    mean->sum_of_squares += weight * square(value);
    mean->variance_sum += square(weight) * variance;
}

static double mean_of(weighted mean) { return mean.sum / mean.weight; }
static double std_of_mean(weighted mean) { return sqrt(mean.variance_sum) / mean.weight; }

rbdsp_object rbdsp_object_of(const rbdsp_target *const *points, int count, double size_m)
{
    const rbdsp_target *first = points[0];
    const double spread_m = SPREAD_SHARE * size_m, spread_rad = spread_m / larger(first->range_m, spread_m);
    rbdsp_object object = {.centre = *first, .n_points = count};
    weighted angle = {0}, range = {0}, velocity = {0}; /* counted from the strongest point */
    double power = 0;                                  /* over the strongest point's */
    for (int i = 0; i < count; i++) {
        const rbdsp_target *point = points[i];
        const double share = i ? pow(10, clamp((point->snr_db - first->snr_db) / 10, -30, 0)) : 1;
        const double angle_variance = square(spread_rad) + square(angle_std_rad(point));
        const double range_variance = square(spread_m) + square(range_std_m(point));
        const double velocity_variance = square(velocity_std_mps(point));
        add(&angle, point->angle_rad - first->angle_rad, angle_variance, sqrt(share) / angle_variance);
        add(&range, point->range_m - first->range_m, range_variance, sqrt(share) / range_variance);
        add(&velocity, point->velocity_mps - first->velocity_mps, velocity_variance, 1 / velocity_variance);
        for (int other = 0; other < i; other++) object.extent_m = larger(object.extent_m, distance_m(points[other], point));
        power += share;
    }
    rbdsp_target *centre = &object.centre;
    centre->angle_rad += mean_of(angle);
    centre->range_m += mean_of(range);
    centre->velocity_mps += mean_of(velocity);
    centre->angle_std_rad = smaller(std_of_mean(angle), PI);
    centre->range_std_m = std_of_mean(range);
    /* Points of one body err together, so their scatter does not average out. */
    const double scatter = velocity.sum_of_squares / velocity.weight - square(mean_of(velocity));
    centre->velocity_std_mps = sqrt(square(std_of_mean(velocity)) + larger(scatter, 0));
    centre->gain_re *= sqrt(power);
    centre->gain_im *= sqrt(power);
    if (count > 1) centre->snr_db += 10 * log10(power);
    return object;
}

static int is_usable(const rbdsp_target *point)
{
    return point->angle_rad >= 0 && point->angle_rad <= PI && point->range_m >= 0 && point->range_m < 1e100 &&
           fabs(point->velocity_mps) < 1e100 && !isnan(point->snr_db);
}

int rbdsp_group(const rbdsp_target *points, int n_points, double size_m, rbdsp_object *objects)
{
    if (n_points < 0 || n_points > RBDSP_MAX_POINTS || (n_points && !(points && objects)) ||
        !(size_m >= 1e-9 && size_m <= 1e9))
        return RBDSP_ERROR_ARGUMENT;
    grouping g;
    g.count = n_points;
    g.size_m = size_m;
    for (int i = 0; i < n_points; i++) {
        if (!is_usable(&points[i])) return RBDSP_ERROR_ARGUMENT;
        int at = i;
        for (; at > 0 && g.points[at - 1]->snr_db < points[i].snr_db; at--) g.points[at] = g.points[at - 1];
        g.points[at] = &points[i];
        g.side_lobes[i] = 0;
    }
    for (int i = 0; i < n_points; i++) g.leader[i] = (short)choose_leader(&g, i);
    for (int i = 0; i < n_points; i++) {
        const int source = source_of_side_lobe(&g, i);
        if (source < 0) continue;
        g.side_lobes[source]++;
        g.side_lobes[i] = -1;
    }
    int count = 0;
    for (int i = 0; i < n_points; i++) {
        if (g.leader[i] != i || g.side_lobes[i] < 0) continue;
        const rbdsp_target *members[RBDSP_MAX_POINTS];
        int n_members = 0;
        for (int k = i; k < n_points; k++)
            if (g.leader[k] == i) members[n_members++] = g.points[k];
        rbdsp_object object = rbdsp_object_of(members, n_members, size_m);
        object.n_points += g.side_lobes[i];
        int at = count++;
        for (; at > 0 && objects[at - 1].centre.angle_rad > object.centre.angle_rad; at--) objects[at] = objects[at - 1];
        objects[at] = object;
    }
    return count;
}
