# cython: boundscheck=False, wraparound=False, auto_pickle=False
"""The C tracker as a Python object. rbdsp.track.Tracker checks every argument and words every error."""

cimport numpy as cnp
from cpython.ref cimport Py_INCREF
from libc.math cimport sqrt
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from rbdsp.capi cimport plan_of

import numpy as np

from rbdsp._model.targets import ESTIMATE_DTYPE

include "rbdsp/_native/config.pxi"

cnp.import_array()

cdef extern from "plan/tracker.h" nogil:
    enum:
        RBDSP_MAX_TARGETS, RBDSP_MAX_TRACKS, RBDSP_MAX_DETECTIONS, RBDSP_MAX_AREA_CORNERS, RBDSP_FLAG_TARGET_LIMIT
        RBDSP_ERROR_NOT_FINITE, RBDSP_ERROR_CANCELLED, TRACK_MEMORY_VERSION
    ctypedef struct rbdsp_plan
    ctypedef struct radar_scales:
        pass
    ctypedef struct track:
        pass
    ctypedef struct rbdsp_target:
        int64_t flags, frame
    ctypedef struct rbdsp_track:
        double x_m, y_m, vx_mps, vy_mps
        double covariance[4][4]
        int64_t source_id
    ctypedef struct rbdsp_track_options:
        double period_s, training_interval_s, max_acceleration_mps2, object_size_m, height_m, max_hidden_s
        int prediction, sector_size, max_misses, fixed_pilots, confirm, n_area_corners
        const double* area_m
    ctypedef struct track_memory:
        int count
        track* live
    ctypedef struct rbdsp_tracks:
        radar_scales radar
        rbdsp_track_options options
        track_memory memory
        int n_seen
    ctypedef struct sector_set:
        bint is_training
        unsigned char* lit
        unsigned char* wanted
    ctypedef struct rbdsp_tracker:
        rbdsp_plan* plan
        rbdsp_tracks* tracks
        sector_set sectors
        double since_training_s

    const char* rbdsp_status_text(int)
    int rbdsp_set_pilots(rbdsp_plan*, const double*)
    rbdsp_track_options rbdsp_default_track_options()
    int rbdsp_tracks_predict(const rbdsp_tracks*, double, rbdsp_track*)
    int rbdsp_tracks_unlisted(const rbdsp_tracks*, double, rbdsp_track*)
    int rbdsp_tracks_restore(rbdsp_tracks*, int, size_t, const char*, size_t)
    int rbdsp_tracker_attach(rbdsp_plan*, const rbdsp_config*, const rbdsp_track_options*, rbdsp_tracker**)
    void rbdsp_tracker_destroy(rbdsp_tracker*)
    const double* rbdsp_tracker_pilots(const rbdsp_tracker*)
    int rbdsp_tracker_detect(rbdsp_tracker*, const float*, double, rbdsp_target*)
    int rbdsp_tracker_absorb(rbdsp_tracker*, const rbdsp_target*, int, double)
    void rbdsp_tracker_plan_frame(rbdsp_tracker*)
    void rbdsp_tracker_retrain(rbdsp_tracker*)
    void rbdsp_tracker_forget(rbdsp_tracker*)
    int rbdsp_sectors_switch(sector_set*)
    double rbdsp_main_lobe_size(const radar_scales*)

cdef extern from "numpy/arrayobject.h":
    object PyArray_Empty(int, cnp.npy_intp*, cnp.dtype, int)  # takes over a reference to the dtype

MAX_DETECTIONS, MAX_AREA_CORNERS = RBDSP_MAX_DETECTIONS, RBDSP_MAX_AREA_CORNERS

# A row is the beginning of an `rbdsp_track`, and then a `Ground`.
cdef struct Ground:
    double x_m, y_m, vx_mps, vy_mps, x_std_m, y_std_m, xy_correlation, vx_std_mps, vy_std_mps
    int64_t source_id

_POINT = [*ESTIMATE_DTYPE.descr, ("angle_rate_radps", "f8"), ("id", "i8"), ("misses", "i8")]
_GROUND = [(name, "f8") for name in "x_m y_m vx_mps vy_mps x_std_m y_std_m xy_correlation vx_std_mps vy_std_mps".split()]
TRACK_DTYPE = np.dtype([*_POINT, *_GROUND, ("source_id", "i8")])
OBJECT_TRACK_DTYPE = np.dtype([*_POINT, ("extent_m", "f8"), ("n_points", "i8"), *_GROUND, ("source_id", "i8")])


cdef void write_row(char* out, size_t size, const rbdsp_track* row) noexcept nogil:
    cdef double x_std_m = sqrt(row.covariance[0][0]), y_std_m = sqrt(row.covariance[1][1])
    cdef Ground ground = Ground(
        row.x_m, row.y_m, row.vx_mps, row.vy_mps, x_std_m, y_std_m, row.covariance[0][1] / (x_std_m * y_std_m + 1e-300),
        sqrt(row.covariance[2][2]), sqrt(row.covariance[3][3]), row.source_id,
    )
    memcpy(out, row, size - sizeof(Ground))
    memcpy(out + size - sizeof(Ground), &ground, sizeof(Ground))


cdef class Tracks:
    """Every array given to it is contiguous, aligned, and of the type and size that rbdsp_track.h asks."""

    cdef rbdsp_tracker* tracker
    cdef tuple arguments  # among them the estimator, which owns the plan
    cdef cnp.dtype row_dtype
    cdef tuple frame_shape
    cdef cnp.npy_intp pilot_shape[2]
    cdef bint is_updating
    cdef bint is_planned  # the next frame's pilots have been chosen
    cdef bint gave_pilots  # since the last update
    cdef readonly bint met_target_limit

    def __cinit__(self, estimator, pilots, dict settings, dict chosen, cnp.ndarray area):
        self.arguments = estimator, pilots, settings, chosen, area
        cdef Config config = Config(estimator.system, pilots, **settings)
        cdef rbdsp_track_options options = rbdsp_default_track_options()
        options.period_s, options.prediction = chosen["period_s"], chosen["prediction"]
        options.sector_size, options.training_interval_s = chosen["sector_size"], chosen["training_interval_s"]
        options.max_misses, options.max_acceleration_mps2 = chosen["max_misses"], chosen["max_acceleration_mps2"]
        options.fixed_pilots, options.object_size_m = chosen["fixed_pilots"], chosen["object_size_m"]
        options.confirm, options.height_m = chosen["confirm"], chosen["height_m"]
        options.max_hidden_s = chosen["max_hidden_s"]
        if area is not None:
            options.area_m, options.n_area_corners = config.reals(area), len(area)
        self.row_dtype = OBJECT_TRACK_DTYPE if options.object_size_m else TRACK_DTYPE
        self.frame_shape, self.is_planned = estimator.frame_shape, True
        self.pilot_shape[:] = [config.c.n_symbols, config.c.n_subcarriers]
        cdef int status = rbdsp_tracker_attach(<rbdsp_plan*>plan_of(estimator), &config.c, &options, &self.tracker)
        if status:
            raise ValueError(rbdsp_status_text(status).decode())

    def __dealloc__(self):
        rbdsp_tracker_destroy(self.tracker)

    def __reduce__(self):
        self.refuse_second_thread()
        cdef track_memory* memory = &self.tracker.tracks.memory
        return Tracks, self.arguments, (
            (TRACK_MEMORY_VERSION, sizeof(track_memory), np.dtype(float).str),
            (<char*>memory)[: <char*>(memory.live + memory.count) - <char*>memory],
            self.tracker.sectors.lit[: self.pilot_shape[1]],
            self.tracker.sectors.is_training, self.tracker.since_training_s, self.is_planned, self.gave_pilots,
        )

    def __setstate__(self, tuple state):
        cdef bytes memory = state[1], lit = state[2]
        version, whole_size, real = state[0]
        if real != np.dtype(float).str or not rbdsp_tracks_restore(self.tracker.tracks, version, whole_size, memory, len(memory)):
            raise ValueError("this Tracker was pickled by a later version of rbdsp, or on another kind of machine")
        memcpy(self.tracker.sectors.wanted, <char*>lit, min(len(lit), self.pilot_shape[1]))
        self.tracker.sectors.is_training, self.tracker.since_training_s, self.is_planned, self.gave_pilots = state[3:]
        if rbdsp_sectors_switch(&self.tracker.sectors):
            rbdsp_set_pilots(self.tracker.plan, rbdsp_tracker_pilots(self.tracker))

    @property
    def is_training(self):
        self.plan_frame()
        return self.tracker.sectors.is_training

    @property
    def has_fixed_pilots(self):
        return bool(self.tracker.tracks.options.fixed_pilots)

    @property
    def main_lobe_size(self):
        return rbdsp_main_lobe_size(&self.tracker.tracks.radar)

    @property
    def n_taken(self):
        """The last frame's detections within the limits."""
        return self.tracker.tracks.n_seen

    def pilots(self):
        self.plan_frame()
        self.gave_pilots = True
        cdef cnp.ndarray pilots = cnp.PyArray_SimpleNew(2, self.pilot_shape, cnp.NPY_COMPLEX128)
        memcpy(cnp.PyArray_DATA(pilots), rbdsp_tracker_pilots(self.tracker), cnp.PyArray_NBYTES(pilots))
        return pilots

    def retrain(self):
        self.refuse_second_thread()
        rbdsp_tracker_retrain(self.tracker)
        self.is_planned = True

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
        self.plan_frame()
        self.is_updating = True
        with nogil:  # the tracks change only under the GIL, so another thread may predict meanwhile
            count = rbdsp_tracker_detect(self.tracker, frame, dt_s, found)
        self.is_updating = False
        if count == RBDSP_ERROR_NOT_FINITE:
            return None
        if count == RBDSP_ERROR_CANCELLED:
            raise InterruptedError(rbdsp_status_text(count).decode())
        cdef int status = count if count < 0 else self.absorb(found, count, dt_s)
        if status:
            raise ValueError(rbdsp_status_text(status).decode())
        # Only a training frame counts the users; sectors that have lost theirs show side lobes everywhere.
        self.met_target_limit = count > 0 and found[0].flags & RBDSP_FLAG_TARGET_LIMIT and self.tracker.sectors.is_training
        self.plan_frame()
        return self.at(0)

    def update_detections(self, found, double dt_s):
        """The same from rows of ESTIMATE_DTYPE."""
        if not (cnp.PyArray_CheckExact(found) and found.dtype is ESTIMATE_DTYPE and cnp.PyArray_ISCARRAY_RO(found)):
            return None
        if cnp.PyArray_NDIM(found) != 1 or len(found) > RBDSP_MAX_DETECTIONS:
            return None
        cdef const rbdsp_target* rows = <rbdsp_target*>cnp.PyArray_DATA(found)
        cdef int i, count = len(found)
        for i in range(1, count):
            if rows[i].frame != rows[0].frame:
                return None
        self.refuse_second_thread()
        if not self.gave_pilots:  # so no sectors were sent
            rbdsp_tracker_retrain(self.tracker)
        return None if self.absorb(rows, count, dt_s) else self.at(0)

    cpdef cnp.ndarray at(self, double dt_s, bint is_listed=True):
        """The tracks `dt_s` after the last update."""
        cdef rbdsp_track rows[RBDSP_MAX_TRACKS]
        cdef cnp.npy_intp i, count
        if is_listed:
            count = rbdsp_tracks_predict(self.tracker.tracks, dt_s, rows)
        else:
            count = rbdsp_tracks_unlisted(self.tracker.tracks, dt_s, rows)
        Py_INCREF(self.row_dtype)
        cdef cnp.ndarray tracks = PyArray_Empty(1, &count, self.row_dtype, 0)
        for i in range(count):
            write_row(<char*>cnp.PyArray_GETPTR1(tracks, i), cnp.PyArray_ITEMSIZE(tracks), &rows[i])
        return tracks

    def at_each(self, const double[:] times_s):
        """The same for several times: (n_times, n_tracks)."""
        cdef rbdsp_track rows[RBDSP_MAX_TRACKS]
        cdef Py_ssize_t time, i
        cdef cnp.ndarray tracks = np.empty((len(times_s), len(self.at(0))), self.row_dtype)
        for time in range(len(times_s)):
            for i in range(min(rbdsp_tracks_predict(self.tracker.tracks, times_s[time], rows), tracks.shape[1])):
                write_row(<char*>cnp.PyArray_GETPTR2(tracks, time, i), cnp.PyArray_ITEMSIZE(tracks), &rows[i])
        return tracks

    def covariance(self, double dt_s):
        cdef rbdsp_track rows[RBDSP_MAX_TRACKS]
        cdef int i, count = rbdsp_tracks_predict(self.tracker.tracks, dt_s, rows)
        cdef cnp.ndarray covariance = np.empty((count, 4, 4))
        for i in range(count):
            memcpy(cnp.PyArray_GETPTR1(covariance, i), rows[i].covariance, sizeof(rows[i].covariance))
        return covariance

    cdef int absorb(self, const rbdsp_target* found, int count, double dt_s) noexcept:
        cdef int status = rbdsp_tracker_absorb(self.tracker, found, count, dt_s)
        if not status:
            self.is_planned = self.gave_pilots = False
        return status

    cdef void plan_frame(self) noexcept:
        """New pilots cost the estimator more than the tracks do, so they wait until somebody wants them."""
        if not self.is_planned:
            rbdsp_tracker_plan_frame(self.tracker)
        self.is_planned = True

    cdef void refuse_second_thread(self) except *:
        if self.is_updating:
            raise RuntimeError("another thread is using this Tracker; give each thread its own")

    cdef bint is_native_frame(self, cnp.ndarray samples) except -1:
        if cnp.PyArray_TYPE(samples) != cnp.NPY_COMPLEX64 or not cnp.PyArray_ISCARRAY_RO(samples):
            return False
        return (<object>samples).shape == self.frame_shape
