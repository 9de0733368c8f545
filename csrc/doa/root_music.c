/* Root-MUSIC: the zeros of the noise subspace's spectrum that lie nearest the unit circle. */
#include "workspace.h"

/* Roots settle in under ten sweeps; this only guarantees an end. */
enum { MAX_SWEEPS = 60 };
/* Convergence is cubic, so after a step this short a root is exact. */
#define SETTLED_STEP 1e-6

static cplx square_root(cplx a)
{
    const double large = sqrt((sqrt(c_power(a)) + fabs(a.re)) / 2);
    const double small = large > 0 ? a.im / (2 * large) : 0;
    return a.re >= 0 ? (cplx){large, small} : (cplx){small, large}; /* either sign serves */
}

/* Moves roots[k] towards a zero of Σ lags[l]·z^(l + degree), |l| ≤ degree, and says if it has settled.
 *
 * Zeros come in pairs z, 1/z̄, which meet on the circle as the noise falls, and there Newton's and
 * Aberth's steps converge only linearly. So the other pairs are divided out, as in Aberth's method,
 * and what is left is solved as a quadratic. */
static bool improve_root(const cplx *lags, int degree, double rounding, cplx *roots, int k)
{
    const cplx z = roots[k];
    cplx value = lags[degree], slope = {0, 0}, half_curvature = {0, 0};
    for (int l = degree - 1; l >= -degree; l--) {
        half_curvature = c_add(c_mul(half_curvature, z), slope);
        slope = c_add(c_mul(slope, z), value);
        value = c_add(c_mul(value, z), l >= 0 ? lags[l] : c_conj(lags[-l]));
    }
    if (c_power(value) <= rounding * rounding)
        return true;

    /* Σ 1/(z − zero) and Σ 1/(z − zero)² over this pair alone. */
    const cplx inverse = reciprocal(value);
    cplx first = c_mul(slope, inverse);
    cplx second = c_sub(c_mul(first, first), c_scale(c_mul(half_curvature, inverse), 2));
    for (int j = 0; j < degree; j++) {
        if (j == k)
            continue;
        /* The pair's factor is (z − r)(r̄z − 1). */
        const cplx inner_factor = c_sub(z, roots[j]), outer_factor = c_sub(c_conj_mul(roots[j], z), (cplx){1, 0});
        const cplx factor = c_mul(inner_factor, outer_factor);
        if (c_power(factor) < DOA_NEGLIGIBLE_ROOT)
            continue;
        const cplx over = reciprocal(factor);
        const cplx sum = c_mul(c_add(outer_factor, c_conj_mul(roots[j], inner_factor)), over);
        first = c_sub(first, sum);
        second = c_sub(second, c_sub(c_mul(sum, sum), c_scale(c_conj_mul(roots[j], over), 2)));
    }
    const cplx spread = square_root(c_sub(c_scale(second, 2), c_mul(first, first)));
    const cplx towards = real_product(first, spread) >= 0 ? c_add(first, spread) : c_sub(first, spread);
    if (!(c_power(towards) > DOA_NEGLIGIBLE_ROOT))
        return false;
    const cplx step = c_scale(reciprocal(towards), 2), moved = c_sub(z, step);
    roots[k] = c_power(moved) > 1 ? c_scale(moved, 1 / c_power(moved)) : moved;
    return c_power(step) < square(SETTLED_STEP);
}

bool rbdsp_doa_root_music(rbdsp_doa *doa, int n_sources, double *phases_rad)
{
    const int n = doa->eigen.n;
    cplx *lags = doa->lags, *roots = doa->roots, *vector = doa->eigen.scratch;
    for (int l = 0; l < n; l++)
        lags[l] = (cplx){l == 0 ? n : 0, 0};
    for (int k = 0; k < n_sources; k++) {
        rbdsp_doa_eigenvector(&doa->eigen, k, vector);
        for (int l = 0; l < n; l++)
            lags[l] = c_sub(lags[l], inner(vector + l, vector, n - l));
    }
    const double rounding = 4 * DBL_EPSILON * n;
    int degree = n - 1;
    while (degree > 0 && c_power(lags[degree]) <= rounding * rounding)
        degree--;

    /* The zeros that are no sources lie near this circle. The odd turn avoids any symmetry. */
    const cplx turn = phasor_of_rad(TWO_PI / (degree > 0 ? degree : 1));
    cplx start = c_scale((cplx){0.96, 0.28}, n / (n + 2.0));
    for (int k = 0; k < degree; k++, start = c_mul(start, turn))
        roots[k] = start;
    int settled = 0;
    for (int sweeps = 0; settled < degree && sweeps < MAX_SWEEPS; sweeps++)
        for (int k = settled; k < degree; k++)
            if (improve_root(lags, degree, rounding, roots, k)) {
                const cplx root = roots[k];
                roots[k] = roots[settled];
                roots[settled++] = root;
            }

    for (int k = 0; k < n_sources; k++) {
        if (k >= degree) { /* a zero at the origin has no direction; the caller's fit will say so */
            phases_rad[k] = k;
            continue;
        }
        int best = k;
        for (int j = k + 1; j < degree; j++)
            if (c_power(roots[j]) > c_power(roots[best]))
                best = j;
        phases_rad[k] = -atan2(roots[best].im, roots[best].re);
        roots[best] = roots[k];
    }
    return settled == degree;
}
