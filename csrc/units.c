/* Between the working units of plan.h and the caller's. */
#include "plan.h"

static double max_range_m(const rbdsp_plan *plan) { return SPEED_OF_LIGHT_MPS / (2 * plan->config.spacing_hz); }

static double middle_sample_time(const rbdsp_plan *plan) { return -(double)plan->dft.lowest / plan->dft.length; }

/* The round trip less the working delay, in symbols. */
static double delay_offset(const rbdsp_plan *plan, double u)
{
    return (plan->config.n_tx - 1) * beam_step(plan, u) / 2 + middle_sample_time(plan);
}

static double fraction(double x)
{
    const double part = wrapped(x);
    return part < 0 ? smaller(part + 1, 1 - 0x1p-52) : part;
}

rbdsp_target rbdsp_target_of(const rbdsp_plan *plan, const echo *user, const echo_quality *quality)
{
    const rbdsp_config *config = &plan->config;
    const double u = user->u, offset = delay_offset(plan, u), round_trip = fraction(user->delay + offset);
    const double turns = (config->n_tx - 1) * (u - plan->center_u) / 4 - (config->n_rx - 1) * u / 4 +
                         user->doppler * (middle_sample_time(plan) - symbol_time(plan, 0)) -
                         (user->origin + plan->half_bin) * (round_trip - offset);
    const double scale = 1 / (plan->frame_scale * plan->pilot_scale * config->n_tx);
    const cplx gain = c_scale(c_mul(user->gain, phasor(-turns)), scale);
    const double noise_power = quality->noise_power / square(plan->frame_scale);

    /* dθ = du/sin θ, until the error reaches the axis; there θ = sqrt(2·du). */
    const double u_std = sqrt(quality->u_variance);
    const double angle_std_rad = u_std / sqrt(larger(1 - u * u, u_std / 2) + 1e-300);
    const int at_endfire = 1 - fabs(u) < larger(4 * u_std, 1.0 / config->n_tx);
    return (rbdsp_target){
        .angle_rad = acos(u),
        .range_m = fraction(round_trip - config->range_offset_m / max_range_m(plan)) * max_range_m(plan),
        .velocity_mps = user->doppler * plan->mps_per_bin,
        .gain_re = gain.re,
        .gain_im = gain.im,
        .snr_db = (10 / 2.302585092994046) * log(clamp(c_power(gain) / noise_power, 1e-30, 1e30)),
        .angle_std_rad = smaller(angle_std_rad, PI),
        .range_std_m = sqrt(smaller(quality->delay_variance, 1. / 12)) * max_range_m(plan),
        .velocity_std_mps = sqrt(quality->doppler_variance) * plan->mps_per_bin,
        .flags = quality->flags | (at_endfire ? RBDSP_FLAG_ENDFIRE : 0),
    };
}

echo rbdsp_echo_of(const rbdsp_plan *plan, const rbdsp_target *target)
{
    const double u = clamp(cos(target->angle_rad), -1, 1);
    const double round_trip = fmod((target->range_m + plan->config.range_offset_m) / max_range_m(plan), 1);
    return (echo){
        .u = u,
        .delay = wrapped(clamp(round_trip, -1, 1) - delay_offset(plan, u)),
        .doppler = clamp(target->velocity_mps / plan->mps_per_bin, -plan->max_doppler, plan->max_doppler),
        .origin = nearest_int(clamp(position_of(plan, u), plan->first_subcarrier, plan->end_subcarrier - 1)),
    };
}
