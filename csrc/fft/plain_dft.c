#include "plain_dft.h"

#include <string.h>

int rbdsp_plain_dft_create(plain_dft *dft, int length, const kernel_table *kernels, const rbdsp_fft_provider *ffts, arena *memory,
                           work_meter *work)
{
    const transform *inner = &dft->inner;
    const int status = rbdsp_transform_create(&dft->inner, length, MAX_LANES, kernels, ffts, memory, work);
    dft->input = inner->fft.input;
    dft->output = inner->fft.output;
    if (status || inner->algorithm == DIRECT) return status;
    dft->input = ARENA_ARRAY(memory, float, 2 * (size_t)length);
    dft->output = ARENA_ARRAY(memory, float, 2 * (size_t)length);
    dft->slots = rbdsp_arena_split(memory, inner->n_slots);
    dft->spectrum = rbdsp_spectrum_row(inner, memory);
    dft->turns = rbdsp_arena_split(memory, length);
    if (memory->failed) return RBDSP_ERROR_MEMORY;
    dft->turns = split_at(dft->turns, -inner->lowest);
    for (int k = inner->lowest; k < inner->lowest + length; k++) split_set(dft->turns, k, phasor((double)k * inner->lowest / length));
    return RBDSP_OK;
}

void rbdsp_plain_dft_run(const plain_dft *dft)
{
    const transform *inner = &dft->inner;
    if (inner->algorithm == DIRECT) {
        charge(inner->work, inner->cost);
        inner->fft.execute(inner->fft.handle, dft->input, dft->output);
        return;
    }
    const int lowest = inner->lowest, n_upper = inner->length + lowest;
    rbdsp_transform_load(inner, dft->input, (cplx){1, 0}, dft->slots);
    rbdsp_transform_forward(inner, dft->slots, (split){0}, dft->spectrum);
    inner->kernels->interleave(dft->spectrum, dft->turns, n_upper, dft->output);
    inner->kernels->interleave(split_at(dft->spectrum, lowest), split_at(dft->turns, lowest), -lowest, dft->output + 2 * n_upper);
}

static void run_on(const plain_dft *dft, split in, split weight, int n_in)
{
    dft->inner.kernels->interleave(in, weight, n_in, dft->input);
    memset(dft->input + 2 * n_in, 0, 2 * sizeof(float) * (size_t)(dft->inner.length - n_in));
    rbdsp_plain_dft_run(dft);
}

void rbdsp_plain_dft_forward(const plain_dft *dft, split in, split weight, int n_in, int n_out, split out)
{
    run_on(dft, in, weight, n_in);
    dft->inner.kernels->deinterleave(dft->output, (cplx){1, 0}, n_out, out);
}

/* Exchanging re and im on both sides turns the forward transform into the inverse. */
void rbdsp_plain_dft_inverse(const plain_dft *dft, split in, int n_in, split weight, int n_out, split out)
{
    run_on(dft, split_swapped(in), (split){0}, n_in);
    dft->inner.kernels->deinterleave_swapped(dft->output, weight, n_out, out);
}
