#include "response.h"

#include <string.h>

enum { FIT_STEPS = 5 };
/* No subcarrier is trusted to fit better than this share of the reference's mean power. */
#define LEAST_MISFIT 1e-9

int rbdsp_comparer_create(comparer *m, sample_stream *s)
{
    const size_t size = (size_t)s->n_rx * s->n_subcarriers;
    m->reference = ARENA_ARRAY(&s->memory, cplx, size);
    m->measured = ARENA_ARRAY(&s->memory, cplx, size);
    m->weights = ARENA_ARRAY(&s->memory, double, size);
    m->ramp = ARENA_ARRAY(&s->memory, cplx, s->n_subcarriers);
    m->pilot_energy = ARENA_ARRAY(&s->memory, double, s->n_subcarriers);
    m->misfit = ARENA_ARRAY(&s->memory, double, s->n_subcarriers);
    m->by_lag = ARENA_ARRAY(&s->memory, double, s->fft_size);
    if (s->memory.failed) return RBDSP_ERROR_MEMORY;
    for (int l = 0; l < s->n_symbols; l++)
        for (int k = 0; k < s->n_subcarriers; k++)
            m->pilot_energy[k] += c_power(split_get(s->pilots, (ptrdiff_t)l * s->n_subcarriers + k));
    return RBDSP_OK;
}

/* sums += the symbol's spectrum times its conjugate pilots. Its samples are `stride` floats apart. */
static void add_symbol(const sample_stream *s, const float *samples, ptrdiff_t stride, int symbol, cplx *sums)
{
    const centred_dft *dft = &s->symbol_dft;
    for (int n = 0; n < s->fft_size; n++)
        split_set(dft->at, dft->lowest + n, c_mul(finite_sample(samples + n * stride), split_get(s->half_bin_turn, n)));
    rbdsp_centred_forward(dft);
    const split pilots = split_at(s->pilots, (ptrdiff_t)symbol * s->n_subcarriers);
    for (int k = 0; k < s->n_subcarriers; k++)
        sums[k] = c_add(sums[k], c_conj_mul(c_mul(split_get(pilots, k), s->pilot_turn[k]),
                                            split_get(dft->at, s->first_bin + k)));
}

static void set_ramp(const comparer *m, const sample_stream *s, double delay)
{
    const cplx step = phasor(-delay / s->fft_size);
    m->ramp[0] = phasor(-delay * subcarrier_frequency(s, 0));
    for (int k = 1; k < s->n_subcarriers; k++) m->ramp[k] = c_mul(m->ramp[k - 1], step);
}

/* The highest lag beyond the peak's own lobe, as far out as the delay lines spread the leakage. */
static double highest_side_lobe(const comparer *m, const sample_stream *s, int peak)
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
match rbdsp_compare_symbols(const comparer *m, const sample_stream *s, int64_t position, int first_symbol, int count,
                          double fraction)
{
    const centred_dft *dft = &s->symbol_dft;
    set_ramp(m, s, fraction);
    memset(m->by_lag, 0, sizeof(double) * (size_t)s->fft_size);
    int n_terms = 0;
    for (int r = 0; r < s->n_watched; r++) {
        const cplx *reference = m->reference + (ptrdiff_t)r * s->n_subcarriers;
        memset(m->measured, 0, sizeof(cplx) * (size_t)s->n_subcarriers);
        for (int l = 0; l < count; l++)
            add_symbol(s, stream_at(s, position + l * s->symbol_length + s->n_prefix, r), 2 * s->n_rx, first_symbol + l,
                       m->measured);
        rbdsp_centred_clear(dft);
        for (int k = 0; k < s->n_subcarriers; k++) {
            const cplx product = c_conj_mul(c_mul(reference[k], m->ramp[k]), m->measured[k]);
            const double power = c_power(product);
            if (!(power > 0 && power < INFINITY)) continue;
            split_set(dft->at, s->first_bin + k, c_scale(product, 1 / sqrt(power)));
            n_terms++;
        }
        rbdsp_centred_inverse(dft);
        for (int i = 0; i < s->fft_size; i++) m->by_lag[i] += c_power(split_get(dft->at, dft->lowest + i));
    }
    int best = 0;
    for (int i = 1; i < s->fft_size; i++)
        if (m->by_lag[i] > m->by_lag[best]) best = i;
    n_terms = max_int(n_terms, 1);
    return (match){best + dft->lowest, m->by_lag[best] / n_terms, highest_side_lobe(m, s, best) / n_terms};
}

void rbdsp_measure_frame(const comparer *m, const sample_stream *s, const float *frame)
{
    memset(m->measured, 0, sizeof(cplx) * (size_t)s->n_rx * s->n_subcarriers);
    for (int r = 0; r < s->n_rx; r++) {
        cplx *sums = m->measured + (ptrdiff_t)r * s->n_subcarriers;
        for (int l = 0; l < s->n_symbols; l++)
            add_symbol(s, frame + 2 * ((ptrdiff_t)l * s->n_rx + r) * s->fft_size, 2, l, sums);
        for (int k = 0; k < s->n_subcarriers; k++)
            if (m->pilot_energy[k] > 0) sums[k] = c_scale(sums[k], 1 / (m->pilot_energy[k] * s->fft_size));
    }
}

/* Sums over one channel's subcarriers, with a the delayed reference, y the measured response and f the frequency. */
typedef struct {
    cplx product, product_moment;  /* Σ w·conj(a)·y, and times f */
    double energy, moment, second; /* Σ w·|a|², and times f and f² */
} fit_sums;

static fit_sums sum_channel(const comparer *m, const sample_stream *s, ptrdiff_t row)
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
static void reweigh(const comparer *m, const sample_stream *s, ptrdiff_t row, cplx gain)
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

double rbdsp_response_delay(const comparer *m, const sample_stream *s, double *phase_turns)
{
    /* The first step compares phases alone. */
    for (ptrdiff_t i = 0; i < (ptrdiff_t)s->n_rx * s->n_subcarriers; i++) {
        const double power = c_power(m->reference[i]) * c_power(m->measured[i]);
        m->weights[i] = power > 0 && power < INFINITY ? 1 / sqrt(power) : 0;
    }
    double delay = 0;
    for (int step = 0;; step++) {
        set_ramp(m, s, delay);
        double slope = 0, curvature = 0;
        for (int r = 0; r < s->n_rx; r++) {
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
