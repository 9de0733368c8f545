/* Moves that change two users at once, for optima that no change of one user escapes.
 *
 * The two are taken out of the roster and tried in a roster of their own, on what the others leave. */
#ifndef RBDSP_PAIRS_H
#define RBDSP_PAIRS_H

#include "roster.h"

typedef struct {
    roster trial;
    split *shifted; /* one user's wave at each delay of a scan */
    int budget;     /* repairs left in this frame */
} pair_mender;

void rbdsp_pair_mender_create(radar_setup *radar, const roster *users, pair_mender *mender);

/* Where two users' bursts end close together, an error in one's delay can hide an error in the other's.
 * Looks for that in the residual and mends it. Returns whether the roster needs settling. */
bool rbdsp_mend_delays(const radar_setup *radar, pair_mender *mender, roster *users);

/* When two users share a lobe, the best single echo may be neither of them. If the users near `bin` are
 * such a crowd, tries many first echoes, each with its best second. Returns whether it found a better pair. */
bool rbdsp_mend_crowd(const radar_setup *radar, pair_mender *mender, roster *users, const sighting *leftover);

#endif
