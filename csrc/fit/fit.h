/* Least squares for all users at once, on the exact model and every sample. Held users stay as they are. */
#ifndef RBDSP_FIT_H
#define RBDSP_FIT_H

#include "normal.h"

typedef struct {
    normal_equations normal;
    double *covariance;
    echo *before;
    bool spares_residual; /* a last, short step changes the residual's energy but not its samples */
} fitter;

void rbdsp_fitter_create(radar_setup *radar, fitter *fit);

/* Moves the users to the nearest optimum in at most `max_steps`, and sets their quality, energy and
 * significance. The quality's flags are ITERATION_LIMIT, UNRESOLVED and DOPPLER_AMBIGUOUS. */
void rbdsp_fit(const radar_setup *radar, fitter *fit, scene *found, int max_steps);

/* Sets the users' gains alone, whatever they were. */
void rbdsp_fit_gains(const radar_setup *radar, fitter *fit, scene *found);

/* Only moves them, and steers their delays by the subcarriers within `reach` alone. The exact fit creeps from one local
 * maximum in delay to the next, a fraction of a sample a step; this one strides, but stops short of the optimum. */
void rbdsp_fit_roughly(const radar_setup *radar, fitter *fit, scene *found, int reach, int max_steps);

#endif
