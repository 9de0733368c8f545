/* A DFT by the prime factor algorithm, for lengths such as 5781 = 3·41·47.
 *
 * With n = Σ n_i·length/p_i for time and frequency alike, over the length's prime powers p_i, the DFT is one of p_i points
 * along each axis, with no twiddle factors. Each is a plain product with a matrix, which vectors do at the processor's
 * peak rate. Up to factors of about a hundred that is less work than Bluestein's two transforms of twice the length. */
#ifndef RBDSP_FACTORED_H
#define RBDSP_FACTORED_H

#include "base/arena.h"
#include "kernels/table.h"

/* A length below 2^31 has at most nine prime factors. */
enum { MOST_AXES = 9 };

typedef struct {
    int length, n_axes;
    dft_axis axes[MOST_AXES]; /* the last is the power of the largest prime */
    split scratch[2];
} factored_dft;

/* Splits a length whose largest prime factor is above MAX_LANES. Returns a transform's work, in the units of base/work.h;
 * infinite if a factor is too large, or the only one. */
double rbdsp_factored_split(factored_dft *dft, int length);

/* After a split of finite work. The caller checks memory->failed. */
void rbdsp_factored_create(factored_dft *dft, arena *memory);

/* The time, and the frequency, that an item stands for, modulo the length. */
int64_t rbdsp_factored_index(const factored_dft *dft, int item);

/* The DFT of in·weight, as interleaved numbers. `out` has room for MAX_LANES more. */
void rbdsp_factored_run(const factored_dft *dft, const kernel_table *kernels, split in, split weight, float *out);

#endif
