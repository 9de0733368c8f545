/* Maximum likelihood for any frame: detect and cancel users one by one, search for each again with the others taken out,
 * fit all together, drop those that explain nothing, and repeat while anything changes. */
#ifndef RBDSP_FULL_SEARCH_H
#define RBDSP_FULL_SEARCH_H

#include "cluster.h"

typedef struct {
    target_list list;
    cluster_solver clusters;
} full_search;

/* The caller checks radar->memory.failed. */
void rbdsp_full_search_create(radar_setup *radar, full_search *search);

/* Starts a frame with an empty list. The caller may then list echoes to start from, and rebuild the scene. */
void rbdsp_full_search_start(const radar_setup *radar, full_search *search, const rbdsp_target *near, int n_near);

/* Fills the list. Returns the flags that hold for the whole frame. */
int rbdsp_full_search_run(const radar_setup *radar, full_search *search);

/* The caller's count is more than were detected: adds the best that noise has to offer, while there is room. */
void rbdsp_add_weak_users(const radar_setup *radar, target_list *list, int count);

#endif
