#include "search.h"

#include <string.h>

#include "observe/notch.h"
#include "rivals.h"
#include "scatter.h"
#include "split.h"

enum { EXTRA_ROUNDS = 16, LONE_STEPS = 6, GROUP_STEPS = 8, PLACING_PASSES = 3 };

/* The map may show only this share of the energy that a fit finds: it loses 0.5 dB to its windows, and most often under 2.5 dB to
 * its steps. */
#define MAP_SHARE 0.5
/* A peak that has lost this share of its energy since the map went with an echo found meanwhile. */
#define STALE_SHARE 0.5
/* Below this share of a map's strongest peak, most peaks are its side lobes, and another map costs less than trying them. */
#define ROUND_SHARE 0.01
/* A peak this strong against an echo's own, which went with it and is this much like it, may be the true place. */
#define RIVAL_SHARE 0.35
#define RIVAL_COUPLING 0.4
/* In rms radians of its Doppler shift: what unresolved points leave may peak this far from them. */
#define LEFTOVER_RAD 2.0
/* A split's score holds the others in their places, so it may show only this share of what the fit finds. */
#define SPLIT_SCORE_SHARE 0.6
/* A finding whose margin is under this many thresholds may be one that its neighbours can do without. */
#define DOUBTFUL_MARGIN 1.5
/* An observation's own errors may add this many noise powers in an echo's direction before a better one takes over. */
#define MOST_DEFECT 2.0
/* The band's noise is denser than the residual's mean by chance up to this ratio; beyond it, a receive filter is the cause. */
#define FILTER_RATIO 1.1

static int count_listed(const findings *list)
{
    int count = 0;
    for (int k = 0; k < list->count; k++) count += !rbdsp_is_unlisted(list, &list->found[k]);
    return count;
}

static double energy_needed(const findings *list, const finding *entry)
{
    return rbdsp_energy_needed(list, rbdsp_local_noise_power(list, &entry->echo));
}

/* The residual no longer tells whether such a finding is right. */
static bool is_notched(const findings *list, const finding *entry) { return rbdsp_notched_share(list->seen, &entry->echo) > 0.5; }

static double match_on_trial(findings *list, const double *at)
{
    const scatterer *echo = &rbdsp_put_on_trial(list, at)->echo;
    cplx matches[ECHO_COLUMNS];
    rbdsp_match(list->seen, echo, matches);
    return c_power(matches[0]) / echo->energy;
}

/* Adds the echo on trial at its best range, and fits it alone. */
static void add_on_trial(findings *list)
{
    finding *entry = &list->found[list->count];
    const double at[COORDINATES] = {entry->echo.at[AT_U], rbdsp_best_range_m(list, &entry->echo), entry->echo.at[AT_DOPPLER]};
    const int k = list->count++;
    rbdsp_move_finding(list, k, at);
    rbdsp_fit_members(list, &k, 1, ROUGH_TOLERANCE, LONE_STEPS);
}

static bool has_room(const findings *list)
{
    return list->count < list->capacity && count_listed(list) <= list->seen->model->config->max_targets;
}

/* Fits the last finding with its neighbours, and keeps it if it has taken enough since `before`, and is not scatter. Otherwise it goes
 * back to the findings saved, and sets the share of the scatter that it was, or −1. */
static bool keep_last(findings *list, double before, int split_source, double *share)
{
    finding *entry = &list->found[list->count - 1];
    int members[MOST_MEMBERS];
    const int count = rbdsp_neighbours(list, &entry->echo, CLOSE_COUPLING, members);
    if (count > 1) rbdsp_fit_members(list, members, count, ROUGH_TOLERANCE, GROUP_STEPS);
    entry->gained = before - list->seen->energy;
    *share = -1;
    if (entry->gained > energy_needed(list, entry)) {
        const int source = split_source >= 0 ? split_source : rbdsp_source_of(list, &entry->echo, entry->gained, 0);
        if (rbdsp_is_copy_of_pinned(list, &entry->echo)) *share = 0;
        else if (source < 0 || rbdsp_stands_out(list, entry, source, entry->gained, split_source >= 0, share)) return true;
    }
    rbdsp_restore_findings(list);
    return false;
}

/* Adds points beside finding k while each takes more than `least`, or after the first than noise would. Returns whether it added any. */
static bool add_splits(findings *list, int k, double least)
{
    const int first = list->count;
    double at[COORDINATES], share;
    for (; has_room(list) && !exhausted(list->seen->model->work); least = 0) {
        const double before = list->seen->energy, score = rbdsp_best_split(list, k, at);
        const scatterer *echo = &list->found[k].echo;
        const double expected = rbdsp_local_noise_power(list, echo) + echo_energy(echo) * larger(expected_share(list), list->scatter_share);
        if (score < SPLIT_SCORE_SHARE * larger(least, rbdsp_energy_needed(list, expected))) break;
        rbdsp_save_findings(list);
        rbdsp_put_on_trial(list, at);
        list->count++;
        if (!keep_last(list, before, k, &share)) break;
    }
    return list->count > first;
}

/* The peak is on trial, where it matches `energy`. Returns whether it led to an echo or a notch. */
static bool try_peak(findings *list, const map_peak *peak, double energy)
{
    const int near = rbdsp_source_of(list, &list->found[list->count].echo, energy, LEFTOVER_RAD);
    if (near >= 0 && rbdsp_delay_overlap(list->seen, &list->found[near].echo, &list->found[list->count].echo) > 0 && !is_notched(list, &list->found[near])) {
        if (add_splits(list, near, energy)) return true;
        match_on_trial(list, peak->at);
    }
    const double before = list->seen->energy;
    double share;
    rbdsp_save_findings(list);
    add_on_trial(list);
    const scatterer suspect = list->found[list->count - 1].echo;
    const double alone = before - list->seen->energy;
    if (alone < MAP_SHARE * energy_needed(list, &list->found[list->count - 1])) {
        rbdsp_restore_findings(list);
        return false;
    }
    if (suspect.at[AT_RANGE] >= list->seen->highest[AT_RANGE] && list->seen->range_period_m == 0) { /* it is beyond the model */
        rbdsp_restore_findings(list);
        return rbdsp_add_notch(list->seen, &suspect);
    }
    if (keep_last(list, before, -1, &share)) return true;
    if (share < 0) return false;
    const int source = rbdsp_source_of(list, &suspect, alone, 0);
    const bool is_sources = source >= 0 && rbdsp_delay_overlap(list->seen, &list->found[source].echo, &suspect) > 0 && !is_notched(list, &list->found[source]);
    list->scatter_share = larger(list->scatter_share, share);
    return rbdsp_add_notch(list->seen, is_sources ? &list->found[source].echo : &suspect);
}

/* The peak is on trial, and went with one of the findings from `first` on. */
static void note_rival(findings *list, const map_peak *peak, int first)
{
    for (finding *entry = list->found + first; entry < list->found + list->count; entry++)
        if (entry->n_rivals < MOST_RIVALS && peak->energy > RIVAL_SHARE * echo_energy(&entry->echo) &&
            rbdsp_coupling(list, &entry->echo, &list->found[list->count].echo) > RIVAL_COUPLING)
            memcpy(entry->rivals[entry->n_rivals++], peak->at, sizeof peak->at);
}

static void scan(findings *list, double least)
{
    const observation *seen = list->seen;
    const rbdsp_config *config = seen->model->config;
    list->band_excess = 1;
    const double noise_power = rbdsp_noise_power(list);
    rbdsp_map_scan(list->map, seen, noise_power, least);
    const double ratio = list->map->band_power / noise_power;
    if (seen->methods->shape && ratio > FILTER_RATIO) list->band_excess = smaller(ratio, (double)config->fft_size / config->n_subcarriers);
}

/* Returns whether it added an echo or a notch. */
static bool add_peaks(findings *list)
{
    const echo_map *map = list->map;
    const int first = list->count;
    bool has_changed = false;
    scan(list, MAP_SHARE * map->threshold);
    for (const map_peak *peak = map->peaks; peak < map->peaks + map->n_peaks; peak++) {
        if (has_changed && (peak->priority < ROUND_SHARE * map->peaks->priority || exhausted(list->seen->model->work))) break;
        if (cancelled(list->seen->model->work)) break;
        const double energy = match_on_trial(list, peak->at);
        if (energy < STALE_SHARE * peak->energy && has_changed) note_rival(list, peak, first);
        else if (!has_room(list)) break;
        else has_changed |= try_peak(list, peak, energy);
    }
    return has_changed;
}

/* Returns whether the neighbours do nearly as well without finding k, which is then gone. */
static bool try_without(findings *list, int k, bool is_sure)
{
    const double before = list->seen->energy, needed = energy_needed(list, &list->found[k]);
    int members[MOST_MEMBERS];
    list->found[k].is_needed = true;
    rbdsp_save_findings(list);
    rbdsp_remove_finding(list, k);
    const int count = rbdsp_neighbours(list, &list->found[list->count].echo, CLOSE_COUPLING, members);
    rbdsp_fit_members(list, members, count, ROUGH_TOLERANCE, GROUP_STEPS);
    if (is_sure || list->seen->energy - before < needed) return true;
    rbdsp_restore_findings(list);
    return false;
}

/* The findings are settled, before and after. `is_thorough` also tries those that others might replace by moving. */
static bool drop_needless(findings *list, bool is_thorough, double tolerance)
{
    const int before = list->count;
    while (!exhausted(list->seen->model->work)) {
        int weakest = -1;
        double least = INFINITY;
        for (int k = 0; k < list->count; k++) {
            const finding *entry = &list->found[k];
            const double needed = energy_needed(list, entry), share = entry->quality.significance / needed;
            const bool is_doubtful = is_thorough && !entry->is_needed && !is_notched(list, entry) && entry->quality.margin < DOUBTFUL_MARGIN * needed;
            if (entry->is_weak || !(share < least) || !(share < 1 || is_doubtful)) continue;
            weakest = k;
            least = share;
        }
        if (weakest < 0) break;
        if (try_without(list, weakest, least < 1)) rbdsp_settle_findings(list, tolerance);
    }
    return list->count < before;
}

static bool place_all(findings *list, const search_request *request)
{
    bool has_moved = false;
    for (int k = 0; k < list->count && !exhausted(list->seen->model->work); k++)
        if (!list->found[k].is_placed && !is_notched(list, &list->found[k])) has_moved |= rbdsp_weigh_rivals(list, k, request->near, request->n_near);
    return has_moved;
}

static bool has_outgrown(const findings *list)
{
    const observation *seen = list->seen;
    const double noise_power = rbdsp_residual_power(list), known_share = larger(expected_share(list), list->scatter_share);
    if (seen->clutter_defect * n_directions(list->map) > MOST_DEFECT * noise_power) return true;
    for (const finding *entry = list->found; entry < list->found + list->count; entry++) {
        /* Under repeated pilots its defect stays at its own Doppler shift, where it is known for scatter. */
        if (seen->model->pilots.repeats && rbdsp_is_unlisted(list, entry)) continue;
        const double share = seen->methods->defect(seen, &entry->echo) + 2 * MOST_DEFECT * seen->error_share / list->map->threshold;
        if (share > known_share && share * echo_energy(&entry->echo) > MOST_DEFECT * noise_power) return true;
    }
    return false;
}

void rbdsp_start_from(findings *list, double (*places)[COORDINATES], int count)
{
    for (int i = 0; i < count && list->count < list->capacity; i++) {
        rbdsp_put_on_trial(list, places[i]);
        list->count++;
    }
    rbdsp_settle_findings(list, ROUGH_TOLERANCE);
}

static void add_weak(findings *list, int n_targets)
{
    const echo_map *map = list->map;
    const int before = list->count;
    for (int missing = n_targets - count_listed(list); missing > 0 && list->count < list->capacity; missing--) {
        if (exhausted(list->seen->model->work)) break;
        scan(list, 0);
        const map_peak *peak = map->peaks;
        for (; peak < map->peaks + map->n_peaks; peak++)
            if (match_on_trial(list, peak->at) > 0 && !rbdsp_is_unlisted(list, &list->found[list->count])) break;
        if (peak == map->peaks + map->n_peaks) break;
        add_on_trial(list);
        list->found[list->count - 1].is_weak = true;
    }
    if (list->count > before) rbdsp_settle_findings(list, FINE_TOLERANCE);
}

int rbdsp_search(findings *list, const search_request *request)
{
    const work_meter *work = list->seen->model->work;
    bool is_finished = false;
    for (int round = 0; round < EXTRA_ROUNDS + list->capacity && !is_finished && !(round && exhausted(work)); round++) {
        const double before = list->seen->energy;
        if (add_peaks(list)) rbdsp_settle_findings(list, ROUGH_TOLERANCE);
        if (request->may_give_up && !exhausted(work) && has_outgrown(list)) return SEARCH_OUTGROWN;
        /* Against a residual that still holds other echoes, a rival that wins is worth taking, but doubts must wait. */
        if (place_all(list, request)) rbdsp_settle_findings(list, ROUGH_TOLERANCE);
        drop_needless(list, false, ROUGH_TOLERANCE);
        if (before - list->seen->energy > MAP_SHARE * rbdsp_energy_needed(list, rbdsp_noise_power(list))) {
            if (list->seen->energy < before / 2)
                for (int k = 0; k < list->count; k++) list->found[k].is_placed = false;
            continue;
        }
        is_finished = true;
    }
    rbdsp_settle_findings(list, FINE_TOLERANCE);
    for (int pass = 0; pass < PLACING_PASSES; pass++) {
        const bool has_dropped = drop_needless(list, true, FINE_TOLERANCE), has_moved = place_all(list, request);
        if (has_moved) rbdsp_settle_findings(list, FINE_TOLERANCE);
        if (!has_dropped && !has_moved) break;
    }
    add_weak(list, request->n_targets);
    return (list->count == list->capacity ? RBDSP_FLAG_MODEL_MISMATCH : 0) | (list->count && (exhausted(work) || !is_finished) ? RBDSP_FLAG_ITERATION_LIMIT : 0);
}
