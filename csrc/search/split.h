/* A further point beside echoes already found. They have taken most of it, and what is left lies at the ends of its delays, so the
 * map shows it weakly and in the wrong direction. Here each place is scored by what it adds to them, if they may move. */
#ifndef RBDSP_SPLIT_H
#define RBDSP_SPLIT_H

#include "findings.h"

/* Beside the findings that may have left this peak. Returns the energy that the best place promises, and sets it and the finding
 * that it is beside; or 0 if the peak itself may be an echo, and promises more. */
double rbdsp_best_split(findings *list, const map_peak *peak, bool may_be_echo, double *at, int *source);

/* Positive, and at most 1, if the place has the echo's delays and Doppler shift. */
double rbdsp_closeness(const findings *list, const scatterer *echo, const double *at);

#endif
