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

/* The array measures u times the frequency of the subcarriers that light the user, over the carrier's. */
static inline double u_of_phase(const radar_setup *radar, double phase_rad)
{
    return phase_rad / PI / carrier_ratio(radar, origin_at(radar, phase_rad / PI));
}

typedef struct {
    row_reader reader;
    searcher search;
} echo_finder;

typedef struct {
    verdict match;
    bool is_provisional; /* from the bins near its lobe alone: the joint fit must confirm it, by leaving only noise */
} finding;

/* The caller checks radar->memory.failed. */
void rbdsp_echo_finder_create(radar_setup *radar, echo_finder *finder);

/* The flags of rbdsp_read_row() join the alternatives'. Only if `is_quick` can the finding be provisional. */
finding rbdsp_find_echo(const radar_setup *radar, echo_finder *finder, split row, bearing seen, bool is_quick);

#endif
