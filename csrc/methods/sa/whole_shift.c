/* SA2O's whole Doppler shift. The phase between the symbols gives doppler·T modulo 1, and one symbol gives the shift
 * modulo 1. Take the candidate on which they agree best, and, where the symbols' pilots differ, under which the two
 * symbols look most alike. A candidate's cost is in squared subcarriers of disagreement. */
#include "user.h"

/* Symbols with nothing in common cost about as much as the worst disagreement, half a subcarrier. */
#define UNLIKENESS_COST 0.2
/* A hundredth of a subcarrier past the speed limit, which noise can cause, costs as much as a tenth of disagreement. */
#define SPEEDING_COST 100

/* The turn from the first symbol to the second, with entry 0 of the user's bins taken for subcarrier `start`. */
static cplx compare_despread(const radar_setup *radar, const sa_user *user, double lobe, int start, double *unlikeness)
{
    int low, high;
    main_lobe_in_band(radar, user, lobe, start, &low, &high);
    cplx turn = {0, 0};
    double energy[2] = {0, 0};
    if (low < high) {
        const split z[2] = {split_at(user->bins.z[0], low), split_at(user->bins.z[1], low)};
        const split row = split_at(radar->pilots, start + low), pilots[2] = {row, split_at(row, radar->pilot_stride)};
        turn = radar->kernels->compare_symbols(z, pilots, high - low, energy);
    }
    *unlikeness = larger(0, 1 - c_power(turn) / ((energy[0] + TINY_POWER) * (energy[1] + TINY_POWER)));
    return turn;
}

two_symbol_choice rbdsp_choose_whole_shift(const radar_setup *radar, const sa_user *user, double lobe)
{
    const double period = radar->symbol_period, gap = 1 / period;
    const int reach = (int)(radar->max_doppler + 1);
    two_symbol_choice best = {0};
    double best_cost = INFINITY, next_cost = INFINITY;
    for (int whole = -reach; whole <= reach; whole++) {
        const double shift = user->fraction + whole;
        if (fabs(shift) > radar->max_doppler + 0.5) continue;
        double unlikeness;
        const int start = user->first_subcarrier - whole - lap_of(radar, user, shift);
        const cplx turn = compare_despread(radar, user, lobe, start, &unlikeness);
        const double miss = wrapped(rough_turns(turn) - shift * period) * gap;
        /* Candidates are closer together than one subcarrier, so one whole shift may have two. */
        const double misses[2] = {miss, miss - copysign(gap, miss)};
        for (int side = 0; side < 2 && fabs(misses[side]) <= 0.5; side++) {
            const double doppler = shift + misses[side], excess = larger(0, fabs(doppler) - radar->max_doppler);
            const double cost = square(misses[side]) + UNLIKENESS_COST * unlikeness + SPEEDING_COST * square(excess);
            next_cost = smaller(next_cost, larger(cost, best_cost));
            if (cost < best_cost) {
                best = (two_symbol_choice){doppler, unlikeness, fabs(misses[side]), 0};
                best_cost = cost;
            }
        }
    }
    best.margin = next_cost - best_cost;
    return best;
}
