#include "start_from_ends.h"

#include <stdlib.h>

#include "model/template.h"

/* Pilots have side lobes of their own in delay and Doppler, so the ends are read in passes: each takes the echoes within
 * this share and this many subcarriers of its strongest, and fits them. Their errors leave the last share. */
enum { SEED_PASSES = 4, SEEDS_PER_PASS = 5, MOST_SEEDS = 16, ASSIGNING_ROUNDS = 3 };
#define SURE_SEED_SHARE 0.04
#define SURE_SEED_SHIFT 0.35
#define LEAST_SEED_SHARE 4e-3
/* A later pass that leaves more than this share of what was left besides noise has read only such side lobes. */
#define PASS_LEAVES 0.5

/* Two users in opposite phase leave only the ends of their bursts, whose spectrum is this many lobes wide on each side. */
enum { BROADEST_LOBES = 32 };

/* Past one end of the axis, an echo is all but that of a user at the other. */
static echo on_axis(const radar_setup *radar, echo user)
{
    echo other;
    if (fabs(user.u) > 1 && rbdsp_mirror(radar, &user, &other) && fabs(other.u) < 1) user = other;
    user.u = clamp(user.u, -1, 1);
    return with_origin(radar, &user, origin_at(radar, user.u));
}

/* The ends leave the lobe open. This moves some echoes of one origin, with their gains as they are, by the whole number of
 * lobes at which they take most out of the row together, and returns that number. */
static int choose_lobe(const radar_setup *radar, const cluster_starter *starter, const search_row *row, echo *users, int count,
                       int most_lobes)
{
    const kernel_table *k = radar->kernels;
    int first, best = 0;
    most_lobes = min_int(most_lobes, radar->config.n_tx / 2);
    const int reach = row->window + (int)(most_lobes * radar->lobe_bins + spread_bins(radar, users));
    const int n_bins = bins_around(radar->stream, users->origin, reach, &first);
    double most = -INFINITY;
    rbdsp_despread(radar, row, users->doppler, first, n_bins, starter->bins, (split){0});
    for (int lobes = -most_lobes; lobes <= most_lobes && !exhausted(radar->work); lobes++) {
        for (int i = 0; i < count; i++) {
            echo moved = rbdsp_lobes_away(radar, &users[i], lobes);
            moved.u -= is_long_frame(radar) ? 0 : 2 * beam_step(radar, moved.u) * (moved.doppler - users->doppler);
            rbdsp_template(radar, &moved, first, n_bins, 1, &starter->replica);
            k->combine(i ? starter->sum : (split){0}, &starter->replica, &moved.gain, 1, n_bins, starter->sum);
        }
        cplx matched;
        double energy = 0;
        k->correlate(&starter->sum, 1, starter->bins, n_bins, &matched);
        for (int i = 0; i < n_bins; i++) energy += c_power(split_get(starter->sum, i)) * radar->stream->power[first + i];
        const double taken = 2 * matched.re - energy * radar->dft.length;
        if (taken > most) best = lobes;
        most = larger(most, taken);
    }
    for (int i = 0; i < count; i++) users[i] = on_axis(radar, rbdsp_lobes_away(radar, &users[i], best));
    return best;
}

/* Adds to `start` the strongest echoes that the residual's ends show, if they share a Doppler shift. Returns how many. */
static int add_strongest_ends(const radar_setup *radar, cluster_starter *starter, target_list *list, const solution *cluster,
                              double *strongest, solution *start)
{
    const echo *centre = &cluster->users[0];
    candidate seeds[MOST_SEEDS];
    double shifts[MOST_SHIFTS];
    const int n_shifts = rbdsp_list_shifts(radar, &list->search.row, cluster, shifts), before = start->count;
    int count = 0;
    for (int n = 0; n < n_shifts && !exhausted(radar->work); n++) {
        rbdsp_load_shift(radar, list, centre, shifts[n], n == 0);
        count = rbdsp_find_ends(radar, &list->search.row, &starter->ends, centre, shifts[n], seeds, count, MOST_SEEDS);
    }
    const candidate *first = NULL;
    const int room = min_int(before + SEEDS_PER_PASS, list->found.capacity - list->found.n_held);
    for (const candidate *seed = seeds; seed < seeds + count && start->count < room; seed++) {
        bool is_new = seed->energy > LEAST_SEED_SHARE * *strongest;
        /* The weight passes the ends of users at every angle, and another cluster's are seldom all taken out. */
        for (int k = 0; k < list->found.n_held && is_new; k++)
            is_new = samples_apart(radar, &seed->user, &list->found.users[k].user) > CLOSE_ENDS_SAMPLES ||
                     !rbdsp_is_crowded(radar, &list->found, k);
        for (int i = 0; i < before; i++) is_new &= !share_ends(radar, &seed->user, &start->users[i]);
        if (!is_new) continue;
        if (!first) first = seed;
        if (seed->energy < SURE_SEED_SHARE * first->energy || fabs(seed->user.doppler - first->user.doppler) > SURE_SEED_SHIFT)
            continue;
        const double lobes = (first->user.u - seed->user.u) * angle_rate_of(radar, centre->origin) / PI;
        start->users[start->count++] = rbdsp_lobes_away(radar, &seed->user, nearest_int(lobes));
        *strongest = larger(*strongest, seed->energy);
    }
    return start->count - before;
}

/* Returns whether that left less. */
static bool try_exchanging_lobes(const radar_setup *radar, scene *found, int a, int b)
{
    const echo first = found->users[a].user, second = found->users[b].user;
    const int lobes = nearest_int(2 * wrapped((second.u - first.u) / 2) * angle_rate_of(radar, first.origin) / PI);
    if (!lobes) return false;
    const double before = found->residual_energy;
    found->users[a].user = on_axis(radar, rbdsp_lobes_away(radar, &first, lobes));
    found->users[b].user = on_axis(radar, rbdsp_lobes_away(radar, &second, -lobes));
    rbdsp_scene_rebuild(radar, found, 1);
    if (found->residual_energy < before) return true;
    found->users[a].user = first;
    found->users[b].user = second;
    rbdsp_scene_rebuild(radar, found, 1);
    return false;
}

/* Finds the lobe of each user from `first` on. Two whose bursts overlap can settle in each other's. */
static void assign_lobes(const radar_setup *radar, const cluster_starter *starter, target_list *list, int first)
{
    scene *found = &list->found;
    bool moved = true;
    for (int round = 0; moved && round < ASSIGNING_ROUNDS; round++) {
        moved = false;
        for (int k = first; k < found->count && !exhausted(radar->work); k++) {
            echo user = found->users[k].user;
            rbdsp_load_isolated(radar, found, k, 1, &list->search.row);
            if (!choose_lobe(radar, starter, &list->search.row, &user, 1, (int)CROWDED_LOBES)) continue;
            rbdsp_scene_replace(radar, found, k, &user, 1);
            moved = true;
        }
        for (int b = first; b < min_int(found->count, found->n_held + MOST_PAIRED); b++)
            for (int a = found->n_held; a < b && !exhausted(radar->work); a++) moved |= try_exchanging_lobes(radar, found, a, b);
    }
}

static void try_other_ends_of_axis(const radar_setup *radar, target_list *list)
{
    scene *found = &list->found;
    for (int k = found->n_held; k < min_int(found->count, found->n_held + MOST_PAIRED) && !exhausted(radar->work); k++) {
        solution before;
        echo other;
        if (!rbdsp_mirror(radar, &found->users[k].user, &other)) continue;
        const double energy = found->residual_energy;
        rbdsp_read_list(list, &before);
        found->users[k].user = on_axis(radar, other);
        rbdsp_fit(radar, &list->fit, found, FIT_STEPS);
        if (found->residual_energy > energy) rbdsp_keep_only(radar, list, &before, before.count);
    }
}

bool rbdsp_start_from_ends(const radar_setup *radar, cluster_starter *starter, target_list *list, double noise_power,
                           solution *start)
{
    scene *found = &list->found;
    solution cluster = *start;
    double strongest = 0;
    start->count = 0;
    rbdsp_keep_only(radar, list, start, 0);
    for (int pass = 0; pass < SEED_PASSES; pass++) {
        const int before = start->count, added = add_strongest_ends(radar, starter, list, &cluster, &strongest, start);
        if (!added) break;
        const double noise_energy =
            smaller(noise_power, rbdsp_scene_noise_power(radar, found)) * rbdsp_scene_freedom(radar, found);
        const double enough = noise_energy + PASS_LEAVES * (found->residual_energy - noise_energy);
        const solution earlier = *start;
        rbdsp_load_shift(radar, list, &cluster.users[0], start->users[before].doppler, false);
        const int lobes = choose_lobe(radar, starter, &list->search.row, start->users + before, added,
                                      pass ? (int)CROWDED_LOBES : BROADEST_LOBES);
        if (pass == 0 && abs(lobes) > 1) {
            /* The weight's null was in the wrong place, which biases the phases. */
            cluster.users[0].u = start->users[0].u;
            cluster.users[0].origin = start->users[0].origin;
            start->count = 0;
            continue;
        }
        if (exhausted(radar->work)) return false;
        rbdsp_keep_only(radar, list, start, start->count);
        if (start->count > 1) assign_lobes(radar, starter, list, found->n_held + before);
        rbdsp_fit_and_prune(radar, list);
        try_other_ends_of_axis(radar, list);
        if (before && found->residual_energy > enough) {
            *start = earlier;
            start->count = before;
            break;
        }
        rbdsp_read_list(list, start);
        if (start->count <= before) break;
    }
    return start->is_precise = start->count > 0;
}
