# cython: auto_pickle=False
"""The tracker's motion filter by itself, for the tests that hold it to a textbook Kalman filter."""

cdef extern from "track/motion.h":
    ctypedef struct user_fix:
        double cosine, cosine_variance, range_m, range_variance, velocity_mps, velocity_variance
    ctypedef struct motion_limits:
        double speed_mps, acceleration_mps2, max_range_m
    ctypedef struct motion:
        pass
    void rbdsp_motion_start(motion*, user_fix, motion_limits)
    void rbdsp_motion_advance(motion*, double)
    void rbdsp_motion_correct_range(motion*, user_fix, int)
    void rbdsp_motion_correct_angle(motion*, user_fix, int)
    user_fix rbdsp_motion_estimate(const motion*, double)
    user_fix rbdsp_motion_steady(const motion*, double)


cdef class Motion:
    cdef motion state

    def __init__(self, user_fix first, double speed_mps, double acceleration_mps2, double max_range_m):
        rbdsp_motion_start(&self.state, first, motion_limits(speed_mps, acceleration_mps2, max_range_m))

    def advance(self, double dt_s):
        rbdsp_motion_advance(&self.state, dt_s)

    def expected(self, double dt_s=0):
        """The steady filter's state."""
        return rbdsp_motion_steady(&self.state, dt_s)

    def estimate(self, double dt_s=0):
        """What a track reports."""
        return rbdsp_motion_estimate(&self.state, dt_s)

    def correct_range(self, user_fix measured, bint trusted):
        rbdsp_motion_correct_range(&self.state, measured, trusted)

    def correct_angle(self, user_fix measured, bint trusted):
        rbdsp_motion_correct_angle(&self.state, measured, trusted)
