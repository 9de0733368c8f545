#include "near_field.h"

#include "grid.h"
#include "model/template.h"
#include "separation.h"

/* Side lobes to keep beyond the smeared main lobe. */
#define MARGIN_LOBES 3.0
/* Angles for each lobe. */
enum { POINTS_PER_LOBE = 4 };

/* Each is within FLAT_BEND_RAD of any bend between its neighbours. */
static double bend_at(int h) { return (2 * h + 1) * FLAT_BEND_RAD; }
static double spread_at(const radar_setup *radar, int h) { return 2 / PI * bend_at(h + 1) * radar->lobe_bins; }

static const scrambled_fft *fft_of(const radar_setup *radar, const near_field *search, int oversampling)
{
    return rung_for(&radar->templates->ladder, oversampling * min_int(2 * search->reach, radar->config.n_subcarriers));
}

void rbdsp_near_field_create(radar_setup *radar, near_field *search, int most_bends)
{
    const double most_bend = round_trip_at_bend(radar, &(echo){0}, 1) / nearest_round_trip(radar);
    while (is_physical(radar) && search->n_bends < most_bends && bend_at(search->n_bends) < most_bend) search->n_bends++;
    if (!search->n_bends) return;
    search->reach = (int)(2 * spread_at(radar, search->n_bends - 1) + MARGIN_LOBES * radar->lobe_bins + 2);
    const fft_ladder *ladder = &radar->templates->ladder;
    const int longest = ladder->rungs[ladder->n_rungs - 1].length;
    for (int h = 0; h < search->n_bends; h++) search->chirps[h] = rbdsp_arena_split(&radar->memory, longest);
    search->bins = rbdsp_arena_split(&radar->memory, longest);
    search->burst = rbdsp_arena_split(&radar->memory, longest);
    search->profile = ARENA_ARRAY(&radar->memory, float, longest);
}

static void make_chirps(const radar_setup *radar, near_field *search, const scrambled_fft *fft)
{
    const fft_ladder *ladder = &radar->templates->ladder;
    const int q = search->oversampling = radar->stream->oversampling;
    const double points = burst_length(radar, radar->center_u) * fft->length / q;
    search->n_points = nearest_int(clamp(points, 1, ladder->rungs[ladder->n_rungs - 1].length));
    for (int h = 0; h < search->n_bends; h++)
        for (int m = 0; m < search->n_points; m++)
            split_set(search->chirps[h], m, phasor(bend_at(h) / TWO_PI * square((2 * m + 1 - search->n_points) / points)));
}

candidate rbdsp_near_field_cell(const radar_setup *radar, const search_row *row, near_field *search, double bin, int n)
{
    const sent_stream *stream = radar->stream;
    const fft_ladder *ladder = &radar->templates->ladder;
    const int q = stream->oversampling;
    const scrambled_fft *by_delay = fft_of(radar, search, q);
    if (search->oversampling != q) make_chirps(radar, search, by_delay);
    const scrambled_fft *by_angle = rung_for(ladder, POINTS_PER_LOBE * search->n_points);
    const double doppler = row->first_doppler + n * row->doppler_step, centre = bin - doppler - radar->half_bin;
    const echo middle = {.u = u_at(radar, centre), .origin = origin_at(radar, u_at(radar, centre))};
    int first;
    const int count = bins_around(stream, middle.origin, search->reach, &first);
    rbdsp_despread(radar, row, doppler, first, count, search->bins, (split){0});
    rbdsp_scramble(by_delay, search->bins, count, search->bins);
    double power = 1e-30;
    for (int i = 0; i < count; i++) power += stream->power[first + i] / count;

    candidate best = {.energy = 0};
    const double subcarriers_per_point = (double)by_delay->length / by_angle->length / q;
    for (int h = 0; h < search->n_bends; h++) {
        const double round_trip = smaller(round_trip_at_bend(radar, &middle, bend_at(h)), 1);
        if (round_trip < nearest_round_trip(radar)) break;
        const double delay = zero_range_delay(radar) + round_trip;
        const int earliest = nearest_int((q == 1 ? wrapped(delay) : delay) * by_delay->length / q - (search->n_points - 1) / 2.0);
        for (int m = 0; m < search->n_points; m++) {
            const int place = by_delay->place_of[(earliest + m) & (by_delay->length - 1)];
            search->burst.re[m] = search->bins.re[place];
            search->burst.im[m] = search->bins.im[place];
        }
        radar->kernels->multiply(search->burst, search->chirps[h], 0, search->n_points, search->burst);
        /* The profile runs down in position. */
        const int half =
            min_int((int)((spread_at(radar, h) + radar->lobe_bins) / subcarriers_per_point), by_angle->length / 2 - 1);
        const int highest = nearest_int((centre - (double)first / q) / subcarriers_per_point) + half;
        rbdsp_power_profile(ladder, by_angle, search->burst, search->n_points, -highest, 2 * half + 1, search->profile);
        charge(radar->work, 3.0 * search->n_points);
        const int at = radar->kernels->strongest(search->profile, NULL, 0, 2 * half + 1);
        if (at < 0) continue;
        const double u = u_at(radar, (double)first / q + (highest - at) * subcarriers_per_point);
        const double energy = search->profile[at] / (power * radar->dft.length * search->n_points * by_delay->length) *
                              prior_share(row->prior, u);
        if (energy <= best.energy) continue;
        best = (candidate){{u, delay, .origin = origin_at(radar, u)}, energy, false};
        best.user.doppler = doppler_to_search(radar, row, n, best.user.origin);
    }
    return best;
}
