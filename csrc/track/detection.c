#include "detection.h"

#include "base/numbers.h"

#define CELL_STD 0.29         /* of an error that is even over one cell */
#define POOR_FIT_FACTOR 100.0 /* on variances */
/* A neighbour's side lobes fall with the distance. This many beams away, they make SA1O and SA2O stray by as much. */
#define LEAKAGE_BEAMS 64.0
#define MAX_LEAKAGE 3.0
/* The rms error that a lone user's own side lobes leave in SA1O's Doppler shift, whatever the SNR. */
#define SA1O_BIAS_SUBCARRIERS 0.003

user_fix rbdsp_fix_beside(const radar_scales *radar, user_fix fix, double apart_cosine, rbdsp_method method)
{
    const double leakage = smaller(LEAKAGE_BEAMS * radar->beam_cosine / apart_cosine, MAX_LEAKAGE);
    fix.range_variance += square(leakage * DISTURBED_RANGE_CELLS * radar->range_resolution_m);
    /* SA2O takes the velocity from the phase between symbols, which a neighbour hardly moves. */
    if (method == RBDSP_SA1O)
        fix.velocity_variance +=
            square(hypot(SA1O_BIAS_SUBCARRIERS, 2 * leakage * DISTURBED_SUBCARRIERS) * radar->doppler_step_mps);
    return fix;
}

user_fix rbdsp_fix_with_unknown_shift(const radar_scales *radar, user_fix fix)
{
    fix.cosine_variance += square(radar->cosine_step);
    fix.velocity_variance += square(radar->doppler_step_mps);
    return fix;
}

/* An echo's frequency fixes only the sum of its subcarrier and its Doppler shift. */
user_fix rbdsp_fix_at_velocity_of(const radar_scales *radar, user_fix known, user_fix fix)
{
    const double slope = radar->cosine_step / radar->doppler_step_mps;
    const double unrelated = fix.cosine_variance - square(slope) * fix.velocity_variance;
    fix.cosine += slope * (known.velocity_mps - fix.velocity_mps);
    fix.cosine_variance =
        larger(unrelated, square(DISTURBED_SUBCARRIERS * radar->cosine_step)) + square(slope) * known.velocity_variance;
    fix.velocity_mps = known.velocity_mps;
    fix.velocity_variance = known.velocity_variance;
    return fix;
}

rbdsp_target rbdsp_with_deviations(const radar_scales *radar, rbdsp_target target)
{
    if (!(target.angle_std_rad > 0))
        target.angle_std_rad = CELL_STD * radar->beam_cosine / larger(sin(target.angle_rad), sqrt(radar->beam_cosine));
    if (!(target.range_std_m > 0)) target.range_std_m = CELL_STD * radar->range_resolution_m;
    if (!(target.velocity_std_mps > 0)) target.velocity_std_mps = CELL_STD * radar->velocity_resolution_mps;
    if (isnan(target.snr_db)) target.snr_db = 0;
    return target;
}

user_fix rbdsp_fix_of(const radar_scales *radar, const rbdsp_target *target)
{
    /* The bounds also turn an infinite deviation into "knows nothing". */
    const double angle_std = clamp(target->angle_std_rad, 0, 1);
    user_fix fix = {
        cos(target->angle_rad), square(sin(target->angle_rad) * angle_std + square(angle_std) / 2) + 1e-16,
        target->range_m,        square(clamp(target->range_std_m, 0, radar->max_range_m)) + 1e-10,
        target->velocity_mps,   square(clamp(target->velocity_std_mps, 0, 1e6)) + 1e-8,
    };
    const user_fix stray = rbdsp_fix_doubted(radar, (user_fix){0});
    if (target->flags & POOR_FIT) {
        fix.cosine_variance += smaller(POOR_FIT_FACTOR * fix.cosine_variance, stray.cosine_variance);
        fix.range_variance += smaller(POOR_FIT_FACTOR * fix.range_variance, stray.range_variance);
        fix.velocity_variance += smaller(POOR_FIT_FACTOR * fix.velocity_variance, stray.velocity_variance);
    }
    if (target->flags & RBDSP_FLAG_RANGE_AMBIGUOUS) fix.range_variance += stray.range_variance;
    return target->flags & RBDSP_FLAG_DOPPLER_AMBIGUOUS ? rbdsp_fix_with_unknown_shift(radar, fix) : fix;
}

double rbdsp_fix_write(const radar_scales *radar, user_fix fix, rbdsp_target *target)
{
    const double cosine = clamp(fix.cosine, -1, 1), std = sqrt(larger(fix.cosine_variance, 1e-300));
    const double sine = sqrt(larger(1 - square(cosine), std / 2)), periods = fix.range_m / radar->max_range_m;
    target->angle_rad = acos(cosine);
    target->angle_std_rad = smaller(std / sine, PI);
    target->range_m = clamp(periods - floor(periods), 0, 1 - 0x1p-50) * radar->max_range_m;
    target->range_std_m = sqrt(larger(fix.range_variance, 0));
    target->velocity_mps = fix.velocity_mps;
    target->velocity_std_mps = sqrt(larger(fix.velocity_variance, 0));
    return sine;
}
