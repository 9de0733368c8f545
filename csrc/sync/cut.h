/* Taking a frame out of the buffer: as it is, or shifted by a fraction of a sample and turned. */
#ifndef RBDSP_SYNC_CUT_H
#define RBDSP_SYNC_CUT_H

#include "buffer.h"

typedef struct {
    float *padded, *filtered; /* a symbol before and after a short filter; NULL if the band is too wide for one */
    centred_dft dft; /* otherwise: over a frame and a margin at each end */
    int margin;      /* at most a symbol */
    float *fade;     /* (margin) towards the frame */
} shifter;

int rbdsp_shifter_create(shifter *shift, sample_buffer *buffer);

/* `frame` is (n_symbols, n_rx, fft_size) complex. */
void rbdsp_cut_frame(const sample_buffer *buffer, int64_t start, float *frame);

/* The frame at `start`, with each channel moved back by its delay and turned back by its phase. */
void rbdsp_cut_shifted_frame(const shifter *shift, const sample_buffer *buffer, int64_t start, const double *delays,
                             const double *phase_turns, float *frame);

#endif
