/* Where beams fill the band, a map is dear, and one that a single strong echo fills shows nothing else. Such a map is made at that
 * echo's Doppler shift alone, with a sector of the ranges in each lane. */
#ifndef RBDSP_FOCUS_H
#define RBDSP_FOCUS_H

#include "map.h"

/* After the beams are planned. */
void rbdsp_focus_plan(echo_map *map, const observation *seen);

/* If one Doppler shift of `cells`, which hold them all, outweighs the others, this returns true and sets *doppler. The beams'
 * powers and delays at that shift are then in lane 0, and `cells` are spent. */
bool rbdsp_focus(echo_map *map, const observation *seen, double first_doppler, double *doppler);

#endif
