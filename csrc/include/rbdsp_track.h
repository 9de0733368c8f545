/* rbdsp: following users from frame to frame.
 *
 * rbdsp_tracks take the detections of any estimator. An rbdsp_tracker joins them to a plan: for each frame, transmit
 * rbdsp_tracker_pilots() and give the echo to rbdsp_tracker_update(). No call but create and destroy allocates, locks or
 * calls the system. Each object serves one thread at a time.
 */
#ifndef RBDSP_TRACK_H
#define RBDSP_TRACK_H

#include "rbdsp.h"

#ifdef __cplusplus
extern "C" {
#endif

#define RBDSP_MAX_TRACKS 128
#define RBDSP_MAX_DETECTIONS 256
#define RBDSP_MAX_AREA_CORNERS 256

enum { RBDSP_FLAG_GHOST = 4096 }; /* among a track's flags: it is a reflection of the track `source_id` */

/* Start from rbdsp_default_track_options(). */
typedef struct {
    double period_s;              /* between frames: from a frame's length to an hour */
    int prediction;               /* 0: report each user's last detection, as the paper does, and not the filter */
    int sector_size;              /* subcarriers switched on around each user: at least 3, or 0 for 21 or the main lobe */
    double training_interval_s;   /* between the frames that switch every subcarrier on, to look for newcomers */
    int max_misses;               /* frames in a row without a detection, after which a user is lost */
    double max_acceleration_mps2; /* the hardest turn to expect; the deviations cover it */
    int fixed_pilots;             /* if not 0, every frame has the configuration's pilots, as in a recording */
    double object_size_m;         /* if not 0, follow extended objects of up to this length, and not points */

    size_t size;          /* 0 means that the struct ends here */
    int confirm;          /* detections before a track is listed */
    int n_area_corners;   /* 0: no area */
    const double *area_m; /* (n_area_corners, 2): a polygon on the ground, outside which no track is listed; it is copied */
    double height_m;      /* of the array above the users */
    double max_hidden_s;  /* with reject_static: how long a user who stops, or crosses the beam, is kept unseen */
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
    /* On the ground, from the foot of the mast: x is along the array's axis, and y is not negative. */
    double x_m, y_m, vx_mps, vy_mps;
    double covariance[4][4]; /* of those four */
    int64_t source_id;       /* with RBDSP_FLAG_GHOST; else −1 */
} rbdsp_track;

typedef struct rbdsp_tracks rbdsp_tracks;
typedef struct rbdsp_tracker rbdsp_tracker;

/* A frame every 10 ms, prediction, training every 0.5 s, 10 misses, 100 m/s², points listed at once, 10 s hidden. It is
 * inline so that `size` is the caller's own. */
void rbdsp_init_track_options(rbdsp_track_options *options, size_t size);
static inline rbdsp_track_options rbdsp_default_track_options(void)
{
    rbdsp_track_options options;
    rbdsp_init_track_options(&options, sizeof options);
    return options;
}

/* Of `config`, tracks read the radar, the method, reject_static and the limits of speed and range. Returns an rbdsp_status. */
int rbdsp_tracks_create(const rbdsp_config *config, const rbdsp_track_options *options, rbdsp_tracks **tracks);
void rbdsp_tracks_destroy(rbdsp_tracks *tracks);

/* Takes one frame's detections. Those beyond a limit are left out, and a deviation of 0 is taken as unknown. elapsed_s,
 * `rows` and the result are as for rbdsp_tracker_update(). */
int rbdsp_tracks_update(rbdsp_tracks *tracks, const rbdsp_target *found, int n_found, double elapsed_s, rbdsp_track *rows);

/* The same rows, dt_s after the last update: from 0 to an hour. */
int rbdsp_tracks_predict(const rbdsp_tracks *tracks, double dt_s, rbdsp_track *rows);

/* The confirmed tracks that an area keeps off that list: those outside it, and echoes with two angles. */
int rbdsp_tracks_unlisted(const rbdsp_tracks *tracks, double dt_s, rbdsp_track *rows);

/* Ends every track. Later ones get new ids. */
void rbdsp_tracks_forget(rbdsp_tracks *tracks);

/* `config` describes the estimator; its pilots and its background are those of a training frame. The pilots stay
 * fixed with an rbdsp_array, and with a background that cannot be split among subcarriers: one of channel estimates, or
 * one under the physical model with a prefix shorter than the delay lines. Returns an rbdsp_status. */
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

/* Its tracks, to ask for the unlisted ones. */
const rbdsp_tracks *rbdsp_tracker_tracks(const rbdsp_tracker *tracker);

#ifdef __cplusplus
}
#endif
#endif
