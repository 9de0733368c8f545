#include "echoes.h"

#define DEBRIS_GATE 18.4 /* 99.99% in bearing and velocity together, since debris has long tails */
/* In object sizes. */
#define LEAST_SPREAD 0.04
#define LENGTH_SPREAD 0.28    /* the deviation of a vehicle's points along its heading, */
#define WIDTH_SPREAD 0.07     /* and across it */
#define LENGTH_OVER_WIDTH 1.7 /* of an object's reach, for a vehicle whose heading is known */
#define OUTLINE_SHARE 0.5     /* of the shape that was learnt, which a vehicle's outline stands for */
#define SUDDEN_SHARE 0.2      /* of the hardest acceleration: a deviation that covers its onset */
#define SUDDEN_CHANCE 0.06
/* The deviations of strays. */
#define STRAY_LOBES 0.2
#define STRAY_RANGES 0.6 /* at most */
#define STRAY_BEAMS 2.0  /* a main lobe's half-width, which debris has twice over */
#define DEBRIS_CELLS 0.08 /* of the velocity's resolution, which debris adds */
#define STRAY_POWER 2.0   /* of the object's: a fit's errors are seldom stronger */
#define SHADED_SHARE 0.4  /* of its points, which a shaded object still gives once it has been missed */

/* The squared length along the heading, times a weight from 0 for a walker or an unknown velocity to 1 for a vehicle. */
static double along_heading(const track *user, vec2 off)
{
    const vec2 velocity = velocity_of(&user->plane);
    const sym2 doubt = velocity_covariance(&user->plane);
    return square(dot(velocity, off)) / (dot(velocity, velocity) + square(VEHICLE_MPS) + 4 * (doubt.xx + doubt.yy));
}

int rbdsp_is_within_length(const rbdsp_tracks *list, const track *user, vec2 off)
{
    return dot(off, off) + (square(LENGTH_OVER_WIDTH) - 1) * along_heading(user, turned(off)) <=
           square(LENGTH * list->options.object_size_m);
}

echo_model rbdsp_echo_model(const rbdsp_tracks *list, const track *user)
{
    const double size_m = list->options.object_size_m, range_m = rbdsp_plane_radius_m(&user->plane);
    const vec2 bearing = unit(place_of(&user->plane)), heading = unit(velocity_of(&user->plane));
    const double vehicle = along_heading(user, heading);
    const sym2 learnt = sym_plus(circle(square(LEAST_SPREAD * size_m)), 1 - OUTLINE_SHARE * vehicle, user->shape);
    const sym2 body = sym_plus(learnt, square(vehicle * size_m), ellipse(heading, square(LENGTH_SPREAD), square(WIDTH_SPREAD)));
    const double sudden_s = user->hiding ? 0 : smaller(user->unseen_s, list->options.period_s);
    return (echo_model){
        .user = user,
        .place = place_of(&user->plane),
        .bearing = bearing,
        .range_m = range_m,
        .body = body,
        .across_variance = variance_along(body, turned(bearing)) + square(STRAY_BEAMS * list->radar.beam_cosine * range_m),
        .along_variance = square(larger(smaller(STRAY_LOBES * list->radar.lobe_range_m, STRAY_RANGES * range_m), size_m)),
        .doppler_variance = user->doppler_variance + square(LEAST_SPREAD_MPS),
        .sudden_variance = square(SUDDEN_SHARE * list->limits.acceleration_mps2 * sudden_s),
    };
}

static double gaussian(double squared_off, double variance) { return exp(-squared_off / (2 * variance)) / sqrt(TWO_PI * variance); }

/* In a square metre. */
static double body_density(const rbdsp_tracks *list, const echo_model *model, vec2 off, sym2 doubt)
{
    const sym2 total = sym_plus(doubt, 1, model->body);
    const sym2 reach = sym_plus(circle(square(HALF_LENGTH * list->options.object_size_m)), PLACE_GATE / 2, doubt);
    const double apart = squared_distance(total, off);
    if (apart > PLACE_GATE) return 0;
    if (squared_distance(reach, off) > 1 && (model->user->misses || !rbdsp_is_within_length(list, model->user, off))) return 0;
    return exp(-apart / 2) / (TWO_PI * sqrt(determinant(total)));
}

/* Student's density with three degrees of freedom is 2/(π·√3) over the root of this. */
static double heavy_tail(double squared_off, double variance)
{
    return variance * square(square(1 + squared_off / (3 * variance)));
}

/* The density of a radial velocity, or 0 beyond the gate. `variance` is that of a steady object's. */
static double doppler_density(const echo_model *model, double squared_mps, double variance)
{
    const double sudden = variance + model->sudden_variance;
    if (squared_mps > DOPPLER_GATE * sudden) return 0;
    return (1 - SUDDEN_CHANCE) * gaussian(squared_mps, variance) + SUDDEN_CHANCE * gaussian(squared_mps, sudden);
}

void rbdsp_body_densities(const rbdsp_tracks *list, const echo_model *model, echo_kinds *densities)
{
    const track *user = model->user;
    const sym2 doubt = place_covariance(&user->plane);
    const double rate = user->rates.body * (user->is_shaded && user->misses ? SHADED_SHARE : 1);
    const double widest = doubt.xx + doubt.yy + model->body.xx + model->body.yy;
    for (const detection *seen = list->seen; seen < list->seen + list->n_seen; seen++) {
        echo_kinds *density = densities++;
        *density = (echo_kinds){0};
        const plane_point *point = &seen->point;
        const vec2 off = minus(point->place, model->place);
        if (dot(off, off) > PLACE_GATE * (widest + point->covariance.xx + point->covariance.yy)) continue;
        const double on_body = body_density(list, model, off, sym_plus(doubt, 1, point->covariance));
        if (!on_body || rbdsp_may_be_side_lobe(list, user, seen, user->may_be_unlit)) continue;
        double variance;
        const double squared_mps = square(doppler_misfit(&user->plane, point, &variance));
        density->body = rate * on_body * larger(seen->fix.range_m, model->range_m / 2) *
                        doppler_density(model, squared_mps, variance + model->doppler_variance);
    }
}

void rbdsp_stray_densities(const rbdsp_tracks *list, const echo_model *model, echo_kinds *densities)
{
    const track *user = model->user;
    const sym2 doubt = place_covariance(&user->plane);
    const double student = 2 / (PI * sqrt(3));
    const double stray_variance = (model->across_variance + variance_along(doubt, turned(model->bearing))) / square(model->range_m);
    const double debris_variance = square(STRAY_BEAMS * list->radar.beam_cosine);
    const double debris_doppler = square(DEBRIS_CELLS * list->radar.velocity_resolution_mps);
    for (const detection *seen = list->seen; seen < list->seen + list->n_seen; seen++) {
        echo_kinds *density = densities++;
        if (seen->is_settled) continue;
        const plane_point *point = &seen->point;
        const vec2 aside = minus(point->bearing, model->bearing);
        const double squared_rad = dot(aside, aside), angle_variance = stray_variance + point->angle_variance;
        const double wide_angle = angle_variance + debris_variance;
        if (squared_rad > DEBRIS_GATE * wide_angle) continue;
        double variance;
        const double squared_mps = square(doppler_misfit(&user->plane, point, &variance));
        variance += model->doppler_variance;
        const double wide_doppler = variance + debris_doppler;
        const double doppler = squared_rad < PLACE_GATE * angle_variance ? doppler_density(model, squared_mps, variance) : 0;
        if (!doppler && squared_rad * wide_doppler + squared_mps * wide_angle > DEBRIS_GATE * wide_angle * wide_doppler) continue;

        const double along_variance = model->along_variance + variance_along(sym_plus(doubt, 1, point->covariance), model->bearing);
        const double astray = student / ((1 + square(seen->power / (STRAY_POWER * user->power))) *
                                         sqrt(heavy_tail(square(seen->fix.range_m - model->range_m), along_variance)));
        density->debris = user->rates.debris * astray * square(student) /
                          sqrt(heavy_tail(squared_rad, wide_angle) * heavy_tail(squared_mps, wide_doppler));
        if (doppler) density->stray = user->rates.stray * astray * gaussian(squared_rad, angle_variance) * doppler;
    }
}
