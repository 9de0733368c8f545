#include "split.h"

#include <string.h>

#include "observe/notch.h"

/* Ranges are tried this many steps to either side: a car's length, at 100 MHz. */
enum { REACH_STEPS = 9, SCAN_POINTS = 2 * REACH_STEPS + 1, MOST_STARTS = 8, SOURCE_STEPS = 3 };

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

typedef struct {
    double at[COORDINATES], energy; /* of its plain match */
    int source;
} start;

typedef struct {
    int count;
    start list[MOST_STARTS];
} shortlist;

static void offer(shortlist *starts, const start *next)
{
    if (starts->count == MOST_STARTS && !(next->energy > starts->list[MOST_STARTS - 1].energy)) return;
    int at = starts->count < MOST_STARTS ? starts->count++ : MOST_STARTS - 1;
    for (; at > 0 && starts->list[at - 1].energy < next->energy; at--) starts->list[at] = starts->list[at - 1];
    starts->list[at] = *next;
}

/* The range at which `row`, a sum like the observation's, best matches this echo. */
static start best_range(const findings *list, const scatterer *echo, split row, int source)
{
    const observation *seen = list->seen;
    const double step_s = range_step_s(seen);
    start best = {{echo->at[0], echo->at[1], echo->at[2]}, 0, source};
    cplx matches[SCAN_POINTS];
    rbdsp_conj_product(seen, spectrum_row(seen, echo, SPECTRUM), row, list->map->rows[0]);
    seen->model->kernels->scan_delays(list->map->rows[0], seen->band.ticks, seen->band.stride,
                                      advance_by(&seen->band, -REACH_STEPS * step_s), advance_by(&seen->band, step_s), SCAN_POINTS,
                                      matches);
    charge(seen->model->work, 0.7 * SCAN_POINTS * (seen->band.stride + 30));
    for (int i = 0; i < SCAN_POINTS; i++) {
        if (!(c_power(matches[i]) > best.energy)) continue;
        best.energy = c_power(matches[i]);
        best.at[AT_RANGE] = echo->at[AT_RANGE] + (i - REACH_STEPS) * step_s / round_trip_s(1);
    }
    best.energy /= echo->energy;
    return best;
}

static void offer_starts(findings *list, int k, shortlist *starts)
{
    const observation *seen = list->seen;
    const scatterer *center = &list->found[k].echo;
    const double doppler_step = DOPPLER_ASIDE_RAD / (doppler_sharpness(seen) + 1e-9);
    rbdsp_gather(seen, center);
    for (int side = -1; side <= 1; side++) {
        const double at[COORDINATES] = {center->at[AT_U] + side * ASIDE_RAD / sqrt(center->sharpness[AT_U] + 1),
                                        center->at[AT_RANGE], center->at[AT_DOPPLER]};
        const start next = best_range(list, side ? &rbdsp_put_on_trial(list, at)->echo : center, seen->sum, k);
        offer(starts, &next);
    }
    start best = {.energy = 0};
    for (int side = -1; side <= 1 && seen->time_spread > 0; side += 2) {
        seen->model->kernels->combine(seen->sum, &seen->moment, &(cplx){0, -TWO_PI * side * doppler_step}, 1, spectrum_length(seen),
                                      list->map->rows[1]);
        start next = best_range(list, center, list->map->rows[1], k);
        next.at[AT_DOPPLER] += side * doppler_step;
        next.energy /= 1 + square(DOPPLER_ASIDE_RAD);
        if (next.energy > best.energy) best = next;
    }
    if (best.energy > 0) offer(starts, &best);
}

/* The findings that share the peak's delays and Doppler shift, nearest first. */
static int gather_sources(findings *list, const map_peak *peak, int *members)
{
    const scatterer place = {.at = {peak->at[0], peak->at[1], peak->at[2]}};
    double closeness[MOST_MEMBERS];
    int count = 0;
    for (int k = 0; k < list->count; k++) {
        const scatterer *echo = &list->found[k].echo;
        const double apart_rad = fabs(echo->at[AT_DOPPLER] - peak->at[AT_DOPPLER]) * sqrt(echo->sharpness[AT_DOPPLER]);
        const double next = rbdsp_delay_overlap(list->seen, echo, &place) * (1 - apart_rad / LEFTOVER_RAD);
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

static double promise_at(findings *list, const double *at)
{
    return rbdsp_fit_promise(&list->fit, list->seen, &rbdsp_put_on_trial(list, at)->echo);
}

double rbdsp_best_split(findings *list, const map_peak *peak, bool may_be_echo, double *at, int *source)
{
    int members[MOST_MEMBERS];
    const int count = gather_sources(list, peak, members);
    shortlist starts = {0};
    for (int i = 0; i < count; i++)
        if (LEFTOVER_SHARE * echo_energy(&list->found[members[i]].echo) > peak->energy && leads(list, members, count, i))
            offer_starts(list, members[i], &starts);
    if (!starts.count) return 0;
    /* What the sources can explain by moving is no new point's. */
    rbdsp_fit_members(list, members, count, peak->energy / rbdsp_residual_power(list), SOURCE_STEPS);
    if (!rbdsp_fit_prepare(&list->fit, list->seen)) return 0;
    double best = may_be_echo ? promise_at(list, peak->at) : 0;
    *source = -1;
    for (const start *next = starts.list; next < starts.list + starts.count; next++) {
        const double promise = promise_at(list, next->at);
        if (!(promise > best)) continue;
        best = promise;
        *source = next->source;
        memcpy(at, next->at, sizeof next->at);
    }
    return *source < 0 ? 0 : best;
}
