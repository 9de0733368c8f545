/* Between findings and the caller's targets. */
#ifndef RBDSP_SEARCH_REPORT_H
#define RBDSP_SEARCH_REPORT_H

#include "findings.h"

/* An echo's coordinates for a caller's target, and its range at the end of the first symbol's prefix. */
void rbdsp_coordinates_of(const observation *seen, const rbdsp_target *target, double *at);
double rbdsp_first_range_m(const observation *seen, const double *at);

/* Writes the strongest listed findings: up to max_targets, or exactly n_targets. Returns their count. */
int rbdsp_report_findings(const findings *list, int n_targets, int frame_flags, rbdsp_target *targets);

#endif
