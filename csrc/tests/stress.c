/* Every method and SIMD variant on ordinary and odd systems, awkward frames, bad settings and failing FFTs.
 * Buffers have exactly the documented sizes, so that the sanitizers see any overrun. */
#include <math.h>
#include <string.h>

#include "fftw_provider.h"
#include "scene.h"

static char context[200]; /* the case in hand, for messages */

static int create(const rbdsp_config *config, rbdsp_plan **plan)
{
    snprintf(context, sizeof context, "method %d, simd %d, %d subcarriers in %d, %d x %d antennas, %d symbols, %s",
             config->method, config->simd, config->n_subcarriers, config->fft_size, config->n_tx, config->n_rx,
             config->n_symbols, config->pilots ? "own pilots" : "all ones");
    return rbdsp_create(config, &fftw_provider, plan);
}

/* Whatever the frame holds, the answer must be well formed. Returns the number of targets. */
static int execute(rbdsp_plan *plan, const rbdsp_config *config, const float *samples, int n_targets)
{
    const int room = n_targets == RBDSP_UNKNOWN_COUNT ? config->max_targets : n_targets;
    rbdsp_target *found = malloc((size_t)(room ? room : 1) * sizeof *found);
    const int count = rbdsp_execute(plan, samples, n_targets, found);
    REQUIRE(count <= room, "%s", context);
    for (const rbdsp_target *target = found; target < found + (count > 0 ? count : 0); target++) {
        REQUIRE(target->angle_rad >= (target > found ? target[-1].angle_rad : 0), "%s", context);
        REQUIRE(target->angle_rad <= SCENE_PI && isfinite(target->range_m), "%s", context);
        REQUIRE(fabs(target->velocity_mps) <= rbdsp_max_speed_mps(plan) * 1.001, "%s", context);
        REQUIRE(isfinite(target->gain_re) && isfinite(target->gain_im) && !isnan(target->snr_db), "%s", context);
        REQUIRE(target->angle_std_rad >= 0 && target->range_std_m >= 0 && target->velocity_std_mps >= 0, "%s", context);
    }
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
    config.n_symbols = method == RBDSP_ML ? pick(1, 3) : config.n_symbols;
    config.carrier_hz = ONE_OF(100e9, 28e9, 1e9);
    config.cp_fraction = ONE_OF(0.125, 0.125, 0.07, 0, 1.5);
    config.coverage_low_rad = ONE_OF(0, 0.5, 1.5);
    config.coverage_high_rad = ONE_OF(SCENE_PI, 2.6, 1.6);
    if (method == RBDSP_ML) { /* its work grows with the square of a lobe's width in subcarriers */
        config.n_tx = config.n_tx > config.n_subcarriers / 4 ? config.n_tx : config.n_subcarriers / 4 + 2;
        config.coverage_high_rad = config.coverage_low_rad > 1 ? SCENE_PI : config.coverage_high_rad;
    }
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
        check_awkward_frames(plan, &config);
        rbdsp_destroy(plan);
    }
    free(errors);
    free(pilots);
    return status == RBDSP_OK;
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
