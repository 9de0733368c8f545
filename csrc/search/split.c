#include "split.h"

#include <string.h>

#include "base/ldl.h"

/* Ranges are tried this many steps to either side, three to a range cell: a car's length, at 100 MHz. */
enum { REACH_STEPS = 10, STEPS_PER_CELL = 3, SCAN_POINTS = 2 * REACH_STEPS + 1, MOST_CENTERS = 2 };

/* In rms radians of the echo: the other starts lie so far aside, in angle or in Doppler shift. */
#define ASIDE_RAD 0.7
/* A place that keeps less than this share of its echo beside the others is one of them. */
#define LEAST_OWN_SHARE 0.02

typedef struct {
    int count, members[MOST_MEMBERS];
    double gram[4 * MOST_MEMBERS * MOST_MEMBERS]; /* factored, in real and imaginary parts */
} group;

static bool factor_group(const findings *list, group *held)
{
    const int n = 2 * held->count;
    for (int a = 0; a < held->count; a++)
        for (int b = 0; b <= a; b++) {
            const scatterer *first = &list->found[held->members[a]].echo;
            const cplx product = a > b ? rbdsp_echo_product(list->seen, first, &list->found[held->members[b]].echo) : (cplx){1.0001 * first->energy, 0};
            double *corner = held->gram + 2 * (a * n + b);
            corner[0] = corner[n + 1] = product.re;
            corner[1] = -product.im;
            corner[n] = product.im;
        }
    return rbdsp_ldl_factor(held->gram, n, 1e-12, NULL);
}

/* The products of a spectrum with the echo on trial, moved to each of the scan's ranges. */
static void scan_against(const findings *list, const scatterer *trial, split spectrum, double step_s, cplx *out)
{
    const observation *seen = list->seen;
    const split row = list->map->rows[0];
    rbdsp_conj_product(seen, spectrum_row(seen, trial, SPECTRUM), spectrum, row);
    seen->model->kernels->scan_delays(row, seen->band.ticks, seen->band.stride, advance_by(&seen->band, -REACH_STEPS * step_s),
                                      advance_by(&seen->band, step_s), SCAN_POINTS, out);
    charge(seen->model->work, 0.7 * SCAN_POINTS * (seen->band.stride + 30));
}

/* `sum` is that of the start's Doppler shift. */
static double best_range(findings *list, const group *held, double *at)
{
    const observation *seen = list->seen;
    const rbdsp_config *config = seen->model->config;
    const double step_s = 1 / (STEPS_PER_CELL * config->spacing_hz * config->n_subcarriers), center_m = at[AT_RANGE];
    const scatterer *trial = &list->found[list->count].echo;
    const int n = 2 * held->count;
    cplx matches[SCAN_POINTS], products[MOST_MEMBERS][SCAN_POINTS], slow[MOST_MEMBERS];
    scan_against(list, trial, seen->sum, step_s, matches);
    for (int a = 0; a < held->count; a++) {
        const scatterer *member = &list->found[held->members[a]].echo;
        const split row = slow_row(seen, trial, 0);
        scan_against(list, trial, spectrum_row(seen, member, SPECTRUM), step_s, products[a]);
        seen->model->kernels->correlate(&row, 1, slow_row(seen, member, 0), seen->residual.n_times, &slow[a]);
    }
    double best = 0;
    for (int i = 0; i < SCAN_POINTS; i++) {
        const double range_m = center_m + (i - REACH_STEPS) * step_s / round_trip_s(1);
        double own = trial->energy, part[2 * MOST_MEMBERS];
        if (c_power(matches[i]) < best * LEAST_OWN_SHARE * own || range_m < seen->lowest[AT_RANGE] || range_m > seen->highest[AT_RANGE]) continue;
        for (int row = 0; row < n; row++) {
            const cplx product = c_mul(slow[row / 2], products[row / 2][i]);
            part[row] = row % 2 ? -product.im : product.re;
            for (int before = 0; before < row; before++) part[row] -= held->gram[row * n + before] * part[before];
            own -= square(part[row]) * held->gram[row * (n + 1)];
        }
        const double score = c_power(matches[i]) / larger(own, LEAST_OWN_SHARE * trial->energy);
        if (!(score > best)) continue;
        best = score;
        at[AT_RANGE] = range_m;
    }
    return best;
}

double rbdsp_best_split(findings *list, int k, double *at)
{
    static const double ASIDES[][2] = {{0, 0}, {-1, 0}, {1, 0}, {0, -1}, {0, 1}}; /* in angle and in Doppler shift */
    const observation *seen = list->seen;
    group held;
    held.count = rbdsp_neighbours(list, &list->found[k].echo, CLOSE_COUPLING, held.members);
    if (held.count == MOST_MEMBERS || !factor_group(list, &held)) return 0;
    double best = 0, ceiling = INFINITY;
    for (int n = 0; n < min_int(held.count, MOST_CENTERS); n++) {
        const scatterer *center = NULL;
        for (int a = 0; a < held.count; a++) {
            const scatterer *next = &list->found[held.members[a]].echo;
            if (echo_energy(next) < ceiling && (!center || echo_energy(next) > echo_energy(center))) center = next;
        }
        if (!center) break;
        ceiling = echo_energy(center);
        for (size_t i = 0; i < sizeof ASIDES / sizeof *ASIDES; i++) {
            double start[COORDINATES] = {center->at[AT_U] + ASIDES[i][0] * ASIDE_RAD / sqrt(center->sharpness[AT_U] + 1), center->at[AT_RANGE],
                                         center->at[AT_DOPPLER] + ASIDES[i][1] * ASIDE_RAD / (doppler_sharpness(seen) + 1e-9)};
            const scatterer *trial = &rbdsp_put_on_trial(list, start)->echo;
            if (i == 0 || ASIDES[i][1] != 0) rbdsp_gather(seen, trial);
            const double score = best_range(list, &held, start);
            if (!(score > best)) continue;
            best = score;
            memcpy(at, start, sizeof start);
        }
    }
    return best;
}
