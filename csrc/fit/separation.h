/* How far apart two echoes are, in units of what the radar resolves. */
#ifndef RBDSP_SEPARATION_H
#define RBDSP_SEPARATION_H

#include "model/wavefront.h"

/* Users within this many lobes, and in a long frame this many Doppler cells, bias each other's first estimates. */
#define CROWDED_LOBES 5.0
#define CROWDED_CELLS 2.5
/* Within this many samples, the ends of two bursts are too alike for one user's fit to leave the other's alone. */
#define CLOSE_ENDS_SAMPLES 6.0
/* In a long frame, ends this many Doppler cells apart share at most 5% of their energy, too little to hide an error. */
#define CLOSE_ENDS_CELLS 0.8

/* In u: about 6°. Echoes farther apart are better taken for separate users, however near they are. */
#define WIDEST_OBJECT 0.1
/* In subcarriers: rough estimates of its points' Doppler shifts differ by less. */
#define WIDEST_OBJECT_SHIFT 0.25

/* A Doppler shift that the fit would take this many deviations beyond the limit is not the limit. */
#define PINNED_DEVIATIONS 2.5

static inline bool is_at_speed_limit(const radar_setup *radar, double doppler)
{
    return fabs(doppler) > (1 - 1e-6) * radar->max_doppler;
}

/* The flag for a shift at the limit, where the fit's bounds held back `overshoot` of its last step. */
static inline int pinned_flag(double doppler, double overshoot, double variance)
{
    return overshoot * doppler > 0 && square(overshoot) > square(PINNED_DEVIATIONS) * variance ? RBDSP_FLAG_DOPPLER_AMBIGUOUS : 0;
}

/* Once its pilots are divided out, an echo is a burst with one pulse from each transmit antenna. Its length, in symbols. */
static inline double burst_length(const radar_setup *radar, double u) { return radar->config.n_tx * beam_step(radar, u); }

/* In symbols and in subcarrier spacings, for a match on the main lobe. */
static inline double delay_resolution(const radar_setup *radar) { return 1 / (2 * larger(radar->lobe_bins, 1)); }
static inline double doppler_resolution(const radar_setup *radar) { return 1 / frame_duration(radar); }

/* Where the spectrum shows an echo. */
static inline double bin_of(const radar_setup *radar, const echo *user)
{
    const double position = clamp(position_of(radar, user->u), radar->first_subcarrier, radar->end_subcarrier - 1);
    return position + radar->half_bin + user->doppler;
}

static inline double bins_apart(const radar_setup *radar, double bin, const echo *user)
{
    return fabs(wrapped((bin - bin_of(radar, user)) / radar->dft.length)) * radar->dft.length;
}

static inline double lobes_apart(const radar_setup *radar, double bin, const echo *user)
{
    return bins_apart(radar, bin, user) / larger(radar->lobe_bins, 1);
}

static inline double samples_apart(const radar_setup *radar, const echo *a, const echo *b)
{
    return fabs(wrapped(a->delay - b->delay)) * radar->config.n_subcarriers;
}

/* From the nearest alias. A short frame's few symbols separate nothing. */
static inline double cells_apart(const radar_setup *radar, double doppler, const echo *user)
{
    return is_long_frame(radar) ? fabs(wrapped((doppler - user->doppler) * radar->symbol_period)) * radar->config.n_symbols : 0;
}

static inline bool bursts_overlap(const radar_setup *radar, const echo *a, const echo *b)
{
    return samples_apart(radar, a, b) < 1.25 * burst_length(radar, a->u) * radar->config.n_subcarriers + CLOSE_ENDS_SAMPLES;
}

static inline bool ends_are_close(const radar_setup *radar, const echo *a, const echo *b)
{
    for (int side = -1; side <= 1; side++)
        if (fabs(wrapped(a->delay - b->delay + side * burst_length(radar, a->u))) * radar->config.n_subcarriers <
            CLOSE_ENDS_SAMPLES)
            return cells_apart(radar, a->doppler, b) < CLOSE_ENDS_CELLS;
    return false;
}

static inline bool are_crowded(const radar_setup *radar, const echo *a, const echo *b)
{
    return lobes_apart(radar, bin_of(radar, a), b) < CROWDED_LOBES && cells_apart(radar, a->doppler, b) < CROWDED_CELLS &&
           bursts_overlap(radar, a, b);
}

/* Within a few samples' worth of distance, both along the line of sight and across it. */
static inline bool are_points_of_one_object(const radar_setup *radar, const echo *a, const echo *b)
{
    const double across = fabs(a->u - b->u) * round_trip_of(radar, a->delay) * radar->config.n_subcarriers;
    return larger(samples_apart(radar, a, b), across) < CLOSE_ENDS_SAMPLES && cells_apart(radar, a->doppler, b) < CROWDED_CELLS &&
           fabs(a->doppler - b->doppler) < WIDEST_OBJECT_SHIFT &&
           fabs(a->u - b->u) < smaller(WIDEST_OBJECT, 4 * CROWDED_LOBES / radar->config.n_tx);
}

/* Whether two echoes lie on one peak of the match, its fine structure in delay aside: within about a sixth of a lobe, a
 * tenth of the resolution in delay and a twentieth of that in Doppler. */
static inline bool share_doppler(const radar_setup *radar, const echo *a, const echo *b)
{
    return fabs(a->doppler - b->doppler) < 0.05 * doppler_resolution(radar);
}
static inline bool share_peak(const radar_setup *radar, const echo *a, const echo *b)
{
    return fabs(a->u - b->u) * radar->config.n_tx < 0.3 &&
           fabs(wrapped(a->delay - b->delay)) < 0.1 * delay_resolution(radar) && share_doppler(radar, a, b);
}

#endif
