/* Where the physical echo departs from what SA1O and SA2O assume: a circular echo of a plane wave. */
#include "model/wavefront.h"
#include "user.h"

/* A loop of one symbol needs no prefix, if the symbol ends where the next one's prefix starts. */
static bool is_seamless(const radar_setup *radar)
{
    return radar->loops && wrapped(radar->symbol_period) == 0 && wrapped(radar->half_bin * radar->symbol_period) == 0 &&
           (radar->config.n_symbols == 1 || same_pilots(radar, 0, 1));
}

double rbdsp_longest_circular_trip(const radar_setup *radar)
{
    if (!is_physical(radar) || is_seamless(radar)) return INFINITY;
    return radar->config.cp_fraction - delay_spread(radar) - timing_offset(radar);
}

bool rbdsp_is_beyond_prefix(const radar_setup *radar, const sa_user *user)
{
    return round_trip_of(radar, user->echo.delay) > rbdsp_longest_circular_trip(radar);
}

/* A plane wave lights the array evenly, so with its delay undone the main lobe has one phase. A curved wave does not, nor
 * does an echo that is partly another symbol's. */
double rbdsp_lobe_distortion(const radar_setup *radar, double lobe, const sa_user *user)
{
    int from, to;
    main_lobe_in_band(radar, user, lobe, user->first_subcarrier, &from, &to);
    const cplx step = phasor(user->echo.delay);
    double energy = TINY_POWER, in_phase = TINY_POWER;
    for (int symbol = 0; symbol < radar->config.n_symbols; symbol++) {
        cplx back = {1, 0}, squares = {0, 0};
        for (int i = from; i < to; i++, back = c_mul(back, step)) {
            const cplx value = c_mul(despread(radar, user, symbol, i, user->first_subcarrier + i), back);
            squares = c_add(squares, c_mul(value, value));
            energy += c_power(value);
        }
        in_phase += sqrt(c_power(squares));
    }
    return larger(0, (1 - in_phase / energy) / 2);
}

/* A user a few metres away spreads over many lobes, and each stretch of that looks like a lobe by itself. */
double rbdsp_side_lobe_share(const radar_setup *radar, const sa_user *user, double leakage_power)
{
    double energy = 0;
    for (int symbol = 0; symbol < radar->config.n_symbols; symbol++)
        for (int i = 0; i < user->bins.count; i++) energy += c_power(split_get(user->bins.z[symbol], i)) - leakage_power;
    return larger(0, energy / user->lobe_energy - 1);
}
