/* A further point beside echoes already found. They have taken most of it, and what is left lies at the ends of its delays, so the map
 * shows it weakly and in the wrong direction. Here each place is scored by what it adds to them. */
#ifndef RBDSP_SPLIT_H
#define RBDSP_SPLIT_H

#include "findings.h"

/* Around finding k and its neighbours. Returns the energy that the best place would take with them held, and fills `at`. */
double rbdsp_best_split(findings *list, int k, double *at);

#endif
