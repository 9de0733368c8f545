/* A DFT of any length with its samples and bins in their natural order. */
#ifndef RBDSP_PLAIN_DFT_H
#define RBDSP_PLAIN_DFT_H

#include "transform.h"

typedef struct {
    transform inner;
    float *input, *output;        /* (length) interleaved */
    split slots, spectrum, turns; /* where the provider does not do this length */
} plain_dft;

/* Returns a status. */
int rbdsp_plain_dft_create(plain_dft *dft, int length, const kernel_table *kernels, const rbdsp_fft_provider *ffts, arena *memory,
                           work_meter *work);

/* From `input`, which it may overwrite, to `output`. */
void rbdsp_plain_dft_run(const plain_dft *dft);

/* The first n_out bins of in·weight, which is zero from n_in on; weight.re may be NULL, and `out` may be `in`. */
void rbdsp_plain_dft_forward(const plain_dft *dft, split in, split weight, int n_in, int n_out, split out);

/* The first n_out values of the unnormalised inverse, times `weight`. */
void rbdsp_plain_dft_inverse(const plain_dft *dft, split in, int n_in, split weight, int n_out, split out);

#endif
