/* What the parts of the frame finder share: the frames' layout, the pilots, and the samples at hand.
 *
 * Times and delays are in samples. A cell is the resolution in delay: one over the band that the pilots occupy.
 * A response is a channel's frequency response at the subcarriers, (n_rx, n_subcarriers). */
#ifndef RBDSP_SYNC_BUFFER_H
#define RBDSP_SYNC_BUFFER_H

#include <stdbool.h>

#include "dft.h"
#include "rbdsp_sync.h"

typedef struct {
    int n_symbols, n_subcarriers, n_rx, fft_size, n_prefix;
    int symbol_length, frame_length, period;
    int *symbol_start;     /* (n_symbols) n_prefix before the end of each one's prefix, from the frame's start */
    int *sent, n_sent;     /* the symbols that are not silent */
    rbdsp_sync_timing timing;
    int n_watched;         /* the channels that are searched and checked */
    int first_bin;         /* subcarrier m lies at first_bin + m + half_bin spacings from the carrier */
    double half_bin;
    double spread;         /* from the shortest delay line to the longest */
    double line_step;      /* from one delay line to the next */
    double first_arrival;  /* of the leakage, through the shortest lines */
    double cell;
    double band_centre;    /* in cycles a sample */
    int n_lit;             /* subcarriers that some symbol uses */
    bool *is_lit;          /* (n_subcarriers) */
    split pilots;          /* (n_symbols, n_subcarriers), scaled so that the largest part is 1 */
    cplx *pilot_turn;      /* (n_subcarriers) what the transmitter and the centred DFT multiply each pilot by */
    split half_bin_turn;   /* (fft_size) takes half_bin out of a symbol */
    centred_dft symbol_dft;

    const kernel_table *kernels;
    rbdsp_fft_provider ffts;
    arena memory;

    float *held;           /* (capacity, n_rx) complex: what was pushed */
    int capacity;
    rbdsp_frame samples;   /* `held` or a loan, from `begin` on */
    int64_t begin, end;    /* the positions at hand */
} sample_buffer;

/* Checks the configuration. The buffer holds `n_periods` periods and `n_spare_symbols` symbols. */
int rbdsp_buffer_create(sample_buffer *buffer, const rbdsp_config *config, int64_t period, int n_periods,
                        int n_spare_symbols, const rbdsp_fft_provider *ffts);

/* Appends what fits, making room by dropping samples before `keep_from`. Returns how many it took. */
int rbdsp_buffer_append(sample_buffer *buffer, const float *samples, int count, int64_t keep_from);

/* Some of a channel's samples, as they are. The floats of `out` are `stride` apart. */
void rbdsp_buffer_read(const sample_buffer *buffer, int64_t position, int channel, int count, split out, ptrdiff_t stride);

/* The same times `factor`, interleaved. */
void rbdsp_buffer_load(const sample_buffer *buffer, int64_t position, int channel, int count, cplx factor, float *out);

static inline bool buffer_holds(const sample_buffer *buffer, int64_t first, int64_t count)
{
    return first >= buffer->begin && first + count <= buffer->end;
}

/* A damaged sample counts as silence, so that it spoils only its own frame. */
static inline cplx finite_sample(const sample_buffer *buffer, int64_t position, int channel)
{
    float re, im;
    rbdsp_buffer_read(buffer, position, channel, 1, (split){&re, &im}, 1);
    return isfinite((double)re + im) ? (cplx){re, im} : (cplx){0, 0};
}

/* In cycles a sample. */
static inline double subcarrier_frequency(const sample_buffer *buffer, int m)
{
    return (buffer->first_bin + m + buffer->half_bin) / buffer->fft_size;
}

#endif
