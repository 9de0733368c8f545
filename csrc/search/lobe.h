/* A narrow beam's echo lies in a small part of the band: its main lobe. There its match is smooth, has one broad hill over range,
 * and costs little. Over the whole band the side lobes add ripples, which a fit cannot cross. */
#ifndef RBDSP_LOBE_H
#define RBDSP_LOBE_H

#include "climb.h"

/* Whether one scan cannot both span the hill at this place and show its ripples. */
bool rbdsp_has_broad_hill(const echo_map *map, const observation *seen, const double *at);

/* The same for a far echo from its direction. A near one's lobe is wider, but has the same aliases. */
bool rbdsp_has_lobe(const echo_map *map, const observation *seen, const double *at);

/* Whether echoes at two places have lobes that come within `gap` lobes of each other, and no Doppler shift parts them. */
bool rbdsp_share_lobe(const echo_map *map, const observation *seen, const double *a, const double *b, double gap);

/* How far the direction turns as the lobe moves up the band. A Doppler shift moves it too. */
double rbdsp_u_per_subcarrier(const echo_map *map, const observation *seen, const double *at);

/* The part of the band that holds the lobes from one place to another. */
band_part rbdsp_lobes_between(const echo_map *map, const observation *seen, const double *a, const double *b);

/* The best match to the residual's main lobe, from within a cell of the map. */
summit rbdsp_climb_lobe(const echo_map *map, const observation *seen, const double *start);

/* The residual's energy in an echo's lobe, noise included. */
double rbdsp_left_in_lobe(const echo_map *map, const observation *seen, const scatterer *echo);

#endif
