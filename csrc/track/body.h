/* What one object's track learns from the points that it may have made: its motion, its shape and its rates. */
#ifndef RBDSP_TRACK_BODY_H
#define RBDSP_TRACK_BODY_H

#include "echoes.h"

/* A point, and the chances that the track made it in each way. */
typedef struct {
    const detection *seen;
    echo_kinds share;
} claim;

/* `claims` are strongest first. Both count a hit if there is one. */
void rbdsp_body_start(const rbdsp_tracks *list, track *user, const claim *claims, int count);
void rbdsp_body_correct(const rbdsp_tracks *list, track *user, const echo_model *model, const claim *claims, int count);
/* The chance that a point shows the object itself. */
double rbdsp_own_share(const rbdsp_tracks *list, const echo_model *model, const claim *each);
/* Its strays for each point on its body, less what may be left of those that a new object is assumed to have. */
double rbdsp_seen_stray_share(const track *user);

#endif
