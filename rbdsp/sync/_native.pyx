# cython: boundscheck=False, wraparound=False
"""rbdsp_sync as a Python object. rbdsp.sync checks every argument and words every error."""

cimport numpy as cnp
from libc.stdint cimport int64_t

include "rbdsp/_native/fft_provider.pxi"

cnp.import_array()

cdef extern from "rbdsp_sync.h" nogil:
    ctypedef int rbdsp_grid
    ctypedef struct rbdsp_config:
        double carrier_hz, spacing_hz, cp_fraction, coverage_low_rad, coverage_high_rad
        int n_subcarriers, n_tx, n_rx, fft_size, n_symbols
        const double* pilots
        const float* background
        rbdsp_grid grid
    ctypedef struct rbdsp_sync_options:
        int64_t period_samples
        double leakage_delay_s
        const double* reference
    ctypedef struct rbdsp_sync_place:
        pass
    ctypedef struct rbdsp_sync

    const char* rbdsp_status_text(int)
    rbdsp_config rbdsp_default_config()
    int rbdsp_sync_create(const rbdsp_config*, const rbdsp_sync_options*, const rbdsp_fft_provider*, rbdsp_sync**)
    void rbdsp_sync_destroy(rbdsp_sync*)
    int rbdsp_sync_push(rbdsp_sync*, const float*, int)
    int rbdsp_sync_pull(rbdsp_sync*, int, float*, rbdsp_sync_place*)
    int rbdsp_sync_seek(rbdsp_sync*, int64_t)
    int rbdsp_sync_get_state(const rbdsp_sync*)
    int rbdsp_sync_response(rbdsp_sync*, const float*, double*)

cdef enum:
    MOST_PUSHED = 1 << 30


cdef void* data_of(cnp.ndarray array):
    return NULL if array is None else cnp.PyArray_DATA(array)


cdef check(int status):
    if status < 0:
        raise ValueError(f"cannot find frames: {rbdsp_status_text(status).decode()}")


cdef class Finder:
    """Every array given to it is contiguous, aligned, and of the type and size that rbdsp_sync.h asks."""

    cdef rbdsp_sync* sync
    cdef FftPlans ffts
    cdef Py_ssize_t n_rx, frame_floats

    def __cinit__(
        self, system, cnp.ndarray pilots not None, int64_t period_samples, double leakage_delay_s,
        cnp.ndarray background, cnp.ndarray reference,
    ):
        cdef rbdsp_config c = rbdsp_default_config()
        c.carrier_hz, c.spacing_hz, c.cp_fraction = system.carrier_hz, system.spacing_hz, system.cp_fraction
        c.coverage_low_rad, c.coverage_high_rad = system.coverage_rad
        c.n_subcarriers, c.fft_size = system.n_subcarriers, system.fft_size
        c.grid = <rbdsp_grid><int>(system.grid == "integer")
        c.n_tx, c.n_rx, c.n_symbols = system.n_tx, system.n_rx, len(pilots)
        c.pilots, c.background = <double*>data_of(pilots), <float*>data_of(background)
        cdef rbdsp_sync_options options = rbdsp_sync_options(period_samples, leakage_delay_s, <double*>data_of(reference))
        self.n_rx, self.frame_floats = c.n_rx, 2 * <Py_ssize_t>c.n_symbols * c.n_rx * c.fft_size
        self.ffts = FftPlans()
        cdef rbdsp_fft_provider provider = self.ffts.provider()
        cdef int status = rbdsp_sync_create(&c, &options, &provider, &self.sync)
        self.ffts.raise_failure()
        check(status)

    def __dealloc__(self):
        rbdsp_sync_destroy(self.sync)

    @property
    def state(self):
        return rbdsp_sync_get_state(self.sync)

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

    def response(self, cnp.ndarray frame not None, cnp.ndarray out not None):
        check(rbdsp_sync_response(self.sync, <float*>data_of(frame), <double*>data_of(out)))
