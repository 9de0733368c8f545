/* Where in the residual to look for one more user, and how much energy makes it one. */
#ifndef RBDSP_DETECT_H
#define RBDSP_DETECT_H

#include "detect/power_spectrum.h"
#include "fit/scene.h"

typedef struct {
    power_spectrum spectrum;
    split *spectra;   /* (n_rx, n_symbols) of the residual */
    split *steering;  /* (n_rx) towards each bin's own direction */
    split added;      /* one user's spectrum */
    split beam;
    int group;        /* antennas that add in phase whatever the Doppler shift */
    double u_reach;   /* how far a user's u can be from its bin's */
    cplx *snapshots;

    /* These follow the pilots. */
    unsigned pilot_version;
    float *barred;    /* (fft_size) from the lowest bin: huge where no lit subcarrier can land */
    double threshold; /* in known noise powers */
} detector;

typedef struct {
    double bin;
    double energy;      /* in its lobe, less most of the noise there */
    double excess;      /* what noise could hardly add to that */
    double noise_power; /* of one sample, from the bins that hold no peak */
} sighting;

void rbdsp_detector_create(radar_setup *radar, detector *detect);

/* The residual's strongest lobe. Its energy is negative if no bin can hold one. */
sighting rbdsp_detect(const radar_setup *radar, detector *detect, const scene *found);
/* The same, faster, when all that changed since the last look is that the scene's last user was added. */
sighting rbdsp_detect_next(const radar_setup *radar, detector *detect, const scene *found);

/* The array's angle for the last sighting. */
angle_prior rbdsp_sighting_angle(const radar_setup *radar, const detector *detect, double bin);

/* The energy that noise alone gives an echo with chance false_alarm, in noise powers that were estimated
 * from `freedom` numbers. */
static inline double detection_threshold(const detector *detect, double freedom)
{
    return freedom * expm1(smaller(detect->threshold / freedom, 50));
}

#endif
