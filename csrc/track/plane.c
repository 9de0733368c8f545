#include "plane.h"

#define MANOEUVRE_S 0.3  /* how long an acceleration lasts */
#define SETTLING_S 0.5   /* until then, corrections come from the unknown first velocity and not from a manoeuvre */
#define FINEST_M 0.005   /* no user keeps to a straight line more closely */
#define FINEST_MPS 0.02
#define ROUNDING 1e-12   /* of a variance: keeps the covariance positive where a correction takes nearly all of it */

plane_point rbdsp_plane_point(user_fix fix)
{
    const double cosine = clamp(fix.cosine, -1, 1), squared_sine = 1 - square(cosine);
    const double angle_variance = fix.cosine_variance / larger(squared_sine, sqrt(fix.cosine_variance) / 2);
    const vec2 bearing = {cosine, sqrt(squared_sine)};
    const sym2 covariance = ellipse(bearing, fix.range_variance, square(fix.range_m) * angle_variance);
    return (plane_point){scaled(bearing, fix.range_m), bearing, sym_plus(covariance, 1, circle(square(FINEST_M))),
                         fix.velocity_mps, fix.velocity_variance + square(FINEST_MPS), angle_variance};
}

void rbdsp_plane_widen(plane_filter *f, sym2 place, sym2 velocity)
{
    f->p[0][0] += place.xx, f->p[1][1] += place.yy, f->p[1][0] = f->p[0][1] += place.xy;
    f->p[2][2] += velocity.xx, f->p[3][3] += velocity.yy, f->p[3][2] = f->p[2][3] += velocity.xy;
}

void rbdsp_plane_start(plane_filter *f, const plane_point *first, double crossing_std_mps)
{
    *f = (plane_filter){.s = {first->place.x, first->place.y}};
    const double radial_variance = square(crossing_std_mps) + square(first->velocity_mps);
    rbdsp_plane_widen(f, first->covariance, ellipse(first->bearing, 9 * radial_variance, square(crossing_std_mps)));
}

void rbdsp_plane_advance(plane_filter *f, double t, double usual_mps2, double hardest_mps2)
{
    const double drift_share = smaller(1, hardest_mps2 / (norm(f->drift_mps2) + 1e-9));
    const sym2 q = sym_plus(circle(square(smaller(usual_mps2, hardest_mps2))), square(drift_share), outer(f->drift_mps2));
    const double density[2][2] = {{q.xx, q.xy}, {q.xy, q.yy}};
    for (int i = 0; i < 2; i++) {
        f->s[i] += t * f->s[i + 2];
        for (int j = 0; j < 2; j++) {
            const double gained = density[i][j] * MANOEUVRE_S * t, rates = f->p[i + 2][j + 2];
            f->p[i][j] += t * (f->p[i][j + 2] + f->p[i + 2][j] + t * (rates + gained / 3));
            f->p[i][j + 2] += t * (rates + gained / 2);
            f->p[i + 2][j] += t * (rates + gained / 2);
            f->p[i + 2][j + 2] += gained;
        }
    }
    f->drift_mps2 = scaled(f->drift_mps2, MANOEUVRE_S / (MANOEUVRE_S + t));
    f->age_s += t;
    if (f->s[1] >= 0) return;
    /* The array cannot tell behind from in front. */
    f->s[1] = -f->s[1], f->s[3] = -f->s[3], f->drift_mps2.y = -f->drift_mps2.y;
    for (int i = 0; i < 4; i++)
        for (int j = !(i & 1); j < 4; j += 2) f->p[i][j] = -f->p[i][j];
}

/* Takes in a measurement of the place (k = 0) or the velocity (k = 2) along h. */
static void correct(plane_filter *f, int k, vec2 h, double value, double variance)
{
    double column[4];
    for (int i = 0; i < 4; i++) column[i] = f->p[i][k] * h.x + f->p[i][k + 1] * h.y;
    const double weight = 1 / (larger(column[k] * h.x + column[k + 1] * h.y, 0) + variance);
    const double step = weight * (value - f->s[k] * h.x - f->s[k + 1] * h.y);
    for (int i = 0; i < 4; i++) {
        f->s[i] += step * column[i];
        f->p[i][i] *= 1 + ROUNDING;
        for (int j = 0; j < 4; j++) f->p[i][j] -= column[i] * column[j] * weight;
    }
    if (f->age_s > SETTLING_S) f->drift_mps2 = plus(f->drift_mps2, step / MANOEUVRE_S, (vec2){column[2], column[3]});
}

void rbdsp_plane_correct_place(plane_filter *f, vec2 place, sym2 covariance)
{
    const vec2 unrelated_to_x = {-covariance.xy / covariance.xx, 1};
    correct(f, 0, (vec2){1, 0}, place.x, covariance.xx);
    correct(f, 0, unrelated_to_x, dot(unrelated_to_x, place), determinant(covariance) / covariance.xx);
}

void rbdsp_plane_correct_velocity(plane_filter *f, const plane_point *point)
{
    const vec2 across = turned(point->bearing);
    const double squared_crossing = square(dot(velocity_of(f), across)) + variance_along(velocity_covariance(f), across);
    const double variance = point->velocity_variance + larger(squared_crossing, 0) * point->angle_variance;
    correct(f, 2, point->bearing, -point->velocity_mps, variance);
}

void rbdsp_plane_blend(plane_filter *f, const plane_filter *other, double chance)
{
    double apart[4];
    for (int i = 0; i < 4; i++) apart[i] = other->s[i] - f->s[i];
    for (int i = 0; i < 4; i++) {
        f->s[i] += chance * apart[i];
        for (int j = 0; j < 4; j++)
            f->p[i][j] = chance * other->p[i][j] + (1 - chance) * (f->p[i][j] + chance * apart[i] * apart[j]);
    }
    f->drift_mps2 = plus(f->drift_mps2, chance, minus(other->drift_mps2, f->drift_mps2));
}

user_fix rbdsp_plane_fix(const plane_filter *f)
{
    const vec2 bearing = unit(place_of(f)), across = turned(bearing);
    const double range_m = norm(place_of(f)), sine = fabs(bearing.y);
    const double angle_variance = larger(variance_along(place_covariance(f), across), 0) / square(rbdsp_plane_radius_m(f));
    return (user_fix){
        bearing.x, square(sine * sqrt(angle_variance) + angle_variance / 2),
        range_m,   variance_along(place_covariance(f), bearing),
        -dot(velocity_of(f), bearing),
        variance_along(velocity_covariance(f), bearing) + square(dot(velocity_of(f), across)) * angle_variance,
    };
}
