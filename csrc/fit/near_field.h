/* Where to start climbing for a user so near that its wave is curved across the transmit array.
 *
 * Over delay, an echo's burst shows the phase of each antenna in turn, so a curved wave is a chirp. Each bend belongs to one
 * range. Taking the chirp out of the burst at that range leaves a tone, whose frequency is the angle. */
#ifndef RBDSP_NEAR_FIELD_H
#define RBDSP_NEAR_FIELD_H

#include "climb.h"

/* The first reach to about five array lengths of 256 antennas. The cost grows with the square of their number. */
enum { USUAL_BENDS = 11, MOST_BENDS = 40 };

typedef struct {
    int n_bends; /* 0 if no user can be so near */
    int reach;   /* subcarriers on each side of the peak */
    int oversampling, n_points; /* that the chirps were made for */
    split chirps[MOST_BENDS];   /* (n_points) conjugated */
    split bins, burst;
    float *profile;
} near_field;

void rbdsp_near_field_create(radar_setup *radar, near_field *search, int most_bends);

/* As rbdsp_grid_cell(), for every curved wave whose smeared lobe covers `bin`. Its energy is rough. */
candidate rbdsp_near_field_cell(const radar_setup *radar, const search_row *row, near_field *search, double bin, int n);

#endif
