/* The match against delay on the whole band. An echo's far side lobes give it a local maximum about once a sample. */
#ifndef RBDSP_DELAY_SCAN_H
#define RBDSP_DELAY_SCAN_H

#include "climb.h"

typedef struct {
    split replica, product; /* (n_bins) */
    float *profile;
} delay_scanner;

typedef struct {
    double gap;      /* the energy by which the next local maximum is lower; infinite if there is none nearby */
    double variance; /* of the delay, over the profile scanned */
    bool deep;       /* the maxima are so distinct that errors in angle and Doppler can change which is highest */
} delay_doubt;

void rbdsp_delay_scanner_create(radar_setup *radar, delay_scanner *scanner);

/* Moves the candidate's delay to the highest local maximum, looking at least `reach` samples to each side.
 * `noise_power` is that of one sample of the row. */
delay_doubt rbdsp_scan_delays(const radar_setup *radar, const search_row *row, const delay_scanner *scanner, double reach,
                              double noise_power, candidate *entry);

/* The row's greatest power near the ends of an echo's burst, as a power of one sample. If the row is a residual, it shows an
 * error in delay. */
double rbdsp_power_at_ends(const radar_setup *radar, const search_row *row, const delay_scanner *scanner, const echo *user);

typedef struct {
    double inside, outside; /* as powers of one sample */
    double relative_std;    /* of their ratio, in noise alone */
} burst_power;

/* A burst that fills more than this share of the symbol leaves too little outside it to compare with. */
#define LONGEST_BURST 0.9

/* The row's mean power within the echo's burst, and at all other delays. */
burst_power rbdsp_burst_power(const radar_setup *radar, const search_row *row, const delay_scanner *scanner, const echo *user);

/* The mean square of the power by delay of what stands still in the row, over the square of its mean: 2 for noise. */
double rbdsp_delay_kurtosis(const radar_setup *radar, const search_row *row, const delay_scanner *scanner);

/* In samples: the deviation of a delay from the search's window alone, for an echo of this many noise powers. */
double rbdsp_window_delay_std(const radar_setup *radar, double total_snr);

#endif
