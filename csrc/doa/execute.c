/* The two methods from end to end, and the judgement of their answers. */
#include <string.h>

#include "workspace.h"

enum { MAX_POLISH_STEPS = 30 };

/* ν is kept above this share of the weakest singular value. At the noise's level, strong sources less than a
 * beamwidth apart, or a small calibration error, give many atoms, a slow solve and no better angles. */
#define NU_SHARE 0.3
#define LEAST_NU 1e-7
#define MISMATCH_SHARE 0.1

/* Complex samples' worth of noise that a fit of the atoms leaves in the signal subspace. */
static double residual_freedom(const rbdsp_doa *doa)
{
    return fmax(doa->rank * (doa->n_antennas - doa->atoms.count) - doa->atoms.count / 2.0, 0.5);
}

static bool fits_noise(const rbdsp_doa *doa)
{
    const double freedom = residual_freedom(doa);
    return 2 * doa->atoms.cost <= doa->noise_power * (freedom + 5 * sqrt(freedom) + 8) + 1e-13;
}

static void fit_phases(rbdsp_doa *doa, int count)
{
    doa->atoms.count = count;
    /* Only a pile of coincident atoms fails; spread them until they can be told apart. */
    for (double nudge_rad = 1e-4; !rbdsp_doa_fit(doa, &doa->atoms, 0) && nudge_rad < 10; nudge_rad *= 4)
        for (int k = 0; k < count; k++)
            doa->atoms.phases_rad[k] += k * nudge_rad;
}

static bool polish(rbdsp_doa *doa)
{
    doa->damping = 0;
    for (int steps = 0; steps < MAX_POLISH_STEPS; steps++) {
        const double gain = rbdsp_doa_plan_step(doa, 0);
        if (gain < 1e-4 * doa->noise_power + 1e-10 * doa->atoms.cost || !rbdsp_doa_take_step(doa, 0))
            return true;
    }
    return false;
}

static void add_strongest_atom(rbdsp_doa *doa)
{
    rbdsp_doa_dual_peak(doa, &doa->atoms.phases_rad[doa->atoms.count]);
    fit_phases(doa, doa->atoms.count + 1);
}

/* Remembers the atoms' phases, and returns their cost. */
static double keep(rbdsp_doa *doa)
{
    memcpy(doa->kept_rad, doa->atoms.phases_rad, (size_t)doa->atoms.count * sizeof(double));
    return doa->atoms.cost;
}

static void restore(rbdsp_doa *doa, int count)
{
    memcpy(doa->atoms.phases_rad, doa->kept_rad, (size_t)count * sizeof(double));
    fit_phases(doa, count);
}

/* The energy of the signal subspace that atom k alone explains. */
static double own_energy(const rbdsp_doa *doa, int k)
{
    const zcomplex *amplitudes = doa->atoms.amplitudes + k * doa->rank;
    return z_real_inner(amplitudes, amplitudes, doa->rank) / doa->atoms.inverse[k * doa->atoms.count + k];
}

/* Moves the least useful atom to the residual's peak, if that helps. ANM merges coherent sources that are close,
 * and spends the spare atom on a side lobe. */
static bool exchange_weakest_atom(rbdsp_doa *doa)
{
    const int count = doa->atoms.count;
    const double cost = keep(doa);
    int weakest = 0;
    for (int k = 1; k < count; k++)
        if (own_energy(doa, k) < own_energy(doa, weakest))
            weakest = k;
    rbdsp_doa_dual_peak(doa, &doa->atoms.phases_rad[weakest]);
    fit_phases(doa, count);
    if (polish(doa) && doa->atoms.cost < 0.9 * cost)
        return true;
    restore(doa, count);
    return false;
}

/* Solves the convex program, and leaves at most n_sources phases in doa->atoms. */
static bool solve_program(rbdsp_doa *doa, const rbdsp_doa_options *options, int n_sources)
{
    const int n = doa->n_antennas, cap = options->max_iterations ? options->max_iterations : 100 + 50 * n_sources;
    double nu = fmin(fmax(options->regularization / sqrt(doa->energy), 1e-30), 1e30), least_nu = nu;
    if (options->regularization == 0) {
        least_nu = fmax(sqrt(doa->noise_power * n * log(n)), LEAST_NU);
        nu = fmax(least_nu, NU_SHARE * sqrt(doa->eigenvalues[doa->rank - 1]));
    }
    doa->atoms.count = 0;
    bool converged;
    while ((converged = rbdsp_doa_anm(doa, nu, cap)) && doa->atoms.count < n_sources && nu > least_nu)
        nu = fmax(nu / 4, least_nu);
    doa->result.regularization = nu;

    /* A Toeplitz matrix of rank n_sources or less has root-MUSIC's zeros exactly at its atoms. */
    if (doa->atoms.count > n_sources) {
        rbdsp_doa_toeplitz(doa);
        rbdsp_doa_eigenvalues(&doa->eigen, n);
        converged &= rbdsp_doa_root_music(doa, n_sources, doa->atoms.phases_rad);
        doa->atoms.count = n_sources;
    }
    return converged;
}

static bool run_anm(rbdsp_doa *doa, const rbdsp_doa_options *options, int n_sources)
{
    bool converged = true;
    if (options->start_rad) {
        memcpy(doa->atoms.phases_rad, options->start_rad, (size_t)n_sources * sizeof(double));
        doa->atoms.count = n_sources;
    } else {
        converged = solve_program(doa, options, n_sources);
    }
    rbdsp_doa_weigh(doa);
    fit_phases(doa, doa->atoms.count);
    bool polished = !options->polish || polish(doa);
    while (doa->atoms.count < n_sources) {
        /* An atom fitted to noise must not pull at the real ones. */
        const bool more_to_explain = !fits_noise(doa);
        add_strongest_atom(doa);
        if (options->polish && more_to_explain)
            polished = polish(doa);
    }
    for (int tries = 1; options->polish && tries < n_sources && !fits_noise(doa); tries++) {
        if (!exchange_weakest_atom(doa))
            break;
        polished = true;
    }
    return converged && polished;
}

/* `subarrays` is 1 for the eigenproblem that is already solved. */
static bool root_and_fit(rbdsp_doa *doa, int n_sources, int subarrays)
{
    if (subarrays != 1)
        rbdsp_doa_eigenvalues(&doa->eigen, rbdsp_doa_smooth(doa, subarrays));
    const bool converged = rbdsp_doa_root_music(doa, n_sources, doa->atoms.phases_rad);
    fit_phases(doa, n_sources);
    return converged;
}

static bool run_root_music(rbdsp_doa *doa, const rbdsp_doa_options *options, int n_sources)
{
    const int n = doa->n_antennas;
    rbdsp_doa_weigh(doa);
    const bool converged = root_and_fit(doa, n_sources, options->subarrays ? options->subarrays : 1);
    if (options->subarrays || n_sources == 1 || n_sources == n - 1 || fits_noise(doa))
        return converged;

    /* Coherent sources share a dimension. Each subarray gives one back, and costs an antenna. */
    int subarrays = n_sources - doa->rank + 1;
    subarrays = subarrays > n / 3 ? subarrays : n / 3;
    subarrays = subarrays < 2 ? 2 : subarrays < n - n_sources ? subarrays : n - n_sources;
    const double cost = keep(doa);
    if (root_and_fit(doa, n_sources, subarrays) && doa->atoms.cost < 0.5 * cost)
        return true;
    restore(doa, n_sources);
    return converged;
}

/* Standard deviations from the Cramér-Rao bound, widened if the fit leaves more than noise, and flags. */
static void assess(rbdsp_doa *doa, const rbdsp_doa_options *options, bool converged)
{
    rbdsp_doa_result *result = &doa->result;
    const int m = doa->atoms.count, n = doa->n_antennas;
    const double left = 2 * doa->atoms.cost;
    result->n_sources = m;
    result->fits_noise = fits_noise(doa);
    result->misfit = left / z_real_inner(doa->signal, doa->signal, doa_subspace_size(doa));
    const double error_power = result->fits_noise ? doa->noise_power : left / residual_freedom(doa);
    const double noise_energy = doa->noise_power * (log(n / options->false_alarm) + 2 * doa->rank);
    const int common = (converged ? 0 : RBDSP_FLAG_ITERATION_LIMIT) |
                       (result->fits_noise || result->misfit < MISMATCH_SHARE ? 0 : RBDSP_FLAG_MODEL_MISMATCH);

    double *information = doa->factor, *covariance = doa->hessian;
    rbdsp_doa_information(doa, information);
    for (int k = 0; k < m; k++) /* no phase is less certain than a uniform one */
        information[k * m + k] = fabs(information[k * m + k]) * (1 + 1e-12) + error_power / 2 * 3 / (DOA_PI * DOA_PI);
    const bool invertible = rbdsp_doa_factor(information, m);
    if (invertible)
        rbdsp_doa_invert(information, m, covariance);
    for (int k = 0; k < m; k++) {
        const zcomplex *amplitudes = doa->atoms.amplitudes + k * doa->rank;
        const bool weak = z_real_inner(amplitudes, amplitudes, doa->rank) < fmax(doa->weak_energy, noise_energy) ||
                          own_energy(doa, k) < 1e-13 || result->n_detected == 0;
        result->sources[k] = (rbdsp_doa_source){
            .phase_rad = remainder(doa->atoms.phases_rad[k], 2 * DOA_PI),
            .phase_std_rad = invertible ? sqrt(error_power / 2 * covariance[k * m + k]) : DOA_PI / sqrt(3),
            .flags = common | (weak ? RBDSP_FLAG_WEAK : 0),
        };
    }
    for (int k = 0; k < m; k++)
        for (int l = 0; l < k; l++) {
            rbdsp_doa_source *a = result->sources + k, *b = result->sources + l;
            const double apart_rad = fabs(remainder(a->phase_rad - b->phase_rad, 2 * DOA_PI));
            if (apart_rad < 2 * DOA_PI / n && apart_rad < 3 * (a->phase_std_rad + b->phase_std_rad)) {
                a->flags |= RBDSP_FLAG_UNRESOLVED;
                b->flags |= RBDSP_FLAG_UNRESOLVED;
            }
        }
}

const rbdsp_doa_result *rbdsp_doa_execute(rbdsp_doa *doa, const rbdsp_doa_options *options)
{
    rbdsp_doa_result *result = &doa->result;
    *result = (rbdsp_doa_result){.sources = result->sources, .fits_noise = true};
    if (!(doa->energy > 0))
        return result;
    const int n_sources = rbdsp_doa_reduce(doa, options);
    result->rank = doa->rank;
    result->noise_power = doa->noise_power * doa->energy;
    if (n_sources == 0)
        return result;
    const bool converged = (options->method == RBDSP_ANGLES_ANM ? run_anm : run_root_music)(doa, options, n_sources);
    assess(doa, options, converged);
    result->regularization *= sqrt(doa->energy);
    result->objective *= doa->energy;
    result->duality_gap *= doa->energy;
    return result;
}
