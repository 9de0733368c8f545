#include "stream.h"

#include <string.h>

enum {
    MAX_PERIOD = 1 << 25,
    MAX_CHANNELS = 1024,
    MAX_WATCHED = 4 /* more channels would cost time, and add little to a search that leakage dominates */
};

/* In samples: a fraction typed to six digits is near enough. */
#define WHOLE_PREFIX_TOLERANCE 0.01

static int set_layout(sample_stream *s, const rbdsp_config *c, int64_t period)
{
    s->n_symbols = c->n_symbols ? c->n_symbols : c->method == RBDSP_SA2O ? 2 : 1;
    s->fft_size = c->fft_size ? c->fft_size : c->n_subcarriers;
    s->n_subcarriers = c->n_subcarriers;
    s->n_rx = c->n_rx;
    const double prefix = c->cp_fraction * s->fft_size;
    if (!(c->n_subcarriers >= 2 && s->fft_size >= c->n_subcarriers && c->n_tx >= 2 && c->n_rx >= 1 &&
          c->n_rx <= MAX_CHANNELS && c->spacing_hz > 0 && (c->n_subcarriers - 1) * c->spacing_hz < 2 * c->carrier_hz &&
          cos(c->coverage_low_rad) > cos(c->coverage_high_rad) && prefix >= 0 &&
          fabs(prefix - rint(prefix)) <= WHOLE_PREFIX_TOLERANCE))
        return RBDSP_ERROR_SYSTEM;
    if (s->n_symbols < 1 || !simd_runs_here(c->simd)) return s->n_symbols < 1 ? RBDSP_ERROR_ARGUMENT : RBDSP_ERROR_SIMD;
    if (s->n_symbols * (s->fft_size + prefix) > MAX_PERIOD || period > MAX_PERIOD) return RBDSP_ERROR_MEMORY;
    s->n_prefix = nearest_int(prefix);
    s->symbol_length = s->fft_size + s->n_prefix;
    s->frame_length = s->n_symbols * s->symbol_length;
    if (period != 0 && period < s->frame_length) return RBDSP_ERROR_ARGUMENT;
    s->period = period ? (int)period : s->frame_length;
    s->n_watched = min_int(s->n_rx, MAX_WATCHED);
    s->first_bin = -(c->n_subcarriers / 2);
    s->half_bin = c->n_subcarriers % 2 == 0 && c->grid == RBDSP_GRID_CENTERED ? 0.5 : 0;

    /* Lemma 1 gives the step from one delay line to the next. */
    const double rate_over_carrier = s->fft_size * c->spacing_hz / c->carrier_hz;
    const double lowest = subcarrier_frequency(s, 0), highest = subcarrier_frequency(s, c->n_subcarriers - 1);
    const double sweep = (1 + lowest * rate_over_carrier) * cos(c->coverage_low_rad) -
                         (1 + highest * rate_over_carrier) * cos(c->coverage_high_rad);
    s->line_step = fabs(sweep) / (2 * (highest - lowest));
    s->spread = (c->n_tx - 1) * s->line_step;
    /* The transmitter starts each symbol this far into its cycle, to make every delay line non-negative. */
    const double advance = sweep > 0 ? s->spread : 0;
    s->pilot_turn = ARENA_ARRAY(&s->memory, cplx, c->n_subcarriers);
    s->half_bin_turn = rbdsp_arena_split(&s->memory, s->fft_size);
    if (s->memory.failed) return RBDSP_ERROR_MEMORY;
    for (int m = 0; m < c->n_subcarriers; m++)
        s->pilot_turn[m] = phasor(subcarrier_frequency(s, m) * (advance + s->fft_size / 2));
    for (int n = 0; n < s->fft_size; n++)
        split_set(s->half_bin_turn, n, phasor(-s->half_bin * (n - s->fft_size / 2) / s->fft_size));
    return RBDSP_OK;
}

static int store_pilots(sample_stream *s, const double *pilots)
{
    const size_t count = (size_t)s->n_symbols * s->n_subcarriers;
    s->pilots = rbdsp_arena_split(&s->memory, count);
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

    int low = s->n_subcarriers, high = 0;
    for (int m = 0; m < s->n_subcarriers; m++) {
        for (int l = 0; l < s->n_symbols && !s->is_lit[m]; l++)
            s->is_lit[m] = c_power(split_get(s->pilots, (ptrdiff_t)l * s->n_subcarriers + m)) > 0;
        if (s->is_lit[m]) s->n_lit++, low = min_int(low, m), high = m;
    }
    if (s->n_lit < 2) return RBDSP_ERROR_PILOTS;
    s->cell = (double)s->fft_size / (high - low + 1);
    s->band_centre = (subcarrier_frequency(s, low) + subcarrier_frequency(s, high)) / 2;
    return RBDSP_OK;
}

int rbdsp_stream_create(sample_stream *s, const rbdsp_config *config, int64_t period, int n_periods,
                        int n_spare_symbols, const rbdsp_fft_provider *ffts)
{
    s->ffts = *ffts;
    int status = set_layout(s, config, period);
    if (status || (status = store_pilots(s, config->pilots))) return status;
    s->kernels = rbdsp_kernels(simd_resolve(config->simd));
    s->capacity = n_periods * s->period + min_int(n_spare_symbols, 4 * s->n_symbols) * s->symbol_length;
    s->held = ARENA_ARRAY(&s->memory, float, 2 * (size_t)s->capacity * s->n_rx);
    return rbdsp_centred_create(&s->symbol_dft, s->fft_size, s->kernels, &s->ffts, &s->memory);
}

int rbdsp_stream_append(sample_stream *s, const float *samples, int count, int64_t keep_from)
{
    const size_t step_bytes = 2 * sizeof(float) * (size_t)s->n_rx;
    if (s->end - s->begin == s->capacity && keep_from > s->begin) {
        keep_from = keep_from < s->end ? keep_from : s->end;
        memmove(s->held, stream_at(s, keep_from, 0), step_bytes * (size_t)(s->end - keep_from));
        s->begin = keep_from;
    }
    count = min_int(count, s->capacity - (int)(s->end - s->begin));
    memcpy(s->held + 2 * (s->end - s->begin) * s->n_rx, samples, step_bytes * (size_t)count);
    s->end += count;
    return count;
}
