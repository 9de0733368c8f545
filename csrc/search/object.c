#include "object.h"

#include "base/rank.h"
#include "lobe.h"
#include "shared_lobe.h"

enum { FIT_STEPS = 6, MOST_BEAMS = MOST_MEMBERS, STEPS_PER_HILL = 8 };
/* A lane of this many is parted in all but a few frames of a hundred. */
enum { MOST_IN_LANE = 3 };

/* In range cells: the points of a vehicle lie this near each other. */
#define OBJECT_CELLS 4.0
/* In rms radians: between the Doppler shifts that a short frame tries. */
#define SHIFT_STEP_RAD 0.5
/* A direction with less than this share of the strongest's energy is left for the map to find. */
#define LEAST_POINT_SHARE 0.02
/* Noise has far fewer places to make a further point of an object than a new echo, so that costs only this share. */
#define FURTHER_POINT_SHARE 0.5

/* Echoes a cell apart in direction, at one range and Doppler shift. They are orthogonal, so their energies add. */
typedef struct {
    int count;
    double first[COORDINATES], cell_u;
    double energies[MOST_BEAMS], energy;
} beam_row;

static double u_of(const observation *seen, const beam_row *row, int b)
{
    return clamp(row->first[AT_U] + b * row->cell_u, seen->lowest[AT_U], seen->highest[AT_U]);
}

/* The part must be gathered. */
static void move_to_best_range(const findings *list, const band_part *part, double step_m, beam_row *row)
{
    const observation *seen = list->seen;
    const split *rows = list->map->rows;
    const double range_m = row->first[AT_RANGE], kept = rbdsp_unfiltered_share(seen, row->first[AT_DOPPLER]);
    double powers[MOST_BEAMS][RIPPLE_POINTS], totals[RIPPLE_POINTS] = {0};
    for (int b = 0; b < row->count; b++) {
        cplx own, matches[RIPPLE_POINTS];
        rbdsp_respond(&seen->model->response, &part->band, u_of(seen, row, b), range_m, range_m, rows);
        seen->model->kernels->correlate(rows, 1, rows[SPECTRUM], seen->residual.n_channels * part->band.stride, &own);
        rbdsp_scan_part(list->map, seen, part, step_m, RIPPLE_POINTS, matches);
        for (int n = 0; n < RIPPLE_POINTS; n++) totals[n] += powers[b][n] = c_power(matches[n]) / (kept * own.re + 1e-30);
    }
    const int best = index_of_greatest(totals, RIPPLE_POINTS);
    row->first[AT_RANGE] = within_ranges(seen, range_m + (best - RIPPLE_POINTS / 2) * step_m);
    row->energy = totals[best];
    for (int b = 0; b < row->count; b++) row->energies[b] = powers[b][best];
}

/* Where the row takes most of the residual, with its lobes received where they are. */
static beam_row best_row(const findings *list, const beam_row *start)
{
    const echo_map *map = list->map;
    const observation *seen = list->seen;
    const double *first = start->first;
    const double last[COORDINATES] = {u_of(seen, start, start->count - 1), first[AT_RANGE], first[AT_DOPPLER]};
    const double hill_m = rbdsp_nearest_beam(map, first)->whole.step_m, fine_m = range_step_s(seen) / round_trip_s(1);
    const double shift_step = SHIFT_STEP_RAD / (doppler_sharpness(seen) + 1e-9);
    const int n_shifts = is_short_frame(seen) ? (int)(2 * seen->highest[AT_DOPPLER] / shift_step) : 0;
    band_part part = rbdsp_lobes_between(map, seen, first, last);
    beam_row best = *start;
    for (int n = -n_shifts; n <= n_shifts && !exhausted(seen->model->work); n++) {
        beam_row row = *start;
        if (fabs(row.first[AT_DOPPLER] += n * shift_step) > seen->highest[AT_DOPPLER]) continue;
        row.first[AT_U] -= n * shift_step * rbdsp_u_per_subcarrier(map, seen, first);
        rbdsp_gather_part(seen, &part, row.first[AT_DOPPLER]);
        move_to_best_range(list, &part, larger(hill_m / STEPS_PER_HILL, fine_m), &row);
        if (row.energy > best.energy) best = row;
    }
    part = rbdsp_band_part(map, seen, 0, seen->band.stride, (split){0}, 0);
    rbdsp_gather_part(seen, &part, best.first[AT_DOPPLER]);
    move_to_best_range(list, &part, fine_m, &best);
    return best;
}

static bool is_apart(const findings *list, const scatterer *echo, const scatterer *center)
{
    return fabs(echo->at[AT_RANGE] - center->at[AT_RANGE]) > OBJECT_CELLS * range_cell_m(list->seen);
}

/* Returns whether the members are a new row that is not one object already. If so, sets beams across it. */
static bool span_row(findings *list, const bool *is_member, const scatterer *center, beam_row *row)
{
    const double cell_u = CELL_RAD / sqrt(center->sharpness[AT_U] + 1e-9);
    double least = 0, most = 0;
    bool is_new = false, is_spread = false;
    for (finding *entry = list->found; entry < list->found + list->count; entry++) {
        if (!is_member[entry - list->found]) continue;
        least = smaller(least, (entry->echo.at[AT_U] - center->at[AT_U]) / cell_u);
        most = larger(most, (entry->echo.at[AT_U] - center->at[AT_U]) / cell_u);
        is_spread |= is_apart(list, &entry->echo, center);
        is_new |= !entry->is_gathered;
        entry->is_gathered = true;
    }
    const int first = max_int(nearest_int(least) - 1, -MOST_BEAMS / 2);
    *row = (beam_row){min_int(nearest_int(most) + 2 - first, MOST_BEAMS),
                      {center->at[AT_U] + first * cell_u, center->at[AT_RANGE], center->at[AT_DOPPLER]}, cell_u, .energy = 0};
    return is_new && is_spread;
}

/* The energy of the map's strongest peak in the row's lobes, which one more echo would take as well. */
static double peak_beside(const findings *list, const bool *is_member)
{
    for (const map_peak *peak = list->map->peaks; peak < list->map->peaks + list->map->n_peaks; peak++)
        for (int k = 0; k < list->count; k++)
            if (is_member[k] && rbdsp_share_lobe(list->map, list->seen, list->found[k].echo.at, peak->at, 1)) return peak->energy;
    return 0;
}

static bool try_as_object(findings *list, const bool *is_member, const beam_row *start)
{
    observation *seen = list->seen;
    const int n_before = list->count;
    const double peak_energy = larger(peak_beside(list, is_member) - rbdsp_settle_row(list, is_member), 0);
    const double price = rbdsp_energy_needed(list, rbdsp_noise_power(list)), before = seen->energy + price * list->count;
    rbdsp_save_findings(list);
    rbdsp_remove_row(list, is_member);
    const beam_row row = best_row(list, start);
    const double strongest = row.energies[index_of_greatest(row.energies, row.count)];
    const double least = larger(FURTHER_POINT_SHARE * price, LEAST_POINT_SHARE * strongest);
    int points[MOST_BEAMS], count = 0;
    for (int b = 0; b < row.count && list->count < list->capacity; b++) {
        if (!(row.energies[b] > least)) continue;
        const double at[COORDINATES] = {u_of(seen, &row, b), row.first[AT_RANGE], row.first[AT_DOPPLER]};
        rbdsp_put_on_trial(list, at)->is_gathered = true;
        points[count++] = list->count++;
    }
    rbdsp_fit_members(list, points, count, ROUGH_TOLERANCE * count * rbdsp_residual_power(list), FIT_STEPS);
    const double gained = before - seen->energy - price * (list->count - (1 - FURTHER_POINT_SHARE) * (count - 1));
    if (count && gained > max_int(list->count - n_before, 0) * peak_energy) return true;
    rbdsp_restore_findings(list);
    return false;
}

bool rbdsp_gather_objects(findings *list)
{
    bool is_member[MOST_FINDINGS], has_gathered = false;
    for (int k = 0; k < list->count && !exhausted(list->seen->model->work); k++) {
        if (list->found[k].is_gathered || !rbdsp_has_lobe(list->map, list->seen, list->found[k].echo.at)) continue;
        const scatterer center = rbdsp_mark_row(list, list->found[k].echo.at, is_member);
        beam_row row;
        if (!span_row(list, is_member, &center, &row) || !try_as_object(list, is_member, &row)) continue;
        has_gathered = true;
        k = -1; /* the findings have changed places */
    }
    if (has_gathered) rbdsp_settle_findings(list, false);
    return has_gathered;
}

bool rbdsp_is_in_jumble(const findings *list, int k)
{
    if (!is_short_frame(list->seen)) return false;
    bool is_member[MOST_FINDINGS], is_spread = false;
    const scatterer center = rbdsp_mark_row(list, list->found[k].echo.at, is_member);
    int count = 0;
    for (int i = 0; i < list->count; i++) {
        if (!is_member[i] || list->found[i].is_weak) continue;
        count++;
        is_spread |= is_apart(list, &list->found[i].echo, &center);
    }
    return count > MOST_IN_LANE && is_spread;
}
