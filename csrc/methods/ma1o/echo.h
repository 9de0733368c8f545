/* One user's echo, from the row that the array separates for it. */
#ifndef RBDSP_MA1O_ECHO_H
#define RBDSP_MA1O_ECHO_H

#include "row.h"
#include "fit/search.h"

/* The array rules out an angle that is this many standard deviations from its own. */
#define RIVAL_DEVIATIONS 7.0

/* What the array says of one source, and of its row. */
typedef struct {
    double u, u_std;
    double signal_energy, noise_power;
} bearing;

typedef struct {
    row_reader reader;
    searcher search;
} echo_finder;

/* The caller checks radar->memory.failed. */
void rbdsp_echo_finder_create(radar_setup *radar, echo_finder *finder);

/* The flags of rbdsp_read_row() join the rivals'. */
verdict rbdsp_find_echo(const radar_setup *radar, echo_finder *finder, split row, bearing seen);

#endif
