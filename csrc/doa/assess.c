/* How well the atoms fit, and how far to trust each. */
#include "workspace.h"

/* Noise passes this many deviations of its energy, and this many samples' worth more, about once in a million fits. */
#define NOISE_DEVIATIONS 5
#define NOISE_TAIL 8
/* Of the unit energy. */
#define ENERGY_ROUNDING 1e-13
/* Ordinary calibration errors, 2 dB or 15° rms, leave less than this share of a plane wave's energy. */
#define MISMATCH_SHARE 0.1
/* An atom on a doubtful dimension also takes some of the noise in the others. */
#define DOUBT_MARGIN 1.5
/* Sources within a beamwidth are unresolved if they are closer than this many times the sum of their deviations. */
#define RESOLVED_DEVIATIONS 3

static bool is_noise(const rbdsp_doa *doa, double energy, double freedom)
{
    return energy <= doa->noise_power * (freedom + NOISE_DEVIATIONS * sqrt(freedom) + NOISE_TAIL) + ENERGY_ROUNDING;
}

/* Complex samples' worth of noise that a fit of the atoms leaves in the signal subspace. */
static double residual_freedom(const rbdsp_doa *doa)
{
    return fmax(doa->rank * (doa->n_antennas - doa->atoms.count) - doa->atoms.count / 2.0, 0.5);
}

bool rbdsp_doa_fits_noise(const rbdsp_doa *doa) { return is_noise(doa, 2 * doa->atoms.cost, residual_freedom(doa)); }

/* The share of one dimension of the signal subspace that the atoms leave; 0 if noise accounts for it. */
static double dimension_misfit(const rbdsp_doa *doa, int dimension)
{
    const int size = 2 * doa->half;
    const cplx *signal = doa->signal + dimension * size;
    const double left = doa_energy_left(doa, dimension);
    return is_noise(doa, left, doa->n_antennas - doa->atoms.count) ? 0 : left / real_inner(signal, signal, size);
}

bool rbdsp_doa_ends_in_noise(const rbdsp_doa *doa)
{
    const int first = max_int(doa->n_clear, 1), last = doa->rank - 1;
    /* Any noise that is alike along the array, however correlated, is exactly n − 1 plane waves and white noise. */
    if (first <= last && doa->rank == doa->n_antennas - 1 && !doa_shows_channel_noise(doa, last))
        return true;
    for (int dimension = first; dimension <= last; dimension++)
        /* Nearly as many atoms as antennas fit most of any vector, so they must fit it to within the noise. */
        if (dimension_misfit(doa, dimension) > (doa_shows_channel_noise(doa, dimension) ? MISMATCH_SHARE : 0))
            return true;
    return false;
}

/* The energy of the first dimension that nothing can tell from unequal noise; 0 if there is none. */
static double doubtful_energy(const rbdsp_doa *doa)
{
    const int size = 2 * doa->half;
    for (int dimension = doa->n_clear; dimension < doa->rank; dimension++)
        if (!doa_shows_channel_noise(doa, dimension))
            return real_inner(doa->signal + dimension * size, doa->signal + dimension * size, size);
    return 0;
}

/* A strong source that fits would hide a weak dimension that does not, so each is judged by itself too. */
static bool is_mismatch(const rbdsp_doa *doa)
{
    bool poor = doa->result.misfit >= MISMATCH_SHARE;
    for (int dimension = 0; dimension < doa->rank; dimension++)
        poor |= dimension_misfit(doa, dimension) >= MISMATCH_SHARE;
    return poor && !doa->result.fits_noise;
}

double rbdsp_doa_own_energy(const rbdsp_doa *doa, int k)
{
    const cplx *amplitudes = doa->atoms.amplitudes + k * doa->rank;
    return real_inner(amplitudes, amplitudes, doa->rank) / doa->atoms.inverse[k * doa->atoms.count + k];
}

void rbdsp_doa_assess(rbdsp_doa *doa, const rbdsp_doa_options *options, bool converged)
{
    rbdsp_doa_result *result = &doa->result;
    const int m = doa->atoms.count, n = doa->n_antennas;
    const double left = 2 * doa->atoms.cost;
    result->n_sources = m;
    result->fits_noise = rbdsp_doa_fits_noise(doa);
    result->misfit = left / real_inner(doa->signal, doa->signal, doa_subspace_size(doa));
    const double error_power = result->fits_noise ? doa->noise_power : left / residual_freedom(doa);
    const double noise_energy = doa->noise_power * (log(n / options->false_alarm) + 2 * doa->rank);
    const double least_own_energy = fmax(DOUBT_MARGIN * doubtful_energy(doa), ENERGY_ROUNDING);
    const int common = (converged ? 0 : RBDSP_FLAG_ITERATION_LIMIT) | (is_mismatch(doa) ? RBDSP_FLAG_MODEL_MISMATCH : 0);

    double *information = doa->factor, *covariance = doa->hessian;
    rbdsp_doa_information(doa, information);
    for (int k = 0; k < m; k++) /* no phase is less certain than a uniform one */
        information[k * m + k] = fabs(information[k * m + k]) * (1 + DOA_RIDGE) + error_power / 2 * 3 / (PI * PI);
    const bool invertible = rbdsp_ldl_factor(information, m, DOA_LEAST_PIVOT, NULL);
    if (invertible)
        rbdsp_ldl_invert(information, m, covariance);
    for (int k = 0; k < m; k++) {
        const cplx *amplitudes = doa->atoms.amplitudes + k * doa->rank;
        const bool weak = real_inner(amplitudes, amplitudes, doa->rank) < fmax(doa->weak_energy, noise_energy) ||
                          rbdsp_doa_own_energy(doa, k) < least_own_energy || result->n_detected == 0;
        result->sources[k] = (rbdsp_doa_source){
            .phase_rad = remainder(doa->atoms.phases_rad[k], TWO_PI),
            .phase_std_rad = invertible ? sqrt(error_power / 2 * covariance[k * m + k]) : PI / sqrt(3),
            .flags = common | (weak ? RBDSP_FLAG_WEAK : 0),
        };
    }
    for (int k = 0; k < m; k++)
        for (int l = 0; l < k; l++) {
            rbdsp_doa_source *a = result->sources + k, *b = result->sources + l;
            const double apart_rad = fabs(remainder(a->phase_rad - b->phase_rad, TWO_PI));
            if (apart_rad < TWO_PI / n && apart_rad < RESOLVED_DEVIATIONS * (a->phase_std_rad + b->phase_std_rad)) {
                a->flags |= RBDSP_FLAG_UNRESOLVED;
                b->flags |= RBDSP_FLAG_UNRESOLVED;
            }
        }
}
