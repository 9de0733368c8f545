/* What the parts of the frame finder share: the frames' layout, the pilots, and the samples held.
 *
 * Times and delays are in samples. A cell is the resolution in delay: one over the band that the pilots occupy.
 * A response is a channel's frequency response at the subcarriers, (n_rx, n_subcarriers). */
#ifndef RBDSP_SYNC_STREAM_H
#define RBDSP_SYNC_STREAM_H

#include <stdbool.h>

#include "dft.h"
#include "rbdsp_sync.h"

typedef struct {
    int n_symbols, n_subcarriers, n_rx, fft_size, n_prefix;
    int symbol_length, frame_length, period;
    int n_watched;         /* the channels that are searched and checked */
    int first_bin;         /* subcarrier m lies at first_bin + m + half_bin spacings from the carrier */
    double half_bin;
    double spread;         /* from the shortest delay line to the longest */
    double line_step;      /* from one delay line to the next */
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

    float *held;           /* (capacity, n_rx) complex */
    int capacity;
    int64_t begin, end;    /* the positions held */
} sample_stream;

/* Checks the configuration. The stream holds `n_periods` periods and `n_spare_symbols` symbols. */
int rbdsp_stream_create(sample_stream *stream, const rbdsp_config *config, int64_t period, int n_periods,
                        int n_spare_symbols, const rbdsp_fft_provider *ffts);

/* Appends what fits, making room by dropping samples before `keep_from`. Returns how many it took. */
int rbdsp_stream_append(sample_stream *stream, const float *samples, int count, int64_t keep_from);

static inline bool stream_holds(const sample_stream *stream, int64_t first, int64_t count)
{
    return first >= stream->begin && first + count <= stream->end;
}

static inline const float *stream_at(const sample_stream *stream, int64_t position, int channel)
{
    return stream->held + 2 * ((position - stream->begin) * stream->n_rx + channel);
}

/* A damaged sample counts as silence, so that it spoils only its own frame. */
static inline cplx finite_sample(const float *parts)
{
    const cplx sample = {parts[0], parts[1]};
    return isfinite(sample.re + sample.im) ? sample : (cplx){0, 0};
}

/* In cycles a sample. */
static inline double subcarrier_frequency(const sample_stream *stream, int m)
{
    return (stream->first_bin + m + stream->half_bin) / stream->fft_size;
}

#endif
