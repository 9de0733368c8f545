/* Users that share a main lobe, found by the ends of their bursts.
 *
 * The array factor is sin(n_tx·π·ψ)/sin(π·ψ). Weighting the band by sin(π·ψ) nulls the main lobe of everyone near that angle,
 * and leaves each of them two pure delays, a burst apart. Those are a sample wide, where the main lobe's match is a burst
 * wide, but they hold only 1/n_tx of the energy. Their phases give the gain, and the angle up to a whole number of lobes. */
#ifndef RBDSP_BURST_ENDS_H
#define RBDSP_BURST_ENDS_H

#include "climb.h"
#include "separation.h"

typedef struct {
    split taper, weight, bins; /* (n_bins) */
    int oversampling;          /* that the taper was made for */
    float *power;
} end_finder;

void rbdsp_end_finder_create(radar_setup *radar, end_finder *finder);

/* Adds to `found`, strongest first, the echoes near `centre`'s angle that show at this Doppler shift. Of two at one delay the
 * stronger stays. Their energies are in one arbitrary unit, and their u may pass ±1. Returns the new count, at most `room`. */
int rbdsp_find_ends(const radar_setup *radar, const search_row *row, end_finder *finder, const echo *centre, double doppler,
                    candidate *found, int count, int room);

/* The echo a whole number of lobes away that has the same ends. */
echo rbdsp_lobes_away(const radar_setup *radar, const echo *user, int lobes);

/* Whether two echoes are within the width of an end, and in a long frame within the main lobe in Doppler. */
static inline bool share_ends(const radar_setup *radar, const echo *a, const echo *b)
{
    return samples_apart(radar, a, b) < 1.5 && cells_apart(radar, a->doppler, b) < 2;
}

#endif
