/* The short path's joint fit. */
#ifndef RBDSP_SHORT_FIT_H
#define RBDSP_SHORT_FIT_H

#include "short_scene.h"

/* One Gauss-Newton step for all users. Returns false if they cannot be told apart. With `hold_delays` it leaves the
 * delays alone, which the main lobe of a user not yet found would spoil. */
bool rbdsp_short_step(const radar_setup *radar, short_scene *scene, bool hold_delays);
/* Anchors afresh the users that have left the linear region. Returns whether there were any. */
bool rbdsp_short_reanchor(const radar_setup *radar, short_scene *scene);
/* Sets each user's quality, from the last step. */
void rbdsp_short_assess(const radar_setup *radar, short_scene *scene);

#endif
