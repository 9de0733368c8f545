/* Maximum likelihood: detect and cancel users one by one, search for each again with the others taken out,
 * fit all together, drop those that explain nothing, and repeat while anything changes. */
#include "detect.h"
#include "fit.h"
#include "ghosts.h"
#include "search.h"

enum { EXTRA_ROUNDS = 8, FIT_STEPS = 12 };

/* A peak below this share of a roughly cancelled user may be its residue: −23 dB. */
#define RESIDUE_SHARE 5e-3
/* A lobe, or a match in its window, may show only this share of the energy that the fit will find. */
#define EARLY_SHARE 0.8
/* At most this share of what one user's errors leave in the residual sways another's search. */
#define COUPLING 0.1
/* Users within this many lobes of each other bias each other's first estimates. */
#define CROWDED_LOBES 5.0

typedef struct {
    shortlist explanations;
    verdict decision;
    double residual_then; /* the residual's energy just after the decision */
    double size;          /* the echo's energy, roughly */
    bool fitted, weak;
} user_notes;

typedef struct {
    scene found;
    searcher search;
    detector detect;
    fitter fit;
    user_notes *notes; /* beside found.users */

    const rbdsp_target *near;
    int n_near;
    int frame_flags;
} ml;

static int create(rbdsp_plan *plan, const rbdsp_config *config)
{
    ml *state = plan->state = ARENA_ARRAY(&plan->memory, ml, 1);
    if (!state) return RBDSP_ERROR_MEMORY;
    const int status = rbdsp_searcher_create(plan, &state->search);
    if (status) return status;
    rbdsp_scene_create(plan, &state->found);
    rbdsp_detector_create(plan, &state->detect);
    rbdsp_fitter_create(plan, &state->fit);
    state->notes = ARENA_ARRAY(&plan->memory, user_notes, config->max_targets + 1);
    return RBDSP_OK;
}

static double bin_of(const rbdsp_plan *plan, const echo *user)
{
    return clamp(position_of(plan, user->u), plan->first_subcarrier, plan->end_subcarrier - 1) + plan->half_bin + user->doppler;
}

static double lobes_apart(const rbdsp_plan *plan, double bin, const echo *user)
{
    return fabs(wrapped((bin - bin_of(plan, user)) / plan->dft.length)) * plan->dft.length / larger(plan->lobe_bins, 1);
}

static bool is_crowded(const rbdsp_plan *plan, const scene *found, int k)
{
    const double bin = bin_of(plan, &found->users[k].user);
    for (int other = 0; other < found->count; other++)
        if (other != k && lobes_apart(plan, bin, &found->users[other].user) < CROWDED_LOBES) return true;
    return false;
}

/* The energy that a user needs, given the noise power of one sample. */
static double least_energy(const rbdsp_plan *plan, const ml *state, double noise_power)
{
    return detection_threshold(&state->detect, rbdsp_scene_freedom(plan, &state->found)) *
           larger(noise_power, 10 * ROUNDING_NOISE * state->found.frame_energy);
}

/* Searches around a sighting, into the notes after the last user's. Returns the best match's energy. */
static double examine(const rbdsp_plan *plan, ml *state, const sighting *seen)
{
    user_notes *notes = &state->notes[state->found.count];
    shortlist *explanations = &notes->explanations;
    explanations->count = 0;
    for (int i = 0; i < state->n_near; i++) {
        const candidate predicted = {rbdsp_echo_of(plan, &state->near[i]), 1, true};
        if (lobes_apart(plan, seen->bin, &predicted.user) < 2) rbdsp_shortlist_insert(explanations, &predicted);
    }
    const angle_prior prior = rbdsp_sighting_angle(plan, &state->detect, seen->bin);
    rbdsp_matcher_load(plan, &state->search.row, rbdsp_scene_beam(plan, &state->found, prior.u, false), prior);
    rbdsp_propose(plan, &state->search, seen->bin, explanations);
    notes->fitted = notes->weak = false;
    return notes->size = explanations->count ? explanations->list[0].energy * plan->config.n_rx : 0;
}

static bool is_ghost(const rbdsp_plan *plan, ml *state)
{
    const candidate *entry = state->notes[state->found.count].explanations.list;
    const double around = rbdsp_energy_near(plan, &state->search.row, bin_of(plan, &entry->user), state->search.row.window / 2);
    return rbdsp_is_ghost(plan, &state->found, entry, 0.97 - entry->energy / (around + 1e-300),
                          detection_threshold(&state->detect, rbdsp_scene_freedom(plan, &state->found)));
}

static void add_examined(const rbdsp_plan *plan, ml *state)
{
    scene *found = &state->found;
    rbdsp_scene_add(plan, found, &state->notes[found->count].explanations.list[0].user, 1);
    found->users[found->count - 1].energy = 0; /* no parent of ghosts until it is fitted */
}

/* Adds the users that can be told from the residues of those added before them. Returns how many. */
static int grow(const rbdsp_plan *plan, ml *state)
{
    scene *found = &state->found;
    double residue = 0;
    for (int added = 0;; added++) {
        const sighting seen = rbdsp_detect(plan, &state->detect, found);
        const double least = larger(residue, EARLY_SHARE * least_energy(plan, state, seen.noise_power));
        if (seen.energy < least || (added && found->count == plan->config.max_targets)) return added;
        const double energy = examine(plan, state, &seen);
        const double noise_left = (found->residual_energy - energy) / rbdsp_scene_freedom(plan, found);
        if (energy <= larger(least, added ? 0 : EARLY_SHARE * least_energy(plan, state, noise_left))) return added;
        if (is_ghost(plan, state)) {
            if (!added && energy > 2 * least) state->frame_flags |= RBDSP_FLAG_MODEL_MISMATCH;
            return added;
        }
        if (found->count == plan->config.max_targets) {
            if (energy > least_energy(plan, state, noise_left)) state->frame_flags |= RBDSP_FLAG_TARGET_LIMIT;
            return added;
        }
        add_examined(plan, state);
        residue = larger(residue, RESIDUE_SHARE * energy);
        if (is_crowded(plan, found, found->count - 1)) residue = larger(residue, energy / 2);
    }
}

/* Searches for user k again with the others taken out. Returns whether it moved. */
static bool revisit(const rbdsp_plan *plan, ml *state, int k)
{
    scene *found = &state->found;
    user_notes *notes = &state->notes[k];
    const echo before = found->users[k].user;
    angle_prior prior;
    const split row = rbdsp_scene_isolate(plan, found, k, &prior);
    rbdsp_matcher_load(plan, &state->search.row, row, prior);
    if (notes->fitted) notes->explanations = (shortlist){1, {{before, 1, notes->decision.best.predicted}}};
    if (notes->fitted || is_crowded(plan, found, k)) rbdsp_propose(plan, &state->search, bin_of(plan, &before), &notes->explanations);
    else rbdsp_reconsider(plan, &state->search, &notes->explanations);
    notes->residual_then = found->residual_energy;
    if (!notes->explanations.count) {
        notes->decision = (verdict){.gap = INFINITY};
        return !notes->fitted;
    }

    const int n_rx = plan->config.n_rx;
    notes->decision = rbdsp_decide(plan, &state->search, &notes->explanations, rbdsp_scene_noise_power(plan, found) / n_rx);
    const echo *after = &notes->decision.best.user;
    const bool stays = rbdsp_same_summit(plan, &before, after) &&
                       fabs(wrapped(before.delay - after->delay)) * plan->config.n_subcarriers < 0.2;
    if (notes->fitted && stays) return false;
    rbdsp_scene_replace(plan, found, k, after, WAVE_ROWS);
    if (notes->fitted && found->residual_energy > notes->residual_then) {
        rbdsp_scene_replace(plan, found, k, &before, 1);
        return false;
    }
    notes->residual_then = found->residual_energy;
    return true;
}

/* User indices by falling size. */
static void rank(const ml *state, int *order)
{
    for (int k = 0; k < state->found.count; k++) {
        int at = k;
        for (; at > 0 && state->notes[order[at - 1]].size < state->notes[k].size; at--) order[at] = order[at - 1];
        order[at] = k;
    }
}

static void fit_and_prune(const rbdsp_plan *plan, ml *state)
{
    scene *found = &state->found;
    while (found->count) {
        rbdsp_fit(plan, &state->fit, found, FIT_STEPS);
        int least = -1;
        double bar = least_energy(plan, state, rbdsp_scene_noise_power(plan, found));
        for (int k = 0; k < found->count; k++) {
            state->notes[k].fitted = true;
            state->notes[k].size = found->users[k].energy;
            if (state->notes[k].weak || found->users[k].significance >= bar) continue;
            bar = found->users[k].significance;
            least = k;
        }
        if (least < 0) return;
        rbdsp_scene_remove(plan, found, least);
        state->notes[least] = state->notes[found->count];
        for (int k = 0; k < found->count; k++) state->notes[k].residual_then = INFINITY;
    }
}

/* Whether the residual that user k's decision saw was so much worse that it may have decided wrongly. */
static bool is_in_doubt(const rbdsp_plan *plan, const ml *state, int k)
{
    const user_notes *notes = &state->notes[k];
    const double excess = notes->residual_then - state->found.residual_energy;
    /* A sample's error in delay costs a burst of n_tx samples two of them. */
    const double gap = smaller(notes->decision.gap * plan->config.n_rx, notes->size / plan->config.n_tx);
    return 4 * excess * (is_crowded(plan, &state->found, k) ? 10 : COUPLING) > gap &&
           excess > 20 * rbdsp_scene_noise_power(plan, &state->found);
}

/* Revisits the users that are new or in doubt, strongest first, and refits. Returns whether any moved. */
static bool settle(const rbdsp_plan *plan, ml *state, bool everyone)
{
    int order[RBDSP_MAX_TARGETS];
    bool due[RBDSP_MAX_TARGETS], moved = false;
    rank(state, order);
    for (int k = 0; k < state->found.count; k++) due[k] = everyone || !state->notes[k].fitted || is_in_doubt(plan, state, k);
    for (int i = 0; i < state->found.count; i++)
        if (due[order[i]]) moved |= revisit(plan, state, order[i]);
    if (moved) fit_and_prune(plan, state);
    return moved;
}

static void find_users(const rbdsp_plan *plan, ml *state)
{
    scene *found = &state->found;
    bool growing = true;
    for (int round = 0; round < EXTRA_ROUNDS + 2 * plan->config.max_targets; round++) {
        if (settle(plan, state, false)) continue;
        const int count = found->count;
        const double energy = found->residual_energy;
        state->frame_flags = 0;
        if (!growing || !grow(plan, state)) return;
        settle(plan, state, false);
        /* What was added only to be dropped again would be found again. */
        growing = found->count > count ||
                  energy - found->residual_energy > least_energy(plan, state, rbdsp_scene_noise_power(plan, found));
    }
    state->frame_flags |= RBDSP_FLAG_ITERATION_LIMIT;
}

/* The caller's count is more than were detected: the rest are the best that noise has to offer. */
static void add_weak_users(const rbdsp_plan *plan, ml *state, int n_targets)
{
    scene *found = &state->found;
    while (found->count < n_targets) {
        const sighting seen = rbdsp_detect(plan, &state->detect, found);
        user_notes *notes = &state->notes[found->count];
        if (!(examine(plan, state, &seen) > 0)) notes->explanations.list[0].user = (echo){.u = plan->center_u};
        notes->weak = true;
        add_examined(plan, state);
        revisit(plan, state, found->count - 1);
    }
    rbdsp_fit(plan, &state->fit, found, FIT_STEPS);
}

static rbdsp_target report(const rbdsp_plan *plan, const ml *state, int k)
{
    const user_notes *notes = &state->notes[k];
    const echo_quality *rivals = &notes->decision.rivals;
    echo_quality quality = state->found.users[k].quality;
    quality.u_variance += rivals->u_variance;
    quality.delay_variance = larger(quality.delay_variance, rivals->delay_variance);
    quality.doppler_variance += rivals->doppler_variance;
    quality.flags |= rivals->flags | state->frame_flags | (notes->weak ? RBDSP_FLAG_WEAK : 0);
    return rbdsp_target_of(plan, &state->found.users[k].user, &quality);
}

static int execute(rbdsp_plan *plan, int n_targets, const rbdsp_target *near, int n_near, rbdsp_target *targets)
{
    ml *state = plan->state;
    scene *found = &state->found;
    state->near = near;
    state->n_near = n_near;
    rbdsp_scene_reset(plan, found);
    find_users(plan, state);
    if (found->count && rbdsp_residual_is_impulsive(plan, found)) state->frame_flags |= RBDSP_FLAG_MODEL_MISMATCH;
    if (found->count < n_targets) add_weak_users(plan, state, n_targets);

    int order[RBDSP_MAX_TARGETS];
    rank(state, order);
    const int count = n_targets == RBDSP_UNKNOWN_COUNT ? found->count : n_targets;
    for (int i = 0; i < count; i++) targets[i] = report(plan, state, order[i]);
    return count;
}

const method_table rbdsp_ml = {create, execute, NULL};
