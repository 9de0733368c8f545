/* The short path's view of a spectrum: where its strongest lobe is, and whether that is more than noise. */
#ifndef RBDSP_SHORT_LOOK_H
#define RBDSP_SHORT_LOOK_H

#include "short_scene.h"

/* A power spectrum, and its sums over a main lobe. Both point at bin 0. */
typedef struct {
    int reach;  /* of a sum, to each side */
    int margin; /* the sums go on for this many bins past each end, where a Doppler shift can take the band */
    float *power, *lobes;
} short_powers;

typedef struct {
    short_powers powers;
    split spectrum, beam;
    split *steering; /* (n_rx) towards each bin's own direction */
    double u_error;  /* how far a user's u can be from its bin's */
    int group;       /* antennas that add in phase whatever the Doppler shift */
    float *barred;   /* (fft_size) from the lowest bin: huge where no lit subcarrier can land */
} short_viewer;

typedef struct {
    double bin;
    double energy;      /* in its lobe, less most of the noise there */
    double excess;      /* what noise could hardly add to that */
    double noise_power; /* of one sample, from the bins that hold no peak */
} short_peak;

void rbdsp_short_powers_create(radar_setup *radar, short_powers *powers);
/* From one spectrum with its halo. */
void rbdsp_short_powers_fill(const radar_setup *radar, const short_powers *powers, split spectrum);

void rbdsp_short_viewer_create(radar_setup *radar, short_viewer *viewer);
void rbdsp_short_viewer_follow_pilots(const radar_setup *radar, const short_viewer *viewer);

/* The strongest lobe of one row's powers. */
short_peak rbdsp_short_peak(const radar_setup *radar, const short_viewer *viewer, const short_powers *powers);
/* That of one antenna's residual. */
short_peak rbdsp_short_channel_peak(const radar_setup *radar, const short_viewer *viewer, const short_scene *scene);
/* That of the whole array's, which is as sensitive as the full search's detector. */
short_peak rbdsp_short_look(const radar_setup *radar, const short_viewer *viewer, const short_scene *scene);

#endif
