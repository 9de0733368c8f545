#include "probe.h"

#include "plan.h"

int rbdsp_probe_transform(const rbdsp_plan *plan, const float *in, const float *weight, int inverse, int repeats,
                          float *out)
{
    if (plan->general) return RBDSP_ERROR_METHOD;
    const transform *dft = &plan->radar.dft;
    arena memory = {0};
    const split slots = rbdsp_arena_split(&memory, dft->n_slots), weights = rbdsp_arena_split(&memory, dft->n_slots);
    const split result = inverse ? rbdsp_arena_split(&memory, dft->n_slots) : rbdsp_spectrum_row(dft, &memory);
    const int status = memory.failed ? RBDSP_ERROR_MEMORY : RBDSP_OK;
    if (status == RBDSP_OK) {
        rbdsp_transform_load(dft, in, (cplx){1, 0}, slots);
        rbdsp_transform_load(dft, weight, (cplx){1, 0}, weights);
        for (int i = 0; i < repeats; i++)
            (inverse ? rbdsp_transform_inverse : rbdsp_transform_forward)(dft, slots, weights, result);
        for (int slot = 0; slot < dft->length; slot++) {
            const int from = inverse ? slot : dft->index[slot];
            out[2 * dft->sample[slot]] = result.re[from];
            out[2 * dft->sample[slot] + 1] = result.im[from];
        }
    }
    rbdsp_arena_free(&memory);
    return status;
}

int64_t rbdsp_probe_count(const rbdsp_plan *plan, int inverse) { return plan->general ? 0 : plan->radar.dft.runs[inverse != 0]; }

unsigned rbdsp_probe_pilot_version(const rbdsp_plan *plan) { return plan->radar.pilot_version; }
