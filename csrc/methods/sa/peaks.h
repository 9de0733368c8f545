/* SA1O's and SA2O's detector: peaks of the power spectrum that are neither noise nor a stronger peak's side lobes. */
#ifndef RBDSP_SA_PEAKS_H
#define RBDSP_SA_PEAKS_H

#include "detect/power_spectrum.h"

/* In main lobes, from the centre: a user's bins. A little past the first null, for a centre that is slightly off. */
#define LOBE_EDGE 1.15
/* However narrow the beam, a Doppler shift spreads a tone over this many bins to each side. */
#define LEAST_LOBE_BINS 1.5
/* Added to a sum of powers that may be zero, before dividing by it. Far below the rounding of a scaled frame. */
#define TINY_POWER 1e-30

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
    double bin_share;   /* the side lobes' mean power in one bin of one symbol, over the envelope's square */
    int32_t *candidates; /* the first bins, from the lowest, of the vectors of lobes in which one passes the threshold */
    float *bound;       /* for each candidate's lobes: the threshold plus the envelopes of the peaks so far */
    float *whole_bound; /* (fft_size) the same for all lobes, kept only once a peak under the threshold is asked for */
    double noise_power; /* of a bin of one symbol, in the last frame */
} peak_finder;

void rbdsp_peak_finder_create(radar_setup *radar, peak_finder *finder);

/* The power that a peak's side lobes are expected to have in one bin of one symbol. */
static inline double side_lobe_power(const peak_finder *finder, const peak *source, int bin)
{
    if (source->flags & RBDSP_FLAG_WEAK) return 0;
    return finder->bin_share * source->energy * square(finder->envelope[bin - source->bin]);
}

/* Reads finder->spectrum.power. Returns how many peaks it wrote, strongest first. */
int rbdsp_find_peaks(const radar_setup *radar, peak_finder *finder, int n_targets, peak *peaks);

#endif
