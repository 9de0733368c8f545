/* Where the model of an echo fails, whatever has its Doppler shift and its delays can be projected out of the residual, as the
 * clutter filter does with whatever stands still. */
#ifndef RBDSP_NOTCH_H
#define RBDSP_NOTCH_H

#include "observation.h"

/* Applies the clutter filter and the notches to the residual, and sets its energy. */
void rbdsp_filter(observation *seen);

/* Around an echo, unless there is no room. Returns whether there was. */
bool rbdsp_add_notch(observation *seen, const scatterer *echo);

/* Roughly the share of an echo that the notches take. */
double rbdsp_notched_share(const observation *seen, const scatterer *echo);

/* The share of one echo's delays that another has, or that a filter's ripple can carry it to. */
double rbdsp_delay_overlap(const observation *seen, const scatterer *a, const scatterer *b);

/* The power that `sum` has at most of an echo's delays, as an echo from any direction would gather it; infinite if it has too few
 * delays. rbdsp_gather() must have been called on it last. */
double rbdsp_delay_power(const observation *seen, const scatterer *echo, double noise_power);

#endif
