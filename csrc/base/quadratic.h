/* Maximising g·x − x·H·x/2 within bounds: the step of every Newton iteration here. Matrices are (n, n). */
#ifndef RBDSP_QUADRATIC_H
#define RBDSP_QUADRATIC_H

#include <stdbool.h>

typedef struct {
    int n;
    double *curvature, *gradient; /* H and g */
    double *scale;                /* damping adds a multiple of this, which is positive, to H's diagonal */
    double *lower, *upper;        /* lower ≤ 0 ≤ upper */
    double *step;                 /* x */
    double *factor;               /* (n, n) scratch */
    bool *pinned;                 /* which of x lie on a bound */
} quadratic;

/* Fills `step`, with more damping than asked if H needs it. Returns the rise that H and g predict. */
double rbdsp_quadratic_step(const quadratic *problem, double damping);

/* The inverse of H, damped as little as it needs. Returns false if no damping helps. */
bool rbdsp_quadratic_inverse(const quadratic *problem, double *inverse);

#endif
