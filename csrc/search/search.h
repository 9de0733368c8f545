/* The search that adds, refits and drops echoes, on any observation. */
#ifndef RBDSP_ECHO_SEARCH_H
#define RBDSP_ECHO_SEARCH_H

#include "findings.h"

typedef struct {
    int n_targets; /* or RBDSP_UNKNOWN_COUNT */
    const rbdsp_target *near;
    int n_near;
    bool may_give_up; /* whether a better observation can carry on */
} search_request;

/* It gave up, at an echo that is too strong for this observation's own errors. */
enum { SEARCH_OUTGROWN = -1 };

/* Starts from these places, and keeps those that are echoes. */
void rbdsp_start_from(findings *list, double (*places)[COORDINATES], int count);

/* Returns the flags that every target of the frame carries, or SEARCH_OUTGROWN. */
int rbdsp_search(findings *list, const search_request *request);

#endif
