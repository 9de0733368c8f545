/* Each subcarrier lights its own direction, so a receive array can be steered there before anyone is found. */
#ifndef RBDSP_BIN_BEAMS_H
#define RBDSP_BIN_BEAMS_H

#include "model/radar.h"

/* A main lobe is summed over this many of its half-widths on each side, which gathers most energy for the noise. */
#define LOBE_REACH 1.15
/* Antennas add in phase as long as the angle's error turns the ends of their group by less than this many half-turns. */
#define GROUP_HALF_TURNS 0.6

/* How far a user's u can be from its bin's. */
static inline double u_reach_of(const radar_setup *radar)
{
    return 2 * beam_step(radar, radar->center_u) * (radar->max_doppler + 0.5) + 1.0 / radar->config.n_tx;
}

/* How many antennas add in phase whatever the Doppler shift. The groups add in power. */
static inline int antennas_in_group(const radar_setup *radar)
{
    return (int)clamp(GROUP_HALF_TURNS / u_reach_of(radar), 1, radar->config.n_rx);
}

static inline int lobe_reach_of(const radar_setup *radar) { return max_int(1, nearest_int(LOBE_REACH * radar->lobe_bins)); }

/* Antenna r's weight for `count` positions, in subcarriers, from `first` in steps of `step`. */
static inline void steer_to_bins(const radar_setup *radar, int r, double first, double step, int count, split out)
{
    for (int i = 0; i < count; i++) {
        const double position = first + i * step;
        split_set(out, i, phasor(r * u_at(radar, position) * carrier_ratio(radar, (int)position) / 2));
    }
}

/* A lobe that stands out of a spectrum. */
typedef struct {
    double bin, doppler; /* the latter only in a long frame, and only up to its aliases if the pilots repeat */
    double energy;       /* within the lobe, over all antennas, noise included */
} spectral_peak;

/* The noise beside the peaks. */
typedef struct {
    double power;      /* of one sample */
    double n_measured; /* the noise terms that this is the mean of */
    double n_in_lobe;  /* the noise terms that a lobe's energy holds */
} noise_floor;

#endif
