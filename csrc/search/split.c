#include "split.h"

#include <string.h>

#include "lobe.h"
#include "observe/notch.h"

/* Ranges are tried this many steps to either side: a car's length, at 100 MHz. */
enum { REACH_STEPS = 9, SCAN_POINTS = 2 * REACH_STEPS + 1, MOST_STARTS = MOST_CANDIDATES, SOURCE_STEPS = 3 };

/* In rms radians of the echo: the other starts lie so far apart in angle, and so far aside in Doppler shift. */
#define ASIDE_RAD 0.65
#define DOPPLER_ASIDE_RAD 0.8
/* In the same: points this near in angle, and within the scan's reach, are one object's. Those with this share of its strongest
 * lead. */
#define OBJECT_RAD 4.0
#define LEADING_SHARE 0.5
/* In the same: what unresolved points leave may peak this far from their Doppler shift. It is at most this share of their energy.
 */
#define LEFTOVER_RAD 3.0
#define LEFTOVER_SHARE 0.5
/* This many cells from a narrow beam, it is what their side lobes leave: at most the energy over the number of directions, times
 * this. */
#define FAR_CELLS 8.0
#define FAR_DIRECTIONS 8.0

typedef struct {
    double at[COORDINATES], energy; /* of its plain match */
    int source;
} start;

typedef struct {
    int count;
    start list[MOST_STARTS];
} shortlist;

static void offer(shortlist *starts, start next)
{
    if (starts->count == MOST_STARTS && !(next.energy > starts->list[MOST_STARTS - 1].energy)) return;
    int at = starts->count < MOST_STARTS ? starts->count++ : MOST_STARTS - 1;
    for (; at > 0 && starts->list[at - 1].energy < next.energy; at--) starts->list[at] = starts->list[at - 1];
    starts->list[at] = next;
}

/* The matches of `spectrum` with `row`, a sum like the observation's, as its range moves. */
static void scan_ranges(const findings *list, split spectrum, split row, cplx *matches)
{
    const observation *seen = list->seen;
    const double step_s = range_step_s(seen);
    rbdsp_conj_product(seen, &seen->band, spectrum, row, list->map->rows[0]);
    seen->model->kernels->scan_delays(list->map->rows[0], seen->band.ticks, seen->band.stride,
                                      advance_by(&seen->band, -REACH_STEPS * step_s), advance_by(&seen->band, step_s), SCAN_POINTS,
                                      matches);
    charge(seen->model->work, 0.7 * SCAN_POINTS * (seen->band.stride + 30));
}

/* The best range for an echo that is `aside_rad` from finding k in one coordinate, by the matches' slopes in that. */
static start best_range(const findings *list, int k, const cplx *matches, const cplx *slopes, int coordinate, double aside_rad)
{
    const scatterer *echo = &list->found[k].echo;
    const double step = aside_rad / sqrt(echo->sharpness[coordinate] + (coordinate == AT_U ? 1 : 1e-18));
    start best = {{echo->at[0], echo->at[1], echo->at[2]}, 0, k};
    int best_index = REACH_STEPS;
    for (int i = 0; i < SCAN_POINTS; i++) {
        const cplx across = c_sub(slopes[i], c_conj_mul(echo->parallel[coordinate], matches[i]));
        const double energy = c_power(c_add(matches[i], c_scale(across, step)));
        if (energy > best.energy) best_index = i;
        best.energy = larger(best.energy, energy);
    }
    best.at[AT_RANGE] += (best_index - REACH_STEPS) * range_step_s(list->seen) / round_trip_s(1);
    best.at[coordinate] += step;
    best.energy /= echo->energy * (1 + square(aside_rad));
    return best;
}

static void offer_starts(const findings *list, int k, shortlist *starts)
{
    const observation *seen = list->seen;
    const scatterer *center = &list->found[k].echo;
    cplx matches[SCAN_POINTS], slopes[SCAN_POINTS];
    rbdsp_gather(seen, center);
    scan_ranges(list, spectrum_row(seen, center, SPECTRUM), seen->sum, matches);
    scan_ranges(list, spectrum_row(seen, center, SPECTRUM_BY_U), seen->sum, slopes);
    for (int side = -1; side <= 1; side++) offer(starts, best_range(list, k, matches, slopes, AT_U, side * ASIDE_RAD));
    if (seen->time_spread == 0) return;
    scan_ranges(list, spectrum_row(seen, center, SPECTRUM), seen->slope, slopes);
    const start slower = best_range(list, k, matches, slopes, AT_DOPPLER, -DOPPLER_ASIDE_RAD);
    const start faster = best_range(list, k, matches, slopes, AT_DOPPLER, DOPPLER_ASIDE_RAD);
    offer(starts, faster.energy > slower.energy ? faster : slower);
}

double rbdsp_closeness(const findings *list, const scatterer *echo, const double *at)
{
    const scatterer place = {.at = {at[0], at[1], at[2]}};
    const double apart_rad = fabs(echo->at[AT_DOPPLER] - at[AT_DOPPLER]) * sqrt(echo->sharpness[AT_DOPPLER]);
    return rbdsp_delay_overlap(list->seen, echo, &place) * (1 - apart_rad / LEFTOVER_RAD);
}

/* The findings that share the peak's delays and Doppler shift, nearest first. */
static int gather_sources(findings *list, const map_peak *peak, int *members)
{
    double closeness[MOST_MEMBERS];
    int count = 0;
    for (int k = 0; k < list->count; k++) {
        const scatterer *echo = &list->found[k].echo;
        const double next = rbdsp_closeness(list, echo, peak->at);
        if (!(next > (count < MOST_MEMBERS ? 0 : closeness[count - 1])) || rbdsp_is_notched(list, echo)) continue;
        int at = count < MOST_MEMBERS ? count++ : count - 1;
        for (; at > 0 && closeness[at - 1] < next; at--) {
            closeness[at] = closeness[at - 1];
            members[at] = members[at - 1];
        }
        closeness[at] = next;
        members[at] = k;
    }
    return count;
}

/* Starts around a faint point would lead away from its object. */
static bool leads(const findings *list, const int *members, int count, int i)
{
    const scatterer *echo = &list->found[members[i]].echo;
    const double reach_m = REACH_STEPS * range_step_s(list->seen) / round_trip_s(1);
    for (int m = 0; m < count; m++) {
        const scatterer *other = &list->found[members[m]].echo;
        if (fabs(other->at[AT_U] - echo->at[AT_U]) * sqrt(echo->sharpness[AT_U]) < OBJECT_RAD &&
            fabs(other->at[AT_RANGE] - echo->at[AT_RANGE]) < reach_m && LEADING_SHARE * echo_energy(other) > echo_energy(echo))
            return false;
    }
    return true;
}

static double most_left_over(const findings *list, const scatterer *echo, const double *at)
{
    const double cells_apart = fabs(at[AT_U] - echo->at[AT_U]) * sqrt(echo->sharpness[AT_U]) / CELL_RAD;
    const bool is_far = cells_apart > FAR_CELLS && rbdsp_has_lobe(list->map, list->seen, echo->at);
    return echo_energy(echo) * (is_far ? smaller(LEFTOVER_SHARE, FAR_DIRECTIONS / n_directions(list->map)) : LEFTOVER_SHARE);
}

double rbdsp_best_split(findings *list, const map_peak *peak, bool may_be_echo, double *at, int *source)
{
    int members[MOST_MEMBERS];
    const int count = gather_sources(list, peak, members);
    shortlist starts = {0};
    for (int i = 0; i < count; i++)
        if (most_left_over(list, &list->found[members[i]].echo, peak->at) > peak->energy && leads(list, members, count, i))
            offer_starts(list, members[i], &starts);
    if (!starts.count) return 0;
    /* What the sources can explain by moving is no new point's. */
    rbdsp_fit_members(list, members, count, peak->energy, SOURCE_STEPS);
    if (may_be_echo) offer(&starts, (start){{peak->at[0], peak->at[1], peak->at[2]}, INFINITY, -1});
    double promises[MOST_STARTS];
    for (int i = 0; i < starts.count; i++)
        rbdsp_fit_consider(&list->fit, list->seen, i, &rbdsp_put_on_trial(list, starts.list[i].at)->echo);
    if (!rbdsp_fit_promises(&list->fit, list->seen, starts.count, promises)) return 0;
    int best = 0;
    for (int i = 1; i < starts.count; i++) best = promises[i] > promises[best] ? i : best;
    memcpy(at, starts.list[best].at, sizeof starts.list->at);
    *source = starts.list[best].source;
    return *source < 0 ? 0 : promises[best];
}
