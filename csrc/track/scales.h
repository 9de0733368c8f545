/* What the tracker needs to know of the radar. */
#ifndef RBDSP_TRACK_SCALES_H
#define RBDSP_TRACK_SCALES_H

#include "base/numbers.h"
#include "rbdsp.h"

typedef struct {
    int n_subcarriers;
    double carrier_index; /* subcarrier m is m − carrier_index spacings above the carrier */
    double center_cosine; /* cos θ at the carrier */
    double cosine_step;   /* how far cos θ falls from one subcarrier to the next, near the carrier; 0 for a general array */
    double squint;        /* the spacing over the carrier */
    double beam_cosine;   /* half a main lobe's half-width, or the step if that is wider */
    double doppler_step_mps, max_range_m, range_resolution_m, velocity_resolution_mps, symbol_s;
    double lobe_range_m; /* the range resolution of the subcarriers in half a main lobe */
    double lowest_cosine, highest_cosine; /* of the coverage */
    double delay_spread_s; /* from the shortest delay line to the longest */
} radar_scales;

/* `config` is whole. Returns 0 if it describes no radar. */
int rbdsp_radar_scales(const rbdsp_config *config, radar_scales *radar);

/* The shorter way from one range to another, through the wrap or not. */
static inline double range_apart_m(const radar_scales *radar, double range_m, double from_m)
{
    return range_m - from_m - radar->max_range_m * nearest((range_m - from_m) / radar->max_range_m);
}

/* The fractional index of the subcarrier that points at cos θ. */
static inline double subcarrier_at(const radar_scales *radar, double cosine)
{
    return (radar->center_cosine - cosine) / (cosine * radar->squint + radar->cosine_step) + radar->carrier_index;
}

#endif
