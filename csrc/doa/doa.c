/* The solver's memory, and its two passes over the snapshots. */
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "base/variants.h"
#include "workspace.h"

enum { ALIGNMENT = 64, BLOCK_BYTES = 26 * 1024 };

typedef struct {
    char *base; /* NULL while only the size is wanted */
    size_t used;
} arena;

static void *take(arena *from, size_t count, size_t item_bytes)
{
    void *start = from->base ? from->base + from->used : NULL;
    from->used += (count * item_bytes + ALIGNMENT - 1) / ALIGNMENT * ALIGNMENT;
    return start;
}

#define TAKE(pointer, count) ((pointer) = take(from, (count), sizeof *(pointer)))

static size_t padded_antennas(const rbdsp_doa *doa) { return (size_t)(doa->n_antennas + doa->n_antennas % 2); }

static void lay_out(rbdsp_doa *doa, size_t max_sources, arena *from)
{
    const size_t n = (size_t)doa->n_antennas, half = (size_t)doa->half, m = (size_t)doa->max_atoms;
    TAKE(doa->block, 2 * padded_antennas(doa) * (size_t)doa->block_length);
    TAKE(doa->levers, half);
    TAKE(doa->cosines, DOA_GRID_PER_ANTENNA * n / 2 + MAX_LANES);
    TAKE(doa->sines, DOA_GRID_PER_ANTENNA * n / 2 + MAX_LANES);
    TAKE(doa->peaks, DOA_GRID_PER_ANTENNA * n);
    TAKE(doa->grid, DOA_GRID_PER_ANTENNA * n + 2);
    TAKE(doa->covariance, n * n);
    TAKE(doa->eigen.matrix, n * n);
    TAKE(doa->eigen.rotations, n * n);
    TAKE(doa->eigen.values, n);
    TAKE(doa->eigen.subdiagonal, n);
    TAKE(doa->eigen.order, n);
    TAKE(doa->eigen.tau, n);
    TAKE(doa->eigen.scratch, n);
    TAKE(doa->eigenvalues, n);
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
    TAKE(doa->combiner, 2 * n);
    TAKE(doa->result.sources, max_sources);
}

static const doa_kernels *kernels_for(rbdsp_simd simd)
{
#if RBDSP_X86
    if (simd == RBDSP_SIMD_AVX512)
        return &rbdsp_doa_kernels_avx512;
    if (simd == RBDSP_SIMD_AVX2)
        return &rbdsp_doa_kernels_avx2;
#endif
    (void)simd;
    return &rbdsp_doa_kernels_128;
}

rbdsp_doa *rbdsp_doa_create(int n_antennas, int max_sources, rbdsp_simd simd)
{
    rbdsp_doa *doa = calloc(1, sizeof *doa);
    if (!doa)
        return NULL;
    const int n = n_antennas, fitting = BLOCK_BYTES / (int)sizeof(zcomplex) / n / 16 * 16;
    doa->n_antennas = n;
    doa->half = (n + 1) / 2;
    /* An optimum needs at most n atoms; the way to it may pass through a few more. */
    doa->max_atoms = n + 4 < 2 * max_sources + 32 ? n + 4 : 2 * max_sources + 32;
    doa->block_length = fitting > 64 ? fitting : 64;
    doa->kernels = kernels_for(simd_resolve(simd));

    arena memory = {NULL, 0};
    lay_out(doa, (size_t)max_sources, &memory);
    doa->memory = malloc(memory.used + ALIGNMENT);
    if (!doa->memory) {
        free(doa);
        return NULL;
    }
    memory = (arena){(char *)doa->memory + (ALIGNMENT - (uintptr_t)doa->memory % ALIGNMENT), 0};
    lay_out(doa, (size_t)max_sources, &memory);

    for (int i = 0; i < doa->half; i++)
        doa->levers[i] = n % 2 ? i : i + 0.5;
    const int half_grid = DOA_GRID_PER_ANTENNA * n / 2;
    zcomplex point = z_phasor(DOA_PI / half_grid / 2);
    const zcomplex turn = z_mul(point, point);
    for (int i = 0; i < half_grid + MAX_LANES; i++, point = z_mul(point, turn)) {
        doa->cosines[i] = (float)point.re;
        doa->sines[i] = (float)point.im;
    }
    return doa;
}

void rbdsp_doa_destroy(rbdsp_doa *doa)
{
    if (doa)
        free(doa->memory);
    free(doa);
}

/* In double precision: strong echoes leave the noise eigenvalues far below single precision's rounding. */
double rbdsp_doa_load(rbdsp_doa *doa, rbdsp_doa_layout layout, const void *samples, const float *imaginary,
                      size_t stride, size_t n_snapshots)
{
    const size_t n = (size_t)doa->n_antennas, most = (size_t)doa->block_length;
    memset(doa->covariance, 0, n * n * sizeof(zcomplex));
    for (size_t first = 0; first < n_snapshots; first += most) {
        const size_t count = n_snapshots - first < most ? n_snapshots - first : most, length = (count + 7) / 8 * 8;
        for (size_t r = 0; r < n; r++)
            doa->kernels->widen(layout, samples, imaginary, r * stride + first, count,
                                doa->block + 2 * r * length, doa->block + (2 * r + 1) * length);
        if (n % 2)
            memset(doa->block + 2 * n * length, 0, 2 * length * sizeof(double));
        doa->kernels->correlate(doa->block, (ptrdiff_t)n, (ptrdiff_t)length, doa->covariance);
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
    const double turns = round((doa->atoms.phases_rad[k] - doa->result.sources[k].phase_rad) / (2 * DOA_PI));
    const double sign = fmod(turns * (n - 1), 2) == 0 ? 1 : -1;
    double noise_gain = 0;
    for (int i = 0; i < half; i++) {
        zcomplex sum = {0, 0};
        for (int l = 0; l < m; l++)
            sum = z_add(sum, z_scale(doa->atoms.steering[l * half + i], doa->atoms.inverse[k * m + l]));
        noise_gain += z_power(sum) / n; /* the atoms have unit norm, and A's columns √n */
        sum = z_scale(sum, sign / (doa_fold_gain(doa, i) * sqrt(n)));
        float *above = doa->combiner + 2 * (n - half + i), *below = doa->combiner + 2 * (half - 1 - i);
        above[0] = below[0] = (float)sum.re;
        above[1] = (float)-sum.im;
        below[1] = (float)sum.im;
    }
    doa->kernels->combine(doa->combiner, n, real, imaginary, stride, length, out_real, out_imaginary);
    return noise_gain;
}
