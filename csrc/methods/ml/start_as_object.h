/* Starts for the points of one extended object, such as a vehicle, which share a range and a speed. In each, `start` comes in as
 * the cluster, strongest first, and the result is whether it now holds a start. */
#ifndef RBDSP_START_AS_OBJECT_H
#define RBDSP_START_AS_OBJECT_H

#include "solution.h"

bool rbdsp_is_one_object(const radar_setup *radar, const solution *users);

/* New points, a lobe apart, where their echoes are orthogonal. */
bool rbdsp_start_as_one_object(const radar_setup *radar, const cluster_starter *starter, target_list *list,
                               const cluster_problem *problem, solution *start);

/* What a fit leaves of an object's missing point is no echo, and matches best at some other range. So the point starts at the
 * object's own. */
bool rbdsp_start_with_one_more_point(const radar_setup *radar, target_list *list, const detection *leftover, solution *start);

/* The same points, with those at other ranges brought to the strongest one's, and all moved to their best delay. */
bool rbdsp_start_at_common_delay(const radar_setup *radar, const cluster_starter *starter, target_list *list, solution *start);

#endif
