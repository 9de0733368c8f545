/* FFTs that leave their bins unsorted, with tables that say where each one is. Products of spectra and searches for a
 * maximum need no order, and these lengths are ours to choose, so they need no provider either. */
#ifndef RBDSP_SCRAMBLED_H
#define RBDSP_SCRAMBLED_H

#include "base/work.h"
#include "cyclic_filter.h"

typedef struct {
    int length;
    cyclic_filter passes;
    int32_t *bin_at;   /* (length) the bin in each place, from −length/2 to length/2 − 1 */
    int32_t *place_of; /* (length) the place of bin −n: where Σ in[i]·exp(+j2π·i·n/length) is */
    const kernel_table *kernels;
    work_meter *work;
    double cost;
} scrambled_fft;

/* `length` comes from rbdsp_cyclic_length(). The caller checks memory->failed. */
void rbdsp_scrambled_create(scrambled_fft *fft, int length, const kernel_table *kernels, arena *memory, work_meter *work);

/* out[p] = Σ_{i < count} in[i]·exp(−j2π·i·bin_at[p]/length); `out` may be `in`. */
static inline void rbdsp_scramble(const scrambled_fft *fft, split in, int count, split out)
{
    charge(fft->work, fft->cost);
    fft->kernels->scramble(&fft->passes, in, count, (split){0}, 0, out);
}

/* out = weight times the same, or += if `add`. */
static inline void rbdsp_scramble_weighted(const scrambled_fft *fft, split in, int count, split weight, bool add, split out)
{
    charge(fft->work, fft->cost);
    fft->kernels->scramble(&fft->passes, in, count, weight, add, out);
}

/* out[i] = Σ_p in[p]·weight[p]·exp(+j2π·i·bin_at[p]/length), for i < count. */
static inline void rbdsp_unscramble(const scrambled_fft *fft, split in, split weight, int count, split out)
{
    charge(fft->work, fft->cost);
    fft->kernels->unscramble(&fft->passes, in, weight, count, out);
}

/* Every power of two from 64 up to some length. */
enum { MAX_RUNGS = 20 };
typedef struct {
    int n_rungs;
    scrambled_fft rungs[MAX_RUNGS];
    split bins;   /* scratch, as long as the longest */
    float *power; /* the same */
} fft_ladder;

void rbdsp_ladder_create(fft_ladder *ladder, int at_least, const kernel_table *kernels, arena *memory, work_meter *work);

/* The shortest with at least that many points, or else the longest. */
static inline const scrambled_fft *rung_for(const fft_ladder *ladder, int at_least)
{
    const scrambled_fft *fft = ladder->rungs;
    while (fft->length < at_least && fft < ladder->rungs + ladder->n_rungs - 1) fft++;
    return fft;
}

/* out[n] = |Σ_{i < count} in[i]·exp(+j2π·i·(first + n)/length)|², for n < n_out. */
void rbdsp_power_profile(const fft_ladder *ladder, const scrambled_fft *fft, split in, int count, int first, int n_out,
                         float *out);

/* For kernels->transform_columns, with the least power of two that holds n_rows. */
void rbdsp_column_plan_create(column_plan *plan, int n_rows, arena *memory);

#endif
