/* What the files of this folder share. Snapshots are scaled to unit energy throughout.
 *
 * With phases referred to the array's centre, a steering vector equals its own reversed conjugate. Such a vector is
 * kept folded: its upper `half`, scaled to keep the norm. Any other vector is s + j·a for two of them, and is kept as
 * that pair. Inner products of folded vectors are real, which halves the work of a fit. */
#ifndef RBDSP_DOA_WORKSPACE_H
#define RBDSP_DOA_WORKSPACE_H

#include "algebra.h"
#include "doa.h"

#define DOA_GRID_PER_ANTENNA 16 /* points at which the dual polynomial is sampled; a multiple of 16 */
#define DOA_RIDGE 1e-12         /* keeps least squares solvable when two atoms coincide */
#define DOA_MAX_DAMPING 1e9

/* m atoms for n antennas, and their fit to the signal subspace. */
typedef struct {
    int count;
    double *phases_rad, *weights; /* m */
    zcomplex *steering;           /* m × half, of unit norm */
    double *inverse;              /* m × m: (ΦᴴΦ + ν/p)⁻¹ */
    zcomplex *amplitudes;         /* m × rank */
    zcomplex *residual;           /* rank × 2 × half */
    double cost;
} doa_atoms;

typedef struct {
    /* Copies `count` samples to two rows of double, zero-padded to a multiple of 8. */
    void (*widen)(rbdsp_doa_layout layout, const void *samples, const float *imaginary, size_t first, size_t count,
                  double *real_row, double *imaginary_row);
    /* Adds YYᴴ to the upper triangle. `block` has a real and an imaginary row an antenna, for an even count. */
    void (*correlate)(const double *block, ptrdiff_t n, ptrdiff_t length, zcomplex *covariance);
    void (*combine)(const float *weights, int n, const float *real, const float *imaginary, size_t stride,
                    size_t length, float *out_real, float *out_imaginary);
    /* Samples lags[0] + 2·Re Σ lags[l]·exp(jlω) around the circle, in units of lags[0] > 0. Lists the samples near
     * which its highest peak may lie, and returns their number. */
    int (*polynomial_peaks)(const zcomplex *lags, int n, const float *cosines, const float *sines, float *grid,
                            int *peaks);
} doa_kernels;

struct rbdsp_doa {
    int n_antennas, half, max_atoms, block_length;
    const doa_kernels *kernels;
    void *memory;
    double *levers;         /* half: each antenna's distance from the centre, in elements */
    float *cosines, *sines; /* the upper half of the dual polynomial's grid, and a vector more */

    double *block;
    zcomplex *covariance; /* n × n */
    double energy, n_snapshots;

    doa_eigen eigen;
    double *eigenvalues; /* n: the covariance's */
    int rank;
    zcomplex *signal; /* rank × 2 × half: the columns of the signal subspace X */
    double noise_power;
    double weak_energy; /* a source with less of X's energy than this may be noise */

    doa_atoms atoms, trial;
    double damping;
    double *coupling, *shift, *stiffness;    /* m × m */
    double *hessian, *factor;                /* 2m × 2m */
    double *gradient, *step, *damping_scale; /* 2m */
    zcomplex *slopes;                        /* m × rank */
    zcomplex *lags, *roots, *column;         /* n */
    zcomplex *unfolded;                      /* n × rank: the residual */
    float *grid;
    int *peaks;
    double *kept_rad; /* m: the best phases so far, while others are tried */
    float *combiner;  /* n (re, im) pairs */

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

/* What folding multiplies entry i by: √2, but 1 for the centre of an odd array. */
static inline double doa_fold_gain(const rbdsp_doa *doa, int i) { return doa->levers[i] > 0 ? sqrt(2.0) : 1; }

static inline void doa_fold(const rbdsp_doa *doa, const zcomplex *vector, double scale, zcomplex *pair)
{
    const int half = doa->half;
    for (int i = 0; i < half; i++) {
        const zcomplex above = vector[doa->n_antennas - half + i], below = vector[half - 1 - i];
        const double gain = scale * doa_fold_gain(doa, i) / 2;
        pair[i] = z_scale((zcomplex){above.re + below.re, above.im - below.im}, gain);
        pair[half + i] = z_scale((zcomplex){above.im + below.im, below.re - above.re}, gain);
    }
}

static inline void doa_unfold(const rbdsp_doa *doa, const zcomplex *pair, zcomplex *vector, ptrdiff_t stride)
{
    const ptrdiff_t half = doa->half;
    zcomplex *above = vector + (doa->n_antennas - half) * stride;
    for (ptrdiff_t i = 0; i < half; i++) {
        const zcomplex s = pair[i], a = pair[half + i];
        const double gain = doa->levers[i] > 0 ? sqrt(0.5) : 1;
        above[i * stride] = z_scale((zcomplex){s.re - a.im, s.im + a.re}, gain);
        vector[(half - 1 - i) * stride] = z_scale((zcomplex){s.re + a.im, a.re - s.im}, gain);
    }
}

extern const doa_kernels rbdsp_doa_kernels_128, rbdsp_doa_kernels_avx2, rbdsp_doa_kernels_avx512;

/* subspace.c */
/* Counts the sources, and sets `signal` to the paper's Y·D, `rank` and the noise power. Returns the count. */
int rbdsp_doa_reduce(rbdsp_doa *doa, const rbdsp_doa_options *options);
/* Rescales `signal` so that least squares on it is weighted subspace fitting, which is efficient. */
void rbdsp_doa_weigh(rbdsp_doa *doa);
/* Sets up the eigenproblem of the forward-backward average over subarrays, and returns its order. */
int rbdsp_doa_smooth(rbdsp_doa *doa, int subarrays);

/* atoms.c */
void rbdsp_doa_steer(const rbdsp_doa *doa, double phase_rad, zcomplex *steering);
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

/* root_music.c: from the solved eigenproblem. False if the roots did not settle. */
bool rbdsp_doa_root_music(rbdsp_doa *doa, int n_sources, double *phases_rad);

#endif
