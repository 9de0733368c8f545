/* What a plan asks of an estimator. */
#ifndef RBDSP_METHOD_H
#define RBDSP_METHOD_H

#include "model/radar.h"

typedef struct {
    /* Allocates from radar->memory and sets *state. Returns a status; the caller checks memory.failed. */
    int (*create)(radar_setup *radar, void **state);
    /* Estimates from the loaded frame, which is not all zeros. Returns the count, in any order, or a status. */
    int (*execute)(const radar_setup *radar, void *state, int n_targets, const rbdsp_target *near, int n_near,
                   rbdsp_target *found);
} method_table;

extern const method_table rbdsp_single_antenna, rbdsp_ma1o, rbdsp_ml;

/* The counted work of a usual frame of three users. Overwrites the loaded frame. */
double rbdsp_ml_usual_work(const radar_setup *radar, void *state);

/* What checking and loading a frame counts for. */
static inline double loading_work(const radar_setup *radar) { return 3.0 * radar->config.n_rx * radar->channel_length; }

#endif
