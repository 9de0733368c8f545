#include "scrambled.h"

/* An impulse at sample 1 shows each place's bin in its phase. One further on turns faster, and so mends the rounding. */
static void find_order(scrambled_fft *fft, arena *memory)
{
    enum { FURTHER = 32 };
    const int length = fft->length;
    arena scratch = {0};
    const split impulse = rbdsp_arena_split(&scratch, FURTHER + 1), bins = rbdsp_arena_split(&scratch, length);
    memory->failed |= scratch.failed;
    for (int sample = 1; sample <= FURTHER && !memory->failed; sample *= FURTHER) {
        impulse.re[sample] = 1;
        fft->kernels->scramble(&fft->passes, impulse, sample + 1, (split){0}, 0, bins);
        impulse.re[sample] = 0;
        for (int p = 0; p < length; p++) {
            const double error = wrapped(-c_turns(split_get(bins, p)) - (double)sample * fft->bin_at[p] / length);
            fft->bin_at[p] += nearest_int(error * length / sample);
        }
    }
    rbdsp_arena_free(&scratch);
    for (int p = 0; p < length && !memory->failed; p++) {
        fft->bin_at[p] = (fft->bin_at[p] + 3 * length / 2) % length - length / 2;
        fft->place_of[(length - fft->bin_at[p]) % length] = p;
    }
}

void rbdsp_scrambled_create(scrambled_fft *fft, int length, const kernel_table *kernels, arena *memory, work_meter *work)
{
    *fft = (scrambled_fft){.length = length, .kernels = kernels, .work = work, .cost = 0.45 * length * log2(length)};
    rbdsp_correlator_create(&fft->passes, length, kernels->lanes, false, memory);
    fft->bin_at = ARENA_ARRAY(memory, int32_t, length);
    fft->place_of = ARENA_ARRAY(memory, int32_t, length);
    find_order(fft, memory);
}

void rbdsp_ladder_create(fft_ladder *ladder, int at_least, const kernel_table *kernels, arena *memory, work_meter *work)
{
    int length = rbdsp_cyclic_length(1) / 2;
    for (ladder->n_rungs = 0; ladder->n_rungs < MAX_RUNGS && (!ladder->n_rungs || length < at_least); ladder->n_rungs++)
        rbdsp_scrambled_create(&ladder->rungs[ladder->n_rungs], length *= 2, kernels, memory, work);
    ladder->bins = rbdsp_arena_split(memory, length);
    ladder->power = ARENA_ARRAY(memory, float, length);
}

void rbdsp_power_profile(const fft_ladder *ladder, const scrambled_fft *fft, split in, int count, int first, int n_out,
                         float *out)
{
    rbdsp_scramble(fft, in, count, ladder->bins);
    fft->kernels->power(ladder->bins, 0, fft->length, ladder->power);
    for (int n = 0; n < n_out; n++) out[n] = ladder->power[fft->place_of[(first + n) & (fft->length - 1)]];
    charge(fft->work, fft->length + 2.0 * n_out);
}

void rbdsp_column_plan_create(column_plan *plan, int n_rows, arena *memory)
{
    int length = 2;
    while (length < n_rows) length *= 2;
    int32_t *reversed = ARENA_ARRAY(memory, int32_t, length);
    *plan = (column_plan){length, rbdsp_arena_split(memory, length), reversed,
                          ARENA_ARRAY(memory, float, 2 * MAX_LANES * (size_t)length)};
    for (int i = 0; i < length && !memory->failed; i++) {
        split_set(plan->roots, i, phasor(-(double)i / length));
        reversed[i] = reversed[i / 2] / 2 + i % 2 * (length / 2);
    }
}
