/* Between the working units of radar.h and the caller's. */
#include "aperture.h"

/* Within this many deviations of u = ±1, or within half a main lobe, an angle is at endfire. */
#define ENDFIRE_DEVIATIONS 4.0

static double max_range_m(const radar_setup *radar) { return SPEED_OF_LIGHT_MPS / (2 * radar->config.spacing_hz); }

/* From the end of the first symbol's prefix to the middle of the frame, in symbols. */
static double middle_time(const radar_setup *radar)
{
    return -(double)radar->dft.lowest / radar->dft.length - symbol_time(radar, 0);
}

static double fraction(double x)
{
    const double part = wrapped(x);
    return part < 0 ? smaller(part + 1, 1 - 0x1p-52) : part;
}

/* The paper measures from antenna 0, so its delays follow the angle. */
static double delay_at_zero_range(const radar_setup *radar, double u)
{
    return zero_range_delay(radar) - (is_physical(radar) ? 0 : (radar->config.n_tx - 1) * radar->squint * u / 2);
}

/* At time 0, in symbols; and the phase of the working gain over the caller's, in turns. */
static double round_trip_and_phase(const radar_setup *radar, const echo *user, double *turns)
{
    const rbdsp_config *config = &radar->config;
    const double zero = delay_at_zero_range(radar, user->u), frequency = user->origin + radar->half_bin;
    *turns = user->doppler * middle_time(radar) - (config->n_tx - 1) * radar->center_u / 4;
    if (!is_physical(radar)) {
        const double round_trip = fraction(user->delay - zero + timing_offset(radar));
        *turns += (config->n_tx - config->n_rx) * user->u / 4 - frequency * (round_trip + zero - timing_offset(radar));
        return fraction(round_trip - timing_offset(radar));
    }
    const double round_trip = round_trip_of(radar, user->delay) - walk_of(radar, user) * middle_time(radar);
    *turns += mean_bend_turns(radar, user, user->delay) - frequency * (round_trip + zero);
    return clamp(round_trip, 0, 1);
}

rbdsp_target rbdsp_target_of(const radar_setup *radar, const echo *user, const echo_quality *quality)
{
    const rbdsp_config *config = &radar->config;
    double turns;
    const double u = user->u, round_trip = round_trip_and_phase(radar, user, &turns);
    const double mps_per_bin = radar->mps_per_bin / carrier_ratio(radar, user->origin);
    const double scale = 1 / (radar->frame_scale * radar->pilot_scale * config->n_tx);
    const cplx gain = c_scale(c_mul(user->gain, phasor(-turns)), scale);
    const double noise_power = quality->noise_power / square(radar->frame_scale);

    /* dθ = du/sin θ, until the error reaches the axis; there θ = sqrt(2·du). */
    const double u_std = sqrt(quality->u_variance);
    const double angle_std_rad = u_std / sqrt(larger(1 - u * u, u_std / 2) + 1e-300);
    const int at_endfire = 1 - fabs(u) < larger(ENDFIRE_DEVIATIONS * u_std, 1.0 / config->n_tx);
    /* A comb's circular echo repeats within the symbol, so several ranges fit. */
    const bool repeats = radar->comb > 1 && !(radar->stream && radar->stream->oversampling > 1);
    return (rbdsp_target){
        .angle_rad = acos(u),
        .range_m = round_trip * max_range_m(radar),
        .velocity_mps = clamp(user->doppler * mps_per_bin, -config->max_speed_mps, config->max_speed_mps),
        .gain_re = gain.re,
        .gain_im = gain.im,
        .snr_db = (10 / 2.302585092994046) * log(clamp(c_power(gain) / noise_power, 1e-30, 1e30)),
        .angle_std_rad = smaller(angle_std_rad, PI),
        .range_std_m = sqrt(smaller(quality->delay_variance, 1. / 12)) * max_range_m(radar),
        .velocity_std_mps = sqrt(quality->doppler_variance) * mps_per_bin,
        .flags = quality->flags | (at_endfire ? RBDSP_FLAG_ENDFIRE : 0) | (repeats ? RBDSP_FLAG_RANGE_AMBIGUOUS : 0),
    };
}

echo rbdsp_nearest_alias(const radar_setup *radar, const echo *user)
{
    if (radar->comb == 1) return *user;
    const double round_trip = round_trip_and_phase(radar, user, &(double){0});
    const double excess = smaller(floor(round_trip * radar->comb), radar->comb - 1) / radar->comb;
    echo nearer = *user;
    nearer.delay -= excess;
    nearer.gain = c_mul(user->gain, phasor(wrapped((user->origin - radar->first_lit) * excess)));
    return nearer;
}

echo rbdsp_echo_of(const radar_setup *radar, const rbdsp_target *target)
{
    const double u = clamp(cos(target->angle_rad), -1, 1);
    echo user = {.u = u, .origin = origin_at(radar, u)};
    const double doppler = target->velocity_mps / radar->mps_per_bin * carrier_ratio(radar, user.origin);
    user.doppler = clamp(doppler, -radar->max_doppler, radar->max_doppler);
    const double round_trip = clamp(fmod(target->range_m / max_range_m(radar), 1), -1, 1);
    user.delay = round_trip + delay_at_zero_range(radar, u);
    if (is_physical(radar)) user.delay += walk_of(radar, &user) * middle_time(radar);
    else user.delay = wrapped(user.delay);
    return user;
}
