/* What the files of this folder share. Snapshots are scaled to unit energy throughout.
 *
 * With phases referred to the array's centre, a steering vector equals its own reversed conjugate. Such a vector is
 * kept folded: its upper `half`, scaled to keep the norm. Any other vector is s + j·a for two of them, and is kept as
 * that pair. Inner products of folded vectors are real, which halves the work of a fit. */
#ifndef RBDSP_DOA_WORKSPACE_H
#define RBDSP_DOA_WORKSPACE_H

#include <float.h>

#include "base/ldl.h"
#include "doa.h"
#include "eigen.h"

/* Keeps least squares solvable when two atoms coincide. */
#define DOA_RIDGE 1e-12
/* Of the energy; less may be the rounding of single-precision samples. */
#define DOA_LEAST_EIGENVALUE 1e-12
/* A pivot below this share of its diagonal entry is rounding error. */
#define DOA_LEAST_PIVOT (64 * DBL_EPSILON)

/* m atoms for n antennas, and their fit to the signal subspace. */
typedef struct {
    int count;
    double *phases_rad, *weights; /* m */
    cplx *steering;           /* m × half, of unit norm */
    double *inverse;              /* m × m: (ΦᴴΦ + ν/p)⁻¹ */
    cplx *amplitudes;         /* m × rank */
    cplx *residual;           /* rank × 2 × half */
    double cost;
} doa_atoms;

struct rbdsp_doa {
    int n_antennas, half, max_atoms, block_length;
    const kernel_table *kernels;
    double *levers;         /* half: each antenna's distance from the centre, in elements */
    float *cosines, *sines; /* the upper half of the dual polynomial's grid, and a vector more */

    double *block;
    cplx *covariance; /* n × n */
    double energy, n_snapshots;

    doa_eigen eigen;
    bool is_decomposed;  /* whether `eigen` holds the covariance's solved eigenproblem */
    double *eigenvalues; /* n: the covariance's */
    int rank;
    cplx *signal; /* rank × 2 × half: the columns of the signal subspace X */
    double noise_power;
    int n_clear;           /* the leading dimensions that no difference between the antennas' noise could make */
    double *noise_excess;  /* n: each antenna's noise energy above the mean, where they were found to differ; else 0 */
    double *channel_noise; /* n: each antenna's noise power over the mean, while that is being fitted */
    double *noise_step, *noise_information; /* n, and n × n */
    cplx *noise_vectors;                    /* n × n */
    double weak_energy; /* a source with less of X's energy than this may be noise */

    doa_atoms atoms, trial;
    double damping;
    double *coupling, *shift, *stiffness;    /* m × m */
    double *hessian, *factor;                /* 2m × 2m */
    double *gradient, *step, *damping_scale; /* 2m */
    cplx *slopes;                        /* m × rank */
    cplx *lags, *roots, *column;         /* n */
    cplx *unfolded;                      /* n × rank: the residual */
    float *grid;
    int *peaks;
    double *kept_rad; /* m: the best phases so far, while others are tried */
    split *rows;      /* n: the snapshots, for separating a source */

    rbdsp_doa_result result;
};

static inline void doa_accept_trial(rbdsp_doa *doa)
{
    const doa_atoms old = doa->atoms;
    doa->atoms = doa->trial;
    doa->trial = old;
}

/* Of `signal` or a residual. */
static inline int doa_subspace_size(const rbdsp_doa *doa) { return 2 * doa->rank * doa->half; }

/* Of one dimension of the signal subspace, by the atoms. */
static inline double doa_energy_left(const rbdsp_doa *doa, int dimension)
{
    const cplx *residual = doa->atoms.residual + 2 * dimension * doa->half;
    return real_inner(residual, residual, 2 * doa->half);
}

/* The noise power that the caller gave, at unit energy; 0 if none. The cap keeps its square finite. */
static inline double doa_known_power(const rbdsp_doa *doa, const rbdsp_doa_options *options)
{
    return fmin(options->noise_power / doa->energy, 1e30);
}

/* What folding multiplies entry i by: √2, but 1 for the centre of an odd array. */
static inline double doa_fold_gain(const rbdsp_doa *doa, int i) { return doa->levers[i] > 0 ? sqrt(2.0) : 1; }

static inline void doa_fold(const rbdsp_doa *doa, const cplx *vector, double scale, cplx *pair)
{
    const int half = doa->half;
    for (int i = 0; i < half; i++) {
        const cplx above = vector[doa->n_antennas - half + i], below = vector[half - 1 - i];
        const double gain = scale * doa_fold_gain(doa, i) / 2;
        pair[i] = c_scale((cplx){above.re + below.re, above.im - below.im}, gain);
        pair[half + i] = c_scale((cplx){above.im + below.im, below.re - above.re}, gain);
    }
}

static inline void doa_unfold(const rbdsp_doa *doa, const cplx *pair, cplx *vector, ptrdiff_t stride)
{
    const ptrdiff_t half = doa->half;
    cplx *above = vector + (doa->n_antennas - half) * stride;
    for (ptrdiff_t i = 0; i < half; i++) {
        const cplx s = pair[i], a = pair[half + i];
        const double gain = doa->levers[i] > 0 ? sqrt(0.5) : 1;
        above[i * stride] = c_scale((cplx){s.re - a.im, s.im + a.re}, gain);
        vector[(half - 1 - i) * stride] = c_scale((cplx){s.re + a.im, a.re - s.im}, gain);
    }
}

/* Entry (i, j) of the upper triangle, at unit energy and with equal noise on every antenna. */
static inline cplx doa_covariance_at(const rbdsp_doa *doa, int i, int j)
{
    const cplx entry = c_scale(doa->covariance[i * doa->n_antennas + j], 1 / doa->energy);
    return (cplx){entry.re - (i == j ? doa->noise_excess[i] : 0), entry.im};
}

/* counting.c */
/* How many of the n descending `values`, up to `at_most`, are above the noise, or above `spread` times the noise.
 * A `known_power` of 0 is estimated from the values after each. */
int rbdsp_doa_count(const rbdsp_doa *doa, const double *values, int at_most, double known_power, double spread,
                    double false_alarm);

/* channel_noise.c */
typedef struct {
    int count;          /* of sources */
    double mean_energy; /* of an antenna's noise */
    double criterion;   /* lower is better */
} doa_noise_fit;

/* The fewest sources that explain the covariance with unequal noise. If that is no fewer than `detected`, the count is
 * `detected` and the rest is not set. */
doa_noise_fit rbdsp_doa_fit_channel_noise(rbdsp_doa *doa, int detected, double known_power, double false_alarm);
/* What to hold against that fit's criterion: the atoms', in equal noise, for the dimensions from the fit's count on. */
double rbdsp_doa_equal_noise_criterion(const rbdsp_doa *doa, int first);
/* Takes the fit's differences between the antennas off the covariance. */
void rbdsp_doa_equalise_noise(rbdsp_doa *doa, const doa_noise_fit *fit);

/* Beside more sources than this, the antennas' powers are as many unknowns as are left numbers, and fit anything. */
static inline bool doa_shows_channel_noise(const rbdsp_doa *doa, int n_sources)
{
    return square(doa->n_antennas - n_sources) > doa->n_antennas;
}

/* subspace.c */
/* Solves the covariance's eigenproblem, unless `eigen` still holds it. */
void rbdsp_doa_decompose(rbdsp_doa *doa);
/* Given how many eigenvalues are above the noise, sets `signal` to the paper's Y·D, `rank` and the noise power.
 * Returns the number of sources to fit. */
int rbdsp_doa_reduce(rbdsp_doa *doa, const rbdsp_doa_options *options, int detected);
/* Rescales `signal` so that least squares on it is weighted subspace fitting, which is efficient. */
void rbdsp_doa_weigh(rbdsp_doa *doa);
/* Sets up the eigenproblem of the forward-backward average over subarrays, and returns its order. */
int rbdsp_doa_smooth(rbdsp_doa *doa, int subarrays);

/* atoms.c */
void rbdsp_doa_steer(const rbdsp_doa *doa, double phase_rad, cplx *steering);
/* Completes `atoms` from their count, phases and weights. False if they are linearly dependent. */
bool rbdsp_doa_fit(rbdsp_doa *doa, doa_atoms *atoms, double nu);
/* Prepares a Newton step from doa->atoms, and returns the decrease in cost that it promises. */
double rbdsp_doa_plan_step(rbdsp_doa *doa, double nu);
/* Takes it, damped as far as needed. False if no step lowers the cost. */
bool rbdsp_doa_take_step(rbdsp_doa *doa, double nu);
/* The lower triangle of the phases' Fisher information, times half the noise power. */
void rbdsp_doa_information(rbdsp_doa *doa, double *information);

/* anm.c */
/* The largest ‖φ(ω)ᴴE‖ for the atoms' residual E, and its ω. */
double rbdsp_doa_dual_peak(rbdsp_doa *doa, double *phase_rad);
/* Solves from doa->atoms, counting on from result.iterations. False if the optimum is not proved. */
bool rbdsp_doa_anm(rbdsp_doa *doa, double nu, int max_iterations);
/* Sets up the eigenproblem of the atoms' Toeplitz matrix. */
void rbdsp_doa_toeplitz(rbdsp_doa *doa);

/* assess.c */
bool rbdsp_doa_fits_noise(const rbdsp_doa *doa);
/* Whether the atoms fail to explain a dimension, past the first, that unequal noise could have made. */
bool rbdsp_doa_ends_in_noise(const rbdsp_doa *doa);
/* The energy of the signal subspace that atom k alone explains. */
double rbdsp_doa_own_energy(const rbdsp_doa *doa, int k);
/* Completes the result: deviations from the Cramér-Rao bound, widened if the fit leaves more than noise, and flags. */
void rbdsp_doa_assess(rbdsp_doa *doa, const rbdsp_doa_options *options, bool converged);

/* root_music.c: from the solved eigenproblem. False if the roots did not settle. */
bool rbdsp_doa_root_music(rbdsp_doa *doa, int n_sources, double *phases_rad);

#endif
