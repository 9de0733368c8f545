/* The frame finder on odd systems: streams that start anywhere, come in any pieces, lose samples or hold nonsense. */
#include <math.h>

#include "fftw_provider.h"
#include "rbdsp_sync.h"
#include "scene.h"

enum { N_PERIODS = 30 };

typedef enum { CLEAN, LOSSY, NONSENSE, N_KINDS } stream_kind;

static int prefix_of(const rbdsp_config *config) { return (int)lround(config->cp_fraction * config->fft_size); }
static int period_of(const rbdsp_config *config) { return config->n_symbols * (config->fft_size + prefix_of(config)); }

/* (count, n_rx) samples from `first` on, of a looped frame whose echo each prefix covers. */
static float *looped(const rbdsp_config *config, const float *frame, int first, int count)
{
    const int length = config->fft_size, prefix = prefix_of(config);
    float *samples = malloc(2 * sizeof(float) * (size_t)(count * config->n_rx)), *out = samples;
    for (int at = first; at < first + count; at++) {
        const int symbol = at / (length + prefix) % config->n_symbols, n = (at % (length + prefix) + length - prefix) % length;
        for (int r = 0; r < config->n_rx; r++)
            for (int part = 0; part < 2; part++) *out++ = frame[2 * ((symbol * config->n_rx + r) * length + n) + part];
    }
    return samples;
}

/* Returns how many frames came out. */
static int feed(rbdsp_sync *sync, const rbdsp_config *config, const float *samples, int count, stream_kind kind)
{
    float *frame = malloc(frame_floats(config) * sizeof *frame);
    rbdsp_sync_place place;
    int64_t last_number = INT64_MIN;
    int n_frames = 0;
    for (int done = 0; done < count;) {
        const int piece = (int)fmin(count - done, ONE_OF(1, pick(1, 100), period_of(config), 4 * period_of(config)));
        const int taken = rbdsp_sync_push(sync, samples + 2 * done * config->n_rx, piece);
        REQUIRE(taken > 0 && taken <= piece, "%d of %d samples taken", taken, piece);
        done += taken;
        for (int status; (status = rbdsp_sync_pull(sync, done == count, frame, &place)) != 0; n_frames++) {
            REQUIRE(status == 1 && isfinite(place.start_samples), "status %d", status);
            REQUIRE(place.number > last_number, "frame %d after %d", (int)place.number, (int)last_number);
            last_number = place.number;
        }
        if (kind != LOSSY || pick(0, 7)) continue;
        done += pick(1, period_of(config));
        if (pick(0, 1)) REQUIRE(rbdsp_sync_seek(sync, done) == RBDSP_OK, "position %d", done);
    }
    free(frame);
    return n_frames;
}

static void check_stream(stream_kind kind)
{
    rbdsp_config config = testbed((rbdsp_model)pick(0, 1), (int)ONE_OF(1, 2, 7));
    config.n_subcarriers = kind == CLEAN ? pick(60, 200) : (int)ONE_OF(2, 3, 17, pick(2, 200));
    config.fft_size = config.n_subcarriers + (int)ONE_OF(0, 1, pick(0, 100));
    config.n_tx = pick(2, 8);
    config.n_rx = pick(1, 3);
    config.cp_fraction = (kind == CLEAN ? 16 : ONE_OF(0, 1, config.fft_size)) / config.fft_size;
    double *pilots = qpsk_pilots(&config);
    config.pilots = pilots;
    float *frame = physical_echo(&config, &(rbdsp_target){.angle_rad = 1.2, .range_m = 0.1, .gain_re = 1}, 1, 1e-2);
    config.background = pick(0, 2) ? NULL : frame;
    const int count = N_PERIODS * period_of(&config);
    float *samples = looped(&config, frame, pick(0, period_of(&config)), count);
    const double scale = ONE_OF(0, 1e-30, 1, 1e30), nonsense = ONE_OF(0, 3e38, NAN, INFINITY);
    for (int i = 0; kind == NONSENSE && i < 2 * count * config.n_rx; i++)
        samples[i] = (float)(pick(0, 2000) ? scale * samples[i] : nonsense);

    rbdsp_sync *sync;
    REQUIRE(rbdsp_sync_create(&config, NULL, &fftw_provider, &sync) == RBDSP_OK, "%d subcarriers", config.n_subcarriers);
    const int n_frames = feed(sync, &config, samples, count, kind);
    REQUIRE(n_frames <= N_PERIODS && (kind != CLEAN || n_frames >= N_PERIODS - 2),
            "%d frames of %d symbols, %d subcarriers in %d", n_frames, config.n_symbols, config.n_subcarriers, config.fft_size);
    rbdsp_sync_destroy(sync);
    free(samples);
    free(frame);
    free(pilots);
}

int main(int argc, char **argv)
{
    const int rounds = argc > 1 ? atoi(argv[1]) : 10;
    for (int round = 0; round < rounds; round++)
        for (stream_kind kind = CLEAN; kind < N_KINDS; kind++) check_stream(kind);
    printf("streams: passed on %d odd systems\n", N_KINDS * rounds);
    fftwf_cleanup();
    return 0;
}
