/* What every method shares: the system in working units, the pilots, the loaded frame and the transform.
 *
 * Working units. Subcarrier k = m − n_subcarriers/2 (integer division) lies at k + half_bin subcarrier
 * spacings from the carrier. Time n counts samples from sample fft_size/2; symbols l and antennas r count
 * from their middles. With N = fft_size and T = 1 + cp_fraction, a user adds to the scaled frame
 *
 *     gain·exp(−jπ·r·u)·exp(j2π·doppler·l·T)
 *         ·Σ_k pilot[l][k]·d(k)·exp(−j2π·(k − origin)·delay)·exp(j2π·(k + half_bin + doppler)·n/N)
 *
 * where d is the real array factor, 1 at its peak. Measuring every phase from a middle keeps the parameters
 * nearly independent of each other.
 *
 * That is the paper's echo. The physical one has the same parameters: u and delay hold at the middle of the frame and of the
 * arrays, and doppler is the shift of subcarrier `origin`. */
#ifndef RBDSP_RADAR_H
#define RBDSP_RADAR_H

#include <stdbool.h>

#include <string.h>

#include "fft/fine_spectrum.h"

typedef struct {
    double u;       /* cos θ */
    double delay;   /* of the middle of the echo, in symbols; any whole number may be added */
    double doppler; /* in subcarrier spacings */
    cplx gain;
    int origin;     /* a subcarrier near the main lobe */
} echo;

/* What is known about an echo besides its values; in the same units. */
typedef struct {
    double u_variance, delay_variance, doppler_variance;
    double noise_power; /* of one scaled sample */
    int flags;
} echo_quality;

typedef struct sent_stream sent_stream;
typedef struct echo_model echo_model;
typedef struct template_tools template_tools;

typedef struct {
    rbdsp_config config; /* defaults filled in; its pointers are cleared once the plan is made */
    const kernel_table *kernels;
    rbdsp_fft_provider ffts;
    arena memory;
    work_meter *work;

    int first_subcarrier, end_subcarrier; /* k runs from the first up to, not including, the end */
    double half_bin;                      /* 1/2 for an even count on the centered grid, else 0 */
    double center_u;                      /* cos θ_c */
    double sweep, squint;                 /* ψ = (u − center_u)/2 + (k + half_bin)·(sweep + squint·u) */
    double lobe_bins;                     /* from a main lobe's peak to its first null, at most the band */
    double symbol_period;                 /* T */
    double mps_per_bin, max_doppler;

    transform dft;
    interpolator taps;
    split slot_ones, time_lever; /* (n_slots) 1, and j2π times the time from the symbol's middle; 0 in the padding */
    split ones;                  /* (n_slots), as is the next */
    int32_t *counting;           /* 0, 1, 2, ... */

    /* For the methods that fit the echo model; else NULL. See stream.h, model.h and template.h. */
    sent_stream *stream;
    const echo_model *model;
    void *model_state;
    template_tools *templates;

    /* Scaled so that the largest part is 1. Rows are pilot_stride apart, and end in zeros. */
    split pilots, conj_pilots; /* (n_symbols, subcarriers), pointing at k = 0 */
    float *pilot_power;        /* summed over symbols, pointing at k = 0 */
    split slot_pilots;         /* (n_symbols, n_slots) */
    int pilot_stride, n_lit;
    double pilot_scale;
    double pilot_roughness; /* 0 if the phase is linear across subcarriers, near 1 if it is random */
    int comb, first_lit;    /* the lit subcarriers lie multiples of `comb` from this one */
    bool loops;             /* no preceding symbols are given, so the frame is sent in a loop */
    bool rejects_dc;        /* the pilots leave a null at DC, so each symbol's mean is taken out of frames and echoes */
    unsigned pilot_version; /* counts the changes, from 1 */

    split frame;        /* (n_rx, n_symbols, n_slots): calibrated, and scaled so that the largest part is near 1 */
    int channel_length; /* n_symbols·n_slots */
    double frame_scale; /* what the samples were multiplied by */

    cplx *channel_correction;                      /* (n_rx) */
    double *tx_delay_error, *tx_phase_error_turns; /* (n_tx), or both NULL; the delays in symbols */
} radar_setup;

/* Completes a radar whose config, ffts and work are set, for Doppler shifts of up to `widest_doppler` subcarriers.
 * The caller then sets max_doppler. Returns a status. */
int rbdsp_radar_create(radar_setup *radar, double widest_doppler);

static inline double mps_per_bin(const rbdsp_config *config)
{
    return config->spacing_hz * SPEED_OF_LIGHT_MPS / (2 * config->carrier_hz);
}

static inline split frame_channel(const radar_setup *radar, split frame, int antenna)
{
    return split_at(frame, (ptrdiff_t)antenna * radar->channel_length);
}

/* ψ's step from one subcarrier to the next. */
static inline double beam_step(const radar_setup *radar, double u) { return radar->sweep + radar->squint * u; }

/* The fractional subcarrier k that points at u, and its inverse. */
static inline double position_of(const radar_setup *radar, double u)
{
    return (radar->center_u - u) / (2 * beam_step(radar, u)) - radar->half_bin;
}
static inline double u_at(const radar_setup *radar, double position)
{
    const double offset = position + radar->half_bin;
    return clamp((radar->center_u - 2 * offset * radar->sweep) / larger(1 + 2 * offset * radar->squint, 1e-9), -1, 1);
}

/* ψ at subcarrier k, and the slope in u of n_tx·π·ψ there. */
static inline double beam_phase(const radar_setup *radar, double u, int k)
{
    return (u - radar->center_u) / 2 + (k + radar->half_bin) * beam_step(radar, u);
}
static inline double angle_rate_of(const radar_setup *radar, int k)
{
    return PI * radar->config.n_tx * (0.5 + (k + radar->half_bin) * radar->squint);
}

static inline echo_shape shape_of(const radar_setup *radar, const echo *user)
{
    return (echo_shape){make_ramp(beam_phase(radar, user->u, user->origin) / 2, beam_step(radar, user->u) / 2),
                        make_ramp(0, -user->delay), radar->config.n_tx};
}

/* Symbol l's distance from the middle of the frame, in symbols without CP. */
static inline double symbol_time(const radar_setup *radar, int symbol)
{
    return (symbol - (radar->config.n_symbols - 1) / 2.0) * radar->symbol_period;
}

/* From the first sample to the last. */
static inline double frame_duration(const radar_setup *radar) { return 1 - 2 * symbol_time(radar, 0); }

static inline bool is_physical(const radar_setup *radar) { return radar->config.model == RBDSP_MODEL_PHYSICAL; }

/* Subcarrier k's frequency over the carrier's, as the receive array and the Doppler shift see it. */
static inline double carrier_ratio(const radar_setup *radar, int k)
{
    return is_physical(radar) ? 1 + 2 * (k + radar->half_bin) * radar->squint : 1;
}

/* In symbols: from the shortest delay line to the longest, what they all add so that none is negative, and the
 * calibration's delay. */
static inline double delay_spread(const radar_setup *radar) { return (radar->config.n_tx - 1) * fabs(radar->sweep); }
static inline double delay_line_offset(const radar_setup *radar) { return radar->sweep > 0 ? delay_spread(radar) : 0; }
static inline double timing_offset(const radar_setup *radar)
{
    return radar->config.range_offset_m * 2 * radar->config.spacing_hz / SPEED_OF_LIGHT_MPS;
}

/* The working delay of a user at the arrays' middle. */
static inline double zero_range_delay(const radar_setup *radar)
{
    return timing_offset(radar) - (radar->config.n_tx - 1) * radar->sweep / 2 + (double)radar->dft.lowest / radar->dft.length;
}

/* The subcarrier of the band that points nearest to u. */
static inline int origin_at(const radar_setup *radar, double u)
{
    return nearest_int(clamp(position_of(radar, u), radar->first_subcarrier, radar->end_subcarrier - 1));
}

/* The same echo, described from another origin. */
static inline echo with_origin(const radar_setup *radar, const echo *user, int origin)
{
    return (echo){user->u, user->delay, user->doppler * carrier_ratio(radar, origin) / carrier_ratio(radar, user->origin),
                  c_mul(user->gain, phasor((user->origin - origin) * user->delay)), origin};
}

/* One symbol's pilots, from the band's first subcarrier. */
static inline split pilots_of(const radar_setup *radar, int symbol)
{
    return split_at(radar->pilots, (ptrdiff_t)symbol * radar->pilot_stride + radar->first_subcarrier);
}

static inline bool same_pilots(const radar_setup *radar, int a, int b)
{
    const size_t bytes = sizeof(float) * (size_t)radar->config.n_subcarriers;
    return !memcmp(pilots_of(radar, a).re, pilots_of(radar, b).re, bytes) &&
           !memcmp(pilots_of(radar, a).im, pilots_of(radar, b).im, bytes);
}

/* Of one symbol's samples. */
static inline double energy_of(const radar_setup *radar, split row)
{
    cplx energy;
    radar->kernels->correlate(&row, 1, row, radar->dft.n_slots, &energy);
    return energy.re;
}

/* Takes the mean out of one symbol's samples. */
void rbdsp_remove_dc(const radar_setup *radar, split samples);

/* From working units to the caller's, adding the endfire flag; and back, without the gain. */
rbdsp_target rbdsp_target_of(const radar_setup *radar, const echo *user, const echo_quality *quality);
echo rbdsp_echo_of(const radar_setup *radar, const rbdsp_target *target);

/* A comb's echo repeats in range. This is the nearest of the echoes that are alike on the lit subcarriers. */
echo rbdsp_nearest_alias(const radar_setup *radar, const echo *user);

/* Checks the pilots (NULL: all ones) and, only if they pass, stores them. Returns a status. */
int rbdsp_store_pilots(radar_setup *radar, const double *pilots);

#endif
