#include "dft.h"

#include <string.h>

int rbdsp_centred_create(centred_dft *dft, int length, const kernel_table *kernels, const rbdsp_fft_provider *ffts,
                     arena *memory)
{
    *dft = (centred_dft){.length = length, .lowest = -(length / 2), .work = {.limit = INFINITY}};
    const int status = rbdsp_transform_create(&dft->plan, length, 0, kernels, ffts, memory, &dft->work);
    if (status) return status;
    dft->at = rbdsp_spectrum_row(&dft->plan, memory);
    dft->slots = rbdsp_arena_split(memory, dft->plan.n_slots);
    return memory->failed ? RBDSP_ERROR_MEMORY : RBDSP_OK;
}

void rbdsp_centred_clear(const centred_dft *dft)
{
    memset(dft->at.re + dft->lowest, 0, sizeof(float) * (size_t)dft->length);
    memset(dft->at.im + dft->lowest, 0, sizeof(float) * (size_t)dft->length);
}

static void run(const centred_dft *dft, split values)
{
    for (int slot = 0; slot < dft->length; slot++) {
        dft->slots.re[slot] = values.re[dft->plan.index[slot]];
        dft->slots.im[slot] = values.im[dft->plan.index[slot]];
    }
    rbdsp_transform_forward(&dft->plan, dft->slots, (split){0}, values);
}

void rbdsp_centred_forward(const centred_dft *dft) { run(dft, dft->at); }

/* Exchanging re and im on both sides of a DFT inverts it. */
void rbdsp_centred_inverse(const centred_dft *dft) { run(dft, split_swapped(dft->at)); }

int rbdsp_fast_length(int least)
{
    int power = 4;
    while (3 * power < 2 * least) power *= 2;
    return power >= least ? power : power / 4 * 5 >= least ? power / 4 * 5 : power / 2 * 3;
}
