#include "buffer.h"

#include "base/sized.h"

enum {
    MAX_PERIOD = 1 << 25,
    MAX_CHANNELS = 1024,
    MAX_WATCHED = 4 /* more channels would cost time, and add little to a search that leakage dominates */
};

#define SPEED_OF_LIGHT_MPS 299792458.0
#define CI16_UNIT 0x1p-15f

/* In samples: a fraction typed to six digits is near enough. */
#define WHOLE_PREFIX_TOLERANCE 0.01

static int set_times(sample_buffer *s, const rbdsp_config *c)
{
    s->symbol_start = ARENA_ARRAY(&s->memory, int, s->n_symbols);
    if (s->memory.failed) return RBDSP_ERROR_MEMORY;
    for (int l = 1; l < s->n_symbols; l++) {
        const double least = s->symbol_start[l - 1] + s->symbol_length;
        const double start =
            c->symbol_times_s ? (c->symbol_times_s[l] - c->symbol_times_s[0]) * c->spacing_hz * s->fft_size : least;
        if (!(rint(start) >= least && fabs(start - rint(start)) <= WHOLE_PREFIX_TOLERANCE)) return RBDSP_ERROR_TIMES;
        if (start + s->symbol_length > MAX_PERIOD) return RBDSP_ERROR_MEMORY;
        s->symbol_start[l] = nearest_int(start);
    }
    s->frame_length = s->symbol_start[s->n_symbols - 1] + s->symbol_length;
    return RBDSP_OK;
}

/* One side's antennas, in samples of delay or of flight. */
typedef struct {
    int n_antennas;
    double shortest, longest; /* of its delay lines */
    double x, y;              /* the mean position */
} antenna_side;

/* Lemma 1 gives the step from one delay line to the next. */
static antenna_side paper_transmitter(const sample_buffer *s, const rbdsp_config *c)
{
    const double rate_over_carrier = s->fft_size * c->spacing_hz / c->carrier_hz;
    const double lowest = subcarrier_frequency(s, 0), highest = subcarrier_frequency(s, c->n_subcarriers - 1);
    const double sweep = (1 + lowest * rate_over_carrier) * cos(c->coverage_low_rad) -
                         (1 + highest * rate_over_carrier) * cos(c->coverage_high_rad);
    const double last = -(c->n_tx - 1) * sweep / (2 * (highest - lowest));
    return (antenna_side){.n_antennas = c->n_tx, .shortest = smaller(last, 0), .longest = larger(last, 0)};
}

static antenna_side side_of(const rbdsp_array *given, double rate_hz)
{
    rbdsp_array array;
    copy_sized(&array, sizeof array, given, given->size);
    antenna_side side = {.n_antennas = array.positions_m ? array.n_antennas : 0};
    for (int i = 0; i < side.n_antennas; i++) {
        const double delay = array.delays_s ? array.delays_s[i] * rate_hz : 0;
        const double share = rate_hz / SPEED_OF_LIGHT_MPS / side.n_antennas;
        if (!isfinite(delay)) return (antenna_side){0};
        side.shortest = i ? smaller(side.shortest, delay) : delay;
        side.longest = i ? larger(side.longest, delay) : delay;
        side.x += share * array.positions_m[2 * i], side.y += share * array.positions_m[2 * i + 1];
    }
    return side;
}

/* The transmitter starts each symbol `advance` into its cycle, to make every delay line non-negative. */
static int set_antennas(sample_buffer *s, const rbdsp_config *c, double *advance)
{
    const double rate_hz = s->fft_size * c->spacing_hz;
    const antenna_side tx = c->tx ? side_of(c->tx, rate_hz) : paper_transmitter(s, c);
    const antenna_side rx = c->rx ? side_of(c->rx, rate_hz) : (antenna_side){.n_antennas = c->n_rx};
    *advance = larger(0, -tx.shortest) + larger(0, -rx.shortest);
    s->spread = tx.longest - tx.shortest + rx.longest - rx.shortest;
    s->line_step = s->spread / max_int(1, (tx.longest > tx.shortest ? tx : rx).n_antennas - 1);
    s->first_arrival = *advance + tx.shortest + rx.shortest + hypot(tx.x - rx.x, tx.y - rx.y);
    const bool is_sound = tx.n_antennas > 0 && rx.n_antennas > 0 && s->spread + s->first_arrival < MAX_PERIOD;
    return is_sound ? RBDSP_OK : RBDSP_ERROR_ARRAY;
}

static int set_layout(sample_buffer *s, const rbdsp_config *c, int64_t period)
{
    s->n_symbols = c->n_symbols;
    s->fft_size = c->fft_size;
    s->n_subcarriers = c->n_subcarriers;
    s->n_rx = c->n_rx;
    const double prefix = c->cp_fraction * s->fft_size;
    if (!(c->n_subcarriers >= 2 && s->fft_size >= c->n_subcarriers && c->n_tx >= (c->tx ? 1 : 2) && c->n_rx >= 1 &&
          c->n_rx <= MAX_CHANNELS && c->spacing_hz > 0 && (c->n_subcarriers - 1) * c->spacing_hz < 2 * c->carrier_hz &&
          cos(c->coverage_low_rad) > cos(c->coverage_high_rad) && prefix >= 0 &&
          fabs(prefix - rint(prefix)) <= WHOLE_PREFIX_TOLERANCE))
        return RBDSP_ERROR_SYSTEM;
    if (s->n_symbols < 1 || c->domain != RBDSP_DOMAIN_SAMPLES) return RBDSP_ERROR_ARGUMENT;
    if (!simd_runs_here(c->simd)) return RBDSP_ERROR_SIMD;
    if (s->n_symbols * (s->fft_size + prefix) > MAX_PERIOD || period > MAX_PERIOD) return RBDSP_ERROR_MEMORY;
    s->n_prefix = nearest_int(prefix);
    s->symbol_length = s->fft_size + s->n_prefix;
    s->n_watched = min_int(s->n_rx, MAX_WATCHED);
    s->first_bin = -(c->n_subcarriers / 2);
    s->half_bin = c->n_subcarriers % 2 == 0 && c->grid == RBDSP_GRID_CENTERED ? 0.5 : 0;
    double advance;
    int status = set_times(s, c);
    if (status || (status = set_antennas(s, c, &advance))) return status;
    if (period != 0 && period < s->frame_length) return RBDSP_ERROR_ARGUMENT;
    s->period = period ? (int)period : s->frame_length;

    s->pilot_turn = ARENA_ARRAY(&s->memory, cplx, c->n_subcarriers);
    s->half_bin_turn = rbdsp_arena_split(&s->memory, s->fft_size);
    if (s->memory.failed) return RBDSP_ERROR_MEMORY;
    for (int m = 0; m < c->n_subcarriers; m++)
        s->pilot_turn[m] = phasor(subcarrier_frequency(s, m) * (advance + s->fft_size / 2));
    for (int n = 0; n < s->fft_size; n++)
        split_set(s->half_bin_turn, n, phasor(-s->half_bin * (n - s->fft_size / 2) / s->fft_size));
    return RBDSP_OK;
}

static int store_pilots(sample_buffer *s, const double *pilots)
{
    const size_t count = (size_t)s->n_symbols * s->n_subcarriers;
    s->pilots = rbdsp_arena_split(&s->memory, count);
    s->sent = ARENA_ARRAY(&s->memory, int, s->n_symbols);
    s->is_lit = ARENA_ARRAY(&s->memory, bool, s->n_subcarriers);
    if (s->memory.failed) return RBDSP_ERROR_MEMORY;
    double largest = pilots ? 0 : 1;
    for (size_t i = 0; pilots && i < 2 * count; i++) {
        if (!isfinite(pilots[i])) return RBDSP_ERROR_PILOTS;
        largest = larger(largest, fabs(pilots[i]));
    }
    if (largest == 0) return RBDSP_ERROR_PILOTS;
    for (size_t i = 0; i < count; i++)
        split_set(s->pilots, (ptrdiff_t)i,
                  pilots ? (cplx){pilots[2 * i] / largest, pilots[2 * i + 1] / largest} : (cplx){1, 0});

    for (int l = 0; l < s->n_symbols; l++) {
        bool is_sent = false;
        for (int m = 0; m < s->n_subcarriers; m++)
            if (c_power(split_get(s->pilots, (ptrdiff_t)l * s->n_subcarriers + m)) > 0) is_sent = s->is_lit[m] = true;
        if (is_sent) s->sent[s->n_sent++] = l;
    }
    int low = s->n_subcarriers, high = 0;
    for (int m = 0; m < s->n_subcarriers; m++)
        if (s->is_lit[m]) s->n_lit++, low = min_int(low, m), high = m;
    if (s->n_lit < 2) return RBDSP_ERROR_PILOTS;
    s->cell = (double)s->fft_size / (high - low + 1);
    s->band_centre = (subcarrier_frequency(s, low) + subcarrier_frequency(s, high)) / 2;
    return RBDSP_OK;
}

int rbdsp_buffer_create(sample_buffer *s, const rbdsp_config *config, int64_t period, int n_periods,
                        int n_spare_symbols, const rbdsp_fft_provider *ffts)
{
    s->ffts = *ffts;
    int status = set_layout(s, config, period);
    if (status || (status = store_pilots(s, config->pilots))) return status;
    s->kernels = rbdsp_kernels(simd_resolve(config->simd));
    s->capacity = n_periods * s->period + min_int(n_spare_symbols, 4 * s->n_symbols) * s->symbol_length;
    if (s->n_sent * s->symbol_length < s->frame_length) s->capacity += 2 * s->period; /* the checks reach farther */
    s->held = rbdsp_arena_reserve(&s->memory, 2 * (size_t)s->capacity * s->n_rx, sizeof(float));
    s->samples.first = s->held;
    return rbdsp_centred_create(&s->symbol_dft, s->fft_size, s->kernels, &s->ffts, &s->memory);
}

int rbdsp_buffer_append(sample_buffer *s, const float *samples, int count, int64_t keep_from)
{
    const size_t step_bytes = 2 * sizeof(float) * (size_t)s->n_rx;
    s->samples = (rbdsp_frame){.first = s->held, .type = RBDSP_CF32, .channel_stride = 1, .sample_stride = s->n_rx};
    if (s->end - s->begin == s->capacity && keep_from > s->begin) {
        keep_from = keep_from < s->end ? keep_from : s->end;
        memmove(s->held, s->held + 2 * (keep_from - s->begin) * s->n_rx, step_bytes * (size_t)(s->end - keep_from));
        s->begin = keep_from;
    }
    count = min_int(count, s->capacity - (int)(s->end - s->begin));
    memcpy(s->held + 2 * (s->end - s->begin) * s->n_rx, samples, step_bytes * (size_t)count);
    s->end += count;
    return count;
}

void rbdsp_buffer_read(const sample_buffer *s, int64_t position, int channel, int count, split out, ptrdiff_t stride)
{
    const ptrdiff_t step = 2 * s->samples.sample_stride;
    const ptrdiff_t first = (position - s->begin) * step + 2 * channel * s->samples.channel_stride;
    if (s->samples.type == RBDSP_CI16) {
        const int16_t *in = (const int16_t *)s->samples.first + first;
        for (ptrdiff_t n = 0; n < count; n++)
            out.re[n * stride] = CI16_UNIT * in[n * step], out.im[n * stride] = CI16_UNIT * in[n * step + 1];
    } else {
        const float *in = (const float *)s->samples.first + first;
        for (ptrdiff_t n = 0; n < count; n++) out.re[n * stride] = in[n * step], out.im[n * stride] = in[n * step + 1];
    }
}

void rbdsp_buffer_load(const sample_buffer *s, int64_t position, int channel, int count, cplx factor, float *out)
{
    const rbdsp_frame *from = &s->samples;
    const ptrdiff_t at = (ptrdiff_t)(position - s->begin) * from->sample_stride + channel * from->channel_stride;
    const bool is_int16 = from->type == RBDSP_CI16;
    s->kernels->load_samples((const char *)from->first + at * (is_int16 ? 4 : 8), is_int16, from->sample_stride, count,
                             s->symbol_length, NULL, factor, (cplx){0, 0}, out);
}
