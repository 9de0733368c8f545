/* The far side lobes make the match ripple in delay, about once a sample. This picks the highest ripple. */
#ifndef RBDSP_RIPPLE_H
#define RBDSP_RIPPLE_H

#include "match.h"

typedef struct {
    int32_t *subcarriers; /* every k in order */
    split replica, product;
    float *profile;
} ripple_scanner;

typedef struct {
    double gap;      /* the energy by which the next ripple is lower; infinite if there is none nearby */
    double variance; /* of the delay, over the profile scanned */
    bool deep;       /* so deep that errors in angle and Doppler can change which is highest */
} ripple_doubt;

void rbdsp_ripple_scanner_create(radar_setup *radar, ripple_scanner *scanner);

/* Moves the candidate's delay to the highest ripple, looking at least `reach` samples to each side.
 * `noise_power` is that of one sample of the row. */
ripple_doubt rbdsp_scan_ripples(const radar_setup *radar, const matcher *row, const ripple_scanner *scanner,
                                double reach, double noise_power, candidate *entry);

/* Once its pilots are divided out, an echo is a burst with sharp ends. Returns the row's greatest power
 * near those ends, as a power of one sample: if the row is a residual, it shows an error in delay. */
double rbdsp_power_at_ends(const radar_setup *radar, const matcher *row, const ripple_scanner *scanner, const echo *user);

typedef struct {
    double inside, outside; /* as powers of one sample */
    double relative_std;    /* of their ratio, in noise alone */
} burst_power;

/* The row's mean power within the echo's burst, and at all other delays. */
burst_power rbdsp_burst_power(const radar_setup *radar, const matcher *row, const ripple_scanner *scanner,
                              const echo *user);

/* The burst's length, in symbols. */
static inline double burst_length(const radar_setup *radar, double u) { return radar->config.n_tx * beam_step(radar, u); }

#endif
