/* Tracks of extended objects. Each point is shared among the tracks by how likely each is to have made it. A track's score is
 * the log-odds that it is an object, and not false alarms or what the estimator makes of stronger objects. */
#include "body.h"
#include "grouping.h"

#define FALSE_DENSITY 2e-5 /* a false point or a newcomer every fifth frame, in 60 m, 2 rad and 80 m/s */
#define LEAST_PASSED 0.002 /* of an echo, by a static filter; a slower one has a gain that means nothing */
#define SLIGHT_SHARE 0.01  /* of a point: not worth the time */
#define SETTLED_DENSITY 1.0 /* of points on a body, where a neighbour's strays have a few hundredths */
/* Scores. */
#define NEWS_SHARE 0.25    /* of a frame's log-odds counts, since a fit's errors repeat from frame to frame */
#define FAINT_NEWS_SHARE 0.5 /* more for a faint walker, whom the noise shows and hides */
#define CERTAIN 40.0       /* the most, so that a long past does not keep a track that has lost its object */
#define SURE 10.0          /* more evidence changes nothing */
#define REFUTED (-2.0)     /* ends a track that has an id */
#define LEAST_FIRST (-5.0) /* however well others explain a new track's first point */
#define HOPELESS (LEAST_FIRST - 1) /* ends one that has no id */
/* Neighbours. */
#define MAX_APART_S 1.5 /* objects that move as one for longer are one */
#define SAME_GATE 7.0   /* squared deviations that hold 97% in two dimensions */
#define MIDST_GATE 4.6  /* and 90% */
#define CELL_SHARE 0.2  /* of the velocity's resolution */

/* That it is an object where it is expected. One that is adrift is not, and must cast no doubt on those who replace it. */
static double chance_of(const track *user) { return user->is_adrift ? 0 : 1 / (1 + exp(-user->score)); }

/* The power that was left to fit. A static filter passes (π·v/resolution)²/3 of a slow echo, whose gain is then as
 * uncertain as its velocity. */
static double fitted_power(const rbdsp_tracks *list, const detection *seen)
{
    const double passed = square(PI * seen->fix.velocity_mps / list->radar.velocity_resolution_mps) / 3 + LEAST_PASSED;
    return exp(clamp(seen->target.snr_db, -300, 300) * log(10) / 10) * (list->rejects_static ? passed / (1 + passed) : 1);
}

static void prepare(const rbdsp_tracks *list, detection *seen)
{
    user_fix fix = seen->fix;
    fix.cosine_variance *= square(GLINT);
    seen->point = rbdsp_plane_point(fix);
    seen->power = fitted_power(list, seen);
    /* However vague a point is, it is seldom false. */
    const double volume = sqrt(fix.range_variance * seen->point.angle_variance * seen->point.velocity_variance);
    seen->density = seen->stronger_density = seen->false_density = FALSE_DENSITY / larger(volume, 1);
}

/* Which value belongs in each place, the largest first and equal ones in their order. Counting has no branch to mispredict. */
static void rank(const double *values, int count, int *sources)
{
    for (int i = 0; i < count; i++) {
        int place = 0;
        for (int j = 0; j < i; j++) place += values[j] >= values[i];
        for (int j = i + 1; j < count; j++) place += values[j] > values[i];
        sources[place] = i;
    }
}

static void sort_strongest_first(rbdsp_tracks *list)
{
    double snrs_db[RBDSP_MAX_DETECTIONS];
    int sources[RBDSP_MAX_DETECTIONS];
    for (int j = 0; j < list->n_seen; j++) snrs_db[j] = list->seen[j].target.snr_db;
    rank(snrs_db, list->n_seen, sources);
    /* Along each cycle of the order, so that a detection moves only once. */
    for (int start = 0; start < list->n_seen; start++) {
        if (sources[start] == start) continue;
        const detection first = list->seen[start];
        int to = start;
        for (int from; (from = sources[to]) != start; sources[to] = to, to = from) list->seen[to] = list->seen[from];
        list->seen[to] = first, sources[to] = to;
    }
}

static int are_close(const rbdsp_tracks *list, const track *user, const track *other)
{
    const vec2 off = minus(place_of(&other->plane), place_of(&user->plane));
    return dot(off, off) < square(list->options.object_size_m) && rbdsp_is_within_length(list, user, off);
}

/* Whether the estimator may fail to resolve the other from the user: it is on its bearing and at its radial speed. */
static int share_a_cell(const rbdsp_tracks *list, const track *user, const track *other)
{
    const vec2 place = place_of(&user->plane), others = place_of(&other->plane);
    if (square(dot(place, turned(others))) > square(LENGTH * list->options.object_size_m) * dot(others, others) ||
        dot(place, others) < 0 || fabs(norm(others) - norm(place)) > list->radar.lobe_range_m)
        return 0;
    const vec2 bearing = unit(others);
    const double apart_mps = dot(minus(velocity_of(&other->plane), velocity_of(&user->plane)), bearing);
    const double variance = square(LEAST_SPREAD_MPS) + square(CELL_SHARE * list->radar.velocity_resolution_mps) +
                            variance_along(velocity_covariance(&other->plane), bearing);
    return square(apart_mps) < DOPPLER_GATE * variance;
}

static int is_shaded(const rbdsp_tracks *list, const track *user)
{
    const track *other;
    EACH_TRACK(other, list)
        if (other != user && other->is_seen && other->id != NO_ID &&
            (are_close(list, other, user) || (other->support > user->support && share_a_cell(list, other, user))))
            return 1;
    return 0;
}

static echo_kinds *densities_of(rbdsp_tracks *list, const track *user)
{
    return list->densities + (user - list->memory.live) * list->n_seen;
}

/* Most pairs of a track and a detection cost time only for strays, which a settled detection spares. */
static void expect_body(rbdsp_tracks *list, const echo_model *model)
{
    echo_kinds *own = densities_of(list, model->user);
    rbdsp_body_densities(list, model, own);
    if (model->user->score < SURE || model->user->is_adrift) return;
    for (int j = 0; j < list->n_seen; j++) list->seen[j].is_settled |= own[j].body > SETTLED_DENSITY;
}

static void expect_strays(rbdsp_tracks *list, const echo_model *model)
{
    const double chance = chance_of(model->user);
    echo_kinds *own = densities_of(list, model->user);
    rbdsp_stray_densities(list, model, own);
    for (int j = 0; j < list->n_seen; j++) list->seen[j].density += chance * all_kinds(own[j]);
}

/* The stronger tracks must have taken theirs. A score is weighed against those alone, or two tracks on one object would
 * refute each other. */
static void take_points(rbdsp_tracks *list, track *user, const echo_model *model)
{
    const echo_kinds *densities = densities_of(list, user);
    const double chance = chance_of(user), expected = user->rates.body;
    claim claims[RBDSP_MAX_DETECTIONS];
    int count = 0;
    double odds = 1;
    for (detection *seen = list->seen; seen < list->seen + list->n_seen; seen++) {
        const echo_kinds own = densities[seen - list->seen];
        if (!own.debris && !own.body) continue;
        const double scale = 1 / (seen->density + (1 - chance) * all_kinds(own));
        odds *= 1 + own.body / (seen->stronger_density + own.stray + own.debris);
        seen->stronger_density += chance * all_kinds(own);
        if (all_kinds(own) * scale < SLIGHT_SHARE) continue;
        claims[count] = (claim){seen, {own.body * scale, own.stray * scale, own.debris * scale}};
        seen->own_share += rbdsp_own_share(list, model, &claims[count++]);
    }
    rbdsp_body_correct(list, user, model, claims, count);
    if (user->hiding) return;
    const double news_share = is_faint(list, user) ? FAINT_NEWS_SHARE : NEWS_SHARE;
    user->score = smaller(user->score + news_share * (log(odds) - expected), CERTAIN);
    /* In the open, a user who fades has its count of misses. */
    if (!user->is_seen && user->id != NO_ID && !user->is_shaded) user->score = larger(user->score, REFUTED);
}

static void take_in(rbdsp_tracks *list)
{
    track *ranked[RBDSP_MAX_TRACKS], *user;
    echo_model models[RBDSP_MAX_TRACKS];
    int count = 0;
    sort_strongest_first(list);
    for (int j = 0; j < list->n_seen; j++) prepare(list, &list->seen[j]);
    EACH_TRACK(user, list) {
        models[count] = rbdsp_echo_model(list, user);
        expect_body(list, &models[count]);
        int at = count++;
        for (; at > 0 && ranked[at - 1]->support < user->support; at--) ranked[at] = ranked[at - 1];
        ranked[at] = user;
    }
    for (int i = 0; i < count; i++) expect_strays(list, &models[i]);
    for (int i = 0; i < count; i++) take_points(list, ranked[i], &models[ranked[i] - list->memory.live]);
    for (int j = 0; j < list->n_seen; j++) list->seen[j].claimed = list->seen[j].own_share > OWN_SHARE;
    EACH_TRACK(user, list) {
        /* Shade explains misses, and bears on how a walker is sought. */
        user->is_shaded = (!user->is_seen || is_slow(user)) && is_shaded(list, user);
        user->may_be_masked = user->is_shaded && user->id != NO_ID && user->apart_s > user->unseen_s;
    }
}

/* A side lobe of a stronger point, or a weaker point in the midst of an object, such as a wheel with its own velocity. */
static int is_debris(const rbdsp_tracks *list, const detection *seen)
{
    for (const detection *stronger = list->seen; stronger < seen; stronger++)
        if (rbdsp_is_side_lobe(&seen->target, &stronger->target, list->options.object_size_m)) return 1;
    const track *user;
    EACH_TRACK(user, list) {
        const vec2 off = minus(seen->point.place, place_of(&user->plane));
        if (user->is_seen && seen->target.snr_db < user->last.centre.snr_db && rbdsp_is_within_length(list, user, off) &&
            squared_distance(rbdsp_echo_model(list, user).body, off) < MIDST_GATE)
            return 1;
    }
    return 0;
}

static int is_part_of(const rbdsp_tracks *list, const track *user, const track *elder)
{
    if (!are_close(list, elder, user) || !elder->is_seen || (is_in_doubt(elder) && elder->score < user->score)) return 0;
    const sym2 doubt = sym_plus(velocity_covariance(&user->plane), 1, velocity_covariance(&elder->plane));
    return squared_distance(sym_plus(doubt, 1, circle(square(LEAST_SPREAD_MPS))),
                            minus(velocity_of(&user->plane), velocity_of(&elder->plane))) < SAME_GATE;
}

/* Ends the tracks that are refuted. Two tracks on one object become the older one, though objects that were long apart may
 * pass each other, or go side by side for a while. */
static void prune_tracks(rbdsp_tracks *list, double dt_s)
{
    track *user, *kept = list->memory.live;
    EACH_TRACK(user, list) {
        const track *elder = list->memory.live;
        while (elder < kept && !is_part_of(list, user, elder)) elder++;
        const int shows_itself = !is_in_doubt(user) && (user->is_seen || rbdsp_is_nearly_still(list, user));
        user->apart_s = smaller(user->apart_s + (elder < kept ? -dt_s : dt_s * shows_itself), MAX_APART_S);
        if (user->apart_s >= 0 && user->score >= (user->id == NO_ID ? HOPELESS : REFUTED) && kept++ != user) kept[-1] = *user;
    }
    list->memory.count = (int)(kept - list->memory.live);
}

static void start_tracks(rbdsp_tracks *list, double dt_s)
{
    detection *const end = list->seen + list->n_seen;
    const int n_old = list->memory.count;
    for (detection *first = list->seen; first < end; first++) {
        track *user = first->claimed ? NULL : rbdsp_tracks_add(list);
        if (!user) continue;
        claim claims[RBDSP_MAX_DETECTIONS];
        int count = 0;
        for (detection *seen = first; seen < end; seen++) {
            int fits = !seen->claimed;
            for (int i = 0; fits && i < count; i++)
                fits = rbdsp_points_agree(&claims[i].seen->target, &seen->target, list->options.object_size_m);
            if (fits) seen->claimed = 1, claims[count++] = (claim){seen, {.body = 1}};
        }
        user->score = larger(log(first->false_density / first->density), LEAST_FIRST);
        rbdsp_body_start(list, user, claims, count);
        user->is_shaded = is_shaded(list, user);
        const echo_model model = rbdsp_echo_model(list, user);
        expect_body(list, &model);
        expect_strays(list, &model);
    }
    /* Ids count by angle, as the detections do. */
    for (track *first = list->memory.live + n_old, *user = first + 1; user < list->memory.live + list->memory.count; user++) {
        const track moved = *user;
        track *at = user;
        for (; at > first && at[-1].last.centre.angle_rad > moved.last.centre.angle_rad; at--) *at = at[-1];
        *at = moved;
    }
    prune_tracks(list, dt_s);
}

/* An estimator looks harder at a prediction, and of two ranges that fit it takes the nearer. That finds a faint walker more
 * often, but in a stronger object's shade it would keep a false track alive. */
int rbdsp_is_worth_seeking(const rbdsp_tracks *list, const track *user)
{
    if (!follows_objects(list)) return 1;
    /* The centre of a vehicle's points is none of them, so it makes no start for the fit. */
    return is_slow(user) && !user->is_shaded && is_in_coverage(list, user);
}

const track_kind rbdsp_object_tracks = {take_in, is_debris, start_tracks};
