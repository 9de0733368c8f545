/* A start for users that share a main lobe but not a range, such as cars in one lane: the ends of their bursts. */
#ifndef RBDSP_START_FROM_ENDS_H
#define RBDSP_START_FROM_ENDS_H

#include "solution.h"

/* `start` comes in as the cluster, strongest first. Returns whether it now holds a start. */
bool rbdsp_start_from_ends(const radar_setup *radar, cluster_starter *starter, target_list *list, double noise_power,
                           solution *start);

#endif
