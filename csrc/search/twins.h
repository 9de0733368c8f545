/* Places whose echoes are nearly the same: grating lobes, angles that trade for range, and the aliases of the symbols' times. */
#ifndef RBDSP_TWINS_H
#define RBDSP_TWINS_H

#include "findings.h"

/* After rbdsp_map_plan(): notes whether the array has any, and the aliases. */
void rbdsp_twins_plan(echo_map *map, const observation *seen);

/* Adds their twins to the rivals of the findings that have not been looked at. */
void rbdsp_find_twins(findings *list);

/* Unless it has one there already, or no room. */
void rbdsp_add_rival(finding *entry, const double *at);

#endif
