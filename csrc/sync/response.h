/* Symbols against a reference response: whether they are in place, and their exact delay and phases. */
#ifndef RBDSP_SYNC_RESPONSE_H
#define RBDSP_SYNC_RESPONSE_H

#include "buffer.h"

typedef struct {
    cplx *reference, *measured; /* responses */
    bool *repeats_last;         /* (n_sent + 1) whether a symbol has the pilots of the one before */
    cplx *ramp;                 /* (n_subcarriers) scratch, as are the rest */
    double *pilot_energy, *misfit, *weights; /* (n_subcarriers), and (n_rx, n_subcarriers) for the weights */
    float *by_lag;              /* (fft_size) */
    split sums;                 /* (n_subcarriers) */
} comparer;

typedef struct {
    int lag;         /* by which the symbols are late */
    double strength; /* of the correlation there; about 1 for unrelated samples, and at most the count of subcarriers */
    double side_lobe; /* the strength at the best other lag within the leakage's spread */
} match;

int rbdsp_comparer_create(comparer *m, sample_buffer *buffer);

/* Correlates `count` of the symbols that are sent, from the one with the index `first` among them, in a frame at `start`,
 * with the reference delayed by each channel's delay. It reads the channels [first_channel, end_channel). */
match rbdsp_compare_symbols(const comparer *m, const sample_buffer *buffer, int64_t start, int first, int count,
                            const double *delays, int first_channel, int end_channel);

/* Fills m->measured from a frame without prefixes. */
void rbdsp_measure_frame(const comparer *m, const sample_buffer *buffer, const float *frame);

/* By how much these channels of m->measured are later than the reference, if that is under a cell; and each one's phase,
 * in turns. */
double rbdsp_response_delay(const comparer *m, const sample_buffer *buffer, int first_channel, int end_channel,
                            double *phase_turns);

#endif
