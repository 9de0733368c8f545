#include "scene.h"

#include <complex.h>
#include <math.h>

#define LIGHT_MPS 299792458.0

double uniform(double low, double high)
{
    static uint64_t state = 1;
    state = state * 6364136223846793005u + 1442695040888963407u;
    return low + (high - low) * ((double)(state >> 11) + 0.5) * 0x1p-53;
}

static double complex turned(double turns) { return cexp(2 * SCENE_PI * I * turns); }

rbdsp_config table_one(rbdsp_method method, int n_rx)
{
    rbdsp_config config = rbdsp_default_config();
    config.method = method;
    config.n_rx = n_rx;
    config.n_symbols = method == RBDSP_SA2O ? 2 : 1;
    config.fft_size = config.n_subcarriers;
    return config;
}

size_t frame_floats(const rbdsp_config *config)
{
    return 2 * (size_t)config->n_symbols * (size_t)config->n_rx * (size_t)config->fft_size;
}

double *qpsk_pilots(const rbdsp_config *config)
{
    const int count = 2 * config->n_symbols * config->n_subcarriers;
    double *pilots = malloc((size_t)count * sizeof *pilots);
    REQUIRE(pilots, "out of memory");
    for (int i = 0; i < count; i++)
        pilots[i] = copysign(sqrt(0.5), uniform(-1, 1));
    return pilots;
}

void place_users(const rbdsp_config *config, double max_speed_mps, rbdsp_target *users, int n_users)
{
    const double span_rad = config->coverage_high_rad - config->coverage_low_rad;
    for (int k = 0; k < n_users; k++) {
        const double complex gain = turned(uniform(0, 1));
        users[k] = (rbdsp_target){
            .angle_rad = config->coverage_low_rad + span_rad * (k + uniform(0.8, 1.2)) / (n_users + 1),
            .range_m = uniform(0.16, 0.36) * LIGHT_MPS / (2 * config->spacing_hz),
            .velocity_mps = uniform(-0.8, 0.8) * max_speed_mps,
            .gain_re = creal(gain),
            .gain_im = cimag(gain),
        };
    }
}

/* One user's symbol on the first antenna, before Doppler. */
static void synthesize(const rbdsp_config *config, const rbdsp_target *user, int symbol, double complex *wave)
{
    const int count = config->n_subcarriers;
    const double carrier = config->carrier_hz, band = (count - 1) * config->spacing_hz;
    const double upper = (1 / band + 0.5 / carrier) * cos(config->coverage_high_rad);
    const double lower = (1 / band - 0.5 / carrier) * cos(config->coverage_low_rad);
    for (int n = 0; n < config->fft_size; n++)
        wave[n] = 0;
    for (int m = 0; m < count; m++) {
        const double f = m * config->spacing_hz - band / 2;
        const double aim = band / 4 * (upper + lower) + f * (upper - lower) / 2;
        const double complex next_antenna = turned((1 + f / carrier) * cos(user->angle_rad) / 2 - aim);
        const double complex next_sample = turned(f / config->spacing_hz / config->fft_size);
        double complex tone = 0;
        for (int i = 0; i < config->n_tx; i++)
            tone = tone * next_antenna + 1;
        tone *= turned(-f * 2 * user->range_m / LIGHT_MPS);
        if (config->pilots)
            tone *= config->pilots[2 * (symbol * count + m)] + I * config->pilots[2 * (symbol * count + m) + 1];
        for (int n = 0; n < config->fft_size; n++, tone *= next_sample)
            wave[n] += tone;
    }
}

float *echo(const rbdsp_config *config, const rbdsp_target *users, int n_users, double noise_power)
{
    const int length = config->fft_size;
    float complex *samples = malloc(frame_floats(config) * sizeof(float));
    double complex *wave = malloc((size_t)length * sizeof *wave);
    REQUIRE(samples && wave, "out of memory");
    for (size_t i = 0; i < frame_floats(config) / 2; i++) {
        const double size = sqrt(-noise_power * log(uniform(0, 1)));
        samples[i] = (float complex)(size * turned(uniform(0, 1)));
    }
    for (const rbdsp_target *user = users; user < users + n_users; user++)
        for (int l = 0; l < config->n_symbols; l++) {
            const double doppler = 2 * user->velocity_mps * config->carrier_hz / LIGHT_MPS / config->spacing_hz;
            synthesize(config, user, l, wave);
            for (int n = 0; n < length; n++)
                wave[n] *= turned(doppler * (l * (1 + config->cp_fraction) + (double)n / length));
            for (int r = 0; r < config->n_rx; r++) {
                const double complex gain = (user->gain_re + I * user->gain_im) * turned(-r * cos(user->angle_rad) / 2);
                for (int n = 0; n < length; n++)
                    samples[(l * config->n_rx + r) * length + n] += (float complex)(gain * wave[n]);
            }
        }
    free(wave);
    return (float *)samples;
}
