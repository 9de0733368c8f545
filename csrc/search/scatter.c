#include "scatter.h"

/* A source is at least this many times stronger than its scatter. */
#define SOURCE_RATIO 6.0
/* Scatter has its source's Doppler shift to this many rms radians of the echo, beyond this many of its own deviations. */
#define SAME_DOPPLER_RAD 0.25
#define SAME_DOPPLER_DEVIATIONS 3.5
/* In range cells: how much farther than the antennas' own delays a filter's ripple can carry it. */
#define RIPPLE_CELLS 4.0
/* The median of a few directions passes this many noise powers by chance about once in three hundred times. */
#define RAISED_RING 2.5
/* A misfit is flagged on an echo where it outweighs the noise, if it is this many times what the calibration expects. */
#define UNEXPECTED_MISFIT 4.0
/* An echo beyond the speed limit leaves copies of itself whose spectra are this much like its own. */
#define SAME_PLACE 0.8

static double expected_share(const findings *list) { return list->seen->model->calibration.misfit / n_directions(list->map); }

static bool is_near_in_range(const observation *seen, const scatterer *a, const scatterer *b)
{
    const rbdsp_config *config = seen->model->config;
    double least_s, most_s;
    rbdsp_response_delays(&seen->model->response, &least_s, &most_s);
    return round_trip_s(fabs(a->at[AT_RANGE] - b->at[AT_RANGE])) < most_s - least_s + RIPPLE_CELLS / (config->spacing_hz * config->n_subcarriers);
}

static bool is_copy_of_pinned(const observation *seen, const scatterer *source, const scatterer *echo)
{
    if (fabs(source->at[AT_DOPPLER]) < seen->highest[AT_DOPPLER]) return false;
    const split rows[2] = {spectrum_row(seen, source, SPECTRUM), spectrum_row(seen, echo, SPECTRUM)};
    cplx products[4][4];
    seen->model->kernels->cross_products(rows, rows, 2, spectrum_length(seen), products[0]);
    return c_power(products[0][1]) > SAME_PLACE * products[0][0].re * products[1][1].re;
}

void rbdsp_judge_scatter(findings *list, double energy, double noise_power)
{
    const observation *seen = list->seen;
    finding *suspect = &list->found[list->count - 1], *strongest = NULL;
    const scatterer *echo = &suspect->echo;
    const double reach_rad = SAME_DOPPLER_RAD + SAME_DOPPLER_DEVIATIONS * sqrt(noise_power / (2 * energy));
    double power = noise_power;
    for (finding *source = list->found; source < suspect; source++) {
        const double size = echo_energy(&source->echo);
        if (is_copy_of_pinned(seen, &source->echo, echo)) suspect->is_scatter = true;
        if (source->is_scatter || size < SOURCE_RATIO * energy ||
            fabs(source->echo.at[AT_DOPPLER] - echo->at[AT_DOPPLER]) * sqrt(echo->sharpness[AT_DOPPLER]) > reach_rad)
            continue;
        power += size * seen->methods->defect(seen, &source->echo);
        if (is_near_in_range(seen, &source->echo, echo)) power += size * larger(source->scatter_share, expected_share(list));
        if (!strongest || size > echo_energy(&strongest->echo)) strongest = source;
    }
    if (!strongest) return;
    suspect->is_scatter |= energy < rbdsp_energy_needed(list, power);

    cplx matches[ECHO_COLUMNS];
    rbdsp_match(seen, echo, matches);
    const double ring_power = rbdsp_ring_power(list->map, seen, echo);
    if (ring_power < RAISED_RING * noise_power || energy > rbdsp_energy_needed(list, ring_power)) return;
    suspect->is_scatter = true;
    strongest->scatter_share = larger(strongest->scatter_share, (ring_power - noise_power) / echo_energy(&strongest->echo));
}

double rbdsp_own_misfit(const findings *list, const finding *entry, double noise_power, int *flags)
{
    double share = 0;
    for (int k = 0; k < list->count; k++) share = larger(share, list->found[k].scatter_share);
    const double energy = echo_energy(&entry->echo);
    if (share * energy > noise_power && share > UNEXPECTED_MISFIT * expected_share(list)) *flags |= RBDSP_FLAG_MODEL_MISMATCH;
    return energy * larger(share, expected_share(list));
}
