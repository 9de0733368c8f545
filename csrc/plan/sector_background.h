/* A recorded background, cut down to the subcarriers that a frame switches on. Leakage and still clutter have no
 * Doppler shift, so each subcarrier's share of them stays in its own bin. */
#ifndef RBDSP_SECTOR_BACKGROUND_H
#define RBDSP_SECTOR_BACKGROUND_H

#include "base/arena.h"

typedef struct {
    size_t n_rows; /* symbols × antennas; 0 without a background */
    int length, twice_carrier_index;
    float *whole;      /* (n_rows, length) complex: the training frame's */
    cplx *share;       /* (n_rows, length): that of the subcarriers that have been added */
    cplx *circle;      /* (2·length) points of the unit circle, for tones at whole and half bins */
    cplx *tone;        /* (length) scratch */
    float *foreground; /* (n_rows, length) complex */
} sector_background;

/* Returns an rbdsp_status. */
int rbdsp_background_create(sector_background *background, arena *memory, const float *frame, size_t n_rows, int length,
                            double carrier_index);
/* Adds a subcarrier's share (sign 1), or takes it out again (−1). */
void rbdsp_background_add(sector_background *background, int subcarrier, int sign);
/* The samples less the whole background, or less the share; valid until the next call. */
const float *rbdsp_background_subtract(sector_background *background, const float *samples, int is_whole);

#endif
