/* The receive array's own view of an angle. */
#ifndef RBDSP_ARRAY_H
#define RBDSP_ARRAY_H

#include "match.h"

/* exp(−jπ·r·u), with r counted from the array's middle. */
void rbdsp_steering(int n_rx, double u, cplx *out);

/* The u within `reach` of `start` that gathers most of the snapshots' energy, (n_snapshots, n_rx). */
angle_prior rbdsp_array_angle(int n_rx, const cplx *snapshots, int n_snapshots, double start, double reach);

#endif
