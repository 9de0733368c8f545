#include "clutter.h"

#include <string.h>

/* Taps before the shortest path and after the longest, for the tails of a fractional delay. */
enum { MARGIN_TAPS = 24 };
/* Each iteration gains about as many dB as there are symbols, so only frames of two or three come near this. */
enum { MOST_ITERATIONS = 100 };
/* In noise powers: static energy that is not worth another iteration. */
#define TOLERANCE 0.1
/* Outside the band only the symbols' edges send anything. Below this share of the mean power, that is not boosted further. */
#define LEAST_POWER_SHARE 1e-3
/* With fewer samples than taps the filter could take everything, but its iterations stop short of that. */
#define LEAST_SPARED 0.1

static void create_taps(radar_setup *radar, clutter_filter *filter)
{
    const int length = radar->dft.length;
    const int shortest = (int)floor(length * smaller(timing_offset(radar), 0)) - MARGIN_TAPS;
    filter->longest_delay = (int)ceil(length * (1 + delay_spread(radar) + larger(timing_offset(radar), 0))) + MARGIN_TAPS;
    filter->n_taps = filter->longest_delay - shortest + 1;
    rbdsp_scrambled_create(&filter->fft, rbdsp_cyclic_length(length + filter->n_taps - 1), radar->kernels, &radar->memory,
                           radar->work);
    filter->sent = rbdsp_arena_reserve_split(&radar->memory, (size_t)radar->config.n_symbols * filter->fft.length);
}

clutter_filter *rbdsp_clutter_create(radar_setup *radar)
{
    arena *memory = &radar->memory;
    const transform *dft = &radar->dft;
    clutter_filter *filter = ARENA_ARRAY(memory, clutter_filter, 1);
    if (!filter) return NULL;
    if (radar->stream->most_oversampling > 1) create_taps(radar, filter);
    split *rows[] = {&filter->gradient, &filter->preconditioned, &filter->direction, &filter->inverse_power, &filter->row,
                     &filter->sum, &filter->shift[0], &filter->shift[1]};
    for (size_t i = 0; i < sizeof rows / sizeof *rows; i++)
        *rows[i] = rbdsp_arena_split(memory, max_int(filter->fft.length, dft->n_slots));
    filter->echo = rbdsp_arena_reserve_split(memory, radar->channel_length);
    filter->spectrum = rbdsp_spectrum_row(dft, memory);
    filter->interleaved = ARENA_ARRAY(memory, float, 2 * (size_t)dft->n_slots);
    for (int way = 0; way < 2 && !memory->failed; way++)
        radar->kernels->phasors(make_ramp(0, (way ? 1 : -1) * radar->half_bin / dft->length), dft->index, dft->mask,
                                dft->n_slots, filter->shift[way]);
    return filter;
}

static split symbol_of(const radar_setup *radar, split channel, int symbol)
{
    return split_at(channel, (ptrdiff_t)symbol * radar->dft.n_slots);
}

static split sent_in(const clutter_filter *filter, int symbol)
{
    return split_at(filter->sent, (ptrdiff_t)symbol * filter->fft.length);
}

static void clear(split row, int from, int to)
{
    memset(row.re + from, 0, sizeof(float) * (size_t)(to - from));
    memset(row.im + from, 0, sizeof(float) * (size_t)(to - from));
}

static void follow_taps(const radar_setup *radar, clutter_filter *filter)
{
    const int total = filter->fft.length, count = radar->dft.length + filter->n_taps - 1;
    float *const power = filter->inverse_power.re;
    filter->n_unknowns = filter->n_taps;
    for (int symbol = 0; symbol < radar->config.n_symbols; symbol++) {
        rbdsp_sent_read(radar, symbol, -filter->longest_delay, count, filter->row);
        rbdsp_scramble(&filter->fft, filter->row, count, sent_in(filter, symbol));
        radar->kernels->power(sent_in(filter, symbol), symbol > 0, total, power);
    }
    double mean = 0;
    for (int p = 0; p < total; p++) mean += power[p] / total;
    /* The transforms are not normalised: the filter's echo and its adjoint each come out `total` times too large. */
    const double scale = (double)radar->dft.length / count * total * square(total);
    for (int p = 0; p < total; p++) power[p] = (float)(1 / (scale * (power[p] + LEAST_POWER_SHARE * mean)));
}

static void follow_subcarriers(const radar_setup *radar, clutter_filter *filter)
{
    filter->n_unknowns = radar->config.n_subcarriers;
    for (int m = 0; m < filter->n_unknowns; m++) {
        const double power = radar->pilot_power[radar->first_subcarrier + m];
        filter->inverse_power.re[m] = power > 1e-20 ? (float)(1 / (power * radar->dft.length)) : 0;
    }
}

/* The longest run of symbols that hear the same. */
static void find_repeats(const sent_stream *stream, clutter_filter *filter)
{
    filter->first = filter->end = 0;
    for (const symbol_block *block = stream->blocks; block < stream->blocks + stream->n_blocks; block++)
        if (block->first + block->count - block->kind > filter->end - filter->first) {
            filter->first = block->kind;
            filter->end = block->first + block->count;
        }
}

void rbdsp_clutter_follow(const radar_setup *radar, clutter_filter *filter)
{
    if (filter->pilot_version == radar->pilot_version) return;
    const double spent = radar->work->spent; /* a frame's work must not depend on the frames before it */
    const int n_symbols = radar->config.n_symbols;
    filter->pilot_version = radar->pilot_version;
    find_repeats(radar->stream, filter);
    if (radar->stream->repeats && filter->end - filter->first >= max_int(2, n_symbols / 2)) {
        filter->basis = BY_MEAN;
        filter->n_unknowns = radar->dft.length;
        return;
    }
    filter->first = 0;
    filter->end = n_symbols;
    filter->basis = radar->stream->oversampling == 1 ? BY_SUBCARRIER : BY_TAP;
    (filter->basis == BY_TAP ? follow_taps : follow_subcarriers)(radar, filter);
    radar->work->spent = spent;
}

static void remove_mean(const radar_setup *radar, const clutter_filter *filter, split channel)
{
    const kernel_table *k = radar->kernels;
    const int n_slots = radar->dft.n_slots;
    const cplx one = {1, 0}, less = {-1, 0}, share = {-1.0 / (filter->end - filter->first), 0};
    /* Less one symbol first, so that the sum rounds only what differs between them. */
    k->combine(symbol_of(radar, channel, filter->first), NULL, NULL, 0, n_slots, filter->row);
    clear(filter->sum, 0, n_slots);
    for (int l = filter->first; l < filter->end; l++) {
        const split symbol = symbol_of(radar, channel, l);
        k->combine(symbol, &filter->row, &less, 1, n_slots, symbol);
        k->combine(filter->sum, &symbol, &one, 1, n_slots, filter->sum);
    }
    for (int l = 0; l < radar->config.n_symbols; l++) {
        const split symbol = symbol_of(radar, channel, l);
        if (l < filter->first || l >= filter->end) clear(symbol, 0, n_slots);
        else k->combine(symbol, &filter->sum, &share, 1, n_slots, symbol);
    }
    charge(radar->work, 3.0 * radar->channel_length);
}

/* Takes out the frame's DC offset, or each symbol's where the plan does. Returns the energy left. */
static double remove_offset(const radar_setup *radar, split channel)
{
    const kernel_table *k = radar->kernels;
    const int n_slots = radar->dft.n_slots, n_symbols = radar->config.n_symbols;
    cplx offset = {0, 0}, sum;
    for (int l = 0; l < n_symbols && !radar->rejects_dc; l++) {
        k->correlate(&radar->slot_ones, 1, symbol_of(radar, channel, l), n_slots, &sum);
        offset = c_add(offset, c_scale(sum, -1.0 / n_symbols / radar->dft.length));
    }
    double energy = 0;
    for (int l = 0; l < n_symbols; l++) {
        const split symbol = symbol_of(radar, channel, l);
        if (radar->rejects_dc) rbdsp_remove_dc(radar, symbol);
        else k->combine(symbol, &radar->slot_ones, &offset, 1, n_slots, symbol);
        k->correlate(&symbol, 1, symbol, n_slots, &sum);
        energy += sum.re;
    }
    charge(radar->work, 3.0 * radar->channel_length);
    return energy;
}

/* sum (+)= a·conj(b). Exchanging re and im conjugates a number, but for a factor j that cancels here. */
static void add_conj_product(const radar_setup *radar, split a, split b, bool add, int count, split sum)
{
    radar->kernels->multiply(b, split_swapped(a), add, count, split_swapped(sum));
}

/* The products of the channel with each unknown's echo, into `gradient`; and those over the power sent. */
static void analyse_by_tap(const radar_setup *radar, const clutter_filter *filter, split channel)
{
    const transform *dft = &radar->dft;
    const int lead = filter->n_taps - 1, total = filter->fft.length;
    for (int l = 0; l < radar->config.n_symbols; l++) {
        const split symbol = symbol_of(radar, channel, l);
        clear(filter->row, 0, lead);
        for (int s = 0; s < dft->length; s++) {
            filter->row.re[lead + dft->sample[s]] = symbol.re[s];
            filter->row.im[lead + dft->sample[s]] = symbol.im[s];
        }
        rbdsp_scramble(&filter->fft, filter->row, lead + dft->length, filter->row);
        add_conj_product(radar, filter->row, sent_in(filter, l), l > 0, total, filter->sum);
        charge(radar->work, 3.0 * total);
    }
    for (int p = 0; p < total; p++) split_set(filter->row, p, (cplx){1, 0});
    rbdsp_unscramble(&filter->fft, filter->sum, filter->row, filter->n_taps, filter->gradient);
    rbdsp_scramble(&filter->fft, filter->gradient, filter->n_taps, filter->sum);
    rbdsp_unscramble(&filter->fft, filter->sum, filter->inverse_power, filter->n_taps, filter->preconditioned);
}

static void analyse_by_subcarrier(const radar_setup *radar, const clutter_filter *filter, split channel)
{
    const int first = radar->first_subcarrier, count = filter->n_unknowns;
    for (int l = 0; l < radar->config.n_symbols; l++) {
        rbdsp_transform_forward(&radar->dft, symbol_of(radar, channel, l), filter->shift[0], filter->spectrum);
        radar->kernels->multiply(split_at(filter->spectrum, first),
                                 split_at(radar->conj_pilots, (ptrdiff_t)l * radar->pilot_stride + first), l > 0, count,
                                 filter->gradient);
    }
    radar->kernels->multiply(filter->gradient, filter->inverse_power, 0, count, filter->preconditioned);
}

/* The echo of `direction`. */
static void synthesise_by_tap(const radar_setup *radar, const clutter_filter *filter)
{
    const int lead = filter->n_taps - 1, length = radar->dft.length;
    rbdsp_scramble(&filter->fft, filter->direction, filter->n_taps, filter->sum);
    for (int l = 0; l < radar->config.n_symbols; l++) {
        rbdsp_unscramble(&filter->fft, filter->sum, sent_in(filter, l), lead + length, filter->row);
        radar->kernels->interleave(split_at(filter->row, lead), (split){0}, length, filter->interleaved);
        rbdsp_transform_load(&radar->dft, filter->interleaved, (cplx){1, 0}, symbol_of(radar, filter->echo, l));
        charge(radar->work, 3.0 * length);
    }
}

static void synthesise_by_subcarrier(const radar_setup *radar, const clutter_filter *filter)
{
    const transform *dft = &radar->dft;
    for (int s = 0; s < dft->n_slots; s++) {
        const int m = dft->index[s] - radar->first_subcarrier;
        split_set(filter->sum, s, m >= 0 && m < filter->n_unknowns ? split_get(filter->direction, m) : (cplx){0, 0});
    }
    for (int l = 0; l < radar->config.n_symbols; l++) {
        radar->kernels->multiply(filter->sum, symbol_of(radar, radar->slot_pilots, l), 0, dft->n_slots, filter->row);
        rbdsp_transform_inverse(dft, filter->row, filter->shift[1], symbol_of(radar, filter->echo, l));
    }
}

bool rbdsp_clutter_remove(const radar_setup *radar, const clutter_filter *filter, split channel, double least_noise_power)
{
    if (filter->basis == BY_MEAN) {
        remove_mean(radar, filter, channel);
        return true;
    }
    const kernel_table *k = radar->kernels;
    const int count = filter->n_unknowns;
    const bool by_tap = filter->basis == BY_TAP;
    double energy = remove_offset(radar, channel), last_left = INFINITY;
    clear(filter->direction, 0, padded(count));
    for (int n = 0; n < MOST_ITERATIONS; n++) {
        (by_tap ? analyse_by_tap : analyse_by_subcarrier)(radar, filter, channel);
        double left = 0; /* about the static energy that the channel still holds */
        for (int i = 0; i < count; i++)
            left += c_conj_mul(split_get(filter->gradient, i), split_get(filter->preconditioned, i)).re;
        if (!(left > TOLERANCE * larger(energy / radar->channel_length, least_noise_power))) return true;
        k->combine(filter->preconditioned, &filter->direction, &(cplx){left / last_left, 0}, 1, count, filter->row);
        k->combine(filter->row, NULL, NULL, 0, count, filter->direction);
        (by_tap ? synthesise_by_tap : synthesise_by_subcarrier)(radar, filter);
        const double step = left / remove_offset(radar, filter->echo);
        if (!isfinite(step)) return true;
        k->combine(channel, &filter->echo, &(cplx){-step, 0}, 1, radar->channel_length, channel);
        energy = remove_offset(radar, channel);
        last_left = left;
    }
    return false;
}

static cplx mean_over_symbols(const clutter_filter *filter, const cplx *factors)
{
    cplx sum = {0, 0};
    for (int l = filter->first; l < filter->end; l++) sum = c_add(sum, factors[l]);
    return c_scale(sum, 1.0 / (filter->end - filter->first));
}

void rbdsp_clutter_pass(const radar_setup *radar, const clutter_filter *filter, cplx *factors)
{
    const cplx mean = mean_over_symbols(filter, factors);
    for (int l = 0; l < radar->config.n_symbols; l++)
        factors[l] = l < filter->first || l >= filter->end ? (cplx){0, 0} : c_sub(factors[l], mean);
}

/* The mean over one symbol of a Doppler shift's phasor. Under changing pilots the rest of it goes to other subcarriers, where it
 * differs from symbol to symbol, and so stays. */
static double in_place(double doppler) { return fabs(doppler) > 1e-6 ? phasor(doppler / 2).im / (PI * doppler) : 1; }

/* A filter longer than a symbol has unknowns to spare, which by chance take a part of every echo. */
static double spared_share(const radar_setup *radar, const clutter_filter *filter)
{
    if (filter->basis != BY_TAP) return 1;
    return larger(1 - ((double)filter->n_taps / radar->dft.length - 1) / (radar->config.n_symbols - 1), LEAST_SPARED);
}

double rbdsp_clutter_kept_share(const radar_setup *radar, const clutter_filter *filter, double doppler, const cplx *slow)
{
    const double taken = c_power(mean_over_symbols(filter, slow)) * (filter->basis == BY_MEAN ? 1 : square(in_place(doppler)));
    return spared_share(radar, filter) * (1 - taken) * (filter->end - filter->first) / radar->config.n_symbols;
}

void rbdsp_static_part(const radar_setup *radar, const clutter_filter *filter, double doppler, const cplx *slow,
                       const cplx *lever, static_part *part)
{
    const transform *dft = &radar->dft;
    const double slope = fabs(doppler) > 1e-4 ? (phasor(doppler / 2).re - in_place(doppler)) / doppler : -PI * PI / 3 * doppler;
    const cplx mean = mean_over_symbols(filter, slow);
    part->share = c_scale(mean, in_place(doppler));
    part->slope = c_add(c_scale(mean_over_symbols(filter, lever), in_place(doppler)), c_scale(mean, slope));
    radar->kernels->phasors(make_ramp(0, -doppler / dft->length), dft->index, dft->mask, dft->n_slots, part->unturn);
}

void rbdsp_moving_rows(const radar_setup *radar, const clutter_filter *filter, const static_part *part, const split *waves,
                       cplx slow, cplx lever, const split *rows)
{
    const kernel_table *k = radar->kernels;
    const int n_slots = radar->dft.n_slots;
    const double size = sqrt(spared_share(radar, filter));
    slow = c_scale(slow, size);
    lever = c_scale(lever, size);
    for (int row = WAVE_BY_DELAY; row >= WAVE; row--) {
        k->multiply(waves[row], part->unturn, 0, n_slots, filter->row);
        k->combine((split){0}, (split[]){waves[row], filter->row}, (cplx[]){slow, c_scale(part->share, -size)}, 2, n_slots,
                   rows[row]);
    }
    k->combine((split){0}, (split[]){waves[WAVE_BY_DOPPLER], waves[WAVE], filter->row},
               (cplx[]){slow, lever, c_scale(part->slope, -size)}, 3, n_slots, rows[WAVE_BY_DOPPLER]);
    charge(radar->work, 8.0 * n_slots);
}

double rbdsp_clutter_freedom(const radar_setup *radar, const clutter_filter *filter)
{
    const int n_ignored = radar->config.n_symbols - (filter->end - filter->first);
    return (double)n_ignored * radar->dft.length + filter->n_unknowns;
}
