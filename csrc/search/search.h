/* The search that adds, refits and drops echoes, on any observation. */
#ifndef RBDSP_ECHO_SEARCH_H
#define RBDSP_ECHO_SEARCH_H

#include "findings.h"
#include "observe/correction.h"

typedef struct {
    int n_targets; /* or RBDSP_UNKNOWN_COUNT */
    const rbdsp_target *near;
    int n_near;
    const corrector *corrector; /* NULL if the observation has none better behind it */
} search_request;

/* Returns the flags that every target of the frame carries. */
int rbdsp_search(findings *list, const search_request *request);

#endif
