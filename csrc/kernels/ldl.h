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

/* Two rows at a time, so that no sum waits for the last. */
static void forward_columns(const double *factor, int n, int first, double *columns)
{
    enum { WIDTH = LANES / 2, VECTORS = LANES == 16 ? 2 : 4 };
    for (double *x = columns; x < columns + MAX_LANES; x += VECTORS * WIDTH)
        for (int i = first + (n - first) % 2; i < n; i += 2) {
            vdouble sums[2][VECTORS], known;
            UNROLLED for (int r = 0; r < 2; r++)
                UNROLLED for (int v = 0; v < VECTORS; v++) memcpy(&sums[r][v], x + (i + r) * MAX_LANES + v * WIDTH, sizeof known);
            for (int j = first; j < i; j++)
                UNROLLED for (int v = 0; v < VECTORS; v++) {
                    memcpy(&known, x + j * MAX_LANES + v * WIDTH, sizeof known);
                    UNROLLED for (int r = 0; r < 2; r++) sums[r][v] -= factor[(i + r) * n + j] * known;
                }
            UNROLLED for (int v = 0; v < VECTORS; v++) {
                sums[1][v] -= factor[(i + 1) * n + i] * sums[0][v];
                UNROLLED for (int r = 0; r < 2; r++) memcpy(x + (i + r) * MAX_LANES + v * WIDTH, &sums[r][v], sizeof known);
            }
        }
}
