#include "rivals.h"

#include <stdlib.h>
#include <string.h>

#include "report.h"
#include "restart.h"
#include "scatter.h"

enum { SCAN_POINTS = 63, MOST_SCANS = 8, MOST_RANGE_RIVALS = 4, LONE_STEPS = 6, MOST_TURNS = 4, HILL_WINDOWS = 3 };
enum { MOST_PLACES = 4 + MOST_RIVALS + MOST_RANGE_RIVALS };

/* In noise powers. Noise makes a wrong place win by this much once in a thousand times at the most, so a smaller gap is flagged. */
#define DECISIVE_GAP 5.0
/* No radio is known well enough to tell far places apart by this share of an echo's energy. */
#define TWIN_DOUBT 0.003
/* A place outside the coverage was not asked for, so it must win by as much as an echo needs to be found. */
#define COVERAGE_GAP 20.0
/* A scan holds the other coordinates, so a rival may do better than it shows by this share of the echo's energy. */
#define SCAN_SLACK 0.02
/* A Newton step is trusted to gain this share. Along a ridge it is damped by the second. */
#define MOST_RISE 0.5
#define RIDGE_DAMPING 0.01
/* A rival that leaves this share of an echo cannot be mended by its neighbours' small moves. */
#define HOPELESS_SHARE 0.1
/* Places this many deviations apart, and this many rms radians of the echo, are different answers. */
#define DISTINCT_DEVIATIONS 5.0
#define DISTINCT_RAD 0.15
/* Through the clutter filter, an echo that keeps less than this looks much like one that moves the other way. */
#define SLOW_SHARE 0.3

typedef struct {
    int count;
    double step_m;
    double powers[SCAN_POINTS];
} range_scan;

/* How many of the whole band's steps the map may have been off. */
static double steps_off(const findings *list, const scatterer *echo)
{
    return 1.5 * round_trip_s(rbdsp_nearest_beam(list->map, echo->at)->whole.step_m) / range_step_s(list->seen);
}

bool rbdsp_has_broad_hill(const findings *list, const scatterer *echo) { return steps_off(list, echo) > SCAN_POINTS; }

/* In a short frame, direction and Doppler shift make up for part of an error in range. */
static bool scans_slopes(const findings *list, const scatterer *echo)
{
    return is_short_frame(list->seen) && rbdsp_has_broad_hill(list, echo);
}

/* The echo's spectrum against the residual with its own echo put back, in the map's rows[0]. Its slopes by direction and by Doppler
 * shift may follow it. */
static void load_profile(const findings *list, const scatterer *echo)
{
    const observation *seen = list->seen;
    const split spectrum = spectrum_row(seen, echo, SPECTRUM), *rows = list->map->rows;
    const bool has_slopes = scans_slopes(list, echo), puts_back = has_slopes && c_power(echo->gain) > 0;
    const cplx own = c_scale(echo->gain, puts_back ? 0 : echo->energy / echo->whole_energy);
    if (puts_back) {
        rbdsp_copy_residual(seen, seen->residual.values, seen->saved[0]);
        seen->methods->subtract(seen, echo, c_scale(echo->gain, -1));
        seen->methods->filter(seen);
    }
    rbdsp_gather(seen, echo);
    if (puts_back) rbdsp_copy_residual(seen, seen->saved[0], seen->residual.values);
    seen->model->kernels->combine(seen->sum, &spectrum, &own, 1, spectrum_length(seen), seen->sum);
    rbdsp_conj_product(seen, spectrum, seen->sum, rows[0]);
    if (!has_slopes) return;
    rbdsp_conj_product(seen, spectrum_row(seen, echo, SPECTRUM_BY_U), seen->sum, rows[1]);
    rbdsp_conj_product(seen, spectrum, seen->slope, rows[2]);
}

/* Raises each power by what a Newton step in direction and Doppler shift would gain. Ripples differ by less than that. */
static void free_other_coordinates(const observation *seen, const scatterer *echo, cplx sums[3][SCAN_POINTS], range_scan *scan)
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

static void scan_ranges(const findings *list, const scatterer *echo, double offset_m, bool spans_hill, range_scan *scan)
{
    const frequency_axis *band = &list->seen->band;
    const double step_s = range_step_s(list->seen) * (spans_hill ? steps_off(list, echo) / (SCAN_POINTS / 2) : 1);
    scan->step_m = step_s / round_trip_s(1);
    const int reach = (int)clamp(steps_off(list, echo), 2 * STEPS_PER_CELL, SCAN_POINTS / 2),
              n_rows = scans_slopes(list, echo) ? 3 : 1;
    cplx sums[3][SCAN_POINTS];
    scan->count = 2 * reach + 1;
    /* Steps that span the hill would only stumble over the ripples, so they leave out the far side lobes. */
    const map_beam *beam = rbdsp_nearest_beam(list->map, echo->at);
    const int window = beam->whole.filter.count;
    const int margin = spans_hill && n_rows == 1 && window ? HILL_WINDOWS * window : band->stride;
    const int first = max_int(beam->first - margin, 0) / MAX_LANES * MAX_LANES;
    const int count = min_int(padded(beam->first + window + margin), band->stride) - first;
    for (int row = 0; row < n_rows; row++)
        list->seen->model->kernels->scan_delays(split_at(list->map->rows[row], first), band->ticks + first, count,
                                                advance_by(band, round_trip_s(offset_m) - reach * step_s), advance_by(band, step_s),
                                                scan->count, sums[row]);
    for (int n = 0; n < scan->count; n++) scan->powers[n] = c_power(sums[0][n]);
    if (n_rows > 1) free_other_coordinates(list->seen, echo, sums, scan);
    /* Beyond the prefix, an echo's own energy changes with its range. */
    for (int n = 0; n < scan->count; n++)
        scan->powers[n] /= clamp(1 + 2 * echo->parallel[AT_RANGE].re * (offset_m + (n - reach) * scan->step_m), 0.5, 2);
    charge(list->seen->model->work, 0.7 * n_rows * scan->count * (count + 30));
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

/* The echo's profile must be loaded. */
static double best_range_m(const findings *list, const scatterer *echo)
{
    double best = 0, best_m = 0, offset_m = 0;
    range_scan scan;
    for (int pass = 0; pass < MOST_SCANS; pass++) {
        const double center_m = best_m;
        const bool spans_hill = pass == 0 && rbdsp_has_broad_hill(list, echo);
        scan_ranges(list, echo, center_m, spans_hill, &scan);
        if (pass == 1) best = 0;
        for (int n = 0; n < scan.count; n++) {
            const bool is_end = n == 0 || n + 1 == scan.count;
            if (is_end) offset_m = (n - scan.count / 2) * scan.step_m;
            const double power = is_end ? scan.powers[n] : summit_at(&scan, n, &offset_m);
            if (!(power > best)) continue;
            best = power;
            best_m = center_m + offset_m;
        }
        if (!spans_hill && fabs(best_m - center_m) < (scan.count / 2 - STEPS_PER_CELL) * scan.step_m) break;
    }
    return echo->at[AT_RANGE] + best_m;
}

/* A scan holds the wave's curvature, and follows the other coordinates only roughly, so a short frame takes several turns. */
void rbdsp_acquire(findings *list, int k, double tolerance)
{
    const scatterer *echo = &list->found[k].echo;
    for (int turn = 0; turn < (scans_slopes(list, echo) ? MOST_TURNS : 1); turn++) {
        load_profile(list, echo);
        const double at[COORDINATES] = {echo->at[AT_U], best_range_m(list, echo), echo->at[AT_DOPPLER]};
        if (turn && distance_rad(echo, at, echo->at) < CELL_RAD / 2) break;
        rbdsp_move_finding(list, k, at);
        rbdsp_fit_members(list, &k, 1, tolerance, LONE_STEPS);
    }
}

typedef struct {
    double at[COORDINATES], energy; /* the residual's, with the echo there */
} explanation;

static explanation moved_by(const scatterer *echo, int coordinate, double change)
{
    explanation place = {{echo->at[0], echo->at[1], echo->at[2]}, 0};
    place.at[coordinate] += change;
    return place;
}

static int list_rivals(const findings *list, const finding *entry, double noise_power, bool is_final, explanation *places)
{
    const observation *seen = list->seen;
    const scatterer *echo = &entry->echo;
    range_scan scan;
    double powers[SCAN_POINTS] = {0}, offsets_m[SCAN_POINTS];
    int count = 0;
    for (; count < entry->n_rivals; count++) memcpy(places[count].at, entry->rivals[count], sizeof places->at);
    load_profile(list, echo);
    scan_ranges(list, echo, 0, false, &scan);
    const double least = scan.powers[scan.count / 2] *
                         (is_final ? 1 - SCAN_SLACK - 2 * DECISIVE_GAP * noise_power / (echo_energy(echo) + 1e-300) : 1);
    for (int n = 1; n + 1 < scan.count; n++) powers[n] = abs(n - scan.count / 2) > 1 ? summit_at(&scan, n, &offsets_m[n]) : 0;
    while (count < entry->n_rivals + MOST_RANGE_RIVALS) {
        int best = 0;
        for (int n = 1; n < scan.count; n++) best = powers[n] > powers[best] ? n : best;
        if (!(powers[best] > larger(least, 0))) break;
        places[count++] = moved_by(echo, AT_RANGE, offsets_m[best]);
        powers[best] = 0;
    }
    const double hill_m = rbdsp_has_broad_hill(list, echo) ? best_range_m(list, echo) - echo->at[AT_RANGE] : 0;
    if (fabs(hill_m) > (scan.count / 2 - 1) * scan.step_m) places[count++] = moved_by(echo, AT_RANGE, hill_m);
    if (seen->range_period_m > 0 && echo->at[AT_RANGE] - seen->range_period_m > seen->lowest[AT_RANGE])
        places[count++] = moved_by(echo, AT_RANGE, -seen->range_period_m);
    if (is_final && echo->energy < SLOW_SHARE * echo->whole_energy)
        places[count++] = moved_by(echo, AT_DOPPLER, -2 * echo->at[AT_DOPPLER]);
    return count;
}

static double apart_rad(const scatterer *echo, const double *a, const double *b, int i)
{
    return fabs(a[i] - b[i]) * sqrt(echo->sharpness[i]);
}

static double distance_to_predictions(const findings *list, const scatterer *echo, const double *at, const rbdsp_target *near,
                                      int n_near)
{
    double least = 4 * CELL_RAD, predicted[COORDINATES];
    for (int i = 0; i < n_near; i++) {
        rbdsp_coordinates_of(list->seen, &near[i], predicted);
        least = smaller(least, distance_rad(echo, at, predicted));
    }
    return least;
}

static bool is_preferred(const findings *list, const scatterer *echo, const explanation *a, const explanation *b,
                         double noise_power, const rbdsp_target *near, int n_near)
{
    const rbdsp_config *config = list->seen->model->config;
    const bool is_one_covered = is_covered(config, a->at[AT_U]) != is_covered(config, b->at[AT_U]);
    if (fabs(a->energy - b->energy) < (is_one_covered ? COVERAGE_GAP : DECISIVE_GAP) * noise_power &&
        distance_rad(echo, a->at, b->at) > 2 * CELL_RAD) {
        const double lead =
            distance_to_predictions(list, echo, b->at, near, n_near) - distance_to_predictions(list, echo, a->at, near, n_near);
        if (lead != 0) return lead > 0;
        if (is_one_covered) return is_covered(config, a->at[AT_U]);
        if (apart_rad(echo, a->at, b->at, AT_DOPPLER) > 2 * CELL_RAD) return fabs(a->at[AT_DOPPLER]) < fabs(b->at[AT_DOPPLER]);
        if (list->seen->range_period_m > 0 && fabs(a->at[AT_RANGE] - b->at[AT_RANGE]) > list->seen->range_period_m / 4)
            return a->at[AT_RANGE] < b->at[AT_RANGE];
    }
    return a->energy < b->energy - ROUGH_TOLERANCE * noise_power;
}

static void note_doubts(const findings *list, finding *entry, const explanation *places, int count, int best, double noise_power)
{
    static const int FLAGS[COORDINATES] = {RBDSP_FLAG_ANGLE_AMBIGUOUS, RBDSP_FLAG_RANGE_AMBIGUOUS, RBDSP_FLAG_DOPPLER_AMBIGUOUS};
    const scatterer *echo = &entry->echo;
    const rbdsp_config *config = list->seen->model->config;
    const double *own = places[best].at,
                 distinct_rad = larger(DISTINCT_DEVIATIONS * sqrt(noise_power / (2 * echo_energy(echo) + 1e-300)), DISTINCT_RAD);
    double total = 1;
    entry->flags = 0;
    memset(entry->doubts, 0, sizeof entry->doubts);
    for (const explanation *other = places; other < places + count; other++) {
        const double gap = larger(other->energy - places[best].energy, 0) / noise_power,
                     distance = distance_rad(echo, own, other->at);
        const bool is_excluded =
            (is_covered(config, own[AT_U]) && !is_covered(config, other->at[AT_U])) ||
            (list->seen->range_period_m > 0 && fabs(own[AT_RANGE] - other->at[AT_RANGE]) > 0.9 * list->seen->range_period_m);
        if (distance < DISTINCT_RAD || (distance > 2 * CELL_RAD && is_excluded)) continue;
        const double decisive = DECISIVE_GAP + (distance > 2 * CELL_RAD ? TWIN_DOUBT * echo_energy(echo) / noise_power : 0);
        total += exp(-gap);
        for (int i = 0; i < COORDINATES; i++) {
            entry->doubts[i] += exp(-gap) * square(other->at[i] - own[i]);
            if (gap < decisive && apart_rad(echo, own, other->at, i) > distinct_rad) entry->flags |= FLAGS[i];
        }
    }
    for (int i = 0; i < COORDINATES; i++) entry->doubts[i] /= total;
}

/* Only what is still unexplained could turn a verdict. The finding's own rivals are the first places after its own. */
static void forget_beaten(const findings *list, finding *entry, const explanation *places, int count, double noise_power)
{
    const double hopeless =
        COVERAGE_GAP * noise_power + HOPELESS_SHARE * echo_energy(&entry->echo) + 4 * rbdsp_unexplained_energy(list);
    for (int i = min_int(entry->n_rivals, count - 1) - 1; i >= 0; i--)
        if (places[1 + i].energy - places[0].energy > hopeless)
            memmove(entry->rivals[i], entry->rivals[--entry->n_rivals], sizeof *entry->rivals);
}

bool rbdsp_weigh_rivals(findings *list, int k, bool is_final, const rbdsp_target *near, int n_near)
{
    finding *entry = &list->found[k];
    const double noise_power = rbdsp_local_noise_power(list, &entry->echo) + rbdsp_own_misfit(list, entry, INFINITY, &(int){0});
    const double tolerance = ROUGH_TOLERANCE / 2 * rbdsp_residual_power(list);
    const scatterer first = entry->echo;
    explanation places[MOST_PLACES] = {moved_by(&first, AT_U, 0)};
    int count = 1 + list_rivals(list, entry, noise_power, is_final, places + 1), best = 0;
    places[0].energy = list->seen->energy;
    for (int i = 1; i < count; i++) {
        if (exhausted(list->seen->model->work)) count = i;
        if (i == count) break;
        if (i == 1 || best == i - 1) rbdsp_save_findings(list);
        rbdsp_move_finding(list, k, places[i].at);
        const bool is_rough = places[i].at[AT_U] != first.at[AT_U]; /* a peak of the map */
        const double hopeless = places[best].energy + COVERAGE_GAP * noise_power + HOPELESS_SHARE * echo_energy(&first);
        if (is_rough) rbdsp_acquire(list, k, larger(tolerance, SCAN_SLACK * echo_energy(&first)));
        if (!is_rough || list->seen->energy < hopeless) rbdsp_fit_members(list, &k, 1, tolerance, LONE_STEPS);
        places[i] = moved_by(&entry->echo, AT_U, 0);
        places[i].energy = list->seen->energy;
        const bool may_win = !rbdsp_is_put_off(list, entry->echo.at);
        if (may_win && is_preferred(list, &first, &places[i], &places[best], noise_power, near, n_near)) best = i;
        else rbdsp_restore_findings(list);
    }
    if (distance_rad(&first, first.at, entry->echo.at) > 2 * CELL_RAD && entry->n_rivals) {
        int taken = 0; /* the place that it left is a rival now */
        for (int i = 1; i < entry->n_rivals; i++)
            if (distance_rad(&first, entry->rivals[i], entry->echo.at) < distance_rad(&first, entry->rivals[taken], entry->echo.at))
                taken = i;
        memcpy(entry->rivals[taken], first.at, sizeof first.at);
    }
    note_doubts(list, entry, places, count, best, noise_power);
    if (best == 0) forget_beaten(list, entry, places, count, noise_power);
    entry->is_placed = is_final && best == 0;
    entry->is_roughly_placed = true;
    return best != 0;
}
