/* A user's angle, delay and gain from its main lobe: the strongest subcarrier points at it, and the turn from each
 * subcarrier to the next is its delay. */
#include "user.h"

void rbdsp_read_lobe(const radar_setup *radar, double lobe, sa_user *user)
{
    const int n_symbols = radar->config.n_symbols;
    const double doppler = user->echo.doppler;
    const int start = user->first_subcarrier -= lap_of(radar, user, doppler);
    int from, to;
    main_lobe_in_band(radar, user, lobe, start, &from, &to);

    lobe_sums sums = {.strongest = -1};
    if (from < to) {
        split z[MOST_SA_SYMBOLS], pilots[MOST_SA_SYMBOLS];
        for (int symbol = 0; symbol < n_symbols; symbol++) {
            z[symbol] = split_at(user->bins.z[symbol], from);
            pilots[symbol] = split_at(radar->pilots, symbol * radar->pilot_stride + start + from);
        }
        radar->kernels->read_lobe(z, pilots, n_symbols, radar->pilot_power + start + from, to - from, &sums);
    }
    const int best = sums.strongest < 0 ? user->bins.count / 2 : from + sums.strongest;
    const int subcarrier = clamp_int(start + best, radar->first_subcarrier, radar->end_subcarrier - 1);

    cplx gain = {0, 0};
    for (int symbol = 0; symbol < n_symbols; symbol++) {
        const cplx value = despread(radar, user, symbol, best, subcarrier);
        gain = c_add(gain, n_symbols > 1 ? c_mul(value, phasor(-doppler * symbol_time(radar, symbol))) : value);
    }
    gain = c_scale(gain, 1 / (radar->dft.length * (radar->pilot_power[subcarrier] + TINY_POWER)));
    user->lobe_energy = sums.energy + TINY_POWER;
    user->echo = (echo){u_at(radar, subcarrier), rough_turns((cplx){sums.turn_re, sums.turn_im}), doppler, gain, subcarrier};
}
