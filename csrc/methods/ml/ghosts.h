/* Telling a faint user from what an imperfect radio makes of a strong one. */
#ifndef RBDSP_GHOSTS_H
#define RBDSP_GHOSTS_H

#include "target_list.h"

/* The largest share of a user's energy that its model error is taken to put into one ghost: −20 dB. */
#define GHOST_SHARE 1e-2
/* The same beside the user itself, where more would hide a real neighbour: −25 dB. */
#define SIDEBAND_SHARE 3e-3

/* Whether the echo just examined is better put down to the fitted users' model error. */
bool rbdsp_examined_is_ghost(const radar_setup *radar, target_list *list);

/* A faint user beside a strong one must leave their lobes clean. If the echo just examined is a second such
 * neighbour, returns the first, and both are ghosts; else −1. */
int rbdsp_fellow_ghost(const radar_setup *radar, const target_list *list);

/* The same for one such neighbour, by the residual after the fit. Returns whether it dropped any. */
bool rbdsp_drop_sidebands(const radar_setup *radar, target_list *list);

/* Once one ghost is certain, faint users at a strong one's range and speed lose the benefit of the doubt. */
void rbdsp_drop_likely_ghosts(const radar_setup *radar, target_list *list);

#endif
