cdef struct Fix:  # where a user is, measured or expected
    double cosine, cosine_variance, range_m, range_variance, velocity_mps, velocity_variance


cdef struct Axis:
    double x[3]  # value, rate, acceleration
    double p[3][3]  # their covariance


cdef class Motion:
    cdef Axis across, along  # cos θ; range
    cdef double speed_mps, acceleration_mps2, max_range_m
    cdef double unseen_s  # since the last angle that was taken in
    cdef int misfits

    cpdef void advance(self, double dt_s) noexcept
    cpdef Fix expected(self, double dt_s=*) noexcept
    cdef double cosine_rate(self, double dt_s) noexcept
    cpdef void correct_range(self, Fix measured, bint trusted) noexcept
    cpdef void correct_angle(self, Fix measured, bint trusted) noexcept
    cdef void restart_angle(self, Fix measured) noexcept
    cdef void restart_range(self, Fix measured) noexcept
    cdef double unknown_mps2(self, double radius_m) noexcept
    cdef double radius_m(self) noexcept
    cdef void ahead(self, double dt_s, Axis* across, Axis* along) noexcept
