/* The receive array's own view of an angle. */
#ifndef RBDSP_ARRAY_H
#define RBDSP_ARRAY_H

#include "model/row.h"

/* The u within `reach` of `start` that gathers most of the snapshots' energy, (n_snapshots, n_rx). */
angle_prior rbdsp_array_angle(const radar_setup *radar, const cplx *snapshots, int n_snapshots, double start, double reach);

#endif
