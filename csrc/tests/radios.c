/* The general search on random radios and extreme settings. Its answers must be well formed, and must depend on nothing but the
 * frame and the pilots in force: not on earlier frames or pilots, nor on how the frame lies in memory. */
#include "any_radio.h"
#include "fftw_provider.h"

static char context[300]; /* the case in hand, for messages */

typedef struct {
    int count;
    rbdsp_target *targets;
} answer;

/* A provider that cancels a frame from within, at a chosen transform. */
static rbdsp_plan *to_cancel;
static int transforms_left;
static void (*fftw_execute_transform)(void *handle, void *input, void *output);

static void execute_or_cancel(void *handle, void *input, void *output)
{
    if (to_cancel && transforms_left-- == 0) rbdsp_cancel(to_cancel);
    fftw_execute_transform(handle, input, output);
}

static int create_cancelling(void *provider_context, int length, int count, rbdsp_fft *fft)
{
    const int status = create_transform(provider_context, length, count, fft);
    fftw_execute_transform = fft->execute;
    fft->execute = execute_or_cancel;
    return status;
}

static int create(const rbdsp_config *c, int round, rbdsp_plan **plan)
{
    snprintf(context, sizeof context,
             "round %d: simd %d, %d subcarriers in %d, %d x %d antennas, %d symbols, model %d, domain %d, "
             "reject_static %d, %g m, %g m/s",
             round, c->simd, c->n_subcarriers, c->fft_size, c->n_tx, c->n_rx, c->n_symbols, c->model, c->domain, c->reject_static,
             c->max_range_m, c->max_speed_mps);
    rbdsp_fft_provider ffts = fftw_provider;
    ffts.create = create_cancelling;
    return rbdsp_create(c, &ffts, plan);
}

static rbdsp_frame contiguous(const rbdsp_config *config, const float *samples)
{
    return (rbdsp_frame){samples, RBDSP_CF32, config->n_rx * row_length(config), row_length(config), 1};
}

/* The caller frees the targets. */
static answer execute(rbdsp_plan *plan, const rbdsp_config *config, rbdsp_frame frame, int n_targets, const rbdsp_target *near,
                      int n_near)
{
    const int room = n_targets == RBDSP_UNKNOWN_COUNT ? config->max_targets : n_targets;
    rbdsp_target *found = malloc((size_t)(room ? room : 1) * sizeof *found);
    const int count = rbdsp_execute_frame(plan, &frame, n_targets, near, n_near, found);
    REQUIRE(count <= room, "%s", context);
    for (int k = 0; k < count; k++)
        require_well_formed(&found[k], k ? found[k - 1].angle_rad : 0, rbdsp_max_speed_mps(plan), context);
    return (answer){count, found};
}

static answer estimate(rbdsp_plan *plan, const rbdsp_config *config, rbdsp_frame frame)
{
    const answer found = execute(plan, config, frame, RBDSP_UNKNOWN_COUNT, NULL, 0);
    REQUIRE(found.count >= 0, "%s: %s", context, rbdsp_status_text(found.count));
    return found;
}

static int count_of(rbdsp_plan *plan, const rbdsp_config *config, const float *samples, int n_targets)
{
    const answer found = execute(plan, config, contiguous(config, samples), n_targets, NULL, 0);
    free(found.targets);
    return found.count;
}

/* Frees the second. */
static void require_same(answer expected, answer found, const char *when)
{
    REQUIRE(found.count == expected.count && !memcmp(found.targets, expected.targets, (size_t)found.count * sizeof *found.targets),
            "%s: %d targets became %d others %s", context, expected.count, found.count, when);
    free(found.targets);
}

static void give_awkward_frames(rbdsp_plan *plan, any_radio *radio)
{
    const rbdsp_config *config = &radio->config;
    const size_t floats = radio_floats(config);
    const int asked = pick(0, config->max_targets), n_users = pick(0, 3);
    float *samples = rough_frame(radio, rbdsp_max_speed_mps(plan), n_users, n_users ? ONE_OF(0, 1, 1e4) : 1);
    const double scale = ONE_OF(1, 1, 1e-30, 1e25);
    for (size_t i = 0; i < floats; i++) samples[i] *= (float)scale;
    const rbdsp_target near = {
        .angle_rad = ONE_OF(0, 1, NAN), .range_m = ONE_OF(0, 20, 1e300), .velocity_mps = ONE_OF(0, 3, -INFINITY)};
    const answer found = execute(plan, config, contiguous(config, samples), asked, &near, pick(0, 1));
    REQUIRE(found.count == asked || found.count == 0, "%s: %d targets of %d", context, found.count, asked);
    free(found.targets);

    memset(samples, 0, floats * sizeof(float));
    REQUIRE(config->background || count_of(plan, config, samples, RBDSP_UNKNOWN_COUNT) == 0, "%s", context);
    samples[pick(0, (int)floats - 1)] = (float)ONE_OF(1, 3e38, 1e-44);
    REQUIRE(count_of(plan, config, samples, asked) >= 0, "%s", context);
    const float bad = (float)ONE_OF(NAN, INFINITY, -INFINITY);
    for (size_t i = 0; i < floats; i++) samples[i] = bad;
    REQUIRE(count_of(plan, config, samples, RBDSP_UNKNOWN_COUNT) == RBDSP_ERROR_NOT_FINITE, "%s", context);
}

static void cancel_a_frame(rbdsp_plan *plan, const rbdsp_config *config, const float *samples)
{
    to_cancel = plan;
    transforms_left = (int)exp(uniform(-1, 7));
    const int count = count_of(plan, config, samples, RBDSP_UNKNOWN_COUNT);
    REQUIRE(transforms_left < 0 ? count == RBDSP_ERROR_CANCELLED : count >= 0, "%s: %s", context, rbdsp_status_text(count));
    to_cancel = NULL;
}

/* The frame is first rounded to int16's steps. Its last sample in memory ends the buffer. */
static void check_layouts(rbdsp_plan *plan, const rbdsp_config *config, const float *samples)
{
    const int n_rx = config->n_rx, length = row_length(config), prefix = pick(0, 9), is_interleaved = pick(0, 2) > 0,
              is_reversed = pick(0, 3) == 0;
    const size_t count = radio_floats(config), room = count + 2 * (size_t)(config->n_symbols - 1) * n_rx * prefix;
    rbdsp_frame frame = {NULL, RBDSP_CF32, n_rx * (length + prefix), is_interleaved ? 1 : length, is_interleaved ? n_rx : 1};
    const ptrdiff_t first = is_reversed ? (length - 1) * frame.sample_stride : 0;
    if (is_reversed) frame.sample_stride *= -1;
    float *plain = malloc(count * sizeof *plain), *floats = malloc(room * sizeof *floats), largest = 1e-30f;
    int16_t *shorts = calloc(room, sizeof *shorts);
    for (size_t i = 0; i < room; i++) floats[i] = NAN;
    for (size_t i = 0; i < count; i++) largest = fmaxf(largest, fabsf(samples[i]));
    for (ptrdiff_t i = 0; i < (ptrdiff_t)count; i++) {
        const ptrdiff_t row = i / 2 / length;
        const ptrdiff_t at = 2 * (first + row / n_rx * frame.symbol_stride + row % n_rx * frame.channel_stride +
                                  i / 2 % length * frame.sample_stride) +
                             i % 2;
        shorts[at] = (int16_t)(samples[i] / largest * 32767);
        plain[i] = floats[at] = shorts[at] / 32768.f;
    }
    frame.first = floats + 2 * first;
    const answer expected = estimate(plan, config, frame);
    frame.type = RBDSP_CI16;
    frame.first = shorts + 2 * first;
    require_same(expected, estimate(plan, config, frame), "as int16");
    require_same(expected, estimate(plan, config, contiguous(config, plain)), "when contiguous");
    free(expected.targets);
    free(shorts);
    free(floats);
    free(plain);
}

static void choose_system(rbdsp_config *config)
{
    const int is_long = pick(0, 3) == 0;
    *config = testbed((rbdsp_model)pick(0, 1), is_long ? (int)ONE_OF(16, 37, 64, 131) : pick(1, 9));
    config->n_subcarriers = is_long ? pick(2, 40) : (int)ONE_OF(2, 3, 5, 16, 17, 33, 97, 193, pick(2, 200));
    config->fft_size = config->n_subcarriers + (int)ONE_OF(0, 1, pick(0, 40));
    config->n_tx = (int)fmin(ONE_OF(2, 3, 8), config->n_subcarriers);
    config->n_rx = (int)ONE_OF(1, 1, 2, 2, 3);
    config->grid = (rbdsp_grid)pick(0, 1);
    config->carrier_hz = ONE_OF(28e9, 28e9, 1e9);
    config->cp_fraction = round(ONE_OF(0.07, 0.25, 0, 1.5) * config->fft_size) / config->fft_size;
    config->coverage_low_rad = ONE_OF(0, 0.5, 1.5);
    config->coverage_high_rad = ONE_OF(SCENE_PI, 2.6, 1.6);
    config->reject_static = config->n_symbols > 1 && pick(0, 1);
    config->max_work = ONE_OF(0, 1e-9, 0.5, 3, 3, 3);
    config->max_targets = (int)ONE_OF(1, 2, 4);
    config->max_speed_mps = ONE_OF(is_long ? 0.06 : 0, 1e-9, 0.01, 0.06, 0.06) * config->spacing_hz * 1.5e8 / config->carrier_hz;
    do config->simd = (rbdsp_simd)pick(RBDSP_SIMD_128, RBDSP_SIMD_AVX512);
    while (!rbdsp_simd_supported(config->simd));
}

/* One plan goes through other pilots, awkward frames and a cancelled one, and must then agree with one that has not. Returns 1 if
 * the system was taken. */
static int check_radio(int round)
{
    any_radio radio = {0};
    rbdsp_config *config = &radio.config;
    choose_system(config);
    add_random_options(&radio);
    if (pick(0, 4) == 0) config->background = rough_frame(&radio, 0, 0, 1e-3);
    config->preceding = pick(0, 2) ? NULL : config->pilots;
    config->n_preceding = pick(0, config->n_symbols);
    rbdsp_plan *used = NULL, *fresh = NULL;
    const int status = create(config, round, &used);
    REQUIRE(status == RBDSP_OK || status == RBDSP_ERROR_PILOTS || status == RBDSP_ERROR_STATIC, "%s: %s", context,
            rbdsp_status_text(status));
    if (status == RBDSP_OK) {
        REQUIRE(create(config, round, &fresh) == RBDSP_OK, "%s", context);
        for (int change = 0; change < 2; change++) {
            give_awkward_frames(used, &radio);
            const double *pilots = pilots_of_kind(&radio, (pilot_kind)pick(0, PILOT_KINDS - 1));
            if (rbdsp_set_pilots(used, pilots) == RBDSP_OK) config->pilots = pilots;
        }
        if (pick(0, 1)) give_awkward_frames(used, &radio);
        REQUIRE(rbdsp_set_pilots(fresh, config->pilots) == RBDSP_OK, "%s", context);
        const double *preceding = pick(0, 1) ? NULL : config->pilots;
        for (int i = 0; i < 2 && round % 2; i++)
            REQUIRE(rbdsp_set_transmission(i ? used : fresh, config->pilots, preceding, 1) == RBDSP_OK, "%s", context);
        const float *samples = rough_frame(&radio, rbdsp_max_speed_mps(used), pick(1, 2), ONE_OF(1e-3, 1, 100));
        const answer expected = estimate(fresh, config, contiguous(config, samples));
        if (pick(0, 1)) cancel_a_frame(used, config, samples);
        require_same(expected, estimate(used, config, contiguous(config, samples)), "on a used plan");
        free(expected.targets);
        check_layouts(used, config, samples);
    }
    rbdsp_destroy(fresh);
    rbdsp_destroy(used);
    free_radio(&radio);
    return status == RBDSP_OK;
}

/* Each new real setting in turn takes each extreme value. It must be refused, or give well-formed answers. */
static void check_extreme_settings(rbdsp_model model, rbdsp_domain domain)
{
    static const double extremes[] = {0, -1, 5e-324, 1e-30, 1e-15, 1e15, 1e300, INFINITY, NAN};
    static double angles_rad[] = {0, SCENE_PI}, delays_s[2], positions_m[] = {0, 0, 0.005, 0},
                  times_s[] = {0, 1e-5, 2e-5, 3e-5, 4e-5};
    any_radio radio = {.config = testbed(model, 5)};
    rbdsp_config *config = &radio.config;
    rbdsp_calibration *known = &radio.calibration;
    config->n_subcarriers = 12, config->fft_size = 16, config->n_tx = config->n_rx = 2, config->max_targets = 2,
    config->max_speed_mps = 50;
    double *weights = random_gains(&radio, 2, 0), *pattern = random_gains(&radio, 24, 0.1), *band = random_gains(&radio, 24, 0.1);
    double *tx_gains = random_gains(&radio, 2, 0), *gains = random_gains(&radio, 2, 0), *pilots = random_gains(&radio, 60, 0);
    double *noise_powers = random_reals(&radio, 2, 1, 2), *images = random_reals(&radio, 4, 0, 0.01),
           *late_s = random_reals(&radio, 2, 0, 0);
    radio.arrays[0] = (rbdsp_array){sizeof *radio.arrays, 2, 0, positions_m, delays_s, weights, 2, angles_rad, pattern};
    *known = (rbdsp_calibration){sizeof *known, tx_gains, late_s, 1, band, noise_powers, images, 0, 0, 0, 0, 0};
    config->tx = radio.arrays, config->calibration = known, config->domain = domain, config->channel_gains = gains,
    config->pilots = pilots;
    config->symbol_times_s = domain == RBDSP_DOMAIN_CHANNEL ? times_s : NULL;
    double *const settings[] = {&config->max_range_m,
                                &config->carrier_hz,
                                &config->spacing_hz,
                                &config->cp_fraction,
                                &config->max_speed_mps,
                                &config->false_alarm,
                                &config->range_offset_m,
                                &config->max_work,
                                &known->pitch_scale,
                                &known->tx_image_im,
                                &known->angle_std_rad,
                                &known->range_std_m,
                                &known->misfit,
                                positions_m + 2,
                                positions_m + 1,
                                delays_s,
                                weights,
                                angles_rad,
                                angles_rad + 1,
                                pattern,
                                band,
                                tx_gains,
                                gains,
                                late_s,
                                noise_powers,
                                images,
                                pilots,
                                times_s,
                                times_s + 4};
    const float *samples = rough_frame(&radio, 50, 1, 1);
    for (size_t s = 0; s < sizeof settings / sizeof *settings; s++)
        for (size_t e = 0; e < sizeof extremes / sizeof *extremes; e++) {
            const double usual = *settings[s];
            *settings[s] = extremes[e];
            rbdsp_plan *plan;
            if (create(config, 0, &plan) == RBDSP_OK) {
                snprintf(context, sizeof context, "model %d, domain %d: setting %zu is %g", model, domain, s, extremes[e]);
                REQUIRE(count_of(plan, config, samples, e % 2 ? 2 : RBDSP_UNKNOWN_COUNT) >= 0, "%s", context);
                rbdsp_destroy(plan);
            }
            *settings[s] = usual;
        }
    free_radio(&radio);
}

/* The status for a copy of the first `size` bytes of a struct, in memory that ends there. */
static int status_with_size(rbdsp_config config, size_t config_size, size_t array_size, size_t calibration_size)
{
    static const double positions_m[] = {0, 0};
    const rbdsp_array array = {.size = array_size, .n_antennas = 1, .positions_m = positions_m};
    const rbdsp_calibration calibration = {.size = calibration_size};
    const void *const whole[] = {&array, &calibration, &config};
    const size_t sizes[] = {array_size, calibration_size,
                            config_size ? config_size : offsetof(rbdsp_config, size) + sizeof(size_t)};
    const size_t known[] = {sizeof array, sizeof calibration, sizeof config};
    void *cut[3];
    config.size = config_size;
    for (int i = 0; i < 3; i++) {
        const size_t size = sizes[i] ? sizes[i] : sizeof(size_t);
        memcpy(cut[i] = calloc(size, 1), whole[i], size < known[i] ? size : known[i]);
        if (i == 0) config.rx = cut[i];
        if (i == 1) config.calibration = cut[i];
    }
    rbdsp_plan *plan;
    const int status = rbdsp_create(cut[2], &fftw_provider, &plan);
    rbdsp_destroy(plan);
    for (int i = 0; i < 3; i++) free(cut[i]);
    return status;
}

static void check_sizes(void)
{
    const rbdsp_config config = testbed(RBDSP_MODEL_PAPER, 2);
    const size_t whole = sizeof config, array = sizeof(rbdsp_array), calibration = sizeof(rbdsp_calibration);
    REQUIRE(status_with_size(config, whole + 64, array + 64, calibration + 64) == RBDSP_OK, "structs from a later header");
    REQUIRE(status_with_size(config, whole, offsetof(rbdsp_array, delays_s), offsetof(rbdsp_calibration, pitch_scale)) == RBDSP_OK,
            "short structs");
    REQUIRE(status_with_size(config, offsetof(rbdsp_config, tx), 0, 0) == RBDSP_OK, "a configuration that ends before its arrays");
    REQUIRE(status_with_size(config, 0, 0, 0) == RBDSP_OK, "a configuration that ends at its size");
    REQUIRE(status_with_size(config, whole, 0, calibration) == RBDSP_ERROR_ARRAY, "an array whose size was forgotten");
    REQUIRE(status_with_size(config, whole, array, 0) == RBDSP_ERROR_ARGUMENT, "a calibration whose size was forgotten");
}

int main(int argc, char **argv)
{
    const int rounds = 2 * (argc > 1 ? atoi(argv[1]) : 10);
    for (int skipped = argc > 2 ? atoi(argv[2]) : 0; skipped > 0; skipped--) uniform(0, 1); /* for other radios */
    int accepted = 0;
    for (int round = 0; round < rounds; round++) accepted += check_radio(round);
    REQUIRE(2 * accepted > rounds, "only %d radios of %d were taken", accepted, rounds);
    check_sizes();
    check_extreme_settings(RBDSP_MODEL_PHYSICAL, RBDSP_DOMAIN_SAMPLES);
    check_extreme_settings(RBDSP_MODEL_PAPER, RBDSP_DOMAIN_CHANNEL);
    printf("radios: passed on %d\n", accepted);
    fftwf_cleanup();
    return 0;
}
