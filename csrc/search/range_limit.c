#include "range_limit.h"

/* A burst's copy in the prefix may have this many times the energy that its own part has. */
#define BURST_COPY 2.0
/* A residual of this many noise powers hides targets. A far echo needs this many times the least energy to have left it. */
#define BLINDING_POWER 3.0
#define BLINDING_THRESHOLDS 10.0
/* Of the residual's power, by which the noise's may be lower. */
#define DEVIATIONS 3.0

/* The share of a far echo's energy that a ghost of it may have in this beam. */
static double ghost_share(const findings *list, const int32_t *ends)
{
    const pilot_grid *pilots = &list->seen->model->pilots;
    const double n_subcarriers = 1 + (ends[1] - ends[0]) * list->seen->band.tick_hz / list->seen->model->config->spacing_hz;
    return has_bursts(pilots) ? BURST_COPY : smaller(list->map->threshold / smaller(n_subcarriers, pilots->leak_period), 1);
}

/* Whether an echo past the range limit is the likely cause of a notch within it, or of a residual far above the noise. */
static bool may_hide_target(const findings *list)
{
    const observation *seen = list->seen;
    const double limit_m = seen->model->config->max_range_m, noise_power = rbdsp_noise_power(list);
    const map_peak *peak = list->map->peaks;
    bool is_blind = rbdsp_residual_power(list) > BLINDING_POWER * noise_power;
    double strongest = list->map->n_peaks && peak->at[AT_RANGE] > limit_m ? peak->energy : 0;
    for (int i = 0; i < seen->n_notches + list->count; i++) {
        const scatterer *echo = i < seen->n_notches ? &seen->notches[i] : &list->found[i - seen->n_notches].echo;
        if (echo->at[AT_RANGE] > limit_m) strongest = larger(strongest, echo_energy(echo));
        else is_blind |= i < seen->n_notches;
    }
    return limit_m > 0 && is_blind && strongest > BLINDING_THRESHOLDS * rbdsp_energy_needed(list, noise_power);
}

bool rbdsp_may_be_misled(const findings *list)
{
    const observation *seen = list->seen;
    const rbdsp_config *config = seen->model->config;
    if (isinf(seen->most_noise_power)) return false;
    if (may_hide_target(list)) return true;
    const double noise_power = rbdsp_noise_power(list), n_cut = seen->freedom * config->n_subcarriers / seen->band.count;
    /* What the frame's own cut allows spares most findings the look. */
    const double least_power = rbdsp_residual_power(list) * (1 - DEVIATIONS / sqrt(seen->freedom));
    const double most_cut = n_cut * larger(seen->most_noise_power - least_power, DEVIATIONS * noise_power / sqrt(seen->freedom));
    for (const finding *entry = list->found; entry < list->found + list->count; entry++) {
        const scatterer *echo = &entry->echo;
        const map_beam *beam = rbdsp_nearest_beam(list->map, echo->at);
        const int32_t ends[2] = {seen->band.ticks[max_int(beam->first - 1, 0)],
                                 seen->band.ticks[min_int(beam->first + beam->whole.filter.count, seen->band.count - 1)]};
        const double least_cut = echo_energy(echo) / ghost_share(list, ends);
        if (least_cut < most_cut && !rbdsp_is_unlisted(list, entry) &&
            seen->methods->cut_beside(seen, echo, ends, noise_power) > least_cut)
            return true;
    }
    return false;
}
