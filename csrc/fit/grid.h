/* Where to start climbing: a coarse grid over angle and delay around one spectral peak, for plane waves. */
#ifndef RBDSP_GRID_H
#define RBDSP_GRID_H

#include "climb.h"

/* Near endfire the array factor has a grating lobe at the band's other end. */
enum { MAX_PARTS = 2, KEPT_BEAMS = 8 };
/* Up to this many bins, sums over a table of phasors are faster than transforms. */
enum { MOST_TABLED_BINS = 96 };

/* One angle of the grid. Neighbouring Doppler shifts share most of theirs. */
typedef struct {
    unsigned n_loads; /* of the row, when this was made */
    int step;         /* its position, in quarters of a lobe */
    int first[MAX_PARTS], count[MAX_PARTS];
    split factor[MAX_PARTS]; /* the array factor on those bins, between MOST_TABLED_BINS zeros */
    float *weight;           /* one over the echo's energy at each delay, then zeros */
} grid_beam;

typedef struct {
    int reach;   /* subcarriers on each side of the peak */
    double lobe; /* in bins; unlike radar->lobe_bins it may pass the band */
    grid_beam *beams; /* (KEPT_BEAMS) */
    split despread[MAX_PARTS], product;
    split turns; /* (MOST_TABLED_BINS, n_tabled) each delay's phasors, for an oversampled stream with few enough delays */
    int n_tabled;
    float *scratch, *profile, *amplitude;
} grid;

void rbdsp_grid_create(radar_setup *radar, grid *coarse);

/* The best cell, without its gain, at the row's n-th Doppler shift, for lobes within half a lobe of `bin`. */
candidate rbdsp_grid_cell(const radar_setup *radar, const search_row *row, const grid *coarse, double bin, int n);

/* Whether u is within that many lobes of endfire, in a band so wide that a grating lobe then shows at its other end. */
bool rbdsp_has_grating_lobe(const radar_setup *radar, double u, double lobes);

/* A plane wave matches an echo with this bend to 88%. A cell's range is no nearer than where its bend would be more. */
#define FLAT_BEND_RAD 1.2

#endif
