#include "beyond.h"

#include "climb.h"
#include "observe/grid.h"

/* Up to this overrun, the grid loses under 0.2 dB of an echo, and misses nothing that the samples would show. */
#define SLIGHT_OVERRUN 0.02
/* A climb keeps its Doppler shift, and finds this share of what a fit would. */
#define CLIMB_SHARE 0.93
/* Random pilots tell a fast echo from a slow one, if a main lobe holds this many. Past a shift of so many subcarriers, a chirp does
 * not. The symbols' times must have no alias nearer than that. */
#define LEAST_PILOTS 24.0
#define LEAST_ALIAS 0.75
/* A burst's copy in the prefix may have this many times the energy that its own part has. */
#define BURST_COPY 2.0
/* A residual of this many noise powers hides targets. A far echo needs this many times the least energy to have left it. */
#define BLINDING_POWER 3.0
#define BLINDING_THRESHOLDS 10.0
/* Of the residual's power, by which the noise's may be lower. */
#define DEVIATIONS 3.0

bool rbdsp_has_aliases_beyond(const radar_model *model, const echo_map *map)
{
    const pilot_grid *pilots = &model->pilots;
    if (pilots->comb > 1) return true;
    if (isfinite(rbdsp_grid_reach(model).range_m) && pilots->repeats && has_bursts(pilots)) return true;
    if (isinf(rbdsp_grid_reach(model).doppler)) return false;
    if (map->n_aliases && map->aliases[0] < LEAST_ALIAS) return true;
    if (pilots->n_subcarriers < LEAST_PILOTS * n_directions(map)) return true;
    return model->most_doppler + rbdsp_grid_reach(model).doppler > LEAST_ALIAS &&
           rbdsp_is_like_chirp(pilots, (int)smaller(model->most_doppler + 1, pilots->n_subcarriers));
}

/* A weak finding only makes up a count, which an echo beyond may do better. */
static bool has_sign_beyond(const findings *list, grid_reach reach)
{
    bool has_sign = false;
    for (const finding *entry = list->found; entry < list->found + list->count; entry++)
        has_sign |= entry->is_weak || is_beyond(reach, entry->echo.at);
    for (int n = 0; n < list->seen->n_notches; n++) has_sign |= is_beyond(reach, list->seen->notches[n].at);
    return has_sign;
}

bool rbdsp_may_hold_echo_beyond(const findings *list, const corrector *tools, echo_map *map)
{
    grid_reach reach = rbdsp_grid_reach(list->seen->model);
    if (has_sign_beyond(list, reach)) return true;
    const observation *exact = &tools->exact->seen;
    const scatterer *echoes[MOST_FINDINGS];
    for (int k = 0; k < list->count; k++) echoes[k] = &list->found[k].echo;
    rbdsp_take_exactly(tools, list->seen, echoes, list->count, true);

    const double noise_power = rbdsp_noise_power(list);
    if (isfinite(reach.range_m)) reach.range_m = smaller(reach.range_m, rbdsp_range_of_overrun_m(exact->model, SLIGHT_OVERRUN));
    int n_tried = 0;
    rbdsp_map_scan(map, exact, noise_power, MAP_SHARE * map->threshold, 0);
    for (const map_peak *peak = map->peaks; peak < map->peaks + map->n_peaks && n_tried < MOST_FAINT; peak++) {
        if (!is_beyond(reach, peak->at)) continue;
        const double off_m = MAP_ERROR_STEPS * rbdsp_nearest_beam(map, peak->at)->whole.step_m;
        const band_part band = rbdsp_band_part(map, exact, 0, exact->band.stride, (split){0}, off_m);
        const double needed = rbdsp_energy_needed(list, smaller(noise_power, map->band_power) * rbdsp_level_at(map, peak->at));
        if (rbdsp_climb_part(map, exact, &band, peak->at).energy > CLIMB_SHARE * needed) return true;
        n_tried++;
    }
    return false;
}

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
    if (isinf(rbdsp_range_of_overrun_m(seen->model, 0))) return false;
    const double noise_power = rbdsp_noise_power(list), n_cut = seen->freedom * config->n_subcarriers / seen->band.count;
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
