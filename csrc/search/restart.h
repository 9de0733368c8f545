/* Echoes are taken one at a time. Where an array has high side lobes, those of two echoes can add up to more than either, and the
 * search then explains both by many wrong ones. So can a short frame's ripples in range. Such a frame is searched again, with the
 * place that misled it put off. */
#ifndef RBDSP_RESTART_H
#define RBDSP_RESTART_H

#include "findings.h"

/* Whether the search must first look elsewhere. */
bool rbdsp_is_put_off(const findings *list, const double *at);

/* After a search: what it leaves, and the price of what it took that with, in the frame's energy. */
double rbdsp_search_cost(const findings *list, double noise_power);

/* After a search: if side lobes tie many findings together, or may have passed for scatter,
 * it puts off the one that began that, and returns true. */
bool rbdsp_put_off_misleading(findings *list);

#endif
