/* A constant-velocity Kalman filter in the slant plane: x is along the array's axis, and y is the distance from it.
 * An array on a line measures nothing else, so the mast's height comes in only with the report. */
#ifndef RBDSP_PLANE_H
#define RBDSP_PLANE_H

#include "base/numbers.h"
#include "motion.h"

typedef struct {
    double x, y;
} vec2;

/* A symmetric matrix. */
typedef struct {
    double xx, xy, yy;
} sym2;

static inline vec2 plus(vec2 a, double by, vec2 b) { return (vec2){a.x + by * b.x, a.y + by * b.y}; }
static inline vec2 minus(vec2 a, vec2 b) { return plus(a, -1, b); }
static inline vec2 scaled(vec2 a, double by) { return (vec2){by * a.x, by * a.y}; }
static inline vec2 turned(vec2 a) { return (vec2){-a.y, a.x}; }
static inline double dot(vec2 a, vec2 b) { return a.x * b.x + a.y * b.y; }
static inline double norm(vec2 a) { return sqrt(dot(a, a)); }
static inline vec2 unit(vec2 a) { return dot(a, a) > 1e-20 ? scaled(a, 1 / norm(a)) : (vec2){0, 1}; }
static inline sym2 outer(vec2 a) { return (sym2){a.x * a.x, a.x * a.y, a.y * a.y}; }
static inline sym2 circle(double variance) { return (sym2){variance, 0, variance}; }
static inline sym2 sym_plus(sym2 a, double by, sym2 b) { return (sym2){a.xx + by * b.xx, a.xy + by * b.xy, a.yy + by * b.yy}; }
static inline sym2 ellipse(vec2 axis, double along, double across) { return sym_plus(circle(across), along - across, outer(axis)); }
static inline double variance_along(sym2 a, vec2 u) { return a.xx * u.x * u.x + 2 * a.xy * u.x * u.y + a.yy * u.y * u.y; }
static inline double determinant(sym2 a) { return larger(a.xx * a.yy - a.xy * a.xy, 1e-12 * a.xx * a.yy); }
static inline sym2 inverse(sym2 a) { return sym_plus(circle(0), 1 / determinant(a), (sym2){a.yy, -a.xy, a.xx}); }
static inline vec2 times(sym2 a, vec2 b) { return (vec2){a.xx * b.x + a.xy * b.y, a.xy * b.x + a.yy * b.y}; }
/* In deviations. */
static inline double squared_distance(sym2 a, vec2 off) { return variance_along(a, turned(off)) / determinant(a); }

/* A detection. */
typedef struct {
    vec2 place, bearing; /* the second is a unit vector */
    sym2 covariance;
    double velocity_mps, velocity_variance, angle_variance;
} plane_point;

typedef struct {
    double s[4], p[4][4]; /* x, y and their rates; their covariance */
    vec2 drift_mps2;      /* the mean of the recent corrections of the velocity, which shows a manoeuvre */
    double age_s;
} plane_filter;

static inline vec2 place_of(const plane_filter *f) { return (vec2){f->s[0], f->s[1]}; }
static inline vec2 velocity_of(const plane_filter *f) { return (vec2){f->s[2], f->s[3]}; }
static inline sym2 place_covariance(const plane_filter *f) { return (sym2){f->p[0][0], f->p[0][1], f->p[1][1]}; }
static inline sym2 velocity_covariance(const plane_filter *f) { return (sym2){f->p[2][2], f->p[2][3], f->p[3][3]}; }
static inline void rbdsp_plane_move(plane_filter *f, vec2 by) { f->s[0] += by.x, f->s[1] += by.y; }

/* The range at which a speed across the beam turns into a rate of the angle; it keeps that finite at the array. */
static inline double rbdsp_plane_radius_m(const plane_filter *f) { return larger(norm(place_of(f)), 0.1); }

plane_point rbdsp_plane_point(user_fix fix);

/* At a detection, with this deviation of the speed across the beam. */
void rbdsp_plane_start(plane_filter *f, const plane_point *first, double crossing_std_mps);
/* It expects the usual acceleration, and up to the hardest once a manoeuvre shows. */
void rbdsp_plane_advance(plane_filter *f, double dt_s, double usual_mps2, double hardest_mps2);
void rbdsp_plane_widen(plane_filter *f, sym2 place, sym2 velocity);
void rbdsp_plane_correct_place(plane_filter *f, vec2 place, sym2 covariance);
void rbdsp_plane_correct_velocity(plane_filter *f, const plane_point *point);
/* The mean and the covariance of a state that is the other with this chance. */
void rbdsp_plane_blend(plane_filter *f, const plane_filter *other, double chance);

/* The point's radial velocity less the filter's along the same bearing, and the variance of that. */
static inline double doppler_misfit(const plane_filter *f, const plane_point *point, double *variance)
{
    *variance = variance_along(velocity_covariance(f), point->bearing) + point->velocity_variance +
                square(dot(velocity_of(f), turned(point->bearing))) * point->angle_variance;
    return point->velocity_mps + dot(velocity_of(f), point->bearing);
}

/* As the array sees it. */
user_fix rbdsp_plane_fix(const plane_filter *f);

#endif
