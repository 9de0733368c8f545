/* A few atoms fitted to the signal subspace X, and Newton's method on them.
 *
 * The cost is ½‖X − ΦC‖² + (ν/2)·Σ(‖c_k‖²/p_k + p_k), for unit steering vectors φ(ω_k), amplitudes c_k and
 * weights p_k > 0. That is the semidefinite program's objective at Toe = ΦPΦᴴ. C is eliminated in closed
 * form, which leaves ω and p. With ν = 0 it is plain least squares, and p plays no part. */
#include "workspace.h"

/* Levenberg and Marquardt's damping, as a share of the Hessian's diagonal. It starts where it first shortens a step, is
 * dropped where it no longer does, and gives up where the step is rounding error. */
#define FIRST_DAMPING 1e-3
#define DAMPING_FACTOR 8
#define LEAST_DAMPING 1e-7
#define MOST_DAMPING 1e9
/* In radians at the array's end: the longest step, within which an atom stays in its main lobe. */
#define LONGEST_STEP 2.0
/* Of ν: an atom with less weight changes nothing in double precision. */
#define LEAST_WEIGHT 1e-14
/* Of the cost. */
#define COST_ROUNDING 1e-13
/* Keeps the scaling of an atom with no amplitude finite. */
#define LEAST_RATIO 1e-30

void rbdsp_doa_steer(const rbdsp_doa *doa, double phase_rad, cplx *steering)
{
    const cplx half_turn = phasor_of_rad(-phase_rad / 2), turn = c_mul(half_turn, half_turn);
    cplx element = c_scale(doa->n_antennas % 2 ? (cplx){1, 0} : half_turn, sqrt(2.0 / doa->n_antennas));
    for (int i = 0; i < doa->half; i++, element = c_mul(element, turn))
        steering[i] = element;
    steering[0] = c_scale(steering[0], doa_fold_gain(doa, 0) * sqrt(0.5));
}

/* φᴴx, for a folded φ and the pair that x is kept as. */
static inline cplx project(const cplx *folded, const cplx *pair, ptrdiff_t half)
{
    both_parts on_first = {0}, on_second = {0};
    for (ptrdiff_t i = 0; i < half; i++) {
        on_first += parts_load(folded + i) * parts_load(pair + i);
        on_second += parts_load(folded + i) * parts_load(pair + half + i);
    }
    return (cplx){on_first[0] + on_first[1], on_second[0] + on_second[1]};
}

/* x −= amplitude·φ */
static inline void subtract(cplx *pair, cplx amplitude, const cplx *folded, ptrdiff_t half)
{
    for (ptrdiff_t i = 0; i < half; i++) {
        const both_parts element = parts_load(folded + i);
        parts_store(pair + i, parts_load(pair + i) - amplitude.re * element);
        parts_store(pair + half + i, parts_load(pair + half + i) - amplitude.im * element);
    }
}

bool rbdsp_doa_fit(rbdsp_doa *doa, doa_atoms *atoms, double nu)
{
    const ptrdiff_t half = doa->half, m = atoms->count, rank = doa->rank;
    double *gram = doa->factor, penalty = 0;
    cplx *projections = doa->slopes;
    for (int k = 0; k < m; k++) {
        cplx *steering = atoms->steering + k * half;
        rbdsp_doa_steer(doa, atoms->phases_rad[k], steering);
        for (int l = 0; l < k; l++)
            gram[k * m + l] = real_inner(steering, atoms->steering + l * half, half);
        gram[k * m + k] = nu > 0 ? 1 + nu / atoms->weights[k] : 1 + DOA_RIDGE;
        for (int c = 0; c < rank; c++)
            projections[k * rank + c] = project(steering, doa->signal + 2 * c * half, half);
    }
    if (!rbdsp_ldl_factor(gram, m, DOA_LEAST_PIVOT, NULL))
        return false;
    rbdsp_ldl_invert(gram, m, atoms->inverse);

    memcpy(atoms->residual, doa->signal, (size_t)doa_subspace_size(doa) * sizeof(cplx));
    for (int k = 0; k < m; k++) {
        cplx *amplitudes = atoms->amplitudes + k * rank;
        for (int c = 0; c < rank; c++) {
            cplx sum = {0, 0};
            for (int l = 0; l < m; l++)
                sum = c_add(sum, c_scale(projections[l * rank + c], atoms->inverse[k * m + l]));
            amplitudes[c] = sum;
            subtract(atoms->residual + 2 * c * half, sum, atoms->steering + k * half, half);
        }
        if (nu > 0)
            penalty += real_inner(amplitudes, amplitudes, rank) / atoms->weights[k] + atoms->weights[k];
    }
    atoms->cost = (real_inner(atoms->residual, atoms->residual, doa_subspace_size(doa)) + nu * penalty) / 2;
    return true;
}

/* doa->slopes ← φ′ᴴE for atom k and the residual E. Returns Re cᴴ(φ″ᴴE). */
static double project_derivatives(rbdsp_doa *doa, int k)
{
    const ptrdiff_t half = doa->half, rank = doa->rank;
    const doa_atoms *atoms = &doa->atoms;
    cplx *first = doa->column, *second = doa->roots;
    for (ptrdiff_t i = 0; i < half; i++) {
        const cplx levered = c_scale(atoms->steering[k * half + i], doa->levers[i]);
        first[i] = (cplx){levered.im, -levered.re};
        second[i] = c_scale(levered, -doa->levers[i]);
    }
    double bend = 0;
    for (ptrdiff_t c = 0; c < rank; c++) {
        doa->slopes[k * rank + c] = project(first, atoms->residual + 2 * c * half, half);
        bend += real_product(atoms->amplitudes[k * rank + c], project(second, atoms->residual + 2 * c * half, half));
    }
    return bend;
}

/* coupling ← Φᴴφ′, shift ← inverse·coupling and stiffness ← φ′ᴴφ′ − couplingᵀ·shift, each m × m. */
static void relate_derivatives(rbdsp_doa *doa)
{
    const ptrdiff_t half = doa->half, m = doa->atoms.count;
    const doa_atoms *atoms = &doa->atoms;
    for (int k = 0; k < m; k++)
        for (int l = 0; l <= k; l++) {
            double first = 0, second = 0;
            for (ptrdiff_t i = 0; i < half; i++) {
                const cplx product = c_conj_mul(atoms->steering[l * half + i], atoms->steering[k * half + i]);
                first += doa->levers[i] * product.im;
                second += doa->levers[i] * doa->levers[i] * product.re;
            }
            doa->coupling[l * m + k] = first;
            doa->coupling[k * m + l] = -first;
            doa->stiffness[k * m + l] = second;
        }
    for (int l = 0; l < m; l++)
        for (int k = 0; k < m; k++) {
            double sum = 0;
            for (int j = 0; j < m; j++)
                sum += atoms->inverse[l * m + j] * doa->coupling[j * m + k];
            doa->shift[l * m + k] = sum;
        }
    for (int k = 0; k < m; k++)
        for (int l = 0; l <= k; l++)
            for (int j = 0; j < m; j++)
                doa->stiffness[k * m + l] -= doa->coupling[j * m + k] * doa->shift[j * m + l];
}

void rbdsp_doa_information(rbdsp_doa *doa, double *information)
{
    const int m = doa->atoms.count, rank = doa->rank;
    const cplx *amplitudes = doa->atoms.amplitudes;
    relate_derivatives(doa);
    for (int k = 0; k < m; k++)
        for (int l = 0; l <= k; l++)
            information[k * m + l] =
                doa->stiffness[k * m + l] * real_inner(amplitudes + k * rank, amplitudes + l * rank, rank);
}

/* The gradient and the Hessian's lower triangle over (ω, p), or over ω alone if ν = 0. */
static void differentiate(rbdsp_doa *doa, double nu)
{
    const doa_atoms *atoms = &doa->atoms;
    const int m = atoms->count, rank = doa->rank, size = nu > 0 ? 2 * m : m;
    double *hessian = doa->hessian, *stretch = doa->step;
    relate_derivatives(doa);
    for (int k = 0; k < m; k++) {
        const cplx *c_k = atoms->amplitudes + k * rank, *g_k = doa->slopes + k * rank;
        const double bend = project_derivatives(doa, k), p_k = atoms->weights[k];
        const double power = real_inner(c_k, c_k, rank);
        doa->gradient[k] = -real_inner(c_k, g_k, rank);
        doa->damping_scale[k] = fabs(doa->stiffness[k * m + k]) * power + DOA_NEGLIGIBLE_ROOT;
        if (nu > 0) {
            /* The cost is far from quadratic in p, but p/‖c‖ is nearly linear in it. This scaling of the
             * Hessian, which is 1 at the optimum, makes the step Newton's for p/‖c‖ = 1. */
            const double ratio = sqrt(power) / p_k + LEAST_RATIO;
            stretch[k] = sqrt((1 + ratio) / 2) / ratio;
            doa->gradient[m + k] = nu / 2 * (1 - ratio * ratio);
        }
        for (int l = 0; l <= k; l++) {
            const cplx *c_l = atoms->amplitudes + l * rank, *g_l = doa->slopes + l * rank;
            const double cc = real_inner(c_k, c_l, rank), gg = real_inner(g_k, g_l, rank);
            const double ck_gl = real_inner(c_k, g_l, rank), cl_gk = real_inner(c_l, g_k, rank);
            const double inverse = atoms->inverse[k * m + l];
            const double shift_lk = doa->shift[l * m + k], shift_kl = doa->shift[k * m + l];
            hessian[k * size + l] = doa->stiffness[k * m + l] * cc + shift_lk * ck_gl + shift_kl * cl_gk -
                                    inverse * gg - (k == l ? bend : 0);
            if (nu > 0) {
                const double p_l = atoms->weights[l];
                const double a_k = stretch[k] * nu / (p_k * p_k), a_l = stretch[l] * nu / (p_l * p_l);
                hessian[(m + l) * size + k] = a_l * (shift_lk * cc - inverse * cl_gk);
                hessian[(m + k) * size + l] = a_k * (shift_kl * cc - inverse * ck_gl);
                hessian[(m + k) * size + m + l] = a_k * cc * ((k == l ? stretch[k] / p_k : 0) - a_l * inverse);
            }
        }
        if (nu > 0)
            doa->damping_scale[m + k] = fabs(hessian[(m + k) * size + m + k]) + DOA_NEGLIGIBLE_ROOT;
    }
}

static void damp_more(rbdsp_doa *doa) { doa->damping = doa->damping > 0 ? DAMPING_FACTOR * doa->damping : FIRST_DAMPING; }

/* doa->step ← the damped Newton step. Returns the decrease that it promises. */
static double solve_step(rbdsp_doa *doa, int size)
{
    for (;; damp_more(doa)) {
        if (doa->damping > MOST_DAMPING) {
            memset(doa->step, 0, (size_t)size * sizeof(double));
            return 0;
        }
        for (int i = 0; i < size; i++) {
            for (int j = 0; j <= i; j++)
                doa->factor[i * size + j] = doa->hessian[i * size + j];
            doa->factor[i * size + i] += doa->damping * doa->damping_scale[i];
            doa->step[i] = -doa->gradient[i];
        }
        if (rbdsp_ldl_factor(doa->factor, size, DOA_LEAST_PIVOT, NULL))
            break;
    }
    rbdsp_ldl_solve(doa->factor, size, doa->step);
    double decrease = 0;
    for (int i = 0; i < size; i++)
        decrease -= doa->step[i] * doa->gradient[i] / 2;
    return decrease;
}

double rbdsp_doa_plan_step(rbdsp_doa *doa, double nu)
{
    differentiate(doa, nu);
    return solve_step(doa, doa->atoms.count * (nu > 0 ? 2 : 1));
}

/* doa->trial ← the atoms after as much of the step as keeps each within its lobe and its weight from
 * turning negative. The atom whose weight reaches zero is left out. */
static void move_atoms(rbdsp_doa *doa, double nu)
{
    const doa_atoms *atoms = &doa->atoms;
    const int m = atoms->count;
    const double *step = doa->step, reach_rad = LONGEST_STEP / doa->n_antennas;
    double length = 1;
    int vanished = -1;
    for (int k = 0; k < m; k++)
        if (length * fabs(step[k]) > reach_rad)
            length = reach_rad / fabs(step[k]);
    for (int k = 0; nu > 0 && k < m; k++)
        if (atoms->weights[k] + length * step[m + k] <= 0) {
            length = -atoms->weights[k] / step[m + k];
            vanished = k;
        }
    doa_atoms *trial = &doa->trial;
    trial->count = 0;
    for (int k = 0; k < m; k++) {
        const double weight = nu > 0 ? atoms->weights[k] + length * step[m + k] : 1;
        if (k == vanished || !(weight > LEAST_WEIGHT * nu))
            continue;
        trial->phases_rad[trial->count] = atoms->phases_rad[k] + length * step[k];
        trial->weights[trial->count++] = weight;
    }
}

bool rbdsp_doa_take_step(rbdsp_doa *doa, double nu)
{
    while (doa->damping <= MOST_DAMPING) {
        move_atoms(doa, nu);
        /* The last steps gain less than the cost's rounding error, yet still tighten the certificate. */
        if (rbdsp_doa_fit(doa, &doa->trial, nu) && doa->trial.cost <= doa->atoms.cost * (1 + COST_ROUNDING)) {
            doa_accept_trial(doa);
            doa->damping = doa->damping > LEAST_DAMPING ? doa->damping / DAMPING_FACTOR : 0;
            return true;
        }
        damp_more(doa);
        solve_step(doa, doa->atoms.count * (nu > 0 ? 2 : 1));
    }
    return false;
}
