/* A scene with notes on how each user was found, and the steps that improve it one user at a time. */
#ifndef RBDSP_ROSTER_H
#define RBDSP_ROSTER_H

#include "detect.h"
#include "fit/fit.h"
#include "fit/search.h"

enum { FIT_STEPS = 12 };

/* Users within this many lobes of each other bias each other's first estimates. */
#define CROWDED_LOBES 5.0

typedef struct {
    searcher search;
    detector detect;
    fitter fit;
    const rbdsp_target *near; /* the caller's predictions */
    int n_near;
} toolkit;

typedef struct {
    shortlist explanations; /* empty if it has not been searched for */
    verdict decision;
    double residual_then; /* the residual's energy just after the decision */
    double size;          /* the echo's energy, roughly */
    double pair_variance; /* of the delay, from an equally good way to share two delays between two users */
    bool fitted, weak, tried_other_limit;
} user_notes;

typedef struct {
    scene found;
    user_notes *notes; /* beside found.users */
    toolkit *tools;
} roster;

void rbdsp_roster_create(radar_setup *radar, toolkit *tools, int capacity, roster *users);

/* Searches around a sighting, into the notes after the last user's. Returns the best match's energy. */
double rbdsp_examine(const radar_setup *radar, roster *users, const sighting *seen);
void rbdsp_add_examined(const radar_setup *radar, roster *users);

/* Adds a user as it is, to be searched for again. */
void rbdsp_add_echo(const radar_setup *radar, roster *users, const echo *user, double size);
/* The last user takes its place. */
void rbdsp_drop_user(const radar_setup *radar, roster *users, int k);

/* Searches for user k again with the others taken out. Returns whether it moved. */
bool rbdsp_revisit(const radar_setup *radar, roster *users, int k);

/* Revisits the users that are new or in doubt, refits, and drops those that explain too little.
 * Returns whether any moved. */
bool rbdsp_settle(const radar_setup *radar, roster *users);

/* On the ridge where angle and Doppler trade for each other, the fit can stop at one speed limit when the
 * optimum lies towards the other. Tries that, once for each user. */
void rbdsp_try_other_speed_limit(const radar_setup *radar, roster *users, int k);

/* User indices by falling size. */
void rbdsp_rank(const roster *users, int *order);

/* The energy that a user needs, given the noise power of one sample. */
double rbdsp_least_energy(const radar_setup *radar, const roster *users, double noise_power);

bool rbdsp_is_crowded(const radar_setup *radar, const scene *found, int k);

/* Where the spectrum shows an echo. */
static inline double bin_of(const radar_setup *radar, const echo *user)
{
    const double position = clamp(position_of(radar, user->u), radar->first_subcarrier, radar->end_subcarrier - 1);
    return position + radar->half_bin + user->doppler;
}

static inline double lobes_apart(const radar_setup *radar, double bin, const echo *user)
{
    return fabs(wrapped((bin - bin_of(radar, user)) / radar->dft.length)) * radar->dft.length / larger(radar->lobe_bins, 1);
}

#endif
