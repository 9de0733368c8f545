#include "algebra.h"

#include <float.h>
#include <string.h>

bool rbdsp_doa_factor(double *matrix, int n)
{
    for (int i = 0; i < n; i++) {
        double *row = matrix + i * n;
        for (int j = 1; j < i; j++)
            for (int k = 0; k < j; k++)
                row[j] -= row[k] * matrix[j * n + k];
        double pivot = row[i];
        for (int j = 0; j < i; j++) {
            double scaled = row[j] * matrix[j * n + j];
            pivot -= scaled * row[j];
            row[j] = scaled;
        }
        if (!(pivot > 64 * DBL_EPSILON * row[i] && pivot > 1e-200))
            return false;
        row[i] = 1 / pivot;
    }
    return true;
}

void rbdsp_doa_solve(const double *factor, int n, double *x)
{
    for (int i = 1; i < n; i++) {
        double sum = x[i];
        for (int j = 0; j < i; j++)
            sum -= factor[i * n + j] * x[j];
        x[i] = sum;
    }
    for (int i = n - 1; i >= 0; i--) {
        double sum = x[i] * factor[i * n + i];
        for (int j = i + 1; j < n; j++)
            sum -= factor[j * n + i] * x[j];
        x[i] = sum;
    }
}

void rbdsp_doa_invert(const double *factor, int n, double *inverse)
{
    for (int i = n - 1; i >= 0; i--)
        for (int j = n - 1; j >= i; j--) {
            double sum = i == j ? factor[i * n + i] : 0;
            for (int k = i + 1; k < n; k++)
                sum -= factor[k * n + i] * inverse[j * n + k];
            inverse[i * n + j] = inverse[j * n + i] = sum;
        }
}

/* Householder reflections I − τvvᴴ to a real tridiagonal matrix. Row k keeps reflection k's v. */
static void tridiagonalize(doa_eigen *eigen)
{
    const int n = eigen->n;
    zcomplex *w = eigen->scratch;
    for (int k = 0; k < n - 1; k++) {
        const int size = n - 1 - k;
        zcomplex *v = eigen->matrix + k * n + k + 1, *block = v + n;
        const zcomplex head = z_conj(v[0]);
        const double power = z_real_inner(v, v, size);
        eigen->values[k] = v[-1].re;
        if (power < 1e-200) {
            eigen->subdiagonal[k] = 0;
            eigen->tau[k] = (zcomplex){0, 0};
            continue;
        }
        const double beta = -copysign(sqrt(power), head.re);
        const zcomplex tau = {(beta - head.re) / beta, -head.im / beta};
        const zcomplex scale = z_inverse((zcomplex){head.re - beta, head.im});
        eigen->subdiagonal[k] = beta;
        eigen->tau[k] = tau;
        v[0] = (zcomplex){1, 0};
        for (int i = 1; i < size; i++)
            v[i] = z_conj_mul(v[i], scale);

        /* Only the block's upper triangle is read and kept up to date. */
        memset(w, 0, (size_t)size * sizeof *w);
        for (int i = 0; i < size; i++) {
            const zcomplex *row = block + i * n;
            zcomplex sum = z_add(w[i], z_scale(v[i], row[i].re));
            for (int j = i + 1; j < size; j++) {
                sum = z_add(sum, z_mul(row[j], v[j]));
                w[j] = z_add(w[j], z_conj_mul(row[j], v[i]));
            }
            w[i] = z_mul(tau, sum);
        }
        z_accumulate(w, z_scale(z_mul(tau, z_inner(w, v, size)), -0.5), v, size);
        for (int i = 0; i < size; i++) {
            zcomplex *row = block + i * n;
            for (int j = i; j < size; j++)
                row[j] = z_sub(row[j], z_add(z_conj_mul(w[j], v[i]), z_conj_mul(v[j], w[i])));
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
        const double radius = sqrt(x * x + bulge * bulge);
        const double c = radius > 0 ? x / radius : 1, s = radius > 0 ? bulge / radius : 0;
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
    for (int high = n - 1, sweeps = 0; high > 0 && sweeps < 30 * n; sweeps++) {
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

void rbdsp_doa_eigenvector(const doa_eigen *eigen, int k, zcomplex *vector)
{
    const int n = eigen->n;
    for (int i = 0; i < n; i++)
        vector[i] = (zcomplex){eigen->rotations[eigen->order[k] * n + i], 0};
    for (int i = n - 2; i >= 0; i--) {
        const zcomplex *v = eigen->matrix + i * n + i + 1;
        const zcomplex along = z_mul(eigen->tau[i], z_inner(v, vector + i + 1, n - 1 - i));
        z_accumulate(vector + i + 1, z_scale(along, -1), v, n - 1 - i);
    }
}
