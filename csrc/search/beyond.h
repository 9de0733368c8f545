/* Only the full samples model an echo that is far beyond the prefix, or very fast, and every step on them is dear. But most frames
 * hold no such echo. So the grid is searched as far as it reaches, and one map of the samples then tells whether that was all. */
#ifndef RBDSP_BEYOND_H
#define RBDSP_BEYOND_H

#include "findings.h"
#include "observe/correction.h"

/* Whether an echo beyond the grid's reach could pass for one within it. The map is the samples'. */
bool rbdsp_has_aliases_beyond(const radar_model *model, const echo_map *map);

/* After a search of the grid. The map is that of the corrector's samples. */
bool rbdsp_may_hold_echo_beyond(const findings *list, const corrector *tools, echo_map *map);

#endif
