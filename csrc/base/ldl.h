/* Solving small symmetric positive definite systems. Matrices are (n, n), and only their lower triangles are read. */
#ifndef RBDSP_LDL_H
#define RBDSP_LDL_H

#include <stdbool.h>

/* Overwrites the lower triangle with L of L·D·Lᵀ, and the diagonal with 1/D. Returns false if a pivot is not above
 * `least_share` of its `scale`, or of its own diagonal entry if `scale` is NULL. */
bool rbdsp_ldl_factor(double *matrix, int n, double least_share, const double *scale);

/* x ← L⁻¹·x. */
void rbdsp_ldl_forward(const double *factor, int n, double *x);

/* x ← matrix⁻¹·x. */
void rbdsp_ldl_solve(const double *factor, int n, double *x);

/* Fills both triangles. */
void rbdsp_ldl_invert(const double *factor, int n, double *inverse);

#endif
