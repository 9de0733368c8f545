#include "contenders.h"

#include <string.h>

#include "lobe.h"
#include "twins.h"

enum { MOST_CONTENDERS = 8 };

/* The map's losses can put a true peak this far below its own side lobe or alias. One that went with an echo is its rival, if it
 * is as like it as a twin would be from half a cell away, less what noise or the residual could hide. */
#define RIVAL_SHARE 0.33
#define RIVAL_COUPLING 0.65
#define LEAST_RIVAL_COUPLING 0.3
/* Over a short frame's fine steps in Doppler shift, the map shows at least this share of a lobe's summit. */
#define SUMMIT_SHARE 0.55
/* The side lobes, which a climb leaves out, can make up this share. */
#define SIDE_LOBE_SHARE 0.04

/* The energy that one Newton step from the peak promises. */
static double summit_energy(findings *list, const map_peak *peak)
{
    cplx matches[ECHO_COLUMNS];
    const double energy = rbdsp_match_on_trial(list, peak->at, matches);
    const scatterer *echo = &list->found[list->count].echo;
    double rise = 0;
    for (int i = 0; i < COORDINATES && energy > 0; i++)
        rise += smaller(square(c_div(matches[1 + i], matches[0]).re - echo->parallel[i].re) / (echo->sharpness[i] + 1e-300), 0.6);
    return energy * exp(rise) * peak->priority / peak->energy;
}

static void move_to_front(map_peak *first, const map_peak *best)
{
    const map_peak chosen = *best;
    memmove(first + 1, first, sizeof *first * (size_t)(best - first));
    *first = chosen;
}

/* Returns whether there were any contenders. */
static bool compare_directions(findings *list, map_peak *first, map_peak *end)
{
    map_peak *best = first;
    double most = -1;
    int n_tried = 0;
    for (map_peak *peak = first + 1; peak < end && n_tried < MOST_CONTENDERS; peak++) {
        if (peak->priority < RIVAL_SHARE * larger(first->priority, most)) break;
        if (fabs(peak->at[AT_DOPPLER] - first->at[AT_DOPPLER]) * doppler_sharpness(list->seen) > CELL_RAD) continue;
        if (n_tried++ == 0) most = summit_energy(list, first);
        if (peak->priority < RIVAL_SHARE * most) break;
        const double energy = summit_energy(list, peak);
        if (energy > most) best = peak;
        most = larger(most, energy);
    }
    move_to_front(first, best);
    return n_tried > 0;
}

/* The map takes every range's echo to have the same energy, so it cannot tell a burst from its copy in the prefix. */
static bool compare_twin_ranges(findings *list, map_peak *peak)
{
    const observation *seen = list->seen;
    const double period_m = seen->twin_range_m + symbol_m(seen->model->config);
    const map_peak given = *peak;
    double most = 0;
    for (int side = -1; side <= 1 && seen->twin_range_m > 0; side++) {
        map_peak twin = given;
        const double range_m = given.at[AT_RANGE] + side * seen->twin_range_m;
        twin.at[AT_RANGE] = range_m > seen->highest[AT_RANGE] ? range_m - period_m : range_m;
        twin.is_climbed &= side == 0;
        const double energy = twin.at[AT_RANGE] > 2 * seen->lowest[AT_RANGE] ? summit_energy(list, &twin) : 0;
        if (energy > most) *peak = twin;
        most = larger(most, energy);
    }
    return seen->twin_range_m > 0;
}

static void climb(const findings *list, map_peak *peak)
{
    if (peak->is_climbed) return;
    const summit top = rbdsp_climb_lobe(list->map, list->seen, peak->at);
    *peak = (map_peak){{top.at[0], top.at[1], top.at[2]}, top.energy, top.energy * peak->priority / peak->energy, true};
}

static void compare_in_lobe(findings *list, map_peak *first, map_peak *end)
{
    map_peak *best = first;
    climb(list, first);
    for (map_peak *peak = first + 1; peak < end && !exhausted(list->seen->model->work); peak++) {
        if (peak->priority < SUMMIT_SHARE * best->priority || !rbdsp_share_lobe(list->map, list->seen, first->at, peak->at, 0))
            continue;
        climb(list, peak);
        if (peak->priority > best->priority) best = peak;
    }
    move_to_front(first, best);
}

bool rbdsp_bring_best_first(findings *list, map_peak *first, map_peak *end, bool compares_directions)
{
    const bool has_lobe = rbdsp_has_lobe(list->map, list->seen, first->at);
    if (has_lobe) compare_in_lobe(list, first, end);
    const bool has_compared = has_lobe || (compares_directions && compare_directions(list, first, end));
    return compare_twin_ranges(list, first) || has_compared;
}

bool rbdsp_lacks_contenders(const findings *list, const map_peak *peak)
{
    const echo_map *map = list->map;
    const double left_out = larger(map->most_left_out, map->n_peaks == MOST_PEAKS ? map->peaks[MOST_PEAKS - 1].energy : 0);
    return is_short_frame(list->seen) && SUMMIT_SHARE * peak->energy < left_out && rbdsp_has_lobe(map, list->seen, peak->at);
}

void rbdsp_note_lobe_rivals(findings *list, const map_peak *peak)
{
    if (!peak->is_climbed) return;
    const echo_map *map = list->map;
    finding *entry = &list->found[list->count - 1];
    const double left = is_short_frame(list->seen) ? rbdsp_left_in_lobe(map, list->seen, &entry->echo) : 0;
    for (const map_peak *other = peak + 1; other < map->peaks + map->n_peaks; other++)
        if (other->is_climbed && other->energy > (1 - SIDE_LOBE_SHARE) * peak->energy - left &&
            rbdsp_share_lobe(map, list->seen, entry->echo.at, other->at, 0))
            rbdsp_add_rival(entry, other->at);
}

bool rbdsp_went_with_lobe(const findings *list, const map_peak *peak, int first)
{
    for (const finding *entry = list->found + first; entry < list->found + list->count; entry++)
        if (rbdsp_share_lobe(list->map, list->seen, entry->echo.at, peak->at, 0)) return true;
    return false;
}

bool rbdsp_may_be_rival(const finding *entry, const map_peak *peak)
{
    return !entry->is_split && peak->energy > RIVAL_SHARE * echo_energy(&entry->echo);
}

void rbdsp_note_rival(findings *list, const map_peak *peak, int first)
{
    const double doubt = rbdsp_energy_needed(list, rbdsp_noise_power(list)) / 2;
    for (finding *entry = list->found + first; entry < list->found + list->count; entry++) {
        const double energy = echo_energy(&entry->echo);
        const double least = RIVAL_COUPLING * energy / (energy + rbdsp_unexplained_energy(list)) - doubt / energy;
        if (rbdsp_may_be_rival(entry, peak) &&
            rbdsp_coupling(list, &list->found[list->count].echo, &entry->echo) > larger(least, LEAST_RIVAL_COUPLING))
            rbdsp_add_rival(entry, peak->at);
    }
}
