/* Maximum likelihood: detect and cancel users one by one, search for each again with the others taken out,
 * fit all together, drop those that explain nothing, and repeat while anything changes. */
#include "ghosts.h"
#include "pairs.h"

enum { EXTRA_ROUNDS = 12, REPAIRS = 10 };

/* A match in its window may show only this share of the energy that the fit will find. */
#define EARLY_SHARE 0.8

typedef struct {
    toolkit tools;
    roster users;
    pair_mender mender;
} ml;

static int create(rbdsp_plan *plan, const rbdsp_config *config)
{
    ml *state = plan->state = ARENA_ARRAY(&plan->memory, ml, 1);
    if (!state) return RBDSP_ERROR_MEMORY;
    const int status = rbdsp_searcher_create(plan, &state->tools.search);
    if (status) return status;
    rbdsp_detector_create(plan, &state->tools.detect);
    rbdsp_fitter_create(plan, &state->tools.fit);
    rbdsp_roster_create(plan, &state->tools, config->max_targets, &state->users);
    rbdsp_pair_mender_create(plan, &state->users, &state->mender);
    return RBDSP_OK;
}

/* Close users are hard to find one by one, so if any are predicted, all predictions are put in together. */
static void add_predicted_crowds(const rbdsp_plan *plan, ml *state)
{
    const toolkit *tools = &state->tools;
    roster *users = &state->users;
    echo predicted[RBDSP_MAX_TARGETS];
    bool crowded = false;
    for (int i = 0; i < tools->n_near; i++) {
        predicted[i] = rbdsp_echo_of(plan, &tools->near[i]);
        for (int j = 0; j < i; j++)
            crowded |= lobes_apart(plan, bin_of(plan, &predicted[i]), &predicted[j]) < CROWDED_LOBES;
    }
    if (!crowded) return;
    for (int i = 0; i < tools->n_near; i++) rbdsp_add_echo(plan, users, &predicted[i], 0);
    rbdsp_fit_gains(plan, &state->tools.fit, &users->found);
    rbdsp_fit_roughly(plan, &state->tools.fit, &users->found, tools->search.row.window, FIT_STEPS);
    for (int k = 0; k < users->found.count; k++)
        users->notes[k].size =
            c_power(users->found.users[k].user.gain) * plan->config.n_rx * plan->dft.length * plan->lobe_bins;
}

/* A filter that empties the bins outside the band makes the residual's mean power understate the noise. */
static void note_receive_filter(const rbdsp_plan *plan, scene *found, const sighting *seen)
{
    const double ratio = seen->noise_power * rbdsp_scene_freedom(plan, found) / found->residual_energy;
    found->band_excess = ratio > 1.1 ? smaller(ratio, (double)plan->dft.length / plan->config.n_subcarriers) : 1;
}

typedef enum { ADDED, CLEAN, NOTHING_FITS, FULL, GHOST } outcome;

/* Looks for one more user. `residue` is the energy below which a peak may come from users not yet fitted. */
static outcome add_user(const rbdsp_plan *plan, ml *state, double residue, bool follows_another)
{
    roster *users = &state->users;
    scene *found = &users->found;
    if (found->residual_energy < residue) return CLEAN;
    sighting seen = (follows_another ? rbdsp_detect_next : rbdsp_detect)(plan, &state->tools.detect, found);
    note_receive_filter(plan, found, &seen);
    const double threshold = rbdsp_least_energy(plan, users, seen.noise_power),
                 least = larger(residue, EARLY_SHARE * threshold);
    const bool obvious = seen.excess > 2 * least;
    if (seen.energy < larger(residue, threshold)) return CLEAN;
    if (!residue && obvious) {
        const int budget = state->mender.budget;
        if (rbdsp_mend_crowd(plan, &state->mender, users, &seen)) return ADDED;
        if (state->mender.budget != budget) seen = rbdsp_detect(plan, &state->tools.detect, found);
    }
    const double energy = rbdsp_examine(plan, users, &seen);
    const double needed =
        rbdsp_least_energy(plan, users, (found->residual_energy - energy) / rbdsp_scene_freedom(plan, found));
    if (energy <= larger(least, residue ? 0 : EARLY_SHARE * needed)) return obvious ? NOTHING_FITS : CLEAN;
    if (rbdsp_examined_is_ghost(plan, users)) return energy > 2 * least ? GHOST : CLEAN;
    const int fellow = residue ? -1 : rbdsp_fellow_ghost(plan, users);
    if (fellow >= 0) {
        rbdsp_drop_user(plan, users, fellow);
        rbdsp_fit(plan, &state->tools.fit, found, FIT_STEPS);
        return GHOST;
    }
    if (found->count == found->capacity) {
        bool fits = energy > 0.7 * seen.excess;
        for (int k = 0; k < found->count; k++)
            fits &= lobes_apart(plan, seen.bin, &found->users[k].user) > CROWDED_LOBES;
        return energy < needed ? CLEAN : fits ? FULL : NOTHING_FITS;
    }
    rbdsp_add_examined(plan, users);
    return ADDED;
}

/* Adds the users that can be told from the residues of those not yet fitted. Returns ADDED if there are any. */
static outcome grow(const rbdsp_plan *plan, ml *state)
{
    const roster *users = &state->users;
    const scene *found = &users->found;
    for (bool added = false;; added = true) {
        double residue = 0;
        for (int k = 0; k < found->count; k++) {
            if (users->notes[k].fitted) continue;
            const bool poorly_cancelled =
                rbdsp_has_twin_lobe(plan, found->users[k].user.u, 5) || rbdsp_is_crowded(plan, found, k);
            residue = larger(residue, (poorly_cancelled ? 0.5 : GHOST_SHARE) * users->notes[k].size + 1e-300);
        }
        if (added && (!residue || found->count == found->capacity || rbdsp_is_crowded(plan, found, found->count - 1)))
            return ADDED;
        const outcome last = add_user(plan, state, residue, added);
        if (last != ADDED) return residue ? ADDED : last;
    }
}

/* Returns the flags that hold for the whole frame. */
static int find_users(const rbdsp_plan *plan, ml *state)
{
    roster *users = &state->users;
    const scene *found = &users->found;
    state->mender.budget = REPAIRS;
    add_predicted_crowds(plan, state);
    for (int rounds = EXTRA_ROUNDS + 3 * found->capacity; rounds > 0;) {
        const int count = found->count;
        const double energy = count && !users->notes[0].fitted ? INFINITY : found->residual_energy;
        const outcome last = grow(plan, state);
        if (last == GHOST) rbdsp_drop_likely_ghosts(plan, users);
        if (last != ADDED) {
            const bool full = last != GHOST && found->count == found->capacity;
            return last == CLEAN
                       ? 0
                       : (last == FULL ? 0 : RBDSP_FLAG_MODEL_MISMATCH) | (full ? RBDSP_FLAG_TARGET_LIMIT : 0);
        }
        while (rounds-- > 0 && (rbdsp_settle(plan, users) || rbdsp_mend_delays(plan, &state->mender, users))) continue;
        for (int k = 0; k < found->count; k++) rbdsp_try_other_speed_limit(plan, users, k);

        /* What was added only to be dropped again would be found again. */
        const double noise_power = rbdsp_scene_noise_power(plan, found);
        if (found->count > count || energy - found->residual_energy > rbdsp_least_energy(plan, users, noise_power))
            continue;
        const sighting seen = rbdsp_detect(plan, &state->tools.detect, found);
        return seen.excess > 2 * rbdsp_least_energy(plan, users, seen.noise_power) ? RBDSP_FLAG_MODEL_MISMATCH : 0;
    }
    return RBDSP_FLAG_ITERATION_LIMIT;
}

/* The caller's count is more than were detected: the rest are the best that noise has to offer. */
static void add_weak_users(const rbdsp_plan *plan, roster *users, int n_targets)
{
    scene *found = &users->found;
    while (found->count < n_targets) {
        const sighting seen = rbdsp_detect(plan, &users->tools->detect, found);
        if (rbdsp_examine(plan, users, &seen) > 0) rbdsp_add_examined(plan, users);
        else rbdsp_add_echo(plan, users, &(echo){.u = plan->center_u}, 0);
        users->notes[found->count - 1].weak = true;
        rbdsp_revisit(plan, users, found->count - 1);
    }
    rbdsp_fit(plan, &users->tools->fit, found, FIT_STEPS);
}

static rbdsp_target report(const rbdsp_plan *plan, const ml *state, int k, int frame_flags)
{
    const scene_user *entry = &state->users.found.users[k];
    const user_notes *notes = &state->users.notes[k];
    const echo_quality *rivals = &notes->decision.rivals;
    echo_quality quality = entry->quality;
    const double rescale = rbdsp_scene_noise_power(plan, &state->users.found) / quality.noise_power;
    quality.noise_power *= rescale;
    quality.u_variance = rescale * quality.u_variance + rivals->u_variance;
    quality.delay_variance = larger(rescale * quality.delay_variance, rivals->delay_variance) + notes->pair_variance;
    quality.doppler_variance = rescale * quality.doppler_variance + rivals->doppler_variance;
    quality.flags |= rivals->flags | frame_flags | (notes->weak ? RBDSP_FLAG_WEAK : 0) |
                     (notes->pair_variance > 0 ? RBDSP_FLAG_RANGE_AMBIGUOUS : 0);
    return rbdsp_target_of(plan, &entry->user, &quality);
}

static int execute(rbdsp_plan *plan, int n_targets, const rbdsp_target *near, int n_near, rbdsp_target *targets)
{
    ml *state = plan->state;
    scene *found = &state->users.found;
    state->tools.near = near;
    state->tools.n_near = n_near;
    rbdsp_scene_reset(plan, found);
    int flags = find_users(plan, state);
    if (rbdsp_drop_sidebands(plan, &state->users) || (found->count && rbdsp_residual_is_impulsive(plan, found)))
        flags |= RBDSP_FLAG_MODEL_MISMATCH;
    if (found->count < n_targets) add_weak_users(plan, &state->users, n_targets);

    int order[RBDSP_MAX_TARGETS];
    rbdsp_rank(&state->users, order);
    const int count = n_targets == RBDSP_UNKNOWN_COUNT ? found->count : n_targets;
    for (int i = 0; i < count; i++) targets[i] = report(plan, state, order[i], flags);
    return count;
}

const method_table rbdsp_ml = {create, execute, NULL};
