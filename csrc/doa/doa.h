/* Directions of arrival on a uniform linear array: atomic norm minimisation (ANM) and root-MUSIC.
 *
 * A source is given by its phase step ω: antenna r receives it times exp(−jωr). Create a solver, then for
 * each block of snapshots call rbdsp_doa_load and rbdsp_doa_execute, which allocate nothing. */
#ifndef RBDSP_DOA_H
#define RBDSP_DOA_H

#include <stdbool.h>
#include <stddef.h>

#include "base/arena.h"
#include "kernels/table.h"

typedef struct rbdsp_doa rbdsp_doa;

typedef struct {
    rbdsp_angle_method method;
    int min_sources, max_sources; /* the count found in the data is held between these */
    double false_alarm;           /* of counting a source in white noise */
    double noise_power;           /* of one sample; 0: from the data */
    double noise_spread;          /* the antennas' noise powers may differ by this factor; 0: they are equal */
    bool finds_channel_noise;     /* whether to estimate each antenna's own noise power where that changes the count */
    bool is_counted;              /* whether min_sources came from these snapshots, and not from the user */
    double regularization;        /* ANM's ν; 0: from the data */
    int max_iterations;           /* ANM's; 0: the default */
    bool polish;                  /* remove ANM's shrinkage bias by weighted subspace fitting */
    int subarrays;                /* root-MUSIC's spatial smoothing; 1: none; 0: where it is needed */
    const double *start_rad;      /* if not NULL, max_sources phase steps that stand in for ANM's */
} rbdsp_doa_options;

typedef struct {
    double phase_rad; /* ω, in [−π, π] */
    double phase_std_rad;
    int flags; /* RBDSP_FLAG_... */
} rbdsp_doa_source;

typedef struct {
    int n_sources;
    rbdsp_doa_source *sources;
    int n_detected;     /* eigenvalues above the noise, whatever the options' limits */
    int rank;           /* of the signal subspace that was fitted */
    double noise_power; /* of one sample */
    double misfit;      /* the share of that subspace's energy which the sources leave */
    bool fits_noise;    /* whether noise can account for that */
    int iterations;     /* this and the rest: ANM alone */
    double regularization, objective, duality_gap;
} rbdsp_doa_result;

/* 1 ≤ max_sources < n_antennas. The arena owns the solver. NULL if out of memory. */
rbdsp_doa *rbdsp_doa_create(int n_antennas, int max_sources, const kernel_table *kernels, arena *memory);

/* Takes in n_antennas rows of n_snapshots samples, `stride` samples apart. `imaginary` is for the split layout.
 * Returns their energy. Unless it is zero, execute needs it between 1e-200 and 1e200, and so not NaN. */
double rbdsp_doa_load(rbdsp_doa *doa, sample_layout layout, const void *samples, const float *imaginary,
                      size_t stride, size_t n_snapshots);

/* Says that this many of the loaded snapshots were zeros that only pad the rows. */
void rbdsp_doa_discount(rbdsp_doa *doa, size_t n_padding);

/* YYᴴ of the loaded snapshots: n_antennas × n_antennas (re, im) pairs, of which the upper triangle is set. */
const double *rbdsp_doa_covariance(const rbdsp_doa *doa);

/* The result lasts until the next call. Snapshots that are all zero hold no sources. */
const rbdsp_doa_result *rbdsp_doa_execute(rbdsp_doa *doa, const rbdsp_doa_options *options);

/* Source k's own signal: row k of A⁺Y, for the steering vectors A of the last result and split snapshots Y,
 * with its phase at the array's centre. `length` is a multiple of 16. Returns the row's gain in noise power. */
double rbdsp_doa_separate(rbdsp_doa *doa, int k, const float *real, const float *imaginary, size_t stride,
                          size_t length, float *out_real, float *out_imaginary);

#endif
