/* Root-MUSIC: the zeros of the noise subspace's spectrum that lie nearest the unit circle. */
#include <float.h>

#include "workspace.h"

enum { MAX_SWEEPS = 60 };

static zcomplex square_root(zcomplex a)
{
    const double large = sqrt((sqrt(z_power(a)) + fabs(a.re)) / 2);
    const double small = large > 0 ? a.im / (2 * large) : 0;
    return a.re >= 0 ? (zcomplex){large, small} : (zcomplex){small, large}; /* either sign serves */
}

/* Moves roots[k] towards a zero of Σ lags[l]·z^(l + degree), |l| ≤ degree, and says if it has settled.
 *
 * Zeros come in pairs z, 1/z̄, which meet on the circle as the noise falls, and there Newton's and
 * Aberth's steps converge only linearly. So the other pairs are divided out, as in Aberth's method,
 * and what is left is solved as a quadratic. */
static bool improve_root(const zcomplex *lags, int degree, double rounding, zcomplex *roots, int k)
{
    const zcomplex z = roots[k];
    zcomplex value = lags[degree], slope = {0, 0}, half_curvature = {0, 0};
    for (int l = degree - 1; l >= -degree; l--) {
        half_curvature = z_add(z_mul(half_curvature, z), slope);
        slope = z_add(z_mul(slope, z), value);
        value = z_add(z_mul(value, z), l >= 0 ? lags[l] : z_conj(lags[-l]));
    }
    if (z_power(value) <= rounding * rounding)
        return true;

    /* Σ 1/(z − zero) and Σ 1/(z − zero)² over this pair alone. */
    const zcomplex inverse = z_inverse(value);
    zcomplex first = z_mul(slope, inverse);
    zcomplex second = z_sub(z_mul(first, first), z_scale(z_mul(half_curvature, inverse), 2));
    for (int j = 0; j < degree; j++) {
        if (j == k)
            continue;
        /* The pair's factor is (z − r)(r̄z − 1). */
        const zcomplex inner = z_sub(z, roots[j]), outer = z_sub(z_conj_mul(roots[j], z), (zcomplex){1, 0});
        const zcomplex factor = z_mul(inner, outer);
        if (z_power(factor) < 1e-100)
            continue;
        const zcomplex over = z_inverse(factor);
        const zcomplex sum = z_mul(z_add(outer, z_conj_mul(roots[j], inner)), over);
        first = z_sub(first, sum);
        second = z_sub(second, z_sub(z_mul(sum, sum), z_scale(z_conj_mul(roots[j], over), 2)));
    }
    const zcomplex spread = square_root(z_sub(z_scale(second, 2), z_mul(first, first)));
    const zcomplex nearest = z_dot(first, spread) >= 0 ? z_add(first, spread) : z_sub(first, spread);
    if (!(z_power(nearest) > 1e-100))
        return false;
    const zcomplex step = z_scale(z_inverse(nearest), 2), moved = z_sub(z, step);
    roots[k] = z_power(moved) > 1 ? z_scale(moved, 1 / z_power(moved)) : moved;
    return z_power(step) < 1e-12;
}

bool rbdsp_doa_root_music(rbdsp_doa *doa, int n_sources, double *phases_rad)
{
    const int n = doa->eigen.n;
    zcomplex *lags = doa->lags, *roots = doa->roots, *vector = doa->eigen.scratch;
    for (int l = 0; l < n; l++)
        lags[l] = (zcomplex){l == 0 ? n : 0, 0};
    for (int k = 0; k < n_sources; k++) {
        rbdsp_doa_eigenvector(&doa->eigen, k, vector);
        for (int l = 0; l < n; l++)
            lags[l] = z_sub(lags[l], z_inner(vector + l, vector, n - l));
    }
    const double rounding = 4 * DBL_EPSILON * n;
    int degree = n - 1;
    while (degree > 0 && z_power(lags[degree]) <= rounding * rounding)
        degree--;

    /* The zeros that are no sources lie near this circle. The odd turn avoids any symmetry. */
    const zcomplex turn = z_phasor(2 * DOA_PI / (degree > 0 ? degree : 1));
    zcomplex start = z_scale((zcomplex){0.96, 0.28}, n / (n + 2.0));
    for (int k = 0; k < degree; k++, start = z_mul(start, turn))
        roots[k] = start;
    int settled = 0;
    for (int sweeps = 0; settled < degree && sweeps < MAX_SWEEPS; sweeps++)
        for (int k = settled; k < degree; k++)
            if (improve_root(lags, degree, rounding, roots, k)) {
                const zcomplex root = roots[k];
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
            if (z_power(roots[j]) > z_power(roots[best]))
                best = j;
        phases_rad[k] = -atan2(roots[best].im, roots[best].re);
        roots[best] = roots[k];
    }
    return settled == degree;
}
