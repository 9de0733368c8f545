/* How much Doppler shift each method can resolve, in subcarrier spacings. */
#include "plan.h"

/* Where far more is resolvable: searching costs time, and 1.5 subcarriers is 540 m/s in Table I. */
#define USUAL_DOPPLER 1.5
/* MA1O reads the shift off the array's angle, so a wide limit costs it little. */
#define USUAL_ARRAY_DOPPLER WIDEST_DEFAULT_DOPPLER
#define WIDEST_SEARCH 64.0
/* In symbols, from one's start to the next's. */
#define LONG_PAUSE 8.0
/* One symbol gives the shift modulo 1 to about a third of this, with other users present. */
#define LEAST_CANDIDATE_GAP 0.06

/* The phase between two symbols leaves candidates 1/T apart. They count until two agree modulo 1. */
static double two_symbol_ceiling(double cp_fraction)
{
    const double period = 1 + cp_fraction;
    int n = 1;
    while (n < 1000 && (n / period < 0.5 || fabs(wrapped(n / period)) >= LEAST_CANDIDATE_GAP)) n++;
    return larger(0.5, n / (2 * period));
}

double rbdsp_doppler_ceiling(const rbdsp_config *config)
{
    const double band_limit = larger(0.5, config->n_subcarriers / 4.0);
    switch (config->method) {
    case RBDSP_SA1O: return 0.5;
    case RBDSP_SA2O: return smaller(two_symbol_ceiling(config->cp_fraction), band_limit);
    case RBDSP_MA1O: return band_limit;
    default: return smaller(WIDEST_SEARCH, band_limit);
    }
}

/* Whether the pilots, moved by one subcarrier, look like the same pilots delayed: true of a constant, a
 * linear and a quadratic phase, whose second differences are all alike. */
static int shift_looks_like_delay(const radar_setup *radar, int symbol)
{
    const split row = split_at(radar->pilots, (ptrdiff_t)symbol * radar->pilot_stride);
    cplx sum = {0, 0};
    double size = 0;
    for (int k = radar->first_subcarrier + 1; k < radar->end_subcarrier - 1; k++) {
        const cplx below = c_conj_mul(split_get(row, k - 1), split_get(row, k));
        const cplx bend = c_conj_mul(below, c_conj_mul(split_get(row, k), split_get(row, k + 1)));
        sum = c_add(sum, bend);
        size += sqrt(c_power(bend));
    }
    return sqrt(c_power(sum)) >= 0.999 * size;
}

double rbdsp_default_doppler(const radar_setup *radar)
{
    const rbdsp_config *config = &radar->config;
    double limit = config->method == RBDSP_MA1O ? USUAL_ARRAY_DOPPLER : USUAL_DOPPLER;
    if (config->method == RBDSP_ML && config->n_rx == 1) {
        int blind = 1;
        for (int symbol = 0; symbol < config->n_symbols; symbol++) blind &= shift_looks_like_delay(radar, symbol);
        if (blind) limit = smaller(limit, config->n_symbols > 1 ? two_symbol_ceiling(config->cp_fraction) : 0.5);
    }
    /* After a long pause between symbols, nothing tells the aliases of their rate apart. */
    if (is_physical(radar) && config->n_symbols > 1 && config->method == RBDSP_ML && radar->symbol_period > LONG_PAUSE)
        limit = 0.5 / radar->symbol_period;
    return smaller(limit, rbdsp_doppler_ceiling(config));
}
