#ifndef RBDSP_USUAL_FRAME_H
#define RBDSP_USUAL_FRAME_H

#include "fit/scene.h"

/* Overwrites radar->frame and the scene. The same seed gives the same frame. */
void rbdsp_make_usual_frame(const radar_setup *radar, scene *found, int seed);

#endif
