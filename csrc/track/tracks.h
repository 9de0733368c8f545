/* The live tracks: how they start, take detections in, coast and end. */
#ifndef RBDSP_TRACKS_H
#define RBDSP_TRACKS_H

#include "detection.h"
#include "rbdsp_track.h"

enum { CONFIRMING_HITS = 3 };

typedef struct {
    motion motion;
    rbdsp_object last; /* detection */
    user_fix least;    /* the variances below which no averaging can take the estimate */
    int64_t id, hits, misses;
    int64_t unexplained_misses; /* those in which no neighbour can have hidden the user */
    double hidden_s;
    double drift_sum, drift_weight; /* recent detections' ranges less the estimate's, over their variances */
    int has_firm_range; /* a detection with an unambiguous range has agreed with it */
    int is_adrift;      /* it vanished in a way that suggests a pause which the host did not report */
    int poor_alone;     /* it was poorly fitted with no neighbour, so the radio is the cause */
    /* The cosines that its sector lights in the next frame. */
    double sector_low, sector_high;

    /* In the frame at hand: */
    user_fix expected;
    int neighbours;     /* tracks that crowd it */
    int may_be_masked;  /* one of them is close enough to keep it from being detected */
    detection *own;     /* or NULL */
    int may_be_unlit;   /* the user may have left its sector */
    int was_lost;
} track;

typedef struct {
    radar_scales radar;
    rbdsp_track_options options;
    motion_limits limits;
    int fits_exactly; /* maximum likelihood, whose unflagged deviations hold; the paper's schemes have biases */

    track live[RBDSP_MAX_TRACKS]; /* oldest first */
    int count;
    int64_t frame, next_id;
    int64_t stranger_frames; /* in a row, with a detection that fits no track */
    int heeds_strangers;
    int is_displaced; /* the last frame showed that users are not where their sectors are */

    /* In the frame at hand: */
    detection seen[RBDSP_MAX_TARGETS];
    int n_seen;
    int after_gap; /* frames were dropped before it */
    float costs[RBDSP_MAX_TRACKS][RBDSP_MAX_TARGETS];
} track_list;

/* Moves every track on by dt_s and takes in list->seen. Only a training frame starts tracks. */
void rbdsp_tracks_update(track_list *list, double dt_s, int training);
int rbdsp_tracks_need_training(const track_list *list);
rbdsp_track rbdsp_tracks_report(const track_list *list, const track *user, double dt_s);

#endif
