/* How much Doppler shift each method can resolve, in subcarrier spacings. */
#include "observe/pilot_grid.h"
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
static int shift_looks_like_delay(const rbdsp_config *config, int symbol)
{
    if (!config->pilots) return 1;
    const double *row = config->pilots + 2 * (size_t)symbol * config->n_subcarriers;
    const double scale = 1 / (rbdsp_pilot_scale(row, 1, config->n_subcarriers, false) + 1e-100);
    cplx sum = {0, 0}, near[3];
    double size = 0;
    for (int m = 0; m + 2 < config->n_subcarriers; m++) {
        for (int i = 0; i < 3; i++) near[i] = c_scale((cplx){row[2 * (m + i)], row[2 * (m + i) + 1]}, scale);
        const cplx bend = c_conj_mul(c_conj_mul(near[0], near[1]), c_conj_mul(near[1], near[2]));
        sum = c_add(sum, bend);
        size += sqrt(c_power(bend));
    }
    return sqrt(c_power(sum)) >= 0.999 * size;
}

/* In symbols, between those that are not silent. */
static double shortest_step(const rbdsp_config *config)
{
    double shortest = INFINITY, before = -INFINITY;
    for (int l = 0; l < config->n_symbols; l++) {
        if (is_silent(config, l)) continue;
        const double time = config->symbol_times_s ? config->symbol_times_s[l] * config->spacing_hz : l * (1 + config->cp_fraction);
        shortest = smaller(shortest, time - before);
        before = time;
    }
    return isfinite(shortest) ? larger(shortest, 1) : 1;
}

double rbdsp_default_doppler(const rbdsp_config *config)
{
    double limit = config->method == RBDSP_MA1O ? USUAL_ARRAY_DOPPLER : USUAL_DOPPLER;
    if (config->method == RBDSP_ML && config->n_rx == 1) {
        int blind = 1;
        for (int symbol = 0; symbol < config->n_symbols; symbol++) blind &= shift_looks_like_delay(config, symbol);
        if (blind) limit = smaller(limit, config->n_symbols > 1 ? two_symbol_ceiling(config->cp_fraction) : 0.5);
    }
    /* In a channel, or after a long pause between symbols, nothing tells the aliases of their rate apart. */
    const bool has_pauses = config->model == RBDSP_MODEL_PHYSICAL && config->n_symbols > 1 && config->method == RBDSP_ML &&
                            1 + config->cp_fraction > LONG_PAUSE;
    if (config->domain == RBDSP_DOMAIN_CHANNEL || (config->symbol_times_s && config->n_symbols > 1))
        limit = 0.5 / shortest_step(config);
    else if (has_pauses) limit = 0.5 / (1 + config->cp_fraction);
    return smaller(limit, rbdsp_doppler_ceiling(config));
}
