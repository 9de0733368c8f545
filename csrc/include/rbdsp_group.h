/* rbdsp: from a frame's points to its objects. A vehicle reflects from several points, and an estimator reports
 * each that it can tell apart. */
#ifndef RBDSP_GROUP_H
#define RBDSP_GROUP_H

#include "rbdsp.h"

#ifdef __cplusplus
extern "C" {
#endif

#define RBDSP_MAX_POINTS 256

typedef struct {
    /* The object's centre and velocity, with deviations that allow for the parts of it that were not seen. The
     * gain has the points' summed power and the strongest point's phase. Flags and frame are the strongest point's. */
    rbdsp_target centre;
    double extent_m;  /* the largest distance between two of its points */
    int64_t n_points; /* how many it holds, side lobes included */
} rbdsp_object;

/* Merges the points of one frame that lie within size_m of each other and move together. `objects` has room for
 * n_points, which is at most RBDSP_MAX_POINTS. Returns how many were written, by ascending angle, or
 * RBDSP_ERROR_ARGUMENT. No allocation, lock or system call. */
int rbdsp_group(const rbdsp_target *points, int n_points, double size_m, rbdsp_object *objects);

#ifdef __cplusplus
}
#endif
#endif
