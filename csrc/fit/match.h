/* How well one echo matches one row of samples, and the nearest parameters that match best. */
#ifndef RBDSP_MATCH_H
#define RBDSP_MATCH_H

#include <stdbool.h>

#include "model/radar.h"

/* What a receive array knows of the angle: a match counts 1/(1 + stiffness·(u − this u)²) of its energy. */
typedef struct {
    double u, stiffness;
} angle_prior;

typedef struct {
    echo user;
    double energy;  /* what the echo takes out of the row, times the prior's share */
    bool predicted; /* it started from the caller's prediction */
} candidate;

/* The row, as a spectrum for each symbol. */
typedef struct {
    fine_spectrum *spectra;
    angle_prior prior;
    int window;      /* subcarriers on each side of an echo's origin that hold nearly all its energy */
    double duration; /* of the frame, in symbols without CP */
    split bins;      /* scratch, as long as the band */
} matcher;

void rbdsp_matcher_create(radar_setup *radar, matcher *row);

/* `samples` is (n_symbols, n_slots). */
void rbdsp_matcher_load(const radar_setup *radar, matcher *row, split samples, angle_prior prior);

/* Newton's method on the subcarriers within `reach` of the origin, moving the delay by at most
 * `delay_stride` a step. Sets the gain and the energy. */
void rbdsp_climb(const radar_setup *radar, const matcher *row, int reach, double delay_stride, candidate *start);

/* The best gain for the echo as it stands. */
void rbdsp_set_gain(const radar_setup *radar, const matcher *row, echo *user);

/* The row's energy within `reach` bins of `bin`. */
double rbdsp_energy_near(const radar_setup *radar, const matcher *row, double bin, int reach);

/* An array cannot tell one endfire from the other. */
static inline double prior_offset(angle_prior prior, double u) { return 2 * wrapped((u - prior.u) / 2); }
static inline double prior_share(angle_prior prior, double u)
{
    return 1 / (1 + prior.stiffness * square(prior_offset(prior, u)));
}

#endif
