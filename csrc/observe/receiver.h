/* Reading a caller's frame where it lies, and undoing what the receiver did to it. */
#ifndef RBDSP_RECEIVER_H
#define RBDSP_RECEIVER_H

#include <stdbool.h>

#include "base/arena.h"
#include "kernels/table.h"

typedef struct {
    const kernel_table *kernels;
    int n_symbols, n_channels, n_subcarriers;
    int row_length;    /* samples, or subcarriers, of one symbol on one channel */
    int n_live;        /* channels that are not left out */
    float *background; /* one frame, or NULL */
    cplx *direct, *mirrored; /* (n_channels) direct·y + mirrored·conj(y) has no image, and the same noise on every channel */
    split gains;             /* (n_channels, n_subcarriers) what an echo is multiplied by after that */
    float *row;              /* scratch */
} receiver;

/* The frame under way, and a factor that keeps its sums within the range of floats. */
typedef struct {
    const rbdsp_frame *frame;
    double scale;
    bool is_clean; /* the receiver's faults and the background are gone already */
} scaled_frame;

/* From a checked configuration and a whole calibration. Returns a status. */
int rbdsp_receiver_create(receiver *rx, const rbdsp_config *config, const rbdsp_calibration *calibration,
                          const kernel_table *kernels, arena *memory);

/* Samples `first` to `first + count` of one row, times `factor`, interleaved. It fetches those `ahead` further on. */
void rbdsp_receive(const receiver *rx, const scaled_frame *input, int symbol, int channel, int first, int count, int ahead,
                   cplx factor, float *out);

/* At least the largest part that rbdsp_receive() gives of a frame; 0 if all are, and not finite if any sample is not. */
double rbdsp_largest_part(const receiver *rx, const rbdsp_frame *frame);

static inline const char *sample_address(const rbdsp_frame *frame, int symbol, int channel, int sample)
{
    const ptrdiff_t at = symbol * frame->symbol_stride + channel * frame->channel_stride + sample * frame->sample_stride;
    return (const char *)frame->first + at * (frame->type == RBDSP_CI16 ? 4 : 8);
}

#endif
