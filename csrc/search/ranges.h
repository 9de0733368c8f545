/* An echo's match over range. Side lobes give it a local maximum about once a cell, a ripple, and a fit cannot cross those. */
#ifndef RBDSP_RANGES_H
#define RBDSP_RANGES_H

#include "findings.h"

enum { MOST_RIPPLES = 5 };

/* Moves finding k to its best range, and fits it alone. */
void rbdsp_acquire(findings *list, int k, double tolerance);

/* The offsets of the other ripples that may do better, or come within the share `doubt` of the echo's energy. Returns their
 * count. */
int rbdsp_list_ripples(const findings *list, const scatterer *echo, double doubt, double offsets_m[MOST_RIPPLES]);

/* Echoes at like ranges can each sit a ripple off, with errors that cancel. If finding k has such after it, this
 * tries their ranges together. Returns whether they moved. */
bool rbdsp_move_ripples_together(findings *list, int k);

#endif
