/* The detection threshold of the coherent match. */
#ifndef RBDSP_THRESHOLD_H
#define RBDSP_THRESHOLD_H

#include "model/radar.h"

/* The energy, in noise powers, that noise alone gives its best-matching echo with chance false_alarm. It depends on
 * how many subcarriers are switched on. */
double rbdsp_noise_threshold(const radar_setup *radar);

#endif
