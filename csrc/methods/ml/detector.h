/* Where in the residual to look for one more user, and how much energy makes it one. */
#ifndef RBDSP_DETECTOR_H
#define RBDSP_DETECTOR_H

#include "detect/doppler_map.h"
#include "detect/power_spectrum.h"
#include "fit/scene.h"

typedef struct {
    double bin, doppler; /* as spectral_peak's */
    double energy;       /* in its lobe, less most of the noise there; negative if there is no lobe */
    double excess;       /* what noise could hardly add to that */
    double noise_power;  /* of one sample, from the bins that hold no peak */
    double band_density; /* the band's mean power over the whole spectrum's; 0 if that was not measured */
} detection;

enum { MOST_SET_ASIDE = 8 };

typedef struct {
    power_spectrum spectrum;
    cplx *snapshots;
    split bins;

    /* A short frame's symbols add in power. */
    split *spectra;  /* (n_symbols, n_rx) of the residual */
    split *steering; /* (n_rx) towards each bin's own direction */
    split added;     /* one user's spectrum */
    float *barred;   /* (fft_size) from the lowest bin: huge where no lit subcarrier can land */
    split *beam_rows;  /* (n_rx) scratch, as is the next; NULL if one group holds all antennas */
    float *beam_power;

    /* A long frame's add in phase. */
    doppler_map map;
    bool has_bare_map;  /* the map keeps the cells of this frame with no user taken out */
    int n_users_mapped; /* that the scene had then */

    unsigned pilot_version; /* that `barred` and this follow */
    double threshold;       /* in known noise powers */

    int n_set_aside;
    detection set_aside[MOST_SET_ASIDE];
} detector;

void rbdsp_detector_create(radar_setup *radar, detector *detect);

/* Call before each frame; it is quick unless the pilots have changed. */
void rbdsp_detector_follow(const radar_setup *radar, detector *detect);

/* For the rest of the frame, it looks past this peak and its surroundings. Returns false if there are too many such. */
bool rbdsp_set_aside(detector *detect, const detection *seen);

/* The residual's strongest lobe. */
detection rbdsp_detect(const radar_setup *radar, detector *detect, scene *found);
/* Faster, when all that changed since the last look is that the scene's last user was added. In a long frame it sees only
 * the last map's peaks that no user added since can account for. */
detection rbdsp_detect_next(const radar_setup *radar, detector *detect, scene *found);

/* The array's angle for the last detection. It may use `row`. */
angle_prior rbdsp_detection_angle(const radar_setup *radar, const detector *detect, scene *found, search_row *row,
                                  const detection *seen);

/* The energy that noise alone gives an echo with chance false_alarm, in noise powers that were estimated
 * from `freedom` numbers. */
static inline double detection_threshold(const detector *detect, double freedom)
{
    return freedom * expm1(smaller(detect->threshold / freedom, 50));
}

#endif
