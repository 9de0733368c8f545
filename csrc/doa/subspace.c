/* From the covariance to the number of sources, the noise power and the signal subspace. */
#include "workspace.h"

#define LEAST_EIGENVALUE 1e-12 /* of the energy; less may be the rounding of single-precision samples */
#define LEAST_NOISE 1e-16
/* A source that the caller vouches for needs less evidence to keep its dimension. */
#define VOUCHED_FALSE_ALARM 0.02

/* The largest eigenvalue that white noise of unit power reaches in a rows × columns matrix, but for a chance of
 * exp(−rarity): the Marchenko-Pastur edge and a Tracy-Widom tail. `freedom` counts the samples behind the noise
 * power, whose own error matters when they are few; 0 if it is known. */
static double noise_ceiling(double rows, double columns, double freedom, double rarity)
{
    const double root_sum = sqrt(rows) + sqrt(columns), edge = root_sum * root_sum;
    const double depth = cbrt(0.75 * fmax(rarity - 3.9, 0));
    const double tail = depth * depth * root_sum * cbrt(1 / sqrt(rows) + 1 / sqrt(columns)) / edge;
    if (freedom == 0)
        return edge * (1 + tail);
    return edge * exp(sqrt(tail * tail + 2 * rarity / freedom) + rarity / (2 * freedom));
}

/* Tests from the small end, since equal sources would hide each other from the large end. */
static int count_above_noise(const rbdsp_doa *doa, int at_most, double known_power, double spread, double false_alarm)
{
    const int n = doa->n_antennas;
    const double *values = doa->eigenvalues, rarity = -log(false_alarm);
    double rest = 0;
    for (int k = n - 1; k >= 0; rest += values[k--]) {
        const double rows = n - k, columns = doa->n_snapshots - k, freedom = (rows - 1) * (columns - 1);
        if (k >= at_most || columns < (known_power > 0 ? 1 : 2) || values[k] < LEAST_EIGENVALUE)
            continue;
        const double power = spread * (known_power > 0 ? known_power : rest / freedom);
        if (values[k] > power * (rows + columns + 2 * sqrt(rows * columns)) &&
            values[k] > power * noise_ceiling(rows, columns, known_power > 0 ? 0 : freedom, rarity))
            return k + 1;
    }
    return 0;
}

static double fitting_energy(const rbdsp_doa *doa, int k)
{
    const double value = doa->eigenvalues[k];
    const double excess = fmax(value - doa->n_snapshots * doa->noise_power, 1e-3 * value);
    return excess * excess / value;
}

int rbdsp_doa_reduce(rbdsp_doa *doa, const rbdsp_doa_options *options)
{
    const int n = doa->n_antennas, vouched = options->min_sources;
    double *values = doa->eigenvalues;
    for (int i = 0; i < n; i++)
        for (int j = i; j < n; j++)
            doa->eigen.matrix[i * n + j] = z_scale(doa->covariance[i * n + j], 1 / doa->energy);
    rbdsp_doa_eigenvalues(&doa->eigen, n);
    for (int k = 0; k < n; k++)
        values[k] = fmax(doa->eigen.values[k], 0);

    const double known_power = fmin(options->noise_power / doa->energy, 1e30), spread = fmax(options->noise_spread, 1);
    int detected = count_above_noise(doa, n - 1, known_power, spread, options->false_alarm), rank = detected;
    if (known_power == 0 && doa->n_snapshots <= vouched) {
        /* No dimension is left to show the noise. */
        for (rank = 1; rank < doa->n_snapshots && values[rank] >= LEAST_EIGENVALUE;)
            rank++;
        detected = rank;
    } else if (detected < vouched) {
        const int likely = count_above_noise(doa, vouched, known_power, spread, VOUCHED_FALSE_ALARM);
        rank = likely > detected ? likely : detected > 0 ? detected : 1;
    }
    double rest = 0;
    for (int k = rank; k < n; k++)
        rest += values[k];
    const double freedom = (n - rank) * (doa->n_snapshots - rank);
    doa->noise_power = known_power > 0 ? known_power : freedom > 0 ? rest / freedom : 0;
    doa->noise_power = fmax(doa->noise_power, LEAST_NOISE / doa->n_snapshots);
    doa->rank = rank < options->max_sources ? rank : options->max_sources;
    doa->weak_energy = detected < rank ? 1.01 * fitting_energy(doa, detected) : 0;
    doa->result.n_detected = detected;

    for (int c = 0; c < doa->rank; c++) {
        rbdsp_doa_eigenvector(&doa->eigen, c, doa->column);
        doa_fold(doa, doa->column, sqrt(values[c]), doa->signal + 2 * c * doa->half);
    }
    return doa->rank > vouched ? doa->rank : vouched;
}

void rbdsp_doa_weigh(rbdsp_doa *doa)
{
    const int n = 2 * doa->half;
    for (int c = 0; c < doa->rank; c++) {
        const double weight = sqrt(fitting_energy(doa, c) / doa->eigenvalues[c]);
        for (int i = 0; i < n; i++)
            doa->signal[c * n + i] = z_scale(doa->signal[c * n + i], weight);
    }
}

int rbdsp_doa_smooth(rbdsp_doa *doa, int subarrays)
{
    const int n = doa->n_antennas, size = n - subarrays + 1;
    for (int i = 0; i < size; i++)
        for (int j = i; j < size; j++) {
            zcomplex sum = {0, 0};
            for (int s = 0; s < subarrays; s++) {
                sum = z_add(sum, doa->covariance[(i + s) * n + j + s]);
                sum = z_add(sum, doa->covariance[(n - 1 - j - s) * n + n - 1 - i - s]);
            }
            doa->eigen.matrix[i * size + j] = z_scale(sum, 1 / doa->energy);
        }
    return size;
}
