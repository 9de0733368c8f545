/* A symbol's spectrum at any fractional frequency, from two transforms.
 *
 * Undoing a Doppler shift then costs a few vector operations on the bins that matter, instead of a whole
 * transform for each shift tried. Z(x) = Σ_s samples[s]·exp(−j2π·x·index[s]/length), to about 1e-5. */
#ifndef RBDSP_FINE_SPECTRUM_H
#define RBDSP_FINE_SPECTRUM_H

#include "transform.h"

typedef struct {
    float tap_polynomials[TAP_TERMS][8];
    split whole_weight, half_weight; /* (n_slots) undo the taps' droop; the second also shifts by half a bin */
} interpolator;

void rbdsp_interpolator_create(interpolator *taps, const transform *dft, arena *memory);
fine_spectrum rbdsp_fine_spectrum_create(const interpolator *taps, const transform *dft, arena *memory);
void rbdsp_fine_spectrum_fill(const interpolator *taps, const transform *dft, split samples, const fine_spectrum *out);

#endif
