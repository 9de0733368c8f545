#include "short_edges.h"

/* The near scan: points a sample, and points. */
enum { NEAR_DENSITY = 4, NEAR_POINTS = 64 };
enum { WIDE_DENSITY = 2, MOST_POINTS = 256 };
/* Neighbouring subcarriers are added up before a scan while the farthest delay turns them by less than this, in turns,
 * which costs 15% of the match there. */
#define BLOCK_TURNS 0.26
/* In work_meter's units, for each subcarrier. */
#define DESPREAD_COST 7.0

void rbdsp_short_edges_create(radar_setup *radar, short_edge_search *search)
{
    search->product = rbdsp_arena_split(&radar->memory, radar->config.n_subcarriers + PROFILE_BLOCK);
    search->shift = rbdsp_arena_split(&radar->memory, radar->dft.n_slots);
    search->spectrum = rbdsp_spectrum_row(&radar->dft, &radar->memory);
    search->profile = ARENA_ARRAY(&radar->memory, float, MOST_POINTS);
}

/* Returns the template's weighted energy. */
static double despread(const radar_setup *radar, const short_edge_search *search, const fine_spectrum *row,
                       const float *power, const echo *user, const echo_shape *shape)
{
    const int first = radar->first_subcarrier, count = radar->config.n_subcarriers;
    const double shift = radar->half_bin + user->doppler;
    radar->kernels->resample(row, first + shift, count, search->product);
    charge(radar->work, DESPREAD_COST * count);
    return radar->dft.length * (1e-30 + radar->kernels->despread_band(shape, first - user->origin, search->product,
                                                                      split_at(radar->pilots, first),
                                                                      power ? power + first + nearest_int(shift) : NULL, count,
                                                                      search->product));
}

static void scan(const radar_setup *radar, const short_edge_search *search, int count, double first, double step, int n_points)
{
    radar->kernels->delay_profile(search->product, count, first, step, n_points, search->profile);
    charge(radar->work, DELAY_SUM_COST * n_points * (count + 1.5 * PROFILE_BLOCK));
}

/* Returns the highest point's power, and moves the user's delay there. */
static double move_to_highest(const radar_setup *radar, const short_edge_search *search, int density, int n_points, echo *user)
{
    int count = radar->config.n_subcarriers, block = 1;
    const double step = 1.0 / (density * count), first = -step * (n_points - 1) / 2;
    for (; count > PROFILE_BLOCK && -2 * block * first < BLOCK_TURNS; count = (count + 1) / 2, block *= 2)
        radar->kernels->add_pairs(search->product, count, search->product);
    scan(radar, search, count, block * first, block * step, n_points);
    const float *profile = search->profile;
    const int at = clamp_int(radar->kernels->strongest(profile, NULL, 0, n_points), 1, n_points - 2);
    /* Amplitudes are closer to a parabola than powers are. */
    const double below = sqrtf(profile[at - 1]), top = sqrtf(profile[at]), above = sqrtf(profile[at + 1]);
    const double slope = (above - below) / 2, bend = 2 * top - below - above;
    const double offset = bend > 0 ? clamp(slope / bend, -1, 1) : 0;
    user->delay += first + (at + offset) * step;
    return top + slope * offset / 2;
}

double rbdsp_short_align(const radar_setup *radar, const short_edge_search *search, const fine_spectrum *row,
                         const float *power, bool widely, echo *user)
{
    const double burst_samples = radar->config.n_subcarriers / larger(radar->lobe_bins, 1);
    const int wide_points = min_int(padded((int)(WIDE_DENSITY * burst_samples / 2)), MOST_POINTS);
    echo_shape shape = shape_of(radar, user);
    if (widely && wide_points * NEAR_DENSITY > NEAR_POINTS * WIDE_DENSITY) {
        despread(radar, search, row, power, user, &shape);
        move_to_highest(radar, search, WIDE_DENSITY, wide_points, user);
        shape = shape_of(radar, user);
    }
    const double energy = despread(radar, search, row, power, user, &shape);
    return move_to_highest(radar, search, NEAR_DENSITY, NEAR_POINTS, user) / (energy * sqrt(c_power(user->gain)) + 1e-300);
}

void rbdsp_short_side_lobes(const radar_setup *radar, const short_edge_search *search, const fine_spectrum *row,
                            const echo *user, double losses[2 * SHORT_SIDE_LOBES + 1])
{
    /* They lie where the delay lines' taps fall on each other again. */
    const double period = beam_step(radar, user->u);
    const echo_shape shape = shape_of(radar, user);
    const double energy = despread(radar, search, row, NULL, user, &shape);
    scan(radar, search, radar->config.n_subcarriers, -SHORT_SIDE_LOBES * period, period, 2 * SHORT_SIDE_LOBES + 1);
    for (int i = 0; i <= 2 * SHORT_SIDE_LOBES; i++)
        losses[i] = ((double)search->profile[SHORT_SIDE_LOBES] - search->profile[i]) / energy;
}

double rbdsp_short_edge_energy(const radar_setup *radar, const short_edge_search *search, split samples, const echo *user)
{
    enum { POINTS = 16 };
    const transform *dft = &radar->dft;
    const int first = radar->first_subcarrier, count = radar->config.n_subcarriers;
    const double step = 0.5 / count, burst = radar->config.n_tx * beam_step(radar, user->u);
    radar->kernels->phasors(make_ramp(0, -(radar->half_bin + user->doppler) / dft->length), dft->index, dft->mask, dft->n_slots,
                            search->shift);
    rbdsp_transform_forward(dft, samples, search->shift, search->spectrum);
    radar->kernels->multiply(split_at(search->spectrum, first), split_at(radar->conj_pilots, first), 0, count, search->product);
    for (int i = count; i % PROFILE_BLOCK; i++) split_set(search->product, i, (cplx){0, 0});
    charge(radar->work, 3.0 * dft->length);
    double most = 0;
    for (int side = -1; side <= 1; side += 2) {
        scan(radar, search, count, user->delay + (side * burst - (POINTS - 1) * step) / 2, step, POINTS);
        for (int i = 0; i < POINTS; i++) most = larger(most, search->profile[i]);
    }
    return most / dft->length;
}
