/* One user's parameters from one row of samples, in two steps.
 *
 * Proposing looks only near a spectral peak, so other users may still be in the row. Deciding uses the
 * whole band, so they should have been taken out. Load the row with rbdsp_matcher_load() first. Energies
 * and noise powers are the row's own. */
#ifndef RBDSP_SEARCH_H
#define RBDSP_SEARCH_H

#include "grid.h"
#include "ripple.h"

typedef struct {
    matcher row;
    grid coarse;
    ripple_scanner ripples;
    bool shares_edges; /* whether other users' errors may be in the row's first and last subcarriers */
} searcher;

typedef struct {
    candidate best;
    double gap;          /* the energy by which the next explanation is worse; may be infinite */
    echo_quality rivals; /* the flags and the least variances that the other explanations call for */
} verdict;

/* Returns a status; the caller checks radar->memory.failed. */
int rbdsp_searcher_create(radar_setup *radar, searcher *search);

/* Adds the explanations of the peak at `bin` to those in `found`, climbs from each, and keeps the good ones.
 * If `widely`, and none is good, it also looks beside the peak. */
void rbdsp_propose(const radar_setup *radar, const searcher *search, double bin, bool widely, shortlist *found);

/* Only climbs again from each, after the row has changed. */
void rbdsp_reconsider(const radar_setup *radar, const searcher *search, shortlist *found);

/* Starts for a peak that is not one user's: the best cell at every shift, on and beside it. Best first. */
int rbdsp_many_starts(const radar_setup *radar, const searcher *search, double bin, candidate *starts, int room);

/* Chooses among them; `found` is not empty. A prediction wins where the samples cannot decide. */
verdict rbdsp_decide(const radar_setup *radar, const searcher *search, const shortlist *found, double noise_power);

/* Whether two echoes lie on one summit of the match, ripples in delay aside. */
bool rbdsp_same_summit(const radar_setup *radar, const echo *a, const echo *b);

#endif
