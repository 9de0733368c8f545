/* What SA1O's and SA2O's steps hand to each other about one user. Positions are in bins, shifts in subcarriers. */
#ifndef RBDSP_SA_USER_H
#define RBDSP_SA_USER_H

#include "peaks.h"

enum { MOST_SA_SYMBOLS = 2 };

/* In main lobes, from a user's centre: the bins that its signal at the symbol's edge is summed from. */
#define RIM_EDGE 3.4

/* The user's bins, one apart, with its Doppler shift undone. */
typedef struct {
    double first; /* where entry 0 lies in the spectrum */
    int count;
    split z[MOST_SA_SYMBOLS];
} user_bins;

/* SA2O's choice among the shifts that the phase between the symbols allows. */
typedef struct {
    double doppler, unlikeness;  /* 0 if one symbol is the other, turned */
    double disagreement, margin; /* with the one-symbol shift: its own, and the next candidate's beyond it */
} two_symbol_choice;

typedef struct {
    /* From doppler.c and whole_shift.c. */
    double centre;   /* of its main lobe, in the spectrum */
    double fraction; /* its shift modulo 1, as one symbol gives it */
    two_symbol_choice choice;
    user_bins bins;
    int first_subcarrier;          /* that bins' entry 0 holds */
    cplx rim[MOST_SA_SYMBOLS][2];  /* its signal at each symbol's edge, and that signal's moment in frequency */

    /* From reading.c. */
    double lobe_energy;
    echo echo;
} sa_user;

/* The entries of `bins` within both the main lobe and the band, as [from, to), if entry 0 holds subcarrier `start`. */
static inline void main_lobe_in_band(const radar_setup *radar, const sa_user *user, double lobe, int start, int *from, int *to)
{
    const double middle = user->centre - user->bins.first, reach = LOBE_EDGE * lobe;
    *from = max_int(max_int(0, radar->first_subcarrier - start), nearest_int(middle - reach + 0.5));
    *to = min_int(min_int(user->bins.count, radar->end_subcarrier - start), nearest_int(middle + reach + 0.5));
}

/* The spectrum is circular and the band is not: a lobe shifted across the spectrum's end belongs to the far one.
 * Returns the bins to take off, for a user with this shift. */
static inline int lap_of(const radar_setup *radar, const sa_user *user, double doppler)
{
    return radar->dft.length * nearest_int((user->centre - doppler) / radar->dft.length);
}

/* Entry i of the user's bins, matched to the pilot of subcarrier k of the band. */
static inline cplx despread(const radar_setup *radar, const sa_user *user, int symbol, int i, int k)
{
    return c_conj_mul(split_get(radar->pilots, symbol * radar->pilot_stride + k), split_get(user->bins.z[symbol], i));
}

/* c_turns() to 3e-7, in a third of the time: a minimax polynomial for the arctangent over one octant. */
static inline double rough_turns(cplx z)
{
    const double re = fabs(z.re), im = fabs(z.im), x = smaller(re, im) / (larger(re, im) + 1e-300), y = x * x;
    const double octant = x * (0.159150883 - 0.0529298915 * y +
                               y * y * (0.0307543519 - 0.0184189127 * y + y * y * (0.00826818398 - 0.00182484029 * y)));
    const double quadrant = 0.125 - copysign(0.125 - octant, re - im);
    return copysign(0.25 - copysign(0.25 - quadrant, z.re), z.im);
}

/* whole_shift.c: SA2O's choice, from user->bins sampled at user->fraction. */
two_symbol_choice rbdsp_choose_whole_shift(const radar_setup *radar, const sa_user *user, double lobe);

/* reading.c: completes the user's echo, whose Doppler shift is set. */
void rbdsp_read_lobe(const radar_setup *radar, double lobe, sa_user *user);

/* physical.c: the longest round trip, in symbols, whose echo is circular; not above 0 if there is none. */
double rbdsp_longest_circular_trip(const radar_setup *radar);
bool rbdsp_is_beyond_prefix(const radar_setup *radar, const sa_user *user);
/* The share of the main lobe's energy, up to 1/2, that is out of phase with a plane wave's. */
double rbdsp_lobe_distortion(const radar_setup *radar, double lobe, const sa_user *user);
/* The energy of the user's bins outside its main lobe, less `leakage_power` in each, over that within. */
double rbdsp_side_lobe_share(const radar_setup *radar, const sa_user *user, double leakage_power);

/* quality.c: the variances and flags of that echo. `noise_power` is of one bin. */
echo_quality rbdsp_judge_user(const radar_setup *radar, double lobe, const sa_user *user, const peak *found,
                              double noise_power);

#endif
