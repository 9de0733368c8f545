/* Telling a faint user from what an imperfect radio makes of a strong one. */
#ifndef RBDSP_GHOSTS_H
#define RBDSP_GHOSTS_H

#include "roster.h"

/* The largest share of a user's energy that its model error is taken to put into one ghost: −20 dB. */
#define GHOST_SHARE 1e-2
/* The same beside the user itself, where more would hide a real neighbour: −25 dB. */
#define SIDEBAND_SHARE 3e-3

/* Whether the echo just examined is better put down to the fitted users' model error. */
bool rbdsp_examined_is_ghost(const radar_setup *radar, roster *users);

/* A faint user beside a strong one must leave their lobes clean. If the echo just examined is a second such
 * neighbour, returns the first, and both are ghosts; else −1. */
int rbdsp_fellow_ghost(const radar_setup *radar, const roster *users);

/* The same for one such neighbour, by the residual after the fit. Returns whether it dropped any. */
bool rbdsp_drop_sidebands(const radar_setup *radar, roster *users);

/* Once one ghost is certain, faint users at a strong one's range and speed lose the benefit of the doubt. */
void rbdsp_drop_likely_ghosts(const radar_setup *radar, roster *users);

/* Whether the residual is bunched in time, as noise is not. */
bool rbdsp_residual_is_impulsive(const radar_setup *radar, const scene *found);

#endif
