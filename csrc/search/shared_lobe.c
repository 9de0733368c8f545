#include "shared_lobe.h"

#include <string.h>

#include "choices.h"
#include "lobe.h"

/* Side lobes repeat with each cell of direction, so a few beams across one cell show them all. */
enum { BEAMS_PER_CELL = 3 };
/* So a seed's own cell is sought this far to each side, and then among so many together with the other seeds. */
enum { SEED_CELLS = 4, CELL_CHOICES = 3 };
enum { MOST_SEEDS = 6, FIT_STEPS = 12, SETTLING_STEPS = 6, MOST_TRIES = 2 };
/* The power is smoothed over this many windows on each side. */
enum { SMOOTHED_WINDOWS = 2 };

/* In lobes: findings this near take each other's energy. */
#define NEIGHBOUR_GAP 1.0
/* In cells: how far the scan's range may be off. */
#define SEED_REACH 0.7
/* What stronger seeds leave before their fit stays under this share. */
#define LEAST_SEED_SHARE 0.01

typedef struct {
    findings *list;
    scatterer center; /* the strongest that was there */
    double cell_u;
    band_part part;
} lobe_problem;

/* Makes the whole band a part in which the residual has a power of 1. */
static void whiten(lobe_problem *problem)
{
    const echo_map *map = problem->list->map;
    const observation *seen = problem->list->seen;
    const int count = seen->band.stride;
    const int reach = SMOOTHED_WINDOWS * rbdsp_nearest_beam(map, problem->center.at)->whole.filter.count;
    const split weights = map->part_rows[PART_WEIGHTS];
    float *power = map->rows[0].re;
    double *below = map->below;
    rbdsp_gather(seen, &problem->center);
    for (ptrdiff_t r = 0; r < seen->residual.n_channels; r++)
        seen->model->kernels->power(split_at(seen->sum, r * count), r > 0, count, power);
    below[0] = 0;
    for (int i = 0; i < count; i++) below[i + 1] = below[i] + power[i] / (float)seen->residual.n_channels;
    for (int i = 0; i < count; i++) {
        const int first = max_int(i - reach, 0), end = min_int(i + reach + 1, seen->band.count);
        const double mean = (below[end] - below[first]) / max_int(end - first, 1);
        weights.re[i] = i < seen->band.count ? (float)(1 / sqrt(mean + 1e-9 * below[count] + 1e-30)) : 0;
    }
    charge(seen->model->work, 20.0 * count);
    problem->part = rbdsp_band_part(map, seen, 0, count, weights, SEED_REACH * range_cell_m(seen));
}

/* A place with the same side lobes. */
static summit cells_away(const lobe_problem *problem, const double *at, double cells)
{
    const observation *seen = problem->list->seen;
    const double u = clamp(at[AT_U] + cells * problem->cell_u, seen->lowest[AT_U], seen->highest[AT_U]);
    return (summit){{u, at[AT_RANGE], at[AT_DOPPLER]}, 0};
}

/* A long frame's lobe has one Doppler shift, and one group of the map's cells covers it. */
static summit strongest_side_lobes(const lobe_problem *problem)
{
    echo_map *map = problem->list->map;
    const observation *seen = problem->list->seen;
    const double *center = problem->center.at, own = (center[AT_DOPPLER] - doppler_of_cell(map, 0)) / (map->doppler_step + 1e-300);
    const int from = is_short_frame(seen) ? 0 : (int)clamp(own - MAX_LANES / 2 + 0.5, 0, map->n_dopplers - MAX_LANES);
    const int end = is_short_frame(seen) ? map->n_dopplers : from + MAX_LANES;
    summit best = {.energy = 0};
    for (int first = from; first < end && !exhausted(seen->model->work); first += MAX_LANES) {
        seen->methods->cells(seen, doppler_of_cell(map, first), map->doppler_step, map->cells);
        for (int n = 0; n < BEAMS_PER_CELL; n++) {
            const double u = cells_away(problem, center, (n - BEAMS_PER_CELL / 2) / (double)BEAMS_PER_CELL).at[AT_U];
            float powers[MAX_LANES];
            double ranges_m[MAX_LANES];
            rbdsp_scan_weighted(map, seen, u, center[AT_RANGE], problem->part.weights, first, powers, ranges_m);
            for (int lane = 0; lane < MAX_LANES; lane++)
                if (powers[lane] > best.energy)
                    best = (summit){{u, ranges_m[lane], doppler_of_cell(map, first + lane)}, powers[lane]};
        }
    }
    return best.energy > 0 ? rbdsp_climb_part(map, seen, &problem->part, best.at) : best;
}

/* The gain that the side lobes give an echo, and the energy that it then takes from the whole residual. The part must be
 * gathered. */
static double taken_at(const lobe_problem *problem, const double *at, cplx *gain)
{
    const observation *seen = problem->list->seen;
    const split *rows = problem->list->map->rows;
    cplx products[2][4][4];
    for (int i = 0; i < 2; i++) {
        const split others[2] = {rows[SPECTRUM], i ? seen->sum : problem->part.sum};
        rbdsp_respond(&seen->model->response, i ? &seen->band : &problem->part.band, at[AT_U], at[AT_RANGE], at[AT_RANGE], rows);
        seen->model->kernels->cross_products(rows, others, 2, spectrum_length(seen), products[i][0]);
    }
    const double kept = rbdsp_unfiltered_share(seen, at[AT_DOPPLER]);
    *gain = c_scale(products[0][0][1], 1 / (kept * products[0][0][0].re + 1e-300));
    return 2 * c_conj_mul(*gain, products[1][0][1]).re - c_power(*gain) * kept * products[1][0][0].re;
}

/* Puts finding k, which is not taken out, at these side lobes, in the cell of direction where it takes most. */
static void place_seed(const lobe_problem *problem, int k, const double *seed)
{
    findings *list = problem->list;
    observation *seen = list->seen;
    summit best = {{seed[0], seed[1], seed[2]}, -INFINITY};
    cplx gain = {0, 0}, next_gain;
    rbdsp_gather_part(seen, &problem->part, seed[AT_DOPPLER]);
    for (int cells = -SEED_CELLS; cells <= SEED_CELLS; cells++) {
        summit next = cells_away(problem, seed, cells);
        if (!((next.energy = taken_at(problem, next.at, &next_gain)) > best.energy)) continue;
        best = next;
        gain = next_gain;
    }
    rbdsp_move_finding(list, k, best.at);
    rbdsp_take_finding(list, k, gain);
}

/* Returns how many it added. */
static int add_seeds(lobe_problem *problem, int most)
{
    findings *list = problem->list;
    const int first = list->count;
    for (double strongest = 0; list->count - first < most;) {
        whiten(problem);
        const summit seed = strongest_side_lobes(problem);
        if (!(seed.energy > list->map->threshold)) break;
        const scatterer *echo = &rbdsp_put_on_trial(list, seed.at)->echo;
        place_seed(problem, list->count++, seed.at);
        strongest = larger(strongest, echo_energy(echo));
        if (echo_energy(echo) > LEAST_SEED_SHARE * strongest) continue;
        rbdsp_remove_finding(list, list->count - 1);
        break;
    }
    return list->count - first;
}

/* Each was placed beside main lobes that were still there, and two in opposite phase can both sit in the next cell. */
static void choose_cells(lobe_problem *problem, int count)
{
    findings *list = problem->list;
    choices options = {.count = count, .n_each = CELL_CHOICES};
    for (int i = 0; i < count; i++) {
        const int k = options.members[i] = list->count - count + i;
        const scatterer before = list->found[k].echo;
        rbdsp_lift_finding(list, k);
        whiten(problem);
        const summit seed = rbdsp_climb_part(list->map, list->seen, &problem->part, before.at);
        rbdsp_gather_part(list->seen, &problem->part, seed.at[AT_DOPPLER]);
        for (int n = i * CELL_CHOICES, cells = -CELL_CHOICES / 2; cells <= CELL_CHOICES / 2; n++, cells++) {
            memcpy(options.at[n], cells_away(problem, seed.at, cells).at, sizeof seed.at);
            taken_at(problem, options.at[n], &options.gains[n]);
        }
        rbdsp_take_finding(list, k, before.gain);
    }
    rbdsp_choose_together(list, &options);
}

static bool may_try(findings *list, const double *at)
{
    int n_tries = 0;
    for (int i = 0; i < list->n_parted; i++) n_tries += rbdsp_share_lobe(list->map, list->seen, list->parted[i], at, NEIGHBOUR_GAP);
    if (n_tries >= MOST_TRIES || list->n_parted == MOST_PARTED) return false;
    memcpy(list->parted[list->n_parted++], at, sizeof *list->parted);
    return true;
}

scatterer rbdsp_mark_row(const findings *list, const double *at, bool *is_member)
{
    const double *places[1 + MOST_FINDINGS] = {at};
    scatterer strongest = {.energy = 0};
    memset(is_member, 0, sizeof *is_member * MOST_FINDINGS);
    for (int done = 0, count = 1; done < count; done++)
        for (int k = 0; k < list->count; k++) {
            const scatterer *echo = &list->found[k].echo;
            if (is_member[k] || !rbdsp_share_lobe(list->map, list->seen, places[done], echo->at, NEIGHBOUR_GAP)) continue;
            is_member[k] = true;
            places[count++] = echo->at;
            if (echo_energy(echo) >= echo_energy(&strongest)) strongest = *echo;
        }
    return strongest;
}

double rbdsp_settle_row(findings *list, const bool *is_member)
{
    const double before = list->seen->energy;
    int members[MOST_MEMBERS], count = 0;
    for (int k = 0; k < list->count && count < MOST_MEMBERS; k++)
        if (is_member[k]) members[count++] = k;
    rbdsp_fit_members(list, members, count, ROUGH_TOLERANCE * count * rbdsp_residual_power(list), SETTLING_STEPS);
    return before - list->seen->energy;
}

void rbdsp_remove_row(findings *list, const bool *is_member)
{
    for (int k = list->count - 1; k >= 0; k--)
        if (is_member[k]) rbdsp_remove_finding(list, k);
}

bool rbdsp_part_shared_lobe(findings *list, const map_peak *peak)
{
    bool is_member[MOST_FINDINGS];
    lobe_problem problem = {.list = list, .center = rbdsp_mark_row(list, peak->at, is_member)};
    if (!(echo_energy(&problem.center) > 0)) return false;
    if (rbdsp_settle_row(list, is_member) > peak->energy / 2) return true;
    if (!may_try(list, problem.center.at)) return false;
    problem.cell_u = CELL_RAD / sqrt(problem.center.sharpness[AT_U] + 1e-9);
    const double before = list->seen->energy;
    const int n_before = list->count;
    rbdsp_save_findings(list);
    rbdsp_remove_row(list, is_member);
    const int count = add_seeds(&problem, min_int(MOST_SEEDS, (list->capacity - list->count) / (1 + CELL_CHOICES)));
    int members[MOST_SEEDS];
    if (count > 1) choose_cells(&problem, count);
    for (int i = 0; i < count; i++) members[i] = list->count - count + i;
    rbdsp_fit_members(list, members, count, rbdsp_rough_tolerance(list), FIT_STEPS);
    /* One more echo would have taken the peak as well. */
    const double price = larger(rbdsp_energy_needed(list, rbdsp_noise_power(list)), peak->energy);
    if (count && list->seen->energy + price * max_int(list->count - n_before, 1) < before) return true;
    rbdsp_restore_findings(list);
    return false;
}
