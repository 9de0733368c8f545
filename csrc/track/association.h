/* Which detection belongs to which track. */
#ifndef RBDSP_ASSOCIATION_H
#define RBDSP_ASSOCIATION_H

#include "tracks.h"

/* Sets each track's `neighbours` and `own`, likeliest pairs first. Angle, range and velocity must all agree. */
void rbdsp_associate(track_list *list);

/* A spare detection at the range and velocity of a track whose angle has gone astray, or NULL. */
detection *rbdsp_find_stray(track_list *list, const track *user);

/* A detection as this track sees it: the array cannot tell cos θ from cos θ ± 2. */
user_fix rbdsp_fix_for(const track *user, const detection *seen);

/* Whether the Doppler shift is off by whole subcarriers, which is more than any user's can change. */
int rbdsp_is_aliased(const track_list *list, const track *user, const detection *seen);

/* Whether a detection may be a blend or a fragment of users who crowd each other. */
int rbdsp_is_doubtful(const track *user, const detection *seen);

/* How far apart two cosines are, in the distance within which users disturb each other's estimates. */
double rbdsp_crowd_distance(const track_list *list, double cosine, double other);

#endif
