#include "stream.h"

#include <string.h>

/* The interpolation between the converter's samples reaches this far, in symbols, past the shortest and longest path. */
#define TAIL_SYMBOLS 0.05
/* A block's walk turns the band's edge by this many radians times the fourth root of n_tx. The term that is left out then
 * holds about −74 dB of the echo. */
#define WALK_RAD 0.05

/* Pilots whose powers agree to this share count as equally large. */
#define SIZE_TOLERANCE 1e-3f

static double longest_path(const radar_setup *radar) { return 1 + delay_spread(radar) + larger(timing_offset(radar), 0); }

static bool prefix_covers_every_path(const radar_setup *radar)
{
    return !is_physical(radar) || (radar->config.cp_fraction >= longest_path(radar) && timing_offset(radar) >= 0);
}

void rbdsp_sent_create(radar_setup *radar)
{
    const rbdsp_config *c = &radar->config;
    arena *memory = &radar->memory;
    sent_stream *stream = radar->stream = ARENA_ARRAY(memory, sent_stream, 1);
    if (!stream) return;
    const bool circular = prefix_covers_every_path(radar);
    const int q = stream->most_oversampling = circular ? 1 : (int)ceil(2 + delay_spread(radar) + 2 * TAIL_SYMBOLS);
    const int stride = padded(q * c->n_subcarriers) + MAX_LANES, n_slots = radar->dft.n_slots;
    stream->blocks = ARENA_ARRAY(memory, symbol_block, c->n_symbols);
    stream->amplitude = rbdsp_arena_split(memory, stride);
    if (circular) return;

    stream->prefix = (int64_t)nearest(c->cp_fraction * c->fft_size);
    stream->behind = max_int(1, (int)ceil((longest_path(radar) + TAIL_SYMBOLS - c->cp_fraction) / radar->symbol_period));
    stream->ahead = (int)ceil((larger(-timing_offset(radar), 0) + TAIL_SYMBOLS) / radar->symbol_period);
    stream->preceding = rbdsp_arena_split(memory, (size_t)stream->behind * c->n_subcarriers);
    stream->cycles = rbdsp_arena_reserve_split(memory, (size_t)(stream->behind + c->n_symbols) * n_slots);
    stream->cycle_of = ARENA_ARRAY(memory, int, stream->behind + c->n_symbols);
    stream->fine_reference = rbdsp_arena_reserve_split(memory, (size_t)c->n_symbols * stride);
    stream->fine_power = ARENA_ARRAY(memory, float, stride);
    stream->window = rbdsp_arena_split(memory, n_slots);
    stream->segments = rbdsp_arena_split(memory, (size_t)q * n_slots);
    stream->weight = rbdsp_arena_split(memory, n_slots);
    stream->spectrum = rbdsp_spectrum_row(&radar->dft, memory);
    stream->interleaved = ARENA_ARRAY(memory, float, 2 * (size_t)n_slots);
}

bool rbdsp_preceding_is_finite(const radar_setup *radar, const double *preceding, int n_preceding)
{
    for (size_t i = 0; preceding && i < 2 * (size_t)n_preceding * radar->config.n_subcarriers; i++)
        if (!(fabs(preceding[i]) < 1e100)) return false;
    return true;
}

static void store_preceding(const radar_setup *radar, const double *preceding, int n_preceding)
{
    sent_stream *stream = radar->stream;
    const int count = radar->config.n_subcarriers;
    stream->loops = !preceding;
    for (int row = 0; preceding && row < stream->behind; row++) {
        const ptrdiff_t given = (ptrdiff_t)(n_preceding - stream->behind + row) * count;
        for (int m = 0; m < count; m++)
            split_set(stream->preceding, (ptrdiff_t)row * count + m,
                      given < 0 ? (cplx){0, 0} : (cplx){preceding[2 * (given + m)], preceding[2 * (given + m) + 1]});
    }
}

static bool keeps_sizes(const radar_setup *radar)
{
    const float *total = radar->pilot_power + radar->first_subcarrier, share = 1.f / (float)radar->config.n_symbols;
    int n_uneven = 0;
    for (int symbol = 0; symbol < radar->config.n_symbols && !n_uneven; symbol++) {
        const split row = pilots_of(radar, symbol);
        for (int m = 0; m < radar->config.n_subcarriers; m++)
            n_uneven +=
                fabsf(row.re[m] * row.re[m] + row.im[m] * row.im[m] - share * total[m]) > SIZE_TOLERANCE * share * total[m];
    }
    return !n_uneven;
}

/* Each symbol starts further into its cycle by the delay lines' offset. */
static void make_cycle(const radar_setup *radar, split subcarriers, double scale, split cycle)
{
    const sent_stream *stream = radar->stream;
    const transform *dft = &radar->dft;
    const double start = delay_line_offset(radar) - (double)dft->lowest / dft->length;
    memset(stream->interleaved, 0, 2 * sizeof(float) * (size_t)dft->length);
    radar->kernels->interleave(subcarriers, (split){0}, radar->config.n_subcarriers,
                               stream->interleaved + 2 * (radar->first_subcarrier - dft->lowest));
    rbdsp_transform_load(dft, stream->interleaved, (cplx){scale, 0}, stream->window);
    radar->kernels->phasors(make_ramp(0, start), dft->index, dft->mask, dft->n_slots, stream->weight);
    radar->kernels->multiply(stream->window, stream->weight, 0, dft->n_slots, stream->window);
    radar->kernels->phasors(make_ramp(radar->half_bin * start, radar->half_bin / dft->length), dft->index, dft->mask,
                            dft->n_slots, stream->weight);
    rbdsp_transform_inverse(dft, stream->window, stream->weight, stream->window);
    for (int s = 0; s < dft->n_slots; s++)
        if (dft->mask[s] != 0) split_set(cycle, dft->sample[s], split_get(stream->window, s));
}

/* Whether a symbol before the frame is the frame's first, to the precision that either is stored in. */
static bool repeats_first_symbol(const radar_setup *radar, split preceding)
{
    for (int m = 0; m < radar->config.n_subcarriers; m++) {
        const cplx scaled = c_scale(split_get(preceding, m), 1 / radar->pilot_scale);
        if (c_power(c_sub(scaled, split_get(pilots_of(radar, 0), m))) > 1e-12) return false;
    }
    return true;
}

static void make_cycles(const radar_setup *radar)
{
    const sent_stream *stream = radar->stream;
    const int n_slots = radar->dft.n_slots, behind = stream->behind;
    for (int row = 0; row < behind + radar->config.n_symbols; row++) {
        const int symbol = row - behind;
        if (symbol < 0 && stream->loops) continue;
        const split sent = symbol < 0 ? split_at(stream->preceding, (ptrdiff_t)row * radar->config.n_subcarriers)
                                      : pilots_of(radar, symbol);
        if (symbol < 0 && repeats_first_symbol(radar, sent)) stream->cycle_of[row] = behind;
        else if (symbol > 0 && same_pilots(radar, symbol, symbol - 1)) stream->cycle_of[row] = stream->cycle_of[row - 1];
        else
            make_cycle(radar, sent, symbol < 0 ? 1 / radar->pilot_scale : 1,
                       split_at(stream->cycles, (ptrdiff_t)(stream->cycle_of[row] = row) * n_slots));
    }
}

static int64_t floor_divide(int64_t a, int64_t b) { return a / b - (a % b < 0); }

static int cycle_at(const radar_setup *radar, int64_t symbol)
{
    const sent_stream *stream = radar->stream;
    const int n_symbols = radar->config.n_symbols;
    if (stream->loops) symbol -= n_symbols * floor_divide(symbol, n_symbols);
    return symbol < -stream->behind || symbol >= n_symbols ? -1 : stream->cycle_of[stream->behind + symbol];
}

void rbdsp_sent_read(const radar_setup *radar, int symbol, int64_t first, int count, split out)
{
    const sent_stream *stream = radar->stream;
    const int length = radar->dft.length;
    const int64_t period = length + stream->prefix;
    for (int done = 0; done < count;) {
        const int64_t later = floor_divide(first + done + stream->prefix, period), sample = first + done - later * period;
        const int64_t lap = floor_divide(sample, length);
        const int at = (int)(sample - lap * length), run = min_int(count - done, length - at);
        const int row = cycle_at(radar, symbol + later);
        /* Half-integer tones change sign from one cycle to the next. */
        const float sign = row < 0 ? 0.f : radar->half_bin != 0 && lap % 2 ? -1.f : 1.f;
        const split from = split_at(stream->cycles, (ptrdiff_t)(row < 0 ? stream->behind : row) * radar->dft.n_slots + at);
        memcpy(out.re + done, from.re, sizeof(float) * (size_t)run);
        memcpy(out.im + done, from.im, sizeof(float) * (size_t)run);
        for (int i = done; sign != 1 && i < done + run; i++) out.re[i] *= sign;
        for (int i = done; sign != 1 && i < done + run; i++) out.im[i] *= sign;
        done += run;
    }
    charge(radar->work, count);
}

/* A transform of q·fft_size samples, as q of fft_size: one for each offset between two subcarriers. */
static void make_reference(const radar_setup *radar, int kind)
{
    const sent_stream *stream = radar->stream;
    const kernel_table *k = radar->kernels;
    const transform *dft = &radar->dft;
    const int q = stream->oversampling, length = dft->length, end = stream->first_bin + stream->n_bins;
    const double middle = -timing_offset(radar) - delay_spread(radar) / 2;
    const int64_t first = (int64_t)nearest((middle - q / 2.0) * length);
    const double start = delay_line_offset(radar) + (double)(first - dft->lowest) / length;
    for (int part = 0; part < q; part++) {
        rbdsp_sent_read(radar, kind, first + (int64_t)part * length, length, stream->window);
        k->interleave(stream->window, (split){0}, length, stream->interleaved);
        rbdsp_transform_load(dft, stream->interleaved, (cplx){1.0 / q / length, 0},
                             split_at(stream->segments, (ptrdiff_t)part * dft->n_slots));
    }
    const split out = conj_reference_of(stream, kind);
    for (int offset = 0; offset < q; offset++) {
        const double frequency = (double)(stream->first_bin + offset) / q + radar->half_bin;
        for (int part = 0; part < q; part++) {
            const split segment = split_at(stream->segments, (ptrdiff_t)part * dft->n_slots);
            const cplx turn = phasor(-frequency * part);
            k->combine(part ? stream->window : (split){0}, &segment, &turn, 1, dft->n_slots, stream->window);
        }
        k->phasors(make_ramp(0, -(frequency - dft->lowest) / length), dft->index, dft->mask, dft->n_slots, stream->weight);
        rbdsp_transform_forward(dft, stream->window, stream->weight, stream->spectrum);
        cplx turn = phasor(-frequency * start);
        const cplx step = phasor(-start);
        for (int j = stream->first_bin + offset, i = dft->lowest; j < end; j += q, i++, turn = c_mul(turn, step))
            split_set(out, j, c_conj(c_mul(turn, split_get(stream->spectrum, i))));
    }
}

static bool sends_as_before(const radar_setup *radar, int symbol)
{
    const sent_stream *stream = radar->stream;
    if (stream->oversampling == 1) return same_pilots(radar, symbol, symbol - 1);
    for (int near = symbol - stream->behind; near <= symbol + stream->ahead; near++)
        if (cycle_at(radar, near) != cycle_at(radar, near - 1)) return false;
    return true;
}

static int longest_block(const radar_setup *radar)
{
    if (!is_long_frame(radar)) return 1;
    if (!is_physical(radar)) return radar->config.n_symbols;
    const double walk = 2 * radar->squint * radar->max_doppler * radar->symbol_period;
    const double reach = WALK_RAD * sqrt(sqrt(radar->config.n_tx)) / (PI * radar->config.n_subcarriers * walk);
    return (int)smaller(1 + 2 * reach, radar->config.n_symbols);
}

static void make_blocks(const radar_setup *radar)
{
    sent_stream *stream = radar->stream;
    const int n_symbols = radar->config.n_symbols, longest = longest_block(radar);
    stream->n_blocks = stream->n_kinds = 0;
    for (int kind = 0, end; kind < n_symbols; kind = end, stream->n_kinds++) {
        for (end = kind + 1; end < n_symbols && sends_as_before(radar, end);) end++;
        const int parts = (end - kind + longest - 1) / longest;
        for (int part = 0; part < parts; part++) {
            const int first = kind + (end - kind) * part / parts, count = kind + (end - kind) * (part + 1) / parts - first;
            const double time = (symbol_time(radar, first) + symbol_time(radar, first + count - 1)) / 2;
            stream->blocks[stream->n_blocks++] = (symbol_block){first, count, kind, time};
        }
    }
}

/* One symbol in a loop is a steady sum of tones, if the prefix leaves each in phase. */
static bool is_periodic(const radar_setup *radar)
{
    const sent_stream *stream = radar->stream;
    const int64_t cycle = (radar->half_bin != 0 ? 2 : 1) * (int64_t)radar->dft.length;
    return stream->loops && stream->repeats && (radar->dft.length + stream->prefix) % cycle == 0;
}

static void follow_fine_reference(const radar_setup *radar)
{
    sent_stream *stream = radar->stream;
    stream->stride = padded(stream->n_bins) + MAX_LANES;
    stream->conj_reference = split_at(stream->fine_reference, -stream->first_bin);
    stream->power = stream->fine_power - stream->first_bin;
    memset(stream->fine_power, 0, sizeof(float) * (size_t)stream->stride);
    for (const symbol_block *block = stream->blocks; block < stream->blocks + stream->n_blocks; block++) {
        if (block->first == block->kind) make_reference(radar, block->kind);
        const split row = split_at(conj_reference_of(stream, block->kind), stream->first_bin);
        for (int j = 0; j < stream->n_bins; j++)
            stream->fine_power[j] += (float)block->count * (row.re[j] * row.re[j] + row.im[j] * row.im[j]);
    }
}

void rbdsp_sent_follow(const radar_setup *radar, bool keeps_preceding, const double *preceding, int n_preceding)
{
    sent_stream *stream = radar->stream;
    if (!keeps_preceding && stream->most_oversampling > 1) store_preceding(radar, preceding, n_preceding);
    stream->repeats = true;
    for (int symbol = 1; symbol < radar->config.n_symbols && stream->repeats; symbol++)
        stream->repeats = same_pilots(radar, symbol, 0);
    stream->keeps_sizes = stream->repeats || keeps_sizes(radar);
    const int q = stream->oversampling = is_periodic(radar) ? 1 : stream->most_oversampling;
    stream->first_bin = q * radar->first_subcarrier - q / 2;
    stream->n_bins = q * radar->config.n_subcarriers;
    if (q > 1) make_cycles(radar);
    make_blocks(radar);
    if (q > 1) {
        follow_fine_reference(radar);
    } else {
        stream->stride = radar->pilot_stride;
        stream->conj_reference = radar->conj_pilots;
        stream->power = radar->pilot_power;
    }
    for (int j = 0; j < stream->n_bins; j++) stream->amplitude.re[j] = sqrtf(stream->power[stream->first_bin + j]);
    memset(stream->amplitude.re + stream->n_bins, 0, sizeof(float) * MAX_LANES);
}
