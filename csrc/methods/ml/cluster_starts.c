#include "cluster_starts.h"

#include "model/template.h"

/* In the order tried. The exchanges come last, one for each pair among the strongest few. */
enum { FROM_ENDS, ONE_OBJECT, AS_IT_IS, OTHER_FIRST_ECHO, EXCHANGES };
enum { MOST_EXCHANGED = 3, MOST_FIRST_ECHOES = 64, LOBE_SWEEPS = 2, MOST_SHIFTS = 48, COMPLETING_STEPS = 4 };

/* An object's points lie within this many lobes of its strongest, and its side lobes tell its range up to this many. */
enum { OBJECT_LOBES = 5, OBJECT_BAND_LOBES = 10 };
/* Delays for each bin of that band. */
enum { POINTS_PER_BIN = 8 };
/* Another first echo is good enough once it leaves this share of what the cluster left besides noise. */
#define GOOD_SHARE 0.125

void rbdsp_cluster_starter_create(radar_setup *radar, cluster_starter *starter)
{
    const fft_ladder *ladder = &radar->templates->ladder;
    const int longest = ladder->rungs[ladder->n_rungs - 1].length;
    rbdsp_end_finder_create(radar, &starter->ends);
    starter->bins = rbdsp_arena_split(&radar->memory, longest);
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

/* Moves user k by the whole number of lobes that lets its gain, as it is, take most out of the main lobes. */
static void choose_lobe(const radar_setup *radar, target_list *list, int k, int reach)
{
    const echo user = list->found.users[k].user;
    echo best = user;
    double most = -INFINITY;
    rbdsp_load_isolated(radar, &list->found, k, &list->search.row);
    for (int lobes = -reach; lobes <= reach; lobes++) {
        const echo moved = rbdsp_lobes_away(radar, &user, lobes);
        echo matched = moved;
        if (fabs(moved.u) > 1) continue;
        const double own_energy = rbdsp_set_gain(radar, &list->search.row, &matched) / (c_power(matched.gain) + 1e-300);
        const double taken = own_energy * (c_power(matched.gain) - c_power(c_sub(matched.gain, moved.gain)));
        if (taken > most) best = moved;
        most = larger(most, taken);
    }
    if (best.u != user.u) rbdsp_scene_replace(radar, &list->found, k, &best, 1);
}

static bool start_from_ends(const radar_setup *radar, cluster_starter *starter, target_list *list, solution *start)
{
    scene *found = &list->found;
    const echo centre = start->users[0];
    candidate seeds[RBDSP_MAX_TARGETS];
    double shifts[MOST_SHIFTS];
    const int n_shifts = list_shifts(radar, &list->search.row, start, shifts);
    const int room = min_int(found->capacity - found->n_held, 2 * start->count);
    int count = 0;
    keep_only(radar, list, start, 0);
    for (int n = 0; n < n_shifts && !exhausted(radar->work); n++) {
        load_shift(radar, list, &centre, shifts[n], n == 0);
        count = rbdsp_find_ends(radar, &list->search.row, &starter->ends, &centre, shifts[n], seeds, count, room);
    }
    if (count < 1) return false;
    for (int i = 0; i < count; i++) start->users[i] = seeds[i].user;
    keep_only(radar, list, start, count);
    for (int sweep = 0; sweep < LOBE_SWEEPS; sweep++)
        for (int k = found->n_held; k < found->count && !exhausted(radar->work); k++)
            choose_lobe(radar, list, k, sweep ? 1 : (int)CROWDED_LOBES);
    read_list(list, start);
    return start->is_precise = true;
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

/* Points at one range and speed, a lobe apart, where their echoes are orthogonal. */
static bool start_as_one_object(const radar_setup *radar, const cluster_starter *starter, target_list *list,
                                const cluster_problem *problem, solution *start)
{
    const search_row *row = &list->search.row;
    echo centre = start->users[0];
    double shifts[MOST_SHIFTS], most = 0;
    const int n_shifts = list_shifts(radar, row, start, shifts);
    keep_only(radar, list, start, 0);
    for (int n = 0; n < n_shifts && !exhausted(radar->work); n++) {
        echo trial = start->users[0];
        trial.doppler = shifts[n];
        load_shift(radar, list, &trial, shifts[n], n == 0);
        const double power = fullest_burst(radar, starter, row, &trial);
        if (power > most) centre = trial;
        most = larger(most, power);
    }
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
    start->count = min_int(start->count, min_int(problem->now->count + 1, list->found.capacity - list->found.n_held));
    return start->is_precise = start->is_favoured = start->count > 0;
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

/* Far side lobes say where bursts end, but hardly whose they are. */
static bool start_with_exchange(int pair, solution *start)
{
    for (int b = 1; b < min_int(start->count, MOST_EXCHANGED); b++)
        for (int a = 0; a < b; a++) {
            if (pair--) continue;
            const double delay = start->users[a].delay;
            start->users[a].delay = start->users[b].delay;
            start->users[b].delay = delay;
            return true;
        }
    return false;
}

bool rbdsp_next_start(const radar_setup *radar, cluster_starter *starter, target_list *list, cluster_problem *problem,
                      solution *start)
{
    while (!exhausted(radar->work)) {
        *start = *problem->now;
        sort_by_gain(start);
        const bool crowded = shares_lobes(radar, start);
        const int kind = problem->n_tried++;
        if (kind >= EXCHANGES) return (start->is_precise = !crowded, start_with_exchange(kind - EXCHANGES, start));
        if (kind == FROM_ENDS && crowded && start_from_ends(radar, starter, list, start)) return true;
        if (kind == ONE_OBJECT && crowded && start_as_one_object(radar, starter, list, problem, start)) return true;
        if (kind == OTHER_FIRST_ECHO && problem->has_leftover && start_from_other_first_echo(radar, list, problem, start)) return true;
        if (kind == AS_IT_IS) {
            keep_only(radar, list, start, start->count);
            rbdsp_fit_roughly(radar, &list->fit, &list->found, list->search.row.window, FIT_STEPS);
            read_list(list, start);
            return true;
        }
    }
    return false;
}
