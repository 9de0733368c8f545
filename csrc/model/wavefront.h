/* How curved a user's wave is across the transmit array, and which delays a user can have. The paper's waves are flat. */
#ifndef RBDSP_WAVEFRONT_H
#define RBDSP_WAVEFRONT_H

#include "stream.h"

/* Noise can put a user at the antenna this far, in symbols, before it. */
#define DELAY_SLACK 0.02

typedef struct {
    double curvature; /* one over the range, in element spacings */
    double log_slope; /* of that, by delay */
} wavefront;

/* A round trip, in symbols, as long as the arrays. Nearer than that, a user is no point and the model lets go. */
static inline double nearest_round_trip(const radar_setup *radar)
{
    return 2 * radar->squint * max_int(radar->config.n_tx, radar->config.n_rx);
}

/* In symbols. A circular echo cannot tell whole ones apart. */
static inline double round_trip_of(const radar_setup *radar, double delay)
{
    const double round_trip = delay - zero_range_delay(radar);
    return radar->stream && radar->stream->oversampling > 1 ? round_trip : round_trip - floor(round_trip);
}

static inline wavefront wavefront_of(const radar_setup *radar, double delay)
{
    if (!is_physical(radar)) return (wavefront){0, 0};
    const double round_trip = round_trip_of(radar, delay), least = nearest_round_trip(radar);
    if (round_trip >= least) return (wavefront){2 * radar->squint / round_trip, -1 / round_trip};
    /* It fades to 0 with the range, so that a search can cross here. */
    return round_trip > 1e-3 * least ? (wavefront){2 * radar->squint * round_trip / square(least), 1 / round_trip}
                                     : (wavefront){0, 0};
}

/* The phase by which the array's ends lag its middle. */
static inline double bend_rad(const radar_setup *radar, const echo *user)
{
    return PI / 8 * square(radar->config.n_tx - 1) * (1 - square(user->u)) * carrier_ratio(radar, user->origin) *
           wavefront_of(radar, user->delay).curvature;
}

/* The round trip at which a user at this angle has that bend. */
static inline double round_trip_at_bend(const radar_setup *radar, const echo *user, double bend)
{
    return PI / 4 * square(radar->config.n_tx - 1) * (1 - square(user->u)) * carrier_ratio(radar, user->origin) *
           radar->squint / bend;
}

/* How far that smears the main lobe to each side. */
static inline double spread_bins(const radar_setup *radar, const echo *user)
{
    return is_physical(radar) ? smaller(2 / PI * bend_rad(radar, user) * radar->lobe_bins, radar->config.n_subcarriers) : 0;
}

/* The rms change of an echo of unit power with delay: through its curvature, and as a pure delay. */
static inline double bend_slope(const radar_setup *radar, const echo *user)
{
    return 0.3 * bend_rad(radar, user) * fabs(wavefront_of(radar, user->delay).log_slope);
}
static inline double delay_slope(const radar_setup *radar)
{
    return sqrt(2 * radar->config.n_subcarriers * larger(radar->lobe_bins, 1e-3));
}

/* How far a step may change the delay: at most `stride`, less where that bends the wave much, and never out of the ranges
 * that a short prefix tells apart. */
static inline void delay_room(const radar_setup *radar, const echo *user, double stride, double *lower, double *upper)
{
    const double bent_stride = 0.4 / (bend_slope(radar, user) + 1e-300), round_trip = round_trip_of(radar, user->delay);
    *lower = -(*upper = stride = smaller(stride, bent_stride));
    if (bend_rad(radar, user) > 0.1) *lower = larger(*lower, -0.5 * round_trip);
    if (radar->stream->oversampling == 1) return;
    *lower = clamp(-DELAY_SLACK - round_trip, *lower, 0);
    *upper = clamp(1 - round_trip, 0, *upper);
}

#endif
