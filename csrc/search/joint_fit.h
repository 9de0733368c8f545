/* Least squares on a few echoes at once, by Levenberg-Marquardt with the gains solved at every point.
 *
 * Residuals and gradients are exact. The normal matrix takes each echo as slow times fast, which can only slow the steps. */
#ifndef RBDSP_JOINT_FIT_H
#define RBDSP_JOINT_FIT_H

#include "observe/observation.h"

/* The cost of a step grows with the cube of this. A car and its neighbours fit in it. */
enum { MOST_MEMBERS = 12, MOST_UNKNOWNS = (2 + COORDINATES) * MOST_MEMBERS, MOST_CANDIDATES = MAX_LANES / 2 };

/* The echoes at one point of the fit, with their best gains. */
typedef struct {
    scatterer echoes[MOST_MEMBERS];
    cplx products[MOST_MEMBERS][MOST_MEMBERS][ECHO_COLUMNS][ECHO_COLUMNS]; /* the lower triangle */
    cplx matches[MOST_MEMBERS][ECHO_COLUMNS];
    cplx subtracted[MOST_MEMBERS]; /* the gains that the residual was made with */
    double cost, correction; /* with the prior on the gains; and what solving the gains took off it */
} fit_point;

typedef struct {
    cplx match;
    double energy;
} fit_candidate;

typedef struct {
    int count;
    double noise_power, ridge;
    fit_point points[2], *best;
    double matrix[MOST_UNKNOWNS * MOST_UNKNOWNS + MAX_LANES], columns[MOST_UNKNOWNS][MAX_LANES];
    fit_candidate candidates[MOST_CANDIDATES];
} joint_fit;

typedef struct {
    double variances[COORDINATES]; /* for the fit's noise power */
    double significance;           /* the energy that the others could not take over by their gains */
    double margin;                 /* roughly the same, if they may move too */
} fit_quality;

/* Each member's gain is the one that it is subtracted with, so 0 for a new one. It keeps the residual and its energy up to date,
 * and uses saved[0]. Each echo costs `ridge` times its energy. It stops once a step would gain under `tolerance`. */
void rbdsp_joint_fit(joint_fit *fit, observation *seen, scatterer *const *members, int count, double noise_power, double ridge,
                     double tolerance, int most_steps);

/* For each member of the last fit: the significance, and if `is_whole` the rest. */
void rbdsp_fit_quality(joint_fit *fit, const observation *seen, bool is_whole, fit_quality *out);

/* The energy that each of some further echoes promises to take, with the last fit's members free to move. They are considered in
 * turn, from index 0. The second call returns whether it could tell. */
void rbdsp_fit_consider(joint_fit *fit, const observation *seen, int index, const scatterer *echo);
bool rbdsp_fit_promises(joint_fit *fit, const observation *seen, int n_candidates, double *promises);

#endif
