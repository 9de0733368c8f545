/* Where to start climbing: a coarse grid over Doppler shift, angle and delay around one spectral peak. */
#ifndef RBDSP_GRID_H
#define RBDSP_GRID_H

#include "match.h"

enum { MAX_CANDIDATES = 10 };

/* Explanations of one peak, best first. */
typedef struct {
    int count;
    candidate list[MAX_CANDIDATES];
} shortlist;

typedef struct {
    int reach;           /* subcarriers on each side of the peak */
    int n_delays, n_dopplers;
    double lobe;         /* in bins; unlike radar->lobe_bins it may pass the band */
    split despread, turned;
    float *scratch;
    float *amplitudes;   /* (GRID_POSITIONS, n_delays) near endfire */
} grid;

/* Returns a status. */
int rbdsp_grid_create(radar_setup *radar, const matcher *row, grid *coarse);

/* Adds each shift's best cell that beats its neighbours', for lobes within half a lobe of `bin`. */
void rbdsp_grid_search(const radar_setup *radar, const matcher *row, const grid *coarse, double bin, shortlist *out);

/* The best cell at the n-th of n_dopplers shifts, without its gain. */
candidate rbdsp_grid_cell(const radar_setup *radar, const matcher *row, const grid *coarse, double bin, int n);

/* Whether u is within that many lobes of endfire, in a band so wide that the array factor's next main lobe
 * then shows at its other end. */
bool rbdsp_has_twin_lobe(const radar_setup *radar, double u, double lobes);

/* Keeps the order, dropping the worst if the list is full. */
void rbdsp_shortlist_insert(shortlist *found, const candidate *entry);

#endif
