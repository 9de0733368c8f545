#include "grid.h"

#include <string.h>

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

/* The delays to try: (first + n)·oversampling/length for n < count. */
typedef struct {
    const scrambled_fft *fft;
    int first, count;
} delay_axis;

static delay_axis delay_axis_of(const radar_setup *radar, const grid *coarse, int q)
{
    const scrambled_fft *fft = fft_of(radar, coarse, q);
    const double per_symbol = (double)fft->length / q;
    if (q == 1) return (delay_axis){fft, 0, fft->length};
    return (delay_axis){fft, nearest_int(zero_range_delay(radar) * per_symbol), (int)per_symbol + 2};
}

static void make_turns(radar_setup *radar, grid *coarse, int q)
{
    const delay_axis axis = delay_axis_of(radar, coarse, q);
    if (q == 1 || GRID_POSITIONS * padded(axis.count) > LOBE_CELLS) return;
    const int lanes = radar->kernels->lanes, n_delays = coarse->n_tabled = (axis.count + lanes - 1) / lanes * lanes;
    coarse->turns = rbdsp_arena_split(&radar->memory, (size_t)MOST_TABLED_BINS * n_delays);
    for (int i = 0; i < MOST_TABLED_BINS && !radar->memory.failed; i++)
        for (int n = 0; n < n_delays; n++)
            split_set(coarse->turns, i * n_delays + n, phasor((double)i * (axis.first + n) / axis.fft->length));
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
        for (int i = 0; coarse->beams && i < KEPT_BEAMS; i++) {
            const split row = rbdsp_arena_split(memory, count + 2 * MOST_TABLED_BINS);
            if (!memory->failed) coarse->beams[i].factor[part] = split_at(row, MOST_TABLED_BINS);
        }
    }
    for (int i = 0; coarse->beams && i < KEPT_BEAMS; i++) coarse->beams[i].weight = ARENA_ARRAY(memory, float, n_delays);
    coarse->product = rbdsp_arena_split(memory, count);
    coarse->scratch = ARENA_ARRAY(memory, float, 2 * GRID_POSITIONS * MOST_DIRECT_BINS);
    coarse->profile = ARENA_ARRAY(memory, float, n_delays);
    coarse->amplitude = ARENA_ARRAY(memory, float, n_delays);
    make_turns(radar, coarse, q);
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

/* Adds to coarse->amplitude what `repeats` symbols that send this reference hear of the beam, at each delay: the mean power of
 * one symbol's worth of its wave. */
static void add_windowed_energy(const radar_setup *radar, const grid *coarse, const delay_axis *axis, const grid_beam *beam,
                                int part, int kind, int repeats)
{
    const int half = axis->fft->length / radar->stream->oversampling / 2, width = 2 * half + 1;
    radar->kernels->multiply(beam->factor[part], split_at(conj_reference_of(radar->stream, kind), beam->first[part]), 0,
                             beam->count[part], coarse->product);
    rbdsp_power_profile(&radar->templates->ladder, axis->fft, coarse->product, beam->count[part], axis->first - half,
                        axis->count + width, coarse->profile);
    const double scale = (double)repeats * radar->dft.length / width;
    double sum = 0;
    for (int n = 0; n < width; n++) sum += coarse->profile[n];
    for (int n = 0; n < axis->count; sum += coarse->profile[n + width] - coarse->profile[n], n++)
        coarse->amplitude[n] += (float)(sum * scale);
}

static void fill_weight(const radar_setup *radar, const grid *coarse, const delay_axis *axis, const grid_beam *beam)
{
    const sent_stream *stream = radar->stream;
    const bool is_even = stream->oversampling == 1 || stream->n_kinds > MOST_UNEVEN_KINDS;
    double mean = 1e-12;
    for (int part = 0; part < MAX_PARTS; part++)
        for (int i = 0; i < beam->count[part]; i++)
            mean += square(beam->factor[part].re[i]) * stream->power[beam->first[part] + i] * radar->dft.length;
    for (int n = 0; n < axis->count; n++) coarse->amplitude[n] = is_even ? (float)mean : 0;
    for (int b = 0, repeats = 0; !is_even && b < stream->n_blocks; b++) {
        repeats += stream->blocks[b].count;
        if (b + 1 < stream->n_blocks && stream->blocks[b + 1].kind == stream->blocks[b].kind) continue;
        for (int part = 0; part < MAX_PARTS; part++)
            if (beam->count[part] > 0) add_windowed_energy(radar, coarse, axis, beam, part, stream->blocks[b].kind, repeats);
        repeats = 0;
    }
    const float least = (float)(LEAST_ENERGY_SHARE * mean), *energy = coarse->amplitude;
    for (int n = 0; n < axis->count; n++) beam->weight[n] = 1 / (energy[n] > least ? energy[n] : least);
    for (int n = axis->count; n < padded(axis->count); n++) beam->weight[n] = 0;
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
        memset(beam->factor[part].re + beam->count[part], 0, sizeof(float) * MOST_TABLED_BINS);
    }
    fill_weight(radar, coarse, axis, beam);
    return beam;
}

/* GRID_POSITIONS neighbouring beams, and the bins that any of them covers. coarse->despread holds those. */
typedef struct {
    const grid_beam *beams[GRID_POSITIONS];
    int first[MAX_PARTS], count[MAX_PARTS];
} beam_fan;

static beam_fan load_fan(const radar_setup *radar, const search_row *row, const grid *coarse, const delay_axis *axis,
                         double centre, double doppler)
{
    const int lowest = nearest_int(clamp(4 * centre / coarse->lobe, -1e9, 1e9)) - GRID_POSITIONS / 2;
    beam_fan fan;
    for (int p = 0; p < GRID_POSITIONS; p++) fan.beams[p] = beam_at(radar, row, coarse, axis, lowest + p);
    for (int part = 0; part < MAX_PARTS; part++) {
        int first = INT32_MAX, end = INT32_MIN;
        for (int p = 0; p < GRID_POSITIONS; p++) {
            if (!fan.beams[p]->count[part]) continue;
            first = min_int(first, fan.beams[p]->first[part]);
            end = max_int(end, fan.beams[p]->first[part] + fan.beams[p]->count[part]);
        }
        fan.first[part] = first;
        fan.count[part] = end > first ? end - first : 0;
        if (fan.count[part]) rbdsp_despread(radar, row, doppler, first, fan.count[part], coarse->despread[part], (split){0});
    }
    return fan;
}

static grid_cell match_by_table(const radar_setup *radar, const grid *coarse, const beam_fan *fan)
{
    lobe_piece pieces[MAX_PARTS];
    const float *weights[GRID_POSITIONS];
    int n_pieces = 0;
    for (int part = 0; part < MAX_PARTS; part++) {
        if (!fan->count[part]) continue;
        lobe_piece *piece = &pieces[n_pieces++];
        *piece = (lobe_piece){coarse->despread[part], .count = fan->count[part]};
        for (int p = 0; p < GRID_POSITIONS; p++) {
            const grid_beam *beam = fan->beams[p];
            piece->factors[p] = beam->factor[part].re - (beam->count[part] ? beam->first[part] - fan->first[part] : 0);
            weights[p] = beam->weight;
        }
        charge(radar->work, 30.0 * piece->count + 200);
    }
    return n_pieces ? radar->kernels->lobe_grid(pieces, n_pieces, weights, true, coarse->turns, coarse->n_tabled)
                    : (grid_cell){0};
}

static grid_cell match_by_transforms(const radar_setup *radar, const grid *coarse, const delay_axis *axis, const beam_fan *fan)
{
    grid_cell best = {0};
    for (int p = 0; p < GRID_POSITIONS; p++) {
        const grid_beam *beam = fan->beams[p];
        int n_parts = 0;
        for (int part = 0; part < MAX_PARTS; part++) {
            if (!beam->count[part]) continue;
            radar->kernels->multiply(split_at(coarse->despread[part], beam->first[part] - fan->first[part]), beam->factor[part],
                                     0, beam->count[part], coarse->product);
            rbdsp_power_profile(&radar->templates->ladder, axis->fft, coarse->product, beam->count[part], axis->first,
                                axis->count, n_parts++ ? coarse->profile : coarse->amplitude);
        }
        float *const match = coarse->amplitude;
        for (int n = 0; n_parts > 1 && n < axis->count; n++)
            match[n] += coarse->profile[n] + 2 * sqrtf(match[n]) * sqrtf(coarse->profile[n]);
        for (int n = 0; n_parts && n < axis->count; n++) match[n] *= beam->weight[n];
        const int at = n_parts ? radar->kernels->strongest(match, NULL, 0, axis->count) : -1;
        if (at >= 0 && match[at] > best.energy) best = (grid_cell){match[at], p, at};
        charge(radar->work, n_parts * (axis->count + 150.0));
    }
    return best;
}

/* The phase between a lobe and its grating lobe turns once for each sample of delay, far faster than the grid steps, so
 * their matches add in amplitude. */
static cell search_kept_beams(const radar_setup *radar, const search_row *row, const grid *coarse, double centre, double doppler)
{
    const int q = radar->stream->oversampling;
    const delay_axis axis = delay_axis_of(radar, coarse, q);
    const beam_fan fan = load_fan(radar, row, coarse, &axis, centre, doppler);
    const bool is_tabled = q > 1 && coarse->n_tabled && max_int(fan.count[0], fan.count[1]) <= MOST_TABLED_BINS;
    const grid_cell best = is_tabled ? match_by_table(radar, coarse, &fan) : match_by_transforms(radar, coarse, &axis, &fan);
    if (!(best.energy > 1e-29)) return (cell){0, centre, 0};
    return (cell){best.energy, fan.beams[best.position]->step * coarse->lobe / 4,
                  (double)(axis.first + best.delay) * q / axis.fft->length};
}

candidate rbdsp_grid_cell(const radar_setup *radar, const search_row *row, const grid *coarse, double bin, int n)
{
    const double doppler = row->first_doppler + n * row->doppler_step, centre = bin - doppler - radar->half_bin;
    const int low = radar->first_subcarrier, end = radar->end_subcarrier;
    if (centre < low - coarse->lobe - 1 || centre > end + coarse->lobe) return (candidate){.energy = 0};
    const bool is_direct = radar->stream->oversampling == 1 && most_subcarriers(radar, coarse) <= MOST_DIRECT_BINS &&
                           !(coarse->reach < radar->config.n_subcarriers &&
                             rbdsp_has_grating_lobe(radar, u_at(radar, centre), REACH_LOBES));
    const cell best = (is_direct ? search_directly : search_kept_beams)(radar, row, coarse, centre, doppler);
    echo user = {u_at(radar, best.position), best.delay, .origin = nearest_int(clamp(best.position, low, end - 1))};
    user.doppler = doppler_to_search(radar, row, n, user.origin);
    if (is_physical(radar)) {
        const double round_trip = round_trip_of(radar, user.delay);
        user.delay += clamp(round_trip, smaller(round_trip_at_bend(radar, &user, FLAT_BEND_RAD), 0.5), 1) - round_trip;
    }
    return (candidate){user, best.energy * prior_share(row->prior, user.u), false};
}
