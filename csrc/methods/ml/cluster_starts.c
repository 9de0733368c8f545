#include "cluster_starts.h"

#include "model/template.h"
#include "start_as_object.h"
#include "start_from_ends.h"

/* In the order tried. The cluster as it is, fitted roughly first, may stride to a better optimum. */
enum { ONE_MORE_POINT, ONE_OBJECT, FROM_ENDS, AT_COMMON_DELAY, AS_IT_IS, OTHER_FIRST_ECHO, MOVES_OF_PAIRS };
enum { MOST_FIRST_ECHOES = 64, COMPLETING_STEPS = 4 };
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

static bool shares_lobes(const radar_setup *radar, const solution *users)
{
    for (int i = 1; i < users->count; i++)
        if (are_crowded(radar, &users->users[0], &users->users[i])) return true;
    return false;
}

/* When two users share a lobe, the best single echo may be neither of them. This tries many first echoes in place of the two
 * weakest users, each with its best second. */
static bool start_from_other_first_echo(const radar_setup *radar, target_list *list, const cluster_problem *problem,
                                        solution *start)
{
    scene *found = &list->found;
    const solution now = *start;
    const int n_kept = now.count - 2;
    const double bin = bin_of(radar, &now.users[n_kept]);
    const double noise_energy = smaller(problem->noise_power * rbdsp_scene_freedom(radar, found), now.cost);
    candidate firsts[MOST_FIRST_ECHOES];
    rbdsp_keep_only(radar, list, &now, n_kept);
    load_beam_at(radar, found, &now.users[n_kept], &list->search.row);
    const int n_firsts = rbdsp_many_starts(radar, &list->search, bin, firsts, MOST_FIRST_ECHOES);
    double least = INFINITY;
    for (int i = 0; i < n_firsts && least - noise_energy > GOOD_SHARE * (now.cost - noise_energy) && !exhausted(radar->work);
         i++) {
        solution trial = now;
        trial.users[n_kept] = firsts[i].user;
        rbdsp_keep_only(radar, list, &trial, n_kept + 1);
        detection seen = rbdsp_detect(radar, &list->detect, found);
        if (lobes_apart(radar, seen.bin, &firsts[i].user) > CROWDED_LOBES) seen.bin = bin;
        if (!(rbdsp_examine(radar, list, &seen) > 0)) continue;
        rbdsp_add_examined(radar, list);
        rbdsp_fit_roughly(radar, &list->fit, found, list->search.row.window, COMPLETING_STEPS);
        if (found->residual_energy < least) rbdsp_read_list(list, start);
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
            if (start->count > 2 && are_points_of_one_object(radar, first, second)) continue;
            const int n_moves = is_close ? PAIR_MOVES : is_crowded;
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
        rbdsp_sort_by_gain(start);
        rbdsp_start_at_common_delay(radar, starter, list, start);
        return start->is_gathered = true;
    }
    while (!exhausted(radar->work)) {
        *start = *problem->now;
        rbdsp_sort_by_gain(start);
        const bool crowded = start->count == 1 || shares_lobes(radar, start);
        const bool needs_restart = crowded && (problem->leftover.excess > 0 || !rbdsp_is_one_object(radar, start));
        const int kind = problem->n_tried++;
        if (kind >= MOVES_OF_PAIRS) return start_with_pair_move(radar, kind - MOVES_OF_PAIRS, start);
        if (kind == ONE_MORE_POINT && problem->leftover.excess > 0 && crowded && rbdsp_is_one_object(radar, start) &&
            rbdsp_start_with_one_more_point(radar, list, &problem->leftover, start))
            return true;
        if (kind == FROM_ENDS && needs_restart && rbdsp_start_from_ends(radar, starter, list, problem->noise_power, start))
            return true;
        if (kind == ONE_OBJECT && needs_restart && rbdsp_start_as_one_object(radar, starter, list, problem, start)) return true;
        if (kind == AT_COMMON_DELAY && crowded && start->count > 1 && rbdsp_start_at_common_delay(radar, starter, list, start))
            return true;
        if (kind == OTHER_FIRST_ECHO && problem->is_unexplained && start->count > 1 &&
            start_from_other_first_echo(radar, list, problem, start))
            return true;
        if (kind == AS_IT_IS && crowded && start->count > 1 && !rbdsp_is_one_object(radar, start)) return true;
    }
    return false;
}
