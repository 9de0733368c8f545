#include "start_as_object.h"

#include "model/template.h"

enum { ALIGNING_PASSES = 3 };

/* An object's points lie within this many lobes of its strongest, and its side lobes tell its range up to this many. */
enum { OBJECT_LOBES = 5, OBJECT_BAND_LOBES = 10 };
/* Its first points are those with this share of the strongest one's energy. */
#define FIRST_POINTS_SHARE 0.04
/* Delays for each bin of that band. */
enum { POINTS_PER_BIN = 8 };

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
    rbdsp_list_solution(radar, list, users, users->count);
    rbdsp_fit_gains(radar, &list->fit, &list->found);
    rbdsp_read_list(list, users);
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

bool rbdsp_start_as_one_object(const radar_setup *radar, const cluster_starter *starter, target_list *list,
                                const cluster_problem *problem, solution *start)
{
    const search_row *row = &list->search.row;
    echo centre = start->users[0];
    double shifts[MOST_SHIFTS], powers[MOST_SHIFTS];
    int best = 0, n = 0;
    const int n_shifts = rbdsp_list_shifts(radar, row, start, shifts);
    rbdsp_keep_only(radar, list, start, 0);
    for (; n < n_shifts && (n == 0 || !exhausted(radar->work)); n++) {
        echo trial = start->users[0];
        trial.doppler = shifts[n];
        rbdsp_load_shift(radar, list, &trial, shifts[n], n == 0);
        powers[n] = fullest_burst(radar, starter, row, &trial);
        if (n && powers[n] <= powers[best]) continue;
        centre = trial;
        best = n;
    }
    if (best > 0 && best + 1 < n)
        centre.doppler += (shifts[best + 1] - shifts[best - 1]) * (powers[best + 1] - powers[best - 1]) /
                          (4 * (2 * powers[best] - powers[best - 1] - powers[best + 1]));
    rbdsp_load_shift(radar, list, &centre, centre.doppler, false);
    centre.u = u_at(radar, position_of(radar, centre.u) + start->users[0].doppler - centre.doppler);
    const double least = rbdsp_least_energy(radar, list, problem->noise_power) / radar->config.n_rx;
    start->count = 0;
    for (int lobes = -OBJECT_LOBES; lobes <= OBJECT_LOBES; lobes++) {
        echo point = rbdsp_lobes_away(radar, &centre, lobes);
        point.origin = origin_at(radar, clamp(point.u, -1, 1));
        if (fabs(point.u) <= 1 && rbdsp_set_gain(radar, row, &point) > least) start->users[start->count++] = point;
    }
    rbdsp_sort_by_gain(start);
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

bool rbdsp_start_with_one_more_point(const radar_setup *radar, target_list *list, const detection *leftover, solution *start)
{
    if (list->found.n_held + start->count == list->found.capacity) return false;
    echo *point = &start->users[start->count++];
    *point =
        with_origin(radar, start->users, origin_at(radar, u_at(radar, leftover->bin - radar->half_bin - start->users->doppler)));
    point->u = u_at(radar, leftover->bin - radar->half_bin - point->doppler);
    fit_gains(radar, list, start);
    return start->is_precise = start->is_object = true;
}

bool rbdsp_start_at_common_delay(const radar_setup *radar, const cluster_starter *starter, target_list *list, solution *start)
{
    const bool was_one = rbdsp_is_one_object(radar, start);
    for (echo *point = start->users; point < start->users + start->count; point++)
        if (samples_apart(radar, start->users, point) > CLOSE_ENDS_SAMPLES) point->delay = start->users->delay;
    if (!align(radar, starter, list, start) && was_one) return false;
    return start->is_precise = start->is_object = true;
}
