#include "report.h"

#include "object.h"
#include "observe/notch.h"
#include "scatter.h"

/* Within this many deviations of u = ±1, or within half a resolution cell, an angle is at endfire. */
#define ENDFIRE_DEVIATIONS 4.0
/* A velocity this many deviations beyond the limit is not the limit. */
#define PINNED_DEVIATIONS 2.0
/* An echo is unresolved if its neighbours widen a deviation this many times, and to this many rms radians of its own change. */
#define UNRESOLVED_WIDENING 3.0
#define UNRESOLVED_RAD 0.35
/* If direction makes up for all but this share of a change in Doppler shift, only the band's edges tell them apart. */
#define RIDGE_SHARE 0.01
/* An echo of which a notch takes more than this share was fitted before it. */
#define MOST_NOTCHED 0.6
/* In a null this deep, any slight error of the array makes the echo, and its angle means little. */
#define NULL_SHARE 0.003
/* In rms radians of the antennas' phases or gain: an angle that is no better known than this could be in another lobe. */
#define VAGUE_BEAM_RAD 0.4
/* A residual this many times above the noise that was cut away holds echoes that the search could not tell apart. */
#define CROWDED_POWER 2.0
/* So does one whose neighbours are alike by this many thresholds; the bins of a long reference count each subcarrier up to thrice.
 */
#define CROWDED_THRESHOLDS 3.0
/* With this many times, as beside a leakage that was not removed, the search has stalled, and any target may be missing. */
#define SWAMPED_POWER 8.0

static double mps_per_subcarrier(const rbdsp_config *config)
{
    return config->spacing_hz * SPEED_OF_LIGHT_MPS / (2 * config->carrier_hz);
}

/* Seen from antennas that stand aside, a target's way shortens a little slower than twice its range does. */
static double true_doppler(const observation *seen, const double *at)
{
    double slope;
    rbdsp_detour_m(&seen->model->response, at[AT_U], at[AT_RANGE], &slope);
    return at[AT_DOPPLER] / larger(1 + slope / 2, 0.5);
}

static double walk_m(const observation *seen, double velocity_mps)
{
    return seen->model->response.is_physical ? velocity_mps * seen->middle_time / seen->model->config->spacing_hz : 0;
}

double rbdsp_first_range_m(const observation *seen, const double *at)
{
    const double range_m = at[AT_RANGE] + walk_m(seen, true_doppler(seen, at) * mps_per_subcarrier(seen->model->config));
    return larger(seen->range_period_m > 0 && range_m >= seen->range_period_m ? range_m - seen->range_period_m : range_m, 0);
}

void rbdsp_coordinates_of(const observation *seen, const rbdsp_target *target, double *at)
{
    at[AT_U] = cos(target->angle_rad);
    at[AT_RANGE] = target->range_m - walk_m(seen, target->velocity_mps);
    at[AT_DOPPLER] = target->velocity_mps / mps_per_subcarrier(seen->model->config);
}

static cplx callers_gain(const observation *seen, const scatterer *echo)
{
    const radar_model *model = seen->model;
    const double detour_m = rbdsp_detour_m(&model->response, echo->at[AT_U], echo->at[AT_RANGE], &(double){0});
    const double turns =
        detour_m * model->config->carrier_hz / SPEED_OF_LIGHT_MPS - true_doppler(seen, echo->at) * seen->middle_time;
    return c_scale(c_mul(echo->gain, phasor(wrapped(turns))), 1 / (seen->scale * model->pilots.scale));
}

static int ambiguities(const findings *list, const finding *entry, double range_m)
{
    const observation *seen = list->seen;
    const rbdsp_config *config = seen->model->config;
    const double period_m = comb_period_m(seen->model);
    const bool repeats = config->max_range_m > 0 ? range_m + period_m <= config->max_range_m : seen->model->pilots.comb > 1;
    return entry->flags | (repeats && seen->range_period_m > 0 ? RBDSP_FLAG_RANGE_AMBIGUOUS : 0) |
           (seen->time_spread == 0 ? RBDSP_FLAG_DOPPLER_AMBIGUOUS : 0) |
           (list->map->angle_extent < CELL_RAD / 10 ? RBDSP_FLAG_ANGLE_AMBIGUOUS : 0);
}

static rbdsp_target target_of(const findings *list, const finding *entry, int flags)
{
    const observation *seen = list->seen;
    const radar_model *model = seen->model;
    const scatterer *echo = &entry->echo;
    const double noise_power = rbdsp_residual_power(list), mps = mps_per_subcarrier(model->config), u = echo->at[AT_U];
    const double local_power = noise_power * rbdsp_nearest_beam(list->map, echo->at)->level;
    /* A notch hides its own share of an echo that was found after it. */
    const double notched = smaller(rbdsp_notched_share(seen, echo), MOST_NOTCHED);
    const double power = local_power / square(1 - notched) + rbdsp_own_misfit(list, entry, local_power, &flags);
    double stds[COORDINATES];
    for (int i = 0; i < COORDINATES; i++) {
        const double variance = entry->quality.variances[i] * power,
                     alone = power / (2 * echo_energy(echo) * echo->sharpness[i] + 1e-300);
        if (variance > square(UNRESOLVED_WIDENING) * alone && variance * echo->sharpness[i] > square(UNRESOLVED_RAD))
            flags |= RBDSP_FLAG_UNRESOLVED;
        if (i == AT_DOPPLER && is_short_frame(seen) && RIDGE_SHARE * variance > alone) flags |= RBDSP_FLAG_DOPPLER_AMBIGUOUS;
        stds[i] = sqrt(smaller(variance + entry->doubts[i], square(seen->highest[i] - seen->lowest[i]) / 2));
    }

    const double velocity_mps = true_doppler(seen, echo->at) * mps, limit_mps = model->config->max_speed_mps;
    const double range_m = rbdsp_first_range_m(seen, echo->at);
    const bool is_pinned = fabs(echo->at[AT_DOPPLER]) >= seen->highest[AT_DOPPLER] ||
                           fabs(velocity_mps) > limit_mps + PINNED_DEVIATIONS * stds[AT_DOPPLER] * mps;
    if (stds[AT_U] * n_directions(list->map) > 1) flags |= RBDSP_FLAG_ANGLE_AMBIGUOUS;
    if (echo->whole_energy < NULL_SHARE * list->map->usual_energy) flags |= RBDSP_FLAG_ANGLE_AMBIGUOUS;
    if (rbdsp_is_in_jumble(list, (int)(entry - list->found))) flags |= RBDSP_FLAG_UNRESOLVED;
    if (is_pinned) flags |= RBDSP_FLAG_DOPPLER_AMBIGUOUS;
    if (1 - fabs(u) < larger(ENDFIRE_DEVIATIONS * stds[AT_U], smaller(1 / (2 * n_directions(list->map)), 0.03)))
        flags |= RBDSP_FLAG_ENDFIRE;
    if (u <= seen->lowest[AT_U] || u >= seen->highest[AT_U]) flags |= RBDSP_FLAG_ENDFIRE;
    /* dθ = du/sin θ, until the error reaches the axis; there θ = sqrt(2·du). */
    const double angle_std_rad = stds[AT_U] / sqrt(larger(1 - u * u, stds[AT_U] / 2) + 1e-300);
    const double beam_rad =
        larger(angle_std_rad * rbdsp_angle_sharpness(&model->response, acos(u)), stds[AT_U] * fabs(echo->parallel[AT_U].re));
    if (beam_rad > VAGUE_BEAM_RAD && !(flags & (RBDSP_FLAG_UNRESOLVED | RBDSP_FLAG_ENDFIRE))) flags |= RBDSP_FLAG_ANGLE_AMBIGUOUS;
    const cplx gain = callers_gain(seen, echo);
    return (rbdsp_target){
        .angle_rad = acos(u),
        .range_m = range_m,
        .velocity_mps = clamp(velocity_mps, -limit_mps, limit_mps),
        .gain_re = gain.re,
        .gain_im = gain.im,
        .snr_db = 10 * log10(clamp(c_power(echo->gain) / (square(model->pilots.scale) * noise_power), 1e-30, 1e30)),
        .angle_std_rad = smaller(hypot(angle_std_rad, model->calibration.angle_std_rad), PI),
        .range_std_m = hypot(hypot(stds[AT_RANGE], walk_m(seen, stds[AT_DOPPLER] * mps)), model->calibration.range_std_m),
        .velocity_std_mps = stds[AT_DOPPLER] * mps,
        .flags = flags | ambiguities(list, entry, range_m) | (entry->is_weak ? RBDSP_FLAG_WEAK : 0),
    };
}

static rbdsp_target placeholder(const findings *list, int flags)
{
    const rbdsp_config *config = list->seen->model->config;
    return (rbdsp_target){.angle_rad = (config->coverage_low_rad + config->coverage_high_rad) / 2,
                          .snr_db = -300,
                          .angle_std_rad = 1,
                          .range_std_m = list->seen->highest[AT_RANGE] / 2,
                          .velocity_std_mps = config->max_speed_mps / sqrt(3),
                          .flags = flags | RBDSP_FLAG_WEAK};
}

/* Echoes too many to tell apart look like noise to the map. But they stand above what a projection cut away, and they are alike on
 * neighbouring subcarriers, as noise is not. */
static bool holds_crowd(const findings *list)
{
    const observation *seen = list->seen;
    if (!seen->band.spacing) return rbdsp_residual_power(list) > CROWDED_POWER * rbdsp_noise_power(list);
    if (list->count || seen->n_notches || !(seen->energy > 1e3 * seen->least_noise_power)) return false;
    const scatterer still = {.ratio = 1};
    const int lag = max_int(
        nearest_int(seen->model->pilots.comb * seen->model->config->spacing_hz / (seen->band.spacing * seen->band.tick_hz)), 1);
    double power = 1e-300;
    cplx likeness = {0, 0};
    rbdsp_gather(seen, &still);
    for (int r = 0; r < seen->residual.n_channels; r++)
        for (int i = lag, at = r * seen->band.stride + lag; i < seen->band.count; i++, at++) {
            const cplx product = c_conj_mul(split_get(seen->sum, at - lag), split_get(seen->sum, at));
            likeness = c_add(likeness, product);
            power += c_power(product);
        }
    return c_power(likeness) > CROWDED_THRESHOLDS * list->map->threshold * power;
}

static bool is_swamped(const findings *list) { return rbdsp_residual_power(list) > SWAMPED_POWER * rbdsp_noise_power(list); }

int rbdsp_report_findings(const findings *list, int n_targets, int frame_flags, rbdsp_target *targets)
{
    const finding *listed[MOST_FINDINGS];
    int n_listed = 0;
    for (const finding *entry = list->found; entry < list->found + list->count; entry++) {
        if (rbdsp_is_unlisted(list, entry)) continue;
        int at = n_listed++;
        for (; at > 0 && listed[at - 1]->is_weak >= entry->is_weak &&
               (listed[at - 1]->is_weak > entry->is_weak || echo_energy(&listed[at - 1]->echo) < echo_energy(&entry->echo)); at--)
            listed[at] = listed[at - 1];
        listed[at] = entry;
    }
    const int most = list->seen->model->config->max_targets;
    if (n_listed > most) frame_flags |= RBDSP_FLAG_TARGET_LIMIT;
    else if (n_listed ? is_swamped(list) : holds_crowd(list)) frame_flags |= RBDSP_FLAG_MODEL_MISMATCH;
    const int count = n_targets != RBDSP_UNKNOWN_COUNT ? n_targets : clamp_int(n_listed, frame_flags != 0, most);
    for (int i = 0; i < count; i++)
        targets[i] = i < n_listed ? target_of(list, listed[i], frame_flags) : placeholder(list, frame_flags);
    return count;
}
