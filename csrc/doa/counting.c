/* Which eigenvalues of a sample covariance are above white noise. */
#include "workspace.h"

/* The Tracy-Widom tail is about exp(−TAIL_OFFSET − (4/3)·s^(3/2)) at the depths s that false alarms reach. */
#define TAIL_OFFSET 3.9

/* The largest eigenvalue that white noise of unit power reaches in a rows × columns matrix, but for a chance of
 * exp(−rarity): the Marchenko-Pastur edge and a Tracy-Widom tail. `freedom` counts the samples behind the noise
 * power, whose own error matters when they are few; 0 if it is known. */
static double noise_ceiling(double rows, double columns, double freedom, double rarity)
{
    const double root_sum = sqrt(rows) + sqrt(columns), edge = root_sum * root_sum;
    const double depth = cbrt(0.75 * fmax(rarity - TAIL_OFFSET, 0));
    const double tail = depth * depth * root_sum * cbrt(1 / sqrt(rows) + 1 / sqrt(columns)) / edge;
    if (freedom == 0)
        return edge * (1 + tail);
    return edge * exp(sqrt(tail * tail + 2 * rarity / freedom) + rarity / (2 * freedom));
}

/* Tests from the small end, since equal sources would hide each other from the large end. */
int rbdsp_doa_count(const rbdsp_doa *doa, const double *values, int at_most, double known_power, double spread,
                    double false_alarm)
{
    const int n = doa->n_antennas;
    const double rarity = -log(false_alarm);
    double rest = 0;
    for (int k = n - 1; k >= 0; rest += values[k--]) {
        const double rows = n - k, columns = doa->n_snapshots - k, freedom = (rows - 1) * (columns - 1);
        if (k >= at_most || columns < (known_power > 0 ? 1 : 2) || values[k] < DOA_LEAST_EIGENVALUE)
            continue;
        const double power = spread * (known_power > 0 ? known_power : rest / freedom);
        if (values[k] > power * (rows + columns + 2 * sqrt(rows * columns)) &&
            values[k] > power * noise_ceiling(rows, columns, known_power > 0 ? 0 : freedom, rarity))
            return k + 1;
    }
    return 0;
}
