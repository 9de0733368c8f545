# cython: boundscheck=False, wraparound=False
"""rbdsp_sync as a Python object. rbdsp.sync checks every argument and words every error."""

from libc.stdint cimport int64_t

include "rbdsp/_native/config.pxi"
include "rbdsp/_native/fft_provider.pxi"

cnp.import_array()

cdef extern from "rbdsp_sync.h" nogil:
    ctypedef enum rbdsp_sample_type:
        RBDSP_CF32, RBDSP_CI16
    ctypedef struct rbdsp_frame:
        const void* first
        rbdsp_sample_type type
        ptrdiff_t symbol_stride, channel_stride, sample_stride
    ctypedef struct rbdsp_sync_timing:
        size_t size
        int gaps_are_prefixes
        double period_turns
    ctypedef struct rbdsp_sync_options:
        int64_t period_samples
        double leakage_delay_s
        const double* reference
    ctypedef struct rbdsp_sync_place:
        pass
    ctypedef struct rbdsp_sync

    const char* rbdsp_status_text(int)
    int rbdsp_sync_create_timed(
        const rbdsp_config*, const rbdsp_sync_options*, const rbdsp_sync_timing*, const rbdsp_fft_provider*, rbdsp_sync**
    )
    void rbdsp_sync_destroy(rbdsp_sync*)
    int rbdsp_sync_push(rbdsp_sync*, const float*, int)
    int rbdsp_sync_pull(rbdsp_sync*, int, float*, rbdsp_sync_place*)
    int rbdsp_sync_lend(rbdsp_sync*, const rbdsp_frame*, int64_t, int64_t)
    int64_t rbdsp_sync_needed_from(const rbdsp_sync*)
    int rbdsp_sync_locate(rbdsp_sync*, int, rbdsp_sync_place*)
    double rbdsp_sync_get_skew(const rbdsp_sync*, int)
    int rbdsp_sync_seek(rbdsp_sync*, int64_t)
    int rbdsp_sync_get_state(const rbdsp_sync*)

cdef enum:
    MOST_PUSHED = 1 << 30


cdef void* data_of(cnp.ndarray array):
    return NULL if array is None else cnp.PyArray_DATA(array)


cdef check(int status):
    if status < 0:
        raise ValueError(f"cannot find frames: {rbdsp_status_text(status).decode()}")


cdef class Finder:
    """Every array given to it is aligned, contiguous unless it is lent, and of the type and size that rbdsp_sync.h asks."""

    cdef rbdsp_sync* sync
    cdef FftPlans ffts
    cdef cnp.ndarray lent
    cdef Py_ssize_t n_rx, frame_floats

    def __cinit__(
        self, system, cnp.ndarray pilots not None, int64_t period_samples, double leakage_delay_s,
        cnp.ndarray reference, symbol_times_s, bint gaps_are_prefixes, double period_turns,
    ):
        cdef Config config = Config(system, pilots, symbol_times_s=symbol_times_s)
        cdef rbdsp_config* c = &config.c
        cdef rbdsp_sync_timing timing = rbdsp_sync_timing(sizeof(rbdsp_sync_timing), gaps_are_prefixes, period_turns)
        cdef rbdsp_sync_options options = rbdsp_sync_options(period_samples, leakage_delay_s, <double*>data_of(reference))
        self.n_rx, self.frame_floats = c.n_rx, 2 * <Py_ssize_t>c.n_symbols * c.n_rx * c.fft_size
        self.ffts = FftPlans()
        cdef rbdsp_fft_provider provider = self.ffts.provider()
        cdef int status = rbdsp_sync_create_timed(c, &options, &timing, &provider, &self.sync)
        self.ffts.raise_failure()
        check(status)

    def __dealloc__(self):
        rbdsp_sync_destroy(self.sync)

    @property
    def state(self):
        return rbdsp_sync_get_state(self.sync)

    @property
    def needed_from(self):
        return rbdsp_sync_needed_from(self.sync)

    def skew(self, int channel):
        return rbdsp_sync_get_skew(self.sync, channel)

    def lend(self, cnp.ndarray samples not None, int64_t position):
        """(n_rx, n) complex64 or (n_rx, n, 2) int16, with strides of whole samples."""
        cdef bint is_ci16 = samples.ndim == 3
        cdef Py_ssize_t size = 4 if is_ci16 else 8
        cdef rbdsp_frame frame = rbdsp_frame(
            data_of(samples), RBDSP_CI16 if is_ci16 else RBDSP_CF32, 0, samples.strides[0] // size, samples.strides[1] // size
        )
        check(rbdsp_sync_lend(self.sync, &frame, position, samples.shape[1]))
        self.lent = samples

    def locate(self, bint is_last, cnp.ndarray places not None):
        """Returns how many places it wrote. It stops early if they are full."""
        cdef Py_ssize_t room = len(places), count = 0
        cdef rbdsp_sync_place* place = <rbdsp_sync_place*>data_of(places)
        with nogil:
            while count < room and rbdsp_sync_locate(self.sync, is_last, place + count) == 1:
                count += 1
        return count

    def seek(self, int64_t position):
        check(rbdsp_sync_seek(self.sync, position))

    def run(self, cnp.ndarray samples not None, bint is_last, cnp.ndarray frames not None, cnp.ndarray places not None):
        """Returns how many samples it took and how many frames it wrote. It stops early if `frames` is full."""
        cdef Py_ssize_t n_samples = len(samples), room = len(frames), taken = 0, count = 0
        cdef const float* given = <float*>data_of(samples)
        cdef float* out = <float*>data_of(frames)
        cdef rbdsp_sync_place* place = <rbdsp_sync_place*>data_of(places)
        with nogil:
            while count < room:
                if rbdsp_sync_pull(self.sync, is_last, out + count * self.frame_floats, place + count) == 1:
                    count += 1
                elif taken < n_samples:
                    taken += rbdsp_sync_push(self.sync, given + 2 * taken * self.n_rx, min(n_samples - taken, MOST_PUSHED))
                else:
                    break
        return taken, count
