/* A scene with notes on how each user was found, and the steps that improve it one user at a time. Held users are left alone. */
#ifndef RBDSP_TARGET_LIST_H
#define RBDSP_TARGET_LIST_H

#include "detector.h"
#include "fit/beam.h"
#include "fit/fit.h"
#include "fit/search.h"
#include "fit/separation.h"

/* Users apart need two or three steps. Close ones may creep for long, which only the last fits wait for. */
enum { FIT_STEPS = 6 };

/* The model's own error is not white, so it weighs this many times more than noise of its power. */
#define MODEL_ERROR_MARGIN 10.0

typedef struct {
    shortlist explanations; /* empty if it has not been searched for */
    verdict decision;
    double residual_then;   /* the residual's energy just after the decision */
    double size;            /* the echo's energy, roughly */
    echo_quality cluster;   /* the flags and least variances that other solutions of its cluster call for */
    bool fitted, weak, tried_other_speed, cluster_checked;
} user_notes;

typedef struct {
    scene found;
    user_notes *notes; /* beside found.users */
    searcher search;
    detector detect;
    fitter fit;
    const rbdsp_target *near; /* the caller's predictions */
    int n_near;
} target_list;

/* The caller checks radar->memory.failed. */
void rbdsp_target_list_create(radar_setup *radar, target_list *list);

/* Searches around a detection, into the notes after the last user's. Returns the best match's energy. */
double rbdsp_examine(const radar_setup *radar, target_list *list, const detection *seen);
static inline const echo *examined_echo(const target_list *list)
{
    return &list->notes[list->found.count].explanations.list[0].user;
}
void rbdsp_add_examined(const radar_setup *radar, target_list *list);

/* Notes for a user that is taken as it is, to be searched for again. */
static inline user_notes fresh_notes(double size)
{
    return (user_notes){.decision.gap = INFINITY, .residual_then = INFINITY, .size = size};
}
/* Lists such a user, and leaves the residual for a fit or a rebuild to mend. */
void rbdsp_list_echo(const radar_setup *radar, target_list *list, const echo *user);
/* The last user takes its place. */
void rbdsp_drop_user(const radar_setup *radar, target_list *list, int k);
void rbdsp_swap_users(target_list *list, int a, int b);

/* Searches for user k again with the others taken out. Returns whether it moved. */
bool rbdsp_revisit(const radar_setup *radar, target_list *list, int k);

/* Fits all users, and drops those that explain too little. */
void rbdsp_fit_and_prune(const radar_setup *radar, target_list *list);

/* Drops the unresolved users that the rest can do without, and carries on a fit that stopped short. */
void rbdsp_finish_fit(const radar_setup *radar, target_list *list);

/* Revisits the users that are new or in doubt, and then does the same. Returns whether any moved. */
bool rbdsp_settle(const radar_setup *radar, target_list *list, bool revisits_clusters);

/* Two speeds can each be a local optimum: the two limits, on the ridge where angle and Doppler trade for each other; and with
 * reject_static, a slow one and its opposite. Tries the other, once for each user. */
void rbdsp_try_other_speed(const radar_setup *radar, target_list *list, int k);

/* The indices of the users that are not held, by falling size. Returns their count. */
int rbdsp_rank(const target_list *list, int *order);

/* The energy that a user needs, given the noise power of one sample. */
double rbdsp_least_energy(const radar_setup *radar, const target_list *list, double noise_power);

bool rbdsp_is_crowded(const radar_setup *radar, const scene *found, int k);
/* Of three points or more: two may as well be two users, or one that is split. */
bool rbdsp_is_point_of_object(const radar_setup *radar, const scene *found, int k);

#endif
