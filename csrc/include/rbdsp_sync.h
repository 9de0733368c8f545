/* Frame finding: from a continuous stream of samples to frames for rbdsp_execute().
 *
 * The transmitter repeats one frame, and some of it leaks straight into the receiver. That leakage is the first
 * echo to arrive, so it marks range zero and the frame's start. Every frame is checked against it, and after lost
 * samples the search begins again.
 *
 *     while (count > 0) {
 *         const int taken = rbdsp_sync_push(sync, samples, count);
 *         samples += 2 * n_rx * taken, count -= taken;
 *         while (rbdsp_sync_pull(sync, 0, frame, &place) == 1) rbdsp_execute(plan, frame, ...);
 *     }
 *
 * Samples that are already in memory need no copy: see rbdsp_sync_lend().
 *
 * Only creation allocates. A finder serves one thread at a time. Positions count the samples of one channel.
 */
#ifndef RBDSP_SYNC_H
#define RBDSP_SYNC_H

#include "rbdsp.h"

#ifdef __cplusplus
extern "C" {
#endif

/* All zeros are the defaults. */
typedef struct {
    int64_t period_samples; /* from one frame's start to the next; 0: back to back */
    double leakage_delay_s; /* when the first leakage arrives after it is sent: the shortest delay line's delay */
    /* From rbdsp_sync_response() in an earlier run, (n_rx, n_subcarriers) complex: frames are shifted in delay and
     * in each channel's phase to match it. NULL: match the config's background, or else leave the samples alone. */
    const double *reference;
} rbdsp_sync_options;

/* How the symbols are sent, if not simply in a loop. With the config's symbol_times_s, this describes 5G NR. */
typedef struct {
    size_t size;
    int gaps_are_prefixes; /* if not 0, any time between symbols or frames lengthens the next prefix; else it is silent */
    double period_turns;   /* by which the phase of each frame that is sent leads the last one's */
} rbdsp_sync_timing;

typedef enum {
    RBDSP_SYNC_WAITING,    /* for enough samples to search */
    RBDSP_SYNC_NO_ECHO,    /* nothing in the samples resembles the pilots */
    RBDSP_SYNC_NO_LEAKAGE, /* there are echoes, but no first one that stands still */
    RBDSP_SYNC_NO_MATCH,   /* there are echoes, but unlike the reference or the background */
    RBDSP_SYNC_NO_FRAME,   /* there is leakage, but no whole frame has been where it points */
    RBDSP_SYNC_LOCKED
} rbdsp_sync_state;

typedef struct {
    int64_t number;       /* counts periods from position 0, the frames that were lost included */
    double start_samples; /* the position of the first prefix; a whole number unless matched to a reference */
    int64_t n_slips;      /* how often so far the frames have been found elsewhere than expected */
    int64_t is_doubtful;  /* 1 if the first echo is faint or comes from one direction, and ranges are short if it is a
                           * reflector, or if it matches a given reference only roughly; or one of those below */
} rbdsp_sync_place;

enum {
    /* A frame's symbols repeat, and the gap is under three frames and no whole number of repeats. The start may be early. */
    RBDSP_SYNC_SHORT_GAP = 2,
    /* The pilots leave a wide gap in the band, which blurs the leakage. The start may be off by several samples. */
    RBDSP_SYNC_BAND_GAP = 3
};

typedef struct rbdsp_sync rbdsp_sync;

/* Reads the system, its arrays, the pilots, their times and the background from `config`; `options` and `timing` may be
 * NULL. The prefix and the times must be whole numbers of samples (RBDSP_ERROR_SYSTEM, RBDSP_ERROR_TIMES). */
int rbdsp_sync_create(const rbdsp_config *config, const rbdsp_sync_options *options, const rbdsp_fft_provider *ffts,
                      rbdsp_sync **sync);
int rbdsp_sync_create_timed(const rbdsp_config *config, const rbdsp_sync_options *options,
                            const rbdsp_sync_timing *timing, const rbdsp_fft_provider *ffts, rbdsp_sync **sync);
void rbdsp_sync_destroy(rbdsp_sync *sync);

/* Appends samples, (count, n_rx) complex floats with their prefixes. Returns how many it took, which is at least one
 * after rbdsp_sync_pull() has returned 0, or a negative rbdsp_status. */
int rbdsp_sync_push(rbdsp_sync *sync, const float *samples, int count);

/* Writes the next frame, (n_symbols, n_rx, fft_size) complex floats, and its place (which may be NULL), and returns 1.
 * Returns 0 if it needs more samples, or a negative rbdsp_status. A frame is held until the symbols after it show that
 * it is whole; `is_last` releases it at the end of the stream, or in a pause. */
int rbdsp_sync_pull(rbdsp_sync *sync, int is_last, float *frame, rbdsp_sync_place *place);

/* In place of pushing: the finder reads `count` samples, from `position` on, where they lie, until the next call.
 * `samples->symbol_stride` is ignored. A loan must reach back to rbdsp_sync_needed_from(), or else it follows a loss; one
 * that begins or ends before the last is a restart. */
int rbdsp_sync_lend(rbdsp_sync *sync, const rbdsp_frame *samples, int64_t position, int64_t count);
int64_t rbdsp_sync_needed_from(const rbdsp_sync *sync);

/* rbdsp_sync_pull() without the copy: the frame is at place->start_samples. A finder with a reference or a background
 * changes the samples, and gives RBDSP_ERROR_ARGUMENT. */
int rbdsp_sync_locate(rbdsp_sync *sync, int is_last, rbdsp_sync_place *place);

/* Says that the next sample pushed has this position, and drops those held; pull with `is_last` first. Call it after
 * a known loss. A position behind the present one is a restart, from which frames are numbered afresh. */
int rbdsp_sync_seek(rbdsp_sync *sync, int64_t position);

rbdsp_sync_state rbdsp_sync_get_state(const rbdsp_sync *sync);

/* By how many samples a channel has had to be moved against the others, to match the reference. */
double rbdsp_sync_get_skew(const rbdsp_sync *sync, int channel);

/* The frequency response, (n_rx, n_subcarriers) complex, of whatever stands still in a frame or in a mean of frames. */
int rbdsp_sync_response(rbdsp_sync *sync, const float *frame, double *response);

#ifdef __cplusplus
}
#endif
#endif
