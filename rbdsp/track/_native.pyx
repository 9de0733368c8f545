# cython: boundscheck=False, wraparound=False, auto_pickle=False
"""The C tracker as a Python object. rbdsp.track.Tracker checks every argument and words every error."""

cimport numpy as cnp
from cpython.ref cimport Py_INCREF
from libc.string cimport memcpy

from rbdsp.capi cimport plan_of

import numpy as np

from rbdsp._model.targets import ESTIMATE_DTYPE

cnp.import_array()

cdef extern from "track/tracker.h" nogil:
    enum: RBDSP_MAX_TARGETS, RBDSP_MAX_TRACKS, RBDSP_FLAG_TARGET_LIMIT, RBDSP_ERROR_NOT_FINITE
    ctypedef int rbdsp_method
    ctypedef int rbdsp_model
    ctypedef int rbdsp_grid
    ctypedef struct rbdsp_plan
    ctypedef struct rbdsp_tracker
    ctypedef struct rbdsp_target:
        long long flags
    ctypedef struct rbdsp_track:
        pass
    ctypedef struct rbdsp_config:
        double carrier_hz, spacing_hz, cp_fraction, coverage_low_rad, coverage_high_rad, max_speed_mps
        int n_subcarriers, n_tx, n_rx, fft_size, n_symbols, max_targets
        rbdsp_method method
        rbdsp_model model
        rbdsp_grid grid
        const double* pilots
        const float* background
    ctypedef struct rbdsp_track_options:
        double period_s, training_interval_s, max_acceleration_mps2, object_size_m
        int prediction, sector_size, max_misses, fixed_pilots

    const char* rbdsp_status_text(int)
    rbdsp_config rbdsp_default_config()
    int rbdsp_tracker_attach(rbdsp_plan*, const rbdsp_config*, const rbdsp_track_options*, rbdsp_tracker**)
    void rbdsp_tracker_destroy(rbdsp_tracker*)
    const double* rbdsp_tracker_pilots(const rbdsp_tracker*)
    int rbdsp_tracker_is_training(const rbdsp_tracker*)
    int rbdsp_tracker_has_fixed_pilots(const rbdsp_tracker*)
    int rbdsp_tracker_detect(rbdsp_tracker*, const float*, double, rbdsp_target*)
    void rbdsp_tracker_absorb(rbdsp_tracker*, const rbdsp_target*, int, double)
    int rbdsp_tracker_predict(const rbdsp_tracker*, double, rbdsp_track*)
    void rbdsp_tracker_retrain(rbdsp_tracker*)
    void rbdsp_tracker_forget(rbdsp_tracker*)

cdef extern from "numpy/arrayobject.h":
    object PyArray_Empty(int, cnp.npy_intp*, cnp.dtype, int)  # takes over a reference to the dtype

# The second is the layout of `rbdsp_track`, and the first is its beginning.
TRACK_DTYPE = np.dtype([*ESTIMATE_DTYPE.descr, ("angle_rate_radps", "f8"), ("id", "i8"), ("misses", "i8")])
OBJECT_TRACK_DTYPE = np.dtype([*TRACK_DTYPE.descr, ("extent_m", "f8"), ("n_points", "i8")])


cdef class Tracks:
    """Every array given to it is contiguous, aligned, and of the type and size that rbdsp_track.h asks."""

    cdef rbdsp_tracker* tracker
    cdef object estimator  # owns the plan
    cdef cnp.dtype row_dtype
    cdef tuple frame_shape
    cdef cnp.npy_intp pilot_shape[2]
    cdef bint is_updating
    cdef readonly bint met_target_limit

    def __cinit__(
        self, estimator, int method, double max_speed_mps, cnp.ndarray pilots not None, cnp.ndarray background,
        rbdsp_track_options options,
    ):
        system = estimator.system
        cdef rbdsp_config c = rbdsp_default_config()
        c.carrier_hz, c.spacing_hz, c.cp_fraction = system.carrier_hz, system.spacing_hz, system.cp_fraction
        c.coverage_low_rad, c.coverage_high_rad = system.coverage_rad
        c.n_subcarriers, c.n_tx, c.method = system.n_subcarriers, system.n_tx, <rbdsp_method>method
        c.n_symbols, c.n_rx, c.fft_size = self.frame_shape = estimator.frame_shape
        c.model, c.grid = <rbdsp_model><int>(system.model == "physical"), <rbdsp_grid><int>(system.grid == "integer")
        c.max_speed_mps, c.max_targets = max_speed_mps, estimator.max_targets
        c.pilots = <double*>cnp.PyArray_DATA(pilots)
        c.background = NULL if background is None else <float*>cnp.PyArray_DATA(background)
        self.estimator, self.row_dtype = estimator, OBJECT_TRACK_DTYPE if options.object_size_m else TRACK_DTYPE
        self.pilot_shape[:] = [c.n_symbols, c.n_subcarriers]
        cdef int status = rbdsp_tracker_attach(<rbdsp_plan*>plan_of(estimator), &c, &options, &self.tracker)
        if status:
            raise ValueError(rbdsp_status_text(status).decode())

    def __dealloc__(self):
        rbdsp_tracker_destroy(self.tracker)

    @property
    def is_training(self):
        return bool(rbdsp_tracker_is_training(self.tracker))

    @property
    def has_fixed_pilots(self):
        return bool(rbdsp_tracker_has_fixed_pilots(self.tracker))

    def pilots(self):
        cdef cnp.ndarray pilots = cnp.PyArray_SimpleNew(2, self.pilot_shape, cnp.NPY_COMPLEX128)
        memcpy(cnp.PyArray_DATA(pilots), rbdsp_tracker_pilots(self.tracker), cnp.PyArray_NBYTES(pilots))
        return pilots

    def retrain(self):
        self.refuse_second_thread()
        rbdsp_tracker_retrain(self.tracker)

    def forget(self):
        self.refuse_second_thread()
        rbdsp_tracker_forget(self.tracker)

    def update(self, samples, double dt_s):
        """The tracks after this frame. None, with nothing changed, if it needs converting or explaining."""
        cdef rbdsp_target found[RBDSP_MAX_TARGETS]
        cdef int count
        if not (cnp.PyArray_CheckExact(samples) and self.is_native_frame(samples)):
            return None
        cdef const float* frame = <float*>cnp.PyArray_DATA(samples)
        self.refuse_second_thread()
        self.is_updating = True
        with nogil:  # the tracks change only under the GIL, so another thread may predict meanwhile
            count = rbdsp_tracker_detect(self.tracker, frame, dt_s, found)
        self.is_updating = False
        if count == RBDSP_ERROR_NOT_FINITE:
            return None
        if count < 0:
            raise ValueError(rbdsp_status_text(count).decode())
        # Only a training frame counts the users; sectors that have lost theirs show side lobes everywhere.
        self.met_target_limit = (
            count > 0 and found[0].flags & RBDSP_FLAG_TARGET_LIMIT and rbdsp_tracker_is_training(self.tracker)
        )
        rbdsp_tracker_absorb(self.tracker, found, count, dt_s)
        return self.at(0)

    cpdef cnp.ndarray at(self, double dt_s):
        """The tracks `dt_s` after the last update."""
        cdef rbdsp_track rows[RBDSP_MAX_TRACKS]
        cdef cnp.npy_intp i, count = rbdsp_tracker_predict(self.tracker, dt_s, rows)
        Py_INCREF(self.row_dtype)
        cdef cnp.ndarray tracks = PyArray_Empty(1, &count, self.row_dtype, 0)
        for i in range(count):
            memcpy(cnp.PyArray_GETPTR1(tracks, i), &rows[i], cnp.PyArray_ITEMSIZE(tracks))
        return tracks

    def at_each(self, const double[:] times_s):
        """The same for several times: (n_times, n_tracks)."""
        cdef rbdsp_track rows[RBDSP_MAX_TRACKS]
        cdef Py_ssize_t time, i
        cdef cnp.ndarray tracks = np.empty((len(times_s), len(self.at(0))), self.row_dtype)
        for time in range(len(times_s)):
            for i in range(min(rbdsp_tracker_predict(self.tracker, times_s[time], rows), tracks.shape[1])):
                memcpy(cnp.PyArray_GETPTR2(tracks, time, i), &rows[i], cnp.PyArray_ITEMSIZE(tracks))
        return tracks

    cdef void refuse_second_thread(self) except *:
        if self.is_updating:
            raise RuntimeError("another thread is using this Tracker; give each thread its own")

    cdef bint is_native_frame(self, cnp.ndarray samples) except -1:
        if cnp.PyArray_TYPE(samples) != cnp.NPY_COMPLEX64 or not cnp.PyArray_ISCARRAY_RO(samples):
            return False
        return (<object>samples).shape == self.frame_shape
