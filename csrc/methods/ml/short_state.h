/* What the short path's own files share. */
#ifndef RBDSP_SHORT_STATE_H
#define RBDSP_SHORT_STATE_H

#include "short_edges.h"
#include "short_lobe.h"
#include "short_look.h"
#include "short_path.h"
#include "short_pilots.h"

struct short_path {
    short_scene scene;
    short_viewer viewer;
    short_lobe_search lobe;
    short_powers row_powers; /* of lobe.row */
    short_edge_search edges;
    double work_limit; /* for this attempt, on radar->work's meter */

    /* These follow the pilots. */
    unsigned pilot_version;
    short_pilot_traits pilots;
    double threshold; /* in known noise powers */
};

/* Users within this many lobes of each other bias each other's first estimates. */
#define SHORT_CROWDED_LOBES 5.0
/* The strongest ghost that an imperfect radio makes of a user, or that a rough estimate leaves of it: −20 dB. */
#define SHORT_GHOST_SHARE 1e-2

static inline void short_load_row(const radar_setup *radar, short_path *path, split row)
{
    rbdsp_fine_spectrum_fill(&radar->taps, &radar->dft, row, &path->lobe.row);
}

/* Where the spectrum shows an echo. */
static inline double short_bin(const radar_setup *radar, const echo *user)
{
    return clamp(position_of(radar, user->u), radar->first_subcarrier, radar->end_subcarrier - 1) + radar->half_bin +
           user->doppler;
}

/* In lobes, either directly or by way of a grating lobe. */
static inline double short_distance(const radar_setup *radar, double bin, const echo *user)
{
    const double bins = fabs(bin - short_bin(radar, user)), period = 1 / beam_step(radar, user->u);
    return smaller(bins, smaller(fabs(bins - radar->dft.length), fabs(bins - period))) / larger(radar->lobe_bins, 1);
}

/* The energy that an echo changes by when it moves by one range side lobe: that of its first and its last antenna. */
static inline double short_edges_energy(const radar_setup *radar, const short_path *path, cplx gain)
{
    return 2 * c_power(gain) * radar->config.n_rx * radar->dft.length * path->pilots.energy / square(radar->config.n_tx);
}

/* How far u moves when the Doppler shift takes one more subcarrier and the echo stays in its bins. */
static inline double short_alias_step(const radar_setup *radar, const echo *user)
{
    return 2 * beam_step(radar, user->u) / (1 + 2 * (user->origin + radar->half_bin) * radar->squint);
}

typedef enum {
    SHORT_SURE,
    SHORT_MOVED, /* a better hypothesis has taken a user's place, and needs a fit */
    SHORT_UNSURE
} short_verdict;

/* Judges a fitted scene whose residual holds no peak. */
short_verdict rbdsp_short_judge(const radar_setup *radar, short_path *path);

#endif
