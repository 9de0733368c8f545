#include "response.h"

#include <float.h>
#include <stdlib.h>
#include <string.h>

enum { FIT_STEPS = 5 };
/* No subcarrier is trusted to fit better than this share of the reference's mean power. */
#define LEAST_MISFIT 1e-9
#define SAME_PEAK 1.001f /* but for rounding */

int rbdsp_comparer_create(comparer *m, sample_buffer *s)
{
    const size_t size = (size_t)s->n_rx * s->n_subcarriers;
    m->reference = ARENA_ARRAY(&s->memory, cplx, size);
    m->measured = ARENA_ARRAY(&s->memory, cplx, size);
    m->weights = ARENA_ARRAY(&s->memory, double, size);
    m->ramp = ARENA_ARRAY(&s->memory, cplx, s->n_subcarriers);
    m->pilot_energy = ARENA_ARRAY(&s->memory, double, s->n_subcarriers);
    m->misfit = ARENA_ARRAY(&s->memory, double, s->n_subcarriers);
    m->by_lag = ARENA_ARRAY(&s->memory, float, s->fft_size);
    m->sums = rbdsp_arena_split(&s->memory, s->n_subcarriers);
    m->repeats_last = ARENA_ARRAY(&s->memory, bool, s->n_sent + 1);
    if (s->memory.failed) return RBDSP_ERROR_MEMORY;
    const size_t row_bytes = sizeof(float) * (size_t)s->n_subcarriers;
    for (int i = 1; i < s->n_sent; i++) {
        const split own = split_at(s->pilots, (ptrdiff_t)s->sent[i] * s->n_subcarriers);
        const split last = split_at(s->pilots, (ptrdiff_t)s->sent[i - 1] * s->n_subcarriers);
        m->repeats_last[i] = !memcmp(own.re, last.re, row_bytes) && !memcmp(own.im, last.im, row_bytes);
    }
    for (int l = 0; l < s->n_symbols; l++)
        for (int k = 0; k < s->n_subcarriers; k++)
            m->pilot_energy[k] += c_power(split_get(s->pilots, (ptrdiff_t)l * s->n_subcarriers + k));
    return RBDSP_OK;
}

static void clear_sums(const comparer *m, const sample_buffer *s)
{
    memset(m->sums.re, 0, sizeof(float) * (size_t)s->n_subcarriers);
    memset(m->sums.im, 0, sizeof(float) * (size_t)s->n_subcarriers);
}

static split symbol_samples(const sample_buffer *s) { return split_at(s->symbol_dft.at, s->symbol_dft.lowest); }

/* m->sums += the spectrum of symbol_samples() times its conjugate pilots, less their turn. */
static void add_symbol(const comparer *m, const sample_buffer *s, int symbol)
{
    const split x = symbol_samples(s), turn = s->half_bin_turn, sums = m->sums;
    for (int n = 0; n < s->fft_size; n++) {
        const float re = x.re[n] * turn.re[n] - x.im[n] * turn.im[n], im = x.re[n] * turn.im[n] + x.im[n] * turn.re[n];
        const bool is_finite = fabsf(re) + fabsf(im) <= FLT_MAX;
        x.re[n] = is_finite ? re : 0, x.im[n] = is_finite ? im : 0;
    }
    rbdsp_centred_forward(&s->symbol_dft);
    const split y = split_at(s->symbol_dft.at, s->first_bin), p = split_at(s->pilots, (ptrdiff_t)symbol * s->n_subcarriers);
    for (int k = 0; k < s->n_subcarriers; k++) {
        sums.re[k] += p.re[k] * y.re[k] + p.im[k] * y.im[k];
        sums.im[k] += p.re[k] * y.im[k] - p.im[k] * y.re[k];
    }
}

static cplx summed(const comparer *m, const sample_buffer *s, int k) { return c_conj_mul(s->pilot_turn[k], split_get(m->sums, k)); }

static void set_ramp(const comparer *m, const sample_buffer *s, double delay)
{
    const cplx step = phasor(-delay / s->fft_size);
    m->ramp[0] = phasor(-delay * subcarrier_frequency(s, 0));
    for (int k = 1; k < s->n_subcarriers; k++) m->ramp[k] = c_mul(m->ramp[k - 1], step);
}

/* The highest lag beyond the peak's own lobe, as far out as the delay lines spread the leakage. */
static double highest_side_lobe(const comparer *m, const sample_buffer *s, int peak)
{
    const int n = s->fft_size, reach = min_int(nearest_int(s->spread + s->cell), n / 2);
    double highest = 0;
    for (int side = -1; side <= 1; side += 2) {
        double before = m->by_lag[peak];
        for (int step = 1; step <= reach; step++) {
            const double power = m->by_lag[(peak + side * step + n) % n];
            if (power > before) highest = larger(highest, power);
            before = power;
        }
    }
    return highest;
}

/* Only phases are correlated. A reflector outweighs the leakage on a few subcarriers, and so has little say. */
match rbdsp_compare_symbols(const comparer *m, const sample_buffer *s, int64_t start, int first, int count,
                            const double *delays, int first_channel, int end_channel)
{
    const centred_dft *dft = &s->symbol_dft;
    const split lags = symbol_samples(s);
    memset(m->by_lag, 0, sizeof(float) * (size_t)s->fft_size);
    int n_terms = 0;
    for (int r = first_channel; r < end_channel; r++) {
        const cplx *reference = m->reference + (ptrdiff_t)r * s->n_subcarriers;
        clear_sums(m, s);
        for (int i = first; i < first + count; i++) {
            rbdsp_buffer_read(s, start + s->symbol_start[s->sent[i]] + s->n_prefix, r, s->fft_size, symbol_samples(s), 1);
            add_symbol(m, s, s->sent[i]);
        }
        rbdsp_centred_clear(dft);
        if (delays[r]) set_ramp(m, s, delays[r]);
        for (int k = 0; k < s->n_subcarriers; k++) {
            const cplx product = c_conj_mul(delays[r] ? c_mul(reference[k], m->ramp[k]) : reference[k], summed(m, s, k));
            const double power = c_power(product);
            if (!(power > 0 && power < INFINITY)) continue;
            split_set(dft->at, s->first_bin + k, c_scale(product, 1 / sqrt(power)));
            n_terms++;
        }
        rbdsp_centred_inverse(dft);
        for (int i = 0; i < s->fft_size; i++) m->by_lag[i] += lags.re[i] * lags.re[i] + lags.im[i] * lags.im[i];
    }
    /* A comb of pilots gives several equal peaks. The nearest stands. */
    const int middle = -dft->lowest;
    int best = 0;
    for (int i = 1; i < s->fft_size; i++) {
        const float ratio = abs(i - middle) < abs(best - middle) ? 1 / SAME_PEAK : SAME_PEAK;
        if (m->by_lag[i] > ratio * m->by_lag[best]) best = i;
    }
    n_terms = max_int(n_terms, 1);
    return (match){best + dft->lowest, (double)m->by_lag[best] / n_terms, highest_side_lobe(m, s, best) / n_terms};
}

void rbdsp_measure_frame(const comparer *m, const sample_buffer *s, const float *frame)
{
    const split x = symbol_samples(s);
    for (int r = 0; r < s->n_rx; r++) {
        clear_sums(m, s);
        /* Symbols with the same pilots share a transform. */
        for (int i = 0; i < s->n_sent; i++) {
            const float *in = frame + 2 * ((ptrdiff_t)s->sent[i] * s->n_rx + r) * s->fft_size;
            if (!m->repeats_last[i]) rbdsp_centred_clear(&s->symbol_dft);
            for (ptrdiff_t n = 0; n < s->fft_size; n++) x.re[n] += in[2 * n], x.im[n] += in[2 * n + 1];
            if (!m->repeats_last[i + 1]) add_symbol(m, s, s->sent[i]);
        }
        for (int k = 0; k < s->n_subcarriers; k++)
            m->measured[(ptrdiff_t)r * s->n_subcarriers + k] =
                c_scale(summed(m, s, k), m->pilot_energy[k] > 0 ? 1 / (m->pilot_energy[k] * s->fft_size) : 0);
    }
}

/* Sums over one channel's subcarriers, with a the delayed reference, y the measured response and f the frequency. */
typedef struct {
    cplx product, product_moment;  /* Σ w·conj(a)·y, and times f */
    double energy, moment, second; /* Σ w·|a|², and times f and f² */
} fit_sums;

static fit_sums sum_channel(const comparer *m, const sample_buffer *s, ptrdiff_t row)
{
    fit_sums sums = {0};
    for (int k = 0; k < s->n_subcarriers; k++) {
        const cplx expected = c_mul(m->reference[row + k], m->ramp[k]);
        const double weight = m->weights[row + k], f = subcarrier_frequency(s, k), energy = weight * c_power(expected);
        const cplx product = c_scale(c_conj_mul(expected, m->measured[row + k]), weight);
        sums.product = c_add(sums.product, product);
        sums.product_moment = c_add(sums.product_moment, c_scale(product, f));
        sums.energy += energy, sums.moment += energy * f, sums.second += energy * f * f;
    }
    return sums;
}

/* Weighs each subcarrier by the misfit within a main lobe of it, which takes out whatever has come or gone since the
 * reference was measured. */
static void reweigh(const comparer *m, const sample_buffer *s, ptrdiff_t row, cplx gain)
{
    const int n = s->n_subcarriers, reach = (int)clamp(s->fft_size / s->spread, 2, n / 8 + 1);
    double energy = 0;
    for (int k = 0; k < n; k++) {
        const cplx expected = c_mul(gain, c_mul(m->reference[row + k], m->ramp[k]));
        const bool is_known = m->pilot_energy[k] > 0 && c_power(expected) > 0;
        energy += c_power(expected);
        m->misfit[k] = (k ? m->misfit[k - 1] : 0) + is_known * c_power(c_sub(m->measured[row + k], expected));
    }
    for (int k = 0; k < n && energy > 0; k++) {
        const int before = k - reach - 1, last = min_int(k + reach, n - 1);
        const double misfit = (m->misfit[last] - (before < 0 ? 0 : m->misfit[before])) / (last - max_int(before, -1));
        if (m->weights[row + k] > 0) m->weights[row + k] = 1 / (larger(misfit, 0) + LEAST_MISFIT * energy / n);
    }
}

double rbdsp_response_delay(const comparer *m, const sample_buffer *s, int first_channel, int end_channel,
                            double *phase_turns)
{
    /* The first step compares phases alone. */
    for (ptrdiff_t i = (ptrdiff_t)first_channel * s->n_subcarriers; i < (ptrdiff_t)end_channel * s->n_subcarriers; i++) {
        const double power = c_power(m->reference[i]) * c_power(m->measured[i]);
        m->weights[i] = power > 0 && power < INFINITY ? 1 / sqrt(power) : 0;
    }
    double delay = 0;
    for (int step = 0;; step++) {
        set_ramp(m, s, delay);
        double slope = 0, curvature = 0;
        for (int r = first_channel; r < end_channel; r++) {
            const ptrdiff_t row = (ptrdiff_t)r * s->n_subcarriers;
            const fit_sums sums = sum_channel(m, s, row);
            phase_turns[r] = 0;
            if (!(sums.energy > 0 && isfinite(c_power(sums.product)))) continue;
            const cplx gain = c_scale(sums.product, 1 / sums.energy);
            phase_turns[r] = c_turns(gain);
            slope -= c_conj_mul(gain, sums.product_moment).im;
            curvature += TWO_PI * c_power(gain) * (sums.second - square(sums.moment) / sums.energy);
            if (step < FIT_STEPS) reweigh(m, s, row, gain);
        }
        if (step == FIT_STEPS || !(curvature > 0)) return delay;
        delay += clamp(slope / curvature, -s->cell / 2, s->cell / 2);
    }
}
