# cython: boundscheck=False, wraparound=False, cdivision=True
"""The C solvers of csrc/doa, for arguments that are already checked."""

cimport cython
cimport numpy as cnp
from libc.math cimport M_PI, acos, fabs, fmax, fmin, sqrt

import numpy as np

cnp.import_array()


cdef extern from "base/variants.h":
    ctypedef enum rbdsp_simd:
        RBDSP_SIMD_AUTO
        RBDSP_SIMD_128
        RBDSP_SIMD_AVX2
        RBDSP_SIMD_AVX512

    ctypedef enum rbdsp_angle_method:
        RBDSP_ANGLES_ANM
        RBDSP_ANGLES_ROOT_MUSIC

    enum:
        RBDSP_FLAG_ENDFIRE

    int simd_runs_here(rbdsp_simd simd)


cdef extern from "doa/doa.h" nogil:
    ctypedef struct rbdsp_doa
    ctypedef struct kernel_table
    ctypedef struct arena:
        pass

    ctypedef enum sample_layout:
        SAMPLES_COMPLEX64
        SAMPLES_COMPLEX128

    ctypedef struct rbdsp_doa_options:
        rbdsp_angle_method method
        int min_sources, max_sources, max_iterations, subarrays
        double false_alarm, noise_power, noise_spread, regularization
        bint polish, finds_channel_noise, is_counted
        const double *start_rad

    ctypedef struct rbdsp_doa_source:
        double phase_rad, phase_std_rad
        int flags

    ctypedef struct rbdsp_doa_result:
        int n_sources, rank, iterations
        rbdsp_doa_source *sources
        double noise_power, misfit, regularization, objective, duality_gap
        bint fits_noise

    rbdsp_doa *rbdsp_doa_create(int n_antennas, int max_sources, const kernel_table *kernels, arena *memory)
    const kernel_table *rbdsp_kernels(rbdsp_simd simd)
    void rbdsp_arena_free(arena *memory)
    double rbdsp_doa_load(rbdsp_doa *doa, sample_layout layout, const void *samples, const float *imaginary,
                          size_t stride, size_t n_snapshots)
    const double *rbdsp_doa_covariance(const rbdsp_doa *doa)
    const rbdsp_doa_result *rbdsp_doa_execute(rbdsp_doa *doa, const rbdsp_doa_options *options)
    double rbdsp_doa_separate(rbdsp_doa *doa, int k, const float *real, const float *imaginary, size_t stride,
                              size_t length, float *out_real, float *out_imaginary)


cdef double FALSE_ALARM = 1e-3
# A phase step within this many deviations of the axis, or within rounding of it, is at endfire.
cdef double ENDFIRE_DEVIATIONS = 4, ENDFIRE_ROUNDING_RAD = 1e-7

cdef dict VARIANTS = {
    None: RBDSP_SIMD_AUTO, "128": RBDSP_SIMD_128, "avx2": RBDSP_SIMD_AVX2, "avx512": RBDSP_SIMD_AVX512
}


def simd_variants():
    return [name for name, code in VARIANTS.items() if name and simd_runs_here(code)]


cdef (double, double, int) direction_of(rbdsp_doa_source source, double spacing) noexcept:
    """The angle, its standard deviation and the flags."""
    cdef double axis_rad = 2 * M_PI * spacing
    cdef double cosine = fmax(-1, fmin(1, source.phase_rad / axis_rad)), cosine_std = source.phase_std_rad / axis_rad
    # At ±π the phase step wraps, and the angle jumps to the other side of broadside.
    if fabs(source.phase_rad) + ENDFIRE_DEVIATIONS * source.phase_std_rad + ENDFIRE_ROUNDING_RAD >= fmin(axis_rad, M_PI):
        source.flags |= RBDSP_FLAG_ENDFIRE
    return acos(cosine), cosine_std / sqrt(fmax(1 - cosine * cosine, cosine_std)), source.flags


@cython.final
cdef class Workspace:
    """A C solver and its memory."""

    cdef arena memory
    cdef rbdsp_doa *doa
    cdef int n_antennas, capacity
    cdef rbdsp_simd variant

    def __dealloc__(self):
        rbdsp_arena_free(&self.memory)


# Making a small workspace takes a quarter as long as using it, so the last one waits here for the next call.
cdef list idle = []
cdef int MOST_ANTENNAS_KEPT = 64


cdef Workspace workspace_for(int n_antennas, int capacity, rbdsp_simd variant):
    cdef Workspace space = idle.pop() if idle else None
    if space is not None and space.n_antennas == n_antennas and space.capacity == capacity and space.variant == variant:
        return space
    space = Workspace.__new__(Workspace)
    space.n_antennas, space.capacity, space.variant = n_antennas, capacity, variant
    space.doa = rbdsp_doa_create(n_antennas, capacity, rbdsp_kernels(variant), &space.memory)
    if not space.doa:
        raise MemoryError
    return space


@cython.no_gc_clear
cdef class Solver:
    """One block of snapshots, and the last solution for it. For one thread."""

    cdef Workspace space
    cdef rbdsp_doa *doa
    cdef const rbdsp_doa_result *result
    cdef int n_antennas, capacity
    cdef bint has_counted
    cdef readonly double energy

    def __cinit__(self, cnp.ndarray snapshots not None, int capacity, simd=None):
        cdef bint single = cnp.PyArray_TYPE(snapshots) == cnp.NPY_COMPLEX64
        cdef rbdsp_simd variant = VARIANTS[simd]
        if not (
            (single or cnp.PyArray_TYPE(snapshots) == cnp.NPY_COMPLEX128)
            and cnp.PyArray_ISCARRAY_RO(snapshots)
            and snapshots.ndim == 2
            and 0 < capacity < snapshots.shape[0] <= 1024
            and simd_runs_here(variant)
        ):
            raise ValueError("the solver needs a contiguous complex matrix with more rows than sources")
        self.n_antennas, self.capacity = snapshots.shape[0], capacity
        self.space = workspace_for(self.n_antennas, capacity, variant)
        self.doa = self.space.doa
        cdef const void *samples = cnp.PyArray_DATA(snapshots)
        cdef size_t length = snapshots.shape[1]
        with nogil:
            self.energy = rbdsp_doa_load(
                self.doa, SAMPLES_COMPLEX64 if single else SAMPLES_COMPLEX128, samples, NULL, length, length
            )

    def __dealloc__(self):
        if self.space is not None and self.n_antennas <= MOST_ANTENNAS_KEPT and not idle:
            idle.append(self.space)

    def solve(
        self, int n_sources, bint use_anm, double noise_power=0, int subarrays=0, double regularization=0,
        int max_iterations=0, bint polish=True, start_rad=None,
    ):
        """Zero stands for None. Returns the number of sources. After counting, later counts are in doubt too."""
        cdef rbdsp_doa_options options
        cdef const double[::1] start
        if not (0 <= n_sources <= self.capacity and 0 <= subarrays <= self.n_antennas - (n_sources or self.capacity)):
            raise ValueError("too many sources or subarrays for this solver")
        options.method = RBDSP_ANGLES_ANM if use_anm else RBDSP_ANGLES_ROOT_MUSIC
        options.min_sources = n_sources
        options.max_sources = n_sources or self.capacity
        options.false_alarm = FALSE_ALARM
        options.noise_power = noise_power
        options.noise_spread = 0
        options.finds_channel_noise = True
        self.has_counted = options.is_counted = self.has_counted or n_sources == 0
        options.regularization = regularization
        options.max_iterations = max_iterations
        options.polish = polish
        options.subarrays = subarrays
        options.start_rad = NULL
        if start_rad is not None:
            start = start_rad
            if start.shape[0] != options.max_sources:
                raise ValueError("start_rad needs one phase for each source")
            options.start_rad = &start[0]
        with nogil:
            self.result = rbdsp_doa_execute(self.doa, &options)
        return self.result.n_sources

    cdef const rbdsp_doa_result *solved(self) except NULL:
        if not self.result:
            raise RuntimeError("solve() comes first")
        return self.result

    def sources(self, double spacing):
        """(angle, its standard deviation, flags) for each source, by ascending angle."""
        cdef const rbdsp_doa_result *result = self.solved()
        return sorted([direction_of(result.sources[k], spacing) for k in range(result.n_sources)])

    def trusted_angles(self, double spacing):
        """The ascending angles, or None if any source is flagged."""
        cdef const rbdsp_doa_result *result = self.solved()
        cdef cnp.npy_intp count = result.n_sources, k, at
        cdef cnp.ndarray angles = cnp.PyArray_EMPTY(1, &count, cnp.NPY_DOUBLE, 0)
        cdef double *angles_rad = <double *>cnp.PyArray_DATA(angles)
        for k in range(count):
            angle_rad, _, flags = direction_of(result.sources[k], spacing)
            if flags:
                return None
            at = k
            while at > 0 and angles_rad[at - 1] > angle_rad:
                angles_rad[at] = angles_rad[at - 1]
                at -= 1
            angles_rad[at] = angle_rad
        return angles

    def fit(self):
        """The signal subspace's rank, the share of it left unexplained, and whether noise accounts for that."""
        cdef const rbdsp_doa_result *result = self.solved()
        return result.rank, result.misfit, result.fits_noise

    def statistics(self):
        """The noise power, then ANM's iterations, ν, objective and duality gap."""
        cdef const rbdsp_doa_result *result = self.solved()
        return result.noise_power, result.iterations, result.regularization, result.objective, result.duality_gap

    def covariance(self):
        """The upper triangle of YYᴴ."""
        cdef int n = self.n_antennas
        return np.triu(np.asarray(<double[:n, :2 * n]><double *>rbdsp_doa_covariance(self.doa)).view(complex))

    def separate(self, snapshots):
        """A⁺Y for the sources found, in no set order, and each row's noise gain."""
        cdef int count = self.solved().n_sources
        cdef size_t length = (snapshots.shape[1] + 15) // 16 * 16
        padded = np.zeros((2, self.n_antennas, length), np.float32)
        padded[:, :, : snapshots.shape[1]] = snapshots.real, snapshots.imag
        rows = np.zeros((2, count, length), np.float32)
        cdef float[:, :, ::1] parts = padded, out = rows
        gains = []
        for k in range(count):
            gains.append(
                rbdsp_doa_separate(
                    self.doa, k, &parts[0, 0, 0], &parts[1, 0, 0], length, length, &out[0, k, 0], &out[1, k, 0]
                )
            )
        return (rows[0] + 1j * rows[1])[:, : snapshots.shape[1]], gains
