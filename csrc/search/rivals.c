#include "rivals.h"

#include <stdlib.h>
#include <string.h>

#include "report.h"
#include "scatter.h"

enum { SCAN_POINTS = 63, MOST_SCANS = 8, MOST_RANGE_RIVALS = 4, RIVAL_STEPS = 5 };
enum { MOST_PLACES = 4 + MOST_RIVALS + MOST_RANGE_RIVALS };

/* In noise powers. Noise makes a wrong place win by this much once in a thousand times at the most, so a smaller gap is flagged. */
#define DECISIVE_GAP 5.0
/* No radio is known well enough to tell far places apart by this share of an echo's energy. */
#define TWIN_DOUBT 0.003
/* A place outside the coverage was not asked for, so it must win by as much as an echo needs to be found. */
#define COVERAGE_GAP 20.0
/* A scan holds the other coordinates, so a rival may do better than it shows by this share of the echo's energy. */
#define SCAN_SLACK 0.02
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

/* The echo's spectrum against the residual with its own echo put back, in the map's rows[0]. */
static void load_profile(const findings *list, const scatterer *echo)
{
    const observation *seen = list->seen;
    const kernel_table *kernels = seen->model->kernels;
    const split spectrum = spectrum_row(seen, echo, SPECTRUM), whole = list->map->rows[1];
    const cplx own = c_scale(echo->gain, echo->energy / echo->whole_energy);
    kernels->combine(seen->sum, &spectrum, &own, 1, spectrum_length(seen), whole);
    rbdsp_conj_product(seen, spectrum, whole, list->map->rows[0]);
}

/* How many of the whole band's steps the map may have been off. */
static double steps_off(const findings *list, const scatterer *echo)
{
    return 1.5 * round_trip_s(rbdsp_nearest_beam(list->map, echo->at)->step_m) / range_step_s(list->seen);
}

/* A narrow beam's match has a broad hill, with ripples from its side lobes. One scan cannot both span the hill and show the
 * ripples. */
static bool has_broad_hill(const findings *list, const scatterer *echo) { return steps_off(list, echo) > SCAN_POINTS; }

static void scan_ranges(const findings *list, const scatterer *echo, double offset_m, bool spans_hill, range_scan *scan)
{
    const frequency_axis *band = &list->seen->band;
    const double step_s = range_step_s(list->seen) * (spans_hill ? steps_off(list, echo) / (SCAN_POINTS / 2) : 1);
    scan->step_m = step_s / round_trip_s(1);
    const int reach = (int)clamp(steps_off(list, echo), 2 * STEPS_PER_CELL, SCAN_POINTS / 2);
    cplx sums[SCAN_POINTS];
    scan->count = 2 * reach + 1;
    list->seen->model->kernels->scan_delays(list->map->rows[0], band->ticks, band->stride,
                                            advance_by(band, round_trip_s(offset_m) - reach * step_s), advance_by(band, step_s),
                                            scan->count, sums);
    for (int n = 0; n < scan->count; n++) scan->powers[n] = c_power(sums[n]);
    charge(list->seen->model->work, 0.7 * scan->count * (band->stride + 30));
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

double rbdsp_best_range_m(const findings *list, const scatterer *echo)
{
    double best = 0, best_m = 0, offset_m = 0;
    range_scan scan;
    load_profile(list, echo);
    for (int pass = 0; pass < MOST_SCANS; pass++) {
        const double center_m = best_m;
        const bool spans_hill = pass == 0 && has_broad_hill(list, echo);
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
    rbdsp_gather(seen, echo);
    load_profile(list, echo);
    scan_ranges(list, echo, 0, false, &scan);
    const double least = scan.powers[scan.count / 2] *
                         (is_final ? 1 - SCAN_SLACK - 2 * DECISIVE_GAP * noise_power / (echo_energy(echo) + 1e-300) : 1);
    for (int n = 1; n + 1 < scan.count; n++) powers[n] = abs(n - scan.count / 2) > 1 ? summit_at(&scan, n, &offsets_m[n]) : 0;
    while (count < MOST_RANGE_RIVALS) {
        int best = 0;
        for (int n = 1; n < scan.count; n++) best = powers[n] > powers[best] ? n : best;
        if (!(powers[best] > larger(least, 0))) break;
        places[count++] = moved_by(echo, AT_RANGE, offsets_m[best]);
        powers[best] = 0;
    }
    const double hill_m = has_broad_hill(list, echo) ? rbdsp_best_range_m(list, echo) - echo->at[AT_RANGE] : 0;
    if (fabs(hill_m) > (scan.count / 2 - 1) * scan.step_m) places[count++] = moved_by(echo, AT_RANGE, hill_m);
    for (int i = 0; i < entry->n_rivals; i++) memcpy(places[count++].at, entry->rivals[i], sizeof places->at);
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

bool rbdsp_weigh_rivals(findings *list, int k, bool is_final, const rbdsp_target *near, int n_near)
{
    finding *entry = &list->found[k];
    const double noise_power = rbdsp_local_noise_power(list, &entry->echo) + rbdsp_own_misfit(list, entry, INFINITY, &(int){0});
    const scatterer first = entry->echo;
    explanation places[MOST_PLACES] = {moved_by(&first, AT_U, 0)};
    int count = 1 + list_rivals(list, entry, noise_power, is_final, places + 1), best = 0;
    places[0].energy = list->seen->energy;
    for (int i = 1; i < count; i++) {
        if (exhausted(list->seen->model->work)) count = i;
        if (i == count) break;
        if (i == 1 || best == i - 1) rbdsp_save_findings(list);
        rbdsp_move_finding(list, k, places[i].at);
        if (places[i].at[AT_U] != first.at[AT_U]) { /* a peak of the map, whose range is rough */
            rbdsp_gather(list->seen, &entry->echo);
            places[i].at[AT_RANGE] = rbdsp_best_range_m(list, &entry->echo);
            rbdsp_move_finding(list, k, places[i].at);
        }
        rbdsp_fit_members(list, &k, 1, ROUGH_TOLERANCE / 2, RIVAL_STEPS);
        places[i] = moved_by(&entry->echo, AT_U, 0);
        places[i].energy = list->seen->energy;
        if (is_preferred(list, &first, &places[i], &places[best], noise_power, near, n_near)) best = i;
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
    entry->is_placed = is_final && best == 0;
    entry->is_roughly_placed = true;
    return best != 0;
}
