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

bool rbdsp_has_aliases_beyond(const radar_model *model, const echo_map *map)
{
    const pilot_grid *pilots = &model->pilots;
    const grid_reach reach = rbdsp_grid_reach(model);
    if (pilots->comb > 1) return true;
    if (isfinite(reach.range_m) && pilots->repeats && has_bursts(pilots)) return true;
    if (isinf(reach.doppler)) return false;
    if (map->n_aliases && map->aliases[0] < LEAST_ALIAS) return true;
    if (pilots->n_subcarriers < LEAST_PILOTS * n_directions(map)) return true;
    return model->most_doppler + reach.doppler > LEAST_ALIAS &&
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
