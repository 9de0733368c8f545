/* The physical echo's wave in one symbol, with no sum over antennas for each subcarrier.
 *
 * The transmit array is a filter with one tap an antenna. The taps are spread onto a grid of half samples, as in a
 * non-uniform FFT, and transformed. That holds any curvature and any known error. The filter then acts on the symbol's
 * own cycle if the prefix covers the user's paths, and otherwise on the converter's samples. */
#ifndef RBDSP_APERTURE_H
#define RBDSP_APERTURE_H

#include "model.h"

typedef struct {
    split bins;
    unsigned pilot_version;
    int kind;
    int64_t first;
} sent_spectrum;

typedef struct {
    float *phase_error, *late; /* (n_tx) the known errors, in turns and in symbols; or NULL */
    int span;                  /* samples that hold all the taps */
    int32_t *start;
    float *fraction;
    split weights[WAVE_BY_DOPPLER]; /* (n_tx) */
    split taps[WAVE_BY_DOPPLER];    /* (2·span) */
    split phases[2];                /* the even and the odd half samples, and then their spectra */
    split spectra[WAVE_BY_DOPPLER], sent, lever;
    float *interleaved;
    split conj_half_weight; /* (n_slots) */

    /* For the converter's samples. */
    scrambled_fft fft;
    int margin;       /* samples on each side, for the tails of the interpolation */
    split undroop[2]; /* of each phase's spectrum */
    float *fade;      /* (margin) from 0 to 1 */
    sent_spectrum *kept;
} aperture_filter;

void rbdsp_aperture_create(radar_setup *radar, aperture_filter *filter);

/* As echo_model's synthesise. */
void rbdsp_aperture_wave(const radar_setup *radar, const aperture_filter *filter, const echo_source *source,
                         const symbol_block *block, int n_rows, const split *rows);

/* The mean over the transmit array of what curvature adds to the phase at the origin, in turns. The waves leave it out,
 * so that the gain's phase does not follow the range. */
static inline double mean_bend_turns(const radar_setup *radar, const echo *user, double delay)
{
    return -carrier_ratio(radar, user->origin) * wavefront_of(radar, delay).curvature * (1 - square(user->u)) *
           (square(radar->config.n_tx) - 1) / 48;
}

/* Whether every path of an echo with this delay stays within its own symbol, so that it is circular. */
static inline bool is_circular(const radar_setup *radar, double delay)
{
    const double shortest = delay - zero_range_delay(radar) + timing_offset(radar);
    return radar->stream->oversampling == 1 || (shortest >= 0 && shortest + delay_spread(radar) <= radar->config.cp_fraction);
}

/* The change in delay over one symbol without its prefix. */
static inline double walk_of(const radar_setup *radar, const echo *user)
{
    return -2 * radar->squint * user->doppler / carrier_ratio(radar, user->origin);
}

#endif
