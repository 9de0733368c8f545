/* Findings whose errors cancel gain nothing by moving one at a time. So a few places for each are tried in every combination. */
#ifndef RBDSP_CHOICES_H
#define RBDSP_CHOICES_H

#include "findings.h"

enum { MOST_CHOICES = 21 };

/* Member k's places are those from k·n_each on. */
typedef struct {
    int count, n_each;
    int members[MOST_CHOICES];
    double at[MOST_CHOICES][COORDINATES];
    cplx gains[MOST_CHOICES];
} choices;

/* How many members can have so many places each. They are shaped in the list's spare room. */
static inline int room_for_choices(int n_spare, int n_each) { return min_int(n_spare, MOST_CHOICES) / n_each; }

/* Moves the members to the places that leave least together, with their gains as given. Places with a gain of 0 are given the one
 * that changes their member's echo least. */
void rbdsp_choose_together(findings *list, choices *options);

#endif
