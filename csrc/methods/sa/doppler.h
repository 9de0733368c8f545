/* Each user's Doppler shift: the one that gathers most energy into its bins.
 *
 * A shift breaks the symbol's periodicity, so a user leaks into far bins in proportion to its signal at the
 * symbol's edge. That leakage is what the search minimises, and what misleads it for a weaker user. Users
 * are therefore taken strongest first, and each one's leakage is subtracted from those after it. */
#ifndef RBDSP_SA_DOPPLER_H
#define RBDSP_SA_DOPPLER_H

#include "user.h"

typedef struct {
    double lobe;           /* in bins: the main lobe's half-width, held to what the windows can serve */
    int reach;             /* the bins scanned on each side of a peak */
    clean_spectra spectra; /* its leakers are the users measured so far */
    cplx turns[RBDSP_MAX_TARGETS]; /* each peak's second symbol over its first; 0 if the pilots differ */
    float *power;                  /* the scan's scratch */
} doppler_search;

/* Also makes the bins of max_targets users. The caller checks memory.failed. */
void rbdsp_doppler_search_create(radar_setup *radar, doppler_search *search, sa_user *users);

/* The scan's taps reach one half bin past it on each side. */
static inline int half_bin_reach(const doppler_search *search) { return search->reach + 1; }

/* Needs the half bins of search->spectra within that reach of each peak. Fills each user's first part, and its echo's
 * Doppler shift. */
void rbdsp_search_dopplers(const radar_setup *radar, doppler_search *search, const peak_finder *finder, const peak *peaks,
                           int n_peaks, sa_user *users);

#endif
