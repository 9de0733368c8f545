/* Fresh starts for the fit of a cluster. The list holds the cluster's users free and all the others held. */
#ifndef RBDSP_CLUSTER_STARTS_H
#define RBDSP_CLUSTER_STARTS_H

#include "fit/burst_ends.h"
#include "fit/common_delay.h"
#include "fit/joint_delays.h"
#include "target_list.h"

typedef struct {
    int count;
    echo users[RBDSP_MAX_TARGETS];
    double cost;      /* of a fitted one: the residual's energy, and a price for each user */
    bool is_precise;  /* of a start: its delays are on the right local maxima, so the exact fit may begin at once */
    bool is_object;   /* of a start: points at one range */
    bool is_gathered; /* of a start: those of a fit that had scattered them, brought together again */
} solution;

typedef struct {
    const solution *now;
    double noise_power;
    detection leftover;  /* a peak that the residual still holds there; its excess is 0 if there is none */
    bool is_unexplained; /* no one echo explains that peak */
    solution scattered;  /* what the fit made of the last start, if that was an object and this is none; else empty */
    echo lone_users[MOST_JOINT_USERS]; /* if only their ends link the members: they, and their moves not yet tried */
    joint_moves moves;
    int n_tried;         /* starts, from 0 */
} cluster_problem;

typedef struct {
    end_finder ends;
    delay_aligner aligner;
    joint_scanner joint;
    split bins, replica, sum;
    float *profile;
} cluster_starter;

void rbdsp_cluster_starter_create(radar_setup *radar, cluster_starter *starter);

bool rbdsp_is_one_object(const radar_setup *radar, const solution *users);

/* Returns false when there is none left, or no work. It changes the free users and the residual. */
bool rbdsp_next_start(const radar_setup *radar, cluster_starter *starter, target_list *list, cluster_problem *problem,
                      solution *start);

#endif
