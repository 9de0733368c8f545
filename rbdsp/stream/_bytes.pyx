# cython: boundscheck=False, wraparound=False
"""The two passes over every byte of a stream. Each gives up the GIL once, so that other threads run on."""

import numpy as np

from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.stdint cimport uint32_t
from libc.string cimport memcpy

cdef enum:
    EXPONENT = 0x7F800000  # of a float32; all ones in a NaN or an infinity
    EXPONENT_ONE = 0x00800000


def joined(list pieces):
    cdef Py_ssize_t piece, size = 0, n_pieces = len(pieces)
    cdef unsigned char[::1] out
    cdef Py_buffer* views = <Py_buffer*>PyMem_Calloc(n_pieces, sizeof(Py_buffer))
    if not views:
        raise MemoryError
    try:
        for piece in range(n_pieces):
            PyObject_GetBuffer(pieces[piece], &views[piece], PyBUF_SIMPLE)
            size += views[piece].len
        out = result = np.empty(size, np.uint8)
        with nogil:
            size = 0
            for piece in range(n_pieces):
                memcpy(&out[size], views[piece].buf, views[piece].len)
                size += views[piece].len
        return result
    finally:
        for piece in range(n_pieces):
            PyBuffer_Release(&views[piece])
        PyMem_Free(views)


def are_finite(const uint32_t[::1] float_bits):
    cdef uint32_t carries = 0
    cdef Py_ssize_t i
    with nogil:
        for i in range(float_bits.shape[0]):
            carries |= (float_bits[i] & EXPONENT) + EXPONENT_ONE
    return not carries >> 31
