/* The channel's impulse response, from one period of samples divided by the transmitted waveform. */
#ifndef RBDSP_SYNC_IMPULSE_H
#define RBDSP_SYNC_IMPULSE_H

#include "ghosts.h"

enum { N_LOADINGS = 3 };

/* A stretch of the response around its peak, in which every path is a pulse of the shape rbdsp_path_pulse(). */
typedef struct {
    int length, peak;     /* two symbols before the peak, and one after */
    int64_t first;        /* a frame that starts at this position would put a path of no delay at tap 0 */
    split taps, repeated; /* (n_watched, length) at baseband; the second is from another period */
    split untapered;      /* the same as `taps`, with the edges of the band at full weight, and so with side lobes */
    float *power;         /* (length) summed over the channels, and averaged over a few cells */
    float *doubt;         /* (length) how much of it may be left over from ghosts and ringing */
    double floor;         /* the mean of `power` where no path is */
    bool has_repeat;
    double ghost, ringing; /* powers over a path's own: its strongest ghost's, and what gaps in the band add around it */
    double *spectrum;     /* (n_subcarriers) scratch */
} impulse_response;

typedef struct {
    int cycle;           /* the shortest period of the waveform, which divides the frames' */
    int repeat;          /* the shortest delay that changes only the waveform's phase; it divides the cycle */
    /* Symbols repeat, and a short gap that is no whole number of repeats follows. Each path's train of ghosts, one for
     * each repeat, then wraps round to just before it, and little tells the path from them. */
    bool has_short_gap;
    centred_dft dft;
    split waveform;      /* its spectrum, with a mean power of 1 in the band, pointing at bin 0 */
    float *taper;        /* pointing at bin 0 */
    split responses;     /* (n_watched, cycle) scratch */
    ghost_remover remover;
    ghost_pattern patterns[N_LOADINGS];
    int loading;         /* the index of the one that gave `found` */
    int n_fit_steps;     /* that its ghosts took */
    int first_lag;       /* of its tap 0 */
    impulse_response found;
} deconvolver;

int rbdsp_deconvolver_create(deconvolver *d, sample_buffer *buffer);

/* Fills d->found from the period at `position`. Returns false if no path stands out from the noise. */
bool rbdsp_deconvolve(deconvolver *d, const sample_buffer *buffer, int64_t position);

/* Fills d->found.repeated from the period at `position`, which is whole periods from the first. */
void rbdsp_deconvolve_again(deconvolver *d, const sample_buffer *buffer, int64_t position);

/* Real and even, 1 at 0, and under −58 dB from PULSE_CELLS on. */
double rbdsp_path_pulse(double cells);
#define PULSE_CELLS 3.0
/* The noise in an untapered tap, over that in a tapered one. */
#define UNTAPERED_NOISE 3.28

#endif
