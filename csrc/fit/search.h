/* One user's parameters from one row of samples, in two steps.
 *
 * Proposing looks only near a spectral peak, so other users may still be in the row. Deciding uses the whole band, so they
 * should have been taken out. Load the row first. Energies and noise powers are the row's own. */
#ifndef RBDSP_SEARCH_H
#define RBDSP_SEARCH_H

#include "delay_scan.h"
#include "grid.h"
#include "near_field.h"

/* Noise makes a wrong explanation win by this many noise powers at most 3 times in 100 000. */
#define DECISIVE_GAP 8.0
/* Within this many lobes of endfire, the search's window misses enough of the grating lobe to mislead. */
#define GRATING_LOBES 5.0

typedef struct {
    search_row row;
    grid coarse;
    near_field curved, very_curved;
    delay_scanner delays;
    bool shares_edges; /* whether other users' errors may be in the row's first and last subcarriers */
} searcher;

typedef struct {
    candidate best;
    double gap;                /* the energy by which the next explanation is worse; may be infinite */
    echo_quality alternatives; /* the flags and the least variances that the other explanations call for */
} verdict;

/* The caller checks radar->memory.failed. */
void rbdsp_searcher_create(radar_setup *radar, searcher *search);

/* Adds the explanations of the peak at `bin` to those in `found`, climbs from each, and keeps the good ones.
 * If `widely`, and none is good, it also looks beside the peak, and for a curved wave. */
void rbdsp_propose(const radar_setup *radar, searcher *search, double bin, bool widely, shortlist *found);

/* Only climbs again from each, after the row has changed. */
void rbdsp_reconsider(const radar_setup *radar, const searcher *search, shortlist *found);

/* Starts for a peak that is not one user's: the best cell at every shift, on and beside it. Best first. */
int rbdsp_many_starts(const radar_setup *radar, const searcher *search, double bin, candidate *starts, int room);

/* Near endfire the array factor has a grating lobe, so either lobe may be either end's. Gives the echo at the other end of the
 * axis that looks most alike, and returns whether there is one. */
bool rbdsp_mirror(const radar_setup *radar, const echo *user, echo *other);

/* Chooses among them; `found` is not empty. A prediction wins where the samples cannot decide. */
verdict rbdsp_decide(const radar_setup *radar, const searcher *search, const shortlist *found, double noise_power);
/* Only among the first one's range side lobes. */
verdict rbdsp_decide_delay(const radar_setup *radar, const searcher *search, const shortlist *found, double noise_power);

#endif
