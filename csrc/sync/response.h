/* Symbols against a reference response: whether they are in place, and their exact delay and phases. */
#ifndef RBDSP_SYNC_RESPONSE_H
#define RBDSP_SYNC_RESPONSE_H

#include "stream.h"

typedef struct {
    cplx *reference, *measured; /* responses */
    cplx *ramp;                 /* (n_subcarriers) scratch, as are the rest */
    double *pilot_energy, *misfit, *weights; /* (n_subcarriers), and (n_rx, n_subcarriers) for the weights */
    double *by_lag;             /* (fft_size) */
} comparer;

typedef struct {
    int lag;         /* by which the symbols are late */
    double strength; /* of the correlation there; about 1 for unrelated samples, and at most the count of subcarriers */
    double side_lobe; /* the strength at the best other lag within the leakage's spread */
} match;

int rbdsp_comparer_create(comparer *m, sample_stream *stream);

/* Correlates `count` symbols at `position`, the first of which is the frame's `first_symbol`, with the reference
 * delayed by `fraction`. */
match rbdsp_compare_symbols(const comparer *m, const sample_stream *stream, int64_t position, int first_symbol, int count,
                          double fraction);

/* Fills m->measured from a frame without prefixes. */
void rbdsp_measure_frame(const comparer *m, const sample_stream *stream, const float *frame);

/* By how much m->measured is later than the reference, if that is under a cell; and each channel's phase, in turns. */
double rbdsp_response_delay(const comparer *m, const sample_stream *stream, double *phase_turns);

#endif
