#include "cluster_starts.h"

#include <stdlib.h>

#include "model/template.h"

/* In the order tried. The cluster as it is, fitted roughly first, may stride to a better optimum. */
enum { ONE_MORE_POINT, FROM_ENDS, ONE_OBJECT, AT_COMMON_DELAY, AS_IT_IS, OTHER_FIRST_ECHO, MOVES_OF_PAIRS };
enum { MOST_PAIRED = 4, MOST_FIRST_ECHOES = 64, MOST_SHIFTS = 48, COMPLETING_STEPS = 4, ALIGNING_PASSES = 3 };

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

/* An object's points lie within this many lobes of its strongest, and its side lobes tell its range up to this many. */
enum { OBJECT_LOBES = 5, OBJECT_BAND_LOBES = 10 };
/* Its first points are those with this share of the strongest one's energy. */
#define FIRST_POINTS_SHARE 0.04
/* Delays for each bin of that band. */
enum { POINTS_PER_BIN = 8 };
/* Another first echo is good enough once it leaves this share of what the cluster left besides noise. */
#define GOOD_SHARE 0.125

void rbdsp_cluster_starter_create(radar_setup *radar, cluster_starter *starter)
{
    const fft_ladder *ladder = &radar->templates->ladder;
    const int longest = ladder->rungs[ladder->n_rungs - 1].length;
    rbdsp_end_finder_create(radar, &starter->ends);
    rbdsp_delay_aligner_create(radar, &starter->aligner);
    rbdsp_joint_scanner_create(radar, &starter->joint);
    starter->bins = rbdsp_arena_split(&radar->memory, longest);
    starter->replica = rbdsp_arena_split(&radar->memory, longest);
    starter->sum = rbdsp_arena_split(&radar->memory, longest);
    starter->profile = ARENA_ARRAY(&radar->memory, float, 2 * (size_t)longest + 2);
}

static void sort_by_gain(solution *users)
{
    for (int i = 1; i < users->count; i++) {
        const echo moving = users->users[i];
        int at = i;
        for (; at > 0 && c_power(users->users[at - 1].gain) < c_power(moving.gain); at--) users->users[at] = users->users[at - 1];
        users->users[at] = moving;
    }
}

/* The residual then holds the cluster, less its first `count` users. */
static void keep_only(const radar_setup *radar, target_list *list, const solution *users, int count)
{
    list->found.count = list->found.n_held;
    for (int i = 0; i < count; i++) rbdsp_list_echo(radar, list, &users->users[i]);
    rbdsp_scene_rebuild(radar, &list->found, 1);
}

static void read_list(const target_list *list, solution *users)
{
    users->count = list->found.count - list->found.n_held;
    for (int i = 0; i < users->count; i++) users->users[i] = list->found.users[list->found.n_held + i].user;
}

static bool shares_lobes(const radar_setup *radar, const solution *users)
{
    for (int i = 1; i < users->count; i++)
        if (are_crowded(radar, &users->users[0], &users->users[i])) return true;
    return false;
}

/* The Doppler shifts at which to look: all of a short frame's, and in a long frame half cells around the users'. */
static int list_shifts(const radar_setup *radar, const search_row *row, const solution *users, double *shifts)
{
    double lowest = row->first_doppler, step = row->doppler_step;
    int count = row->n_dopplers;
    if (is_long_frame(radar)) {
        double highest = lowest = 0;
        for (const echo *user = users->users; user < users->users + users->count; user++) {
            const double offset = wrapped((user->doppler - users->users[0].doppler) * radar->symbol_period) / radar->symbol_period;
            lowest = smaller(lowest, offset);
            highest = larger(highest, offset);
        }
        step = doppler_resolution(radar) / 3;
        count = (int)((highest - lowest) / step) + 7;
        lowest += users->users[0].doppler - 3 * step;
    }
    const int skipped = clamp_int(nearest_int((users->users[0].doppler - lowest) / step) - MOST_SHIFTS / 2, 0, max_int(count - MOST_SHIFTS, 0));
    count = min_int(count, MOST_SHIFTS);
    for (int n = 0; n < count; n++) shifts[n] = clamp(lowest + (skipped + n) * step, -radar->max_doppler, radar->max_doppler);
    return count;
}

static void load_shift(const radar_setup *radar, target_list *list, const echo *centre, double shift, bool is_first)
{
    if (is_first || is_long_frame(radar))
        rbdsp_load_beam(radar, &list->found, (angle_prior){centre->u, 0}, shift, centre->origin, &list->search.row);
}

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
        cplx heard;
        double energy = 0;
        k->correlate(&starter->sum, 1, starter->bins, n_bins, &heard);
        for (int i = 0; i < n_bins; i++) energy += c_power(split_get(starter->sum, i)) * radar->stream->power[first + i];
        const double taken = 2 * heard.re - energy * radar->dft.length;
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
    const int n_shifts = list_shifts(radar, &list->search.row, cluster, shifts), before = start->count;
    int count = 0;
    for (int n = 0; n < n_shifts && !exhausted(radar->work); n++) {
        load_shift(radar, list, centre, shifts[n], n == 0);
        count = rbdsp_find_ends(radar, &list->search.row, &starter->ends, centre, shifts[n], seeds, count, MOST_SEEDS);
    }
    const candidate *first = NULL;
    const int room = min_int(before + SEEDS_PER_PASS, list->found.capacity - list->found.n_held);
    for (const candidate *seed = seeds; seed < seeds + count && start->count < room; seed++) {
        bool is_new = seed->energy > LEAST_SEED_SHARE * *strongest;
        /* The weight passes the ends of users at every angle, and another cluster's are seldom all taken out. */
        for (int k = 0; k < list->found.n_held && is_new; k++)
            is_new = samples_apart(radar, &seed->user, &list->found.users[k].user) > CLOSE_ENDS_SAMPLES || !rbdsp_is_crowded(radar, &list->found, k);
        for (int i = 0; i < before; i++) is_new &= !share_ends(radar, &seed->user, &start->users[i]);
        if (!is_new) continue;
        if (!first) first = seed;
        if (seed->energy < SURE_SEED_SHARE * first->energy || fabs(seed->user.doppler - first->user.doppler) > SURE_SEED_SHIFT) continue;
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
            rbdsp_load_isolated(radar, found, k, &list->search.row);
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
        read_list(list, &before);
        found->users[k].user = on_axis(radar, other);
        rbdsp_fit(radar, &list->fit, found, FIT_STEPS);
        if (found->residual_energy > energy) keep_only(radar, list, &before, before.count);
    }
}

static bool start_from_ends(const radar_setup *radar, cluster_starter *starter, target_list *list, double noise_power, solution *start)
{
    scene *found = &list->found;
    solution cluster = *start;
    double strongest = 0;
    start->count = 0;
    keep_only(radar, list, start, 0);
    for (int pass = 0; pass < SEED_PASSES; pass++) {
        const int before = start->count, added = add_strongest_ends(radar, starter, list, &cluster, &strongest, start);
        if (!added) break;
        const double noise_energy = smaller(noise_power, rbdsp_scene_noise_power(radar, found)) * rbdsp_scene_freedom(radar, found);
        const double enough = noise_energy + PASS_LEAVES * (found->residual_energy - noise_energy);
        const solution earlier = *start;
        load_shift(radar, list, &cluster.users[0], start->users[before].doppler, false);
        const int lobes = choose_lobe(radar, starter, &list->search.row, start->users + before, added, pass ? (int)CROWDED_LOBES : BROADEST_LOBES);
        if (pass == 0 && abs(lobes) > 1) {
            /* The weight's null was in the wrong place, which biases the phases. */
            cluster.users[0].u = start->users[0].u;
            cluster.users[0].origin = start->users[0].origin;
            start->count = 0;
            continue;
        }
        if (exhausted(radar->work)) return false;
        keep_only(radar, list, start, start->count);
        if (start->count > 1) assign_lobes(radar, starter, list, found->n_held + before);
        rbdsp_fit_and_prune(radar, list);
        try_other_ends_of_axis(radar, list);
        if (before && found->residual_energy > enough) {
            *start = earlier;
            start->count = before;
            break;
        }
        read_list(list, start);
        if (start->count <= before) break;
    }
    return start->is_precise = start->count > 0;
}

/* Whatever their angles, points at one range fill one burst. Returns the most power that a burst holds, and sets its delay. */
static double fullest_burst(const radar_setup *radar, const cluster_starter *starter, const search_row *row, echo *centre)
{
    const fft_ladder *ladder = &radar->templates->ladder;
    const int q = radar->stream->oversampling;
    int first;
    const int count = bins_around(radar->stream, centre->origin, (int)(OBJECT_BAND_LOBES * radar->lobe_bins) + 2, &first);
    const scrambled_fft *fft = rung_for(ladder, POINTS_PER_BIN * count);
    const double per_symbol = (double)fft->length / q, earliest = zero_range_delay(radar);
    const int width = clamp_int(nearest_int(burst_length(radar, centre->u) * per_symbol), 1, fft->length);
    const int lead = nearest_int(earliest * per_symbol - (width - 1) / 2.0), n_delays = (int)per_symbol;
    rbdsp_despread(radar, row, centre->doppler, first, count, starter->bins, (split){0});
    rbdsp_power_profile(ladder, fft, starter->bins, count, lead, n_delays + width, starter->profile);
    double sum = 0, most = 0;
    for (int n = 0; n < width; n++) sum += starter->profile[n];
    for (int n = 0; n < n_delays; sum += starter->profile[n + width] - starter->profile[n], n++) {
        if (sum > most) centre->delay = (lead + n + (width - 1) / 2.0) / per_symbol;
        most = larger(most, sum);
    }
    return most;
}

static void fit_gains(const radar_setup *radar, target_list *list, solution *users)
{
    list->found.count = list->found.n_held;
    for (int i = 0; i < users->count; i++) rbdsp_list_echo(radar, list, &users->users[i]);
    rbdsp_fit_gains(radar, &list->fit, &list->found);
    read_list(list, users);
}

/* Moves the users together to their best delay. Returns whether that is another range side lobe. */
static bool align(const radar_setup *radar, const cluster_starter *starter, target_list *list, solution *users)
{
    fit_gains(radar, list, users);
    for (int pass = 0; pass < ALIGNING_PASSES; pass++) {
        load_beam_at(radar, &list->found, users->users, &list->search.row);
        const double step = rbdsp_common_delay(radar, &list->search.row, &starter->aligner, users->users, users->count);
        const double samples = fabs(step) * radar->config.n_subcarriers;
        if (samples < 0.5) return pass > 0;
        for (int i = 0; i < users->count; i++) users->users[i].delay += step;
        fit_gains(radar, list, users);
        if (samples < CLOSE_ENDS_SAMPLES || exhausted(radar->work)) break;
    }
    return true;
}

/* Points at one range and speed, a lobe apart, where their echoes are orthogonal. */
static bool start_as_one_object(const radar_setup *radar, const cluster_starter *starter, target_list *list,
                                const cluster_problem *problem, solution *start)
{
    const search_row *row = &list->search.row;
    echo centre = start->users[0];
    double shifts[MOST_SHIFTS], powers[MOST_SHIFTS];
    int best = 0, n = 0;
    const int n_shifts = list_shifts(radar, row, start, shifts);
    keep_only(radar, list, start, 0);
    for (; n < n_shifts && (n == 0 || !exhausted(radar->work)); n++) {
        echo trial = start->users[0];
        trial.doppler = shifts[n];
        load_shift(radar, list, &trial, shifts[n], n == 0);
        powers[n] = fullest_burst(radar, starter, row, &trial);
        if (n && powers[n] <= powers[best]) continue;
        centre = trial;
        best = n;
    }
    if (best > 0 && best + 1 < n)
        centre.doppler += (shifts[best + 1] - shifts[best - 1]) * (powers[best + 1] - powers[best - 1]) /
                          (4 * (2 * powers[best] - powers[best - 1] - powers[best + 1]));
    load_shift(radar, list, &centre, centre.doppler, false);
    centre.u = u_at(radar, position_of(radar, centre.u) + start->users[0].doppler - centre.doppler);
    const double least = rbdsp_least_energy(radar, list, problem->noise_power) / radar->config.n_rx;
    start->count = 0;
    for (int lobes = -OBJECT_LOBES; lobes <= OBJECT_LOBES; lobes++) {
        echo point = rbdsp_lobes_away(radar, &centre, lobes);
        point.origin = origin_at(radar, clamp(point.u, -1, 1));
        if (fabs(point.u) <= 1 && rbdsp_set_gain(radar, row, &point) > least) start->users[start->count++] = point;
    }
    sort_by_gain(start);
    if (!start->count) return false;
    start->count = min_int(start->count, list->found.capacity - list->found.n_held);
    while (start->count > problem->now->count + 1 &&
           c_power(start->users[start->count - 1].gain) < FIRST_POINTS_SHARE * c_power(start->users[0].gain))
        start->count--;
    if (exhausted(radar->work)) return false;
    align(radar, starter, list, start);
    return start->is_precise = start->is_object = true;
}

bool rbdsp_is_one_object(const radar_setup *radar, const solution *users)
{
    for (int i = 1; i < users->count; i++)
        if (!are_points_of_one_object(radar, users->users, &users->users[i])) return false;
    return users->count > 1;
}

/* What a fit leaves of an object's missing point is no echo, and matches best at some other range. So the point starts at the
 * object's own. */
static bool start_with_one_more_point(const radar_setup *radar, target_list *list, const detection *leftover, solution *start)
{
    if (list->found.n_held + start->count == list->found.capacity) return false;
    echo *point = &start->users[start->count++];
    *point = with_origin(radar, start->users, origin_at(radar, u_at(radar, leftover->bin - radar->half_bin - start->users->doppler)));
    point->u = u_at(radar, leftover->bin - radar->half_bin - point->doppler);
    fit_gains(radar, list, start);
    return start->is_precise = start->is_object = true;
}

/* The same points, with those at other ranges brought to the strongest one's. */
static bool start_at_common_delay(const radar_setup *radar, const cluster_starter *starter, target_list *list, solution *start)
{
    const bool was_one = rbdsp_is_one_object(radar, start);
    for (echo *point = start->users; point < start->users + start->count; point++)
        if (samples_apart(radar, start->users, point) > CLOSE_ENDS_SAMPLES) point->delay = start->users->delay;
    if (!align(radar, starter, list, start) && was_one) return false;
    return start->is_precise = start->is_object = true;
}

/* When two users share a lobe, the best single echo may be neither of them. This tries many first echoes in place of the two
 * weakest users, each with its best second. */
static bool start_from_other_first_echo(const radar_setup *radar, target_list *list, const cluster_problem *problem, solution *start)
{
    scene *found = &list->found;
    const solution now = *start;
    const int n_kept = now.count - 2;
    const double bin = bin_of(radar, &now.users[n_kept]);
    const double noise_energy = smaller(problem->noise_power * rbdsp_scene_freedom(radar, found), now.cost);
    candidate firsts[MOST_FIRST_ECHOES];
    keep_only(radar, list, &now, n_kept);
    load_beam_at(radar, found, &now.users[n_kept], &list->search.row);
    const int n_firsts = rbdsp_many_starts(radar, &list->search, bin, firsts, MOST_FIRST_ECHOES);
    double least = INFINITY;
    for (int i = 0; i < n_firsts && least - noise_energy > GOOD_SHARE * (now.cost - noise_energy) && !exhausted(radar->work); i++) {
        solution trial = now;
        trial.users[n_kept] = firsts[i].user;
        keep_only(radar, list, &trial, n_kept + 1);
        detection seen = rbdsp_detect(radar, &list->detect, found);
        if (lobes_apart(radar, seen.bin, &firsts[i].user) > CROWDED_LOBES) seen.bin = bin;
        if (!(rbdsp_examine(radar, list, &seen) > 0)) continue;
        rbdsp_add_examined(radar, list);
        rbdsp_fit_roughly(radar, &list->fit, found, list->search.row.window, COMPLETING_STEPS);
        if (found->residual_energy < least) read_list(list, start);
        least = smaller(least, found->residual_energy);
    }
    return isfinite(least);
}

/* Far side lobes say where bursts end, but hardly whose they are; and two ends at one delay can all but cancel, wherever that
 * is. So each pair among the strongest users tries exchanging delays, and moving a sample together. */
enum { EXCHANGE, EARLIER, LATER, PAIR_MOVES };

static bool start_with_pair_move(const radar_setup *radar, int n, solution *start)
{
    for (int b = 1; b < min_int(start->count, MOST_PAIRED); b++)
        for (int a = 0; a < b; a++) {
            echo *first = &start->users[a], *second = &start->users[b];
            const bool is_close = ends_are_close(radar, first, second), is_crowded = are_crowded(radar, first, second);
            const int n_moves = !is_close ? is_crowded : are_points_of_one_object(radar, first, second) && start->count > 2 ? 0 : PAIR_MOVES;
            const bool can_exchange = is_crowded || samples_apart(radar, first, second) < CLOSE_ENDS_SAMPLES;
            for (int move = can_exchange ? EXCHANGE : EARLIER; move < n_moves; move++) {
                if (n--) continue;
                const double step = move == EXCHANGE ? wrapped(second->delay - first->delay)
                                                     : (move == LATER ? 1.0 : -1.0) / radar->config.n_subcarriers;
                first->delay += step;
                second->delay += move == EXCHANGE ? -step : step;
                start->is_precise = is_close;
                return true;
            }
        }
    return false;
}

static bool start_with_joint_move(cluster_problem *problem, solution *start)
{
    joint_moves *moves = &problem->moves;
    *start = (solution){.count = problem->now->count, .is_precise = true};
    for (int k = 0; k < start->count; k++) {
        start->users[k] = problem->lone_users[k];
        start->users[k].delay += moves->list[0].steps[k];
    }
    moves->count--;
    for (int i = 0; i < moves->count; i++) moves->list[i] = moves->list[i + 1];
    return true;
}

bool rbdsp_next_start(const radar_setup *radar, cluster_starter *starter, target_list *list, cluster_problem *problem,
                      solution *start)
{
    if (problem->moves.count && !exhausted(radar->work)) return start_with_joint_move(problem, start);
    if (problem->scattered.count && !exhausted(radar->work)) {
        *start = problem->scattered;
        problem->scattered.count = 0;
        sort_by_gain(start);
        start_at_common_delay(radar, starter, list, start);
        return start->is_gathered = true;
    }
    while (!exhausted(radar->work)) {
        *start = *problem->now;
        sort_by_gain(start);
        const bool crowded = start->count == 1 || shares_lobes(radar, start);
        const bool needs_restart = crowded && (problem->leftover.excess > 0 || !rbdsp_is_one_object(radar, start));
        const int kind = problem->n_tried++;
        if (kind >= MOVES_OF_PAIRS) return start_with_pair_move(radar, kind - MOVES_OF_PAIRS, start);
        if (kind == ONE_MORE_POINT && problem->leftover.excess > 0 && crowded && rbdsp_is_one_object(radar, start) &&
            start_with_one_more_point(radar, list, &problem->leftover, start))
            return true;
        if (kind == FROM_ENDS && needs_restart && start_from_ends(radar, starter, list, problem->noise_power, start)) return true;
        if (kind == ONE_OBJECT && needs_restart && start_as_one_object(radar, starter, list, problem, start)) return true;
        if (kind == AT_COMMON_DELAY && crowded && start->count > 1 && start_at_common_delay(radar, starter, list, start)) return true;
        if (kind == OTHER_FIRST_ECHO && problem->is_unexplained && start->count > 1 && start_from_other_first_echo(radar, list, problem, start)) return true;
        if (kind == AS_IT_IS && crowded && start->count > 1 && !rbdsp_is_one_object(radar, start)) return true;
    }
    return false;
}
