/* Between the working units of radar.h and the caller's. */
#include "radar.h"

static double max_range_m(const radar_setup *radar) { return SPEED_OF_LIGHT_MPS / (2 * radar->config.spacing_hz); }

static double middle_sample_time(const radar_setup *radar) { return -(double)radar->dft.lowest / radar->dft.length; }

/* The round trip less the working delay, in symbols. */
static double delay_offset(const radar_setup *radar, double u)
{
    return (radar->config.n_tx - 1) * beam_step(radar, u) / 2 + middle_sample_time(radar);
}

static double fraction(double x)
{
    const double part = wrapped(x);
    return part < 0 ? smaller(part + 1, 1 - 0x1p-52) : part;
}

rbdsp_target rbdsp_target_of(const radar_setup *radar, const echo *user, const echo_quality *quality)
{
    const rbdsp_config *config = &radar->config;
    const double u = user->u, offset = delay_offset(radar, u), round_trip = fraction(user->delay + offset);
    const double turns = (config->n_tx - 1) * (u - radar->center_u) / 4 - (config->n_rx - 1) * u / 4 +
                         user->doppler * (middle_sample_time(radar) - symbol_time(radar, 0)) -
                         (user->origin + radar->half_bin) * (round_trip - offset);
    const double scale = 1 / (radar->frame_scale * radar->pilot_scale * config->n_tx);
    const cplx gain = c_scale(c_mul(user->gain, phasor(-turns)), scale);
    const double noise_power = quality->noise_power / square(radar->frame_scale);

    /* dθ = du/sin θ, until the error reaches the axis; there θ = sqrt(2·du). */
    const double u_std = sqrt(quality->u_variance);
    const double angle_std_rad = u_std / sqrt(larger(1 - u * u, u_std / 2) + 1e-300);
    const int at_endfire = 1 - fabs(u) < larger(4 * u_std, 1.0 / config->n_tx);
    return (rbdsp_target){
        .angle_rad = acos(u),
        .range_m = fraction(round_trip - config->range_offset_m / max_range_m(radar)) * max_range_m(radar),
        .velocity_mps = user->doppler * radar->mps_per_bin,
        .gain_re = gain.re,
        .gain_im = gain.im,
        .snr_db = (10 / 2.302585092994046) * log(clamp(c_power(gain) / noise_power, 1e-30, 1e30)),
        .angle_std_rad = smaller(angle_std_rad, PI),
        .range_std_m = sqrt(smaller(quality->delay_variance, 1. / 12)) * max_range_m(radar),
        .velocity_std_mps = sqrt(quality->doppler_variance) * radar->mps_per_bin,
        .flags = quality->flags | (at_endfire ? RBDSP_FLAG_ENDFIRE : 0),
    };
}

echo rbdsp_echo_of(const radar_setup *radar, const rbdsp_target *target)
{
    const double u = clamp(cos(target->angle_rad), -1, 1);
    const double round_trip = fmod((target->range_m + radar->config.range_offset_m) / max_range_m(radar), 1);
    return (echo){
        .u = u,
        .delay = wrapped(clamp(round_trip, -1, 1) - delay_offset(radar, u)),
        .doppler = clamp(target->velocity_mps / radar->mps_per_bin, -radar->max_doppler, radar->max_doppler),
        .origin = nearest_int(clamp(position_of(radar, u), radar->first_subcarrier, radar->end_subcarrier - 1)),
    };
}
