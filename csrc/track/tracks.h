/* The live tracks: how they start, take detections in, coast and end. */
#ifndef RBDSP_TRACKS_H
#define RBDSP_TRACKS_H

#include "detection.h"
#include "rbdsp_track.h"

enum { ESTABLISHING_HITS = 3, NO_ID = -1 };
enum { IN_VIEW, CROSSING, STOPPED }; /* why a filter of static echoes hides a user */

#define PROVEN (-0.7) /* the score that an id takes. A first point that nothing else explains gives 0 */

/* A number for each kind of point that an estimator makes of an object (echoes.h). */
typedef struct {
    double body, stray, debris;
} echo_kinds;

/* One of a small object's recent points: how far beyond the track it lay, and how much it counts (body.c). */
enum { RANGE_VOTES = 10 };
typedef struct {
    double beyond_m, weight;
} range_vote;

typedef struct {
    plane_filter plane;
    rbdsp_object last; /* detection */
    int64_t id;        /* NO_ID until it is confirmed */
    int64_t hits, misses;
    int64_t unexplained_misses; /* those in which nothing can have hidden the user */
    double seen_s, faded_s;     /* in all; the second leaves out the frames in which it was hiding */
    double unseen_s, hidden_s;  /* since the last detection */
    int is_listed;
    int is_adrift; /* it vanished in a way that suggests a pause which the host did not report */
    double sector_low, sector_high; /* the cosines that are lit for it in the next frame */

    /* Points (points.c). */
    motion motion;
    user_fix least;                 /* the variances below which no averaging can take the estimate */
    double drift_sum, drift_weight; /* recent detections' ranges less the estimate's, over their variances */
    int has_firm_range;             /* a detection with an unambiguous range has agreed with it */
    int poor_alone;                 /* it was poorly fitted with no neighbour, so the radio is the cause */

    /* Objects (objects.c). */
    sym2 shape;              /* the covariance of its points about its centre */
    double doppler_variance; /* of their radial velocities about a rigid body's */
    double score;            /* the log-odds that it is an object; 0 for a point */
    double support;          /* the summed amplitudes of the points on its body, in a mean frame */
    double power;            /* of all its points, in a frame that has any */
    int is_shaded;           /* the estimator may not resolve it from a stronger or a close object */
    double apart_s;          /* the time for which it has been an object of its own, less that for which it has not */

    /* still.c */
    int hiding;
    double slowest_mps; /* of its detections */
    double point_std_mps; /* the velocity's deviation in its last detection's strongest point */
    vec2 last_place;

    /* ghosts.c */
    double strength_db;           /* its mean SNR, as at 1 m */
    double ghost_share;           /* of the recent frames, in which another track explained it */
    double two_angle_share;       /* those in which it was no mirror image, but lay between one and its source */
    int64_t source_id;

    /* In the frame at hand: */
    user_fix expected;
    int is_seen;
    int neighbours;    /* tracks that crowd it */
    int may_be_masked; /* one of them is close enough to keep it from being detected */
    int may_be_unlit;  /* the user may have left its sector */
    int was_lost;

    /* Version 1 of the memory ends here (saved.c). */
    echo_kinds rates;      /* an object's points in a mean frame */
    double n_shape_points; /* from which its shape was learnt */
    double moving;         /* the chance that a user who may have stopped goes on at the filter's velocity */

    /* Version 2 ends here. */
    range_vote votes[RANGE_VOTES]; /* newest first */
} track;

/* All that frames leave behind. It holds no pointer, so its bytes can be saved. Raise the version with any change
 * to it or to a track, and teach saved.c the old one. */
enum { TRACK_MEMORY_VERSION = 3 };
typedef struct {
    int64_t frame, next_id;
    int64_t stranger_frames; /* in a row, with a detection that fits no track */
    int heeds_strangers;
    int is_displaced; /* the last frame showed that users are not where their sectors are */
    int count;
    track live[RBDSP_MAX_TRACKS]; /* by id, and then the unconfirmed ones, oldest first */
} track_memory;

struct rbdsp_tracks {
    radar_scales radar;
    rbdsp_track_options options;
    vec2 area[RBDSP_MAX_AREA_CORNERS];
    motion_limits limits;
    double max_speed_mps, max_range_m; /* infinite if there is none */
    rbdsp_method method;
    int rejects_static;
    track_memory memory;

    /* In the frame at hand: */
    detection seen[RBDSP_MAX_DETECTIONS];
    int n_seen;
    int after_gap; /* frames were dropped before it */
    union { /* for each track and detection */
        double costs[RBDSP_MAX_TRACKS * RBDSP_MAX_DETECTIONS];
        echo_kinds densities[RBDSP_MAX_TRACKS * RBDSP_MAX_DETECTIONS];
    };
};

#define EACH_TRACK(user, list) for (user = (list)->memory.live; user < (list)->memory.live + (list)->memory.count; user++)

static inline int follows_objects(const rbdsp_tracks *list) { return list->options.object_size_m > 0; }
static inline int is_established(const track *user) { return user->hits >= ESTABLISHING_HITS; }
static inline int is_in_doubt(const track *user) { return user->score < PROVEN; }
static inline int is_in_coverage(const rbdsp_tracks *list, const track *user)
{
    return user->expected.cosine > list->radar.lowest_cosine && user->expected.cosine < list->radar.highest_cosine;
}
/* Maximum likelihood's unflagged deviations hold; the paper's schemes have biases. */
static inline int fits_exactly(const rbdsp_tracks *list) { return list->method == RBDSP_ML; }
static inline int is_ghost(const track *user) { return user->ghost_share > 0.5; }

/* The two steps of rbdsp_tracks_update(), between which a host with sectors clears each detection's `in_main_lobe` as
 * needed. The first returns an rbdsp_status, and changes no track. Only a training frame starts and ends tracks. */
int rbdsp_tracks_load(rbdsp_tracks *list, const rbdsp_target *found, int count);
void rbdsp_tracks_absorb(rbdsp_tracks *list, double dt_s, int training);
/* The time since the last frame, given as for rbdsp_tracks_update(); 0 if it is impossible. */
double rbdsp_tracks_step_s(const rbdsp_tracks *list, double elapsed_s);
int rbdsp_tracks_need_training(const rbdsp_tracks *list);

/* For points.c and objects.c: a new track with no detection yet, or NULL if there is no room; a detection counted; whether
 * a detection may come from the side lobes of a user outside its sector; the deviation of a new user's crossing speed. */
track *rbdsp_tracks_add(rbdsp_tracks *list);
void rbdsp_tracks_count_hit(track *user, rbdsp_object seen);
int rbdsp_may_be_side_lobe(const rbdsp_tracks *list, const track *user, const detection *seen, int may_be_unlit);
double rbdsp_crossing_std_mps(const rbdsp_tracks *list);

/* What differs between points and objects. */
typedef struct {
    /* Sets each track's `may_be_masked`, claims detections for the tracks and corrects these. */
    void (*take_in)(rbdsp_tracks *list);
    /* Whether an unclaimed detection is what a fit leaves of users who have tracks. */
    int (*is_debris)(const rbdsp_tracks *list, const detection *seen);
    /* Makes tracks of the detections that are still unclaimed. */
    void (*start_tracks)(rbdsp_tracks *list, double dt_s);
} track_kind;
extern const track_kind rbdsp_point_tracks, rbdsp_object_tracks;

/* objects.c: whether an estimator should be given the user's prediction. */
int rbdsp_is_worth_seeking(const rbdsp_tracks *list, const track *user);

/* Whether a neighbour may be what keeps the user from being detected. */
int rbdsp_is_masked(const rbdsp_tracks *list, const track *user);

/* still.c: whether the filter of static echoes explains this miss. It sets `hiding`, and halts a user who has stopped. */
int rbdsp_hide_if_still(const rbdsp_tracks *list, track *user);
/* Whether the user is so slow that the filter takes most of its echo, which is then found only now and then. */
int rbdsp_is_nearly_still(const rbdsp_tracks *list, const track *user);
/* The plane filter dt_s later. A hidden user neither speeds up nor turns towards the array, or it would show. One who may
 * have stopped keeps the velocity at which it would go on. */
void rbdsp_advance_plane(const rbdsp_tracks *list, const track *user, plane_filter *plane, double dt_s);

/* ghosts.c: weighs, for each track that was seen, whether it is a reflection of another. */
void rbdsp_find_ghosts(rbdsp_tracks *list);

/* saved.c: takes up the first `size` bytes of a track_memory of this version, which had `whole_size`. Returns 0, with nothing
 * changed, if they are no such thing. */
int rbdsp_tracks_restore(rbdsp_tracks *list, int version, size_t whole_size, const char *bytes, size_t size);

/* report.c: a track dt_s after the last frame, as the array sees it and as a row; and whether the area admits it now. */
user_fix rbdsp_track_fix(const rbdsp_tracks *list, const track *user, double dt_s);
void rbdsp_track_report(const rbdsp_tracks *list, const track *user, double dt_s, rbdsp_track *row);
int rbdsp_track_is_listed(const rbdsp_tracks *list, const track *user);

#endif
