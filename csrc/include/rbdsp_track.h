/* rbdsp: following users from frame to frame.
 *
 * Create a tracker (every check and allocation). For each frame, transmit rbdsp_tracker_pilots() and give the echo
 * to rbdsp_tracker_update(). No call but create and destroy allocates, locks or calls the system. A tracker serves
 * one thread at a time.
 */
#ifndef RBDSP_TRACK_H
#define RBDSP_TRACK_H

#include "rbdsp.h"

#ifdef __cplusplus
extern "C" {
#endif

#define RBDSP_MAX_TRACKS 128

/* Start from rbdsp_default_track_options(). */
typedef struct {
    double period_s;              /* between frames: from a frame's length to an hour */
    int prediction;               /* 0: report each user's last detection, as the paper does, and not the filter */
    int sector_size;              /* subcarriers switched on around each user; at least 3 */
    double training_interval_s;   /* between the frames that switch every subcarrier on, to look for newcomers */
    int max_misses;               /* frames in a row without a detection, after which a user is lost */
    double max_acceleration_mps2; /* the hardest turn to expect; the deviations cover it */
    int fixed_pilots;             /* if not 0, every frame has the configuration's pilots, as in a recording */
    double object_size_m;         /* if not 0, follow the objects of rbdsp_group() with this size, and not points */
} rbdsp_track_options;

typedef struct {
    /* Angle, range, velocity and their deviations are the filter's, and range_m lies in [0, c/(2·spacing_hz)).
     * Gain, snr_db and flags are those of the last detection. `frame` counts updates from 0. */
    rbdsp_target user;
    double angle_rate_radps;
    int64_t id;       /* counts from 0, and is never used again */
    int64_t misses;   /* frames since the last detection */
    double extent_m;  /* of the object last detected; 0 for a point */
    int64_t n_points; /* in the object last detected; 1 for a point */
} rbdsp_track;

typedef struct rbdsp_tracker rbdsp_tracker;

/* A frame every 10 ms, prediction, sectors of 21 subcarriers, training every 0.5 s, 10 misses, 100 m/s², points. */
rbdsp_track_options rbdsp_default_track_options(void);

/* `config` describes the estimator; its pilots and its background are those of a training frame. A background
 * under the physical model, with a prefix shorter than the delay lines, cannot be split among subcarriers, so the
 * pilots then stay fixed. Returns an rbdsp_status. */
int rbdsp_tracker_create(const rbdsp_config *config, const rbdsp_track_options *options,
                         const rbdsp_fft_provider *ffts, rbdsp_tracker **tracker);
void rbdsp_tracker_destroy(rbdsp_tracker *tracker);

/* What to transmit now: (n_symbols, n_subcarriers) complex, interleaved. The tracker owns the array, and changes
 * it when it updates, retrains or forgets. */
const double *rbdsp_tracker_pilots(const rbdsp_tracker *tracker);

/* 1 if those are the whole training pilots, and 0 if they are zero outside the users' sectors. */
int rbdsp_tracker_is_training(const rbdsp_tracker *tracker);

/* Takes the echo of those pilots, laid out as for rbdsp_execute(). elapsed_s is the time since the last frame
 * taken, at most an hour, or 0 for one period. `tracks` has room for RBDSP_MAX_TRACKS. Returns how many were
 * written, by ascending id, or a negative rbdsp_status, and then the tracker is as it was. */
int rbdsp_tracker_update(rbdsp_tracker *tracker, const float *samples, double elapsed_s, rbdsp_track *tracks);

/* The same tracks, dt_s after the last update: from 0 to an hour. */
int rbdsp_tracker_predict(const rbdsp_tracker *tracker, double dt_s, rbdsp_track *tracks);

/* Makes the next frame a training frame. Call it before transmitting again after a pause. */
void rbdsp_tracker_retrain(rbdsp_tracker *tracker);

/* Ends every track and retrains, as after a pause of unknown length. Later tracks get new ids. */
void rbdsp_tracker_forget(rbdsp_tracker *tracker);

/* Physical model: what was sent just before the next frame and those after it, as in rbdsp_config. */
int rbdsp_tracker_set_preceding(rbdsp_tracker *tracker, const double *preceding, int n_preceding);

/* The tracker's estimator, to ask for its speed limit or its last frame's work. Leave its pilots alone. */
rbdsp_plan *rbdsp_tracker_plan(rbdsp_tracker *tracker);

#ifdef __cplusplus
}
#endif
#endif
