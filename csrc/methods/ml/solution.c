#include "solution.h"

void rbdsp_sort_by_gain(solution *users)
{
    for (int i = 1; i < users->count; i++) {
        const echo moving = users->users[i];
        int at = i;
        for (; at > 0 && c_power(users->users[at - 1].gain) < c_power(moving.gain); at--) users->users[at] = users->users[at - 1];
        users->users[at] = moving;
    }
}

void rbdsp_list_solution(const radar_setup *radar, target_list *list, const solution *users, int count)
{
    list->found.count = list->found.n_held;
    for (int i = 0; i < count; i++) rbdsp_list_echo(radar, list, &users->users[i]);
}

void rbdsp_keep_only(const radar_setup *radar, target_list *list, const solution *users, int count)
{
    rbdsp_list_solution(radar, list, users, count);
    rbdsp_scene_rebuild(radar, &list->found, 1);
}

void rbdsp_read_list(const target_list *list, solution *users)
{
    users->count = list->found.count - list->found.n_held;
    for (int i = 0; i < users->count; i++) users->users[i] = list->found.users[list->found.n_held + i].user;
}

int rbdsp_list_shifts(const radar_setup *radar, const search_row *row, const solution *users, double *shifts)
{
    double lowest = row->first_doppler, step = row->doppler_step;
    int count = row->n_dopplers;
    if (is_long_frame(radar)) {
        double highest = lowest = 0;
        for (const echo *user = users->users; user < users->users + users->count; user++) {
            const double offset =
                wrapped((user->doppler - users->users[0].doppler) * radar->symbol_period) / radar->symbol_period;
            lowest = smaller(lowest, offset);
            highest = larger(highest, offset);
        }
        step = doppler_resolution(radar) / 3;
        count = (int)((highest - lowest) / step) + 7;
        lowest += users->users[0].doppler - 3 * step;
    }
    const int skipped =
        clamp_int(nearest_int((users->users[0].doppler - lowest) / step) - MOST_SHIFTS / 2, 0, max_int(count - MOST_SHIFTS, 0));
    count = min_int(count, MOST_SHIFTS);
    for (int n = 0; n < count; n++) shifts[n] = clamp(lowest + (skipped + n) * step, -radar->max_doppler, radar->max_doppler);
    return count;
}

void rbdsp_load_shift(const radar_setup *radar, target_list *list, const echo *centre, double shift, bool is_first)
{
    if (is_first || is_long_frame(radar))
        rbdsp_load_beam(radar, &list->found, (angle_prior){centre->u, 0}, shift, centre->origin, &list->search.row);
}
