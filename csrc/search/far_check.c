#include "far_check.h"

#include "climb.h"
#include "observe/grid.h"

/* Up to this overrun, the grid loses under 0.2 dB of an echo, and misses nothing that the samples would show. */
#define SLIGHT_OVERRUN 0.02
/* A climb keeps its Doppler shift, and finds this share of what a fit would. */
#define CLIMB_SHARE 0.93

/* A weak finding only makes up a count, which a far echo may do better. */
static bool has_far_sign(const findings *list, double reach_m)
{
    bool has_sign = false;
    for (const finding *entry = list->found; entry < list->found + list->count; entry++)
        has_sign |= entry->is_weak || entry->echo.at[AT_RANGE] > reach_m;
    for (int n = 0; n < list->seen->n_notches; n++) has_sign |= list->seen->notches[n].at[AT_RANGE] > reach_m;
    return has_sign;
}

bool rbdsp_may_hold_far_echo(const findings *list, double reach_m, const corrector *tools, echo_map *map)
{
    if (has_far_sign(list, reach_m)) return true;
    const observation *exact = &tools->exact->seen;
    const scatterer *echoes[MOST_FINDINGS];
    for (int k = 0; k < list->count; k++) echoes[k] = &list->found[k].echo;
    rbdsp_take_exactly(tools, list->seen, echoes, list->count);

    const double noise_power = rbdsp_noise_power(list), nearest_m = rbdsp_range_of_overrun_m(exact->model, SLIGHT_OVERRUN);
    int n_tried = 0;
    rbdsp_map_scan(map, exact, noise_power, MAP_SHARE * map->threshold, 0);
    for (const map_peak *peak = map->peaks; peak < map->peaks + map->n_peaks && n_tried < MOST_FAINT; peak++) {
        if (peak->at[AT_RANGE] < smaller(nearest_m, reach_m)) continue;
        const double off_m = MAP_ERROR_STEPS * rbdsp_nearest_beam(map, peak->at)->whole.step_m;
        const band_part band = rbdsp_band_part(map, exact, 0, exact->band.stride, (split){0}, off_m);
        const double needed = rbdsp_energy_needed(list, noise_power * rbdsp_level_at(map, peak->at));
        if (rbdsp_climb_part(map, exact, &band, peak->at).energy > CLIMB_SHARE * needed) return true;
        n_tried++;
    }
    return false;
}
