/* Far beyond the prefix only the full samples model an echo, and every step on them is dear. But most frames hold nothing so far.
 * So the grid is searched as far as it holds, and one map of the samples then tells whether that was all. */
#ifndef RBDSP_FAR_CHECK_H
#define RBDSP_FAR_CHECK_H

#include "findings.h"
#include "observe/correction.h"

/* After a search of a grid that holds up to `reach_m`. The map is that of the corrector's samples. */
bool rbdsp_may_hold_far_echo(const findings *list, double reach_m, const corrector *tools, echo_map *map);

#endif
