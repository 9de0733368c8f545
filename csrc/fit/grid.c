#include "grid.h"

#include "model/template.h"

/* Two lobes on each side hold 95% of an echo. */
#define REACH_LOBES 2.0
/* Delays for each bin: the nearest then loses at most a tenth. */
#define DELAYS_PER_BIN 1.5
/* Up to this many bins, direct sums are faster than transforms. */
enum { MOST_DIRECT_BINS = 32 };
/* With more kinds of symbol than this, an echo's energy hardly depends on its delay. */
enum { MOST_UNEVEN_KINDS = 4 };
/* A delay at which less than this share of the echo falls in the frame is judged as if that much did. */
#define LEAST_ENERGY_SHARE 0.02

static int most_subcarriers(const radar_setup *radar, const grid *coarse)
{
    return min_int(2 * coarse->reach + 1, radar->config.n_subcarriers);
}

static const scrambled_fft *fft_of(const radar_setup *radar, const grid *coarse, int oversampling)
{
    return rung_for(&radar->templates->ladder, (int)(DELAYS_PER_BIN * oversampling * most_subcarriers(radar, coarse)));
}

void rbdsp_grid_create(radar_setup *radar, grid *coarse)
{
    arena *memory = &radar->memory;
    const int q = radar->stream->most_oversampling;
    coarse->lobe = 1 / (radar->config.n_tx * beam_step(radar, radar->center_u));
    coarse->reach = (int)(REACH_LOBES * larger(radar->lobe_bins, 1.5) + 1);
    if (4 * coarse->reach > radar->config.n_subcarriers) coarse->reach = 2 * radar->config.n_subcarriers;
    const int count = q * most_subcarriers(radar, coarse) + MAX_LANES, n_delays = 2 * fft_of(radar, coarse, q)->length;
    coarse->beams = ARENA_ARRAY(memory, grid_beam, KEPT_BEAMS);
    for (int part = 0; part < MAX_PARTS; part++) {
        coarse->despread[part] = rbdsp_arena_split(memory, (size_t)q * radar->config.n_subcarriers + 2 * MAX_LANES);
        for (int i = 0; coarse->beams && i < KEPT_BEAMS; i++) coarse->beams[i].factor[part] = rbdsp_arena_split(memory, count);
    }
    for (int i = 0; coarse->beams && i < KEPT_BEAMS; i++) coarse->beams[i].energy = ARENA_ARRAY(memory, float, n_delays);
    coarse->product = rbdsp_arena_split(memory, count);
    coarse->scratch = ARENA_ARRAY(memory, float, 2 * GRID_POSITIONS * MOST_DIRECT_BINS);
    coarse->profile = ARENA_ARRAY(memory, float, n_delays);
    coarse->amplitude = ARENA_ARRAY(memory, float, n_delays);
}

bool rbdsp_has_grating_lobe(const radar_setup *radar, double u, double lobes)
{
    const double past_middle = 1 / beam_step(radar, u) - fabs(position_of(radar, u) + radar->half_bin);
    return past_middle < radar->config.n_subcarriers / 2.0 + lobes * radar->lobe_bins;
}

/* The band's bins within reach of subcarrier `centre`. Returns their count, which may be negative. */
static int segment(const radar_setup *radar, const grid *coarse, double centre, int *first)
{
    const int q = radar->stream->oversampling, middle = nearest_int(clamp(centre, -1e8, 1e8));
    *first = q * max_int(radar->first_subcarrier, middle - coarse->reach) - q / 2;
    return q * min_int(radar->end_subcarrier, middle + coarse->reach + 1) - q / 2 - *first;
}

typedef struct {
    double energy, position, delay;
} cell;

static cell search_directly(const radar_setup *radar, const search_row *row, const grid *coarse, double centre, double doppler)
{
    int first;
    const int count = segment(radar, coarse, centre, &first);
    const int n_delays = padded((int)(DELAYS_PER_BIN * most_subcarriers(radar, coarse)));
    if (count < 2) return (cell){0, centre, 0};
    rbdsp_despread(radar, row, doppler, first, count, coarse->despread[0], (split){0});
    const double step = beam_step(radar, u_at(radar, centre)) / 2, lowest = centre - GRID_POSITIONS / 2 * coarse->lobe / 4;
    phase_ramp beams[GRID_POSITIONS];
    for (int p = 0; p < GRID_POSITIONS; p++) beams[p] = make_ramp((first - lowest - p * coarse->lobe / 4) * step, step);
    const grid_cell best = radar->kernels->grid_search(coarse->despread[0], radar->stream->power + first, count, beams,
                                                       radar->config.n_tx, n_delays, coarse->scratch);
    charge(radar->work, 0.5 * GRID_POSITIONS * count * (n_delays + 16) + 300);
    return (cell){best.energy / radar->dft.length, lowest + best.position * coarse->lobe / 4, (double)best.delay / n_delays};
}

/* The delays to try: (first + n)·oversampling/length for n < count. */
typedef struct {
    const scrambled_fft *fft;
    int first, count;
} delay_axis;

static delay_axis delay_axis_of(const radar_setup *radar, const grid *coarse)
{
    const int q = radar->stream->oversampling;
    const scrambled_fft *fft = fft_of(radar, coarse, q);
    const double per_symbol = (double)fft->length / q;
    if (q == 1) return (delay_axis){fft, 0, fft->length};
    return (delay_axis){fft, nearest_int(zero_range_delay(radar) * per_symbol), (int)per_symbol + 2};
}

/* Adds what `repeats` symbols that send this reference hear of the beam, at each delay: the mean power of one symbol's
 * worth of its wave. */
static void add_windowed_energy(const radar_setup *radar, const grid *coarse, const delay_axis *axis, const grid_beam *beam,
                                int part, int kind, int repeats)
{
    const int half = axis->fft->length / radar->stream->oversampling / 2, width = 2 * half + 1;
    radar->kernels->multiply(beam->factor[part], split_at(conj_reference_of(radar->stream, kind), beam->first[part]), 0,
                             beam->count[part], coarse->product);
    rbdsp_power_profile(&radar->templates->ladder, axis->fft, coarse->product, beam->count[part], axis->first - half,
                        axis->count + width, coarse->profile);
    double sum = 0;
    for (int n = 0; n < width; n++) sum += coarse->profile[n];
    for (int n = 0; n < axis->count; sum += coarse->profile[n + width] - coarse->profile[n], n++)
        beam->energy[n] += (float)(sum * repeats * radar->dft.length / width);
}

static void fill_energy(const radar_setup *radar, const grid *coarse, const delay_axis *axis, const grid_beam *beam)
{
    const sent_stream *stream = radar->stream;
    const bool is_even = stream->oversampling == 1 || stream->n_kinds > MOST_UNEVEN_KINDS;
    double mean = 1e-12;
    for (int part = 0; part < MAX_PARTS; part++)
        for (int i = 0; i < beam->count[part]; i++)
            mean += square(beam->factor[part].re[i]) * stream->power[beam->first[part] + i] * radar->dft.length;
    for (int n = 0; n < axis->count; n++) beam->energy[n] = is_even ? (float)mean : 0;
    if (is_even) return;
    for (int b = 0, repeats = 0; b < stream->n_blocks; b++) {
        repeats += stream->blocks[b].count;
        if (b + 1 < stream->n_blocks && stream->blocks[b + 1].kind == stream->blocks[b].kind) continue;
        for (int part = 0; part < MAX_PARTS; part++)
            if (beam->count[part] > 0) add_windowed_energy(radar, coarse, axis, beam, part, stream->blocks[b].kind, repeats);
        repeats = 0;
    }
    for (int n = 0; n < axis->count; n++) beam->energy[n] = (float)larger(beam->energy[n], LEAST_ENERGY_SHARE * mean);
}

static const grid_beam *beam_at(const radar_setup *radar, const search_row *row, const grid *coarse, const delay_axis *axis,
                                int step)
{
    grid_beam *beam = &coarse->beams[step & (KEPT_BEAMS - 1)];
    if (beam->n_loads == row->n_loads && beam->step == step) return beam;
    beam->n_loads = row->n_loads;
    beam->step = step;
    const double position = step * coarse->lobe / 4, u = u_at(radar, position);
    const bool has_two = coarse->reach < radar->config.n_subcarriers && rbdsp_has_grating_lobe(radar, u, REACH_LOBES);
    for (int part = 0; part < MAX_PARTS; part++) {
        const double centre = position - part * copysign(1 / beam_step(radar, u), position);
        beam->count[part] = part && !has_two ? 0 : max_int(segment(radar, coarse, centre, &beam->first[part]), 0);
        if (beam->count[part]) rbdsp_flat_template(radar, u, beam->first[part], beam->count[part], beam->factor[part]);
    }
    fill_energy(radar, coarse, axis, beam);
    return beam;
}

/* The phase between a lobe and its grating lobe turns once for each sample of delay, far faster than the grid steps, so
 * their matches add in amplitude. */
static cell search_by_transforms(const radar_setup *radar, const search_row *row, const grid *coarse, double centre,
                                 double doppler)
{
    const delay_axis axis = delay_axis_of(radar, coarse);
    const int lowest = nearest_int(clamp(4 * centre / coarse->lobe, -1e9, 1e9)) - GRID_POSITIONS / 2;
    const grid_beam *beams[GRID_POSITIONS];
    int first[MAX_PARTS] = {INT32_MAX, INT32_MAX}, end[MAX_PARTS] = {INT32_MIN, INT32_MIN};
    for (int p = 0; p < GRID_POSITIONS; p++) {
        beams[p] = beam_at(radar, row, coarse, &axis, lowest + p);
        for (int part = 0; part < MAX_PARTS; part++) {
            if (!beams[p]->count[part]) continue;
            first[part] = min_int(first[part], beams[p]->first[part]);
            end[part] = max_int(end[part], beams[p]->first[part] + beams[p]->count[part]);
        }
    }
    for (int part = 0; part < MAX_PARTS; part++)
        if (end[part] > first[part])
            rbdsp_despread(radar, row, doppler, first[part], end[part] - first[part], coarse->despread[part], (split){0});

    cell best = {0, centre, 0};
    for (int p = 0; p < GRID_POSITIONS; p++) {
        const grid_beam *beam = beams[p];
        int n_parts = 0;
        for (int part = 0; part < MAX_PARTS; part++) {
            if (!beam->count[part]) continue;
            radar->kernels->multiply(split_at(coarse->despread[part], beam->first[part] - first[part]), beam->factor[part], 0,
                                     beam->count[part], coarse->product);
            rbdsp_power_profile(&radar->templates->ladder, axis.fft, coarse->product, beam->count[part], axis.first,
                                axis.count, n_parts++ ? coarse->profile : coarse->amplitude);
        }
        float *const match = coarse->amplitude;
        for (int n = 0; n_parts > 1 && n < axis.count; n++)
            match[n] += coarse->profile[n] + 2 * sqrtf(match[n]) * sqrtf(coarse->profile[n]);
        for (int n = 0; n_parts && n < axis.count; n++) match[n] /= beam->energy[n];
        const int at = n_parts ? radar->kernels->strongest(match, NULL, 0, axis.count) : -1;
        if (at >= 0 && match[at] > best.energy)
            best = (cell){match[at], beam->step * coarse->lobe / 4,
                          (double)(axis.first + at) * radar->stream->oversampling / axis.fft->length};
    }
    return best;
}

candidate rbdsp_grid_cell(const radar_setup *radar, const search_row *row, const grid *coarse, double bin, int n)
{
    const double doppler = row->first_doppler + n * row->doppler_step, centre = bin - doppler - radar->half_bin;
    const int low = radar->first_subcarrier, end = radar->end_subcarrier;
    if (centre < low - coarse->lobe - 1 || centre > end + coarse->lobe) return (candidate){.energy = 0};
    const bool is_direct = radar->stream->oversampling == 1 && most_subcarriers(radar, coarse) <= MOST_DIRECT_BINS &&
                           !(coarse->reach < radar->config.n_subcarriers &&
                             rbdsp_has_grating_lobe(radar, u_at(radar, centre), REACH_LOBES));
    const cell best = (is_direct ? search_directly : search_by_transforms)(radar, row, coarse, centre, doppler);
    echo user = {u_at(radar, best.position), best.delay, .origin = nearest_int(clamp(best.position, low, end - 1))};
    user.doppler = doppler_to_search(radar, row, n, user.origin);
    if (is_physical(radar)) {
        const double round_trip = round_trip_of(radar, user.delay);
        user.delay += clamp(round_trip, smaller(round_trip_at_bend(radar, &user, FLAT_BEND_RAD), 0.5), 1) - round_trip;
    }
    return (candidate){user, best.energy * prior_share(row->prior, user.u), false};
}
