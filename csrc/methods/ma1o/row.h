/* The paper's Doppler shift and delay from one user's separated signal, once the array has given its angle. */
#ifndef RBDSP_MA1O_ROW_H
#define RBDSP_MA1O_ROW_H

#include "model/radar.h"

/* Near endfire the array factor has a second main lobe, at the band's other end. */
enum { MAX_LOBES = 2 };

typedef struct {
    int reach;      /* subcarriers on each side of the central one that count as the user's */
    int most_shift; /* in whole bins */
    split bins[MAX_LOBES], weights[MAX_LOBES], turns;
    float *power, *lobe_energy, *sizes;
    double *grid; /* the fit's size at each shift of the Doppler grid */
} row_reader;

row_reader rbdsp_row_reader_create(radar_setup *radar);

/* Sets the user's origin, shift and delay from its u. Returns the flags that the pilots call for: weak if they leave
 * its subcarriers dark, and an ambiguous range if they light no two neighbours. */
int rbdsp_read_row(const radar_setup *radar, const row_reader *reader, const fine_spectrum *spectrum, echo *user);

#endif
