/* Maximum likelihood: detect and cancel users one by one, search for each again with the others taken out,
 * fit all together, drop those that explain nothing, and repeat while anything changes. */
#include "ghosts.h"
#include "pairs.h"

enum { EXTRA_ROUNDS = 12, REPAIRS = 6 };

/* A lobe, or a match in its window, may show only this share of the energy that the fit will find. */
#define EARLY_SHARE 0.8

typedef struct {
    toolkit tools;
    roster users;
    pair_mender mender;
    int frame_flags;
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

/* Adds the users that can be told from the residues of those added before them. Returns whether it did. */
static bool grow(const rbdsp_plan *plan, ml *state)
{
    roster *users = &state->users;
    scene *found = &users->found;
    double residue = 0;
    for (bool added = false;; added = true) {
        if (added && found->count == found->capacity) return true;
        sighting seen = rbdsp_detect(plan, &state->tools.detect, found);
        const double least = larger(residue, EARLY_SHARE * rbdsp_least_energy(plan, users, seen.noise_power));
        if (seen.energy < least) return added;
        if (!added && seen.energy > 3 * least) {
            const int budget = state->mender.budget;
            if (rbdsp_mend_crowd(plan, &state->mender, users, &seen)) return true;
            if (state->mender.budget != budget) seen = rbdsp_detect(plan, &state->tools.detect, found);
        }
        const double energy = rbdsp_examine(plan, users, &seen);
        const double noise_left = (found->residual_energy - energy) / rbdsp_scene_freedom(plan, found);
        const double needed = rbdsp_least_energy(plan, users, noise_left);
        if (energy <= larger(least, added ? 0 : EARLY_SHARE * needed)) return added;
        if (rbdsp_examined_is_ghost(plan, users)) {
            if (!added && energy > 2 * least) state->frame_flags |= RBDSP_FLAG_MODEL_MISMATCH;
            return added;
        }
        if (found->count == found->capacity) {
            if (energy > needed) state->frame_flags |= RBDSP_FLAG_TARGET_LIMIT;
            return false;
        }
        rbdsp_add_examined(plan, users);
        const int k = found->count - 1;
        if (rbdsp_is_crowded(plan, found, k)) return true;
        /* What is fainter may be this user's residue or its ghost, and waits until it is fitted. */
        const bool poorly_cancelled = rbdsp_has_twin_lobe(plan, found->users[k].user.u, 5);
        residue = larger(residue, (poorly_cancelled ? 0.5 : GHOST_SHARE) * energy);
    }
}

static void find_users(const rbdsp_plan *plan, ml *state)
{
    roster *users = &state->users;
    const scene *found = &users->found;
    bool growing = true;
    state->mender.budget = REPAIRS;
    for (int round = 0; round < EXTRA_ROUNDS + 2 * found->capacity; round++) {
        if (rbdsp_settle(plan, users) || rbdsp_mend_delays(plan, &state->mender, users)) continue;
        for (int k = 0; k < found->count; k++) rbdsp_try_other_speed_limit(plan, users, k);
        const int count = found->count;
        const double energy = found->residual_energy;
        state->frame_flags = 0;
        if (!growing || !grow(plan, state)) return;
        rbdsp_settle(plan, users);
        /* What was added only to be dropped again would be found again. */
        growing = found->count > count ||
                  energy - found->residual_energy > rbdsp_least_energy(plan, users, rbdsp_scene_noise_power(plan, found));
    }
    state->frame_flags |= RBDSP_FLAG_ITERATION_LIMIT;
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

static rbdsp_target report(const rbdsp_plan *plan, const ml *state, int k)
{
    const scene_user *entry = &state->users.found.users[k];
    const user_notes *notes = &state->users.notes[k];
    const echo_quality *rivals = &notes->decision.rivals;
    echo_quality quality = entry->quality;
    quality.u_variance += rivals->u_variance;
    quality.delay_variance = larger(quality.delay_variance, rivals->delay_variance) + notes->pair_variance;
    quality.doppler_variance += rivals->doppler_variance;
    quality.flags |= rivals->flags | state->frame_flags | (notes->weak ? RBDSP_FLAG_WEAK : 0) |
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
    find_users(plan, state);
    if (found->count && rbdsp_residual_is_impulsive(plan, found)) state->frame_flags |= RBDSP_FLAG_MODEL_MISMATCH;
    if (found->count < n_targets) add_weak_users(plan, &state->users, n_targets);

    int order[RBDSP_MAX_TARGETS];
    rbdsp_rank(&state->users, order);
    const int count = n_targets == RBDSP_UNKNOWN_COUNT ? found->count : n_targets;
    for (int i = 0; i < count; i++) targets[i] = report(plan, state, order[i]);
    return count;
}

const method_table rbdsp_ml = {create, execute, NULL};
