/* Measures of a stretch of the impulse response. Its ends are taps, and need not be whole. */
#ifndef RBDSP_SYNC_STRETCH_H
#define RBDSP_SYNC_STRETCH_H

#include "impulse.h"

typedef struct {
    cplx product; /* Σ conj(first)·second */
    double first_energy, second_energy;
} overlap;

overlap rbdsp_stretch_overlap(const impulse_response *h, const sample_buffer *buffer, split first, split second,
                              double from, double to);

/* Whether a burst begins at `onset` that is spread over the band, as leakage is. A reflector returns only the
 * subcarriers that point at it. */
bool rbdsp_is_diffuse(const impulse_response *h, const sample_buffer *buffer, double onset);

/* The watched channels' response of the paths within `length` of an onset, with delays counted from the tap `origin`. */
void rbdsp_stretch_response(const impulse_response *h, const sample_buffer *buffer, double onset, double length,
                            int origin, cplx *response);

#endif
