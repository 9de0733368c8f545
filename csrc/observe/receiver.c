#include "receiver.h"

#include <string.h>

/* A channel's gain below this has no inverse in floats. */
#define LEAST_CHANNEL_POWER 1e-36
/* The same for a sample. */
#define LEAST_PART 1e-36
/* An image half as strong as its signal means swapped or missing wires, which no gain describes. */
#define MOST_IMAGE_POWER 0.25

static cplx complex_or(const double *values, size_t i, double otherwise)
{
    return values ? (cplx){values[2 * i], values[2 * i + 1]} : (cplx){otherwise, 0};
}

/* Without noise powers, the channels are taken to be equally noisy once they are divided by their gains. */
static double noise_power_of(const rbdsp_config *config, const rbdsp_calibration *calibration, int channel)
{
    return calibration->noise_powers ? calibration->noise_powers[channel] : c_power(complex_or(config->channel_gains, channel, 1));
}

int rbdsp_receiver_create(receiver *rx, const rbdsp_config *config, const rbdsp_calibration *calibration,
                          const kernel_table *kernels, arena *memory)
{
    const int n = config->n_rx, width = config->n_subcarriers;
    *rx = (receiver){kernels, config->n_symbols, n, width,
                     .row_length = config->domain == RBDSP_DOMAIN_CHANNEL ? width : config->fft_size};
    const size_t frame_floats = 2 * (size_t)config->n_symbols * n * rx->row_length;
    rx->direct = ARENA_ARRAY(memory, cplx, n);
    rx->mirrored = ARENA_ARRAY(memory, cplx, n);
    rx->gains = rbdsp_arena_split(memory, (size_t)n * width);
    rx->row = ARENA_ARRAY(memory, float, 2 * (size_t)rx->row_length);
    if (config->background) rx->background = ARENA_ARRAY(memory, float, frame_floats);
    if (memory->failed) return RBDSP_ERROR_MEMORY;
    if (config->background) {
        memcpy(rx->background, config->background, frame_floats * sizeof(float));
        if (!isfinite(kernels->largest_magnitude(rx->background, frame_floats))) return RBDSP_ERROR_NOT_FINITE;
    }

    double signal_to_noise = 0;
    for (int r = 0; r < n; r++) {
        const double noise_power = noise_power_of(config, calibration, r),
                     gain_power = c_power(complex_or(config->channel_gains, r, 1));
        if (!(noise_power > 0 && gain_power >= LEAST_CHANNEL_POWER)) return RBDSP_ERROR_ARGUMENT;
        signal_to_noise += gain_power / noise_power;
        rx->n_live += isfinite(noise_power) != 0;
    }
    if (!(signal_to_noise > 0 && isfinite(signal_to_noise))) return RBDSP_ERROR_ARGUMENT;
    for (int r = 0; r < n; r++) {
        const double weight = sqrt(rx->n_live / (signal_to_noise * noise_power_of(config, calibration, r)));
        const cplx image = complex_or(config->domain == RBDSP_DOMAIN_SAMPLES ? calibration->image_gains : NULL, r, 0);
        const cplx gain = c_scale(complex_or(config->channel_gains, r, 1), weight);
        if (!(c_power(image) < MOST_IMAGE_POWER)) return RBDSP_ERROR_ARGUMENT;
        rx->direct[r] = (cplx){weight / (1 - c_power(image)), 0};
        rx->mirrored[r] = c_scale(image, -rx->direct[r].re);
        for (size_t at = (size_t)r * width; at < (size_t)(r + 1) * width; at++) {
            const cplx response = complex_or(calibration->band_response, at, 1);
            if (!(c_power(response) < 1e12)) return RBDSP_ERROR_ARGUMENT;
            split_set(rx->gains, (ptrdiff_t)at, c_mul(gain, response));
        }
    }
    return RBDSP_OK;
}

static void load(const receiver *rx, const rbdsp_frame *frame, int symbol, int channel, int first, int count, int ahead,
                 cplx direct, cplx mirrored, float *out)
{
    const size_t at = ((size_t)symbol * rx->n_channels + channel) * rx->row_length + first;
    rx->kernels->load_samples(sample_address(frame, symbol, channel, first), frame->type == RBDSP_CI16, frame->sample_stride, count,
                              ahead, rx->background ? rx->background + 2 * at : NULL, direct, mirrored, out);
}

void rbdsp_receive(const receiver *rx, const scaled_frame *input, int symbol, int channel, int first, int count, int ahead,
                   cplx factor, float *out)
{
    factor = c_scale(factor, input->scale);
    if (input->is_clean)
        rx->kernels->load_samples(sample_address(input->frame, symbol, channel, first), false, 1, count, ahead, NULL, factor,
                                  (cplx){0, 0}, out);
    else
        load(rx, input->frame, symbol, channel, first, count, ahead, c_mul(factor, rx->direct[channel]),
             c_mul(factor, rx->mirrored[channel]), out);
}

double rbdsp_largest_part(const receiver *rx, const rbdsp_frame *frame)
{
    double largest = 0, weight = 0;
    for (int r = 0; r < rx->n_channels; r++) weight = larger(weight, rx->direct[r].re);
    for (int row = 0; row < rx->n_symbols * rx->n_channels; row++) {
        load(rx, frame, row / rx->n_channels, row % rx->n_channels, 0, rx->row_length, 0, (cplx){1, 0}, (cplx){0, 0}, rx->row);
        const float next = rx->kernels->largest_magnitude(rx->row, 2 * (size_t)rx->row_length);
        if (!isfinite(next)) return next;
        if (rx->direct[row % rx->n_channels].re > 0 && next > 0) largest = larger(largest, larger(next, LEAST_PART));
    }
    return largest * weight;
}
