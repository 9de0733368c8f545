/* SA1O's and SA2O's detector: peaks of the power spectrum that are neither noise nor a stronger peak's side lobes. */
#ifndef RBDSP_SA_PEAKS_H
#define RBDSP_SA_PEAKS_H

#include "detect/power_spectrum.h"

typedef struct {
    int bin;
    int flags;
    double energy;        /* of its lobe, over all symbols */
    double leakage_power; /* a bin's worth of noise and of the other peaks' side lobes, here */
} peak;

typedef struct {
    power_spectrum spectrum;
    double threshold;   /* for a lobe's energy, in units of a bin's noise */
    float *envelope;    /* pointing at distance 0: the most a peak's side lobes reach, relative to it, in amplitude */
    float *bound;       /* (fft_size) the envelopes of the peaks so far */
    double noise_power; /* of a bin of one symbol, in the last frame */
} peak_finder;

void rbdsp_peak_finder_create(radar_setup *radar, peak_finder *finder);

/* The power that a peak's side lobes are expected to have in one bin of one symbol. */
double rbdsp_side_lobe_power(const radar_setup *radar, const peak_finder *finder, const peak *source, int bin);

/* Reads finder->spectrum.power. Returns how many peaks it wrote, strongest first. */
int rbdsp_find_peaks(const radar_setup *radar, peak_finder *finder, int n_targets, peak *peaks);

#endif
