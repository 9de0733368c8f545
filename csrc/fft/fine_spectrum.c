/* The taps sample a Kaiser-Bessel window, as in a non-uniform FFT with twofold oversampling. */
#include "fine_spectrum.h"

/* Puts the edge of the window's passband at the first alias, 3/4 cycle a sample. */
#define BETA (0.985 * PI * TAPS * 0.75)

/* At `offset` half bins from its centre. */
static double window(double offset)
{
    const double quarter_square = square(BETA / 2) * (1 - square(offset / (TAPS / 2)));
    double sum = 0, term = 1; /* the series of I0 */
    for (int n = 1; n < 40; n++) {
        sum += term;
        term *= quarter_square / (n * n);
    }
    return sum;
}

/* The window's Fourier transform, at `cycles` a half bin. */
static double window_response(double cycles)
{
    const double root = sqrt(square(BETA) - square(PI * TAPS * cycles));
    return TAPS * sinh(root) / root;
}

/* Lagrange's polynomial through Chebyshev nodes. */
static void fit_tap(interpolator *taps, int tap)
{
    double nodes[TAP_TERMS], sum[TAP_TERMS] = {0};
    for (int i = 0; i < TAP_TERMS; i++) nodes[i] = cos(PI * (i + 0.5) / TAP_TERMS) / 2;
    for (int i = 0; i < TAP_TERMS; i++) {
        double basis[TAP_TERMS] = {window(nodes[i] + 0.5 + (TAPS / 2 - 1) - tap) / window_response(0)};
        for (int other = 0; other < TAP_TERMS; other++) {
            if (other == i) continue;
            for (int p = TAP_TERMS - 1; p >= 0; p--)
                basis[p] = ((p ? basis[p - 1] : 0) - nodes[other] * basis[p]) / (nodes[i] - nodes[other]);
        }
        for (int p = 0; p < TAP_TERMS; p++) sum[p] += basis[p];
    }
    for (int p = 0; p < TAP_TERMS; p++) taps->tap_polynomials[p][tap] = (float)sum[p];
}

void rbdsp_interpolator_create(interpolator *taps, const transform *dft, arena *memory)
{
    *taps = (interpolator){.whole_weight = rbdsp_arena_split(memory, dft->n_slots)};
    taps->half_weight = rbdsp_arena_split(memory, dft->n_slots);
    if (memory->failed) return;
    for (int tap = 0; tap < TAPS; tap++) fit_tap(taps, tap);
    for (int s = 0; s < dft->n_slots; s++) {
        const double cycles = dft->index[s] / (2.0 * dft->length);
        const double boost = dft->mask[s] * window_response(0) / window_response(cycles);
        split_set(taps->whole_weight, s, (cplx){boost, 0});
        split_set(taps->half_weight, s, c_scale(phasor(-cycles), boost));
    }
}

fine_spectrum rbdsp_fine_spectrum_create(const interpolator *taps, const transform *dft, arena *memory)
{
    const split whole = rbdsp_spectrum_row(dft, memory);
    return (fine_spectrum){whole, rbdsp_spectrum_row(dft, memory), taps->tap_polynomials};
}

void rbdsp_fine_spectrum_fill(const interpolator *taps, const transform *dft, split samples, const fine_spectrum *out)
{
    rbdsp_transform_forward(dft, samples, (split){taps->whole_weight.re, NULL}, out->whole);
    rbdsp_transform_forward(dft, samples, taps->half_weight, out->half);
}
