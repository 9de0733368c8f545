/* The parts of rbdsp_group() that tracks of objects share. */
#ifndef RBDSP_GROUPING_H
#define RBDSP_GROUPING_H

#include "rbdsp_group.h"

/* Scatterers too close to resolve pull each other's estimates about, so a point of an object is off by about this
 * many times its own deviation, which counts only noise. */
#define GLINT 2.5

/* Whether two points may belong to one object. */
int rbdsp_points_agree(const rbdsp_target *a, const rbdsp_target *b, double size_m);
/* Whether `lobe` may be what a fit leaves of the object that `source` belongs to. */
int rbdsp_is_side_lobe(const rbdsp_target *lobe, const rbdsp_target *source, double size_m);
/* `points` are strongest first. */
rbdsp_object rbdsp_object_of(const rbdsp_target *const *points, int count, double size_m);

#endif
