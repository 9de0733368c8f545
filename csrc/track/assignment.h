/* The cheapest way to give each row at most one column of its own. */
#ifndef RBDSP_ASSIGNMENT_H
#define RBDSP_ASSIGNMENT_H

#include "rbdsp_track.h"

/* `costs` is (n_rows, n_columns), with infinity where a pair is ruled out, and a row that goes without costs
 * `miss_cost`. Writes each row's column, or −1. At most RBDSP_MAX_TRACKS rows and RBDSP_MAX_DETECTIONS columns. */
void rbdsp_assign(const double *costs, int n_rows, int n_columns, double miss_cost, int *column_of);

#endif
