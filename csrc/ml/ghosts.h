/* Telling a faint user from what an imperfect radio makes of a strong one. */
#ifndef RBDSP_GHOSTS_H
#define RBDSP_GHOSTS_H

#include "scene.h"

/* Whether a candidate that passes `threshold` noise powers is better put down to the fitted users' model
 * error. `misfit` is the share of its own peak that it leaves. */
bool rbdsp_is_ghost(const rbdsp_plan *plan, scene *found, const candidate *entry, double misfit, double threshold);

/* Whether the residual is bunched in time, as noise is not. */
bool rbdsp_residual_is_impulsive(const rbdsp_plan *plan, const scene *found);

#endif
