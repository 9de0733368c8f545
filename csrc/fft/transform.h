/* A DFT of any length, and free of allocation. FFTW does the lengths that it is fast at: those with no
 * prime factor above 13. The others become cyclic correlations, by Rader's algorithm or Bluestein's, or
 * where their factors are small enough, a short DFT for each: see factored.h.
 *
 * Rows of samples live in "slot" order: slot s holds time index[s], counted from the middle of the symbol,
 * or frequency index[s], counted from the middle of the band. For lengths such as 579 = 3·193 that is the
 * order in which Rader's algorithm wants them, so only reading a spectrum in natural order costs a shuffle.
 * Slots from `length` on are padding: their mask is 0, and they hold zeros. */
#ifndef RBDSP_TRANSFORM_H
#define RBDSP_TRANSFORM_H

#include "base/arena.h"
#include "base/work.h"
#include "factored.h"

typedef struct {
    int length;
    int lowest;      /* index runs from lowest = −(length/2) to lowest + length − 1 */
    int n_slots;     /* a multiple of MAX_LANES */
    int32_t *index;  /* (n_slots) */
    int32_t *sample; /* (n_slots) index − lowest */
    float *mask;     /* (n_slots) */
    int halo;        /* a spectrum repeats itself for this many bins at each end */

    enum { DIRECT, RADER, FACTORED, BLUESTEIN } algorithm;
    const kernel_table *kernels;
    int64_t *runs;        /* (2) forward and inverse transforms so far, which the benchmarks' floor counts */
    work_meter *work;     /* charged `cost` for each of them */
    double cost;
    rbdsp_fft fft;        /* direct */
    cyclic_filter filter; /* Rader and Bluestein */
    float *blocks;        /* what the filter works on, or the factored DFT's result */
    rader_layout layout;  /* Rader: the slots' rows */
    int32_t *bin_slot;    /* Rader and factored: where the interleaved blocks hold each bin and the halo, pointing at bin 0 */
    factored_dft factors;
    split chirp;          /* Bluestein: (n_slots) */
} transform;

/* Returns a status. The provider outlives the arena, which gives its plan back to it. */
int rbdsp_transform_create(transform *dft, int length, int halo, const kernel_table *kernels,
                           const rbdsp_fft_provider *ffts, arena *memory, work_meter *work);

/* Room for a spectrum with its halo, pointing at bin 0. */
split rbdsp_spectrum_row(const transform *dft, arena *memory);

/* out = factor·samples, from `length` interleaved samples in time order. May zero a vector past the slots. */
void rbdsp_transform_load(const transform *dft, const float *samples, cplx factor, split out);

/* The same for out = samples·weight, from two rows in time order. `scratch` holds `length` interleaved samples. */
void rbdsp_transform_load_product(const transform *dft, split samples, split weight, float *scratch, split out);

/* spectrum[k] = Σ_s in[s]·weight[s]·exp(−j2π·k·index[s]/length). weight.re may be NULL, or weight.im alone. */
void rbdsp_transform_forward(const transform *dft, split in, split weight, split spectrum);

/* The same, but it may leave out bins that are not within [−reach, reach) of one of the centres. */
void rbdsp_transform_forward_near(const transform *dft, split in, split weight, const int *centres, int n_centres,
                                  int reach, split spectrum);

/* out[s] = weight[s]·Σ_t in[t]·exp(+j2π·index[t]·index[s]/length); `out` may be `in`. */
void rbdsp_transform_inverse(const transform *dft, split in, split weight, split out);

/* The inverse of in·conj(before), and conj(after) times the forward transform of in·before, both in slot order. The
 * products cost less here than in passes of their own. */
void rbdsp_transform_inverse_of(const transform *dft, split in, split before, split after, split out);
void rbdsp_transform_to_slots(const transform *dft, split in, split before, split after, split out);

#endif
