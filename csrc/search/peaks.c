#include "peaks.h"

#include "contenders.h"
#include "object.h"
#include "observe/notch.h"
#include "ranges.h"
#include "restart.h"
#include "scatter.h"
#include "shared_lobe.h"
#include "split.h"

enum { GROUP_STEPS = 8, CROWD_ROUNDS = 2 };
/* After so many stale peaks, the rest at a new finding's delays and Doppler shift are not worth a trial. */
enum { MOST_STALE = 2 };
/* Among so many findings at its Doppler shift, a peak under the rough tolerance is likely what their fits leave. */
enum { LEAST_CROWD = 6 };

/* A peak that has lost this share of its energy since the map went with an echo found meanwhile. */
#define STALE_SHARE 0.5
/* What is left at a stale peak may be an echo that has moved off it, with this many times the energy, and later peaks its side
 * lobes. */
#define MOVED_RATIO 6.0
/* Below this share of a map's strongest peak, most peaks are its side lobes, and another map costs less than trying them. */
#define ROUND_SHARE 0.05
/* Below this share of a peak of scatter, they may be its side lobes in Doppler shift. */
#define SCATTER_SIDE_LOBES 0.15
/* A point beside its source has far fewer places to be than one anywhere, so it must stand out from scatter by this share of the
 * threshold. Its promise may show only as much of what the fit finds. */
#define SPLIT_SHARE 0.6
/* Scatter fills every direction, so a point takes a tenth to a fifth of it. Of what a crowd leaves, it takes more than this. */
#define CROWD_SHARE 0.25
/* The band's noise is denser than the residual's mean by chance up to this ratio; beyond it, a receive filter is the cause. */
#define FILTER_RATIO 1.1

static void scan(findings *list, double least, double least_share)
{
    const observation *seen = list->seen;
    const rbdsp_config *config = seen->model->config;
    list->band_excess = 1;
    const double noise_power = rbdsp_noise_power(list);
    rbdsp_map_scan(list->map, seen, noise_power, least * rbdsp_noise_share(list), least_share);
    int count = 0;
    for (const map_peak *peak = list->map->peaks; peak < list->map->peaks + list->map->n_peaks; peak++)
        if (!rbdsp_is_put_off(list, peak->at)) list->map->peaks[count++] = *peak;
    list->map->n_peaks = count;
    const double ratio = list->map->band_power / noise_power;
    if (seen->methods->shape && ratio > FILTER_RATIO)
        list->band_excess = smaller(ratio, (double)config->fft_size / config->n_subcarriers);
}

static bool has_room(const findings *list)
{
    return list->count < list->capacity && rbdsp_count_listed(list) <= list->seen->model->config->max_targets;
}

static bool share_doppler_cell(const findings *list, const double *at, const double *other)
{
    return fabs(at[AT_DOPPLER] - other[AT_DOPPLER]) * doppler_sharpness(list->seen) < CELL_RAD;
}

/* A peak under the tolerance gets no gain. */
static double tolerance_for(const findings *list, const map_peak *peak)
{
    int n_beside = 0;
    for (int k = 0; k < list->count; k++) n_beside += share_doppler_cell(list, list->found[k].echo.at, peak->at);
    return smaller(rbdsp_rough_tolerance(list), n_beside < LEAST_CROWD ? peak->energy / 2 : INFINITY);
}

/* Adds the echo on trial for this peak, and fits it alone. At the top of its hill it waits for its ripple until the others are out,
 * as their side lobes could mislead that choice. */
static void add_on_trial(findings *list, const map_peak *peak)
{
    const double tolerance = tolerance_for(list, peak);
    const int k = list->count++;
    if (peak->is_climbed) rbdsp_fit_members(list, &k, 1, tolerance, 0);
    else rbdsp_acquire(list, k, tolerance);
}

/* Returns whether the last finding has taken enough, since `before`, once its neighbours have moved. */
static bool fit_with_neighbours(findings *list, double before)
{
    finding *entry = &list->found[list->count - 1];
    int members[MOST_MEMBERS];
    const int count = rbdsp_neighbours(list, &entry->echo, CLOSE_COUPLING, members);
    if (count > 1) rbdsp_fit_members(list, members, count, rbdsp_rough_tolerance(list), GROUP_STEPS);
    entry->gained = before - list->seen->energy;
    return entry->gained > rbdsp_finding_needs(list, entry);
}

/* Returns whether the peak is explained, by a new point or by its sources' moving. */
static bool try_split(findings *list, const map_peak *peak, bool may_be_echo)
{
    double at[COORDINATES];
    int source;
    const double unmoved = list->seen->energy, promise = rbdsp_best_split(list, peak, may_be_echo, at, &source),
                 before = list->seen->energy;
    if (unmoved - before > peak->energy) return true;
    if (promise < SPLIT_SHARE * rbdsp_energy_needed(list, rbdsp_noise_power(list))) return false;
    const double size = echo_energy(&list->found[source].echo);
    if (promise < SPLIT_MARGIN * rbdsp_energy_needed(list, size * known_share(list))) return false;
    rbdsp_save_findings(list);
    finding *entry = rbdsp_put_on_trial(list, at);
    entry->is_split = true;
    list->count++;
    if (fit_with_neighbours(list, before) &&
        entry->gained > SPLIT_SHARE * rbdsp_energy_needed(list, rbdsp_power_beside(list, source)))
        return true;
    rbdsp_restore_findings(list);
    return false;
}

/* Returns whether the echo on trial became a finding, or a notch if it `may_notch`. */
static bool try_alone(findings *list, const map_peak *peak, bool may_notch)
{
    observation *seen = list->seen;
    const double before = seen->energy;
    const double needed = rbdsp_finding_needs(list, &list->found[list->count]) * rbdsp_noise_share(list);
    rbdsp_save_findings(list);
    add_on_trial(list, peak);
    rbdsp_note_lobe_rivals(list, peak);
    const finding *entry = &list->found[list->count - 1];
    const scatterer echo = entry->echo;
    const bool is_something = before - seen->energy > MAP_SHARE * needed;
    const bool is_beyond_model = echo.at[AT_RANGE] >= seen->highest[AT_RANGE] && seen->range_period_m == 0;
    if (is_something && !is_beyond_model && !rbdsp_is_only_ends(list, &entry->echo) && fit_with_neighbours(list, before) &&
        entry->gained > needed)
        return true;
    rbdsp_restore_findings(list);
    return may_notch && is_something && is_beyond_model && rbdsp_add_notch(seen, &echo);
}

/* Whether the peak is left to the next map: the findings from `first` on have taken it, or likely have, and it is no rival. */
static bool can_wait(const findings *list, const map_peak *peak, int first, int n_stale)
{
    bool is_stale = list->seen->energy < STALE_SHARE * peak->energy;
    for (const finding *entry = list->found + first; entry < list->found + list->count; entry++) {
        if (rbdsp_may_be_rival(entry, peak)) return false;
        is_stale |= n_stale >= MOST_STALE && rbdsp_closeness(list, &entry->echo, peak->at) > 0;
    }
    return is_stale;
}

/* Tries the map's peaks of at most this energy, and returns whether any finding has changed. If not, `scattered` may be set. */
static bool try_peaks(findings *list, double most_energy, map_peak *scattered)
{
    echo_map *map = list->map;
    const work_meter *work = list->seen->model->work;
    const int first = list->count;
    map_peak unsplit = {.energy = 0};
    cplx matches[ECHO_COLUMNS];
    bool has_changed = false;
    double most_moved = 0;
    int n_stale = 0, n_faint = 0;
    const double least = ROUND_SHARE * map->peaks->priority;
    for (map_peak *peak = map->peaks, *end = peak + map->n_peaks; peak < end && !cancelled(work); peak++) {
        if ((has_changed && (peak->priority < least || exhausted(work))) || peak->energy < SCATTER_SIDE_LOBES * scattered->energy)
            break;
        if (peak->energy > most_energy) continue;
        if (has_changed && (rbdsp_went_with_lobe(list, peak, first) || can_wait(list, peak, first, n_stale))) continue;
        if (has_changed && rbdsp_lacks_contenders(list, peak)) break;
        double energy = rbdsp_match_on_trial(list, peak->at, matches);
        if (has_changed && energy < STALE_SHARE * peak->energy) {
            rbdsp_note_rival(list, peak, first);
            n_stale++;
            most_moved = larger(most_moved, energy);
            continue;
        }
        list->lacks_room = !has_room(list) && energy > rbdsp_finding_needs(list, &list->found[list->count]);
        if (!has_room(list) || energy < MOVED_RATIO * most_moved) break;
        if (rbdsp_bring_best_first(list, peak, end, unsplit.energy == 0)) energy = rbdsp_match_on_trial(list, peak->at, matches);
        const standing verdict = rbdsp_standing_of(list, matches[0]);
        const bool was_tried = unsplit.energy > 0 && share_doppler_cell(list, unsplit.at, peak->at);
        if (!was_tried && try_split(list, peak, verdict == STANDS_OUT)) {
            has_changed = true;
        } else if (verdict == STANDS_OUT) {
            rbdsp_put_on_trial(list, peak->at);
            const bool is_faint = peak->energy < rbdsp_finding_needs(list, &list->found[list->count]);
            if (try_alone(list, peak, !has_changed)) has_changed = true;
            else if (is_faint && ++n_faint == MOST_FAINT) break;
        } else {
            unsplit = *peak;
            if (verdict == SCATTERED && scattered->energy == 0) *scattered = *peak;
        }
    }
    return has_changed;
}

/* Objects at one speed and like ranges hide each other's further points, as none of those stands out from the rest. So points are
 * added on trust, and stay only if they take the excess more quickly than they could take scatter. Returns whether they stay. */
static bool try_as_crowd(findings *list)
{
    const int first = list->count;
    const double excess = rbdsp_unexplained_energy(list), before = list->seen->energy;
    map_peak scattered = {.energy = 0};
    bool is_crowd = false;
    list->trusts_model = true;
    for (int round = 0; round < CROWD_ROUNDS && !is_crowd; round++) {
        if (round) scan(list, MAP_SHARE * list->map->threshold, ROUND_SHARE);
        if (!try_peaks(list, INFINITY, &scattered)) break;
        rbdsp_settle_findings(list, false);
        is_crowd = before - list->seen->energy > excess * (1 - pow(1 - CROWD_SHARE, list->count - first));
    }
    list->trusts_model = false;
    if (is_crowd) return true;
    while (list->count > first) rbdsp_remove_finding(list, list->count - 1);
    rbdsp_settle_findings(list, true);
    return false;
}

/* A notch cannot be undone, so scatter waits until nothing else explains it. */
bool rbdsp_add_peaks(findings *list)
{
    const echo_map *map = list->map;
    map_peak scattered = {.energy = 0};
    cplx matches[ECHO_COLUMNS];
    list->lacks_room = false;
    scan(list, MAP_SHARE * map->threshold, ROUND_SHARE);
    if (rbdsp_gather_objects(list)) scan(list, MAP_SHARE * map->threshold, ROUND_SHARE);
    if (map->n_peaks && rbdsp_part_shared_lobe(list, map->peaks)) return true;
    bool has_changed = try_peaks(list, INFINITY, &scattered);
    if (!has_changed && scattered.energy == 0 && map->most_left_out > 0) {
        const double most_energy = map->most_left_out;
        scan(list, MAP_SHARE * map->threshold, 0);
        has_changed = try_peaks(list, most_energy, &scattered);
    }
    if (has_changed || scattered.energy == 0) return has_changed;
    const double before = list->seen->energy;
    rbdsp_settle_findings(list, true); /* it may be what a rough fit leaves */
    if (before - list->seen->energy > STALE_SHARE * scattered.energy) return true;
    if (rbdsp_may_be_crowd(list, rbdsp_match_on_trial(list, scattered.at, matches)) && try_as_crowd(list)) return true;
    return rbdsp_remove_scatter(list, rbdsp_match_on_trial(list, scattered.at, matches));
}

bool rbdsp_add_weak_peak(findings *list)
{
    const echo_map *map = list->map;
    cplx matches[ECHO_COLUMNS];
    scan(list, 0, 0);
    for (const map_peak *peak = map->peaks; peak < map->peaks + map->n_peaks; peak++) {
        if (!(rbdsp_match_on_trial(list, peak->at, matches) > 0) || rbdsp_is_unlisted(list, &list->found[list->count])) continue;
        add_on_trial(list, peak);
        return list->found[list->count - 1].is_weak = true;
    }
    return false;
}
