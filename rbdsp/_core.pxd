# Downstream code cimports these through rbdsp.capi.
from libc.stdint cimport int64_t

ctypedef struct Target:
    double angle_rad
    double range_m
    double velocity_mps
    double gain_re
    double gain_im
    double snr_db
    double angle_std_rad
    double range_std_m
    double velocity_std_mps
    int64_t flags
    int64_t frame

cdef void* plan_of(object estimator) except NULL
cdef int execute(void* plan, const float complex* samples, int n_targets, Target* found) noexcept nogil
cdef int set_pilots(void* plan, const double complex* pilots) noexcept nogil
cdef const char* status_text(int status) noexcept nogil
