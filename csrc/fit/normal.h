/* The normal equations of the joint fit, for the users that are not held.
 *
 * A column of the Jacobian is a steering vector times a factor for each symbol times a wave, so its inner products cost
 * the same for any number of antennas, and of symbols that send the same. */
#ifndef RBDSP_NORMAL_H
#define RBDSP_NORMAL_H

#include "base/quadratic.h"
#include "scene.h"

/* The gain moves by a factor exp(SIZE + j·PHASE), which follows the phase that a step in delay or Doppler brings. */
enum { SIZE, PHASE, ANGLE, DELAY, DOPPLER, PER_USER };

typedef struct {
    quadratic problem;
    bool is_approximate; /* whether the curvature leaves out small terms; the gradient never does */
    cplx *slow, *lever;  /* (users, n_symbols) what the clutter filter leaves of each symbol's factor, and of its slope */
    cplx *matched;         /* (users, WAVE_ROWS) */
    cplx *gram;          /* (users, users, WAVE_ROWS, WAVE_ROWS) */
    static_part *at_rest; /* (users) with reject_static */
    split *moving;        /* (users, WAVE_ROWS) the same */
    bool is_spectral;    /* whether they came from the users' spectra, so that no wave has its slopes */
    split (*spectra)[2][WAVE_ROWS]; /* (users) without and with the first symbol's pilots */
    split back, bins;               /* (n_slots) scratch */
} normal_equations;

void rbdsp_normal_create(radar_setup *radar, normal_equations *normal);

/* Re(JᴴJ), with each parameter's range as a weak prior at this noise power, and Re(Jᴴ·residual). */
void rbdsp_normal_fill(const radar_setup *radar, scene *found, double noise_power, normal_equations *normal);

/* The largest phase that a unit of each parameter turns any part of the echo by. */
void rbdsp_radians_per_unit(const radar_setup *radar, const echo *user, double radians[PER_USER]);

/* The energy of the second-order terms that a linear step leaves out. `scale` is the user's part of the curvature's diagonal.
 * The slopes were taken `behind` the step's start, unless that is NULL. */
double rbdsp_nonlinear_energy(const radar_setup *radar, const echo *user, const double step[PER_USER],
                              const double behind[PER_USER], const double scale[PER_USER]);
/* In noise powers: what a linear step may leave of an echo. Less than noise does to any one of its parameters. */
#define LINEAR_TOLERANCE 0.5

/* The slope by u of the phase at antenna r. */
static inline double array_lever(const radar_setup *radar, const echo *user, int r)
{
    return -PI * (r - (radar->config.n_rx - 1) / 2.0) * carrier_ratio(radar, user->origin);
}

#endif
