/* A plan: the radar, one method's state, and what loading a frame needs. */
#ifndef RBDSP_PLAN_H
#define RBDSP_PLAN_H

#include <stdatomic.h>

#include "methods/general/general.h"
#include "methods/method.h"

struct rbdsp_plan {
    radar_setup radar; /* with `general`, only its configuration, transforms, memory and pilot_version */
    general_ml *general;
    const method_table *method; /* or else this */
    void *state;
    atomic_flag busy;
    atomic_bool is_cancelled;
    work_meter work;
    double usual_work;              /* of a frame of three users; 0 until it is needed */
    float *background, *foreground; /* for `method`, one frame each; the first may be NULL */
    double angle_std_rad, range_std_m; /* the calibration's own, to add to the rows of `method` */
};

/* No method searches more subcarriers of Doppler than this unless it is asked to. */
#define WIDEST_DEFAULT_DOPPLER 16.0

/* The largest Doppler shift, in subcarriers, that the method accepts, and the one it searches by default. */
double rbdsp_doppler_ceiling(const rbdsp_config *config);
double rbdsp_default_doppler(const rbdsp_config *config);

/* Whether the general search serves a checked configuration, whose speed limit is set. */
bool rbdsp_takes_general(const rbdsp_config *config, const rbdsp_calibration *known);

/* The unit of max_work. */
double rbdsp_usual_work(rbdsp_plan *plan);

#endif
