/* The nearest parameters at which one echo matches a row of samples best. */
#ifndef RBDSP_CLIMB_H
#define RBDSP_CLIMB_H

#include "model/model.h"

typedef struct {
    echo user;
    double energy;  /* what the echo takes out of the row, times the prior's share */
    bool predicted; /* it started from the caller's prediction */
} candidate;

enum { MAX_CANDIDATES = 10 };

/* Explanations of one peak, best first. */
typedef struct {
    int count;
    candidate list[MAX_CANDIDATES];
} shortlist;

/* Keeps the order, dropping the worst if the list is full. */
void rbdsp_shortlist_insert(shortlist *found, const candidate *entry);

/* Newton's method on the subcarriers within `reach` of the origin, moving the delay by at most `delay_stride` a step.
 * Sets the gain and the energy. In a long frame the Doppler shift stays. */
void rbdsp_climb(const radar_setup *radar, const search_row *row, int reach, double delay_stride, candidate *start);

/* The best gain for the echo as it stands. Returns the energy that it takes out. */
double rbdsp_set_gain(const radar_setup *radar, const search_row *row, echo *user);

#endif
