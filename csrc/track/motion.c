#include "motion.h"

#include "base/numbers.h"

#define SURPRISE 25.0      /* a squared innovation over its variance: five standard deviations */
#define USUAL_SHARE 0.1    /* of the largest acceleration: how far the steady filter's wanders in a second */
#define TURN_S 0.3         /* how long the agile filter's acceleration takes to change completely */
#define BEND_S 0.1         /* the polar jerk of a straight path counts as noise that lasts this long */
#define NEAREST_M 1.0      /* keeps rates of turn finite for a target at the array */
#define FASTEST_RADPS 30.0 /* no user passes the array faster; 300 m/s at 10 m */
#define PARTING 4.0        /* the filters' squared distance, in the agile one's deviations, at which they share equally */
#define COVERED 3.0        /* a turn that begins after the last frame stays within this many deviations */

static void start(coordinate *c, double value, double variance, double rate, double rate_variance,
                  double acceleration_std)
{
    const kalman_filter first = {{value, rate, 0}, {{variance}, {0, rate_variance}, {0, 0, square(acceleration_std)}}};
    *c = (coordinate){first, first, 0};
}

static void advance(kalman_filter *f, double t, double jerk_density)
{
    const double half = t * t / 2, q = jerk_density * t;
    f->x[0] += t * f->x[1] + half * f->x[2];
    f->x[1] += t * f->x[2];
    for (int i = 0; i < 3; i++) {
        f->p[0][i] += t * f->p[1][i] + half * f->p[2][i];
        f->p[1][i] += t * f->p[2][i];
    }
    for (int i = 0; i < 3; i++) {
        f->p[i][0] += t * f->p[i][1] + half * f->p[i][2];
        f->p[i][1] += t * f->p[i][2];
    }
    f->p[0][0] += q * half * half / 5;
    f->p[1][1] += q * t * t / 3;
    f->p[2][2] += q;
    f->p[1][0] = f->p[0][1] += q * t * half / 4;
    f->p[2][0] = f->p[0][2] += q * half / 3;
    f->p[2][1] = f->p[1][2] += q * t / 2;
}

/* Takes in a measurement of x[k]. */
static void correct(kalman_filter *f, int k, double value, double variance)
{
    const double total = f->p[k][k] + variance, innovation = value - f->x[k];
    const double column[3] = {f->p[0][k], f->p[1][k], f->p[2][k]};
    for (int i = 0; i < 3; i++) {
        f->x[i] += column[i] * innovation / total;
        for (int j = 0; j < 3; j++) f->p[i][j] -= column[i] * column[j] / total;
    }
    for (int i = 0; i < 3; i++) {
        /* Measurements are up to 1e14 times surer than the prior, where the subtraction leaves no digits. */
        f->p[i][k] = f->p[k][i] = column[i] * variance / total;
        f->p[i][i] = larger(f->p[i][i], 0);
    }
}

static void allow_jump(kalman_filter *f, double value, double rate, double acceleration)
{
    const double jump[3] = {value, rate, acceleration};
    for (int i = 0; i < 3; i++)
        for (int j = 0; j < 3; j++) f->p[i][j] += jump[i] * jump[j];
}

static int surprises(const kalman_filter *f, int k, double value, double variance)
{
    return square(value - f->x[k]) > SURPRISE * (f->p[k][k] + variance);
}

/* Takes in a measurement that the filter's motion explains, or else a turn begun `t` ago. 0 if neither does. */
static int correct_within_reach(kalman_filter *f, int k, double value, double variance, double t, double acceleration)
{
    if (surprises(f, k, value, variance)) {
        kalman_filter turning = *f;
        allow_jump(&turning, acceleration * t * t / 2, acceleration * t, acceleration);
        if (surprises(&turning, k, value, variance)) return 0;
        *f = turning;
    }
    correct(f, k, value, variance);
    return 1;
}

static void share_out(coordinate *c)
{
    double apart = 0;
    for (int k = 0; k < 2; k++)
        apart = larger(apart, square(c->agile.x[k] - c->steady.x[k]) / (c->agile.p[k][k] + 1e-100));
    c->agile_share = 1 - 1 / (1 + square(apart / PARTING));
}

/* A filter that cannot explain the measurement starts again from the one that can. */
static int correct_both(coordinate *c, int k, double value, double variance, double t, double acceleration)
{
    const int steady_fits = correct_within_reach(&c->steady, k, value, variance, t, acceleration);
    const int agile_fits = correct_within_reach(&c->agile, k, value, variance, t, acceleration);
    if (agile_fits && !steady_fits) c->steady = c->agile;
    if (steady_fits && !agile_fits) c->agile = c->steady;
    share_out(c);
    return steady_fits || agile_fits;
}

static double blended(const coordinate *c, int k)
{
    return c->steady.x[k] + c->agile_share * (c->agile.x[k] - c->steady.x[k]);
}

static double variance_of(const coordinate *c, int k) { return c->agile.p[k][k] + square(c->agile.x[k] - blended(c, k)); }

double rbdsp_motion_radius_m(const motion *user)
{
    const double range_m = user->along.steady.x[0];
    return larger(range_m < -NEAREST_M ? range_m + user->limits.max_range_m : range_m, NEAREST_M);
}

static double crossing_speed_mps(const motion *user, double radius_m)
{
    return smaller(user->limits.speed_mps, FASTEST_RADPS * radius_m);
}

/* A new user's acceleration in polar coordinates, where even a straight path bends. */
static double unknown_mps2(const motion *user, double radius_m)
{
    return user->limits.acceleration_mps2 + square(crossing_speed_mps(user, radius_m)) / radius_m;
}

static void restart_range(motion *user, user_fix measured)
{
    start(&user->along, measured.range_m, measured.range_variance, -measured.velocity_mps,
          smaller(measured.velocity_variance, square(user->limits.speed_mps)),
          unknown_mps2(user, larger(measured.range_m, NEAREST_M)));
    user->misfits = 0;
}

void rbdsp_motion_restart_angle(motion *user, user_fix measured)
{
    const double radius_m = rbdsp_motion_radius_m(user);
    start(&user->across, measured.cosine, measured.cosine_variance, 0,
          square(crossing_speed_mps(user, radius_m) / radius_m), unknown_mps2(user, radius_m) / radius_m);
    user->unseen_s = 0;
}

void rbdsp_motion_set_cosine_rate(motion *user, double rate, double variance)
{
    correct(&user->across.steady, 1, rate, variance);
    correct(&user->across.agile, 1, rate, variance);
}

void rbdsp_motion_start(motion *user, user_fix first, motion_limits limits)
{
    user->limits = limits;
    restart_range(user, first);
    rbdsp_motion_restart_angle(user, first);
}

void rbdsp_motion_advance(motion *user, double dt_s)
{
    const kalman_filter *across = &user->across.steady;
    const double radius_m = rbdsp_motion_radius_m(user), most_mps2 = user->limits.acceleration_mps2;
    const double sideways_mps = radius_m * across->x[1] / sqrt(larger(1 - square(across->x[0]), 0.01));
    const double speed_mps = smaller(sqrt(square(sideways_mps) + square(user->along.steady.x[1])),
                                     2 * crossing_speed_mps(user, radius_m));
    const double bend = BEND_S * square(3 * speed_mps * square(speed_mps / radius_m));
    const double steady = bend + square(USUAL_SHARE * most_mps2);
    /* Over a long step, the acceleration can only go from one extreme to the other. */
    const double agile = bend + 2 * square(most_mps2) / (TURN_S + dt_s);
    advance(&user->across.steady, dt_s, steady / square(radius_m));
    advance(&user->across.agile, dt_s, agile / square(radius_m));
    advance(&user->along.steady, dt_s, steady);
    advance(&user->along.agile, dt_s, agile);
    user->unseen_s += dt_s;
}

void rbdsp_motion_correct_range(motion *user, user_fix measured, int trusted)
{
    coordinate *along = &user->along;
    const double t = user->unseen_s, most = user->limits.acceleration_mps2, period_m = user->limits.max_range_m;
    int fits = correct_both(along, 1, -measured.velocity_mps, measured.velocity_variance, t, most);
    const double innovation = period_m * wrapped((measured.range_m - blended(along, 0)) / period_m);
    const double unwrapped_m = blended(along, 0) + innovation;
    fits &= correct_both(along, 0, unwrapped_m, measured.range_variance, t, most);
    if (trusted) user->misfits = fits ? 0 : user->misfits + 1;
    if (user->misfits < 2) return; /* once is an outlier; twice, it is the track that is wrong */
    if (fabs(innovation) < period_m / 8) measured.range_m = unwrapped_m;
    restart_range(user, measured);
}

void rbdsp_motion_correct_angle(motion *user, user_fix measured, int trusted)
{
    coordinate *across = &user->across;
    const double t = user->unseen_s, most = user->limits.acceleration_mps2 / rbdsp_motion_radius_m(user);
    if (!correct_both(across, 0, measured.cosine, measured.cosine_variance, t, most)) {
        if (!trusted) return;
        /* Following a false angle costs a frame or two; ignoring a true one loses the user. */
        kalman_filter *filters[] = {&across->steady, &across->agile};
        for (int i = 0; i < 2; i++) {
            const double innovation = measured.cosine - filters[i]->x[0];
            allow_jump(filters[i], innovation, innovation / t, 0);
            correct(filters[i], 0, measured.cosine, measured.cosine_variance);
        }
        share_out(across);
    }
    user->unseen_s = 0;
}

static inline user_fix estimate_now(const motion *user, double radius_m)
{
    /* The agile filter's acceleration changes gradually, and a real one can jump. */
    const double t = smaller(user->unseen_s, TURN_S);
    const double turn_mps = user->limits.acceleration_mps2 * t / COVERED, turn_m = turn_mps * t / 2;
    return (user_fix){
        blended(&user->across, 0), variance_of(&user->across, 0) + square(turn_m / radius_m),
        blended(&user->along, 0),  variance_of(&user->along, 0) + square(turn_m),
        -blended(&user->along, 1), variance_of(&user->along, 1) + square(turn_mps),
    };
}

user_fix rbdsp_motion_estimate(const motion *user, double dt_s)
{
    if (!(dt_s > 0)) return estimate_now(user, rbdsp_motion_radius_m(user));
    motion later = *user;
    rbdsp_motion_advance(&later, dt_s);
    return estimate_now(&later, rbdsp_motion_radius_m(user));
}

user_fix rbdsp_motion_steady(const motion *user, double dt_s)
{
    motion later = *user;
    if (dt_s > 0) rbdsp_motion_advance(&later, dt_s);
    const kalman_filter *across = &later.across.steady, *along = &later.along.steady;
    return (user_fix){across->x[0], across->p[0][0], along->x[0], along->p[0][0], -along->x[1], along->p[1][1]};
}

double rbdsp_motion_cosine_rate(const motion *user, double dt_s)
{
    return blended(&user->across, 1) + dt_s * blended(&user->across, 2);
}
