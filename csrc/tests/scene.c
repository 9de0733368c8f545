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

rbdsp_config testbed(rbdsp_model model, int n_symbols)
{
    rbdsp_config config = table_one(RBDSP_ML, 1);
    config.model = model;
    config.grid = RBDSP_GRID_INTEGER;
    config.carrier_hz = 28e9;
    config.n_subcarriers = 48;
    config.fft_size = 64;
    config.n_tx = 16;
    config.n_symbols = n_symbols;
    config.max_speed_mps = 200;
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

static double offset_hz(const rbdsp_config *config, int subcarrier)
{
    const int count = config->n_subcarriers;
    return (subcarrier - (config->grid == RBDSP_GRID_INTEGER ? count / 2 : (count - 1) / 2.0)) * config->spacing_hz;
}

/* How far the delay lines and phase shifters turn a frequency from one antenna to the next. */
static double aim_turns(const rbdsp_config *config, double f)
{
    const double lowest = offset_hz(config, 0), highest = offset_hz(config, config->n_subcarriers - 1);
    const double low = (1 + lowest / config->carrier_hz) * cos(config->coverage_low_rad) / 2;
    const double high = (1 + highest / config->carrier_hz) * cos(config->coverage_high_rad) / 2;
    return low + (high - low) * (f - lowest) / (highest - lowest);
}

static double complex pilot_of(const rbdsp_config *config, int symbol, int subcarrier)
{
    const int at = 2 * (symbol * config->n_subcarriers + subcarrier);
    return config->pilots ? config->pilots[at] + I * config->pilots[at + 1] : 1;
}

/* One user's symbol on the first antenna, before Doppler. */
static void synthesize(const rbdsp_config *config, const rbdsp_target *user, int symbol, double complex *wave)
{
    for (int n = 0; n < config->fft_size; n++)
        wave[n] = 0;
    for (int m = 0; m < config->n_subcarriers; m++) {
        const double f = offset_hz(config, m);
        const double complex next_antenna =
            turned((1 + f / config->carrier_hz) * cos(user->angle_rad) / 2 - aim_turns(config, f));
        const double complex next_sample = turned(f / config->spacing_hz / config->fft_size);
        double complex tone = 0;
        for (int i = 0; i < config->n_tx; i++)
            tone = tone * next_antenna + 1;
        tone *= turned(-f * 2 * user->range_m / LIGHT_MPS) * pilot_of(config, symbol, m);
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

/* What one delay line sends at time t, from the end of the first prefix: the tones of the symbol that is on. */
static double complex looped_signal(const rbdsp_config *config, double t, double common_delay_s)
{
    const double symbol_s = (1 + config->cp_fraction) / config->spacing_hz;
    const int index = (int)floor((t + config->cp_fraction / config->spacing_hz) / symbol_s);
    const int symbol = (index % config->n_symbols + config->n_symbols) % config->n_symbols;
    const double within_s = t - index * symbol_s + common_delay_s;
    const double complex next_subcarrier = turned(config->spacing_hz * within_s);
    double complex sum = 0;
    for (int m = config->n_subcarriers - 1; m >= 0; m--)
        sum = sum * next_subcarrier + pilot_of(config, symbol, m);
    return sum * turned(offset_hz(config, 0) * within_s);
}

static double distance_m(const rbdsp_target *user, double t, double antenna_m)
{
    return cabs((user->range_m - user->velocity_mps * t) * cexp(I * user->angle_rad) - antenna_m);
}

float *physical_echo(const rbdsp_config *config, const rbdsp_target *users, int n_users, double noise_power)
{
    float complex *samples = (float complex *)echo(config, users, 0, noise_power), *sample = samples;
    const double gap_m = LIGHT_MPS / config->carrier_hz / 2, step_s = aim_turns(config, 1) - aim_turns(config, 0);
    const double common_delay_s = fmax(0, -(config->n_tx - 1) * step_s);
    for (int row = 0; row < config->n_symbols * config->n_rx; row++)
        for (int n = 0; n < config->fft_size; n++, sample++) {
            const double t = (row / config->n_rx * (1 + config->cp_fraction) + (double)n / config->fft_size) / config->spacing_hz;
            const double receiver_m = ((config->n_rx - 1) / 2.0 - row % config->n_rx) * gap_m;
            for (const rbdsp_target *user = users; user < users + n_users; user++)
                for (int i = 0; i < config->n_tx; i++) {
                    const double path_m =
                        distance_m(user, t, (i - (config->n_tx - 1) / 2.0) * gap_m) + distance_m(user, t, receiver_m);
                    const double complex sent =
                        looped_signal(config, t - path_m / LIGHT_MPS - i * step_s - common_delay_s, common_delay_s);
                    const double turns = (path_m - 2 * user->range_m) / (2 * gap_m) + i * aim_turns(config, 0);
                    *sample += (float complex)((user->gain_re + I * user->gain_im) * sent * turned(-turns));
                }
        }
    return (float *)samples;
}

void require_well_formed(const rbdsp_target *target, double least_angle_rad, double max_speed_mps, const char *context)
{
    REQUIRE(target->angle_rad >= least_angle_rad && target->angle_rad <= SCENE_PI && isfinite(target->range_m), "%s", context);
    REQUIRE(fabs(target->velocity_mps) <= max_speed_mps * 1.001, "%s", context);
    REQUIRE(isfinite(target->gain_re) && isfinite(target->gain_im) && !isnan(target->snr_db), "%s", context);
    REQUIRE(target->angle_std_rad >= 0 && target->range_std_m >= 0 && target->velocity_std_mps >= 0,
            "%s: %g rad, %g m, %g m/s at %g dB", context, target->angle_std_rad, target->range_std_m, target->velocity_std_mps,
            target->snr_db);
}
