/* Every method and SIMD variant on ordinary and odd systems, awkward frames, bad settings and failing FFTs.
 * Buffers have exactly the documented sizes, so that the sanitizers see any overrun. */
#include <math.h>
#include <string.h>

#include "fftw_provider.h"
#include "scene.h"

static char context[300]; /* the case in hand, for messages */

static int create(const rbdsp_config *config, rbdsp_plan **plan)
{
    snprintf(context, sizeof context, "method %d, simd %d, %d subcarriers in %d, %d x %d antennas, %d symbols, %s, "
             "model %d, grid %d, prefix %g, %d preceding, reject_static %d, max_work %g",
             config->method, config->simd, config->n_subcarriers, config->fft_size, config->n_tx, config->n_rx,
             config->n_symbols, config->pilots ? "own pilots" : "all ones", config->model, config->grid,
             config->cp_fraction, config->preceding ? config->n_preceding : -1, config->reject_static, config->max_work);
    return rbdsp_create(config, &fftw_provider, plan);
}

/* Whatever the frame holds, the answer must be well formed. Returns the number of targets. */
static int execute(rbdsp_plan *plan, const rbdsp_config *config, const float *samples, int n_targets)
{
    const int room = n_targets == RBDSP_UNKNOWN_COUNT ? config->max_targets : n_targets;
    rbdsp_target *found = malloc((size_t)(room ? room : 1) * sizeof *found);
    const int count = rbdsp_execute(plan, samples, n_targets, found);
    REQUIRE(count <= room, "%s", context);
    for (int k = 0; k < count; k++)
        require_well_formed(&found[k], k ? found[k - 1].angle_rad : 0, rbdsp_max_speed_mps(plan), context);
    free(found);
    return count;
}

static void check_answers(rbdsp_config config)
{
    rbdsp_plan *plan;
    REQUIRE(create(&config, &plan) == RBDSP_OK, "%s", context);
    rbdsp_target users[3], found[3];
    place_users(&config, 150, users, 3);
    float *samples = echo(&config, users, 3, 100);
    REQUIRE(rbdsp_execute(plan, samples, 3, found) == 3, "%s", context);
    const int on_grid = config.method == RBDSP_SA1O || config.method == RBDSP_SA2O;
    for (int k = 0; k < 3; k++) {
        REQUIRE(fabs(found[k].angle_rad - users[k].angle_rad) < (on_grid ? 1e-2 : 1e-4), "%s", context);
        REQUIRE(fabs(found[k].range_m - users[k].range_m) < (on_grid ? 3 : 0.1), "%s", context);
    }
    free(samples);
    rbdsp_destroy(plan);
}

/* Two movers, one in the near field, and with reject_static a wall 20 dB stronger. */
static void check_testbed_answers(rbdsp_config config)
{
    const rbdsp_target users[] = {{.angle_rad = 1.0, .range_m = 2, .velocity_mps = 150, .gain_re = 1},
                                  {.angle_rad = 2.0, .range_m = 200, .velocity_mps = -120, .gain_im = 1},
                                  {.angle_rad = 1.5, .range_m = 30, .gain_re = 10}};
    double *pilots = qpsk_pilots(&config);
    config.pilots = pilots;
    config.cp_fraction = 0.75; /* covers the paths, so the echo is exact */
    config.reject_static = config.n_symbols > 1;
    rbdsp_plan *plan;
    REQUIRE(create(&config, &plan) == RBDSP_OK, "%s", context);
    float *samples = (config.model == RBDSP_MODEL_PHYSICAL ? physical_echo : echo)(&config, users, 2 + config.reject_static, 0.1);
    rbdsp_target found[RBDSP_MAX_TARGETS];
    REQUIRE(rbdsp_execute(plan, samples, RBDSP_UNKNOWN_COUNT, found) == 2, "%s", context);
    for (int k = 0; k < 2; k++) {
        REQUIRE(fabs(found[k].angle_rad - users[k].angle_rad) < 2e-3, "%s", context);
        REQUIRE(fabs(found[k].range_m - users[k].range_m) < 0.5, "%s", context);
        REQUIRE(fabs(found[k].velocity_mps - users[k].velocity_mps) < 5, "%s", context);
    }
    free(samples);
    free(pilots);
    rbdsp_destroy(plan);
}

static void check_awkward_frames(rbdsp_plan *plan, const rbdsp_config *config)
{
    const size_t floats = frame_floats(config);
    const int separable = config->method == RBDSP_MA1O ? config->n_rx - 1 : RBDSP_MAX_TARGETS;
    const int most = separable < config->max_targets ? separable : config->max_targets;
    rbdsp_target users[4];
    const int n_users = pick(0, 4), asked = pick(0, most);
    place_users(config, rbdsp_max_speed_mps(plan), users, n_users);
    users[0].angle_rad = ONE_OF(0, SCENE_PI, config->coverage_low_rad, config->coverage_high_rad, 1);
    float *samples = echo(config, users, n_users, n_users ? ONE_OF(0, 1, 1e4) : 1);
    const double scale = ONE_OF(1, 1, 1e-30, 1e25);
    for (size_t i = 0; i < floats; i++)
        samples[i] *= (float)scale;
    REQUIRE(execute(plan, config, samples, RBDSP_UNKNOWN_COUNT) >= 0, "%s", context);
    const int count = execute(plan, config, samples, asked);
    REQUIRE(count == asked, "%s: %d targets of %d", context, count, asked);
    REQUIRE(execute(plan, config, samples, config->max_targets + 1) == RBDSP_ERROR_ARGUMENT, "%s", context);

    samples[pick(0, (int)floats - 1)] = (float)ONE_OF(NAN, INFINITY, -INFINITY);
    REQUIRE(execute(plan, config, samples, RBDSP_UNKNOWN_COUNT) == RBDSP_ERROR_NOT_FINITE, "%s", context);
    memset(samples, 0, floats * sizeof(float));
    REQUIRE(execute(plan, config, samples, RBDSP_UNKNOWN_COUNT) == 0, "%s", context);
    samples[pick(0, (int)floats - 1)] = (float)ONE_OF(1, 3e38, 1e-44);
    REQUIRE(execute(plan, config, samples, asked) >= 0, "%s", context);
    for (size_t i = 0; i < floats; i++)
        samples[i] = 1;
    REQUIRE(execute(plan, config, samples, asked) >= 0, "%s", context);
    free(samples);
}

/* Returns 1 if the library took the system. */
static int check_odd_system(rbdsp_method method)
{
    const int n_rx = method == RBDSP_MA1O ? (int)ONE_OF(2, 3, 4, 7, 10, 17) : method == RBDSP_ML ? pick(1, 5) : 1;
    rbdsp_config config = table_one(method, n_rx);
    config.n_subcarriers = (int)ONE_OF(2, 3, 5, 16, 17, 33, 64, 97, 193, 202, pick(2, 300), pick(2, 300));
    config.fft_size = config.n_subcarriers + (int)ONE_OF(0, 0, 1, pick(0, 200));
    config.n_tx = (int)ONE_OF(2, 3, 16, config.n_subcarriers / 2 + 2, config.n_subcarriers / 2 + 2, 300);
    config.n_symbols = method == RBDSP_ML ? (int)ONE_OF(1, 1, 2, 3, 5, pick(5, 40)) : config.n_symbols;
    config.carrier_hz = ONE_OF(100e9, 28e9, 1e9);
    config.cp_fraction = ONE_OF(0.125, 0.125, 0.07, 0, 1.5);
    config.coverage_low_rad = ONE_OF(0, 0.5, 1.5);
    config.coverage_high_rad = ONE_OF(SCENE_PI, 2.6, 1.6);
    if (method == RBDSP_ML) { /* its work grows with the square of a lobe's width in subcarriers */
        config.n_tx = config.n_tx > config.n_subcarriers / 4 ? config.n_tx : config.n_subcarriers / 4 + 2;
        config.coverage_high_rad = config.coverage_low_rad > 1 ? SCENE_PI : config.coverage_high_rad;
    }
    config.grid = (rbdsp_grid)pick(0, 1);
    config.model = pick(0, method == RBDSP_ML ? 1 : 3) ? RBDSP_MODEL_PAPER : RBDSP_MODEL_PHYSICAL;
    if (config.model == RBDSP_MODEL_PHYSICAL) config.cp_fraction = round(config.cp_fraction * config.fft_size) / config.fft_size;
    config.reject_static = method == RBDSP_ML && config.n_symbols > 1 && pick(0, 1);
    config.max_work = method == RBDSP_ML ? ONE_OF(0, 0, 1e-9, 0.5, 3) : 0;
    config.max_targets = (int)ONE_OF(1, 3, 8, method == RBDSP_ML ? 4 : 20);
    config.angle_method = (rbdsp_angle_method)pick(0, 1);
    config.max_speed_mps = ONE_OF(0, 0, 1e-3, method == RBDSP_ML ? 0.05 : 1) * rbdsp_speed_ceiling_mps(&config);
    do
        config.simd = (rbdsp_simd)pick(RBDSP_SIMD_128, RBDSP_SIMD_AVX512);
    while (!rbdsp_simd_supported(config.simd));
    double *pilots = qpsk_pilots(&config), *errors = malloc((size_t)config.n_tx * sizeof *errors);
    for (int i = 0; i < config.n_tx; i++)
        errors[i] = uniform(-0.05, 0.05);
    config.pilots = pick(0, 1) ? pilots : NULL;
    config.preceding = pick(0, 1) ? pilots : NULL;
    config.n_preceding = pick(0, config.n_symbols);
    config.tx_phase_error_rad = pick(0, 4) ? NULL : errors;

    rbdsp_plan *plan;
    const int status = create(&config, &plan);
    if (status == RBDSP_OK) {
        check_awkward_frames(plan, &config);
        for (int i = 0; i < config.n_symbols * config.n_subcarriers; i++)
            if (i % config.n_subcarriers % 40 > 20)
                pilots[2 * i] = pilots[2 * i + 1] = 0;
        config.pilots = pilots;
        REQUIRE(rbdsp_set_pilots(plan, pilots) == RBDSP_OK, "%s", context);
        if (pick(0, 1))
            REQUIRE(rbdsp_set_transmission(plan, pilots, config.preceding ? NULL : pilots, 1) == RBDSP_OK, "%s", context);
        check_awkward_frames(plan, &config);
        rbdsp_destroy(plan);
    }
    free(errors);
    free(pilots);
    return status == RBDSP_OK;
}

/* Each real setting in turn takes each extreme value. It must be refused, or give well-formed answers. */
static void check_extreme_settings(rbdsp_config usual)
{
    static const double extremes[] = {0, -1, 5e-324, 1e-300, 1e-30, 1e30, 1e300, INFINITY, NAN};
    rbdsp_config config;
    double *const settings[] = {&config.carrier_hz,        &config.spacing_hz,     &config.cp_fraction, &config.coverage_low_rad,
                                &config.coverage_high_rad, &config.max_speed_mps,  &config.false_alarm, &config.noise_power,
                                &config.regularization,    &config.range_offset_m, &config.max_work};
    rbdsp_target users[2];
    place_users(&usual, 50, users, 2);
    float *samples = echo(&usual, users, 2, 1);
    for (size_t s = 0; s < sizeof settings / sizeof *settings; s++)
        for (size_t e = 0; e < sizeof extremes / sizeof *extremes; e++) {
            config = usual;
            *settings[s] = extremes[e];
            rbdsp_plan *plan;
            if (create(&config, &plan) != RBDSP_OK) continue;
            snprintf(context, sizeof context, "method %d, model %d, %d symbols: setting %zu is %g", config.method, config.model,
                     config.n_symbols, s, extremes[e]);
            REQUIRE(execute(plan, &config, samples, RBDSP_UNKNOWN_COUNT) >= 0 && execute(plan, &config, samples, 2) == 2, "%s",
                    context);
            rbdsp_destroy(plan);
        }
    free(samples);
}

/* With a null at DC, a constant frame is taken out whole. */
static void check_nothing_but_dc(rbdsp_config config)
{
    double *pilots = qpsk_pilots(&config);
    float *samples = malloc(frame_floats(&config) * sizeof *samples);
    for (int i = config.n_subcarriers / 2; i < config.n_symbols * config.n_subcarriers; i += config.n_subcarriers)
        pilots[2 * i] = pilots[2 * i + 1] = 0;
    for (size_t i = 0; i < frame_floats(&config); i++)
        samples[i] = 1;
    config.pilots = pilots;
    rbdsp_plan *plan;
    REQUIRE(create(&config, &plan) == RBDSP_OK, "%s", context);
    REQUIRE(execute(plan, &config, samples, RBDSP_UNKNOWN_COUNT) == 0, "%s", context);
    REQUIRE(execute(plan, &config, samples, 2) >= 0, "%s", context);
    free(samples);
    free(pilots);
    rbdsp_destroy(plan);
}

static void check_edges(rbdsp_method method, rbdsp_model model, int n_symbols)
{
    rbdsp_config config = testbed(model, n_symbols);
    config.method = method;
    config.n_rx = method == RBDSP_MA1O ? 4 : 1;
    if (method != RBDSP_ML) config.cp_fraction = 1.5; /* the paper's schemes need a prefix that covers the paths */
    check_extreme_settings(config);
    check_nothing_but_dc(config);
}

#define REFUSED(method, n_rx, change, status)                        \
    do {                                                             \
        rbdsp_config config = table_one(method, n_rx);               \
        rbdsp_plan *plan;                                            \
        config.change;                                               \
        REQUIRE(create(&config, &plan) == status, "%s", #change);    \
    } while (0)

static void check_refusals(void)
{
    REFUSED(RBDSP_ML, 1, n_subcarriers = 1, RBDSP_ERROR_SYSTEM);
    REFUSED(RBDSP_ML, 1, fft_size = 578, RBDSP_ERROR_SYSTEM);
    REFUSED(RBDSP_ML, 1, carrier_hz = NAN, RBDSP_ERROR_SYSTEM);
    REFUSED(RBDSP_ML, 1, coverage_low_rad = 4, RBDSP_ERROR_SYSTEM);
    REFUSED(RBDSP_ML, 1, max_targets = RBDSP_MAX_TARGETS + 1, RBDSP_ERROR_ARGUMENT);
    REFUSED(RBDSP_ML, 1, false_alarm = 0, RBDSP_ERROR_ARGUMENT);
    REFUSED(RBDSP_ML, 1, model = RBDSP_MODEL_PHYSICAL, RBDSP_ERROR_WHOLE_PREFIX);
    REFUSED(RBDSP_ML, 1, reject_static = 1, RBDSP_ERROR_STATIC);
    REFUSED(RBDSP_ML, 1, n_symbols = 4097, RBDSP_ERROR_ARGUMENT);
    REFUSED(RBDSP_ML, 1, max_work = NAN, RBDSP_ERROR_ARGUMENT);
    REFUSED(RBDSP_SA1O, 1, max_work = 3, RBDSP_ERROR_ARGUMENT);
    REFUSED(RBDSP_SA1O, 1, max_speed_mps = 1e3, RBDSP_ERROR_SPEED_LIMIT);
    REFUSED(RBDSP_SA1O, 1, n_rx = 2, RBDSP_ERROR_METHOD);
    REFUSED(RBDSP_MA1O, 10, n_rx = 1, RBDSP_ERROR_METHOD);
    REFUSED(RBDSP_MA1O, 10, noise_power = -1, RBDSP_ERROR_ARGUMENT);
    REFUSED(RBDSP_MA1O, 10, regularization = NAN, RBDSP_ERROR_ARGUMENT);
}

static int transforms_left;

static int create_until_none_left(void *provider_context, int length, int count, rbdsp_fft *fft)
{
    return transforms_left-- > 0 ? create_transform(provider_context, length, count, fft) : -1;
}

/* The provider fails at each of its calls in turn. LeakSanitizer sees what a half-made plan leaves behind. */
static void check_failing_provider(rbdsp_config config)
{
    rbdsp_fft_provider ffts = fftw_provider;
    ffts.create = create_until_none_left;
    config.fft_size = 1024;
    rbdsp_plan *plan;
    int allowed = 0;
    for (int status = RBDSP_ERROR_FFT; status != RBDSP_OK; allowed++) {
        transforms_left = allowed;
        status = rbdsp_create(&config, &ffts, &plan);
        REQUIRE(status == (transforms_left < 0 ? RBDSP_ERROR_FFT : RBDSP_OK), "after %d transforms", allowed);
    }
    REQUIRE(allowed > 1, "the provider was never asked");
    rbdsp_destroy(plan);
}

int main(int argc, char **argv)
{
    const int rounds = argc > 1 ? atoi(argv[1]) : 10;
    REQUIRE(strcmp(rbdsp_version(), RBDSP_VERSION) == 0, "the header and the library differ");
    check_refusals();
    for (rbdsp_model model = RBDSP_MODEL_PAPER; model <= RBDSP_MODEL_PHYSICAL; model++) {
        check_failing_provider(testbed(model, 16));
        for (int n_symbols = 1; n_symbols <= 64; n_symbols *= 4)
            check_testbed_answers(testbed(model, n_symbols));
        for (rbdsp_method method = RBDSP_SA1O; method <= RBDSP_ML; method++)
            check_edges(method, model, method == RBDSP_SA2O ? 2 : 1);
        check_edges(RBDSP_ML, model, 5);
    }
    for (rbdsp_method method = RBDSP_SA1O; method <= RBDSP_ML; method++) {
        rbdsp_config config = table_one(method, method == RBDSP_MA1O ? 10 : 1);
        check_failing_provider(config);
        for (config.simd = RBDSP_SIMD_128; config.simd <= RBDSP_SIMD_AVX512; config.simd++)
            if (rbdsp_simd_supported(config.simd))
                check_answers(config);
        int accepted = 0;
        for (int round = 0; round < rounds; round++)
            accepted += check_odd_system(method);
        REQUIRE(2 * accepted > rounds, "method %d took only %d systems of %d", method, accepted, rounds);
        printf("stress: method %d passed on %d odd systems\n", method, accepted);
    }
    fftwf_cleanup();
    return 0;
}
