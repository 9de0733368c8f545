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
 * nearly independent of each other. */
#ifndef RBDSP_PLAN_H
#define RBDSP_PLAN_H

#include <stdatomic.h>

#include "fine_spectrum.h"

#define SPEED_OF_LIGHT_MPS 299792458.0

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

typedef struct {
    /* Allocates from plan->memory and sets plan->state. Returns a status; the caller checks memory.failed. */
    int (*create)(rbdsp_plan *plan, const rbdsp_config *config);
    /* Estimates from the loaded frame, which is not all zeros. Returns the count, in any order, or a status. */
    int (*execute)(rbdsp_plan *plan, int n_targets, const rbdsp_target *near, int n_near, rbdsp_target *found);
    /* Frees what is not in plan->memory, also after a failed create. May be NULL. */
    void (*destroy)(rbdsp_plan *plan);
} method_table;

extern const method_table rbdsp_single_antenna, rbdsp_ma1o, rbdsp_ml;

struct rbdsp_plan {
    rbdsp_config config; /* defaults filled in; its pointers are cleared once the plan is made */
    const method_table *method;
    void *state;
    const kernel_table *kernels;
    rbdsp_fft_provider ffts;
    arena memory;
    atomic_flag busy;

    int first_subcarrier, end_subcarrier; /* k runs from the first up to, not including, the end */
    double half_bin;                      /* 1/2 for an even count, else 0 */
    double center_u;                      /* cos θ_c */
    double sweep, squint;                 /* ψ = (u − center_u)/2 + (k + half_bin)·(sweep + squint·u) */
    double lobe_bins;                     /* from a main lobe's peak to its first null, at most the band */
    double symbol_period;                 /* T */
    double mps_per_bin, max_doppler;

    transform dft;
    interpolator taps;

    /* Scaled so that the largest part is 1. Rows are pilot_stride apart, and end in zeros. */
    split pilots, conj_pilots; /* (n_symbols, subcarriers), pointing at k = 0 */
    float *pilot_power;        /* summed over symbols, pointing at k = 0 */
    split slot_pilots;         /* (n_symbols, n_slots) */
    int pilot_stride, n_lit;
    double pilot_scale;
    double pilot_roughness; /* 0 if the phase is linear across subcarriers, near 1 if it is random */
    unsigned pilot_version; /* counts the changes, from 1 */

    split frame;        /* (n_rx, n_symbols, n_slots): calibrated, and scaled so that the largest part is near 1 */
    int channel_length; /* n_symbols·n_slots */
    double frame_scale; /* what the samples were multiplied by */

    cplx *channel_correction;                       /* (n_rx) */
    float *background, *foreground;                 /* one frame each, or NULL */
    double *tx_delay_error, *tx_phase_error_turns;  /* (n_tx), or both NULL; the delays in symbols */
};

static inline split plan_channel(const rbdsp_plan *plan, split frame, int antenna)
{
    return split_at(frame, (ptrdiff_t)antenna * plan->channel_length);
}

/* ψ's step from one subcarrier to the next. */
static inline double beam_step(const rbdsp_plan *plan, double u) { return plan->sweep + plan->squint * u; }

/* The fractional subcarrier k that points at u, and its inverse. */
static inline double position_of(const rbdsp_plan *plan, double u)
{
    return (plan->center_u - u) / (2 * beam_step(plan, u)) - plan->half_bin;
}
static inline double u_at(const rbdsp_plan *plan, double position)
{
    const double offset = position + plan->half_bin;
    return clamp((plan->center_u - 2 * offset * plan->sweep) / larger(1 + 2 * offset * plan->squint, 1e-9), -1, 1);
}

/* ψ at subcarrier k, and the slope in u of n_tx·π·ψ there. */
static inline double beam_phase(const rbdsp_plan *plan, double u, int k)
{
    return (u - plan->center_u) / 2 + (k + plan->half_bin) * beam_step(plan, u);
}
static inline double angle_rate_of(const rbdsp_plan *plan, int k)
{
    return PI * plan->config.n_tx * (0.5 + (k + plan->half_bin) * plan->squint);
}

static inline echo_shape shape_of(const rbdsp_plan *plan, const echo *user)
{
    return (echo_shape){make_ramp(beam_phase(plan, user->u, user->origin) / 2, beam_step(plan, user->u) / 2),
                        make_ramp(0, -user->delay), plan->config.n_tx};
}

/* Symbol l's distance from the middle of the frame, in symbols without CP. */
static inline double symbol_time(const rbdsp_plan *plan, int symbol)
{
    return (symbol - (plan->config.n_symbols - 1) / 2.0) * plan->symbol_period;
}

/* From working units to the caller's, adding the endfire flag; and back, without the gain. */
rbdsp_target rbdsp_target_of(const rbdsp_plan *plan, const echo *user, const echo_quality *quality);
echo rbdsp_echo_of(const rbdsp_plan *plan, const rbdsp_target *target);

/* Checks the pilots (NULL: all ones) and, only if they pass, stores them. Returns a status. */
int rbdsp_store_pilots(rbdsp_plan *plan, const double *pilots);

/* The largest Doppler shift, in subcarriers, that the method accepts, and the one it searches by default. */
double rbdsp_doppler_ceiling(const rbdsp_config *config);
double rbdsp_default_doppler(const rbdsp_plan *plan);

#endif
