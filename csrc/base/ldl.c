#include "ldl.h"

/* Its inverse, and products with that, stay finite. */
#define LEAST_PIVOT 1e-200

/* In four sums, so that no addition waits for the one before. */
static inline double dot(const double *a, const double *b, int n)
{
    double sums[4] = {0};
    int k = 0;
    for (; k + 4 <= n; k += 4)
        for (int i = 0; i < 4; i++) sums[i] += a[k + i] * b[k + i];
    for (; k < n; k++) sums[0] += a[k] * b[k];
    return (sums[0] + sums[2]) + (sums[1] + sums[3]);
}

bool rbdsp_ldl_factor(double *matrix, int n, double least_share, const double *scale)
{
    for (int i = 0; i < n; i++) {
        double *row = matrix + i * n;
        for (int j = 1; j < i; j++) row[j] -= dot(row, matrix + j * n, j);
        double pivot = row[i];
        for (int j = 0; j < i; j++) {
            double scaled = row[j] * matrix[j * n + j];
            pivot -= scaled * row[j];
            row[j] = scaled;
        }
        if (!(pivot > least_share * (scale ? scale[i] : row[i]) && pivot > LEAST_PIVOT)) return false;
        row[i] = 1 / pivot;
    }
    return true;
}

void rbdsp_ldl_forward(const double *factor, int n, double *x)
{
    for (int i = 1; i < n; i++) x[i] -= dot(factor + i * n, x, i);
}

void rbdsp_ldl_solve(const double *factor, int n, double *x)
{
    rbdsp_ldl_forward(factor, n, x);
    for (int i = 0; i < n; i++) x[i] *= factor[i * n + i];
    for (int i = n - 1; i > 0; i--) {
        const double known = x[i];
        for (int j = 0; j < i; j++) x[j] -= factor[i * n + j] * known;
    }
}

void rbdsp_ldl_invert(const double *factor, int n, double *inverse)
{
    for (int i = n - 1; i >= 0; i--)
        for (int j = n - 1; j >= i; j--) {
            double sum = i == j ? factor[i * n + i] : 0;
            for (int k = i + 1; k < n; k++)
                sum -= factor[k * n + i] * inverse[j * n + k];
            inverse[i * n + j] = inverse[j * n + i] = sum;
        }
}
