/* Finding frames, estimating, grouping and tracking allocate nothing, on the documented sizes. */
#include "any_radio.h"
#include "fftw_provider.h"
#include "rbdsp_sync.h"
#include "rbdsp_track.h"
#include "scene.h"

#ifdef __GLIBC__
#include "counting_allocator.h"

/* FFTW allocates each time it runs a prime length. If that is not seen, a count of zero means nothing. */
static void prove_that_fftw_is_watched(void)
{
    static fftwf_complex input[1009], output[1009];
    fftwf_plan prime = fftwf_plan_dft_1d(1009, input, output, FFTW_FORWARD, FFTW_ESTIMATE);
    const long before = allocations;
    fftwf_execute(prime);
    REQUIRE(allocations > before, "FFTW's allocations are not counted");
    fftwf_destroy_plan(prime);
}

static void check(rbdsp_config config, int n_subcarriers, int fft_size)
{
    config.n_subcarriers = n_subcarriers;
    config.fft_size = fft_size;
    config.n_tx = n_subcarriers * 4 / 9;
    rbdsp_plan *plan;
    REQUIRE(rbdsp_create(&config, &fftw_provider, &plan) == RBDSP_OK, "method %d, size %d", config.method, fft_size);
    rbdsp_target users[3], found[RBDSP_MAX_TARGETS];
    place_users(&config, 100, users, 3);
    float *samples = echo(&config, users, 3, 100);
    double *pilots = qpsk_pilots(&config);

    const long before = allocations;
    const int counted_targets = rbdsp_execute(plan, samples, RBDSP_UNKNOWN_COUNT, found);
    const int asked_targets = rbdsp_execute(plan, samples, 5, found);
    const int near_targets = rbdsp_execute_near(plan, samples, 3, users, 3, found);
    const int status = rbdsp_set_pilots(plan, pilots);
    const int unmatched_targets = rbdsp_execute(plan, samples, 3, found);
    const long during = allocations - before;

    REQUIRE(counted_targets >= 3 && asked_targets == 5 && near_targets == 3 && unmatched_targets == 3,
            "method %d, size %d", config.method, fft_size);
    REQUIRE(status == RBDSP_OK, "method %d, size %d", config.method, fft_size);
    REQUIRE(during == 0, "%ld allocations with method %d, size %d", during, config.method, fft_size);
    free(pilots);
    free(samples);
    rbdsp_destroy(plan);
}

/* Long frames add transforms across symbols, and a short prefix adds those of the stream around each symbol. */
static void check_testbed(rbdsp_config config, int repeats_pilots)
{
    double *pilots = qpsk_pilots(&config), *data = qpsk_pilots(&config);
    const int row = 2 * config.n_subcarriers;
    for (int i = row; repeats_pilots && i < config.n_symbols * row; i++) pilots[i] = pilots[i - row];
    config.pilots = pilots;
    rbdsp_plan *plan;
    REQUIRE(rbdsp_create(&config, &fftw_provider, &plan) == RBDSP_OK, "%d symbols", config.n_symbols);
    rbdsp_target users[2], found[RBDSP_MAX_TARGETS];
    place_users(&config, config.max_speed_mps, users, 2);
    float *samples = (config.model == RBDSP_MODEL_PHYSICAL ? physical_echo : echo)(&config, users, 2, 1);

    const long before = allocations;
    const int counted_targets = rbdsp_execute(plan, samples, RBDSP_UNKNOWN_COUNT, found);
    const int near_targets = rbdsp_execute_near(plan, samples, 2, users, 2, found);
    const double work = rbdsp_last_work(plan);
    const int status = rbdsp_set_transmission(plan, data, pilots, config.n_symbols);
    const int unmatched_targets = rbdsp_execute(plan, samples, 2, found);
    const long during = allocations - before;

    REQUIRE(counted_targets > 0 && near_targets == 2 && unmatched_targets == 2 && work > 0 && status == RBDSP_OK,
            "model %d, %d symbols, cap %g: %d, %d and %d targets", config.model, config.n_symbols, config.max_work,
            counted_targets, near_targets, unmatched_targets);
    REQUIRE(during == 0, "%ld allocations with model %d, %d symbols", during, config.model, config.n_symbols);
    free(samples);
    free(data);
    free(pilots);
    rbdsp_destroy(plan);
}

static void check_testbeds(rbdsp_model model)
{
    static const int lengths[] = {1, 2, 5, 14, 37, 128, 1000};
    for (size_t i = 0; i < sizeof lengths / sizeof *lengths; i++)
        for (int is_capped = 0; is_capped < 2; is_capped++) {
            rbdsp_config config = testbed(model, lengths[i]);
            config.reject_static = is_capped && config.n_symbols > 1;
            config.max_work = 3 * is_capped;
            check_testbed(config, is_capped);
        }
}

/* The general search plans again when the pilots' sizes change, and takes up the full samples in the middle of a frame. */
static void check_radio(rbdsp_model model, int n_symbols)
{
    any_radio radio = {.config = testbed(model, n_symbols)};
    rbdsp_config *config = &radio.config;
    config->n_rx = 2;
    config->max_targets = 3;
    config->max_speed_mps = 40;
    config->reject_static = n_symbols > 1 && pick(0, 1);
    add_random_options(&radio);
    rbdsp_plan *plan;
    REQUIRE(rbdsp_create(config, &fftw_provider, &plan) == RBDSP_OK, "%d symbols", n_symbols);
    for (pilot_kind kind = REPEATED; kind < PILOT_KINDS; kind++) {
        config->pilots = pilots_of_kind(&radio, kind);
        const rbdsp_frame frame = {rough_frame(&radio, 40, 2, 1e-3), kind % 3 ? RBDSP_CF32 : RBDSP_CI16, 2 * row_length(config),
                                   row_length(config), 1};
        rbdsp_target found[3];
        const long before = allocations;
        REQUIRE(rbdsp_set_transmission(plan, config->pilots, kind % 2 ? config->pilots : NULL, 1) == RBDSP_OK, "pilots of kind %d",
                kind);
        REQUIRE(rbdsp_execute_frame(plan, &frame, 2, NULL, 0, found) == 2 && rbdsp_last_work(plan) > 0, "pilots of kind %d", kind);
        REQUIRE(allocations == before, "the general search allocates with %d symbols and pilots of kind %d", n_symbols, kind);
    }
    rbdsp_destroy(plan);
    free_radio(&radio);
}

static void check_tracker(rbdsp_config config, double object_size_m)
{
    rbdsp_target users[3];
    rbdsp_track tracks[RBDSP_MAX_TRACKS];
    float *background = echo(&config, &(rbdsp_target){0}, 0, 1);
    config.background = background;
    rbdsp_track_options options = rbdsp_default_track_options();
    options.object_size_m = object_size_m;
    rbdsp_tracker *tracker;
    REQUIRE(rbdsp_tracker_create(&config, &options, &fftw_provider, &tracker) == RBDSP_OK, "method %d", config.method);
    for (int frame = 0; frame < 12; frame++) {
        if (frame % 6 == 0) place_users(&config, 1, users, 3);
        config.pilots = rbdsp_tracker_pilots(tracker);
        float *samples = (config.model == RBDSP_MODEL_PHYSICAL ? physical_echo : echo)(&config, users, 3, 100);
        const long before = allocations;
        REQUIRE(rbdsp_tracker_set_preceding(tracker, NULL, 0) == RBDSP_OK, "method %d", config.method);
        const int count = rbdsp_tracker_update(tracker, samples, 0, tracks);
        REQUIRE(count >= 3 && rbdsp_tracker_predict(tracker, 0.005, tracks) == count, "method %d", config.method);
        REQUIRE(allocations == before, "the tracker allocates with method %d", config.method);
        free(samples);
    }
    free(background);
    rbdsp_tracker_destroy(tracker);
}

/* The stream repeats one symbol's echo from a reflector at the array, and loses samples half way. */
static void check_frame_finder(void)
{
    enum { SIZE = 1024, PREFIX = 128, N_PERIODS = 40 };
    rbdsp_config config = table_one(RBDSP_ML, 1);
    config.fft_size = SIZE;
    config.n_tx = 16;
    double *pilots = qpsk_pilots(&config);
    config.pilots = pilots;
    float *symbol = echo(&config, &(rbdsp_target){.angle_rad = 1, .gain_re = 1}, 1, 1), frame[2 * SIZE];
    rbdsp_sync *sync;
    REQUIRE(rbdsp_sync_create(&config, NULL, &fftw_provider, &sync) == RBDSP_OK, "no frame finder");

    const long before = allocations;
    int n_frames = 0;
    for (int n = 0; n < N_PERIODS * (SIZE + PREFIX); n += n == 20 * SIZE ? 300 : 1) {
        const float *sample = symbol + 2 * ((n % (SIZE + PREFIX) + SIZE - PREFIX) % SIZE);
        REQUIRE(rbdsp_sync_push(sync, sample, 1) == 1, "sample %d", n);
        while (rbdsp_sync_pull(sync, 0, frame, NULL) == 1) n_frames++;
    }
    REQUIRE(n_frames > N_PERIODS / 2 && allocations == before, "%d frames, %ld allocations", n_frames, allocations - before);
    rbdsp_sync_destroy(sync);
    free(symbol);
    free(pilots);
}

int main(void)
{
    /* Subcarriers and fft_size: the sizes that docs/embedding.md lists. */
    static const int sizes[][2] = {{256, 256}, {512, 512},   {579, 579},   {579, 1024},  {792, 792},
                                   {995, 995}, {1439, 1439}, {1200, 1536}, {1200, 2048}, {3300, 4096}};
    prove_that_fftw_is_watched();
    const rbdsp_config configs[] = {table_one(RBDSP_SA1O, 1), table_one(RBDSP_SA2O, 1), table_one(RBDSP_MA1O, 10),
                                    table_one(RBDSP_ML, 1), table_one(RBDSP_ML, 10)};
    for (size_t s = 0; s < sizeof sizes / sizeof *sizes; s++)
        for (size_t c = 0; c < sizeof configs / sizeof *configs; c++)
            check(configs[c], sizes[s][0], sizes[s][1]);
    rbdsp_config physical = table_one(RBDSP_ML, 1);
    physical.model = RBDSP_MODEL_PHYSICAL;
    check(physical, 579, 1024);
    for (size_t c = 0; c < sizeof configs / sizeof *configs; c++) check_tracker(configs[c], c % 2 ? 6 : 0);
    check_testbeds(RBDSP_MODEL_PAPER);
    check_testbeds(RBDSP_MODEL_PHYSICAL);
    check_tracker(testbed(RBDSP_MODEL_PHYSICAL, 8), 0);
    for (int i = 0; i < 16; i++) check_radio((rbdsp_model)(i % 2), 1 << i / 2 % 4 * 2);
    check_frame_finder();
    puts("allocations in the loop: none");
    return 0;
}
#else
int main(void) { return puts("allocations: skipped, since counting them needs glibc") < 0; }
#endif
