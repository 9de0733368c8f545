/* One user's motion: constant-acceleration Kalman filters on cos θ and on range.
 *
 * The two coordinates are apart so that a poor range, which the paper's schemes often give, cannot bend the beam.
 * The cosine is what the array measures, and unlike the angle it stays smooth at endfire. Each coordinate has a
 * steady filter, which is accurate in ordinary motion, and an agile one, which expects the hardest turn at any
 * moment. The estimate is the steady filter's until the two part, and its variance is the agile filter's. */
#ifndef RBDSP_MOTION_H
#define RBDSP_MOTION_H

/* Where a user is, measured or expected. Velocity is radial and positive when approaching. */
typedef struct {
    double cosine, cosine_variance, range_m, range_variance, velocity_mps, velocity_variance;
} user_fix;

typedef struct {
    double x[3];    /* value, rate, acceleration */
    double p[3][3]; /* their covariance */
} kalman_filter;

typedef struct {
    kalman_filter steady, agile;
    double agile_share; /* of the estimate */
} coordinate;

typedef struct {
    double speed_mps; /* how fast a new user may be crossing the beams, which no echo tells */
    double acceleration_mps2, max_range_m;
} motion_limits;

typedef struct {
    coordinate across, along; /* cos θ; range, which goes on past its period */
    motion_limits limits;
    double unseen_s; /* since the last angle that was taken in */
    int misfits;     /* ranges or velocities in a row that no turn explains */
} motion;

void rbdsp_motion_start(motion *user, user_fix first, motion_limits limits);
void rbdsp_motion_restart_angle(motion *user, user_fix measured);
void rbdsp_motion_set_cosine_rate(motion *user, double rate, double variance);
void rbdsp_motion_advance(motion *user, double dt_s);

/* Each takes a measurement in as far as a real turn explains it; range comes first. A `trusted` measurement that
 * no turn explains shows that the track is wrong: the angle is followed at once, and the range the second time. */
void rbdsp_motion_correct_range(motion *user, user_fix measured, int trusted);
void rbdsp_motion_correct_angle(motion *user, user_fix measured, int trusted);

/* The estimate dt_s from now, with variances that cover the hardest turn; and the steady filter's own. */
user_fix rbdsp_motion_estimate(const motion *user, double dt_s);
user_fix rbdsp_motion_steady(const motion *user, double dt_s);
double rbdsp_motion_cosine_rate(const motion *user, double dt_s);

/* The range at which a distance across the beam turns into an angle. */
double rbdsp_motion_radius_m(const motion *user);

#endif
