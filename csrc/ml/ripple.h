/* The far side lobes make the match ripple in delay, about once a sample. This picks the highest ripple. */
#ifndef RBDSP_RIPPLE_H
#define RBDSP_RIPPLE_H

#include "match.h"

typedef struct {
    int32_t *subcarriers; /* every k in order */
    split template, product;
    float *profile;
} ripple_scanner;

typedef struct {
    double gap;      /* the energy by which the next ripple is lower; infinite if there is none nearby */
    double variance; /* of the delay, over the profile scanned */
} ripple_doubt;

void rbdsp_ripple_scanner_create(rbdsp_plan *plan, ripple_scanner *scanner);

/* Moves the candidate's delay to the highest ripple. `noise_power` is that of one sample of the row. */
ripple_doubt rbdsp_scan_ripples(const rbdsp_plan *plan, const matcher *row, const ripple_scanner *scanner,
                                double noise_power, candidate *entry);

#endif
