#include "roster.h"

enum { ROUGH_STEPS = 6 };

/* At most this share of what one user's errors leave in the residual sways a distant user's search. */
#define COUPLING 0.1

void rbdsp_roster_create(rbdsp_plan *plan, toolkit *tools, int capacity, roster *users)
{
    rbdsp_scene_create_for(plan, &users->found, capacity);
    users->notes = ARENA_ARRAY(&plan->memory, user_notes, capacity + 1);
    users->tools = tools;
}

bool rbdsp_is_crowded(const rbdsp_plan *plan, const scene *found, int k)
{
    const double bin = bin_of(plan, &found->users[k].user);
    for (int other = 0; other < found->count; other++)
        if (other != k && lobes_apart(plan, bin, &found->users[other].user) < CROWDED_LOBES) return true;
    return false;
}

double rbdsp_least_energy(const rbdsp_plan *plan, const roster *users, double noise_power)
{
    return detection_threshold(&users->tools->detect, rbdsp_scene_freedom(plan, &users->found)) *
           larger(noise_power, 10 * ROUNDING_NOISE * users->found.frame_energy);
}

void rbdsp_rank(const roster *users, int *order)
{
    for (int k = 0; k < users->found.count; k++) {
        int at = k;
        for (; at > 0 && users->notes[order[at - 1]].size < users->notes[k].size; at--) order[at] = order[at - 1];
        order[at] = k;
    }
}

/* Makes the predictions near `bin` starts for a search. */
static void add_predictions(const rbdsp_plan *plan, const toolkit *tools, double bin, shortlist *starts)
{
    for (int i = 0; i < tools->n_near; i++) {
        const candidate predicted = {rbdsp_echo_of(plan, &tools->near[i]), 1, true};
        if (lobes_apart(plan, bin, &predicted.user) < 2) rbdsp_shortlist_insert(starts, &predicted);
    }
}

double rbdsp_examine(const rbdsp_plan *plan, roster *users, const sighting *seen)
{
    toolkit *tools = users->tools;
    user_notes *notes = &users->notes[users->found.count];
    shortlist *explanations = &notes->explanations;
    explanations->count = 0;
    add_predictions(plan, tools, seen->bin, explanations);
    const angle_prior prior = rbdsp_sighting_angle(plan, &tools->detect, seen->bin);
    rbdsp_matcher_load(plan, &tools->search.row, rbdsp_scene_beam(plan, &users->found, prior.u, false), prior);
    rbdsp_propose(plan, &tools->search, seen->bin, seen->excess > tools->detect.threshold * seen->noise_power,
                  explanations);
    return notes->size = explanations->count ? explanations->list[0].energy * plan->config.n_rx : 0;
}

static void add_unfitted(const rbdsp_plan *plan, roster *users, const echo *user)
{
    scene *found = &users->found;
    user_notes *notes = &users->notes[found->count];
    notes->fitted = notes->weak = notes->tried_other_limit = false;
    notes->pair_variance = 0;
    found->users[found->count].energy = 0; /* no parent of ghosts until it is fitted */
    rbdsp_scene_add(plan, found, user, 1);
}

void rbdsp_add_examined(const rbdsp_plan *plan, roster *users)
{
    add_unfitted(plan, users, &users->notes[users->found.count].explanations.list[0].user);
}

void rbdsp_add_echo(const rbdsp_plan *plan, roster *users, const echo *user, double size)
{
    user_notes *notes = &users->notes[users->found.count];
    notes->explanations.count = 0;
    notes->decision = (verdict){.gap = INFINITY};
    notes->size = size;
    notes->residual_then = INFINITY;
    add_unfitted(plan, users, user);
}

void rbdsp_drop_user(const rbdsp_plan *plan, roster *users, int k)
{
    rbdsp_scene_remove(plan, &users->found, k);
    users->notes[k] = users->notes[users->found.count];
}

bool rbdsp_revisit(const rbdsp_plan *plan, roster *users, int k)
{
    scene *found = &users->found;
    searcher *search = &users->tools->search;
    user_notes *notes = &users->notes[k];
    const echo before = found->users[k].user;
    angle_prior prior;
    const split row = rbdsp_scene_isolate(plan, found, k, &prior);
    rbdsp_matcher_load(plan, &search->row, row, prior);
    if (notes->fitted || !notes->explanations.count || rbdsp_is_crowded(plan, found, k)) {
        notes->explanations = (shortlist){1, {{before, 1, false}}};
        add_predictions(plan, users->tools, bin_of(plan, &before), &notes->explanations);
        rbdsp_propose(plan, search, bin_of(plan, &before), true, &notes->explanations);
    } else {
        rbdsp_reconsider(plan, search, &notes->explanations);
    }
    notes->residual_then = found->residual_energy;
    if (!notes->explanations.count) {
        notes->decision = (verdict){.gap = INFINITY};
        return !notes->fitted;
    }

    search->shares_edges = found->count > 1 && plan->config.n_rx <= 2 && plan->config.n_symbols == 1;
    notes->decision =
        rbdsp_decide(plan, search, &notes->explanations, rbdsp_scene_noise_power(plan, found) / plan->config.n_rx);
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

static void refit_from(const rbdsp_plan *plan, roster *users, const echo *echoes)
{
    for (int k = 0; k < users->found.count; k++) {
        users->found.users[k].user = echoes[k];
        users->found.users[k].n_rows = 0;
    }
    rbdsp_fit(plan, &users->tools->fit, &users->found, FIT_STEPS);
}

/* Two echoes can share one user between them, too alike for their significance to be computed. This tries
 * the scene without the weaker. Returns whether it is gone. */
static bool merge_twins(const rbdsp_plan *plan, roster *users, double bar)
{
    scene *found = &users->found;
    int weaker = -1;
    for (int a = 0; a < found->count; a++)
        for (int b = 0; b < found->count; b++)
            if (a != b && users->notes[a].size <= users->notes[b].size &&
                rbdsp_same_summit(plan, &found->users[a].user, &found->users[b].user))
                weaker = a;
    if (weaker < 0) return false;
    const int last = found->count - 1;
    const double energy = found->residual_energy;
    const user_notes notes = users->notes[weaker];
    echo before[RBDSP_MAX_TARGETS];
    before[last] = found->users[weaker].user;
    rbdsp_drop_user(plan, users, weaker);
    for (int k = 0; k < last; k++) before[k] = found->users[k].user;
    rbdsp_fit_gains(plan, &users->tools->fit, found);
    rbdsp_fit(plan, &users->tools->fit, found, FIT_STEPS);
    if (found->residual_energy < energy + bar) return true;
    users->notes[found->count++] = notes;
    refit_from(plan, users, before);
    return false;
}

static void fit_and_prune(const rbdsp_plan *plan, roster *users)
{
    scene *found = &users->found;
    while (found->count) {
        rbdsp_fit(plan, &users->tools->fit, found, FIT_STEPS);
        int least = -1;
        double bar = rbdsp_least_energy(plan, users, rbdsp_scene_noise_power(plan, found));
        for (int k = 0; k < found->count; k++) {
            users->notes[k].fitted = true;
            users->notes[k].size = found->users[k].energy;
            if (found->users[k].significance >= bar) continue;
            bar = found->users[k].significance;
            least = k;
        }
        if (least >= 0) rbdsp_drop_user(plan, users, least);
        else if (!merge_twins(plan, users, bar)) return;
        for (int k = 0; k < found->count; k++) users->notes[k].residual_then = INFINITY;
    }
}

/* Whether the residual that user k's decision saw was so much worse that it may have decided wrongly. */
static bool is_in_doubt(const rbdsp_plan *plan, const roster *users, int k)
{
    const user_notes *notes = &users->notes[k];
    const double excess = notes->residual_then - users->found.residual_energy;
    /* A sample's error in delay costs a burst of n_tx samples two of them. */
    const double gap = smaller(notes->decision.gap * plan->config.n_rx, notes->size / plan->config.n_tx);
    return 4 * excess * (rbdsp_is_crowded(plan, &users->found, k) ? 10 : COUPLING) > gap &&
           excess > 20 * rbdsp_scene_noise_power(plan, &users->found);
}

bool rbdsp_settle(const rbdsp_plan *plan, roster *users)
{
    scene *found = &users->found;
    int order[RBDSP_MAX_TARGETS];
    bool due[RBDSP_MAX_TARGETS], rough = false, moved = false;
    for (int k = 0; k < found->count; k++) rough |= !users->notes[k].fitted && rbdsp_is_crowded(plan, found, k);
    if (rough) {
        rbdsp_fit_roughly(plan, &users->tools->fit, found, users->tools->search.row.window, ROUGH_STEPS);
        for (int k = 0; k < found->count; k++) users->notes[k].fitted = false;
    }
    rbdsp_rank(users, order);
    for (int k = 0; k < found->count; k++) due[k] = !users->notes[k].fitted || is_in_doubt(plan, users, k);
    for (int i = 0; i < found->count; i++)
        if (due[order[i]]) moved |= rbdsp_revisit(plan, users, order[i]);
    if (moved) fit_and_prune(plan, users);
    return moved;
}

void rbdsp_try_other_speed_limit(const rbdsp_plan *plan, roster *users, int k)
{
    scene *found = &users->found;
    matcher *row = &users->tools->search.row;
    echo other = found->users[k].user, before[RBDSP_MAX_TARGETS];
    if (users->notes[k].tried_other_limit || !(found->users[k].quality.flags & RBDSP_FLAG_DOPPLER_AMBIGUOUS) ||
        fabs(other.doppler) < 0.99 * plan->max_doppler)
        return;
    users->notes[k].tried_other_limit = true;
    const double energy = found->residual_energy, shift = -copysign(smaller(2 * plan->max_doppler, 0.9), other.doppler);
    for (int i = 0; i < found->count; i++) before[i] = found->users[i].user;
    angle_prior prior;
    const split isolated = rbdsp_scene_isolate(plan, found, k, &prior);
    rbdsp_matcher_load(plan, row, isolated, prior);
    other.u = u_at(plan, position_of(plan, other.u) - shift);
    other.doppler += shift;
    rbdsp_set_gain(plan, row, &other);
    rbdsp_scene_replace(plan, found, k, &other, WAVE_ROWS);
    rbdsp_fit(plan, &users->tools->fit, found, FIT_STEPS);
    if (found->residual_energy >= energy) refit_from(plan, users, before);
}
