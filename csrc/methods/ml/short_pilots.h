/* What the pilots let the short path take for granted. */
#ifndef RBDSP_SHORT_PILOTS_H
#define RBDSP_SHORT_PILOTS_H

#include "model/radar.h"

/* How an echo compares with its aliases: those a whole number of subcarriers away in Doppler shift, whose angle puts them
 * in the same bins. */
typedef enum {
    ALIASES_DIFFER,   /* over the whole band, or else the speed limit rules them out */
    ALIASES_BY_ARRAY, /* the pilots' phase is linear, so only the receive array tells them apart */
    ALIASES_BY_LIMIT, /* they are alike, but the speed limit rules out those of all but the fastest users */
    AMBIGUOUS         /* in Doppler shift or in delay, which the full search must weigh */
} alias_kind;

/* In subcarriers: an alias this far past the speed limit is out of reach. */
#define ALIAS_MARGIN 0.1

typedef struct {
    alias_kind aliases;
    bool smooth;   /* a shift of one subcarrier leaves the pilots much as they were, but for a delay */
    double energy; /* Σ |pilot|² */
} short_pilot_traits;

/* `scratch` holds n_subcarriers + 2·MAX_LANES. */
short_pilot_traits rbdsp_short_pilot_traits(const radar_setup *radar, split scratch);

#endif
