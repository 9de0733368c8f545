/* L·D·Lᵀ, a few columns at a time, so that each later row is read and written once for all of them. */

typedef double vdouble __attribute__((vector_size(4 * LANES)));

static int factor_ldl(double *matrix, int n, double least_share)
{
    enum { PANEL = 4, WIDTH = LANES / 2 };
    double least[MOST_FACTORED], columns[PANEL][MOST_FACTORED + MAX_LANES]; /* the panel's, times D */
    for (int i = 0; i < n; i++) least[i] = larger(least_share * matrix[i * (n + 1)], 1e-200);
    for (int c = 0; c < PANEL; c++) memset(columns[c] + n, 0, sizeof(double) * WIDTH);
    for (int first = 0; first < n; first += PANEL) {
        double inverses[PANEL] = {0};
        for (int i = first; i < n; i++) {
            double *row = matrix + i * n, shares[PANEL] = {0};
            UNROLLED for (int c = 0; c < PANEL; c++) {
                if (first + c > i) break;
                double value = row[first + c];
                UNROLLED for (int before = 0; before < c; before++) value -= shares[before] * columns[before][first + c];
                columns[c][i] = value;
                if (first + c == i && !(value > least[i])) return 0;
                row[first + c] = first + c == i ? (inverses[c] = 1 / value) : (shares[c] = value * inverses[c]);
            }
        }
        for (int i = first + PANEL; i < n; i++) {
            double *row = matrix + i * n;
            const double shares[PANEL] = {row[first], row[first + 1], row[first + 2], row[first + 3]};
            for (int j = first + PANEL; j <= i; j += WIDTH) {
                vdouble sum, column;
                memcpy(&sum, row + j, sizeof sum);
                UNROLLED for (int c = 0; c < PANEL; c++) {
                    memcpy(&column, columns[c] + j, sizeof column);
                    sum -= shares[c] * column;
                }
                memcpy(row + j, &sum, sizeof sum);
            }
        }
    }
    return 1;
}
