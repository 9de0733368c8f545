/* Looking at the residual from one user's point of view: through a beam of the receive array, and at one Doppler shift. */
#ifndef RBDSP_BEAM_H
#define RBDSP_BEAM_H

#include "scene.h"

/* The mean over antennas of the residual, steered to u, as a search_row's samples. Valid until the scene changes. */
split rbdsp_scene_beam(const radar_setup *radar, scene *found, double u, double doppler);

/* Loads that into `row`, for the prior's angle. */
void rbdsp_load_beam(const radar_setup *radar, scene *found, angle_prior prior, double doppler, int origin, search_row *row);

static inline void load_beam_at(const radar_setup *radar, scene *found, const echo *user, search_row *row)
{
    rbdsp_load_beam(radar, found, (angle_prior){user->u, 0}, user->doppler, user->origin, row);
}

/* Loads user k's echo with all the others taken out, as an ideal transmitter would give it, and the array's angle of it. */
void rbdsp_load_isolated(const radar_setup *radar, scene *found, int k, double kept, search_row *row);

/* The share of an echo that the clutter filter leaves, or 1. Only that share of a user put back whole is evidence, so `kept` above
 * raises the residual, and with it the row's energies and noise power, by its inverse. */
double rbdsp_kept_share(const radar_setup *radar, scene *found, double doppler);

/* For an echo that is not in the scene: the Doppler shift nearby, in a long frame, and the gain that take most out of the
 * residual, allowing for what goes with the clutter. Returns that energy. */
double rbdsp_tune(const radar_setup *radar, scene *found, echo *user);

/* With reject_static, a slower echo cannot be told from clutter that drifts, and no fit goes there. */
static inline double least_doppler(const radar_setup *radar)
{
    return radar->config.reject_static ? smaller(0.03 / frame_duration(radar), radar->max_doppler / 2) : 0;
}

#endif
