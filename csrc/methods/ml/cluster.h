/* Solving a cluster of users anew, for optima that no change of one user escapes.
 *
 * A cluster is any number of users whose echoes bias each other's fits: they share main lobes, or their bursts end close
 * together. The other users are held, the cluster is fitted from several fresh starts, and the solution that leaves least,
 * with a detection's worth of energy charged for each user, stays. */
#ifndef RBDSP_CLUSTER_H
#define RBDSP_CLUSTER_H

#include "cluster_starts.h"

typedef struct {
    cluster_starter starter;
    user_notes *kept_notes; /* (max_targets) */
    double allowance;       /* the work left for this frame's clusters */
} cluster_solver;

void rbdsp_cluster_solver_create(radar_setup *radar, cluster_solver *solver);
void rbdsp_cluster_solver_reset(const radar_setup *radar, cluster_solver *solver);

/* Checks the clusters that have changed, by the residual at the ends of their bursts, and solves those in doubt. Returns
 * whether one got better, after which the list needs settling. */
bool rbdsp_check_clusters(const radar_setup *radar, cluster_solver *solver, target_list *list);

/* The same for the cluster near a peak of the residual, with the one echo that explains it, or NULL. */
bool rbdsp_solve_cluster_near(const radar_setup *radar, cluster_solver *solver, target_list *list, const detection *leftover,
                              const echo *explanation);

/* Flags the clusters whose bursts still end where the residual shows that nothing does. */
void rbdsp_flag_unsolved_clusters(const radar_setup *radar, target_list *list);

#endif
