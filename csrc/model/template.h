/* An echo's spectrum on some of the stream's bins, without the reference, as searches need it.
 *
 * A near user's curved wave is made of flat pieces. That is good to about −35 dB: enough to find the user, but not to
 * cancel it. A plane wave's is exact. */
#ifndef RBDSP_TEMPLATE_H
#define RBDSP_TEMPLATE_H

#include "model.h"

struct template_tools {
    fft_ladder ladder; /* up to twice the band's bins; anyone may use it */
    int32_t *counting; /* 0, 1, 2, ... */
    split ones;
    split piece[WAVE_BY_DOPPLER], rows[WAVE_BY_DOPPLER], despread[2], waves[WAVE_ROWS], weighted;
    split windows[MAX_RUNGS]; /* of one symbol, on each rung's scrambled times; none if the echo is always circular */
};

void rbdsp_templates_create(radar_setup *radar);

/* The first one or three rows, on `count` bins from `first`, with zeros in the padding. A row has room for PROFILE_BLOCK more. */
void rbdsp_template(const radar_setup *radar, const echo *user, int first, int count, int n_rows, const split *out);

/* A plane wave's with no delay, which is the real array factor. */
void rbdsp_flat_template(const radar_setup *radar, double u, int first, int count, split out);

/* The match of the template within `reach` subcarriers of the origin, plus a near user's spread. */
local_match rbdsp_match_template(const radar_setup *radar, const search_row *row, const echo *user, int reach);

/* How the energy in the symbols' windows changes with a pure delay, per symbol of it, for unit gain. */
double rbdsp_energy_slope(const radar_setup *radar, const echo *user, int reach);

#endif
