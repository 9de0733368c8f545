/* Fresh starts for the fit of a cluster. The list holds the cluster's users free and all the others held. */
#ifndef RBDSP_CLUSTER_STARTS_H
#define RBDSP_CLUSTER_STARTS_H

#include "fit/burst_ends.h"
#include "target_list.h"

typedef struct {
    int count;
    echo users[RBDSP_MAX_TARGETS];
    double cost;      /* of a fitted one: the residual's energy, and a price for each user */
    bool is_precise;  /* of a start: its delays are on the right local maxima, so the exact fit may begin at once */
    bool is_favoured; /* it wins where the samples cannot decide */
} solution;

typedef struct {
    const solution *now;
    double noise_power;
    double leftover;  /* the energy of a peak that the residual still holds there, or 0 */
    bool is_baffling; /* no one echo explains that peak */
    int n_tried;      /* starts, from 0 */
} cluster_problem;

typedef struct {
    end_finder ends;
    split bins, replica, sum;
    float *profile;
} cluster_starter;

void rbdsp_cluster_starter_create(radar_setup *radar, cluster_starter *starter);

/* Returns false when there is none left, or no work. It changes the free users and the residual. */
bool rbdsp_next_start(const radar_setup *radar, cluster_starter *starter, target_list *list, cluster_problem *problem,
                      solution *start);

#endif
