/* Tracks of extended objects. Each reflects from any number of points, so each point goes to the track that is
 * likeliest to have made it, which is the best assignment of them all. */
#include "grouping.h"
#include "tracks.h"

#define PLACE_GATE 13.8   /* squared deviations that hold 99.9% in two dimensions */
#define DOPPLER_GATE 12.0 /* and in one */
#define SURE_GATE 4.0     /* squared deviations within which a match needs no other support */
/* In object sizes. */
#define FIRST_SPREAD 0.22 /* the deviation of a new object's points from its centre */
#define LEAST_SPREAD 0.1
#define HALF_LENGTH 0.6   /* from the centre to the farthest point, with a margin */
#define LENGTH 0.85       /* the same where only one end has been seen */
#define LENGTH_OVER_WIDTH 1.7 /* of that reach, for a vehicle whose heading is known */
#define VEHICLE_MPS 3.0
/* Limbs, wheels and turning spread the radial velocities. */
#define FIRST_SPREAD_MPS 0.7
#define LEAST_SPREAD_MPS 0.35
#define SHAPE_POINTS 30.0 /* the shape is a mean over about this many */
#define FADING_S 0.05     /* the same points are seen for this long, so faster frames do not average the centre's error */
#define MAX_APART_S 1.5   /* objects that move as one for longer are one */
#define OWN_PAST_S (MAX_APART_S / 2)   /* a car's stray points do not keep a track apart for this long, */
#define SHORT_PAST_S (MAX_APART_S / 4) /* and seldom for this */
#define SUDDEN_SHARE 0.2  /* of the hardest acceleration: a deviation that covers its onset */
#define SIDE_LOBE_DB 13.0     /* a uniform array's first */
#define SCATTER_FRAMES 20.0
#define CROWDED_CELL 0.15     /* new tracks in a frame: three in that many */
#define CELL_SPEED_SHARE 0.05 /* of its speed: how far an object's reflections differ from it in radial velocity */
/* Shares of the frames in which a weaker track in another's cell was detected. */
#define SUPPORT_FRAMES 10.0 /* the recent ones */
#define FIRST_WEIGHT 0.5    /* as which a new track starts */
#define PROVEN_SHARE 0.8    /* of the recent ones, to be confirmed: ten hits in a row */
#define DOUBTFUL_SHARE 0.7  /* under which it ends, */
#define STEADY_SHARE 0.8    /* unless it had this share of all */
/* Twice the log-odds against a track, when another wants the same point. */
#define TENTATIVE_COST 10.0
#define MISS_COST 3.0
enum { MOST_COUNTED_MISSES = 5 };

/* A squared distance in object sizes, where a vehicle is narrower than it is long. */
static double body_distance(const rbdsp_tracks *list, const track *user, vec2 off)
{
    const vec2 velocity = velocity_of(&user->plane);
    const sym2 doubt = velocity_covariance(&user->plane);
    const double sideways = square(dot(turned(velocity), off)) / (dot(velocity, velocity) + square(VEHICLE_MPS) + 4 * (doubt.xx + doubt.yy));
    return (dot(off, off) + (square(LENGTH_OVER_WIDTH) - 1) * sideways) / square(list->options.object_size_m);
}

static sym2 shape_of(const rbdsp_tracks *list, const track *user)
{
    return sym_plus(user->shape, 1, circle(square(LEAST_SPREAD * list->options.object_size_m)));
}

static double spread_variance(const track *user) { return user->doppler_variance + square(LEAST_SPREAD_MPS); }

/* Twice the negative log-likelihood that the object made the point, or infinity. */
static double cost(const rbdsp_tracks *list, const track *user, const detection *seen)
{
    const plane_point *point = &seen->point;
    const vec2 off = minus(point->place, place_of(&user->plane));
    const sym2 doubt = sym_plus(place_covariance(&user->plane), 1, point->covariance), total = sym_plus(doubt, 1, shape_of(list, user));
    const double apart = squared_distance(total, off), size_m = list->options.object_size_m;
    if (apart > PLACE_GATE && dot(off, off) > square(LENGTH * size_m)) return INFINITY;
    double variance;
    const double off_mps = doppler_misfit(&user->plane, point, &variance);
    variance += spread_variance(user);
    if (!user->hiding) variance += square(SUDDEN_SHARE * list->limits.acceleration_mps2 * smaller(user->unseen_s, list->options.period_s));
    const double doppler = square(off_mps) / variance;
    const int is_within = apart <= PLACE_GATE && doppler <= DOPPLER_GATE &&
                          squared_distance(sym_plus(circle(square(HALF_LENGTH * size_m)), PLACE_GATE / 2, doubt), off) <= 1;
    const int is_far_end = !user->misses && doppler <= SURE_GATE && body_distance(list, user, off) <= square(LENGTH);
    if (!(is_within || is_far_end) || rbdsp_may_be_side_lobe(list, user, seen, user->may_be_unlit)) return INFINITY;
    return apart + doppler + log(determinant(total) * variance) + TENTATIVE_COST * !is_established(user) +
           MISS_COST * smaller((double)user->misses, MOST_COUNTED_MISSES);
}

/* The points' centre, weighed by amplitude, and its covariance if they lie about the true one with this shape. */
static plane_point centre_of(const detection *const *points, int count, sym2 shape)
{
    double weights[RBDSP_MAX_DETECTIONS], total = 0;
    for (int i = 0; i < count; i++) {
        const sym2 doubt = sym_plus(shape, 1, points[i]->point.covariance);
        const double amplitude = exp(clamp(points[i]->target.snr_db - points[0]->target.snr_db, -300, 0) * log(10) / 20);
        total += weights[i] = amplitude / (doubt.xx + doubt.yy);
    }
    plane_point centre = {.bearing = points[0]->point.bearing, .velocity_mps = points[0]->point.velocity_mps};
    for (int i = 0; i < count; i++) {
        const double share = weights[i] / total;
        centre.place = plus(centre.place, share, points[i]->point.place);
        centre.covariance = sym_plus(centre.covariance, square(share), sym_plus(shape, 1, points[i]->point.covariance));
    }
    return centre;
}

/* The differences between the points' velocities would tell the speed across the beam, but a turn makes the same ones. */
static plane_point mean_doppler(const detection *const *points, int count, double spread)
{
    plane_point mean = {0};
    for (int i = 0; i < count; i++) mean.velocity_variance += 1 / (points[i]->point.velocity_variance + spread);
    mean.velocity_variance = 1 / mean.velocity_variance;
    for (int i = 0; i < count; i++) {
        const plane_point *point = &points[i]->point;
        const double share = mean.velocity_variance / (point->velocity_variance + spread);
        mean.bearing = plus(mean.bearing, share, point->bearing);
        mean.velocity_mps += share * point->velocity_mps;
        mean.angle_variance += square(share) * point->angle_variance;
    }
    return mean;
}

static void learn_shape(track *user, const plane_point *point)
{
    double variance;
    const double off_mps = doppler_misfit(&user->plane, point, &variance);
    /* A vague point says little about the shape. */
    const double extent = user->shape.xx + user->shape.yy;
    const double weight = extent / (extent + point->covariance.xx + point->covariance.yy) / SHAPE_POINTS;
    user->shape = sym_plus(user->shape, weight, sym_plus(outer(minus(point->place, place_of(&user->plane))), -1, user->shape));
    const double spread = spread_variance(user);
    user->doppler_variance += spread / (spread + variance) / SHAPE_POINTS * (smaller(square(off_mps), square(2 * FIRST_SPREAD_MPS)) - user->doppler_variance);
}

static int is_vehicle(const track *user) { return norm(velocity_of(&user->plane)) > VEHICLE_MPS; }
static int is_faint(const rbdsp_tracks *list, const track *user) { return rbdsp_is_nearly_still(list, user) && !is_vehicle(user); }

/* `points` are strongest first. */
static void hit(const rbdsp_tracks *list, track *user, const detection *const *points, int count)
{
    plane_point centre = centre_of(points, count, shape_of(list, user));
    /* What the static filter leaves of an echo is faint, and is at times put a lobe away in range whatever its deviation says.
     * So the farther it lies, the less it counts. */
    if (is_established(user) && is_faint(list, user))
        centre.covariance = sym_plus(centre.covariance, 1, outer(minus(centre.place, place_of(&user->plane))));
    const double repeats = larger(1, FADING_S / larger(user->unseen_s, list->options.period_s));
    if (user->hits) rbdsp_plane_correct_place(&user->plane, centre.place, sym_plus(circle(0), repeats, centre.covariance));
    else rbdsp_plane_start(&user->plane, &centre, rbdsp_crossing_std_mps(list));
    const rbdsp_target *targets[RBDSP_MAX_DETECTIONS];
    const plane_point doppler = mean_doppler(points, count, spread_variance(user));
    rbdsp_plane_correct_velocity(&user->plane, &doppler);
    for (int i = 0; i < count; i++) {
        user->slowest_mps = smaller(user->slowest_mps, fabs(points[i]->target.velocity_mps));
        targets[i] = &points[i]->target;
    }
    for (int i = 0; i < count; i++) learn_shape(user, &points[i]->point);
    rbdsp_tracks_count_hit(user, rbdsp_object_of(targets, count, list->options.object_size_m));
    user->point_std_mps = targets[0]->velocity_std_mps;
}

static user_fix with_glint(user_fix fix)
{
    fix.cosine_variance *= square(GLINT), fix.range_variance *= square(GLINT), fix.velocity_variance *= square(GLINT);
    return fix;
}

static void sort_strongest_first(rbdsp_tracks *list)
{
    for (int j = 1; j < list->n_seen; j++) {
        const detection moved = list->seen[j];
        int at = j;
        for (; at > 0 && list->seen[at - 1].target.snr_db < moved.target.snr_db; at--) list->seen[at] = list->seen[at - 1];
        list->seen[at] = moved;
    }
}

static int is_steady(const track *user) { return user->seen_s > STEADY_SHARE * (user->seen_s + user->faded_s - user->unseen_s); }

static int are_close(const rbdsp_tracks *list, const track *user, const track *other)
{
    return body_distance(list, user, minus(place_of(&other->plane), place_of(&user->plane))) <= square(LENGTH);
}

/* An object reflects only the few subcarriers that point at it, so its range is resolved far more coarsely than it is
 * measured. A fit of its points puts some at wrong ranges, with their bearings and velocities right. What the fit leaves
 * shows in the array's side lobes, with its range and velocity right. */
static int share_a_cell(const rbdsp_tracks *list, const track *user, const track *other)
{
    const vec2 place = place_of(&user->plane), own_bearing = unit(place), bearing = unit(place_of(&other->plane));
    const double apart_m = fabs(norm(place_of(&other->plane)) - norm(place)), reach_m = LENGTH * list->options.object_size_m;
    const int is_in_line =
        fabs(dot(place, turned(bearing))) < reach_m && dot(place, bearing) > 0 && apart_m < list->radar.lobe_range_m;
    if (!is_in_line && !(apart_m < reach_m && other->last.centre.snr_db < user->last.centre.snr_db - SIDE_LOBE_DB)) return 0;
    const vec2 velocity = velocity_of(&user->plane);
    const double apart_mps = dot(velocity_of(&other->plane), bearing) - dot(velocity, is_in_line ? bearing : own_bearing);
    const double variance = square(LEAST_SPREAD_MPS) + variance_along(velocity_covariance(&other->plane), bearing) +
                            square(CELL_SPEED_SHARE) * dot(velocity, velocity);
    return square(apart_mps) < DOPPLER_GATE * variance;
}

static void take_in(rbdsp_tracks *list)
{
    const track *owners[RBDSP_MAX_DETECTIONS];
    track *user, *other;
    sort_strongest_first(list);
    for (int j = 0; j < list->n_seen; j++) {
        detection *seen = &list->seen[j];
        seen->point = rbdsp_plane_point(with_glint(seen->fix));
        double best = INFINITY;
        owners[j] = NULL;
        EACH_TRACK(user, list) {
            const double own = cost(list, user, seen);
            if (own < best) best = own, owners[j] = user;
        }
        seen->claimed = owners[j] != NULL;
    }
    EACH_TRACK(user, list) {
        const detection *points[RBDSP_MAX_DETECTIONS];
        int count = 0;
        for (int j = 0; j < list->n_seen; j++)
            if (owners[j] == user) points[count++] = &list->seen[j];
        if (count) hit(list, user, points, count);
    }
    EACH_TRACK(user, list) {
        user->may_be_masked = 0;
        if (user->is_seen || user->apart_s <= user->unseen_s) continue;
        EACH_TRACK(other, list) user->may_be_masked |=
            other->is_seen && (are_close(list, other, user) || (is_steady(user) && share_a_cell(list, other, user)));
    }
}

/* A side lobe of a stronger point, or a weaker point in the midst of an object, such as a wheel with its own velocity. */
static int is_debris(const rbdsp_tracks *list, const detection *seen)
{
    for (const detection *stronger = list->seen; stronger < seen; stronger++)
        if (rbdsp_is_side_lobe(&seen->target, &stronger->target, list->options.object_size_m)) return 1;
    const track *user;
    EACH_TRACK(user, list)
        if (user->is_seen && seen->target.snr_db < user->last.centre.snr_db &&
            squared_distance(shape_of(list, user), minus(seen->point.place, place_of(&user->plane))) < SURE_GATE)
            return 1;
    return 0;
}

static int move_as_one(const rbdsp_tracks *list, const track *user, const track *other)
{
    const sym2 doubt = sym_plus(velocity_covariance(&user->plane), 1, velocity_covariance(&other->plane));
    return are_close(list, user, other) &&
           squared_distance(sym_plus(doubt, 1, circle(square(LEAST_SPREAD_MPS))),
                            minus(velocity_of(&user->plane), velocity_of(&other->plane))) < PLACE_GATE / 2;
}

static int may_scatter_points(const track *user)
{
    return user->last.centre.flags || (user->last.n_points > 1 && is_vehicle(user));
}

/* Points at wrong ranges fall elsewhere in each frame, while a second object in the cell is found in most. */
static void doubt_tracks(rbdsp_tracks *list)
{
    track *user, *other;
    EACH_TRACK(user, list) {
        const double weight = user->hits == 1 && user->is_seen ? FIRST_WEIGHT : user->hiding ? 0 : 1 / SUPPORT_FRAMES;
        user->scatter *= 1 - 1 / SCATTER_FRAMES;
        user->hit_share += weight * (user->is_seen - user->hit_share);
        user->support += weight * (user->is_seen * pow(10, clamp(user->last.centre.snr_db, -1e3, 1e3) / 20) - user->support);
    }
    EACH_TRACK(user, list) {
        const int is_slow = rbdsp_is_nearly_still(list, user) || norm(velocity_of(&user->plane)) < VEHICLE_MPS;
        const int is_excused = is_steady(user) || (is_slow && user->apart_s > (is_faint(list, user) ? SHORT_PAST_S : OWN_PAST_S));
        const int is_sparse = user->id == NO_ID ? user->hit_share < PROVEN_SHARE : user->hit_share < DOUBTFUL_SHARE && !is_excused;
        user->is_in_doubt = 0;
        EACH_TRACK(other, list) {
            if (other->support <= user->support || !share_a_cell(list, other, user)) continue;
            other->scatter += (user->hits == 1 && user->is_seen) / SCATTER_FRAMES;
            /* The static filter explains a faint track's misses and flags, so only a vehicle casts doubt on it. */
            if (is_faint(list, user) && !(is_established(other) && is_vehicle(other))) continue;
            /* Among many such points even a false track is found in most frames, so only a past of its own saves it. */
            user->is_in_doubt |= (is_sparse && (may_scatter_points(other) || user->last.centre.flags)) ||
                                 (other->scatter > CROWDED_CELL && user->apart_s < SHORT_PAST_S && !is_slow);
        }
    }
}

/* Two tracks on one object become the older one. Objects that were long apart may pass each other, or go side by side
 * for a while. */
static void merge_tracks(rbdsp_tracks *list, double dt_s)
{
    track *user, *kept = list->memory.live;
    EACH_TRACK(user, list) {
        track *elder = list->memory.live;
        while (elder < kept && !(elder->is_seen && move_as_one(list, elder, user))) elder++;
        user->apart_s = smaller(user->apart_s + (elder < kept ? -dt_s : dt_s * ((user->is_seen && !user->is_in_doubt) || rbdsp_is_nearly_still(list, user))), MAX_APART_S);
        if (user->apart_s >= 0 && !(user->is_in_doubt && user->id != NO_ID) && kept++ != user) kept[-1] = *user;
    }
    list->memory.count = (int)(kept - list->memory.live);
}

static void start_tracks(rbdsp_tracks *list, double dt_s)
{
    const double size_m = list->options.object_size_m;
    detection *const end = list->seen + list->n_seen;
    const int n_old = list->memory.count;
    for (detection *first = list->seen; first < end; first++) {
        track *user = first->claimed ? NULL : rbdsp_tracks_add(list);
        if (!user) continue;
        const detection *points[RBDSP_MAX_DETECTIONS];
        int count = 0;
        for (detection *seen = first; seen < end; seen++) {
            int fits = !seen->claimed;
            for (int i = 0; fits && i < count; i++) fits = rbdsp_points_agree(&points[i]->target, &seen->target, size_m);
            if (fits) seen->claimed = 1, points[count++] = seen;
        }
        user->shape = circle(square(FIRST_SPREAD * size_m));
        user->doppler_variance = square(FIRST_SPREAD_MPS);
        hit(list, user, points, count);
    }
    /* Ids count by angle, as the detections do. */
    for (track *first = list->memory.live + n_old, *user = first + 1; user < list->memory.live + list->memory.count; user++) {
        const track moved = *user;
        track *at = user;
        for (; at > first && at[-1].last.centre.angle_rad > moved.last.centre.angle_rad; at--) *at = at[-1];
        *at = moved;
    }
    doubt_tracks(list);
    merge_tracks(list, dt_s);
}

/* An estimator looks harder at a prediction, and finds noise or a car's residue there more often. That would keep a false
 * track alive, and lead a hidden one astray. */
int rbdsp_is_worth_seeking(const rbdsp_tracks *list, const track *user)
{
    /* The centre of several points is none of them, so it makes no start for the fit. */
    if (user->last.n_points > 1) return 0;
    return !follows_objects(list) || (user->id != NO_ID && !user->hiding && user->apart_s >= OWN_PAST_S);
}

const track_kind rbdsp_object_tracks = {take_in, is_debris, start_tracks};
