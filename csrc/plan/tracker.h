/* The steps of rbdsp_tracker_create() and rbdsp_tracker_update(), for a host that makes the plan itself. */
#ifndef RBDSP_TRACKER_H
#define RBDSP_TRACKER_H

#include "sectors.h"

struct rbdsp_tracker {
    rbdsp_plan *plan;
    rbdsp_tracks *tracks;
    int owns_plan, max_targets;
    arena memory;
    double since_training_s;
    sector_set sectors;
};

/* `plan` was made from `config` without its background, and must outlive the tracker. */
int rbdsp_tracker_attach(rbdsp_plan *plan, const rbdsp_config *config, const rbdsp_track_options *options,
                         rbdsp_tracker **tracker);

/* Runs the estimator, and leaves the tracks alone. `found` has room for RBDSP_MAX_TARGETS. Returns the count. */
int rbdsp_tracker_detect(rbdsp_tracker *tracker, const float *samples, double dt_s, rbdsp_target *found);

/* Takes in the detections of a frame with the present pilots. Returns an rbdsp_status. */
int rbdsp_tracker_absorb(rbdsp_tracker *tracker, const rbdsp_target *found, int count, double dt_s);

/* Chooses the next frame's pilots. */
void rbdsp_tracker_plan_frame(rbdsp_tracker *tracker);

#endif
