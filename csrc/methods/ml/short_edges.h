/* The short path's use of the far side lobes. With its pilots divided out an echo is a burst, and they are its two sharp
 * edges. These fix the delay to a fraction of a sample, and only the right Doppler shift and angle bring them out. */
#ifndef RBDSP_SHORT_EDGES_H
#define RBDSP_SHORT_EDGES_H

#include "model/radar.h"

typedef struct {
    split product, shift, spectrum;
    float *profile;
} short_edge_search;

void rbdsp_short_edges_create(radar_setup *radar, short_edge_search *search);

/* Moves the user's delay to where the row shows its edges best, within 8 samples or, `widely`, a quarter of the burst.
 * Dividing by `power`, the row's smoothed spectrum, silences every main lobe. Returns the edges' amplitude over what the
 * user's gain calls for: about 1 if it is the right echo. */
double rbdsp_short_align(const radar_setup *radar, const short_edge_search *search, const fine_spectrum *row,
                         const float *power, bool widely, echo *user);

/* The match loses losses[i] of its energy when the delay moves by i − SHORT_SIDE_LOBES range side lobes. */
enum { SHORT_SIDE_LOBES = 7 };
void rbdsp_short_side_lobes(const radar_setup *radar, const short_edge_search *search, const fine_spectrum *row,
                            const echo *user, double losses[2 * SHORT_SIDE_LOBES + 1]);

/* The most energy that the samples hold in a single path near either of the user's edges, times that of the pilots. */
double rbdsp_short_edge_energy(const radar_setup *radar, const short_edge_search *search, split samples, const echo *user);

#endif
