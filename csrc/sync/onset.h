/* The delay of a burst's first path, to a fraction of a cell. */
#ifndef RBDSP_SYNC_ONSET_H
#define RBDSP_SYNC_ONSET_H

#include "impulse.h"

/* In taps. `rise` is where the power first stands out from `noise`. */
double rbdsp_onset(const impulse_response *h, const sample_buffer *buffer, int rise, double noise);

#endif
