#include "search.h"

#include <string.h>

#include "lobe.h"
#include "observe/notch.h"
#include "peaks.h"
#include "ranges.h"
#include "report.h"
#include "rivals.h"
#include "scatter.h"
#include "twins.h"

enum { EXTRA_ROUNDS = 16, DROPPING_STEPS = 10, PLACING_PASSES = 5, MOST_CORRECTIONS = 12 };

/* Predictions whose echoes are this much alike are one. */
#define SAME_ECHO 0.995
/* A finding that the others can replace but for this share is often half of one echo. It is tried at once, before its misfit is
 * notched. */
#define DOUBLE_SHARE 0.005
/* A leftover of this many times an echo's least energy can hide one. */
#define HIDING_THRESHOLDS 5.0
/* An observation's own errors may add this many noise powers in an echo's direction before they are corrected. Those of echoes that
 * add less than the second are left as they are. */
#define MOST_DEFECT 1.0
#define SLIGHT_DEFECT 0.1

/* Returns whether the neighbours do nearly as well without finding k, which is then gone. */
static bool try_without(findings *list, int k, bool is_sure)
{
    const double before = list->seen->energy, needed = rbdsp_finding_needs(list, &list->found[k]);
    const double tolerance = rbdsp_rough_tolerance(list); /* while the residual is still small */
    int members[MOST_MEMBERS];
    list->found[k].is_needed = true;
    rbdsp_save_findings(list);
    rbdsp_remove_finding(list, k);
    const int count = rbdsp_neighbours(list, &list->found[list->count].echo, 2 * CLOSE_COUPLING, members);
    rbdsp_fit_members(list, members, count, tolerance, DROPPING_STEPS);
    if (!is_sure && list->seen->energy - before >= needed && count &&
        rbdsp_has_broad_hill(list->map, list->seen, list->found[*members].echo.at)) {
        rbdsp_acquire(list, *members, tolerance);
        rbdsp_fit_members(list, members, count, tolerance, DROPPING_STEPS);
    }
    if (is_sure || list->seen->energy - before < needed) return true;
    rbdsp_restore_findings(list);
    return false;
}

/* The findings are settled, before and after. `is_final` also tries those that others might replace by moving. */
static bool drop_needless(findings *list, bool is_final)
{
    const int before = list->count;
    while (!exhausted(list->seen->model->work)) {
        int weakest = -1;
        double least = INFINITY;
        for (int k = 0; k < list->count; k++) {
            const finding *entry = &list->found[k];
            const double needed = rbdsp_finding_needs(list, entry), share = entry->quality.significance / needed;
            const bool is_double = entry->quality.significance < DOUBLE_SHARE * echo_energy(&entry->echo);
            const bool is_doubtful = !entry->is_needed && (is_final ? entry->quality.margin < needed : is_double) &&
                                     !rbdsp_is_notched(list, &entry->echo);
            if (entry->is_weak || !(share < least) || !(share < 1 || is_doubtful)) continue;
            weakest = k;
            least = share;
        }
        if (weakest < 0) break;
        if (try_without(list, weakest, least < 1)) rbdsp_settle_findings(list, false);
    }
    if (is_final && list->count < before) rbdsp_settle_findings(list, true);
    return list->count < before;
}

static bool place_all(findings *list, const search_request *request, bool is_final)
{
    bool has_moved = false;
    rbdsp_find_twins(list);
    for (int k = 0; k < list->count && !exhausted(list->seen->model->work); k++) {
        const finding *entry = &list->found[k];
        if ((is_final ? entry->is_placed : entry->is_roughly_placed) || rbdsp_is_notched(list, &entry->echo)) continue;
        const bool moved_together = !is_final && rbdsp_move_ripples_together(list, k);
        if (!moved_together && !rbdsp_weigh_rivals(list, k, is_final, request->near, request->n_near)) continue;
        has_moved = true;
        /* Its neighbours were placed against its old self. */
        int members[MOST_MEMBERS];
        for (int i = 1, count = rbdsp_neighbours(list, &entry->echo, CLOSE_COUPLING, members); i < count; i++)
            list->found[members[i]].is_placed = list->found[members[i]].is_roughly_placed = false;
    }
    if (has_moved) rbdsp_settle_findings(list, is_final);
    return has_moved;
}

/* Whether another finding may be a line of this one's errors. */
static bool may_show_line(const findings *list, const finding *entry)
{
    const scatterer *echo = &entry->echo;
    if (isinf(list->seen->model->pilots.leak_period)) return false;
    const double most = list->map->threshold * list->seen->methods->defect(list->seen, echo, true) * echo_energy(echo);
    for (const finding *other = list->found; other < list->found + list->count; other++)
        if (other != entry && echo_energy(&other->echo) < most &&
            fabs(other->echo.at[AT_U] - echo->at[AT_U]) * sqrt(echo->sharpness[AT_U]) < CELL_RAD)
            return true;
    return false;
}

/* The power that the observation's errors leave of a finding, unless the radio's own misfit is larger. */
static double defect_power(const findings *list, const finding *entry)
{
    const observation *seen = list->seen;
    /* Under repeated pilots an unlisted echo's defect stays at its own Doppler shift, where it is known for scatter. */
    const bool is_harmless = seen->model->pilots.repeats && rbdsp_is_unlisted(list, entry);
    const double own = is_harmless ? 0
                                   : seen->methods->defect(seen, &entry->echo, entry->is_corrected || may_show_line(list, entry)) +
                                         2 * MOST_DEFECT * seen->error_share / list->map->threshold;
    const double share = own + list->correction_defect;
    return share > known_share(list) ? share * echo_energy(&entry->echo) : 0;
}

static double clutter_defect_power(const findings *list) { return list->seen->clutter_defect * n_directions(list->map); }

/* Corrected echoes have a defect only as far as they have moved since, which the energy `gained` since then tells. Nothing
 * else allows for that defect, so it must be slight. */
static bool needs_correction(const findings *list, double gained)
{
    double most = clutter_defect_power(list), total = 1e-300, corrected = 0;
    for (const finding *entry = list->found; entry < list->found + list->count; entry++) {
        total += echo_energy(&entry->echo);
        if (entry->is_corrected) corrected += defect_power(list, entry);
        else most = larger(most, defect_power(list, entry));
    }
    const double noise_power = rbdsp_residual_power(list);
    return most > MOST_DEFECT * noise_power || corrected * smaller(gained / total, 1) > SLIGHT_DEFECT * noise_power;
}

static void correct(findings *list, const corrector *tools)
{
    observation *seen = list->seen;
    const scatterer *exact[MOST_FINDINGS];
    const double least = SLIGHT_DEFECT * rbdsp_noise_power(list);
    int count = 0;
    list->filters_exactly |= clutter_defect_power(list) > MOST_DEFECT * rbdsp_noise_power(list);
    if (list->filters_exactly) list->correction_defect = rbdsp_correction_defect(tools);
    for (finding *entry = list->found; entry < list->found + list->count; entry++)
        if ((entry->is_corrected = defect_power(list, entry) > least)) exact[count++] = &entry->echo;
    rbdsp_correct(tools, seen, exact, count, list->filters_exactly);
    for (const finding *entry = list->found; entry < list->found + list->count; entry++)
        if (!entry->is_corrected) seen->methods->subtract(seen, &entry->echo, entry->echo.gain);
    for (int pass = 0; pass < (seen->n_notches ? 3 : 1); pass++) rbdsp_filter(seen);
}

static void start_from_predictions(findings *list, const search_request *request)
{
    for (int i = 0; i < request->n_near; i++) {
        double at[COORDINATES];
        rbdsp_coordinates_of(list->seen, &request->near[i], at);
        finding *entry = rbdsp_put_on_trial(list, at);
        memcpy(entry->predicted, at, sizeof at);
        entry->is_predicted = true;
        bool is_new = true;
        for (int k = 0; k < list->count; k++) {
            cplx products[ECHO_COLUMNS];
            rbdsp_column_products(list->seen, &list->found[k].echo, &entry->echo, products);
            is_new &= c_power(products[0]) < SAME_ECHO * list->found[k].echo.energy * entry->echo.energy;
        }
        list->count += is_new;
    }
    rbdsp_settle_findings(list, false);
}

/* Returns whether it ended with nothing more to add. */
static bool add_all(findings *list, const search_request *request)
{
    const work_meter *work = list->seen->model->work;
    double corrected_energy = list->seen->energy;
    int n_corrections = 0;
    for (int round = 0; round < EXTRA_ROUNDS + list->capacity && !(round && exhausted(work)); round++) {
        const double before = list->seen->energy;
        const bool has_added = rbdsp_add_peaks(list);
        if (has_added) rbdsp_settle_findings(list, false);
        bool has_moved = false, has_corrected = false;
        for (int pass = 0; pass < PLACING_PASSES && place_all(list, request, false); pass++) has_moved = true;
        for (; request->corrector && n_corrections < MOST_CORRECTIONS && !exhausted(work); n_corrections++) {
            if (!needs_correction(list, corrected_energy - list->seen->energy)) break;
            correct(list, request->corrector);
            corrected_energy = list->seen->energy;
            rbdsp_settle_findings(list, false);
            has_corrected = true;
        }
        drop_needless(list, false);
        rbdsp_mark_spurs(list);
        /* What is added and dropped again gains nothing. */
        const bool has_gained = before - list->seen->energy > rbdsp_energy_needed(list, rbdsp_noise_power(list)) / 2;
        if (!has_corrected && !((has_added || has_moved) && has_gained)) return true;
    }
    return false;
}

/* Returns whether that took enough to have changed what the map shows. */
static bool refine_all(findings *list, const search_request *request)
{
    const double rough_energy = list->seen->energy;
    rbdsp_settle_findings(list, true);
    for (int k = 0; k < list->count; k++) list->found[k].is_needed = false; /* rough fits may have misjudged that */
    for (int pass = 0; pass < PLACING_PASSES; pass++) {
        const bool has_dropped = drop_needless(list, true);
        if (!place_all(list, request, true) && !has_dropped) break;
    }
    return rough_energy - list->seen->energy > HIDING_THRESHOLDS * rbdsp_energy_needed(list, rbdsp_noise_power(list));
}

int rbdsp_search(findings *list, const search_request *request)
{
    const work_meter *work = list->seen->model->work;
    start_from_predictions(list, request);
    bool is_finished = add_all(list, request);
    if (refine_all(list, request) && !exhausted(work)) {
        is_finished = add_all(list, request);
        refine_all(list, request);
    }
    rbdsp_mark_spurs(list);
    rbdsp_mark_fringes(list);
    const int before = list->count;
    for (int missing = request->n_targets - rbdsp_count_listed(list); missing > 0; missing--)
        if (list->count == list->capacity || exhausted(work) || !rbdsp_add_weak_peak(list)) break;
    if (list->count > before) rbdsp_settle_findings(list, true);
    return (list->count == list->capacity ? RBDSP_FLAG_MODEL_MISMATCH : 0) | (list->lacks_room ? RBDSP_FLAG_TARGET_LIMIT : 0) |
           (list->count && (exhausted(work) || !is_finished) ? RBDSP_FLAG_ITERATION_LIMIT : 0);
}
