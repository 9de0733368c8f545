#include "cluster.h"

#include "start_as_object.h"

enum { SETTLING_ROUNDS = 3 };
/* The allowance is enough to solve the shared ends of fewer users than this. */
enum { LEAST_CROWD = 6 };

/* For each group of users, and for at least three, a frame may spend this many times what one wave costs to make and fit. */
#define ALLOWANCE 240.0
/* What the frame took before its first cluster counts too, up to this share of that. */
#define EARLIER_SHARE 0.5
/* A frame that nothing fits fills the list with lone points, so groups count only as far as it has room for whole vehicles. */
enum { FEWEST_GROUPS = 3, POINTS_PER_GROUP = 8 };
/* With a wider lobe than this, a search costs more than a fit, up to this many times. */
#define WIDE_LOBE_BINS 16.0
#define WIDEST_LOBES 4.0
/* Noise passes this many times its power at a burst's ends once in a thousand looks, and this many all but never. */
#define SUSPICIOUS_POWER 10.0
#define ALARMING_POWER 25.0
/* An end with less than this many times the suspicious power may be in the wrong place without showing it, and one
 * that another may cancel needs more. */
#define VISIBLE_END 8.0
#define VISIBLE_CLOSE_END 40.0
/* The model's own error gathers at the ends. */
#define MODEL_ERROR_AT_ENDS 100.0
/* A peak within this many lobes may be what a cluster leaves. */
#define LEFTOVER_LOBES (1.5 * CROWDED_LOBES)
/* A user with no company above this share of its energy is its own best start. */
#define FAINT_COMPANY 3e-4
/* More users must explain this share of that peak, or they may be what an imperfect radio scatters. */
#define EXPLAINED_LEFTOVER 0.5
/* An object's points that explain this share of it need no other start. */
#define OBJECT_EXPLAINS 0.7
/* Noise has far fewer places to make a further point of an object than a new user, so that costs only this share. */
#define FURTHER_POINT_SHARE 0.5
/* In noise powers: a smaller gain is the fit's own error. */
#define LEAST_GAIN 0.5
/* Pilots whose phase is this far from linear keep echoes at different Doppler shifts apart. */
#define ROUGH_PILOTS 0.5
/* In samples: solutions whose delays agree this well are one. */
#define SAME_DELAY 0.2
/* Noise moves a main lobe this far from its ends once in a hundred times. */
#define MAIN_LOBE_DEVIATIONS 2.6

void rbdsp_cluster_solver_create(radar_setup *radar, cluster_solver *solver)
{
    rbdsp_cluster_starter_create(radar, &solver->starter);
    solver->kept_notes = ARENA_ARRAY(&radar->memory, user_notes, radar->config.max_targets);
}

static int count_groups(const radar_setup *radar, const scene *found)
{
    int n_groups = 0;
    for (int k = 0; k < found->count; k++) {
        bool is_first = true;
        for (int other = 0; other < k; other++)
            is_first &= lobes_apart(radar, bin_of(radar, &found->users[k].user), &found->users[other].user) > LEFTOVER_LOBES;
        n_groups += is_first;
    }
    return n_groups;
}

double rbdsp_cluster_allowance(const radar_setup *radar, const cluster_solver *solver, const target_list *list)
{
    const scene *found = &list->found;
    const double per_wave = (is_physical(radar) ? 12 : 3) * radar->dft.cost + 20.0 * radar->dft.length;
    const double per_user = radar->stream->n_blocks * per_wave + 3.0 * radar->config.n_rx * radar->channel_length;
    const int n_groups = max_int(min_int(count_groups(radar, found), found->capacity / POINTS_PER_GROUP), FEWEST_GROUPS);
    return ALLOWANCE * n_groups * clamp(radar->lobe_bins / WIDE_LOBE_BINS, 1, WIDEST_LOBES) * per_user -
           larger(radar->work->spent - solver->began, 0);
}

bool rbdsp_may_be_leftover(const radar_setup *radar, const detection *seen, const echo *user)
{
    return lobes_apart(radar, seen->bin, user) < LEFTOVER_LOBES && cells_apart(radar, seen->doppler, user) < CROWDED_CELLS;
}

/* Whether two users' errors can make up for each other: they are of like strength, and share a main lobe or, unless they
 * belong to larger objects, an end. */
static bool are_linked(const radar_setup *radar, const target_list *list, int a, int b, bool by_ends)
{
    const scene *found = &list->found;
    const echo *first = &found->users[a].user, *second = &found->users[b].user;
    if (smaller(list->notes[a].size, list->notes[b].size) < FAINT_COMPANY * larger(list->notes[a].size, list->notes[b].size))
        return false;
    return are_crowded(radar, first, second) ||
           (by_ends && ends_are_close(radar, first, second) && !rbdsp_is_point_of_object(radar, found, a) &&
            !rbdsp_is_point_of_object(radar, found, b));
}

static bool has_company(const radar_setup *radar, const target_list *list, int k)
{
    for (int other = 0; other < list->found.count; other++)
        if (other != k && are_linked(radar, list, k, other, false)) return true;
    return false;
}

/* Adds everyone that is linked to a member. Returns the count. */
static int complete(const radar_setup *radar, const target_list *list, bool by_ends, bool *is_member)
{
    int count = 0;
    for (int before = -1; count != before;) {
        before = count;
        count = 0;
        for (int a = 0; a < list->found.count; a++) {
            for (int b = 0; b < list->found.count && !is_member[a]; b++)
                is_member[a] = is_member[b] && are_linked(radar, list, a, b, by_ends);
            count += is_member[a];
        }
    }
    return count;
}

static double noise_at_ends(const radar_setup *radar, const scene *found)
{
    return larger(rbdsp_scene_noise_power(radar, found), MODEL_ERROR_AT_ENDS * model_noise_power(radar, found));
}

/* The residual's, in noise powers. */
static double power_at_ends(const radar_setup *radar, target_list *list, int k)
{
    const echo *user = &list->found.users[k].user;
    load_beam_at(radar, &list->found, user, &list->search.row);
    return radar->config.n_rx * rbdsp_power_at_ends(radar, &list->search.row, &list->search.delays, user) /
           noise_at_ends(radar, &list->found);
}

static bool shows_ends(const radar_setup *radar, const target_list *list, int k)
{
    const double margin = has_company(radar, list, k) ? VISIBLE_END : VISIBLE_CLOSE_END;
    return list->notes[k].size > margin * SUSPICIOUS_POWER * radar->config.n_tx * noise_at_ends(radar, &list->found);
}

/* A lone user whose ends are too faint to check needs no second look if it is flagged already. */
static bool may_have_wrong_ends(const radar_setup *radar, target_list *list, int k)
{
    if (shows_ends(radar, list, k)) return power_at_ends(radar, list, k) > SUSPICIOUS_POWER;
    return has_company(radar, list, k) || !(list->notes[k].decision.alternatives.flags & RBDSP_FLAG_RANGE_AMBIGUOUS);
}

/* Whether every free user's ends are strong enough to vouch for it, and do. */
static bool ends_are_clean(const radar_setup *radar, target_list *list)
{
    for (int k = list->found.n_held; k < list->found.count; k++)
        if (!shows_ends(radar, list, k) || power_at_ends(radar, list, k) > SUSPICIOUS_POWER) return false;
    return true;
}

static solution solution_of(const radar_setup *radar, const target_list *list, double price)
{
    const scene *found = &list->found;
    solution now = {0};
    rbdsp_read_list(list, &now);
    now.cost = now.count ? found->residual_energy : INFINITY;
    for (int i = 0; i < now.count; i++) {
        bool is_further = false;
        for (int j = 0; j < i; j++) is_further |= are_points_of_one_object(radar, &now.users[i], &now.users[j]);
        now.cost += (is_further ? FURTHER_POINT_SHARE : 1) * price;
    }
    return now;
}

static const echo *nearest_in(const radar_setup *radar, const solution *other, const echo *user)
{
    const echo *best = NULL;
    double least = INFINITY;
    for (const echo *next = other->users; next < other->users + other->count; next++) {
        const double distance = square(lobes_apart(radar, bin_of(radar, user), next)) +
                                square(wrapped(user->delay - next->delay) / delay_resolution(radar));
        if (!best || distance < least) best = next;
        least = smaller(least, distance);
    }
    return best;
}

static bool are_alike(const radar_setup *radar, const solution *a, const solution *b)
{
    for (const echo *user = a->users; user < a->users + a->count && a->count == b->count; user++) {
        const echo *other = nearest_in(radar, b, user);
        if (!share_peak(radar, user, other) || samples_apart(radar, user, other) > SAME_DELAY) return false;
    }
    return a->count == b->count;
}

/* Widens the free users' deviations by a solution that is only `gap` noise powers worse. */
static void note_alternative(const radar_setup *radar, target_list *list, const solution *other, double gap)
{
    const double chance = 1 / (1 + exp(larger(gap, 0)));
    for (int k = list->found.n_held; k < list->found.count; k++) {
        const echo *user = &list->found.users[k].user, *next = nearest_in(radar, other, user);
        list->notes[k].cluster = (echo_quality){
            chance * square(next->u - user->u), chance * square(wrapped(next->delay - user->delay)),
            chance * square(next->doppler - user->doppler), .flags = RBDSP_FLAG_RANGE_AMBIGUOUS};
    }
}

/* The others go to the front of the list, and are held. */
static void hold_all_but(target_list *list, bool *is_member)
{
    scene *found = &list->found;
    for (int k = 0; k < found->count; k++) {
        if (is_member[k]) continue;
        rbdsp_swap_users(list, found->n_held, k);
        is_member[k] = is_member[found->n_held++];
    }
}

static void refine(const radar_setup *radar, target_list *list, const solution *start)
{
    if (start->is_precise) rbdsp_fit_and_prune(radar, list);
    for (int k = list->found.n_held; k < list->found.count; k++) list->notes[k].residual_then = INFINITY;
    if (start->is_object) return;
    for (int round = 0; round < SETTLING_ROUNDS && rbdsp_settle(radar, list, true);) round++;
}

static void keep_notes(const cluster_solver *solver, const target_list *list)
{
    for (int k = list->found.n_held; k < list->found.count; k++) solver->kept_notes[k - list->found.n_held] = list->notes[k];
}

static bool solve(const radar_setup *radar, cluster_solver *solver, target_list *list, bool *is_member, cluster_problem problem)
{
    scene *found = &list->found;
    const double noise_power = problem.noise_power;
    const double limit = radar->work->limit, price = rbdsp_least_energy(radar, list, noise_power);
    solver->n_solves++;
    if (isinf(solver->began))
        solver->began = larger(0, radar->work->spent - EARLIER_SHARE * rbdsp_cluster_allowance(radar, solver, list));
    const double spent = radar->work->spent, end_of_allowance = spent + rbdsp_cluster_allowance(radar, solver, list);
    hold_all_but(list, is_member);
    const solution first = solution_of(radar, list, price);
    solution best = first, second = {.cost = INFINITY}, start;
    keep_notes(solver, list);

    radar->work->limit = smaller(limit, end_of_allowance);
    problem.now = &first;
    bool is_done = false, is_clean = false;
    while (!is_done && rbdsp_next_start(radar, &solver->starter, list, &problem, &start) && !exhausted(radar->work)) {
        rbdsp_list_solution(radar, list, &start, start.count);
        rbdsp_scene_rebuild(radar, found, WAVE_ROWS);
        refine(radar, list, &start);
        solution next = solution_of(radar, list, price);
        const bool is_object = start.is_object && rbdsp_is_one_object(radar, &next);
        if (start.is_object && !start.is_gathered && !is_object && next.count > 1) problem.scattered = next;
        if (!isfinite(next.cost) || are_alike(radar, &next, &best)) continue;
        if (next.count > first.count && first.cost - next.cost < EXPLAINED_LEFTOVER * problem.leftover.excess) continue;
        if (next.cost < best.cost - LEAST_GAIN * noise_power) {
            second = best;
            best = next;
            keep_notes(solver, list);
            is_done = is_clean = ends_are_clean(radar, list);
            is_done |= is_object && problem.leftover.excess > 0 &&
                       first.cost - next.cost > OBJECT_EXPLAINS * problem.leftover.excess;
        } else if (next.cost < second.cost) {
            second = next;
        }
    }
    radar->work->limit = limit;
    if (is_clean) solver->began += radar->work->spent - spent; /* only work in vain uses up the allowance */

    const bool is_better = best.cost < first.cost;
    rbdsp_list_solution(radar, list, &best, best.count);
    for (int i = 0; i < best.count; i++) list->notes[found->n_held + i] = solver->kept_notes[i];
    if (second.cost < best.cost + DECISIVE_GAP * noise_power)
        note_alternative(radar, list, &second, (second.cost - best.cost) / noise_power);
    for (int k = found->n_held; k < found->count; k++) {
        list->notes[k].fitted = !exhausted(radar->work);
        list->notes[k].cluster_checked = is_clean || best.cost > first.cost - price;
    }
    found->n_held = 0;
    if (exhausted(radar->work)) rbdsp_scene_rebuild(radar, found, 1);
    else if (is_better) rbdsp_fit_and_prune(radar, list);
    else rbdsp_fit(radar, &list->fit, found, 1);
    return is_better;
}

static bool can_solve(const radar_setup *radar, const cluster_solver *solver, const target_list *list)
{
    return rbdsp_cluster_allowance(radar, solver, list) > 0 && !exhausted(radar->work);
}

/* Returns whether the members are few, and linked by their ends alone. */
static bool scan_lone_users(const radar_setup *radar, const cluster_solver *solver, target_list *list, const bool *is_member,
                            cluster_problem *problem)
{
    int count = 0;
    for (int k = 0; k < list->found.count; k++) {
        if (!is_member[k]) continue;
        if (count == MOST_JOINT_USERS || has_company(radar, list, k)) return false;
        problem->lone_users[count++] = list->found.users[k].user;
    }
    problem->moves =
        rbdsp_scan_jointly(radar, &solver->starter.joint, &list->found, &list->search.row, problem->lone_users, count);
    return true;
}

/* In a long frame, users whose ends interfere differ so little in Doppler shift that the scan is exact. In a short one it needs
 * pilots that cannot mislead it, and nothing left at the ends. */
static bool scan_suffices(const radar_setup *radar, target_list *list, const bool *is_member)
{
    if (is_long_frame(radar)) return true;
    bool suffices = radar->pilot_roughness > ROUGH_PILOTS;
    for (int k = 0; k < list->found.count && suffices; k++)
        suffices = !is_member[k] || power_at_ends(radar, list, k) < SUSPICIOUS_POWER;
    return suffices;
}

bool rbdsp_check_clusters(const radar_setup *radar, cluster_solver *solver, target_list *list, double largest_left,
                          const echo *explanation)
{
    const scene *found = &list->found;
    for (int k = 0; k < found->count && !exhausted(radar->work); k++) {
        bool is_member[RBDSP_MAX_TARGETS] = {0}, in_doubt = false;
        const bool may_be_its_error = largest_left < list->notes[k].size / radar->config.n_tx &&
                                      (!explanation || ends_are_close(radar, explanation, &found->users[k].user));
        if (list->notes[k].cluster_checked || !may_be_its_error) continue;
        is_member[k] = list->notes[k].cluster_checked = true;
        if (complete(radar, list, true, is_member) < 2) continue;
        for (int m = 0; m < found->count; m++) {
            user_notes *notes = &list->notes[m];
            if (!is_member[m]) continue;
            notes->cluster_checked = true;
            notes->cluster = (echo_quality){0};
            /* An object's points may cancel each other at its ends, wherever those are put. */
            const bool joins_k = m != k && are_points_of_one_object(radar, &found->users[k].user, &found->users[m].user);
            in_doubt = in_doubt || joins_k || may_have_wrong_ends(radar, list, m);
        }
        if (!in_doubt || !can_solve(radar, solver, list)) continue;
        cluster_problem problem = {.noise_power = rbdsp_scene_noise_power(radar, found)};
        if (scan_lone_users(radar, solver, list, is_member, &problem) && !problem.moves.count &&
            scan_suffices(radar, list, is_member))
            continue;
        if (solve(radar, solver, list, is_member, problem)) return true;
        k = -1; /* the users have changed places */
    }
    return false;
}

bool rbdsp_solve_cluster_near(const radar_setup *radar, cluster_solver *solver, target_list *list, const detection *leftover,
                              const echo *explanation)
{
    const scene *found = &list->found;
    bool is_member[RBDSP_MAX_TARGETS];
    for (int k = 0; k < found->count; k++) {
        const echo *user = &found->users[k].user;
        is_member[k] = explanation ? are_crowded(radar, explanation, user) : rbdsp_may_be_leftover(radar, leftover, user);
        is_member[k] &= leftover->energy > FAINT_COMPANY * list->notes[k].size || has_company(radar, list, k);
    }
    if (!complete(radar, list, false, is_member) || !can_solve(radar, solver, list)) return false;
    cluster_problem problem = {.noise_power = leftover->noise_power, .leftover = *leftover, .is_unexplained = !explanation};
    /* What close users leave is broad, and raises the floor that its own excess is measured from. */
    problem.leftover.excess = larger(leftover->excess, leftover->energy / 2);
    return solve(radar, solver, list, is_member, problem);
}

/* User k, where its main lobe alone puts it. */
static echo by_main_lobe(const radar_setup *radar, target_list *list, int k)
{
    candidate loose = {list->found.users[k].user, 0, false};
    rbdsp_load_isolated(radar, &list->found, k, rbdsp_kept_share(radar, &list->found, loose.user.doppler), &list->search.row);
    rbdsp_climb(radar, &list->search.row, list->search.row.window, delay_resolution(radar) / 4, &loose);
    return loose.user;
}

/* Two users that have exchanged their ends leave nothing there, but their main lobes disagree. */
static bool has_wrong_end(const radar_setup *radar, target_list *list, int k)
{
    if (power_at_ends(radar, list, k) > SUSPICIOUS_POWER) return true;
    if (list->found.count < LEAST_CROWD) return false;
    const echo loose = by_main_lobe(radar, list, k);
    const double std = rbdsp_window_delay_std(radar, list->notes[k].size / rbdsp_scene_noise_power(radar, &list->found));
    return samples_apart(radar, &loose, &list->found.users[k].user) > larger(MAIN_LOBE_DEVIATIONS * std, 0.5);
}

/* Marks the users, apart in angle, that share an end which may be in the wrong place. Returns whether there are any. */
static bool find_shared_ends(const radar_setup *radar, target_list *list, bool *is_member)
{
    const scene *found = &list->found;
    bool any = false;
    for (int k = 0; k < found->count && !exhausted(radar->work); k++) {
        int is_wrong = -1;
        for (int other = 0; other < found->count; other++) {
            if (other == k || !are_linked(radar, list, k, other, true) || are_linked(radar, list, k, other, false)) continue;
            if (is_wrong < 0) is_wrong = has_wrong_end(radar, list, k);
            if (is_wrong) any = is_member[k] = is_member[other] = true;
        }
    }
    return any;
}

/* A crowd's ends link more users than one scan takes, so this scans the closest pairs alone. Returns whether any moved. */
static bool solve_pairs(const radar_setup *radar, cluster_solver *solver, target_list *list)
{
    const scene *found = &list->found;
    bool has_moved = false;
    for (int a = 0; a < found->count; a++)
        for (int b = 0; b < a && a < found->count && can_solve(radar, solver, list); b++) {
            if (samples_apart(radar, &found->users[a].user, &found->users[b].user) > CLOSE_ENDS_SAMPLES / 2 ||
                !are_linked(radar, list, a, b, true))
                continue;
            bool is_member[RBDSP_MAX_TARGETS] = {0};
            is_member[a] = is_member[b] = true;
            cluster_problem problem = {.noise_power = rbdsp_scene_noise_power(radar, found)};
            if (scan_lone_users(radar, solver, list, is_member, &problem) && problem.moves.count)
                has_moved |= solve(radar, solver, list, is_member, problem);
        }
    return has_moved;
}

bool rbdsp_loosen_shared_ends(const radar_setup *radar, cluster_solver *solver, target_list *list)
{
    scene *found = &list->found;
    bool is_member[RBDSP_MAX_TARGETS] = {0};
    /* A few vehicles are no crowd. */
    if (count_groups(radar, found) < LEAST_CROWD) return false;
    const double began = solver->began;
    reset_cluster_solver(solver);
    bool any = solve_pairs(radar, solver, list);
    find_shared_ends(radar, list, is_member);
    for (int k = 0; k < found->count; k++) {
        if (!is_member[k] || has_company(radar, list, k)) continue;
        const echo loose = by_main_lobe(radar, list, k);
        rbdsp_scene_replace(radar, found, k, &loose, 1);
        list->notes[k] = fresh_notes(list->notes[k].size);
        any = true;
    }
    if (any) reset_cluster_solver(solver);
    else solver->began = began;
    return any;
}

void rbdsp_flag_unsolved_clusters(const radar_setup *radar, target_list *list)
{
    const scene *found = &list->found;
    bool shares_end[RBDSP_MAX_TARGETS] = {0};
    find_shared_ends(radar, list, shares_end);
    for (int k = 0; k < found->count && !exhausted(radar->work); k++) {
        bool is_member[RBDSP_MAX_TARGETS] = {0};
        if (shares_end[k]) list->notes[k].cluster.flags |= RBDSP_FLAG_RANGE_AMBIGUOUS;
        if (!rbdsp_is_crowded(radar, found, k) || list->notes[k].cluster.flags & RBDSP_FLAG_UNRESOLVED ||
            power_at_ends(radar, list, k) < ALARMING_POWER)
            continue;
        is_member[k] = true;
        complete(radar, list, false, is_member);
        for (int m = 0; m < found->count; m++)
            if (is_member[m]) list->notes[m].cluster.flags |= RBDSP_FLAG_UNRESOLVED;
    }
}
