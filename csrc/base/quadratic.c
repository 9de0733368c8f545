#include "quadratic.h"

#include "ldl.h"
#include "numbers.h"

/* Below this share of `scale`, a pivot is the rounding error of float sums. */
#define LEAST_PIVOT 1e-8
#define MOST_DAMPING 1e6

/* Of the damped matrix without its pinned rows. Their 1/D is 0, so that a solution leaves them alone. */
static bool factorise(const quadratic *q, double damping)
{
    const int n = q->n;
    for (int i = 0; i < n; i++) {
        double *row = q->factor + i * n;
        for (int j = 0; j < i; j++) row[j] = q->pinned[i] || q->pinned[j] ? 0 : q->curvature[i * n + j];
        row[i] = q->pinned[i] ? 1 + q->scale[i] : q->curvature[i * n + i] + damping * q->scale[i];
    }
    if (!rbdsp_ldl_factor(q->factor, n, LEAST_PIVOT, q->scale)) return false;
    for (int i = 0; i < n; i++)
        if (q->pinned[i]) q->factor[i * n + i] = 0;
    return true;
}

static bool factorise_damped(const quadratic *q, double *damping, double first_damping)
{
    for (; *damping < MOST_DAMPING; *damping = larger(first_damping, 8 * *damping))
        if (factorise(q, *damping)) return true;
    return false;
}

/* Moves `step` towards the free entries' optimum until one meets its bound. Returns whether one did. */
static bool advance(const quadratic *q, double damping, double *direction)
{
    const int n = q->n;
    for (int i = 0; i < n; i++) direction[i] = q->gradient[i] - damping * q->scale[i] * q->step[i];
    for (int j = 0; j < n; j++)
        for (int i = 0; q->step[j] != 0 && i < n; i++) direction[i] -= q->curvature[j * n + i] * q->step[j];
    rbdsp_ldl_solve(q->factor, n, direction);
    double share = 1;
    int blocking = -1;
    for (int i = 0; i < n; i++) {
        const double room = (direction[i] > 0 ? q->upper[i] : q->lower[i]) - q->step[i];
        if (q->pinned[i] || !(fabs(direction[i]) * share > fabs(room))) continue;
        share = fabs(room / direction[i]);
        blocking = i;
    }
    for (int i = 0; i < n; i++) q->step[i] += share * direction[i];
    if (blocking >= 0) q->pinned[blocking] = true;
    return blocking >= 0;
}

double rbdsp_quadratic_step(const quadratic *q, double damping)
{
    enum { MOST_PINNED = 12 };
    const int n = q->n;
    double direction[5 * RBDSP_MAX_TARGETS], rise = 0;
    for (int i = 0; i < n; i++) q->step[i] = q->pinned[i] = 0;
    for (int pass = 0; pass <= MOST_PINNED; pass++)
        if (!factorise_damped(q, &damping, n > 3 ? 1e-7 : 1e-3) || !advance(q, damping, direction)) break;
    for (int i = 0; i < n; i++) {
        double bend = 0;
        for (int j = 0; j < n; j++) bend += q->curvature[i * n + j] * q->step[j];
        rise += q->step[i] * (q->gradient[i] - bend / 2);
    }
    return rise;
}

bool rbdsp_quadratic_inverse(const quadratic *q, double *inverse)
{
    const int n = q->n;
    double damping = 0;
    for (int i = 0; i < n; i++) q->pinned[i] = false;
    if (!factorise_damped(q, &damping, 1e-7)) return false;
    rbdsp_ldl_invert(q->factor, n, inverse);
    return true;
}
