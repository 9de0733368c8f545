#include "row.h"

#include <string.h>

#include "aperture.h"
#include "template.h"

/* A window of this many main lobes on each side holds 98.5% of an echo. */
#define WINDOW_LOBES 7.0
/* Aliases that are always tried, and more for each subcarrier of the speed limit. */
#define LEAST_ALIASES 24.0
#define ALIASES_PER_SUBCARRIER 6.0
/* A user that moves less in range during the frame is searched for as if it stood still. */
#define LEAST_WALK_SAMPLES 0.15

void rbdsp_row_create(radar_setup *radar, search_row *row)
{
    arena *memory = &radar->memory;
    const int n_symbols = radar->config.n_symbols, q = radar->stream->most_oversampling;
    row->window = padded((int)(2 * WINDOW_LOBES * larger(radar->lobe_bins, 2))) / 2;
    row->duration = frame_duration(radar);
    for (int i = 0; i < 2; i++) row->parts[i] = rbdsp_arena_split(memory, radar->dft.length);
    row->power = ARENA_ARRAY(memory, float, radar->dft.length);
    if (!is_long_frame(radar)) {
        /* A cell then misses a shift by at most an eighth of the resolution. */
        row->n_dopplers = 1 + (int)ceil(smaller(2 * radar->max_doppler * (4 * row->duration + 2), 1e6));
        row->first_doppler = -radar->max_doppler;
        row->doppler_step = 2 * radar->max_doppler / (row->n_dopplers - 1);
        row->interleaved = rbdsp_arena_split(memory, (size_t)q * padded(radar->config.n_subcarriers));
        for (int order = 0; order < 2; order++) {
            row->offsets[order] = ARENA_ARRAY(memory, split, q);
            for (int i = 0; !memory->failed && i < q; i++)
                row->offsets[order][i] = rbdsp_arena_split(memory, radar->config.n_subcarriers);
        }
        row->spectra = ARENA_ARRAY(memory, fine_spectrum, n_symbols);
        for (int symbol = 0; row->spectra && symbol < n_symbols; symbol++)
            row->spectra[symbol] = rbdsp_fine_spectrum_create(&radar->taps, &radar->dft, memory);
        return;
    }
    rbdsp_despreader_create(radar, &row->despreader);
    row->kept = ARENA_ARRAY(memory, despread_band, KEPT_ALIASES);
    row->n_kept = ARENA_ARRAY(memory, int, 1);
    for (int i = 0; i < 2; i++) row->walked[i] = rbdsp_arena_split(memory, (size_t)q * radar->config.n_subcarriers);
    for (int i = 0; !memory->failed && i < KEPT_ALIASES; i++)
        row->kept[i].bins = rbdsp_arena_split(memory, (size_t)q * radar->config.n_subcarriers);
}

/* If there are too many, those tried include the slowest. A shift just past the limit may be a user's at the limit. */
static void list_aliases(const radar_setup *radar, search_row *row)
{
    const double spacing = 1 / radar->symbol_period, slowest = spacing * wrapped(row->doppler / spacing);
    const double limit = radar->max_doppler + 0.25 / row->duration;
    const double stride = ceil(2 * limit / spacing / larger(LEAST_ALIASES, ALIASES_PER_SUBCARRIER * limit));
    row->doppler_step = stride * spacing;
    row->skips_aliases = stride > 1;
    const double below = larger(floor((limit + slowest) / row->doppler_step), 0);
    row->first_doppler = slowest - below * row->doppler_step;
    row->n_dopplers = 1 + (int)(below + larger(floor((limit - slowest) / row->doppler_step), 0));
}

void rbdsp_row_load(const radar_setup *radar, search_row *row, split samples, angle_prior prior, double doppler,
                    int origin)
{
    row->n_loads++;
    row->samples = samples;
    row->prior = prior;
    if (is_long_frame(radar)) {
        row->doppler = doppler;
        row->origin = origin;
        *row->n_kept = 0;
        list_aliases(radar, row);
        return;
    }
    for (int symbol = 0; symbol < radar->config.n_symbols; symbol++)
        rbdsp_fine_spectrum_fill(&radar->taps, &radar->dft, split_at(samples, symbol * radar->dft.n_slots),
                                 &row->spectra[symbol]);
}

void rbdsp_despreader_tune(const radar_setup *radar, const despreader *tools, double doppler, cplx factor)
{
    const transform *dft = &radar->dft;
    const int q = radar->stream->oversampling;
    for (int offset = 0; offset < q; offset++) {
        const double shift = (double)(offset - q / 2) / q + radar->half_bin + doppler;
        radar->kernels->phasors(make_ramp(c_turns(factor), -shift / dft->length), dft->index, dft->mask, dft->n_slots,
                                tools->weights[offset]);
    }
    charge(radar->work, 3.0 * q * dft->length);
}

/* The bins of all offsets between two subcarriers in their order: `count` of them, from rows that hold one offset each. */
static split interleaved(const radar_setup *radar, const split *offsets, int count, split room)
{
    const int q = radar->stream->oversampling;
    if (q == 1) return offsets[0];
    radar->kernels->interleave_offsets(offsets, q, (count + q - 1) / q, room);
    charge(radar->work, count);
    return room;
}

void rbdsp_despreader_create(radar_setup *radar, despreader *tools)
{
    arena *memory = &radar->memory;
    const int q = radar->stream->most_oversampling;
    tools->weights = ARENA_ARRAY(memory, split, q);
    tools->spectra = ARENA_ARRAY(memory, split, q);
    tools->bands = ARENA_ARRAY(memory, split, q);
    tools->interleaved = rbdsp_arena_split(memory, (size_t)q * padded(radar->config.n_subcarriers));
    for (int i = 0; !memory->failed && i < q; i++) {
        tools->weights[i] = rbdsp_arena_split(memory, radar->dft.n_slots);
        tools->spectra[i] = rbdsp_spectrum_row(&radar->dft, memory);
        if (!memory->failed) tools->bands[i] = split_at(tools->spectra[i], radar->first_subcarrier);
    }
}

void rbdsp_despread_symbol(const radar_setup *radar, const despreader *tools, split samples, int kind, bool add, split out)
{
    const sent_stream *stream = radar->stream;
    for (int offset = 0; offset < stream->oversampling; offset++)
        rbdsp_transform_forward(&radar->dft, samples, tools->weights[offset], tools->spectra[offset]);
    radar->kernels->multiply(interleaved(radar, tools->bands, stream->n_bins, tools->interleaved),
                             split_at(conj_reference_of(stream, kind), stream->first_bin), add, stream->n_bins, out);
    charge(radar->work, stream->n_bins);
}

/* Circular echoes that do not walk add up in slot order, so that only their sum is sorted. */
static void add_in_slots(const radar_setup *radar, const search_row *row, split out)
{
    const transform *dft = &radar->dft;
    const sent_stream *stream = radar->stream;
    const split sum = row->parts[0], term = row->parts[1];
    for (int b = 0; b < stream->n_blocks; b++) {
        rbdsp_transform_to_slots(dft, split_at(row->samples, (ptrdiff_t)b * dft->n_slots), row->despreader.weights[0],
                                 split_at(radar->slot_pilots, (ptrdiff_t)stream->blocks[b].kind * dft->n_slots), b ? term : sum);
        if (b) radar->kernels->combine(sum, &term, &(cplx){1, 0}, 1, dft->n_slots, sum);
    }
    for (int s = 0; s < dft->length; s++) {
        const int at = dft->index[s] - stream->first_bin;
        if (at < 0 || at >= stream->n_bins) continue;
        out.re[at] = sum.re[s];
        out.im[at] = sum.im[s];
    }
    charge(radar->work, (0.5 * stream->n_blocks + 4) * dft->length);
}

/* A long frame's whole band at one alias, from its first bin. */
static split band_at(const radar_setup *radar, const search_row *row, double doppler)
{
    const sent_stream *stream = radar->stream;
    const double alias = nearest((doppler - row->doppler) * radar->symbol_period) / radar->symbol_period;
    for (int i = 0; i < min_int(*row->n_kept, KEPT_ALIASES); i++)
        if (row->kept[i].doppler == alias) return row->kept[i].bins;
    despread_band *band = &row->kept[(*row->n_kept)++ % KEPT_ALIASES];
    band->doppler = alias;
    rbdsp_despreader_tune(radar, &row->despreader, row->doppler + alias, phasor(-alias * symbol_time(radar, 0)));
    const double walk = is_physical(radar) ? walk_of(radar, &(echo){.doppler = row->doppler + alias, .origin = row->origin}) : 0;
    const bool walks = fabs(walk) * row->duration * radar->config.n_subcarriers > LEAST_WALK_SAMPLES;
    if (!walks && stream->oversampling == 1) {
        add_in_slots(radar, row, band->bins);
        return band->bins;
    }
    for (int b = 0; b < stream->n_blocks; b++) {
        rbdsp_despread_symbol(radar, &row->despreader, split_at(row->samples, (ptrdiff_t)b * radar->dft.n_slots),
                              stream->blocks[b].kind, !walks && b > 0, walks ? row->walked[0] : band->bins);
        if (!walks) continue;
        const double per_bin = walk * stream->blocks[b].time / stream->oversampling;
        radar->kernels->phasors(make_ramp((stream->first_bin - stream->oversampling * row->origin) * per_bin, per_bin),
                                radar->templates->counting, radar->templates->ones.re, stream->n_bins, row->walked[1]);
        radar->kernels->multiply(row->walked[0], row->walked[1], b > 0, stream->n_bins, band->bins);
        charge(radar->work, 4.0 * stream->n_bins);
    }
    return band->bins;
}

/* Adds one symbol's share to bins that lie within the band. */
static void despread_short(const radar_setup *radar, const search_row *row, int symbol, double doppler, int first,
                           int count, split out, split slope)
{
    const kernel_table *k = radar->kernels;
    const int q = radar->stream->oversampling;
    const double time = symbol_time(radar, symbol);
    const cplx turn = phasor(-doppler * time), turns[2] = {c_times_j(turn, -TWO_PI * time), turn};
    const split reference = split_at(conj_reference_of(radar->stream, radar->stream->blocks[symbol].kind), first);
    const int n = (count + q - 1) / q;
    for (int offset = 0; offset < q; offset++) {
        const double frequency = (double)(first + offset) / q + radar->half_bin + doppler;
        const split parts[2] = {row->offsets[0][offset], row->offsets[1][offset]};
        if (slope.re) k->resample_slope(&row->spectra[symbol], frequency, n, parts[0], parts[1]);
        else k->resample(&row->spectra[symbol], frequency, n, parts[0]);
        if (time != 0 && slope.re) k->combine((split){0}, parts, turns, 2, n, parts[1]);
        if (time != 0) k->combine((split){0}, parts, &turn, 1, n, parts[0]);
    }
    for (int order = 0; order < (slope.re ? 2 : 1); order++)
        k->multiply(interleaved(radar, row->offsets[order], count, row->interleaved), reference, symbol > 0, count,
                    order ? slope : out);
    charge(radar->work, (slope.re ? 2 : 1) * 3.0 * count + 150 * q);
}

static void clear(split row, int from, int to)
{
    for (int i = from; row.re && i < to; i++) row.re[i] = row.im[i] = 0;
}

void rbdsp_despread(const radar_setup *radar, const search_row *row, double doppler, int first, int count, split out,
                    split slope)
{
    const sent_stream *stream = radar->stream;
    const int from = clamp_int(stream->first_bin - first, 0, count);
    const int to = clamp_int(stream->first_bin + stream->n_bins - first, from, count);
    if (to > from && is_long_frame(radar)) {
        const split band = split_at(band_at(radar, row, doppler), first + from - stream->first_bin);
        memcpy(out.re + from, band.re, sizeof(float) * (size_t)(to - from));
        memcpy(out.im + from, band.im, sizeof(float) * (size_t)(to - from));
    }
    for (int symbol = 0; to > from && !is_long_frame(radar) && symbol < radar->config.n_symbols; symbol++)
        despread_short(radar, row, symbol, doppler, first + from, to - from, split_at(out, from),
                       slope.re ? split_at(slope, from) : slope);
    for (int order = 0; order < 2; order++) {
        clear(order ? slope : out, 0, from);
        clear(order ? slope : out, to, padded(count));
    }
}

double rbdsp_row_power(const radar_setup *radar, const search_row *row, double first, int count, float *out)
{
    const sent_stream *stream = radar->stream;
    const int length = radar->dft.length, q = stream->oversampling;
    charge(radar->work, 5.0 * count * q);
    if (!is_long_frame(radar)) {
        for (int symbol = 0; symbol < radar->config.n_symbols; symbol++) {
            radar->kernels->resample(&row->spectra[symbol], first, count, row->parts[0]);
            radar->kernels->power(row->parts[0], symbol > 0, count, out);
        }
        for (int i = 0; i < count; i++) out[i] /= (float)length;
        return radar->config.n_symbols;
    }
    const split band = band_at(radar, row, row->doppler);
    const int start = q * nearest_int(first - radar->half_bin - row->doppler) - q / 2 - stream->first_bin;
    for (int i = 0; i < count; i++) {
        out[i] = 0;
        for (int j = max_int(start + q * i, 0); j < min_int(start + q * (i + 1), stream->n_bins); j++)
            out[i] += (float)(c_power(split_get(band, j)) / (length * (stream->power[stream->first_bin + j] + 1e-30)));
    }
    return q;
}

double rbdsp_energy_near(const radar_setup *radar, const search_row *row, double bin, int reach, double *noise_terms)
{
    const int length = radar->dft.length, count = min_int(2 * reach + 1, length);
    const double centre = is_long_frame(radar) ? bin : length * wrapped(bin / length);
    *noise_terms = count * rbdsp_row_power(radar, row, centre - count / 2, count, row->power);
    double energy = 0;
    for (int i = 0; i < count; i++) energy += row->power[i];
    return energy;
}
