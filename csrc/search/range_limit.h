/* A grid ends a little past the range limit, and its projection cuts most of a farther echo away. But beyond the prefix, part of an
 * echo is another symbol's, and shows at other ranges; and at the grid's very end, an echo is neither fitted nor cut away. */
#ifndef RBDSP_RANGE_LIMIT_H
#define RBDSP_RANGE_LIMIT_H

#include "findings.h"

/* After a search of the grid: whether such an echo may have made a ghost, or hidden a target. */
bool rbdsp_may_be_misled(const findings *list);

#endif
