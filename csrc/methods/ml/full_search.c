#include "full_search.h"

#include "ghosts.h"
#include "masked_users.h"
#include "report.h"

/* Rounds of settling that a frame may take: this many, and some for each user that it has room for. */
enum { EXTRA_ROUNDS = 12, ROUNDS_PER_USER = 3 };
/* A second try mends what the first one's moves have upset. A third gains little. */
enum { MOST_LOOSENINGS = 2 };

/* A match in its window may show only this share of the energy that the fit will find. */
#define EARLY_SHARE 0.8
/* A peak with this many times the least energy, beyond what noise could add, is surely something. */
#define OBVIOUS 2.0
/* An echo that takes this share of a peak out explains it, and with the next share leaves no doubt. */
#define EXPLAINED_SHARE 0.7
#define WHOLE_SHARE 0.95
/* The strongest of up to three users that are still to be found takes this share of the whole residual. */
#define MOST_SHARE 0.3
/* Before its fit, a user with a close neighbour or a grating lobe may leave this share of its energy. */
#define POORLY_CANCELLED 0.5
/* Past the clusters' allowance, the last fits may add this share to the frame's work. */
#define FINISHING_SHARE 0.1
/* Below this density, the band is emptier than the rest by more than chance. */
#define EMPTIER_BAND 0.6

typedef enum {
    SEEK,   /* every user is fitted: look for another */
    EXTEND, /* look for another that stands above what the unfitted users leave */
    SETTLE, /* search again and fit, until nothing moves */
    /* The ends. */
    CLEAN,      /* only noise is left */
    FULL,       /* another user is left, and there is no room */
    MISMATCH,   /* something is left that is no user */
    OUT_OF_WORK
} search_state;

void rbdsp_full_search_create(radar_setup *radar, full_search *search)
{
    rbdsp_target_list_create(radar, &search->list);
    rbdsp_cluster_solver_create(radar, &search->clusters);
}

void rbdsp_full_search_start(const radar_setup *radar, full_search *search, const rbdsp_target *near, int n_near)
{
    search->list.near = near;
    search->list.n_near = n_near;
    rbdsp_detector_follow(radar, &search->list.detect);
    reset_cluster_solver(&search->clusters);
    rbdsp_scene_start(radar, &search->list.found);
}

/* Close users are hard to find one by one, so if any are predicted, all predictions are put in together. */
static void add_predicted_clusters(const radar_setup *radar, target_list *list)
{
    echo predicted[RBDSP_MAX_TARGETS];
    bool crowded = false;
    for (int i = 0; i < list->n_near; i++) {
        predicted[i] = rbdsp_echo_of(radar, &list->near[i]);
        for (int j = 0; j < i; j++) crowded |= are_crowded(radar, &predicted[i], &predicted[j]);
    }
    if (!crowded) return;
    list->found.count = 0;
    for (int i = 0; i < list->n_near; i++) rbdsp_list_echo(radar, list, &predicted[i]);
    rbdsp_fit_gains(radar, &list->fit, &list->found);
    rbdsp_fit_roughly(radar, &list->fit, &list->found, list->search.row.window, FIT_STEPS);
    list->found.count = 0;
    for (int k = 0; k < list->n_near; k++) rbdsp_list_echo(radar, list, &list->found.users[k].user);
}

/* A filter that empties the bins outside the band makes the residual's mean power understate the noise. The model's own error
 * at half the sample rate makes it overstate it. */
static void note_receive_filter(const radar_setup *radar, scene *found, const detection *seen)
{
    const double ratio = seen->noise_power * rbdsp_scene_freedom(radar, found) / found->residual_energy;
    found->band_excess = filtered_band_excess(radar, ratio);
    if (seen->band_density > 0 && seen->band_density < EMPTIER_BAND) found->band_excess = seen->band_density;
}

static bool is_obvious(const radar_setup *radar, const target_list *list, const detection *seen, double share)
{
    return seen->excess > OBVIOUS * share * rbdsp_least_energy(radar, list, seen->noise_power);
}

static search_state when_full(const radar_setup *radar, const target_list *list, const detection *seen, double energy)
{
    bool is_user = energy > EXPLAINED_SHARE * seen->excess;
    for (int k = 0; k < list->found.count; k++) is_user &= !are_crowded(radar, examined_echo(list), &list->found.users[k].user);
    return is_user ? FULL : MISMATCH;
}

static bool has_allowance(const radar_setup *radar, const full_search *search)
{
    return rbdsp_cluster_allowance(radar, &search->clusters, &search->list) > 0;
}

static bool is_beside_user(const radar_setup *radar, const scene *found, const detection *seen)
{
    for (int k = 0; k < found->count; k++)
        if (rbdsp_may_be_leftover(radar, seen, &found->users[k].user)) return true;
    return false;
}

/* What cannot be explained beside a user says nothing about the rest of the cell. */
static search_state give_up(const radar_setup *radar, target_list *list, const detection *seen)
{
    return is_beside_user(radar, &list->found, seen) && rbdsp_set_aside(&list->detect, seen) ? SEEK : MISMATCH;
}

/* Errors at the ends of bursts are a few samples, of which no echo takes much. */
static bool is_most_of_residual(const radar_setup *radar, const scene *found, double energy)
{
    return energy > larger(MOST_SHARE, 3.0 / radar->config.n_tx) * found->residual_energy;
}

/* A peak may come from the errors of users already found, so they go before another is added. Returns EXTEND if the peak is
 * still to be judged as a new user. */
static search_state mend_clusters(const radar_setup *radar, full_search *search, const detection *seen, double energy)
{
    target_list *list = &search->list;
    cluster_solver *clusters = &search->clusters;
    const bool obvious = is_obvious(radar, list, seen, EARLY_SHARE), is_whole = obvious && energy > WHOLE_SHARE * seen->excess;
    if (is_whole && is_most_of_residual(radar, &list->found, energy)) return EXTEND;
    const echo explanation = *examined_echo(list);
    const int n_solves = clusters->n_solves;
    if (rbdsp_check_clusters(radar, clusters, list, obvious ? seen->excess : 0, is_whole ? &explanation : NULL)) return SETTLE;
    if (clusters->n_solves != n_solves) return SEEK;
    if (!obvious && energy < EARLY_SHARE * rbdsp_least_energy(radar, list, seen->noise_power)) return EXTEND;
    if (!has_allowance(radar, search) && is_beside_user(radar, &list->found, seen)) return give_up(radar, list, seen);
    if (is_whole) return EXTEND;
    const echo *one_echo = energy < EXPLAINED_SHARE * seen->excess ? NULL : &explanation;
    return rbdsp_solve_cluster_near(radar, clusters, list, seen, one_echo) ? SETTLE : EXTEND;
}

static search_state seek(const radar_setup *radar, full_search *search, bool *saw_ghost)
{
    target_list *list = &search->list;
    scene *found = &list->found;
    detection seen = rbdsp_detect(radar, &list->detect, found);
    note_receive_filter(radar, found, &seen);
    const double threshold = rbdsp_least_energy(radar, list, seen.noise_power), least = EARLY_SHARE * threshold;
    const bool obvious = is_obvious(radar, list, &seen, EARLY_SHARE);
    double energy = seen.energy < threshold ? 0 : rbdsp_examine(radar, list, &seen);
    const unsigned n_loads = list->search.row.n_loads;
    const search_state next = mend_clusters(radar, search, &seen, energy);
    if (next != EXTEND) return next;
    if (found->count && exhausted(radar->work)) return OUT_OF_WORK;
    if (seen.energy < threshold) return CLEAN;
    if (list->search.row.n_loads != n_loads) {
        seen = rbdsp_detect(radar, &list->detect, found);
        energy = rbdsp_examine(radar, list, &seen);
    }
    const double noise_power = (found->residual_energy - energy) / rbdsp_scene_freedom(radar, found);
    const double needed = rbdsp_least_energy(radar, list, noise_power);
    if (energy <= larger(least, EARLY_SHARE * needed)) return obvious ? give_up(radar, list, &seen) : CLEAN;
    if (rbdsp_examined_is_ghost(radar, list)) {
        if (energy <= OBVIOUS * least) return CLEAN;
        *saw_ghost = true;
        return give_up(radar, list, &seen);
    }
    const int fellow = rbdsp_fellow_ghost(radar, list);
    if (fellow >= 0) {
        rbdsp_drop_user(radar, list, fellow);
        rbdsp_fit(radar, &list->fit, found, FIT_STEPS);
        *saw_ghost = true;
        return give_up(radar, list, &seen);
    }
    if (found->count == found->capacity) return energy < needed ? CLEAN : when_full(radar, list, &seen, energy);
    rbdsp_add_examined(radar, list);
    return EXTEND;
}

/* The most energy that a peak may have and still come from a user that is not fitted yet. */
static double unfitted_residue(const radar_setup *radar, const target_list *list)
{
    const scene *found = &list->found;
    /* On the wrong range side lobe, a burst leaves a sample at each end. */
    const double usual_share = larger(GHOST_SHARE, 2.0 / radar->config.n_tx);
    double residue = 0;
    for (int k = 0; k < found->count; k++) {
        if (list->notes[k].fitted) continue;
        const bool is_poor =
            rbdsp_has_grating_lobe(radar, found->users[k].user.u, GRATING_LOBES) || rbdsp_is_crowded(radar, found, k);
        residue = larger(residue, (is_poor ? POORLY_CANCELLED : usual_share) * list->notes[k].size);
    }
    return residue;
}

static search_state extend(const radar_setup *radar, target_list *list, bool follows_detection)
{
    scene *found = &list->found;
    const double residue = unfitted_residue(radar, list);
    if (found->count == found->capacity || rbdsp_is_crowded(radar, found, found->count - 1) || found->residual_energy < residue)
        return SETTLE;
    const detection seen = (follows_detection ? rbdsp_detect_next : rbdsp_detect)(radar, &list->detect, found);
    note_receive_filter(radar, found, &seen);
    const double threshold = rbdsp_least_energy(radar, list, seen.noise_power);
    if (seen.energy < larger(residue, threshold) ||
        rbdsp_examine(radar, list, &seen) <= larger(residue, EARLY_SHARE * threshold) || rbdsp_examined_is_ghost(radar, list))
        return SETTLE;
    rbdsp_add_examined(radar, list);
    return EXTEND;
}

/* The list as it was when it last settled. */
typedef struct {
    int count, rounds_left;
    double residual_energy;
} progress;

static search_state settle(const radar_setup *radar, full_search *search, progress *last)
{
    target_list *list = &search->list;
    scene *found = &list->found;
    do {
        if (last->rounds_left-- <= 0) return OUT_OF_WORK;
    } while (rbdsp_settle(radar, list, has_allowance(radar, search)));
    for (int k = 0; k < found->count; k++) rbdsp_try_other_speed(radar, list, k);

    /* What was added only to be dropped again would be found again. */
    const double least = rbdsp_least_energy(radar, list, rbdsp_scene_noise_power(radar, found));
    const bool advanced = found->count > last->count || last->residual_energy - found->residual_energy > least;
    last->count = found->count;
    last->residual_energy = found->residual_energy;
    if (advanced && has_allowance(radar, search)) list->detect.n_set_aside = 0;
    if (advanced || exhausted(radar->work)) return SEEK;
    const detection seen = rbdsp_detect(radar, &list->detect, found);
    if (is_obvious(radar, list, &seen, 1)) return give_up(radar, list, &seen);
    return rbdsp_check_clusters(radar, &search->clusters, list, 0, NULL) ? SETTLE : CLEAN;
}

/* The last fits, and the end that holds after them. */
static search_state finish(const radar_setup *radar, full_search *search, search_state end)
{
    target_list *list = &search->list;
    scene *found = &list->found;
    const double better = found->residual_energy - rbdsp_least_energy(radar, list, rbdsp_scene_noise_power(radar, found));
    const double limit = radar->work->limit, allowance = larger(rbdsp_cluster_allowance(radar, &search->clusters, list), 0);
    radar->work->limit = smaller(limit, (1 + FINISHING_SHARE) * radar->work->spent + allowance);
    rbdsp_finish_fit(radar, list);
    radar->work->limit = limit;
    const bool may_be_explained =
        end == CLEAN ? list->detect.n_set_aside > 0 : end == MISMATCH && found->residual_energy < better;
    if (!may_be_explained) return end;
    list->detect.n_set_aside = 0;
    const detection seen = rbdsp_detect(radar, &list->detect, found);
    const double threshold = rbdsp_least_energy(radar, list, seen.noise_power);
    const bool remains =
        seen.energy > threshold && (is_obvious(radar, list, &seen, EARLY_SHARE) || rbdsp_examine(radar, list, &seen) > threshold);
    return remains ? MISMATCH : CLEAN;
}

int rbdsp_full_search_run(const radar_setup *radar, full_search *search)
{
    target_list *list = &search->list;
    const scene *found = &list->found;
    add_predicted_clusters(radar, list);
    progress last = {0, EXTRA_ROUNDS + ROUNDS_PER_USER * found->capacity, found->count ? INFINITY : found->residual_energy};
    search_state state = found->count ? EXTEND : SEEK;
    bool saw_ghost = false;
    int n_loosenings = 0;
    /* The first look is always taken, so that even the lowest cap gives the strongest user. */
    for (bool is_first = true; state < CLEAN; is_first = false) {
        state = found->count && exhausted(radar->work) ? OUT_OF_WORK
                : state == SEEK                        ? seek(radar, search, &saw_ghost)
                : state == EXTEND                      ? extend(radar, list, !is_first)
                                                       : settle(radar, search, &last);
        if (state == CLEAN && rbdsp_add_masked_users(radar, list)) state = SETTLE;
        const bool may_fit = state == CLEAN || (state == MISMATCH && found->count < found->capacity);
        if (may_fit && n_loosenings++ < MOST_LOOSENINGS &&
            rbdsp_loosen_shared_ends(radar, &search->clusters, list))
            state = SETTLE;
    }
    if (state == OUT_OF_WORK) return RBDSP_FLAG_ITERATION_LIMIT;

    state = finish(radar, search, state);
    saw_ghost &= state == MISMATCH;
    /* An echo that was put down to the model's error may have been a user, so that is flagged however small. */
    int flags = state == MISMATCH && (saw_ghost || !rbdsp_residual_is_model_error(radar, list)) ? RBDSP_FLAG_MODEL_MISMATCH : 0;
    if (state != CLEAN && !saw_ghost && found->count == found->capacity) flags |= RBDSP_FLAG_TARGET_LIMIT;
    if (saw_ghost) rbdsp_drop_likely_ghosts(radar, list);
    if (rbdsp_drop_sidebands(radar, list)) flags |= RBDSP_FLAG_MODEL_MISMATCH;
    rbdsp_flag_unsolved_clusters(radar, list);
    return flags | (found->count && exhausted(radar->work) ? RBDSP_FLAG_ITERATION_LIMIT : 0);
}

void rbdsp_add_weak_users(const radar_setup *radar, target_list *list, int count)
{
    scene *found = &list->found;
    const int before = found->count;
    while (found->count < min_int(before + count, found->capacity) && !exhausted(radar->work)) {
        const detection seen = rbdsp_detect(radar, &list->detect, found);
        if (rbdsp_examine(radar, list, &seen) > 0) rbdsp_add_examined(radar, list);
        else rbdsp_list_echo(radar, list, &(echo){.u = clamp(radar->center_u, -1, 1), .delay = zero_range_delay(radar) + 0.5});
        list->notes[found->count - 1].weak = true;
        rbdsp_revisit(radar, list, found->count - 1);
    }
    if (found->count == before || exhausted(radar->work)) return;
    rbdsp_fit(radar, &list->fit, found, FIT_STEPS);
    for (int k = 0; k < found->count; k++) list->notes[k].fitted = true;
}
