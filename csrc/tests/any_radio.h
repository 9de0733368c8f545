/* Random radios with every option of the general search, for the C checks. Each array has exactly its documented size. */
#ifndef ANY_RADIO_H
#define ANY_RADIO_H

#include <math.h>
#include <string.h>

#include "scene.h"

/* `config` points into the rest, so a radio stays where it is made. */
typedef struct {
    rbdsp_config config;
    rbdsp_array arrays[2];
    rbdsp_calibration calibration;
    int n_owned;
    void *owned[64];
} any_radio;

typedef enum { REPEATED, TURNED, CHANGING, COMB, STAGGERED, QAM, SILENT_SYMBOLS, SECTOR, PILOT_KINDS } pilot_kind;

static inline void *own(any_radio *radio, void *memory)
{
    REQUIRE(memory && radio->n_owned < 64, "out of memory");
    return radio->owned[radio->n_owned++] = memory;
}

static inline void free_radio(any_radio *radio)
{
    while (radio->n_owned) free(radio->owned[--radio->n_owned]);
}

static inline double *random_reals(any_radio *radio, int count, double low, double high)
{
    double *values = own(radio, malloc((size_t)count * sizeof *values));
    for (int i = 0; i < count; i++) values[i] = uniform(low, high);
    return values;
}

/* Complex, and within `spread` of 1 in each part. */
static inline double *random_gains(any_radio *radio, int count, double spread)
{
    double *values = random_reals(radio, 2 * count, -spread, spread);
    for (int i = 0; i < count; i++) values[2 * i] += 1;
    return values;
}

static inline int row_length(const rbdsp_config *config)
{
    return config->domain == RBDSP_DOMAIN_CHANNEL ? config->n_subcarriers : config->fft_size;
}

static inline size_t radio_floats(const rbdsp_config *config)
{
    return frame_floats(config) / config->fft_size * row_length(config);
}

static inline double *pilots_of_kind(any_radio *radio, pilot_kind kind)
{
    const int width = radio->config.n_subcarriers, comb = pick(2, 4), first = pick(0, width - 2), last = pick(first + 1, width - 1);
    const double size = ONE_OF(1, 1, 0.6, 1.7, 1e-20, 1e20);
    double *pilots = own(radio, qpsk_pilots(&radio->config));
    const int repeats = kind == REPEATED || kind == TURNED || (kind != CHANGING && pick(0, 1));
    for (int l = radio->config.n_symbols - 1; l >= 0; l--) {
        const double turn_rad = kind == TURNED ? uniform(0, 7) : 0;
        for (int m = 0; m < width; m++) {
            double *pilot = pilots + 2 * (l * width + m);
            const double *from = repeats ? pilots + 2 * m : pilot, re = from[0], im = from[1];
            const int is_off = (kind == COMB && m % comb) || (kind == STAGGERED && (m + l) % comb) ||
                               (kind == SILENT_SYMBOLS && l % 5 > 1) ||
                               (kind == SECTOR && (m < first || m > last) && m != width / 2);
            const double by = is_off ? 0 : kind == QAM ? size * ONE_OF(0.45, 1, 1, 1.34) : size;
            pilot[0] = by * (re * cos(turn_rad) - im * sin(turn_rad));
            pilot[1] = by * (re * sin(turn_rad) + im * cos(turn_rad));
        }
    }
    return pilots;
}

static inline const rbdsp_array *random_array(any_radio *radio, rbdsp_array *array, int count, int combine)
{
    const rbdsp_config *config = &radio->config;
    const double wavelength_m = 3e8 / config->carrier_hz, cell_s = 1 / (config->spacing_hz * config->n_subcarriers);
    const double aside_m = ONE_OF(0, 0, 0.4), reach_m = ONE_OF(0, 1, 3) * wavelength_m,
                 reach_s = fmin(count, config->n_subcarriers) * cell_s;
    double *positions_m = random_reals(radio, 2 * count, -reach_m, reach_m),
           *delays_s = random_reals(radio, count, -reach_s, reach_s);
    const int is_line = pick(0, 1);
    for (int i = 0; is_line && i < count; i++) {
        positions_m[2 * i] = aside_m + i * wavelength_m / 2;
        positions_m[2 * i + 1] = 0;
        delays_s[i] = -i * reach_s / count;
    }
    *array = (rbdsp_array){sizeof *array, count, combine, positions_m, pick(0, 3) ? delays_s : NULL,
                           pick(0, 1) ? random_gains(radio, count, 1) : NULL, (int)ONE_OF(0, 0, 0, 0, 2, 3, 19), NULL, NULL};
    if (!array->n_pattern_angles) return array;
    double *angles_rad = random_reals(radio, array->n_pattern_angles, 0, 0);
    for (int i = 0; i < array->n_pattern_angles; i++)
        angles_rad[i] =
            config->coverage_low_rad + (config->coverage_high_rad - config->coverage_low_rad) * i / (array->n_pattern_angles - 1);
    array->pattern_angles_rad = angles_rad;
    array->pattern_gains = random_gains(radio, array->n_pattern_angles * config->n_subcarriers, 0.3);
    return array;
}

static inline const rbdsp_calibration *random_calibration(any_radio *radio)
{
    const rbdsp_config *config = &radio->config;
    double *noise_powers = random_reals(radio, config->n_rx, 0.5, 2);
    if (config->n_rx > 1 && pick(0, 2) == 0) noise_powers[pick(0, config->n_rx - 1)] = INFINITY;
    radio->calibration = (rbdsp_calibration){
        .size = sizeof radio->calibration,
        .tx_gains = pick(0, 1) ? random_gains(radio, config->n_tx, 0.2) : NULL,
        .tx_delays_s = pick(0, 1) ? random_reals(radio, config->n_tx, -1e-9, 1e-9) : NULL,
        .pitch_scale = ONE_OF(0, 1, 1.1),
        .band_response = pick(0, 1) ? random_gains(radio, config->n_rx * config->n_subcarriers, 0.02) : NULL,
        .noise_powers = pick(0, 1) ? noise_powers : NULL,
        .image_gains = pick(0, 1) ? random_reals(radio, 2 * config->n_rx, -0.03, 0.03) : NULL,
        .tx_image_re = ONE_OF(0, 0.02),
        .angle_std_rad = ONE_OF(0, 0.003),
        .range_std_m = ONE_OF(0, 0.1),
        .misfit = ONE_OF(0, 1e-4, 1),
    };
    return &radio->calibration;
}

/* Gives a configuration with every size spelt out a random choice of the options, and at least one. */
static inline void add_random_options(any_radio *radio)
{
    rbdsp_config *config = &radio->config;
    const double symbol_s = 1 / config->spacing_hz;
    config->domain = pick(0, 2) ? RBDSP_DOMAIN_SAMPLES : RBDSP_DOMAIN_CHANNEL;
    config->max_range_m = ONE_OF(0, 1e-4, 0.02, 0.02, 0.05, 0.4, 3) * 1.5e8 * symbol_s;
    if (pick(0, 1)) config->tx = random_array(radio, &radio->arrays[0], config->n_tx = (int)ONE_OF(1, 2, config->n_tx), 0);
    if (pick(0, 1)) {
        const int combine = config->n_rx == 1 && pick(0, 1);
        config->rx = random_array(radio, &radio->arrays[1], combine ? pick(1, 5) : config->n_rx, combine);
    }
    if (pick(0, 2) == 0) {
        double *times_s = random_reals(radio, config->n_symbols, -1, 1);
        for (int l = 1; l < config->n_symbols; l++) times_s[l] = times_s[l - 1] + symbol_s * ONE_OF(1, 1.07, 1.07, 1.08, 9);
        config->symbol_times_s = times_s;
    }
    if (pick(0, 2) == 0 || (!config->tx && config->max_range_m == 0)) config->calibration = random_calibration(radio);
    if (pick(0, 3) == 0) config->channel_gains = random_gains(radio, config->n_rx, 0.5);
    config->range_offset_m = ONE_OF(0, 0, 3, -2);
    config->pilots = pick(0, 5) ? pilots_of_kind(radio, (pilot_kind)pick(0, PILOT_KINDS - 1)) : NULL;
}

/* Noise, and echoes that have the right pilots, delays and Doppler shifts, but are the paper's array's at best. */
static inline float *rough_frame(any_radio *radio, double max_speed_mps, int n_users, double noise_power)
{
    rbdsp_config config = radio->config;
    const int width = config.n_subcarriers;
    rbdsp_target users[4];
    double largest = config.pilots ? 0 : 1;
    for (int i = 0; config.pilots && i < 2 * config.n_symbols * width; i++) largest = fmax(largest, fabs(config.pilots[i]));
    place_users(&config, max_speed_mps, users, n_users);
    for (int k = 0; k < n_users; k++) {
        users[k].range_m *= ONE_OF(0.03, 0.1, 1);
        users[k].gain_re /= largest;
        users[k].gain_im /= largest;
    }
    if (config.domain == RBDSP_DOMAIN_SAMPLES) return own(radio, echo(&config, users, n_users, noise_power));
    config.fft_size = width;
    float *frame = own(radio, echo(&config, users, 0, noise_power));
    for (int k = 0; k < n_users; k++)
        for (size_t i = 0; i < frame_floats(&config) / 2; i++) {
            const size_t m = i % width, l = i / width / config.n_rx;
            const double *pilot = config.pilots ? config.pilots + 2 * (l * width + m) : (const double[]){1, 0};
            const double moved_m = users[k].velocity_mps * (double)l / config.spacing_hz;
            const double rad =
                4 * SCENE_PI * (moved_m * config.carrier_hz - users[k].range_m * (double)m * config.spacing_hz) / 3e8;
            frame[2 * i] += (float)((pilot[0] * cos(rad) - pilot[1] * sin(rad)) / largest);
            frame[2 * i + 1] += (float)((pilot[0] * sin(rad) + pilot[1] * cos(rad)) / largest);
        }
    return frame;
}

#endif
