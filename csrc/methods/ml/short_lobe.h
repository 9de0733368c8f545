/* The short path's search around a peak: a grid over Doppler shift, angle and delay, then Newton's method, on the few
 * subcarriers of the main lobe. Near endfire the grating lobe at the band's other end is matched with it. Their relative
 * phase turns once for each sample of delay, so here they add in amplitude. */
#ifndef RBDSP_SHORT_LOBE_H
#define RBDSP_SHORT_LOBE_H

#include "model/radar.h"

enum { SHORT_MAX_CANDIDATES = 8 };
/* In subcarriers. The grid's cost grows with the speed limit, and beyond this the short path is short no more. */
enum { SHORT_WIDEST_DOPPLER = 16 };

typedef struct {
    echo user;     /* of its gain, only the size is known */
    double energy; /* of the match, in the row */
} short_candidate;

/* Best first. */
typedef struct {
    int count;
    short_candidate list[SHORT_MAX_CANDIDATES];
} short_candidates;

typedef struct {
    fine_spectrum row;    /* the caller fills it */
    double doppler_reach; /* of the grid; the caller may lower it from the speed limit */
    int window;           /* subcarriers to each side, for Newton's method */

    double lobe;          /* in subcarriers, even if that is wider than the band */
    int grid_reach, most_positions, stride;
    int n_delays;
    double delay_step;
    bool spans_symbol; /* or else a coarser scan must place the delays */
    split turns; /* (subcarrier, n_delays) each delay's phasors */
    split bins[2], shift;
    float *factors[2], *inverse_energy, *profile, *ones;
    int32_t *counting;
} short_lobe_search;

void rbdsp_short_lobe_create(radar_setup *radar, short_lobe_search *search);

/* The grid's local maxima over Doppler shift, for the peak at `bin`. */
short_candidates rbdsp_short_grid(const radar_setup *radar, const short_lobe_search *search, double bin);

/* Climbs to the nearest local maximum of the match over `window` subcarriers to each side. */
void rbdsp_short_climb(const radar_setup *radar, const short_lobe_search *search, int window, bool hold_delay,
                       short_candidate *best);

/* Whether two echoes belong to one local maximum of the main lobe's match. */
bool rbdsp_short_alike(const radar_setup *radar, const echo *a, const echo *b);

static inline int short_origin(const radar_setup *radar, double u)
{
    return nearest_int(clamp(position_of(radar, u), radar->first_subcarrier, radar->end_subcarrier - 1));
}

#endif
