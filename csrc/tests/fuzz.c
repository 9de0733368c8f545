/* A libFuzzer target: any configuration must be refused, or give a plan, a tracker or a frame finder that works.
 * `make fuzz` runs it. What it finds becomes a case in stress.c or radios.c. */
#include <math.h>
#include <string.h>

#include "fftw_provider.h"
#include "rbdsp_sync.h"
#include "rbdsp_track.h"
#include "scene.h"

enum { MAX_VALUES = 1 << 12 }; /* complex numbers in an array; a larger system is only created */

static const uint8_t *input, *input_end;

static int next_byte(void) { return input < input_end ? *input++ : 0; }

/* Most bytes keep the usual value, so that one odd field at a time gets past the checks of the others. */
static double real(double usual)
{
    static const double odd[] = {0, -1, 1, 5e-324, 1e-300, 1e-30, 1e-9, 1e9, 1e30, 1e300, INFINITY, NAN};
    const int kind = next_byte();
    if (kind < 208) return usual;
    if (kind < 224) return odd[next_byte() % (int)(sizeof odd / sizeof *odd)];
    return (usual ? usual : 1) * exp2((next_byte() - 128) / (kind < 244 ? 32.0 : 2.0));
}

static int count(int usual)
{
    static const int odd[] = {-1, 0, 255, 4096, 4097, 65536, 1 << 20, 1 << 30, INT32_MAX, INT32_MIN};
    const int kind = next_byte();
    return kind < 160 ? usual : kind < 250 ? next_byte() % (kind < 220 ? 8 : 70) : odd[next_byte() % 10];
}

static double noise(uint32_t *state)
{
    *state = *state * 1664525u + 1013904223u;
    return *state * 0x1p-31 - 1;
}

static double *owned[32]; /* freed after each input */
static int n_owned;

static double *room_for(double n_reals)
{
    return n_reals >= 1 && n_reals <= 2 * MAX_VALUES ? owned[n_owned++] = malloc((size_t)n_reals * sizeof(double)) : NULL;
}

/* NULL, or exactly n_reals numbers, of which one may be odd. */
static double *reals(double n_reals, double usual_scale)
{
    double *values = next_byte() < 160 ? NULL : room_for(n_reals);
    if (!values) return NULL;
    const double scale = real(usual_scale);
    const int n_off = next_byte() % 8;
    for (int i = 0; i < n_reals; i++) values[i] = i / 2 % 8 < n_off ? 0 : scale * cos(0.37 * i * i);
    double *chosen = values + next_byte() % (int)n_reals;
    *chosen = real(*chosen);
    return values;
}

/* The same from 0 in even steps; NULL only if they are too many. */
static double *ascending(double n_reals, double usual_step)
{
    double *values = room_for(n_reals);
    if (!values) return NULL;
    const double step = real(usual_step);
    for (int i = 0; i < n_reals; i++) values[i] = i * step;
    double *chosen = values + next_byte() % (int)n_reals;
    *chosen = real(*chosen);
    return values;
}

static const rbdsp_array *array_of(const rbdsp_config *c, int n_antennas, rbdsp_array *array)
{
    if (next_byte() < 160) return NULL;
    *array = (rbdsp_array){.size = sizeof *array};
    array->n_antennas = count(n_antennas);
    array->combine = count(0);
    array->positions_m = ascending(2.0 * array->n_antennas, 1e-3);
    array->delays_s = reals(array->n_antennas, 1e-7);
    array->weights = reals(2.0 * array->n_antennas, 1);
    array->n_pattern_angles = count(0);
    array->pattern_angles_rad = ascending(array->n_pattern_angles, 3 / fmax(array->n_pattern_angles - 1.0, 1));
    array->pattern_gains = reals(2.0 * array->n_pattern_angles * c->n_subcarriers, 1);
    return array;
}

static const rbdsp_calibration *calibration_of(const rbdsp_config *c, rbdsp_calibration *known)
{
    if (next_byte() < 160) return NULL;
    *known = (rbdsp_calibration){.size = sizeof *known};
    known->tx_gains = reals(2.0 * c->n_tx, 1);
    known->tx_delays_s = reals(c->n_tx, 1e-9);
    known->band_response = reals(2.0 * c->n_rx * c->n_subcarriers, 1);
    known->noise_powers = reals(c->n_rx, 1);
    known->image_gains = reals(2.0 * c->n_rx, 0.02);
    double *const numbers[] = {&known->pitch_scale, &known->tx_image_re, &known->angle_std_rad, &known->range_std_m,
                               &known->misfit};
    for (size_t i = 0; i < sizeof numbers / sizeof *numbers; i++) *numbers[i] = real(0);
    return known;
}

static void fill(float *samples, size_t n_floats)
{
    const double scale = fmin(fabs(real(1)), 1e37), tone = next_byte() / 16.0, step_rad = next_byte() / 41.0;
    uint32_t state = (uint32_t)next_byte();
    for (size_t i = 0; i < n_floats; i++)
        samples[i] = (float)(scale * (noise(&state) + tone * cos(step_rad * (double)(i / 2) - i % 2 * SCENE_PI / 2)));
}

static void abort_if_malformed(const rbdsp_target *target)
{
    if (!(target->angle_rad >= 0 && target->angle_rad <= SCENE_PI && isfinite(target->range_m) &&
          isfinite(target->velocity_mps) && target->angle_std_rad >= 0 && target->range_std_m >= 0 &&
          target->velocity_std_mps >= 0))
        abort();
}

static void try_plan(const rbdsp_config *config, float *frame, size_t n_floats)
{
    const int n_targets = count(RBDSP_UNKNOWN_COUNT), n_near = next_byte() % 4;
    rbdsp_target found[RBDSP_MAX_TARGETS], near[3] = {0};
    for (int k = 0; k < n_near; k++) near[k].angle_rad = real(1 + k), near[k].range_m = real(50), near[k].velocity_mps = real(5);
    rbdsp_plan *plan;
    rbdsp_speed_ceiling_mps(config);
    if (rbdsp_create(config, &fftw_provider, &plan)) return;
    if (frame) {
        fill(frame, n_floats);
        for (int k = rbdsp_execute_near(plan, frame, n_targets, near, n_near, found); k > 0; k--)
            abort_if_malformed(&found[k - 1]);
        /* Other pilots, and the same bytes as interleaved channels of either type. */
        const int n_symbols = config->n_symbols ? config->n_symbols : config->method == RBDSP_SA2O ? 2 : 1;
        const rbdsp_frame interleaved = {frame, (rbdsp_sample_type)count(RBDSP_CI16), (ptrdiff_t)n_floats / 2 / n_symbols, 1,
                                         config->n_rx};
        rbdsp_set_pilots(plan, reals(2.0 * n_symbols * config->n_subcarriers, 1));
        for (int k = rbdsp_execute_frame(plan, &interleaved, n_targets, NULL, 0, found); k > 0; k--)
            abort_if_malformed(&found[k - 1]);
    }
    rbdsp_destroy(plan);
}

static void try_tracker(const rbdsp_config *config, float *frame, size_t n_floats)
{
    rbdsp_track_options options = rbdsp_default_track_options();
    options.period_s = real(options.period_s);
    options.prediction = count(1);
    options.sector_size = count(options.sector_size);
    options.training_interval_s = real(options.training_interval_s);
    options.max_misses = count(options.max_misses);
    options.max_acceleration_mps2 = real(options.max_acceleration_mps2);
    options.fixed_pilots = count(0);
    options.object_size_m = real(0);
    const double elapsed_s = real(0);
    rbdsp_tracker *tracker;
    rbdsp_track tracks[RBDSP_MAX_TRACKS];
    if (rbdsp_tracker_create(config, &options, &fftw_provider, &tracker)) return;
    if (frame) fill(frame, n_floats);
    for (int step = 0; frame && step < 3; step++)
        for (int k = rbdsp_tracker_update(tracker, frame, elapsed_s, tracks); k > 0; k--)
            abort_if_malformed(&tracks[k - 1].user);
    rbdsp_tracker_destroy(tracker);
}

static void try_frame_finder(const rbdsp_config *config, float *frame, size_t n_floats)
{
    double *reference = reals(2.0 * config->n_rx * config->n_subcarriers, 1);
    const rbdsp_sync_options options = {
        .period_samples = count(0) * (int64_t)count(16), .leakage_delay_s = real(0), .reference = reference};
    rbdsp_sync *sync;
    const int status = rbdsp_sync_create(config, &options, &fftw_provider, &sync);
    if (status) return;
    float *samples = frame ? malloc(n_floats * sizeof *samples) : NULL;
    if (samples) fill(samples, n_floats);
    for (int step = 0; samples && step < 40; step++) {
        rbdsp_sync_push(sync, samples, (int)(n_floats / 2) / config->n_rx);
        while (rbdsp_sync_pull(sync, step == 39, frame, NULL) == 1) {}
    }
    free(samples);
    rbdsp_sync_destroy(sync);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    input = data, input_end = data + size;
    const int stage = next_byte() % 4;
    rbdsp_config c = rbdsp_default_config();
    c.method = (rbdsp_method)count(RBDSP_ML);
    c.model = (rbdsp_model)count(0);
    c.grid = (rbdsp_grid)count(0);
    c.simd = (rbdsp_simd)count(0);
    c.angle_method = (rbdsp_angle_method)count(0);
    c.carrier_hz = real(c.carrier_hz);
    c.spacing_hz = real(c.spacing_hz);
    c.cp_fraction = real(0.25);
    c.coverage_low_rad = real(0.5);
    c.coverage_high_rad = real(2.6);
    c.n_subcarriers = count(24);
    c.fft_size = count(32);
    c.n_tx = count(8);
    c.n_rx = count(1);
    c.n_symbols = count(1);
    c.max_speed_mps = real(0);
    c.false_alarm = real(c.false_alarm);
    c.max_targets = count(3);
    c.noise_power = real(0);
    c.regularization = real(0);
    c.range_offset_m = real(0);
    c.n_preceding = count(0);
    c.reject_static = count(0);
    c.max_work = real(0);
    const double n_symbols = c.n_symbols ? c.n_symbols : c.method == RBDSP_SA2O ? 2 : 1;
    c.max_range_m = real(0);
    c.domain = (rbdsp_domain)count(0);
    const int is_channel = c.domain == RBDSP_DOMAIN_CHANNEL && stage != 3; /* a frame finder gives samples */
    const double n_floats = 2 * n_symbols * c.n_rx * (c.fft_size && !is_channel ? c.fft_size : c.n_subcarriers);
    rbdsp_array arrays[2];
    rbdsp_calibration calibration;
    c.symbol_times_s = next_byte() < 160 ? NULL : ascending(n_symbols, 1.5 / c.spacing_hz);
    c.tx = array_of(&c, c.n_tx, &arrays[0]);
    c.rx = array_of(&c, c.n_rx, &arrays[1]);
    c.calibration = calibration_of(&c, &calibration);
    c.pilots = reals(2 * n_symbols * c.n_subcarriers, 1);
    c.preceding = reals(2.0 * c.n_preceding * c.n_subcarriers, 1);
    c.tx_delay_error_s = reals(c.n_tx, 1e-9);
    c.tx_phase_error_rad = reals(c.n_tx, 0.1);
    c.channel_gains = reals(2.0 * c.n_rx, 1);
    float *frame = n_floats >= 2 && n_floats <= 2 * MAX_VALUES ? calloc((size_t)n_floats, sizeof *frame) : NULL;
    c.background = next_byte() > 200 ? frame : NULL;

    (stage == 3 ? try_frame_finder : stage == 2 ? try_tracker : try_plan)(&c, frame, frame ? (size_t)n_floats : 0);
    free(frame);
    while (n_owned) free(owned[--n_owned]);
    return 0;
}
