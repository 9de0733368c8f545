# cython: boundscheck=False, wraparound=False
"""The C core's plan as a Python object. rbdsp.estimate checks every argument and words every error."""

cimport numpy as cnp
from cpython.ref cimport Py_INCREF
from libc.math cimport isfinite
from libc.string cimport memcpy

from rbdsp._model.targets import ESTIMATE_DTYPE, TARGET_DTYPE

include "rbdsp/_native/config.pxi"
include "rbdsp/_native/fft_provider.pxi"

cnp.import_array()

cdef extern from "rbdsp.h" nogil:
    enum: RBDSP_MAX_TARGETS, RBDSP_UNKNOWN_COUNT, RBDSP_MA1O
    enum: RBDSP_ERROR_SPEED_LIMIT, RBDSP_ERROR_NOT_FINITE, RBDSP_ERROR_BUSY, RBDSP_ERROR_CANCELLED, RBDSP_ERROR_MEMORY
    ctypedef enum rbdsp_sample_type:
        RBDSP_CF32, RBDSP_CI16
    ctypedef struct rbdsp_frame:
        const void* first
        rbdsp_sample_type type
        Py_ssize_t symbol_stride, channel_stride, sample_stride
    ctypedef struct rbdsp_plan
    ctypedef struct rbdsp_target:
        double angle_rad, range_m, velocity_mps
        long long frame

    const char* rbdsp_status_text(int)
    int rbdsp_simd_supported(rbdsp_simd)
    double rbdsp_speed_ceiling_mps(const rbdsp_config*)
    int rbdsp_create(const rbdsp_config*, const rbdsp_fft_provider*, rbdsp_plan**)
    void rbdsp_destroy(rbdsp_plan*)
    double rbdsp_max_speed_mps(const rbdsp_plan*)
    rbdsp_simd rbdsp_plan_simd(const rbdsp_plan*)
    int rbdsp_set_pilots(rbdsp_plan*, const double*)
    int rbdsp_set_transmission(rbdsp_plan*, const double*, const double*, int)
    double rbdsp_last_work(rbdsp_plan*)
    void rbdsp_cancel(rbdsp_plan*)
    int rbdsp_execute_frame(rbdsp_plan*, const rbdsp_frame*, int, const rbdsp_target*, int, rbdsp_target*)
    int rbdsp_execute(rbdsp_plan*, const float*, int, rbdsp_target*)
    int rbdsp_execute_near(rbdsp_plan*, const float*, int, const rbdsp_target*, int, rbdsp_target*)

cdef extern from "numpy/arrayobject.h":
    # It takes over a reference to the dtype.
    object PyArray_NewFromDescr(type, cnp.dtype, int, cnp.npy_intp*, cnp.npy_intp*, void*, int, void*)

cdef extern from "kernels/table.h":
    const void* rbdsp_kernels(rbdsp_simd)

cdef extern from "plan/probe.h":
    int rbdsp_probe_transform(const rbdsp_plan*, const float*, const float*, int, int, float*)
    long long rbdsp_probe_count(const rbdsp_plan*, int)
    unsigned rbdsp_probe_pilot_version(const rbdsp_plan*)

cdef extern from "<time.h>" nogil:
    cdef struct timespec:
        long tv_sec
        long tv_nsec
    enum: CLOCK_MONOTONIC
    int clock_gettime(int, timespec*)

MAX_TARGETS = RBDSP_MAX_TARGETS
ERROR_SPEED_LIMIT = RBDSP_ERROR_SPEED_LIMIT
ERROR_NOT_FINITE = RBDSP_ERROR_NOT_FINITE
ERROR_BUSY = RBDSP_ERROR_BUSY
ERROR_CANCELLED = RBDSP_ERROR_CANCELLED
ERROR_MEMORY = RBDSP_ERROR_MEMORY

cdef cnp.dtype result_dtype = ESTIMATE_DTYPE
cdef cnp.dtype target_dtype = TARGET_DTYPE


class CoreError(Exception):
    """args: the status, its text, and the frame or (for a speed limit) the ceiling in m/s."""


cdef object error(int status, object detail):
    return CoreError(status, rbdsp_status_text(status).decode(), detail)


def simd_supported(int simd):
    return bool(rbdsp_simd_supported(<rbdsp_simd>simd))


def kernel_table_address(int simd):
    """For the tests, which call each kernel by itself."""
    return <size_t>rbdsp_kernels(<rbdsp_simd>simd)


cdef void* data_of(cnp.ndarray array):
    return NULL if array is None else cnp.PyArray_DATA(array)


cdef rbdsp_frame frame_of(cnp.ndarray array, int axis) noexcept:
    """From `axis` on, the array is (n_symbols, n_rx, length) complex64, or int16 with I and Q after those."""
    cdef bint is_int16 = cnp.PyArray_TYPE(array) == cnp.NPY_INT16
    cdef Py_ssize_t size = 4 if is_int16 else 8
    cdef const cnp.npy_intp* strides = cnp.PyArray_STRIDES(array) + axis
    return rbdsp_frame(
        data_of(array), RBDSP_CI16 if is_int16 else RBDSP_CF32, strides[0] // size, strides[1] // size, strides[2] // size
    )


cdef long long now_ns() noexcept nogil:
    cdef timespec now
    clock_gettime(CLOCK_MONOTONIC, &now)
    return now.tv_sec * 1000000000LL + now.tv_nsec


cdef class Plan:
    """Every array given to it is aligned, of the type and size that rbdsp.h asks, and but for frames contiguous."""

    cdef rbdsp_plan* plan
    cdef FftPlans ffts
    cdef cnp.npy_intp frame_shape[3]
    cdef int most_targets

    def __cinit__(self, system, int method, pilots, preceding, **settings):
        cdef Config config = Config(system, pilots, preceding, method=method, **settings)
        cdef rbdsp_config* c = &config.c
        self.frame_shape[:] = [c.n_symbols, c.n_rx, c.n_subcarriers if c.domain else c.fft_size]
        self.most_targets = min(c.max_targets, c.n_rx - 1) if method == RBDSP_MA1O else c.max_targets
        self.ffts = FftPlans()
        cdef rbdsp_fft_provider provider = self.ffts.provider()
        cdef int status = rbdsp_create(c, &provider, &self.plan)
        self.ffts.raise_failure()
        if status:
            raise error(status, rbdsp_speed_ceiling_mps(c))

    def __dealloc__(self):
        rbdsp_destroy(self.plan)

    @property
    def max_speed_mps(self):
        return rbdsp_max_speed_mps(self.plan)

    @property
    def simd(self):
        return <int>rbdsp_plan_simd(self.plan)

    @property
    def pilot_version(self):
        return rbdsp_probe_pilot_version(self.plan)

    def cancel(self):
        rbdsp_cancel(self.plan)

    def last_work(self):
        cdef double work = rbdsp_last_work(self.plan)
        if work < 0:
            raise error(<int>work, 0)
        return work

    def set_transmission(self, cnp.ndarray pilots not None, cnp.ndarray preceding):
        cdef int status = rbdsp_set_transmission(
            self.plan, <double*>data_of(pilots), <double*>data_of(preceding), 0 if preceding is None else len(preceding)
        )
        if status:
            raise error(status, 0)

    def estimate(self, cnp.ndarray frame not None, int n_targets, cnp.ndarray near, cnp.ndarray found not None):
        """Returns how many entries of `found` it filled."""
        cdef int count, n_near = 0 if near is None else len(near)
        cdef rbdsp_frame samples = frame_of(frame, 0)
        cdef const rbdsp_target* predicted = <rbdsp_target*>data_of(near)
        cdef rbdsp_target* targets = <rbdsp_target*>data_of(found)
        with nogil:
            count = rbdsp_execute_frame(self.plan, &samples, n_targets, predicted, n_near, targets)
        if count < 0:
            raise error(count, 0)
        return count

    cdef bint is_native_frame(self, cnp.ndarray samples) noexcept:
        cdef int axis = cnp.PyArray_NDIM(samples) - 1, wanted
        if cnp.PyArray_TYPE(samples) != cnp.NPY_COMPLEX64 or not cnp.PyArray_ISCARRAY_RO(samples):
            return False
        for wanted in range(2, -1, -1):
            if axis >= 0 and cnp.PyArray_DIM(samples, axis) == self.frame_shape[wanted]:
                axis -= 1
            elif self.frame_shape[wanted] != 1:
                return False
        return axis < 0

    cdef int copy_predictions(self, cnp.ndarray near, rbdsp_target* predicted) noexcept:
        """Their count, or -1 if they need converting or explaining. Both dtypes start with the three fields."""
        if cnp.PyArray_NDIM(near) != 1 or cnp.PyArray_DIM(near, 0) > self.most_targets:
            return -1
        if near.descr is not result_dtype and near.descr is not target_dtype:
            return -1
        cdef int i, count = cnp.PyArray_DIM(near, 0)
        for i in range(count):
            memcpy(&predicted[i], cnp.PyArray_GETPTR1(near, i), 3 * sizeof(double))
            if not isfinite(predicted[i].angle_rad + predicted[i].range_m + predicted[i].velocity_mps):
                return -1
        return count

    def estimate_if_plain(self, samples, n_targets, near):
        """The usual call, from unchecked arguments. None if anything needs converting or explaining."""
        cdef rbdsp_target targets[RBDSP_MAX_TARGETS]
        cdef rbdsp_target predicted[RBDSP_MAX_TARGETS]
        cdef int wanted = RBDSP_UNKNOWN_COUNT, n_near = 0
        cdef cnp.npy_intp count
        if not (cnp.PyArray_CheckExact(samples) and self.is_native_frame(samples)):
            return None
        if n_targets is not None:
            if type(n_targets) is not int or not 0 <= n_targets <= self.most_targets:
                return None
            wanted = n_targets
        if near is not None:
            n_near = self.copy_predictions(near, predicted) if cnp.PyArray_CheckExact(near) else -1
            if n_near < 0:
                return None
        cdef const float* frame = <float*>data_of(samples)
        with nogil:
            count = rbdsp_execute_near(self.plan, frame, wanted, predicted, n_near, targets)
        if count == RBDSP_ERROR_CANCELLED:
            raise error(count, 0)
        if count < 0:
            return None
        # NumPy would spend half a microsecond on the fields of an array that it allocates itself.
        cdef cnp.npy_intp n_words = count * sizeof(rbdsp_target) // sizeof(double)
        words = cnp.PyArray_SimpleNew(1, &n_words, cnp.NPY_DOUBLE)
        memcpy(data_of(words), targets, count * sizeof(rbdsp_target))
        Py_INCREF(result_dtype)
        found = PyArray_NewFromDescr(
            cnp.ndarray, result_dtype, 1, &count, NULL, data_of(words), cnp.NPY_ARRAY_CARRAY, NULL
        )
        cnp.set_array_base(found, words)
        return found

    def estimate_many(
        self, cnp.ndarray frames not None, Py_ssize_t first_frame, int n_targets, cnp.ndarray found not None,
        cnp.ndarray elapsed_ns=None,
    ):
        """The same for (n_frames, ...). `elapsed_ns`, int64 (n_frames,), takes each frame's time."""
        cdef Py_ssize_t n_frames = len(frames), frame = 0, total = 0, stride = cnp.PyArray_STRIDE(frames, 0)
        cdef rbdsp_frame samples = frame_of(frames, 1)
        cdef rbdsp_target* targets = <rbdsp_target*>data_of(found)
        cdef long long* elapsed = <long long*>data_of(elapsed_ns)
        cdef int count = 0, i
        with nogil:
            for frame in range(n_frames):
                if elapsed:
                    elapsed[frame] = -now_ns()
                count = rbdsp_execute_frame(self.plan, &samples, n_targets, NULL, 0, targets + total)
                samples.first = <const char*>samples.first + stride
                if elapsed:
                    elapsed[frame] += now_ns()
                if count < 0:
                    break
                for i in range(count):
                    targets[total + i].frame = first_frame + frame
                total += count
        if count < 0:
            raise error(count, first_frame + frame)
        return total

    def probe_transform(
        self, cnp.ndarray x not None, cnp.ndarray weight not None, bint inverse, int repeats, cnp.ndarray out not None
    ):
        """For the tests and benchmarks, as is the next; see probe.h."""
        cdef int status = rbdsp_probe_transform(
            self.plan, <float*>data_of(x), <float*>data_of(weight), inverse, repeats, <float*>data_of(out)
        )
        if status:
            raise error(status, 0)

    def probe_count(self, bint inverse):
        return rbdsp_probe_count(self.plan, inverse)


cdef void* plan_of(object estimator) except NULL:
    plan = getattr(estimator, "_plan", None)
    if not isinstance(plan, Plan):
        raise TypeError(f"plan_of needs an rbdsp.estimate.Estimator, got {type(estimator).__name__}")
    return (<Plan>plan).plan


cdef int execute(void* plan, const float complex* samples, int n_targets, Target* found) noexcept nogil:
    return rbdsp_execute(<rbdsp_plan*>plan, <const float*>samples, n_targets, <rbdsp_target*>found)


cdef int set_pilots(void* plan, const double complex* pilots) noexcept nogil:
    return rbdsp_set_pilots(<rbdsp_plan*>plan, <const double*>pilots)


cdef const char* status_text(int status) noexcept nogil:
    return rbdsp_status_text(status)
