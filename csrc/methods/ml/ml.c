/* Maximum likelihood: detect and cancel users one by one, search for each again with the others taken out,
 * fit all together, drop those that explain nothing, and repeat while anything changes. */
#include "ghosts.h"
#include "methods/method.h"
#include "pairs.h"
#include "short_path.h"

enum { EXTRA_ROUNDS = 12, REPAIRS = 10 };

/* A match in its window may show only this share of the energy that the fit will find. */
#define EARLY_SHARE 0.8

typedef struct {
    toolkit tools;
    roster users;
    pair_mender mender;
    short_path *shortcut;
} ml;

static int create(radar_setup *radar, void **opaque)
{
    const rbdsp_config *config = &radar->config;
    ml *state = *opaque = ARENA_ARRAY(&radar->memory, ml, 1);
    if (!state) return RBDSP_ERROR_MEMORY;
    const int status = rbdsp_searcher_create(radar, &state->tools.search);
    if (status) return status;
    rbdsp_detector_create(radar, &state->tools.detect);
    rbdsp_fitter_create(radar, &state->tools.fit);
    rbdsp_roster_create(radar, &state->tools, config->max_targets, &state->users);
    rbdsp_pair_mender_create(radar, &state->users, &state->mender);
    state->shortcut = rbdsp_short_create(radar);
    return RBDSP_OK;
}

/* Close users are hard to find one by one, so if any are predicted, all predictions are put in together. */
static void add_predicted_crowds(const radar_setup *radar, ml *state)
{
    const toolkit *tools = &state->tools;
    roster *users = &state->users;
    echo predicted[RBDSP_MAX_TARGETS];
    bool crowded = false;
    for (int i = 0; i < tools->n_near; i++) {
        predicted[i] = rbdsp_echo_of(radar, &tools->near[i]);
        for (int j = 0; j < i; j++)
            crowded |= lobes_apart(radar, bin_of(radar, &predicted[i]), &predicted[j]) < CROWDED_LOBES;
    }
    if (!crowded) return;
    for (int i = 0; i < tools->n_near; i++) rbdsp_add_echo(radar, users, &predicted[i], 0);
    rbdsp_fit_gains(radar, &state->tools.fit, &users->found);
    rbdsp_fit_roughly(radar, &state->tools.fit, &users->found, tools->search.row.window, FIT_STEPS);
    for (int k = 0; k < users->found.count; k++)
        users->notes[k].size =
            c_power(users->found.users[k].user.gain) * radar->config.n_rx * radar->dft.length * radar->lobe_bins;
}

/* A filter that empties the bins outside the band makes the residual's mean power understate the noise. */
static void note_receive_filter(const radar_setup *radar, scene *found, const sighting *seen)
{
    const double ratio = seen->noise_power * rbdsp_scene_freedom(radar, found) / found->residual_energy;
    found->band_excess = ratio > 1.1 ? smaller(ratio, (double)radar->dft.length / radar->config.n_subcarriers) : 1;
}

typedef enum { ADDED, CLEAN, NOTHING_FITS, FULL, GHOST } outcome;

/* Looks for one more user. `residue` is the energy below which a peak may come from users not yet fitted. */
static outcome add_user(const radar_setup *radar, ml *state, double residue, bool follows_another)
{
    roster *users = &state->users;
    scene *found = &users->found;
    if (found->residual_energy < residue) return CLEAN;
    sighting seen = (follows_another ? rbdsp_detect_next : rbdsp_detect)(radar, &state->tools.detect, found);
    note_receive_filter(radar, found, &seen);
    const double threshold = rbdsp_least_energy(radar, users, seen.noise_power),
                 least = larger(residue, EARLY_SHARE * threshold);
    const bool obvious = seen.excess > 2 * least;
    if (seen.energy < larger(residue, threshold)) return CLEAN;
    if (!residue && obvious) {
        const int budget = state->mender.budget;
        if (rbdsp_mend_crowd(radar, &state->mender, users, &seen)) return ADDED;
        if (state->mender.budget != budget) seen = rbdsp_detect(radar, &state->tools.detect, found);
    }
    const double energy = rbdsp_examine(radar, users, &seen);
    const double needed =
        rbdsp_least_energy(radar, users, (found->residual_energy - energy) / rbdsp_scene_freedom(radar, found));
    if (energy <= larger(least, residue ? 0 : EARLY_SHARE * needed)) return obvious ? NOTHING_FITS : CLEAN;
    if (rbdsp_examined_is_ghost(radar, users)) return energy > 2 * least ? GHOST : CLEAN;
    const int fellow = residue ? -1 : rbdsp_fellow_ghost(radar, users);
    if (fellow >= 0) {
        rbdsp_drop_user(radar, users, fellow);
        rbdsp_fit(radar, &state->tools.fit, found, FIT_STEPS);
        return GHOST;
    }
    if (found->count == found->capacity) {
        bool fits = energy > 0.7 * seen.excess;
        for (int k = 0; k < found->count; k++)
            fits &= lobes_apart(radar, seen.bin, &found->users[k].user) > CROWDED_LOBES;
        return energy < needed ? CLEAN : fits ? FULL : NOTHING_FITS;
    }
    rbdsp_add_examined(radar, users);
    return ADDED;
}

/* Adds the users that can be told from the residues of those not yet fitted. Returns ADDED if there are any. */
static outcome grow(const radar_setup *radar, ml *state)
{
    const roster *users = &state->users;
    const scene *found = &users->found;
    for (bool added = false;; added = true) {
        double residue = 0;
        for (int k = 0; k < found->count; k++) {
            if (users->notes[k].fitted) continue;
            const bool poorly_cancelled =
                rbdsp_has_twin_lobe(radar, found->users[k].user.u, 5) || rbdsp_is_crowded(radar, found, k);
            residue = larger(residue, (poorly_cancelled ? 0.5 : GHOST_SHARE) * users->notes[k].size + 1e-300);
        }
        if (added && (!residue || found->count == found->capacity || rbdsp_is_crowded(radar, found, found->count - 1)))
            return ADDED;
        const outcome last = add_user(radar, state, residue, added);
        if (last != ADDED) return residue ? ADDED : last;
    }
}

/* Returns the flags that hold for the whole frame. */
static int find_users(const radar_setup *radar, ml *state)
{
    roster *users = &state->users;
    const scene *found = &users->found;
    state->mender.budget = REPAIRS;
    add_predicted_crowds(radar, state);
    for (int rounds = EXTRA_ROUNDS + 3 * found->capacity; rounds > 0;) {
        const int count = found->count;
        const double energy = count && !users->notes[0].fitted ? INFINITY : found->residual_energy;
        const outcome last = grow(radar, state);
        if (last == GHOST) rbdsp_drop_likely_ghosts(radar, users);
        if (last != ADDED) {
            const bool full = last != GHOST && found->count == found->capacity;
            return last == CLEAN
                       ? 0
                       : (last == FULL ? 0 : RBDSP_FLAG_MODEL_MISMATCH) | (full ? RBDSP_FLAG_TARGET_LIMIT : 0);
        }
        while (rounds-- > 0 && (rbdsp_settle(radar, users) || rbdsp_mend_delays(radar, &state->mender, users))) continue;
        for (int k = 0; k < found->count; k++) rbdsp_try_other_speed_limit(radar, users, k);

        /* What was added only to be dropped again would be found again. */
        const double noise_power = rbdsp_scene_noise_power(radar, found);
        if (found->count > count || energy - found->residual_energy > rbdsp_least_energy(radar, users, noise_power))
            continue;
        const sighting seen = rbdsp_detect(radar, &state->tools.detect, found);
        return seen.excess > 2 * rbdsp_least_energy(radar, users, seen.noise_power) ? RBDSP_FLAG_MODEL_MISMATCH : 0;
    }
    return RBDSP_FLAG_ITERATION_LIMIT;
}

/* The caller's count is more than were detected: the rest are the best that noise has to offer. */
static void add_weak_users(const radar_setup *radar, roster *users, int n_targets)
{
    scene *found = &users->found;
    while (found->count < n_targets) {
        const sighting seen = rbdsp_detect(radar, &users->tools->detect, found);
        if (rbdsp_examine(radar, users, &seen) > 0) rbdsp_add_examined(radar, users);
        else rbdsp_add_echo(radar, users, &(echo){.u = radar->center_u}, 0);
        users->notes[found->count - 1].weak = true;
        rbdsp_revisit(radar, users, found->count - 1);
    }
    rbdsp_fit(radar, &users->tools->fit, found, FIT_STEPS);
}

static rbdsp_target report(const radar_setup *radar, const ml *state, int k, int frame_flags)
{
    const scene_user *entry = &state->users.found.users[k];
    const user_notes *notes = &state->users.notes[k];
    const echo_quality *rivals = &notes->decision.rivals;
    echo_quality quality = entry->quality;
    const double rescale = rbdsp_scene_noise_power(radar, &state->users.found) / quality.noise_power;
    quality.noise_power *= rescale;
    quality.u_variance = rescale * quality.u_variance + rivals->u_variance;
    quality.delay_variance = larger(rescale * quality.delay_variance, rivals->delay_variance) + notes->pair_variance;
    quality.doppler_variance = rescale * quality.doppler_variance + rivals->doppler_variance;
    quality.flags |= rivals->flags | frame_flags | (notes->weak ? RBDSP_FLAG_WEAK : 0) |
                     (notes->pair_variance > 0 ? RBDSP_FLAG_RANGE_AMBIGUOUS : 0);
    return rbdsp_target_of(radar, &entry->user, &quality);
}

static int execute(const radar_setup *radar, void *opaque, int n_targets, const rbdsp_target *near, int n_near,
                   rbdsp_target *targets)
{
    ml *state = opaque;
    if (state->shortcut) {
        short_answer answer;
        rbdsp_short_run(radar, state->shortcut, &(short_request){n_targets, near, n_near, false}, &answer);
        const int count = n_targets == RBDSP_UNKNOWN_COUNT ? answer.count : n_targets;
        for (int i = 0; answer.sure && i < count; i++) targets[i] = rbdsp_target_of(radar, &answer.users[i], &answer.qualities[i]);
        if (answer.sure) return count;
    }
    scene *found = &state->users.found;
    state->tools.near = near;
    state->tools.n_near = n_near;
    rbdsp_scene_reset(radar, found);
    int flags = find_users(radar, state);
    if (rbdsp_drop_sidebands(radar, &state->users) || (found->count && rbdsp_residual_is_impulsive(radar, found)))
        flags |= RBDSP_FLAG_MODEL_MISMATCH;
    if (found->count < n_targets) add_weak_users(radar, &state->users, n_targets);

    int order[RBDSP_MAX_TARGETS];
    rbdsp_rank(&state->users, order);
    const int count = n_targets == RBDSP_UNKNOWN_COUNT ? found->count : n_targets;
    for (int i = 0; i < count; i++) targets[i] = report(radar, state, order[i], flags);
    return count;
}

const method_table rbdsp_ml = {create, execute};
