/* A plan: the radar, one method's state, and what loading a frame needs. */
#ifndef RBDSP_PLAN_H
#define RBDSP_PLAN_H

#include <stdatomic.h>

#include "methods/method.h"

struct rbdsp_plan {
    radar_setup radar;
    const method_table *method;
    void *state;
    atomic_flag busy;
    work_meter work;
    double usual_work;              /* of a frame of three users; 0 until it is needed */
    float *background, *foreground; /* one frame each, or NULL */
};

/* No method searches more subcarriers of Doppler than this unless it is asked to. */
#define WIDEST_DEFAULT_DOPPLER 16.0

/* The largest Doppler shift, in subcarriers, that the method accepts, and the one it searches by default. */
double rbdsp_doppler_ceiling(const rbdsp_config *config);
double rbdsp_default_doppler(const radar_setup *radar);

#endif
