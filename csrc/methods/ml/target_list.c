#include "target_list.h"

enum { ROUGH_STEPS = 6 };
/* More users than this that are unresolved, or still creeping, are extended objects, which gain nothing from more work. */
enum { MOST_LAST_FITS = 3, MOST_FINISHED = 6 };

/* A prediction within this many lobes of a peak is a start for its search. */
#define PREDICTED_LOBES 2.0
/* Tuning a long frame's Doppler shift can raise a match by at most the inverse of this. */
#define UNTUNED_SHARE 0.5
/* In samples: a user that a search moves less is on the same local maximum. */
#define STAYS_SAMPLES 0.2
/* A search may break a tie against the samples by up to this share of a user's energy. A larger loss is its own error. */
#define TIE_SHARE 0.1
/* What other users' errors left in the residual can sway a decision by up to this multiple of it: a crowded user's, and a
 * distant one's. Less than this many noise powers is no error. */
#define CROWDED_SWAY 40.0
#define DISTANT_SWAY 0.4
#define LEAST_EXCESS 20.0
/* In subcarriers: the ridge's two optima are less than this apart. */
#define RIDGE_LENGTH 0.9
/* A fit that ends within this share of the speed limit was stopped by it. */
#define AT_LIMIT 0.99
/* Below this many Doppler cells, a user's direction shows only in second order. */
#define SLOW_CELLS 0.25
/* The clutter filter leaves less than this share of a slow user. */
#define SLOW_SHARE 0.5

void rbdsp_target_list_create(radar_setup *radar, target_list *list)
{
    rbdsp_scene_create(radar, &list->found);
    rbdsp_searcher_create(radar, &list->search);
    rbdsp_detector_create(radar, &list->detect);
    rbdsp_fitter_create(radar, &list->fit);
    list->notes = ARENA_ARRAY(&radar->memory, user_notes, list->found.capacity + 1);
}

bool rbdsp_is_crowded(const radar_setup *radar, const scene *found, int k)
{
    for (int other = 0; other < found->count; other++)
        if (other != k && are_crowded(radar, &found->users[k].user, &found->users[other].user)) return true;
    return false;
}

bool rbdsp_is_point_of_object(const radar_setup *radar, const scene *found, int k)
{
    int n_points = 0;
    for (int other = 0; other < found->count; other++)
        n_points += are_points_of_one_object(radar, &found->users[k].user, &found->users[other].user);
    return n_points > 2;
}

double rbdsp_least_energy(const radar_setup *radar, const target_list *list, double noise_power)
{
    return detection_threshold(&list->detect, rbdsp_scene_freedom(radar, &list->found)) *
           larger(noise_power, MODEL_ERROR_MARGIN * model_noise_power(radar, &list->found));
}

int rbdsp_rank(const target_list *list, int *order)
{
    int count = 0;
    for (int k = list->found.n_held; k < list->found.count; k++) {
        int at = count++;
        for (; at > 0 && list->notes[order[at - 1]].size < list->notes[k].size; at--) order[at] = order[at - 1];
        order[at] = k;
    }
    return count;
}

static void add_predictions(const radar_setup *radar, const target_list *list, double bin, shortlist *starts)
{
    for (int i = 0; i < list->n_near; i++) {
        const candidate predicted = {rbdsp_echo_of(radar, &list->near[i]), 1, true};
        if (lobes_apart(radar, bin, &predicted.user) < PREDICTED_LOBES) rbdsp_shortlist_insert(starts, &predicted);
    }
}

static bool needs_tuning(const radar_setup *radar) { return is_long_frame(radar) || radar->config.reject_static; }

double rbdsp_examine(const radar_setup *radar, target_list *list, const detection *seen)
{
    user_notes *notes = &list->notes[list->found.count];
    shortlist *explanations = &notes->explanations;
    explanations->count = 0;
    add_predictions(radar, list, seen->bin, explanations);
    const angle_prior prior = rbdsp_detection_angle(radar, &list->detect, &list->found, &list->search.row, seen);
    const int origin = origin_at(radar, u_at(radar, seen->bin - seen->doppler - radar->half_bin));
    rbdsp_load_beam(radar, &list->found, prior, seen->doppler, origin, &list->search.row);
    const double threshold = list->detect.threshold * seen->noise_power;
    rbdsp_propose(radar, &list->search, seen->bin, seen->excess > threshold, explanations);
    notes->size = explanations->count ? explanations->list[0].energy * radar->config.n_rx : 0;
    if (needs_tuning(radar) && notes->size > UNTUNED_SHARE * threshold)
        notes->size = rbdsp_tune(radar, &list->found, &explanations->list[0].user);
    return notes->size;
}

void rbdsp_add_examined(const radar_setup *radar, target_list *list)
{
    scene *found = &list->found;
    user_notes *notes = &list->notes[found->count];
    const shortlist explanations = notes->explanations;
    *notes = fresh_notes(notes->size);
    notes->explanations = explanations;
    found->users[found->count].energy = 0; /* no parent of ghosts until it is fitted */
    rbdsp_scene_add(radar, found, &explanations.list[0].user, 1);
}

void rbdsp_list_echo(const radar_setup *radar, target_list *list, const echo *user)
{
    scene_user *entry = &list->found.users[list->found.count];
    entry->user = *user;
    entry->energy = 0;
    const double per_gain = (double)radar->config.n_rx * radar->config.n_symbols * radar->dft.length * radar->lobe_bins;
    list->notes[list->found.count++] = fresh_notes(c_power(user->gain) * per_gain);
}

void rbdsp_drop_user(const radar_setup *radar, target_list *list, int k)
{
    rbdsp_scene_remove(radar, &list->found, k);
    list->notes[k] = list->notes[list->found.count];
}

void rbdsp_swap_users(target_list *list, int a, int b)
{
    const user_notes notes = list->notes[a];
    list->notes[a] = list->notes[b];
    list->notes[b] = notes;
    rbdsp_scene_swap(&list->found, a, b);
}

bool rbdsp_revisit(const radar_setup *radar, target_list *list, int k)
{
    scene *found = &list->found;
    searcher *search = &list->search;
    user_notes *notes = &list->notes[k];
    const echo before = found->users[k].user;
    const double kept = rbdsp_kept_share(radar, found, before.doppler);
    rbdsp_load_isolated(radar, found, k, kept, &search->row);
    /* A short frame's row would draw a slow user to the speeds that the clutter filter favours. */
    const bool holds_speed = notes->fitted && kept < SLOW_SHARE && !is_long_frame(radar);
    if (holds_speed) {
        notes->explanations = (shortlist){1, {{before, notes->size / (kept * radar->config.n_rx), false}}};
    } else if (notes->fitted || !notes->explanations.count || rbdsp_is_crowded(radar, found, k)) {
        notes->explanations = (shortlist){1, {{before, 1, false}}};
        add_predictions(radar, list, bin_of(radar, &before), &notes->explanations);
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
    const double noise_power = rbdsp_scene_noise_power(radar, found) / (kept * radar->config.n_rx);
    notes->decision = (holds_speed ? rbdsp_decide_delay : rbdsp_decide)(radar, search, &notes->explanations, noise_power);
    notes->decision.gap *= kept;
    const echo *after = &notes->decision.best.user;
    if (notes->fitted && share_peak(radar, &before, after) && samples_apart(radar, &before, after) < STAYS_SAMPLES) return false;
    rbdsp_scene_replace(radar, found, k, after, WAVE_ROWS);
    if (found->residual_energy > notes->residual_then + (notes->fitted ? 0 : TIE_SHARE * notes->size)) {
        rbdsp_scene_replace(radar, found, k, &before, 1);
        return !notes->fitted;
    }
    notes->residual_then = found->residual_energy;
    notes->cluster_checked = false;
    return true;
}

static void refit_from(const radar_setup *radar, target_list *list, const echo *echoes)
{
    for (int k = 0; k < list->found.count; k++) list->found.users[k].user = echoes[k];
    rbdsp_fit(radar, &list->fit, &list->found, FIT_STEPS);
}

/* Two echoes can share one user between them, too alike for their significance to tell. This tries the scene without the
 * weaker, searching for its neighbours again if asked. Returns whether it is gone. */
static bool try_without(const radar_setup *radar, target_list *list, int weaker, bool searches_again)
{
    scene *found = &list->found;
    const int last = found->count - 1;
    const double allowed = found->residual_energy + rbdsp_least_energy(radar, list, rbdsp_scene_noise_power(radar, found));
    const user_notes notes = list->notes[weaker];
    echo before[RBDSP_MAX_TARGETS];
    before[last] = found->users[weaker].user;
    rbdsp_drop_user(radar, list, weaker);
    for (int k = 0; k < last; k++) before[k] = found->users[k].user;
    rbdsp_fit_gains(radar, &list->fit, found);
    rbdsp_fit(radar, &list->fit, found, FIT_STEPS);
    for (int k = found->n_held; searches_again && k < last && found->residual_energy >= allowed && !exhausted(radar->work); k++) {
        const user_notes kept = list->notes[k];
        if (!are_crowded(radar, &before[last], &before[k])) continue;
        if (rbdsp_revisit(radar, list, k)) rbdsp_fit(radar, &list->fit, found, FIT_STEPS);
        if (found->residual_energy >= allowed) list->notes[k] = kept;
    }
    if (found->residual_energy < allowed) return true;
    list->notes[found->count++] = notes;
    refit_from(radar, list, before);
    return false;
}

static bool merge_duplicates(const radar_setup *radar, target_list *list)
{
    const scene *found = &list->found;
    for (int a = found->count - 1; a >= found->n_held; a--)
        for (int b = found->n_held; b < found->count; b++)
            if (a != b && list->notes[a].size <= list->notes[b].size &&
                share_peak(radar, &found->users[a].user, &found->users[b].user) &&
                samples_apart(radar, &found->users[a].user, &found->users[b].user) < CLOSE_ENDS_SAMPLES)
                return try_without(radar, list, a, false);
    return false;
}

void rbdsp_fit_and_prune(const radar_setup *radar, target_list *list)
{
    scene *found = &list->found;
    while (found->count > found->n_held && !exhausted(radar->work)) {
        rbdsp_fit(radar, &list->fit, found, FIT_STEPS);
        int least = -1;
        const double bar = rbdsp_least_energy(radar, list, rbdsp_scene_noise_power(radar, found));
        for (int k = found->n_held; k < found->count; k++) {
            list->notes[k].fitted = true;
            list->notes[k].size = found->users[k].energy;
            if (!(found->users[k].significance >= (least < 0 ? bar : found->users[least].significance))) least = k;
        }
        if (least < 0 && (exhausted(radar->work) || !merge_duplicates(radar, list))) return;
        /* Dropping one user can make another significant, unless its whole echo is too weak. */
        for (int k = found->count - 1; least >= 0 && k >= found->n_held; k--)
            if (k == least || found->users[k].energy < bar) rbdsp_drop_user(radar, list, k);
        for (int k = found->n_held; k < found->count; k++) list->notes[k].residual_then = INFINITY;
    }
}

static int weakest_unresolved(const target_list *list)
{
    int order[RBDSP_MAX_TARGETS], at = rbdsp_rank(list, order) - 1;
    while (at >= 0 && !(list->found.users[order[at]].quality.flags & RBDSP_FLAG_UNRESOLVED)) at--;
    return at < 0 ? -1 : order[at];
}

void rbdsp_finish_fit(const radar_setup *radar, target_list *list)
{
    const scene *found = &list->found;
    if (found->count > MOST_FINISHED) return;
    for (int k; !exhausted(radar->work) && (k = weakest_unresolved(list)) >= 0 && try_without(radar, list, k, true);)
        rbdsp_fit_and_prune(radar, list);
    for (int n = 0; n < MOST_LAST_FITS && found->count && found->users->quality.flags & RBDSP_FLAG_ITERATION_LIMIT; n++)
        rbdsp_fit_and_prune(radar, list);
}

/* Whether the residual that user k's decision saw was so much worse that it may have decided wrongly. */
static bool is_in_doubt(const radar_setup *radar, const target_list *list, int k)
{
    const user_notes *notes = &list->notes[k];
    /* An object's points hold each other in place, so searching for one alone finds nothing new. */
    if (rbdsp_is_point_of_object(radar, &list->found, k)) return false;
    const double excess = notes->residual_then - list->found.residual_energy;
    /* A sample's error in delay costs a burst of n_tx samples two of them. */
    const double gap = smaller(notes->decision.gap * radar->config.n_rx, notes->size / radar->config.n_tx);
    return excess * (rbdsp_is_crowded(radar, &list->found, k) ? CROWDED_SWAY : DISTANT_SWAY) > gap &&
           excess > LEAST_EXCESS * rbdsp_scene_noise_power(radar, &list->found);
}

bool rbdsp_settle(const radar_setup *radar, target_list *list, bool revisits_clusters)
{
    scene *found = &list->found;
    int order[RBDSP_MAX_TARGETS];
    bool due[RBDSP_MAX_TARGETS], rough = false, moved = false;
    for (int k = found->n_held; k < found->count; k++) rough |= !list->notes[k].fitted && rbdsp_is_crowded(radar, found, k);
    if (rough && !exhausted(radar->work)) {
        rbdsp_fit_roughly(radar, &list->fit, found, list->search.row.window, ROUGH_STEPS);
        for (int k = found->n_held; k < found->count; k++) list->notes[k].fitted = false;
    }
    const int count = rbdsp_rank(list, order);
    for (int i = 0; i < count; i++)
        due[i] = !list->notes[order[i]].fitted ||
                 (is_in_doubt(radar, list, order[i]) && (revisits_clusters || !rbdsp_is_crowded(radar, found, order[i])));
    for (int i = 0; i < count && !exhausted(radar->work); i++)
        if (due[i]) moved |= rbdsp_revisit(radar, list, order[i]);
    if (moved) rbdsp_fit_and_prune(radar, list);
    return moved;
}

static bool at_other_limit(const radar_setup *radar, target_list *list, int k, echo *other)
{
    if (!(list->found.users[k].quality.flags & RBDSP_FLAG_DOPPLER_AMBIGUOUS) ||
        fabs(other->doppler) < AT_LIMIT * radar->max_doppler || is_long_frame(radar))
        return false;
    const double shift = -copysign(smaller(2 * radar->max_doppler, RIDGE_LENGTH), other->doppler);
    rbdsp_load_isolated(radar, &list->found, k, 1, &list->search.row);
    other->u = u_at(radar, position_of(radar, other->u) - shift);
    other->doppler += shift;
    rbdsp_set_gain(radar, &list->search.row, other);
    return true;
}

/* What the clutter filter leaves of a slow echo is nearly in proportion to its gain times its speed. */
static bool reversed(const radar_setup *radar, const scene *found, echo *other)
{
    if (!found->clutter || fabs(other->doppler) > SLOW_CELLS * doppler_resolution(radar)) return false;
    other->doppler = -other->doppler;
    other->gain = c_scale(other->gain, -1);
    return true;
}

void rbdsp_try_other_speed(const radar_setup *radar, target_list *list, int k)
{
    scene *found = &list->found;
    user_notes *notes = &list->notes[k];
    echo other = found->users[k].user, before[RBDSP_MAX_TARGETS];
    if (notes->tried_other_speed || exhausted(radar->work)) return;
    const bool is_slow = reversed(radar, found, &other);
    if (!is_slow && !at_other_limit(radar, list, k, &other)) return;
    notes->tried_other_speed = true;
    const double energy = found->residual_energy;
    for (int i = 0; i < found->count; i++) before[i] = found->users[i].user;
    found->users[k].user = other;
    rbdsp_fit(radar, &list->fit, found, FIT_STEPS);
    const double gap = fabs(found->residual_energy - energy) / rbdsp_scene_noise_power(radar, found);
    if (is_slow && gap < DECISIVE_GAP) {
        notes->decision.alternatives.flags |= RBDSP_FLAG_DOPPLER_AMBIGUOUS;
        notes->decision.alternatives.doppler_variance += square(2 * other.doppler) / (1 + exp(gap));
    }
    if (found->residual_energy >= energy) refit_from(radar, list, before);
}
