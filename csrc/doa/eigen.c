#include "eigen.h"

#include <float.h>
#include <stdbool.h>

/* The QR algorithm needs two or three sweeps an eigenvalue; this only guarantees an end. */
enum { MOST_SWEEPS_PER_VALUE = 30 };

/* Householder reflections I − τvvᴴ to a real tridiagonal matrix. Row k keeps reflection k's v. */
static void tridiagonalize(doa_eigen *eigen)
{
    const int n = eigen->n;
    cplx *w = eigen->scratch;
    for (int k = 0; k < n - 1; k++) {
        const int size = n - 1 - k;
        cplx *v = eigen->matrix + k * n + k + 1, *block = v + n;
        const cplx head = c_conj(v[0]);
        const double power = real_inner(v, v, size);
        eigen->values[k] = v[-1].re;
        if (power < DOA_NEGLIGIBLE) {
            eigen->subdiagonal[k] = 0;
            eigen->tau[k] = (cplx){0, 0};
            continue;
        }
        const double beta = -copysign(sqrt(power), head.re);
        const cplx tau = {(beta - head.re) / beta, -head.im / beta};
        const cplx scale = reciprocal((cplx){head.re - beta, head.im});
        eigen->subdiagonal[k] = beta;
        eigen->tau[k] = tau;
        v[0] = (cplx){1, 0};
        for (int i = 1; i < size; i++)
            v[i] = c_conj_mul(v[i], scale);

        /* Only the block's upper triangle is read and kept up to date. */
        memset(w, 0, (size_t)size * sizeof *w);
        for (int i = 0; i < size; i++) {
            const cplx *row = block + i * n;
            cplx sum = c_add(w[i], c_scale(v[i], row[i].re));
            for (int j = i + 1; j < size; j++) {
                sum = c_add(sum, c_mul(row[j], v[j]));
                w[j] = c_add(w[j], c_conj_mul(row[j], v[i]));
            }
            w[i] = c_mul(tau, sum);
        }
        accumulate(w, c_scale(c_mul(tau, inner(w, v, size)), -0.5), v, size);
        for (int i = 0; i < size; i++) {
            cplx *row = block + i * n;
            for (int j = i; j < size; j++)
                row[j] = c_sub(row[j], c_add(c_conj_mul(w[j], v[i]), c_conj_mul(v[j], w[i])));
        }
    }
    eigen->values[n - 1] = eigen->matrix[n * n - 1].re;
}

static inline void rotate_rows(double *restrict first, double *restrict second, double c, double s, int n)
{
    for (int i = 0; i < n; i++) {
        const double a = first[i], b = second[i];
        first[i] = c * a + s * b;
        second[i] = c * b - s * a;
    }
}

/* One implicit QR sweep with Wilkinson's shift over the unreduced block from `low` to `high`. */
static void sweep(doa_eigen *eigen, int low, int high)
{
    const int n = eigen->n;
    double *d = eigen->values, *e = eigen->subdiagonal;
    const double half = (d[high - 1] - d[high]) / 2, corner = e[high - 1] * e[high - 1];
    const double shift = d[high] - corner / (half + copysign(sqrt(half * half + corner), half));
    double x = d[low] - shift, bulge = e[low];
    for (int k = low; k < high; k++) {
        /* The root and the division run side by side: each sweep is one long chain of them. */
        const double squared = x * x + bulge * bulge, radius = sqrt(squared), inverse = 1 / squared;
        const bool turns = squared > DBL_MIN;
        const double c = turns ? x * inverse * radius : 1, s = turns ? bulge * inverse * radius : 0;
        if (k > low)
            e[k - 1] = radius;
        const double mixed = s * (d[k + 1] - d[k]) + 2 * c * e[k];
        d[k] += s * mixed;
        d[k + 1] -= s * mixed;
        x = e[k] = c * mixed - e[k];
        if (k + 1 < high) {
            bulge = s * e[k + 1];
            e[k + 1] *= c;
        }
        rotate_rows(eigen->rotations + k * n, eigen->rotations + (k + 1) * n, c, s, n);
    }
}

void rbdsp_doa_eigenvalues(doa_eigen *eigen, int n)
{
    eigen->n = n;
    tridiagonalize(eigen);
    double *d = eigen->values, *e = eigen->subdiagonal, norm = 0;
    memset(eigen->rotations, 0, (size_t)n * (size_t)n * sizeof(double));
    for (int i = 0; i < n; i++) {
        eigen->rotations[i * n + i] = 1;
        norm += fabs(d[i]);
    }
    const double negligible = DBL_EPSILON * norm;
    for (int high = n - 1, sweeps = 0; high > 0 && sweeps < MOST_SWEEPS_PER_VALUE * n; sweeps++) {
        int low = high;
        while (low > 0 && fabs(e[low - 1]) > negligible)
            low--;
        if (low == high)
            high--;
        else
            sweep(eigen, low, high);
    }
    for (int i = 0; i < n; i++) {
        const double value = d[i];
        int j = i;
        for (; j > 0 && d[j - 1] < value; j--) {
            d[j] = d[j - 1];
            eigen->order[j] = eigen->order[j - 1];
        }
        d[j] = value;
        eigen->order[j] = i;
    }
}

void rbdsp_doa_eigenvector(const doa_eigen *eigen, int k, cplx *vector)
{
    const int n = eigen->n;
    for (int i = 0; i < n; i++)
        vector[i] = (cplx){eigen->rotations[eigen->order[k] * n + i], 0};
    for (int i = n - 2; i >= 0; i--) {
        const cplx *v = eigen->matrix + i * n + i + 1;
        const cplx along = c_mul(eigen->tau[i], inner(v, vector + i + 1, n - 1 - i));
        accumulate(vector + i + 1, c_scale(along, -1), v, n - 1 - i);
    }
}
