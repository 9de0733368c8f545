/* One echo's best match to part of the residual's band. It works on spectra alone, so it makes no wave and subtracts nothing. */
#ifndef RBDSP_CLIMB_H
#define RBDSP_CLIMB_H

#include "map.h"

typedef struct {
    frequency_axis band;
    split weights;    /* (band.stride) real numbers that multiply both data and echo, unless .re is NULL */
    split sum, slope; /* (n_channels, band.stride) as the observation's */
    double reach_m;   /* how far a start's range may be off */
} band_part;

typedef struct {
    double at[COORDINATES], energy;
} summit;

/* `count` is a multiple of MAX_LANES. The part lives in the map's scratch, until the next one is made. */
band_part rbdsp_band_part(const echo_map *map, const observation *seen, int first, int count, split weights, double reach_m);

/* Fills its `sum` and `slope`, and the observation's, for this Doppler shift. */
void rbdsp_gather_part(const observation *seen, const band_part *part, double doppler);

/* The matches of what was gathered with the spectrum in the map's rows, at `count` ranges about its own. */
void rbdsp_scan_part(const echo_map *map, const observation *seen, const band_part *part, double step_m, int count, cplx *matches);

/* In direction and range, and in a short frame in Doppler shift too. */
summit rbdsp_climb_part(const echo_map *map, const observation *seen, const band_part *part, const double *start);

#endif
