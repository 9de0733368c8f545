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
    double began;           /* the frame's work from which the allowance counts; infinite until its first cluster */
    int n_solves;           /* in this frame; each one reorders the list and changes the residual */
} cluster_solver;

void rbdsp_cluster_solver_create(radar_setup *radar, cluster_solver *solver);
static inline void reset_cluster_solver(cluster_solver *solver) { solver->began = INFINITY, solver->n_solves = 0; }

/* Some clusters have no solution that a search can find, so a frame spends only so much on them. Returns what is left. */
double rbdsp_cluster_allowance(const radar_setup *radar, const cluster_solver *solver, const target_list *list);

/* Whether a peak of the residual may be what a poor fit leaves of this user. */
bool rbdsp_may_be_leftover(const radar_setup *radar, const detection *seen, const echo *user);

/* Checks the clusters that have changed, by the residual at the ends of their bursts, and solves those in doubt. Returns
 * whether one got better, after which the list needs settling.
 * A cluster waits while the residual has a peak, of energy `largest_left`, that its errors cannot have made: too large a one, or
 * one whose `explanation`, if not NULL, ends elsewhere. */
bool rbdsp_check_clusters(const radar_setup *radar, cluster_solver *solver, target_list *list, double largest_left,
                          const echo *explanation);

/* The same for the cluster near a peak of the residual, with the one echo that explains it, or NULL. */
bool rbdsp_solve_cluster_near(const radar_setup *radar, cluster_solver *solver, target_list *list, const detection *leftover,
                              const echo *explanation);

/* Flags the clusters whose bursts still end where the residual shows that nothing does. */
void rbdsp_flag_unsolved_clusters(const radar_setup *radar, target_list *list);

/* In a crowd, a user that is placed early can settle on the end of a burst that is not yet taken out. This puts such users back
 * where their main lobes alone say, to be searched for again with a new allowance. Returns whether there were any. */
bool rbdsp_loosen_shared_ends(const radar_setup *radar, cluster_solver *solver, target_list *list);

#endif
