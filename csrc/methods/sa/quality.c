/* How far to trust a user's reading. The constants that are called typical are held by the test that the deviations cover
 * the errors; they are for a main lobe of USUAL_LOBE bins, and scale with it. */
#include "user.h"

#define USUAL_LOBE 2.25
/* The shift's typical error for each bin by which the frequency at the symbol's edge is off the window's centre. */
#define OFF_CENTRE_ERROR 0.03
/* And its typical error from the user's own side lobes, which random pilots make look like leakage. */
#define ROUGH_PILOT_ERROR 0.04
/* With less than this share of the usual signal at the symbol's edge, what remains there is ringing, not the user. */
#define FAINT_RIM 0.02
/* What is left on a clean echo: of the shift, in subcarriers, and of the turn between subcarriers, in radians. */
#define LEAST_SHIFT_ERROR 1e-3
#define LEAST_TURN_ERROR 1e-3
/* The turn's typical variance for each unit of a bin's leakage over the lobe's energy. */
#define TURN_LEAKAGE 0.6
/* And under random pilots, for each unit of the shift's variance and of its square. */
#define TURN_MIXING 0.25
#define TURN_GROSS_MIXING 15
/* On the flat top of a wide lobe, noise moves the strongest subcarrier. Its typical variance, in squared lobes, for each
 * unit of a bin's noise over its signal, in amplitude. */
#define FLAT_TOP_SCATTER 0.03
/* In a narrower lobe than this, a subcarrier's neighbours are a dB or more weaker. */
#define FLAT_TOP_LOBE 3.0
/* Taking out a DC offset takes the user's own leakage into that bin with it. The typical errors of a user right there. */
#define DC_SHIFT_ERROR 0.03
#define DC_TURN_ERROR 0.02
/* The typical errors of the shift and of the turn for each unit of a lobe's distortion, in amplitude. */
#define DISTORTED_SHIFT_ERROR 0.03
#define DISTORTED_TURN_ERROR 0.1
/* Of a value that is anywhere in a unit interval. */
#define UNIFORM_VARIANCE (1. / 12)

/* A one-symbol shift with a deviation above this has a quarter of the whole interval within one deviation. */
#define VAGUE_SHIFT 0.12
/* In variances: an alias this far past the speed limit is e^(ALIAS_MARGIN/2) times less likely, and so is SA2O's next
 * candidate at SAFE_MARGIN. */
#define ALIAS_MARGIN 6
#define SAFE_MARGIN 12
/* The next candidate must also be worse by this many times the chosen one's own squared disagreement. */
#define DISAGREEMENT_MARGIN 4

/* A lobe distorted by more than this is no plane wave's: the array's ends lag its middle by about a radian. */
#define MOST_DISTORTION 0.06
/* Nor is one whose near side lobes hold more than this of its energy. A plane wave's hold 0.07. */
#define MOST_SIDE_LOBE_SHARE 0.25
/* Noise and other users' side lobes seldom add more to either than this many times their mean. */
#define LEAKAGE_MARGIN 3

/* From 1 for a usual lobe on a DC subcarrier that is rejected, to 0 far from it. */
static double nearness_to_dc(const radar_setup *radar, double lobe, const sa_user *user)
{
    return radar->rejects_dc ? square(square(USUAL_LOBE) / (square(lobe) + square(user->echo.origin))) : 0;
}

/* The one-symbol shift is the jump in phase across the symbol's edge: unknown when the user has no signal there. */
static double fraction_variance(const radar_setup *radar, double lobe, const sa_user *user, double leakage_power,
                                double other_variance)
{
    double rim_power = TINY_POWER, off_centre = 0;
    for (int symbol = 0; symbol < radar->config.n_symbols; symbol++) {
        const cplx *sums = user->rim[symbol];
        rim_power += c_power(sums[0]);
        off_centre += square(c_conj_mul(sums[0], sums[1]).re) / (c_power(sums[0]) + TINY_POWER);
    }
    const double width = lobe * (1 / USUAL_LOBE), over_rim = 1 / rim_power;
    const double disturbance = 4 * RIM_EDGE / square(TWO_PI) * lobe * larger(width, 1) * leakage_power +
                               square(OFF_CENTRE_ERROR / width) * off_centre +
                               square(ROUGH_PILOT_ERROR) * radar->pilot_roughness * user->lobe_energy;
    const double faintness = square(FAINT_RIM * lobe * user->lobe_energy * over_rim);
    return smaller(disturbance * over_rim + square(faintness) + other_variance, UNIFORM_VARIANCE);
}

static bool is_shift_ambiguous(const radar_setup *radar, const sa_user *user, double variance)
{
    /* Squared disagreements differ by the margin; noise must not be able to reverse that. */
    if (radar->config.n_symbols == 2)
        return user->choice.margin < larger(SAFE_MARGIN * variance, DISAGREEMENT_MARGIN * square(user->choice.disagreement));
    /* One symbol cannot tell a shift near one limit from its alias near the other. */
    const double alias_excess = larger(1 - fabs(user->fraction) - radar->max_doppler, 0);
    return variance > square(VAGUE_SHIFT) || square(alias_excess) < ALIAS_MARGIN * variance;
}

echo_quality rbdsp_judge_user(const radar_setup *radar, double lobe, const sa_user *user, const peak *found,
                              double noise_power)
{
    const double relative_leakage = found->leakage_power * radar->config.n_symbols / user->lobe_energy;
    const double at_dc = nearness_to_dc(radar, lobe, user);
    /* Noise puts half its energy out of phase, in each of the lobe's bins. */
    const double noisy_distortion = LOBE_EDGE * lobe * relative_leakage;
    const double distortion = is_physical(radar) ? larger(rbdsp_lobe_distortion(radar, lobe, user) - noisy_distortion, 0) : 0;
    const bool mismatch =
        is_physical(radar) &&
        (rbdsp_is_beyond_prefix(radar, user) || distortion > MOST_DISTORTION + (LEAKAGE_MARGIN - 1) * noisy_distortion ||
         rbdsp_side_lobe_share(radar, user, LEAKAGE_MARGIN * found->leakage_power) > MOST_SIDE_LOBE_SHARE);

    double doppler_variance = fraction_variance(radar, lobe, user, found->leakage_power,
                                                square(LEAST_SHIFT_ERROR) + square(DC_SHIFT_ERROR) * at_dc +
                                                    square(DISTORTED_SHIFT_ERROR) * distortion);
    const bool ambiguous = is_shift_ambiguous(radar, user, doppler_variance);
    if (radar->config.n_symbols == 2) {
        const double phase_variance = (user->choice.unlikeness + relative_leakage) * (1 / (3 * square(TWO_PI)));
        doppler_variance = ambiguous ? square(2 * radar->max_doppler) * UNIFORM_VARIANCE
                                     : phase_variance / square(radar->symbol_period);
    }
    const double u_step = 2 * beam_step(radar, user->echo.u);
    double spread = square(radar->lobe_bins) * relative_leakage + at_dc;
    if (lobe > FLAT_TOP_LOBE) spread += FLAT_TOP_SCATTER * lobe * (lobe - FLAT_TOP_LOBE) * sqrt(lobe * relative_leakage);
    /* A wrong shift mixes neighbouring subcarriers, which turns them only if their pilots differ. */
    const double mixing = radar->pilot_roughness * doppler_variance * (TURN_MIXING + TURN_GROSS_MIXING * doppler_variance);
    const double usual_variance =
        square(LEAST_TURN_ERROR) + TURN_LEAKAGE * relative_leakage + mixing + square(DISTORTED_TURN_ERROR) * distortion;
    /* The turn sums products of neighbours, so a wide lobe also gathers noise times noise. */
    const double turn_variance =
        square(USUAL_LOBE / lobe) * usual_variance + noisy_distortion * relative_leakage + square(DC_TURN_ERROR) * at_dc;
    return (echo_quality){
        .u_variance = square(u_step) * (UNIFORM_VARIANCE + spread + doppler_variance),
        .delay_variance = turn_variance * (1 / square(TWO_PI)),
        .doppler_variance = doppler_variance,
        .noise_power = noise_power / radar->dft.length,
        .flags = found->flags | (ambiguous ? RBDSP_FLAG_DOPPLER_AMBIGUOUS : 0) | (mismatch ? RBDSP_FLAG_MODEL_MISMATCH : 0),
    };
}
