/* A cluster's users as one hypothesis, and what its starts share. The list holds the cluster's users free and all the others
 * held. */
#ifndef RBDSP_SOLUTION_H
#define RBDSP_SOLUTION_H

#include "fit/burst_ends.h"
#include "fit/common_delay.h"
#include "fit/joint_delays.h"
#include "target_list.h"

/* Moves of pairs are tried among this many of the strongest users, and a start looks at this many Doppler shifts. */
enum { MOST_PAIRED = 4, MOST_SHIFTS = 48 };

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

void rbdsp_sort_by_gain(solution *users);

/* Lists the first `count` of them in place of the free users, and leaves the residual for a fit or a rebuild to mend. */
void rbdsp_list_solution(const radar_setup *radar, target_list *list, const solution *users, int count);
/* The same, and the residual then holds the rest of the cluster. */
void rbdsp_keep_only(const radar_setup *radar, target_list *list, const solution *users, int count);
void rbdsp_read_list(const target_list *list, solution *users);

/* The Doppler shifts at which to look: all of a short frame's, and in a long frame a few cells around the users'. Returns
 * their count. */
int rbdsp_list_shifts(const radar_setup *radar, const search_row *row, const solution *users, double *shifts);
/* Loads the residual into the list's row for one of them. A short frame's row serves them all. */
void rbdsp_load_shift(const radar_setup *radar, target_list *list, const echo *centre, double shift, bool is_first);

#endif
