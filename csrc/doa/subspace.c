/* From the covariance to the noise power and the signal subspace. */
#include "workspace.h"

/* Of the energy: the rounding of double precision, which stands in for the noise of exact snapshots. */
#define LEAST_NOISE 1e-16
/* A source that the caller vouches for needs less evidence to keep its dimension. */
#define VOUCHED_FALSE_ALARM 0.02
/* Of its eigenvalue: keeps a dimension at the noise's level from getting no weight at all. */
#define LEAST_EXCESS 1e-3
/* A source has a little less energy than its dimension, or as much; this covers the rounding. */
#define WEAK_MARGIN 1.01
/* Receivers of one design match within this factor in noise power, 6 dB, even with their noise slightly correlated. */
#define USUAL_NOISE_SPREAD 4.0

void rbdsp_doa_decompose(rbdsp_doa *doa)
{
    const int n = doa->n_antennas;
    if (doa->is_decomposed)
        return;
    doa->is_decomposed = true;
    for (int i = 0; i < n; i++)
        for (int j = i; j < n; j++)
            doa->eigen.matrix[i * n + j] = doa_covariance_at(doa, i, j);
    rbdsp_doa_eigenvalues(&doa->eigen, n);
    for (int k = 0; k < n; k++)
        doa->eigenvalues[k] = fmax(doa->eigen.values[k], 0);
}

static double fitting_energy(const rbdsp_doa *doa, int k)
{
    const double value = doa->eigenvalues[k];
    const double excess = fmax(value - doa->n_snapshots * doa->noise_power, LEAST_EXCESS * value);
    return excess * excess / value;
}

int rbdsp_doa_reduce(rbdsp_doa *doa, const rbdsp_doa_options *options, int detected)
{
    const int n = doa->n_antennas, vouched = options->min_sources;
    const double *values = doa->eigenvalues;
    const double known_power = doa_known_power(doa, options), spread = fmax(options->noise_spread, 1);
    rbdsp_doa_decompose(doa);
    const bool is_in_doubt = options->finds_channel_noise && known_power == 0 && (vouched == 0 || options->is_counted);
    if (is_in_doubt && vouched)
        detected = min_int(detected, vouched);
    doa->n_clear = is_in_doubt ? rbdsp_doa_count(doa, values, detected, 0, USUAL_NOISE_SPREAD, options->false_alarm) : n;
    int rank = detected;
    if (known_power == 0 && doa->n_snapshots <= vouched) {
        /* No dimension is left to show the noise. */
        for (rank = 1; rank < doa->n_snapshots && values[rank] >= DOA_LEAST_EIGENVALUE;)
            rank++;
        detected = rank;
    } else if (detected < vouched) {
        const int likely = rbdsp_doa_count(doa, values, vouched, known_power, spread, VOUCHED_FALSE_ALARM);
        rank = likely > detected ? likely : detected > 0 ? detected : 1;
    }
    double rest = 0;
    for (int k = rank; k < n; k++)
        rest += values[k];
    const double freedom = (n - rank) * (doa->n_snapshots - rank);
    doa->noise_power = known_power > 0 ? known_power : freedom > 0 ? rest / freedom : 0;
    doa->noise_power = fmax(doa->noise_power, LEAST_NOISE / doa->n_snapshots);
    doa->rank = rank < options->max_sources ? rank : options->max_sources;
    doa->weak_energy = detected < rank ? WEAK_MARGIN * fitting_energy(doa, detected) : 0;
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
            doa->signal[c * n + i] = c_scale(doa->signal[c * n + i], weight);
    }
}

int rbdsp_doa_smooth(rbdsp_doa *doa, int subarrays)
{
    const int n = doa->n_antennas, size = n - subarrays + 1;
    for (int i = 0; i < size; i++)
        for (int j = i; j < size; j++) {
            cplx sum = {0, 0};
            for (int s = 0; s < subarrays; s++) {
                sum = c_add(sum, doa_covariance_at(doa, i + s, j + s));
                sum = c_add(sum, doa_covariance_at(doa, n - 1 - j - s, n - 1 - i - s));
            }
            doa->eigen.matrix[i * size + j] = sum;
        }
    return size;
}
