#include "short_pilots.h"

#include <string.h>

/* In subcarriers: up to this speed limit, it rules out most users' aliases. */
#define DECISIVE_LIMIT 0.55
/* Random pilots score about 1/sqrt(n_lit) for likeness, and a linear or quadratic phase 1. */
#define MOST_LIKENESS 0.5
#define LINEAR_LIKENESS 0.999
/* Of the lit subcarriers, this share must have a lit neighbour. A comb repeats itself in delay. */
#define LEAST_ADJACENT_SHARE 0.5

/* |Σ conj(x[i])·x[i + 1]| over the largest value that x's power allows. x ends in zeros. */
static double neighbour_likeness(const radar_setup *radar, split x, int count)
{
    cplx turn, energy;
    radar->kernels->correlate(&x, 1, split_at(x, 1), count, &turn);
    radar->kernels->correlate(&x, 1, x, count, &energy);
    return sqrt(c_power(turn)) / (energy.re + 1e-30);
}

/* Near 1 if the pilots, moved by `shift` subcarriers, are the same pilots delayed. */
static double shift_likeness(const radar_setup *radar, int shift, split scratch)
{
    const int first = radar->first_subcarrier, count = radar->config.n_subcarriers - shift;
    radar->kernels->multiply(split_at(radar->conj_pilots, first), split_at(radar->pilots, first + shift), 0, count, scratch);
    memset(scratch.re + count, 0, 2 * MAX_LANES * sizeof(float));
    memset(scratch.im + count, 0, 2 * MAX_LANES * sizeof(float));
    return neighbour_likeness(radar, scratch, count);
}

short_pilot_traits rbdsp_short_pilot_traits(const radar_setup *radar, split scratch)
{
    const int count = radar->config.n_subcarriers;
    const split pilots = split_at(radar->pilots, radar->first_subcarrier);
    double pairs[3], selves[3];
    radar->kernels->power_sums(pilots, split_at(pilots, 1), count, pairs);
    radar->kernels->power_sums(pilots, pilots, count, selves);
    short_pilot_traits traits = {AMBIGUOUS, shift_likeness(radar, 1, scratch) > MOST_LIKENESS, selves[0]};
    if (pairs[2] < LEAST_ADJACENT_SHARE * selves[2]) return traits;

    const int farthest = (int)(2 * radar->max_doppler + ALIAS_MARGIN);
    bool alike = farthest > 0 && traits.smooth;
    for (int shift = 2; !alike && shift <= farthest; shift++) alike = shift_likeness(radar, shift, scratch) > MOST_LIKENESS;
    if (!alike) traits.aliases = ALIASES_DIFFER;
    else if (radar->config.n_rx > 1 && 1 - radar->pilot_roughness > LINEAR_LIKENESS) traits.aliases = ALIASES_BY_ARRAY;
    else if (radar->max_doppler < DECISIVE_LIMIT) traits.aliases = ALIASES_BY_LIMIT;
    return traits;
}
