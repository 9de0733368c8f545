/* Counting sources when each antenna has its own noise power: maximum-likelihood factor analysis.
 *
 * A noisier antenna raises an eigenvalue, as a source does, but it correlates with no other antenna. So fit the covariance
 * as k sources plus a diagonal D, divide it by D, and count again. The least k that stands this test is the count. */
#include "workspace.h"

/* An eigenvalue this far above the others, 10 dB, is a source whatever the antennas' noise. */
#define MOST_NOISE_SPREAD 10.0
/* With fewer snapshots than this for each antenna, noise powers a few dB apart cannot be told from equal ones. */
#define LEAST_SNAPSHOTS_PER_ANTENNA 2
/* Scoring converges in three or four steps if k is right. It is done when no step is over this share of a deviation. */
enum { MOST_SCORING_STEPS = 8 };
#define SETTLED_DEVIATIONS 0.3
/* A step at most halves or trebles a power; the linear model behind it holds no further. */
#define MOST_FALL 0.5
#define MOST_RISE 2.0
/* An antenna that lies almost within the signal subspace shows nothing of its noise. This holds it where it is. */
#define SCORING_RIDGE 1e-4

static cplx whitened(const rbdsp_doa *doa, int i, int j)
{
    return c_scale(doa_covariance_at(doa, i, j), 1 / sqrt(doa->channel_noise[i] * doa->channel_noise[j]));
}

static void solve_whitened(rbdsp_doa *doa)
{
    const int n = doa->n_antennas;
    for (int i = 0; i < n; i++)
        for (int j = i; j < n; j++)
            doa->eigen.matrix[i * n + j] = whitened(doa, i, j);
    rbdsp_doa_eigenvalues(&doa->eigen, n);
}

static double mean_of(const double *values, int count)
{
    double sum = 0;
    for (int i = 0; i < count; i++)
        sum += values[i];
    return sum / count;
}

/* How far the values after the first k are from all equal: the log-likelihood that this loses, for each snapshot. */
static double inequality(const double *values, int k, int n)
{
    const double mean = mean_of(values + k, n - k);
    double sum = 0;
    for (int i = k; i < n; i++)
        sum -= log(fmax(values[i] / mean, DOA_NEGLIGIBLE));
    return sum;
}

/* One step of Fisher's scoring from the solved whitened covariance S. With P the projector off its first k eigenvectors
 * and σ² the mean of its other eigenvalues, the relative steps solve |P|²·step = diag(P·S·P)/σ² − diag(P), where |P|² is
 * taken entry by entry. Returns the largest step. */
static double score(rbdsp_doa *doa, int k)
{
    const int n = doa->n_antennas;
    const double *values = doa->eigen.values, noise = mean_of(values + k, n - k);
    double *step = doa->noise_step, *information = doa->noise_information;
    cplx *vectors = doa->noise_vectors;
    for (int c = 0; c < k; c++) {
        rbdsp_doa_eigenvector(&doa->eigen, c, doa->column);
        for (int i = 0; i < n; i++)
            vectors[i * k + c] = doa->column[i];
    }
    for (int i = 0; i < n; i++) {
        const cplx *own = vectors + i * k;
        double left = whitened(doa, i, i).re - noise;
        for (int c = 0; c < k; c++)
            left -= (values[c] - noise) * c_power(own[c]);
        step[i] = left / noise;
        for (int j = 0; j < i; j++)
            information[i * n + j] = c_power(inner(vectors + j * k, own, k));
        information[i * n + i] = square(1 - real_inner(own, own, k)) + SCORING_RIDGE;
    }
    if (!rbdsp_ldl_factor(information, n, DOA_LEAST_PIVOT, NULL))
        return 0;
    rbdsp_ldl_solve(information, n, step);
    double largest = 0;
    for (int i = 0; i < n; i++) {
        doa->channel_noise[i] *= 1 + clamp(step[i], -MOST_FALL, MOST_RISE);
        largest = fmax(largest, fabs(step[i]));
    }
    const double mean = mean_of(doa->channel_noise, n);
    for (int i = 0; i < n; i++)
        doa->channel_noise[i] = fmax(doa->channel_noise[i] / mean, 1 / square(MOST_NOISE_SPREAD));
    return largest;
}

/* Returns the count of the covariance whitened by the powers that fit k sources best. */
static int count_after_fitting(rbdsp_doa *doa, int k, double false_alarm)
{
    const int n = doa->n_antennas;
    bool settled = false;
    for (int steps = 0; !settled && steps < MOST_SCORING_STEPS; steps++) {
        settled = score(doa, k) < SETTLED_DEVIATIONS / sqrt(doa->n_snapshots);
        solve_whitened(doa);
    }
    return rbdsp_doa_count(doa, doa->eigen.values, n - 1, 0, 1, false_alarm);
}

/* Akaike's criterion, less a constant: the log-likelihood that a model loses against a perfect fit, less the real numbers
 * that it leaves unexplained. */
double rbdsp_doa_equal_noise_criterion(const rbdsp_doa *doa, int first)
{
    const int n = doa->n_antennas, rank = doa->rank;
    double criterion = doa->n_snapshots * inequality(doa->eigenvalues, rank, n) - (square(n - rank) - 1);
    for (int dimension = first; dimension < rank; dimension++)
        criterion += doa_energy_left(doa, dimension) / doa->noise_power - (2 * (n - rank) - 1);
    return criterion;
}

doa_noise_fit rbdsp_doa_fit_channel_noise(rbdsp_doa *doa, int detected, double known_power, double false_alarm)
{
    const int n = doa->n_antennas;
    if (doa->n_snapshots < LEAST_SNAPSHOTS_PER_ANTENNA * n)
        return (doa_noise_fit){.count = detected};
    int k = rbdsp_doa_count(doa, doa->eigenvalues, detected, known_power, MOST_NOISE_SPREAD, false_alarm);
    while (k < detected && doa_shows_channel_noise(doa, k)) {
        /* A fit of too few sources bends the powers to take in the others, so each k starts afresh. */
        for (int i = 0; i < n; i++)
            doa->channel_noise[i] = 1;
        if (!doa->is_decomposed)
            solve_whitened(doa);
        doa->is_decomposed = false;
        const int count = count_after_fitting(doa, k, false_alarm);
        const double *values = doa->eigen.values;
        if (count <= k)
            return (doa_noise_fit){count, mean_of(values + count, n - count),
                                   doa->n_snapshots * inequality(values, count, n) - (square(n - count) - n)};
        k += max_int(1, (count - k) / 2);
    }
    return (doa_noise_fit){.count = detected};
}

void rbdsp_doa_equalise_noise(rbdsp_doa *doa, const doa_noise_fit *fit)
{
    for (int i = 0; i < doa->n_antennas; i++)
        doa->noise_excess[i] = fit->mean_energy * (doa->channel_noise[i] - 1);
    doa->is_decomposed = false;
}
