/* The clutter filter of the full samples. */
#include "samples.h"

enum { MOST_STATIC_STEPS = 40 };

/* It stops once a step would take less than this share of what it began with. */
#define STATIC_ROUNDING 1e-14

/* One channel's residual, summed against what was sent. */
static void correlate_static(const samples_observation *samples, int channel, split out)
{
    const observation *seen = &samples->seen;
    fill_doppler_ramp(samples, 0, -1);
    for (int row = 0; row < seen->residual.n_times; row++) {
        to_band(samples, residual_at(seen, row, channel), reference_of(samples, row), samples->spectra[0]);
        seen->model->kernels->combine(row ? out : (split){0}, samples->spectra, &(cplx){seen->residual.weights[row], 0}, 1,
                                      seen->band.stride, out);
    }
}

static double dot_of(const observation *seen, split a, split b, int count)
{
    cplx product;
    seen->model->kernels->correlate(&a, 1, b, count, &product);
    return product.re;
}

static void remove_mean(const samples_observation *samples, split row)
{
    const radar_model *model = samples->seen.model;
    cplx sum;
    model->kernels->correlate(&samples->ones, 1, row, samples->seen.residual.stride, &sum);
    sum = c_scale(sum, -1.0 / model->config->fft_size);
    model->kernels->combine(row, &samples->ones, &sum, 1, samples->seen.residual.stride, row);
}

/* Whatever stands still is one unknown filter on what was sent. Conjugate gradients take its echo out: in one step if that is
 * circular and DC is a subcarrier, and otherwise the faster the more symbols there are. */
static void remove_static_filter(const samples_observation *samples, int channel, double tolerance)
{
    const observation *seen = &samples->seen;
    const kernel_table *kernels = seen->model->kernels;
    const int count = seen->band.stride, stride = seen->residual.stride, n_rows = seen->residual.n_times;
    const split gradient = samples->waves[1], scaled = samples->spectra[1], direction = samples->segment;
    double energy = 0, last_pull = INFINITY;
    for (int row = 0; row < n_rows; row++)
        energy += dot_of(seen, residual_at(seen, row, channel), residual_at(seen, row, channel), stride);
    const double least_pull = STATIC_ROUNDING * energy;
    for (int step = 0; step < MOST_STATIC_STEPS && !cancelled(seen->model->work); step++) {
        correlate_static(samples, channel, gradient);
        kernels->multiply(gradient, samples->inverse_power, 0, count, scaled);
        const double pull = dot_of(seen, gradient, scaled, count);
        if (!(pull > larger(tolerance * energy / (n_rows * stride), least_pull))) break;
        kernels->combine(scaled, &direction, &(cplx){pull / last_pull, 0}, step > 0, count, direction);
        double size = 0;
        fill_doppler_ramp(samples, 0, 1);
        for (int row = 0; row < n_rows; row++) {
            const split wave = split_at(samples->static_echo, (ptrdiff_t)row * stride);
            kernels->multiply(direction, reference_of(samples, row), 0, count, samples->spectra[0]);
            to_samples(samples, samples->spectra[0], wave);
            if (samples->removes_dc) remove_mean(samples, wave);
            size += square(seen->residual.weights[row]) * dot_of(seen, wave, wave, stride);
        }
        energy = 0;
        for (int row = 0; row < n_rows; row++) {
            const split wave = split_at(samples->static_echo, (ptrdiff_t)row * stride), values = residual_at(seen, row, channel);
            kernels->combine(values, &wave, &(cplx){-seen->residual.weights[row] * pull / (size + 1e-300), 0}, 1, stride, values);
            energy += dot_of(seen, values, values, stride);
        }
        last_pull = pull;
        if (samples->dft == &seen->model->symbol_dft && !has_half_bins(seen->model)) break;
    }
}

double rbdsp_filter_samples(const observation *seen, double tolerance)
{
    const samples_observation *samples = (const samples_observation *)seen;
    const radar_model *model = seen->model;
    const bool rejects_static = model->config->reject_static;
    for (int i = 0; samples->removes_dc && i < seen->residual.n_times * seen->residual.n_channels; i++)
        remove_mean(samples, residual_at(seen, 0, i));
    rbdsp_remove_static_mix(&samples->mix, seen, samples->waves[0]);
    for (int r = 0; rejects_static && !samples->has_one_reference && !samples->mix.count && r < seen->residual.n_channels; r++)
        remove_static_filter(samples, r, tolerance);
    charge(model->work, (double)seen->residual.n_times * seen->fast_length);
    return model->kernels->filter_static(&seen->residual, rejects_static && samples->has_one_reference);
}
