#include "notch.h"

#include "base/rank.h"

/* In range cells: how far before and after the antennas' own delays a filter's ripple carries an echo. */
enum { RIPPLE_CELLS = 3 };
/* A median needs this many delays. Notches that overlap, or taps on an uneven band, need a few passes to empty. */
enum { LEAST_TAPS = 8, FIRST_PASSES = 3 };

/* The rest of the frame must still tell the noise power. */
#define MOST_NOTCHED_SHARE 0.5

/* An echo's delays, one range cell apart. */
typedef struct {
    double first_s, step_s;
    int count;
} tap_line;

static tap_line taps_of(const observation *seen, const scatterer *echo, int margin)
{
    const rbdsp_config *config = seen->model->config;
    const double step_s = cell_s(config);
    double least_s, most_s;
    rbdsp_response_delays(&seen->model->response, &least_s, &most_s);
    const int count = (int)smaller((most_s - least_s) / step_s + 1.5 + 2 * margin, config->n_subcarriers);
    return (tap_line){round_trip_s(echo->at[AT_RANGE]) + (least_s + most_s - (count - 1) * step_s) / 2 - seen->band.delay_origin_s,
                      step_s, count};
}

/* Taps `from` to `from + count` of one channel of `sum`, each of unit energy times `size`. It overwrites `slope`. */
static void read_taps(const observation *seen, const tap_line *line, int channel, int from, int count, cplx *taps, double *size)
{
    const frequency_axis *band = &seen->band;
    const kernel_table *kernels = seen->model->kernels;
    const split gains = split_at(band->gains, (ptrdiff_t)channel * band->stride), weighted = seen->slope;
    cplx energy;
    kernels->correlate(&gains, 1, gains, band->stride, &energy);
    kernels->multiply(split_swapped(split_at(seen->sum, (ptrdiff_t)channel * band->stride)), gains, 0, band->stride,
                      split_swapped(weighted));
    kernels->scan_delays(weighted, band->ticks, band->stride, advance_by(band, line->first_s + from * line->step_s),
                         advance_by(band, line->step_s), count, taps);
    *size = sqrt(energy.re) + 1e-100;
    charge(seen->model->work, 0.7 * count * (band->stride + 30));
}

/* The taps are nearly orthogonal, so one step down the gradient nearly projects. */
static void apply_notch(observation *seen, const scatterer *notch)
{
    const frequency_axis *band = &seen->band;
    const kernel_table *kernels = seen->model->kernels;
    const tap_line line = taps_of(seen, notch, RIPPLE_CELLS);
    const split spectrum = spectrum_row(seen, notch, SPECTRUM);
    cplx taps[MOST_SCAN_DELAYS], products[2];
    double size;
    rbdsp_gather(seen, notch);
    for (int r = 0; r < seen->residual.n_channels; r++)
        for (int from = 0; from < line.count; from += MOST_SCAN_DELAYS) {
            const int count = min_int(MOST_SCAN_DELAYS, line.count - from);
            const ptrdiff_t at = (ptrdiff_t)r * band->stride;
            read_taps(seen, &line, r, from, count, taps, &size);
            for (int n = 0; n < count; n++)
                kernels->turn(split_at(band->gains, at), band->ticks, advance_by(band, -line.first_s - (from + n) * line.step_s),
                              c_scale(taps[n], 1 / square(size)), 0, from + n > 0, band->stride, split_at(spectrum, at));
        }
    kernels->correlate(&spectrum, 1, seen->sum, spectrum_length(seen), &products[0]);
    kernels->correlate(&spectrum, 1, spectrum, spectrum_length(seen), &products[1]);
    seen->methods->subtract(seen, notch,
                            (cplx){products[0].re / (products[1].re + 1e-30) * notch->whole_energy / notch->energy, 0});
    seen->energy = seen->methods->filter(seen);
    charge(seen->model->work, 3.0 * line.count * spectrum_length(seen));
}

void rbdsp_filter(observation *seen)
{
    seen->energy = seen->methods->filter(seen);
    for (int n = 0; n < seen->n_notches; n++) apply_notch(seen, &seen->notches[n]);
}

bool rbdsp_add_notch(observation *seen, const scatterer *echo)
{
    const double freedom = seen->notched_freedom + seen->model->rx.n_live * taps_of(seen, echo, RIPPLE_CELLS).count;
    if (seen->n_notches == MOST_NOTCHES || freedom > MOST_NOTCHED_SHARE * seen->freedom) return false;
    scatterer *notch = &seen->notches[seen->n_notches++];
    *notch = *echo;
    notch->slot = seen->model->n_slots - seen->n_notches;
    seen->notched_freedom = freedom;
    for (int pass = 0; pass < FIRST_PASSES; pass++) rbdsp_filter(seen);
    return true;
}

double rbdsp_delay_overlap(const observation *seen, const scatterer *a, const scatterer *b)
{
    const tap_line line = taps_of(seen, a, 0);
    const double apart = round_trip_s(fabs(a->at[AT_RANGE] - b->at[AT_RANGE])) / line.step_s;
    return clamp((line.count + RIPPLE_CELLS - apart) / line.count, 0, 1);
}

double rbdsp_notched_share(const observation *seen, const scatterer *echo)
{
    double left = 1;
    for (const scatterer *notch = seen->notches; notch < seen->notches + seen->n_notches; notch++)
        left *= 1 - rbdsp_delay_overlap(seen, notch, echo) *
                        exp(-square(notch->at[AT_DOPPLER] - echo->at[AT_DOPPLER]) * echo->sharpness[AT_DOPPLER]);
    return 1 - left;
}

double rbdsp_delay_power(const observation *seen, const scatterer *echo, double noise_power)
{
    tap_line line = taps_of(seen, echo, 0);
    if (line.count < LEAST_TAPS) return INFINITY;
    const int count = min_int(line.count, MOST_SCAN_DELAYS);
    cplx taps[MOST_SCAN_DELAYS];
    float powers[MOST_SCAN_DELAYS] = {0};
    double size;
    line.step_s *= (double)line.count / count;
    for (int r = 0; r < seen->residual.n_channels; r++) {
        read_taps(seen, &line, r, 0, count, taps, &size);
        for (int n = 0; n < count; n++) powers[n] += (float)(c_power(taps[n]) / square(size));
    }
    /* What all channels share adds up, and each has its own noise. */
    const double median = value_of_rank(powers, count, count / 2) * echo->whole_energy / echo->energy;
    return noise_power + larger(median - seen->model->rx.n_live * noise_power, 0) / log(2);
}
