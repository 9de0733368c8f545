#include "ranges.h"

#include <stdlib.h>
#include <string.h>

#include "base/rank.h"
#include "choices.h"
#include "lobe.h"

enum { MOST_SCANS = 8, LONE_STEPS = 6, RIPPLE_CHOICES = 7 };

/* A scan holds the other coordinates, so a ripple may do better than it shows by this share of the echo's energy. A narrow beam's
 * ripples differ by less than that, but its scan is good to the second share, and to half of any gap. */
#define SCAN_SLACK 0.02
#define NARROW_SLACK 0.001
/* The top of a broad hill is good to this many cells, plus this many times the map's error over the SNR. */
#define HILL_CELLS 2.5
#define HILL_NOISE 8.0
/* A Newton step is trusted to gain this share. Along a ridge it is damped by the second. */
#define MOST_RISE 0.5
#define RIDGE_DAMPING 0.01
/* In cells: echoes this near in range can make up for each other, unless one has less than this share of the other's energy.
 * The ranges that they try lie this far apart. */
#define TRADING_CELLS 4.0
#define TRADING_SHARE 0.1
#define CHOICE_CELLS 0.57

typedef struct {
    int count;
    double step_m;
    double powers[RIPPLE_POINTS];
} range_scan;

static bool has_broad_hill(const findings *list, const scatterer *echo)
{
    return rbdsp_has_broad_hill(list->map, list->seen, echo->at);
}

/* In steps to either side: how far the map may have been off, or noise may have moved the top of a hill. */
static int reach_of(const findings *list, const scatterer *echo, double energy)
{
    const double map_off_m = MAP_ERROR_STEPS * rbdsp_nearest_beam(list->map, echo->at)->whole.step_m;
    const double steps_off = round_trip_s(map_off_m) / range_step_s(list->seen);
    const double on_hill = HILL_CELLS * STEPS_PER_CELL + HILL_NOISE * steps_off * rbdsp_noise_power(list) / (energy + 1e-300);
    return (int)clamp(has_broad_hill(list, echo) ? on_hill : steps_off, 2 * STEPS_PER_CELL, RIPPLE_POINTS / 2);
}

/* The echo's spectrum against the residual with its own echo put back, in the map's rows[0]. Its slopes by direction and by Doppler
 * shift may follow it. */
static void load_profile(const findings *list, const scatterer *echo, bool has_slopes)
{
    const observation *seen = list->seen;
    const split spectrum = spectrum_row(seen, echo, SPECTRUM), *rows = list->map->rows;
    const bool puts_back = has_slopes && c_power(echo->gain) > 0;
    const cplx own = c_scale(echo->gain, puts_back ? 0 : echo->energy / echo->whole_energy);
    if (puts_back) {
        rbdsp_copy_residual(seen, seen->residual.values, seen->saved[0]);
        seen->methods->subtract(seen, echo, c_scale(echo->gain, -1));
        seen->methods->filter(seen);
    }
    rbdsp_gather(seen, echo);
    if (puts_back) rbdsp_copy_residual(seen, seen->saved[0], seen->residual.values);
    seen->model->kernels->combine(seen->sum, &spectrum, &own, 1, spectrum_length(seen), seen->sum);
    rbdsp_conj_product(seen, &seen->band, spectrum, seen->sum, rows[0]);
    if (!has_slopes) return;
    rbdsp_conj_product(seen, &seen->band, spectrum_row(seen, echo, SPECTRUM_BY_U), seen->sum, rows[1]);
    rbdsp_conj_product(seen, &seen->band, spectrum, seen->slope, rows[2]);
}

/* Raises each power by what a Newton step in direction and Doppler shift would gain. Ripples differ by less than that. */
static void free_other_coordinates(const observation *seen, const scatterer *echo, cplx sums[3][RIPPLE_POINTS], range_scan *scan)
{
    cplx products[ECHO_COLUMNS][ECHO_COLUMNS];
    rbdsp_echo_products(seen, echo, echo, products);
    const cplx *parallel = echo->parallel;
    const double by_u = (1 + RIDGE_DAMPING) * echo->sharpness[AT_U] + 1e-9,
                 by_doppler = (1 + RIDGE_DAMPING) * echo->sharpness[AT_DOPPLER] + 1e-9;
    const double mixed = products[1 + AT_U][1 + AT_DOPPLER].re / echo->energy - c_conj_mul(parallel[AT_U], parallel[AT_DOPPLER]).re;
    for (int n = 0; n < scan->count; n++) {
        const double power = scan->powers[n] + 1e-300;
        const double a = c_conj_mul(sums[0][n], sums[1][n]).re / power - parallel[AT_U].re;
        const double b = c_conj_mul(sums[0][n], sums[2][n]).re / power - parallel[AT_DOPPLER].re;
        const double rise = (by_doppler * a * a - 2 * mixed * a * b + by_u * b * b) / (by_u * by_doppler - square(mixed));
        scan->powers[n] *= 1 + clamp(rise, 0, MOST_RISE);
    }
}

static void scan_ranges(const findings *list, const scatterer *echo, double offset_m, int reach, bool has_slopes, range_scan *scan)
{
    const frequency_axis *band = &list->seen->band;
    const double step_s = range_step_s(list->seen);
    const int n_rows = has_slopes ? 3 : 1;
    cplx sums[3][RIPPLE_POINTS];
    scan->step_m = step_s / round_trip_s(1);
    scan->count = 2 * reach + 1;
    for (int row = 0; row < n_rows; row++)
        list->seen->model->kernels->scan_delays(list->map->rows[row], band->ticks, band->stride,
                                                advance_by(band, round_trip_s(offset_m) - reach * step_s), advance_by(band, step_s),
                                                scan->count, sums[row]);
    for (int n = 0; n < scan->count; n++) scan->powers[n] = c_power(sums[0][n]);
    if (n_rows > 1) free_other_coordinates(list->seen, echo, sums, scan);
    /* Beyond the prefix, an echo's own energy changes with its range. */
    for (int n = 0; n < scan->count; n++)
        scan->powers[n] /= clamp(1 + 2 * echo->parallel[AT_RANGE].re * (offset_m + (n - reach) * scan->step_m), 0.5, 2);
    charge(list->seen->model->work, 0.7 * n_rows * scan->count * (band->stride + 30));
}

/* The top of the parabola through three points, and where it is from the scan's middle; 0 unless n is a local maximum. */
static double summit_at(const range_scan *scan, int n, double *offset_m)
{
    const double before = scan->powers[n - 1], own = scan->powers[n], after = scan->powers[n + 1];
    if (!(own > before && own >= after)) return 0;
    const double shift = (after - before) / (2 * (2 * own - before - after));
    *offset_m = (n - scan->count / 2 + shift) * scan->step_m;
    return own + (after - before) * shift / 4;
}

/* From the echo's own. Its profile must be loaded. */
static double best_offset_m(const findings *list, const scatterer *echo, int reach, bool has_slopes)
{
    double best = 0, best_m = 0, offset_m = 0;
    range_scan scan;
    for (int pass = 0; pass < MOST_SCANS; pass++, reach = RIPPLE_POINTS / 2) {
        const double center_m = best_m;
        scan_ranges(list, echo, center_m, reach, has_slopes, &scan);
        for (int n = 0; n < scan.count; n++) {
            const bool is_end = n == 0 || n + 1 == scan.count;
            if (is_end) offset_m = (n - scan.count / 2) * scan.step_m;
            const double power = is_end ? scan.powers[n] : summit_at(&scan, n, &offset_m);
            if (!(power > best)) continue;
            best = power;
            best_m = center_m + offset_m;
        }
        if (fabs(best_m - center_m) < (scan.count / 2 - STEPS_PER_CELL) * scan.step_m) break;
    }
    return best_m;
}

void rbdsp_acquire(findings *list, int k, double tolerance)
{
    const scatterer *echo = &list->found[k].echo;
    summit top = {{echo->at[0], echo->at[1], echo->at[2]}, 0};
    if (has_broad_hill(list, echo)) {
        rbdsp_lift_finding(list, k);
        top = rbdsp_climb_lobe(list->map, list->seen, echo->at);
        rbdsp_move_finding(list, k, top.at);
    }
    load_profile(list, echo, false);
    top.at[AT_RANGE] += best_offset_m(list, echo, reach_of(list, echo, top.energy), false);
    rbdsp_move_finding(list, k, top.at);
    rbdsp_fit_members(list, &k, 1, tolerance, LONE_STEPS);
}

int rbdsp_list_ripples(const findings *list, const scatterer *echo, double doubt, double offsets_m[MOST_RIPPLES])
{
    /* In a short frame, direction and Doppler shift make up for part of a narrow beam's error in range. */
    const bool is_narrow = has_broad_hill(list, echo), has_slopes = is_narrow && is_short_frame(list->seen);
    const int reach = reach_of(list, echo, echo_energy(echo));
    const double slack = doubt == 0 ? 0 : is_narrow ? smaller(doubt + NARROW_SLACK, SCAN_SLACK) : SCAN_SLACK;
    double powers[RIPPLE_POINTS] = {0}, places_m[RIPPLE_POINTS];
    range_scan scan;
    int count = 0;
    load_profile(list, echo, has_slopes);
    scan_ranges(list, echo, 0, reach, has_slopes, &scan);
    for (int n = 1; n + 1 < scan.count; n++) powers[n] = abs(n - reach) > 1 ? summit_at(&scan, n, &places_m[n]) : 0;
    while (count < MOST_RIPPLES - 1) {
        const int best = index_of_greatest(powers, scan.count);
        if (!(powers[best] > scan.powers[reach] * larger(1 - doubt - slack, 0))) break;
        offsets_m[count++] = places_m[best];
        powers[best] = 0;
    }
    /* The hill may rise beyond the scan. */
    if (!is_narrow || abs(index_of_greatest(scan.powers, scan.count) - reach) < reach - STEPS_PER_CELL) return count;
    offsets_m[count] = best_offset_m(list, echo, RIPPLE_POINTS / 2, has_slopes);
    return count + (fabs(offsets_m[count]) > (reach - 1) * scan.step_m);
}

static bool may_trade_errors(const findings *list, const scatterer *a, const scatterer *b)
{
    return fabs(a->at[AT_RANGE] - b->at[AT_RANGE]) < TRADING_CELLS * range_cell_m(list->seen) &&
           fabs(a->at[AT_DOPPLER] - b->at[AT_DOPPLER]) * sqrt(a->sharpness[AT_DOPPLER]) < CELL_RAD &&
           smaller(echo_energy(a), echo_energy(b)) > TRADING_SHARE * larger(echo_energy(a), echo_energy(b));
}

/* Each then has the ends of the other's delays, which its side lobes match as well as their own. */
static void swap_ranges(findings *list, const int *pair)
{
    const scatterer first = list->found[pair[0]].echo, second = list->found[pair[1]].echo;
    rbdsp_move_finding(list, pair[0], (double[COORDINATES]){first.at[AT_U], second.at[AT_RANGE], first.at[AT_DOPPLER]});
    rbdsp_move_finding(list, pair[1], (double[COORDINATES]){second.at[AT_U], first.at[AT_RANGE], second.at[AT_DOPPLER]});
}

/* If not, it restores the findings. */
static bool fits_better(findings *list, const choices *moved, double before)
{
    rbdsp_fit_members(list, moved->members, moved->count, ROUGH_TOLERANCE * rbdsp_noise_power(list), LONE_STEPS);
    if (list->seen->energy < before - rbdsp_rough_tolerance(list)) return true;
    rbdsp_restore_findings(list);
    return false;
}

bool rbdsp_move_ripples_together(findings *list, int k)
{
    const scatterer *echo = &list->found[k].echo;
    choices options = {.n_each = RIPPLE_CHOICES};
    int n_trading = 0;
    for (int i = 0; i < list->count; i++) {
        const scatterer *other = &list->found[i].echo;
        if (!may_trade_errors(list, echo, other)) continue;
        /* One object's points share a narrow beam's lobe. In wide beams they were split from each other, or are over two. */
        const bool is_object = has_broad_hill(list, other)
                                   ? i != k && rbdsp_share_lobe(list->map, list->seen, echo->at, other->at, 0)
                                   : list->found[i].is_split || ++n_trading > 2;
        if (is_object) return false;
        if (i < k || options.count == room_for_choices(list->capacity - list->count, RIPPLE_CHOICES)) continue;
        for (int n = 0; n < RIPPLE_CHOICES; n++) {
            double *at = memcpy(options.at[options.count * RIPPLE_CHOICES + n], other->at, sizeof other->at);
            at[AT_RANGE] += (n - RIPPLE_CHOICES / 2) * CHOICE_CELLS * range_cell_m(list->seen);
        }
        options.members[options.count++] = i;
    }
    if (options.count < 2) return false;
    const double before = list->seen->energy;
    rbdsp_save_findings(list);
    rbdsp_choose_together(list, &options);
    if (fits_better(list, &options, before)) return true;
    swap_ranges(list, options.members);
    return fits_better(list, &options, before);
}
