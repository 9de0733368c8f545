/* The solver's memory, and its two passes over the snapshots. */
#include "workspace.h"

/* A block of snapshots in double precision stays in the first-level cache, unless the array is large. */
enum { BLOCK_BYTES = 26 * 1024, LEAST_BLOCK_LENGTH = 64 };
/* An optimum needs at most one atom an antenna, and the way to it may pass through a few more. A program that wants far
 * more atoms than sources is fitting noise, and is cut short. */
enum { SPARE_ATOMS = 4, MOST_ATOMS_IN_NOISE = 32 };

#define TAKE(pointer, count) ((pointer) = rbdsp_arena_array(memory, (count), sizeof *(pointer)))

static size_t padded_antennas(const rbdsp_doa *doa) { return (size_t)(doa->n_antennas + doa->n_antennas % 2); }

static void lay_out(rbdsp_doa *doa, size_t max_sources, arena *memory)
{
    const size_t n = (size_t)doa->n_antennas, half = (size_t)doa->half, m = (size_t)doa->max_atoms;
    TAKE(doa->block, 2 * padded_antennas(doa) * (size_t)doa->block_length);
    TAKE(doa->levers, half);
    TAKE(doa->cosines, CIRCLE_POINTS_PER_LAG * n / 2 + MAX_LANES);
    TAKE(doa->sines, CIRCLE_POINTS_PER_LAG * n / 2 + MAX_LANES);
    TAKE(doa->peaks, CIRCLE_POINTS_PER_LAG * n);
    TAKE(doa->grid, CIRCLE_POINTS_PER_LAG * n + 2);
    TAKE(doa->covariance, n * n);
    TAKE(doa->eigen.matrix, n * n);
    TAKE(doa->eigen.rotations, n * n);
    TAKE(doa->eigen.values, n);
    TAKE(doa->eigen.subdiagonal, n);
    TAKE(doa->eigen.order, n);
    TAKE(doa->eigen.tau, n);
    TAKE(doa->eigen.scratch, n);
    TAKE(doa->eigenvalues, n);
    TAKE(doa->channel_noise, n);
    TAKE(doa->noise_excess, n);
    TAKE(doa->noise_step, n);
    TAKE(doa->noise_information, n * n);
    TAKE(doa->noise_vectors, n * n);
    TAKE(doa->signal, max_sources * 2 * half);
    for (int i = 0; i < 2; i++) {
        doa_atoms *atoms = i ? &doa->trial : &doa->atoms;
        TAKE(atoms->phases_rad, m);
        TAKE(atoms->weights, m);
        TAKE(atoms->steering, m * half);
        TAKE(atoms->inverse, m * m);
        TAKE(atoms->amplitudes, m * max_sources);
        TAKE(atoms->residual, max_sources * 2 * half);
    }
    TAKE(doa->coupling, m * m);
    TAKE(doa->shift, m * m);
    TAKE(doa->stiffness, m * m);
    TAKE(doa->hessian, 4 * m * m);
    TAKE(doa->factor, 4 * m * m);
    TAKE(doa->gradient, 2 * m);
    TAKE(doa->step, 2 * m);
    TAKE(doa->damping_scale, 2 * m);
    TAKE(doa->slopes, m * max_sources);
    TAKE(doa->lags, n);
    TAKE(doa->roots, n);
    TAKE(doa->column, n);
    TAKE(doa->unfolded, n * max_sources);
    TAKE(doa->kept_rad, m);
    TAKE(doa->rows, n);
    TAKE(doa->result.sources, max_sources);
}

rbdsp_doa *rbdsp_doa_create(int n_antennas, int max_sources, const kernel_table *kernels, arena *memory)
{
    rbdsp_doa *doa = ARENA_ARRAY(memory, rbdsp_doa, 1);
    if (!doa)
        return NULL;
    const int n = n_antennas;
    doa->n_antennas = n;
    doa->half = (n + 1) / 2;
    doa->max_atoms = min_int(n + SPARE_ATOMS, 2 * max_sources + MOST_ATOMS_IN_NOISE);
    doa->block_length = max_int(BLOCK_BYTES / (int)sizeof(cplx) / n / MAX_LANES * MAX_LANES, LEAST_BLOCK_LENGTH);
    doa->kernels = kernels;
    lay_out(doa, (size_t)max_sources, memory);
    if (memory->failed)
        return NULL;

    for (int i = 0; i < doa->half; i++)
        doa->levers[i] = n % 2 ? i : i + 0.5;
    const int half_grid = CIRCLE_POINTS_PER_LAG * n / 2;
    cplx point = phasor_of_rad(PI / half_grid / 2);
    const cplx turn = c_mul(point, point);
    for (int i = 0; i < half_grid + MAX_LANES; i++, point = c_mul(point, turn)) {
        doa->cosines[i] = (float)point.re;
        doa->sines[i] = (float)point.im;
    }
    return doa;
}

/* In double precision: strong echoes leave the noise eigenvalues far below single precision's rounding. */
double rbdsp_doa_load(rbdsp_doa *doa, sample_layout layout, const void *samples, const float *imaginary,
                      size_t stride, size_t n_snapshots)
{
    const size_t n = (size_t)doa->n_antennas, most = (size_t)doa->block_length;
    memset(doa->covariance, 0, n * n * sizeof(cplx));
    for (size_t first = 0; first < n_snapshots; first += most) {
        const size_t count = n_snapshots - first < most ? n_snapshots - first : most, length = (count + 7) / 8 * 8;
        for (size_t r = 0; r < n; r++)
            doa->kernels->widen(layout, samples, imaginary, r * stride + first, count,
                                doa->block + 2 * r * length, doa->block + (2 * r + 1) * length);
        if (n % 2)
            memset(doa->block + 2 * n * length, 0, 2 * length * sizeof(double));
        doa->kernels->add_covariance(doa->block, (ptrdiff_t)n, (ptrdiff_t)length, doa->covariance);
    }
    doa->n_snapshots = (double)n_snapshots;
    doa->energy = 0;
    for (size_t r = 0; r < n; r++)
        doa->energy += doa->covariance[r * n + r].re;
    return doa->energy;
}

void rbdsp_doa_discount(rbdsp_doa *doa, size_t n_padding) { doa->n_snapshots -= (double)n_padding; }

const double *rbdsp_doa_covariance(const rbdsp_doa *doa) { return &doa->covariance->re; }

double rbdsp_doa_separate(rbdsp_doa *doa, int k, const float *real, const float *imaginary, size_t stride,
                          size_t length, float *out_real, float *out_imaginary)
{
    const int n = doa->n_antennas, half = doa->half, m = doa->atoms.count;
    /* An atom may lie whole turns from the phase reported, and each changes an even array's sign at its centre. */
    const double turns = round((doa->atoms.phases_rad[k] - doa->result.sources[k].phase_rad) / TWO_PI);
    const double sign = fmod(turns * (n - 1), 2) == 0 ? 1 : -1;
    double noise_gain = 0;
    for (int i = 0; i < half; i++) {
        cplx sum = {0, 0};
        for (int l = 0; l < m; l++)
            sum = c_add(sum, c_scale(doa->atoms.steering[l * half + i], doa->atoms.inverse[k * m + l]));
        noise_gain += c_power(sum) / n; /* the atoms have unit norm, and A's columns √n */
        sum = c_scale(sum, sign / (doa_fold_gain(doa, i) * sqrt(n)));
        doa->column[half - 1 - i] = sum;
        doa->column[n - half + i] = c_conj(sum);
    }
    for (size_t r = 0; r < (size_t)n; r++)
        doa->rows[r] = (split){(float *)real + r * stride, (float *)imaginary + r * stride};
    doa->kernels->combine((split){0}, doa->rows, doa->column, n, (int)length, (split){out_real, out_imaginary});
    return noise_gain;
}
