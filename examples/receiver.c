/* A whole receiver, in C or C++: complex samples on standard input, and CSV on standard output.
 *
 *     make -C csrc example
 *     rbdsp simulate capture
 *     csrc/build/receiver < capture.sigmf-data
 *
 * It makes the pilots, finds the frames in a stream if asked, and estimates or tracks. Everything is allocated
 * before the loop. The default system is the paper's Table I; receiver_options.h lists the options.
 *
 * A frame is (n_symbols, n_rx, fft_size) samples with the prefixes removed. A stream is (n_samples, n_rx). */
#include "fftw_provider.h"
#include "rbdsp_pilots.h"
#include "rbdsp_sync.h"
#include "rbdsp_track.h"
#include "receiver_options.h"

enum { BLOCK_SAMPLES = 4096, POOR_FIT = RBDSP_FLAG_MODEL_MISMATCH | RBDSP_FLAG_TARGET_LIMIT };

typedef struct {
    receiver_options options;
    double *pilots;
    float *frame, *block;
    size_t frame_floats;
    rbdsp_plan *plan; /* or else */
    rbdsp_tracker *tracker;
    rbdsp_sync *sync;
    int64_t last_number, n_frames, n_lost, n_poor_fits, n_doubtful_starts;
} receiver;

static int set_sequence(receiver *r, pilot_sequence sequence)
{
    const int n_symbols = r->options.config.n_symbols, count = r->options.config.n_subcarriers;
    r->options.config.pilots = r->pilots;
    if (sequence == PILOTS_ONES) return rbdsp_pilots_ones(n_symbols, count, r->pilots);
    if (sequence == PILOTS_QPSK) return rbdsp_pilots_qpsk(n_symbols, count, 0, r->pilots);
    return rbdsp_pilots_recommended(n_symbols, count, r->pilots);
}

static int fits_frame(receiver *r, pilot_sequence sequence)
{
    rbdsp_plan *plan;
    rbdsp_target found[RBDSP_MAX_TARGETS];
    if (set_sequence(r, sequence) || rbdsp_create(&r->options.config, &fftw_provider, &plan)) return 0;
    int count = rbdsp_execute(plan, r->frame, RBDSP_UNKNOWN_COUNT, found), fits = count > 0;
    while (count-- > 0) fits &= !(found[count].flags & POOR_FIT);
    rbdsp_destroy(plan);
    return fits;
}

/* The paper's methods send all ones. For ML, a first frame can show that they were sent too. */
static pilot_sequence choose_sequence(receiver *r, int has_frame)
{
    if (r->options.pilots != PILOTS_NOT_GIVEN) return r->options.pilots;
    if (r->options.config.method != RBDSP_ML) return PILOTS_ONES;
    return has_frame && !fits_frame(r, PILOTS_RECOMMENDED) && fits_frame(r, PILOTS_ONES) ? PILOTS_ONES : PILOTS_RECOMMENDED;
}

static int create_stages(receiver *r, int has_frame)
{
    const rbdsp_config *config = &r->options.config;
    int status = set_sequence(r, choose_sequence(r, has_frame));
    if (status == RBDSP_OK)
        status = r->options.wants_tracks ? rbdsp_tracker_create(config, &r->options.tracking, &fftw_provider, &r->tracker)
                                         : rbdsp_create(config, &fftw_provider, &r->plan);
    if (status == RBDSP_OK && r->options.is_stream) {
        rbdsp_sync_options finding;
        memset(&finding, 0, sizeof finding);
        finding.period_samples = llround(r->options.tracking.period_s * config->spacing_hz * config->fft_size);
        status = rbdsp_sync_create(config, &finding, &fftw_provider, &r->sync);
    }
    if (status != RBDSP_OK) fprintf(stderr, "%s\n", rbdsp_status_text(status));
    else printf("frame,angle_deg,range_m,velocity_mps,snr_db,flags%s\n", r->tracker ? ",id,misses" : "");
    return status == RBDSP_OK;
}

/* A damaged frame harms neither a plan nor a tracker, so the loop goes on. */
static void take_frame(receiver *r, int64_t number)
{
    rbdsp_target found[RBDSP_MAX_TARGETS];
    rbdsp_track tracks[RBDSP_MAX_TRACKS];
    const double elapsed_s = r->n_frames ? (double)(number - r->last_number) * r->options.tracking.period_s : 0;
    const int count = r->tracker ? rbdsp_tracker_update(r->tracker, r->frame, elapsed_s, tracks)
                                 : rbdsp_execute(r->plan, r->frame, RBDSP_UNKNOWN_COUNT, found);
    if (count < 0) {
        fprintf(stderr, "frame %lld: %s\n", (long long)number, rbdsp_status_text(count));
        r->n_lost++;
        return;
    }
    int is_poor_fit = 0;
    for (int k = 0; k < count; k++) {
        const rbdsp_target *user = r->tracker ? &tracks[k].user : &found[k];
        printf("%lld,%.7f,%.5f,%.4f,%.1f,%d", (long long)number, user->angle_rad * DEGREES_PER_RAD, user->range_m,
               user->velocity_mps, user->snr_db, (int)user->flags);
        if (r->tracker) printf(",%lld,%lld", (long long)tracks[k].id, (long long)tracks[k].misses);
        putchar('\n');
        is_poor_fit |= (user->flags & POOR_FIT) != 0;
    }
    r->last_number = number;
    r->n_frames++;
    r->n_poor_fits += is_poor_fit;
}

static size_t bytes_of(const receiver *r, size_t n_floats) { return n_floats * (r->options.is_ci16 ? sizeof(int16_t) : sizeof(float)); }

/* Returns the bytes read. The tracker and rbdsp_sync_push() take floats; a plan alone could read ci16 with rbdsp_execute_frame(). */
static size_t read_floats(const receiver *r, float *floats, size_t count)
{
    const size_t got = fread(floats, 1, bytes_of(r, count), stdin);
    for (size_t i = r->options.is_ci16 ? got / sizeof(int16_t) : 0; i-- > 0;) {
        int16_t part;
        memcpy(&part, (const char *)floats + i * sizeof part, sizeof part);
        floats[i] = part / 32768.f;
    }
    return got;
}

static int receive_frames(receiver *r)
{
    const size_t frame_bytes = bytes_of(r, r->frame_floats);
    size_t got = read_floats(r, r->frame, r->frame_floats);
    if (!create_stages(r, got == frame_bytes)) return 0;
    int64_t number = 0;
    for (; got == frame_bytes; got = read_floats(r, r->frame, r->frame_floats)) take_frame(r, number++);
    if (got > 0) fprintf(stderr, "frame %lld: only %zu of %zu bytes could be read\n", (long long)number, got, frame_bytes);
    return got == 0;
}

static void take_found_frames(receiver *r, int is_last)
{
    rbdsp_sync_place place;
    while (rbdsp_sync_pull(r->sync, is_last, r->frame, &place) == 1) {
        take_frame(r, place.number);
        r->n_doubtful_starts += place.is_doubtful != 0;
    }
}

static int receive_stream(receiver *r)
{
    if (!create_stages(r, 0)) return 0;
    const size_t sample_floats = 2 * (size_t)r->options.config.n_rx;
    int count, taken = 0;
    while (taken >= 0 && (count = (int)(read_floats(r, r->block, BLOCK_SAMPLES * sample_floats) / bytes_of(r, sample_floats))) > 0)
        for (int done = 0; done < count && taken >= 0; done += taken) {
            taken = rbdsp_sync_push(r->sync, r->block + sample_floats * (size_t)done, count - done);
            take_found_frames(r, 0);
        }
    take_found_frames(r, 1);
    if (r->n_doubtful_starts) fputs("the first echo may be a reflector and not leakage; if so, every range is short\n", stderr);
    if (taken < 0) fprintf(stderr, "%s\n", rbdsp_status_text(taken));
    else if (!r->n_frames) fputs("no frame was found: check the system and the pilots, and that there is leakage\n", stderr);
    return taken >= 0 && r->n_frames;
}

int main(int argc, char **argv)
{
    static receiver r;
    if (!parse_options(argc, argv, &r.options)) {
        fprintf(stderr, "%s(rbdsp %s)\n", USAGE, rbdsp_version());
        return 2;
    }
    const rbdsp_config *config = &r.options.config;
    const size_t sample_floats = 2 * (size_t)config->n_rx;
    r.frame_floats = (size_t)config->n_symbols * (size_t)config->fft_size * sample_floats;
    r.frame = (float *)malloc(r.frame_floats * sizeof(float));
    r.block = (float *)malloc(BLOCK_SAMPLES * sample_floats * sizeof(float));
    r.pilots = (double *)malloc((size_t)config->n_symbols * (size_t)config->n_subcarriers * 2 * sizeof(double));

    int is_done = 0;
    if (!r.frame || !r.block || !r.pilots) fprintf(stderr, "%s\n", rbdsp_status_text(RBDSP_ERROR_MEMORY));
    else is_done = r.options.is_stream ? receive_stream(&r) : receive_frames(&r);
    if (ferror(stdin) || fflush(stdout) != 0) perror("receiver");
    if (r.n_poor_fits)
        fprintf(stderr, "%lld of %lld frames fit poorly: check the system, pilots= and max_targets=\n",
                (long long)r.n_poor_fits, (long long)r.n_frames);

    rbdsp_sync_destroy(r.sync);
    rbdsp_tracker_destroy(r.tracker);
    rbdsp_destroy(r.plan);
    free(r.frame);
    free(r.block);
    free(r.pilots);
    fftwf_cleanup();
    return !is_done || r.n_lost || ferror(stdin) || ferror(stdout);
}
