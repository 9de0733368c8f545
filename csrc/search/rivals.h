/* Other places that may explain a finding: the local maxima in range beside it, its aliases and its grating lobes. */
#ifndef RBDSP_RIVALS_H
#define RBDSP_RIVALS_H

#include "findings.h"

/* Fits each rival of finding k in its place, keeps the best, and notes the doubt that the others leave. Where the data cannot
 * decide, a prediction wins, then a place within the coverage, then the slower, then the nearer. Unless `is_final`, it tries only
 * the ranges that look better. Returns whether it moved. */
bool rbdsp_weigh_rivals(findings *list, int k, bool is_final, const rbdsp_target *near, int n_near);

#endif
