#include "scatter.h"

#include "observe/notch.h"

/* A source is at least this many times stronger than its scatter. */
#define SOURCE_RATIO 6.0
/* Scatter has its source's Doppler shift to this many rms radians of the echo, beyond this many of its own deviations. */
#define SAME_DOPPLER_RAD 0.25
#define SAME_DOPPLER_DEVIATIONS 3.5
/* The median of a few directions passes this many noise powers by chance about once in three hundred times. */
#define RAISED_POWER 2.5
/* From this many on, scatter makes ghosts in most frames, and is worth what a notch hides. */
#define NOTCHED_POWER 6.0
/* A point beside its source has far fewer places to be than one anywhere, so it needs this share of the threshold. */
#define SPLIT_SHARE 0.6
/* A misfit is flagged on an echo where it outweighs the noise, if it is this many times what the calibration expects. */
#define UNEXPECTED_MISFIT 4.0
/* An echo beyond the speed limit leaves copies of itself whose spectra are this much like its own. */
#define SAME_PLACE 0.8

static bool may_be_source(const findings *list, const scatterer *source, const scatterer *echo, double energy, double slack_rad)
{
    const double reach_rad = slack_rad + SAME_DOPPLER_RAD + SAME_DOPPLER_DEVIATIONS * sqrt(rbdsp_noise_power(list) / (2 * energy + 1e-300));
    return source != echo && echo_energy(source) > SOURCE_RATIO * energy &&
           fabs(source->at[AT_DOPPLER] - echo->at[AT_DOPPLER]) * sqrt(echo->sharpness[AT_DOPPLER]) < reach_rad;
}

/* A source at the echo's own delays comes first. */
int rbdsp_source_of(const findings *list, const scatterer *echo, double energy, double slack_rad)
{
    int best = -1;
    double most = 0;
    for (int k = 0; k < list->count; k++) {
        const scatterer *source = &list->found[k].echo;
        if (!may_be_source(list, source, echo, energy, slack_rad)) continue;
        const double size = echo_energy(source) * (square(rbdsp_delay_overlap(list->seen, source, echo)) + 1e-3);
        if (size > most) best = k;
        most = larger(most, size);
    }
    return best;
}

bool rbdsp_stands_out(const findings *list, const finding *suspect, int source, double energy, bool is_split, double *share)
{
    const observation *seen = list->seen;
    const scatterer *echo = &suspect->echo, *own = &list->found[source].echo;
    const double noise_power = rbdsp_local_noise_power(list, echo), per_power = rbdsp_energy_needed(list, is_split ? SPLIT_SHARE : 1);
    double expected = noise_power;
    for (const finding *other = list->found; other < list->found + list->count; other++)
        if (&other->echo == own || may_be_source(list, &other->echo, echo, energy, 0))
            expected += echo_energy(&other->echo) * (seen->methods->defect(seen, &other->echo) + expected_share(list) * (rbdsp_delay_overlap(seen, &other->echo, echo) > 0));

    /* What unresolved points leave is spread over the directions too, but not over the delays. */
    const scatterer *center = rbdsp_delay_overlap(seen, own, echo) > 0 ? own : echo;
    rbdsp_gather(seen, center);
    const double measured = smaller(rbdsp_ring_power(list->map, seen, center), rbdsp_delay_power(seen, center, noise_power));
    const bool is_raised = measured > RAISED_POWER * noise_power;
    *share = measured > NOTCHED_POWER * noise_power ? (measured - noise_power) / echo_energy(own) : expected > NOTCHED_POWER * noise_power ? 0 : -1;
    return energy > per_power * larger(expected, is_raised ? measured : 0);
}

bool rbdsp_is_copy_of_pinned(const findings *list, const scatterer *echo)
{
    const observation *seen = list->seen;
    for (const finding *entry = list->found; entry < list->found + list->count; entry++) {
        if (&entry->echo == echo || fabs(entry->echo.at[AT_DOPPLER]) < seen->highest[AT_DOPPLER]) continue;
        const split rows[2] = {spectrum_row(seen, &entry->echo, SPECTRUM), spectrum_row(seen, echo, SPECTRUM)};
        cplx products[4][4];
        seen->model->kernels->cross_products(rows, rows, 2, spectrum_length(seen), products[0]);
        if (c_power(products[0][1]) > SAME_PLACE * products[0][0].re * products[1][1].re) return true;
    }
    return false;
}

double rbdsp_own_misfit(const findings *list, const finding *entry, double noise_power, int *flags)
{
    const double energy = echo_energy(&entry->echo), share = list->scatter_share;
    if (share * energy > noise_power && share > UNEXPECTED_MISFIT * expected_share(list)) *flags |= RBDSP_FLAG_MODEL_MISMATCH;
    return energy * larger(share, expected_share(list));
}
