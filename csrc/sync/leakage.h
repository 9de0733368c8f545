/* Where the leakage begins in an impulse response.
 *
 * Every echo passes through all the delay lines, so it is a burst as long as their spread. A reflector's burst is
 * one tone. The leakage's is irregular, stands still, and comes first, though it may be far from the strongest. */
#ifndef RBDSP_SYNC_LEAKAGE_H
#define RBDSP_SYNC_LEAKAGE_H

#include "impulse.h"

/* In order of preference. */
typedef enum { BURST_NONE, BURST_REFLECTOR, BURST_LEAKAGE } burst_kind;

typedef struct {
    burst_kind kind;
    double onset; /* the first path's delay, in taps */
} burst;

/* With `wraps`, the waveform repeats so soon that a far echo can arrive just before the leakage. */
burst rbdsp_first_burst(const impulse_response *h, const sample_buffer *buffer, bool wraps);

#endif
