# pyFFTW's plans behind the C library's rbdsp_fft_provider.

from cpython.pycapsule cimport PyCapsule_GetPointer

from rbdsp._native.fftw import forward_plan

cdef extern from "rbdsp.h" nogil:
    ctypedef struct rbdsp_fft:
        void (*execute)(void*, void*, void*) noexcept nogil
        void* handle
        float* input
        float* output
    ctypedef struct rbdsp_fft_provider:
        int (*create)(void*, int, int, rbdsp_fft*) noexcept
        void (*destroy)(void*, rbdsp_fft*) noexcept
        void* context

# The method table of pyfftw.FFTW, from pyfftw.pxd. Cimporting that file would import all of pyFFTW.
ctypedef struct FftwCall:
    void (*execute)(void*, void*, void*) noexcept nogil
    void* plan
    void* input
    void* output

ctypedef struct FftwMethods:
    void* earlier_methods[3]
    FftwCall (*get_fftw_exe)(void*) noexcept


cdef class FftPlans:
    """Keeps the plans that a C object asked for, so it must outlive that object."""

    cdef list plans
    cdef object failure

    cdef rbdsp_fft_provider provider(self):
        self.plans = []
        return rbdsp_fft_provider(create_fft, NULL, <void*>self)

    cdef raise_failure(self):
        if self.failure is not None:
            raise self.failure


cdef int create_fft(void* context, int length, int count, rbdsp_fft* fft) noexcept with gil:
    cdef FftPlans owner = <FftPlans>context
    cdef FftwCall call
    try:
        plan = forward_plan(length, count)
        call = (<FftwMethods*>PyCapsule_GetPointer(type(plan).__pyx_vtable__, NULL)).get_fftw_exe(<void*>plan)
    except BaseException as failure:
        owner.failure = failure
        return -1
    owner.plans.append(plan)
    fft.execute, fft.handle = call.execute, call.plan
    fft.input, fft.output = <float*>call.input, <float*>call.output
    return 0
