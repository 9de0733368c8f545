/* Users that hide each other from detection.
 *
 * The noise power is estimated from the residual, which holds every user not yet found. In a frame of a few dozen samples, two
 * strong users each raise it so far that neither passes the threshold. Taken out together, both do. */
#ifndef RBDSP_MASKED_USERS_H
#define RBDSP_MASKED_USERS_H

#include "target_list.h"

/* Adds echoes on trial, one by one, until all of them pass the threshold in what they leave. Returns whether they stay. */
bool rbdsp_add_masked_users(const radar_setup *radar, target_list *list);

#endif
