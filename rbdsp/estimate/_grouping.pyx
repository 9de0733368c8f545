# cython: boundscheck=False, wraparound=False
"""rbdsp_group() over many frames. rbdsp.estimate.group checks every argument."""

cimport numpy as cnp

cnp.import_array()

cdef extern from "rbdsp_group.h" nogil:
    enum: RBDSP_MAX_POINTS
    ctypedef struct rbdsp_target
    ctypedef struct rbdsp_object
    int rbdsp_group(const rbdsp_target*, int, double, rbdsp_object*)

MAX_POINTS = RBDSP_MAX_POINTS


def group_frames(cnp.ndarray points not None, const cnp.intp_t[::1] counts, double size_m, cnp.ndarray objects not None):
    """`counts` has each frame's number of points. Returns how many entries of `objects` it filled."""
    cdef Py_ssize_t frame, taken = 0, filled = 0
    cdef int count
    for frame in range(len(counts)):
        count = rbdsp_group(
            <const rbdsp_target*>cnp.PyArray_GETPTR1(points, taken), counts[frame], size_m,
            <rbdsp_object*>cnp.PyArray_GETPTR1(objects, filled),
        )
        if count < 0:
            raise ValueError("found must have angles in [0, π], ranges of at least 0 and finite velocities")
        taken += counts[frame]
        filled += count
    return filled
