/* Atomic norm minimisation: min ν‖Z‖_A + ½‖X − Z‖².
 *
 * Z is optimal when its residual E has ‖φ(ω)ᴴE‖ ≤ ν at every ω, with equality at its atoms. So, from no atoms
 * at all, add one where that dual polynomial peaks, slide all of them by Newton's method, and stop when the
 * duality gap proves the optimum. */
#include "workspace.h"

/* As a share of the objective. */
#define GAP_TOLERANCE 1e-6
/* A peak is found once a step is under this share of a radian at the array's end; the height's error is its cube. */
#define CLIMB_TOLERANCE 3e-3
/* Newton's method needs two or three steps from the grid, and halving the reach a few more. */
enum { MOST_CLIMBING_STEPS = 8 };
/* A new atom must promise this many times what sliding the others does: it makes every later step dearer. */
#define ADDING_ADVANTAGE 4
/* Looking at the dual costs several steps, so sliding goes on until it gains this share of what an atom promised. */
#define SLIDING_SHARE 0.01

/* Climbs from *phase_rad to the top of lags[0] + 2·Re Σ lags[l]·exp(jlω), and returns its height. */
static double climb(const cplx *lags, int n, double reach_rad, double *phase_rad)
{
    double height = 0;
    for (int steps = 0; steps < MOST_CLIMBING_STEPS; steps++) {
        const cplx turn = phasor_of_rad(*phase_rad);
        cplx power = turn;
        double value = lags[0].re / 2, slope = 0, bend = 0;
        for (int l = 1; l < n; l++, power = c_mul(power, turn)) {
            const cplx term = c_mul(lags[l], power);
            value += term.re;
            slope -= l * term.im;
            bend += (double)l * l * term.re;
        }
        const bool near_top = fabs(slope) < bend * reach_rad;
        const double step = near_top ? slope / bend : copysign(reach_rad, slope);
        *phase_rad += step;
        height = 2 * value + (near_top ? slope * step : 0);
        if (fabs(step) * n < CLIMB_TOLERANCE)
            break;
        if (!near_top)
            reach_rad /= 2;
    }
    return height;
}

double rbdsp_doa_dual_peak(rbdsp_doa *doa, double *phase_rad)
{
    const int n = doa->n_antennas;
    cplx *lags = doa->lags;
    for (int c = 0; c < doa->rank; c++)
        doa_unfold(doa, doa->atoms.residual + 2 * c * doa->half, doa->unfolded + c, doa->rank);
    for (ptrdiff_t l = 0; l < n; l++)
        lags[l] = c_scale(inner(doa->unfolded, doa->unfolded + l * doa->rank, (n - l) * doa->rank), 1.0 / n);

    *phase_rad = 0;
    if (!(lags[0].re > DOA_NEGLIGIBLE))
        return 0;
    float *grid = doa->grid + 1;
    const int n_peaks = doa->kernels->polynomial_peaks(lags, n, doa->cosines, doa->sines, grid, doa->peaks);
    const double pitch_rad = TWO_PI / (CIRCLE_POINTS_PER_LAG * n);
    double peak = 0;
    for (int p = 0; p < n_peaks; p++) {
        const int i = doa->peaks[p];
        const double bend = 2.0 * grid[i] - grid[i - 1] - grid[i + 1];
        double at_rad = pitch_rad * (i + 0.5 + (bend > 0 ? (grid[i + 1] - grid[i - 1]) / (2 * bend) : 0));
        const double height = climb(lags, n, pitch_rad / 2, &at_rad);
        if (height > peak) {
            peak = height;
            *phase_rad = at_rad;
        }
    }
    return sqrt(peak);
}

/* The objective less that of the dual at the residual, shrunk until it is feasible. */
static double duality_gap(const rbdsp_doa *doa, double nu, double peak)
{
    const int size = doa_subspace_size(doa);
    const cplx *residual = doa->atoms.residual;
    const double shrink = peak > nu ? nu / peak : 1;
    return doa->atoms.cost - shrink * real_inner(residual, doa->signal, size) +
           shrink * shrink * real_inner(residual, residual, size) / 2;
}

/* Adds an atom, with the weight that is best while the others keep theirs. */
static bool add_atom(rbdsp_doa *doa, double nu, double phase_rad, double peak)
{
    const int half = doa->half, m = doa->atoms.count;
    doa_atoms *trial = &doa->trial;
    double *overlaps = doa->coupling, novelty = 1;
    rbdsp_doa_steer(doa, phase_rad, trial->steering);
    for (int k = 0; k < m; k++)
        overlaps[k] = real_inner(trial->steering, doa->atoms.steering + k * half, half);
    for (int k = 0; k < m; k++)
        for (int l = 0; l < m; l++)
            novelty -= overlaps[k] * doa->atoms.inverse[k * m + l] * overlaps[l];
    if (!(novelty > 0))
        return false;
    memcpy(trial->phases_rad, doa->atoms.phases_rad, (size_t)m * sizeof(double));
    memcpy(trial->weights, doa->atoms.weights, (size_t)m * sizeof(double));
    trial->phases_rad[m] = phase_rad;
    trial->weights[m] = (peak - nu) / novelty;
    trial->count = m + 1;
    if (!rbdsp_doa_fit(doa, trial, nu))
        return false;
    doa_accept_trial(doa);
    return true;
}

bool rbdsp_doa_anm(rbdsp_doa *doa, double nu, int max_iterations)
{
    rbdsp_doa_result *result = &doa->result;
    if (!rbdsp_doa_fit(doa, &doa->atoms, nu)) {
        doa->atoms.count = 0;
        rbdsp_doa_fit(doa, &doa->atoms, nu);
    }
    doa->damping = 0;
    double worth_sliding = INFINITY; /* a Newton step that gains this much needs no look at the dual */
    for (bool stuck = false;; result->iterations++) {
        const bool must_stop = stuck || result->iterations >= max_iterations;
        const double slide_gain = rbdsp_doa_plan_step(doa, nu);
        if (must_stop || slide_gain < worth_sliding) {
            double phase_rad;
            const double peak = rbdsp_doa_dual_peak(doa, &phase_rad);
            result->objective = doa->atoms.cost;
            result->duality_gap = fmax(0, duality_gap(doa, nu, peak));
            if (result->duality_gap <= GAP_TOLERANCE * result->objective)
                return true;
            if (must_stop)
                return false;
            const double add_gain = peak > nu ? (peak - nu) * (peak - nu) / 2 : 0;
            worth_sliding = fmax(SLIDING_SHARE * add_gain, GAP_TOLERANCE * GAP_TOLERANCE * result->objective);
            if (add_gain > ADDING_ADVANTAGE * slide_gain && doa->atoms.count < doa->max_atoms &&
                add_atom(doa, nu, phase_rad, peak)) {
                doa->damping = 0;
                continue;
            }
        }
        stuck = !rbdsp_doa_take_step(doa, nu);
    }
}

void rbdsp_doa_toeplitz(rbdsp_doa *doa)
{
    const int n = doa->n_antennas;
    const doa_atoms *atoms = &doa->atoms;
    cplx *matrix = doa->eigen.matrix;
    memset(matrix, 0, (size_t)n * sizeof *matrix);
    for (int k = 0; k < atoms->count; k++) {
        const cplx turn = phasor_of_rad(atoms->phases_rad[k]);
        cplx term = {atoms->weights[k] / n, 0};
        for (int l = 0; l < n; l++, term = c_mul(term, turn))
            matrix[l] = c_add(matrix[l], term);
    }
    for (int i = 1; i < n; i++)
        memcpy(matrix + i * n + i, matrix, (size_t)(n - i) * sizeof *matrix);
}
