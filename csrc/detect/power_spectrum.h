/* Power by bin, summed over symbols: where every method looks for users. */
#ifndef RBDSP_POWER_SPECTRUM_H
#define RBDSP_POWER_SPECTRUM_H

#include "model/radar.h"

typedef struct {
    int reach;       /* bins on each side that `lobes` sums */
    int first, span; /* `power` is filled for `span` bins from bin `first`: all of them, and `reach` more each side */
    float *power;
    float *lobes;    /* (fft_size) from the lowest bin */
} power_spectrum;

power_spectrum rbdsp_power_spectrum_create(radar_setup *radar, int reach);

/* out[i] = Σ x[i − reach .. i + reach]. */
void rbdsp_box_sum(const radar_setup *radar, const float *x, int reach, int count, float *out);

/* The mean of those powers that are no peak. */
double rbdsp_floor_power(const radar_setup *radar, const float *power, int count);

/* Fills `lobes` from `power`. Returns the mean power of the band's bins that hold no peak. */
double rbdsp_sum_lobes(const radar_setup *radar, const power_spectrum *spectrum);

/* What a sum of `terms` noise powers exceeds with the given probability, in units of a noise power that was
 * estimated from `noise_terms` others. */
double rbdsp_energy_threshold(int terms, double noise_terms, double probability);

#endif
