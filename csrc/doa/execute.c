/* The two methods from end to end. */
#include "workspace.h"

/* Polishing takes two or three steps from ANM's atoms; ANM itself about five an atom. */
enum { MAX_POLISH_STEPS = 30, BASE_ITERATIONS = 100, ITERATIONS_PER_SOURCE = 50 };
/* It ends when a step would gain this share of the noise power, a hundredth of a deviation, or of the cost. */
#define POLISH_NOISE_SHARE 1e-4
#define POLISH_COST_SHARE 1e-10

/* ν is kept above this share of the weakest singular value. At the noise's level, strong sources less than a
 * beamwidth apart, or a small calibration error, give many atoms, a slow solve and no better angles. */
#define NU_SHARE 0.3
/* The least by default, near the rounding of single-precision samples; and the range in which a given ν stays finite. */
#define LEAST_NU 1e-7
#define NU_RANGE 1e30
/* ν falls by this factor while it leaves fewer atoms than sources. */
#define NU_FACTOR 4
/* Coincident atoms are spread by this at first, and then by four times as much until they can be told apart. */
#define FIRST_NUDGE_RAD 1e-4
#define LAST_NUDGE_RAD 10
/* The shares of the cost below which an exchanged atom, and smoothing with its loss of aperture, have earned their place. */
#define EXCHANGED_COST 0.9
#define SMOOTHED_COST 0.5
/* Unequal noise powers can pass for a faint source or two, but not for more than this. */
enum { MOST_HIDDEN_SOURCES = 3 };

static void fit_phases(rbdsp_doa *doa, int count)
{
    doa->atoms.count = count;
    /* Only a pile of coincident atoms fails. */
    for (double nudge_rad = FIRST_NUDGE_RAD; !rbdsp_doa_fit(doa, &doa->atoms, 0) && nudge_rad < LAST_NUDGE_RAD;
         nudge_rad *= 4)
        for (int k = 0; k < count; k++)
            doa->atoms.phases_rad[k] += k * nudge_rad;
}

static bool polish(rbdsp_doa *doa)
{
    doa->damping = 0;
    for (int steps = 0; steps < MAX_POLISH_STEPS; steps++) {
        const double gain = rbdsp_doa_plan_step(doa, 0);
        if (gain < POLISH_NOISE_SHARE * doa->noise_power + POLISH_COST_SHARE * doa->atoms.cost || !rbdsp_doa_take_step(doa, 0))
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

/* Moves the least useful atom to the residual's peak, if that helps. ANM merges coherent sources that are close,
 * and spends the spare atom on a side lobe. */
static bool exchange_weakest_atom(rbdsp_doa *doa)
{
    const int count = doa->atoms.count;
    const double cost = keep(doa);
    int weakest = 0;
    for (int k = 1; k < count; k++)
        if (rbdsp_doa_own_energy(doa, k) < rbdsp_doa_own_energy(doa, weakest))
            weakest = k;
    rbdsp_doa_dual_peak(doa, &doa->atoms.phases_rad[weakest]);
    fit_phases(doa, count);
    if (polish(doa) && doa->atoms.cost < EXCHANGED_COST * cost)
        return true;
    restore(doa, count);
    return false;
}

/* Solves the convex program, and leaves at most n_sources phases in doa->atoms. */
static bool solve_program(rbdsp_doa *doa, const rbdsp_doa_options *options, int n_sources)
{
    const int n = doa->n_antennas;
    const int cap = options->max_iterations ? options->max_iterations : BASE_ITERATIONS + ITERATIONS_PER_SOURCE * n_sources;
    double nu = clamp(options->regularization / sqrt(doa->energy), 1 / NU_RANGE, NU_RANGE), least_nu = nu;
    if (options->regularization == 0) {
        least_nu = fmax(sqrt(doa->noise_power * n * log(n)), LEAST_NU);
        nu = fmax(least_nu, NU_SHARE * sqrt(doa->eigenvalues[doa->rank - 1]));
    }
    doa->atoms.count = 0;
    bool converged;
    while ((converged = rbdsp_doa_anm(doa, nu, cap)) && doa->atoms.count < n_sources && nu > least_nu)
        nu = fmax(nu / NU_FACTOR, least_nu);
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
        const bool more_to_explain = !rbdsp_doa_fits_noise(doa);
        add_strongest_atom(doa);
        if (options->polish && more_to_explain)
            polished = polish(doa);
    }
    for (int tries = 1; options->polish && tries < n_sources && !rbdsp_doa_fits_noise(doa); tries++) {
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
    if (options->subarrays || n_sources == 1 || n_sources == n - 1 || rbdsp_doa_fits_noise(doa))
        return converged;

    /* Coherent sources share a dimension. Each subarray gives one back, and costs an antenna. */
    const int subarrays = clamp_int(max_int(n_sources - doa->rank + 1, n / 3), 2, n - n_sources);
    const double cost = keep(doa);
    if (root_and_fit(doa, n_sources, subarrays) && doa->atoms.cost < SMOOTHED_COST * cost)
        return true;
    restore(doa, n_sources);
    return converged;
}

static void solve(rbdsp_doa *doa, const rbdsp_doa_options *options, int detected)
{
    rbdsp_doa_result *result = &doa->result;
    *result = (rbdsp_doa_result){.sources = result->sources, .fits_noise = true};
    const int n_sources = rbdsp_doa_reduce(doa, options, detected);
    result->rank = doa->rank;
    result->noise_power = doa->noise_power * doa->energy;
    if (n_sources == 0)
        return;
    const bool converged = (options->method == RBDSP_ANGLES_ANM ? run_anm : run_root_music)(doa, options, n_sources);
    doa->is_decomposed = false;
    rbdsp_doa_assess(doa, options, converged);
    result->regularization *= sqrt(doa->energy);
    result->objective *= doa->energy;
    result->duality_gap *= doa->energy;
}

/* With all the sources detected in equal noise, or with fewer in unequal noise: whichever explains the snapshots better. */
static void solve_in_any_noise(rbdsp_doa *doa, const rbdsp_doa_options *options, int detected)
{
    const doa_noise_fit unequal =
        rbdsp_doa_fit_channel_noise(doa, detected, doa_known_power(doa, options), options->false_alarm);
    if (unequal.count == detected || (detected - unequal.count <= MOST_HIDDEN_SOURCES && detected <= options->max_sources)) {
        solve(doa, options, detected);
        if (unequal.count == detected || rbdsp_doa_equal_noise_criterion(doa, unequal.count) < unequal.criterion)
            return;
    }
    rbdsp_doa_equalise_noise(doa, &unequal);
    solve(doa, options, unequal.count);
}

const rbdsp_doa_result *rbdsp_doa_execute(rbdsp_doa *doa, const rbdsp_doa_options *options)
{
    doa->result = (rbdsp_doa_result){.sources = doa->result.sources, .fits_noise = true};
    if (!(doa->energy > 0))
        return &doa->result;
    memset(doa->noise_excess, 0, (size_t)doa->n_antennas * sizeof(double));
    doa->is_decomposed = false;
    rbdsp_doa_decompose(doa);
    const int detected = rbdsp_doa_count(doa, doa->eigenvalues, doa->n_antennas - 1, doa_known_power(doa, options),
                                         fmax(options->noise_spread, 1), options->false_alarm);
    (options->finds_channel_noise ? solve_in_any_noise : solve)(doa, options, detected);
    /* Noise that is correlated between antennas, or unequal in a way that few antennas cannot show, makes dimensions just
     * above the rest that no plane waves explain. Halving them bounds the solves on a large array. */
    while (options->min_sources == 0 && doa->result.n_sources && rbdsp_doa_ends_in_noise(doa))
        solve(doa, options, (doa->rank + max_int(doa->n_clear, 1)) / 2);
    return &doa->result;
}
