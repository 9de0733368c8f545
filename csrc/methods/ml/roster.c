#include "roster.h"

enum { ROUGH_STEPS = 6 };

/* At most this share of what one user's errors leave in the residual sways a distant user's search. */
#define COUPLING 0.1

void rbdsp_roster_create(radar_setup *radar, toolkit *tools, int capacity, roster *users)
{
    rbdsp_scene_create_for(radar, &users->found, capacity);
    users->notes = ARENA_ARRAY(&radar->memory, user_notes, capacity + 1);
    users->tools = tools;
}

bool rbdsp_is_crowded(const radar_setup *radar, const scene *found, int k)
{
    const double bin = bin_of(radar, &found->users[k].user);
    for (int other = 0; other < found->count; other++)
        if (other != k && lobes_apart(radar, bin, &found->users[other].user) < CROWDED_LOBES) return true;
    return false;
}

double rbdsp_least_energy(const radar_setup *radar, const roster *users, double noise_power)
{
    return detection_threshold(&users->tools->detect, rbdsp_scene_freedom(radar, &users->found)) *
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
static void add_predictions(const radar_setup *radar, const toolkit *tools, double bin, shortlist *starts)
{
    for (int i = 0; i < tools->n_near; i++) {
        const candidate predicted = {rbdsp_echo_of(radar, &tools->near[i]), 1, true};
        if (lobes_apart(radar, bin, &predicted.user) < 2) rbdsp_shortlist_insert(starts, &predicted);
    }
}

double rbdsp_examine(const radar_setup *radar, roster *users, const sighting *seen)
{
    toolkit *tools = users->tools;
    user_notes *notes = &users->notes[users->found.count];
    shortlist *explanations = &notes->explanations;
    explanations->count = 0;
    add_predictions(radar, tools, seen->bin, explanations);
    const angle_prior prior = rbdsp_sighting_angle(radar, &tools->detect, seen->bin);
    rbdsp_matcher_load(radar, &tools->search.row, rbdsp_scene_beam(radar, &users->found, prior.u, false), prior);
    rbdsp_propose(radar, &tools->search, seen->bin, seen->excess > tools->detect.threshold * seen->noise_power,
                  explanations);
    return notes->size = explanations->count ? explanations->list[0].energy * radar->config.n_rx : 0;
}

static void add_unfitted(const radar_setup *radar, roster *users, const echo *user)
{
    scene *found = &users->found;
    user_notes *notes = &users->notes[found->count];
    notes->fitted = notes->weak = notes->tried_other_limit = false;
    notes->pair_variance = 0;
    found->users[found->count].energy = 0; /* no parent of ghosts until it is fitted */
    rbdsp_scene_add(radar, found, user, 1);
}

void rbdsp_add_examined(const radar_setup *radar, roster *users)
{
    add_unfitted(radar, users, &users->notes[users->found.count].explanations.list[0].user);
}

void rbdsp_add_echo(const radar_setup *radar, roster *users, const echo *user, double size)
{
    user_notes *notes = &users->notes[users->found.count];
    notes->explanations.count = 0;
    notes->decision = (verdict){.gap = INFINITY};
    notes->size = size;
    notes->residual_then = INFINITY;
    add_unfitted(radar, users, user);
}

void rbdsp_drop_user(const radar_setup *radar, roster *users, int k)
{
    rbdsp_scene_remove(radar, &users->found, k);
    users->notes[k] = users->notes[users->found.count];
}

bool rbdsp_revisit(const radar_setup *radar, roster *users, int k)
{
    scene *found = &users->found;
    searcher *search = &users->tools->search;
    user_notes *notes = &users->notes[k];
    const echo before = found->users[k].user;
    angle_prior prior;
    const split row = rbdsp_scene_isolate(radar, found, k, &prior);
    rbdsp_matcher_load(radar, &search->row, row, prior);
    if (notes->fitted || !notes->explanations.count || rbdsp_is_crowded(radar, found, k)) {
        notes->explanations = (shortlist){1, {{before, 1, false}}};
        add_predictions(radar, users->tools, bin_of(radar, &before), &notes->explanations);
        rbdsp_propose(radar, search, bin_of(radar, &before), true, &notes->explanations);
    } else {
        rbdsp_reconsider(radar, search, &notes->explanations);
    }
    notes->residual_then = found->residual_energy;
    if (!notes->explanations.count) {
        notes->decision = (verdict){.gap = INFINITY};
        return !notes->fitted;
    }

    search->shares_edges = found->count > 1 && radar->config.n_rx <= 2 && radar->config.n_symbols == 1;
    notes->decision =
        rbdsp_decide(radar, search, &notes->explanations, rbdsp_scene_noise_power(radar, found) / radar->config.n_rx);
    const echo *after = &notes->decision.best.user;
    const bool stays = rbdsp_same_summit(radar, &before, after) &&
                       fabs(wrapped(before.delay - after->delay)) * radar->config.n_subcarriers < 0.2;
    if (notes->fitted && stays) return false;
    rbdsp_scene_replace(radar, found, k, after, WAVE_ROWS);
    if (notes->fitted && found->residual_energy > notes->residual_then) {
        rbdsp_scene_replace(radar, found, k, &before, 1);
        return false;
    }
    notes->residual_then = found->residual_energy;
    return true;
}

static void refit_from(const radar_setup *radar, roster *users, const echo *echoes)
{
    for (int k = 0; k < users->found.count; k++) {
        users->found.users[k].user = echoes[k];
        users->found.users[k].n_rows = 0;
    }
    rbdsp_fit(radar, &users->tools->fit, &users->found, FIT_STEPS);
}

/* Two echoes can share one user between them, too alike for their significance to be computed. This tries
 * the scene without the weaker. Returns whether it is gone. */
static bool merge_twins(const radar_setup *radar, roster *users, double bar)
{
    scene *found = &users->found;
    int weaker = -1;
    for (int a = 0; a < found->count; a++)
        for (int b = 0; b < found->count; b++)
            if (a != b && users->notes[a].size <= users->notes[b].size &&
                rbdsp_same_summit(radar, &found->users[a].user, &found->users[b].user))
                weaker = a;
    if (weaker < 0) return false;
    const int last = found->count - 1;
    const double energy = found->residual_energy;
    const user_notes notes = users->notes[weaker];
    echo before[RBDSP_MAX_TARGETS];
    before[last] = found->users[weaker].user;
    rbdsp_drop_user(radar, users, weaker);
    for (int k = 0; k < last; k++) before[k] = found->users[k].user;
    rbdsp_fit_gains(radar, &users->tools->fit, found);
    rbdsp_fit(radar, &users->tools->fit, found, FIT_STEPS);
    if (found->residual_energy < energy + bar) return true;
    users->notes[found->count++] = notes;
    refit_from(radar, users, before);
    return false;
}

static void fit_and_prune(const radar_setup *radar, roster *users)
{
    scene *found = &users->found;
    while (found->count) {
        rbdsp_fit(radar, &users->tools->fit, found, FIT_STEPS);
        int least = -1;
        double bar = rbdsp_least_energy(radar, users, rbdsp_scene_noise_power(radar, found));
        for (int k = 0; k < found->count; k++) {
            users->notes[k].fitted = true;
            users->notes[k].size = found->users[k].energy;
            if (found->users[k].significance >= bar) continue;
            bar = found->users[k].significance;
            least = k;
        }
        if (least >= 0) rbdsp_drop_user(radar, users, least);
        else if (!merge_twins(radar, users, bar)) return;
        for (int k = 0; k < found->count; k++) users->notes[k].residual_then = INFINITY;
    }
}

/* Whether the residual that user k's decision saw was so much worse that it may have decided wrongly. */
static bool is_in_doubt(const radar_setup *radar, const roster *users, int k)
{
    const user_notes *notes = &users->notes[k];
    const double excess = notes->residual_then - users->found.residual_energy;
    /* A sample's error in delay costs a burst of n_tx samples two of them. */
    const double gap = smaller(notes->decision.gap * radar->config.n_rx, notes->size / radar->config.n_tx);
    return 4 * excess * (rbdsp_is_crowded(radar, &users->found, k) ? 10 : COUPLING) > gap &&
           excess > 20 * rbdsp_scene_noise_power(radar, &users->found);
}

bool rbdsp_settle(const radar_setup *radar, roster *users)
{
    scene *found = &users->found;
    int order[RBDSP_MAX_TARGETS];
    bool due[RBDSP_MAX_TARGETS], rough = false, moved = false;
    for (int k = 0; k < found->count; k++) rough |= !users->notes[k].fitted && rbdsp_is_crowded(radar, found, k);
    if (rough) {
        rbdsp_fit_roughly(radar, &users->tools->fit, found, users->tools->search.row.window, ROUGH_STEPS);
        for (int k = 0; k < found->count; k++) users->notes[k].fitted = false;
    }
    rbdsp_rank(users, order);
    for (int k = 0; k < found->count; k++) due[k] = !users->notes[k].fitted || is_in_doubt(radar, users, k);
    for (int i = 0; i < found->count; i++)
        if (due[order[i]]) moved |= rbdsp_revisit(radar, users, order[i]);
    if (moved) fit_and_prune(radar, users);
    return moved;
}

void rbdsp_try_other_speed_limit(const radar_setup *radar, roster *users, int k)
{
    scene *found = &users->found;
    matcher *row = &users->tools->search.row;
    echo other = found->users[k].user, before[RBDSP_MAX_TARGETS];
    if (users->notes[k].tried_other_limit || !(found->users[k].quality.flags & RBDSP_FLAG_DOPPLER_AMBIGUOUS) ||
        fabs(other.doppler) < 0.99 * radar->max_doppler)
        return;
    users->notes[k].tried_other_limit = true;
    const double energy = found->residual_energy, shift = -copysign(smaller(2 * radar->max_doppler, 0.9), other.doppler);
    for (int i = 0; i < found->count; i++) before[i] = found->users[i].user;
    angle_prior prior;
    const split isolated = rbdsp_scene_isolate(radar, found, k, &prior);
    rbdsp_matcher_load(radar, row, isolated, prior);
    other.u = u_at(radar, position_of(radar, other.u) - shift);
    other.doppler += shift;
    rbdsp_set_gain(radar, row, &other);
    rbdsp_scene_replace(radar, found, k, &other, WAVE_ROWS);
    rbdsp_fit(radar, &users->tools->fit, found, FIT_STEPS);
    if (found->residual_energy >= energy) refit_from(radar, users, before);
}
