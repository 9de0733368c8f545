/* Fresh starts for the fit of a cluster, in the order in which they are tried. */
#ifndef RBDSP_CLUSTER_STARTS_H
#define RBDSP_CLUSTER_STARTS_H

#include "solution.h"

void rbdsp_cluster_starter_create(radar_setup *radar, cluster_starter *starter);

/* Returns false when there is none left, or no work. It changes the free users and the residual. */
bool rbdsp_next_start(const radar_setup *radar, cluster_starter *starter, target_list *list, cluster_problem *problem,
                      solution *start);

#endif
