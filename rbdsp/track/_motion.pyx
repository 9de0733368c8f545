# cython: language_level=3, cdivision=True, boundscheck=False, wraparound=False, auto_pickle=False
"""One user's motion: two constant-acceleration Kalman filters, on cos θ and on range.

They are apart so that a poor range, which the paper's schemes often give, cannot bend the beam. The cosine
is what the array measures, and unlike the angle it stays smooth at endfire.
"""

from libc.math cimport fabs, fmax, fmin, remainder, sqrt
from libc.string cimport memset

cdef double SURPRISE = 25.0  # a squared innovation over its variance: five standard deviations
cdef double USUAL_SHARE = 0.1  # of the largest acceleration: how far the acceleration wanders in a second
cdef double BEND_S = 0.1  # the polar jerk of a straight path counts as noise that lasts this long
cdef double NEAREST_M = 10.0  # keeps rates of turn finite for a target at the array


cdef void start(Axis* a, double value, double variance, double rate, double rate_variance,
                double acceleration_std) noexcept:
    memset(a, 0, sizeof(Axis))
    a.x[0], a.x[1] = value, rate
    a.p[0][0], a.p[1][1], a.p[2][2] = variance, rate_variance, acceleration_std * acceleration_std


cdef void advance(Axis* a, double t, double jerk_density) noexcept:
    cdef double half = t * t / 2, q = jerk_density * t
    cdef int i
    a.x[0] += t * a.x[1] + half * a.x[2]
    a.x[1] += t * a.x[2]
    for i in range(3):
        a.p[0][i] += t * a.p[1][i] + half * a.p[2][i]
        a.p[1][i] += t * a.p[2][i]
    for i in range(3):
        a.p[i][0] += t * a.p[i][1] + half * a.p[i][2]
        a.p[i][1] += t * a.p[i][2]
    a.p[0][0] += q * half * half / 5
    a.p[1][1] += q * t * t / 3
    a.p[2][2] += q
    a.p[1][0] = a.p[0][1] = a.p[0][1] + q * t * half / 4
    a.p[2][0] = a.p[0][2] = a.p[0][2] + q * half / 3
    a.p[2][1] = a.p[1][2] = a.p[1][2] + q * t / 2


cdef void correct(Axis* a, int k, double innovation, double variance) noexcept:
    """Takes in a measurement of x[k]."""
    cdef double total = a.p[k][k] + variance
    cdef double[3] column = [a.p[0][k], a.p[1][k], a.p[2][k]]
    cdef int i, j
    for i in range(3):
        a.x[i] += column[i] * innovation / total
        for j in range(3):
            a.p[i][j] -= column[i] * column[j] / total
    for i in range(3):
        # Measurements are up to 1e14 times surer than the prior, where the subtraction leaves no digits.
        a.p[i][k] = a.p[k][i] = column[i] * variance / total
        a.p[i][i] = fmax(a.p[i][i], 0)


cdef void allow_jump(Axis* a, double value, double rate, double acceleration) noexcept:
    cdef double[3] jump = [value, rate, acceleration]
    cdef int i, j
    for i in range(3):
        for j in range(3):
            a.p[i][j] += jump[i] * jump[j]


cdef inline bint surprises(Axis* a, int k, double innovation, double variance) noexcept:
    return innovation * innovation > SURPRISE * (a.p[k][k] + variance)


cdef bint correct_within_reach(Axis* a, int k, double innovation, double variance, double t,
                               double acceleration) noexcept:
    """Takes in a measurement that steady motion explains, or else a turn begun `t` ago. False if neither."""
    cdef Axis turning
    if surprises(a, k, innovation, variance):
        turning = a[0]
        allow_jump(&turning, acceleration * t * t / 2, acceleration * t, acceleration)
        if surprises(&turning, k, innovation, variance):
            return False
        a[0] = turning
    correct(a, k, innovation, variance)
    return True


cdef class Motion:
    """Starts from a first measurement. Velocity is radial and positive when approaching."""

    def __init__(self, Fix first, double speed_mps, double acceleration_mps2, double max_range_m):
        self.speed_mps, self.acceleration_mps2, self.max_range_m = speed_mps, acceleration_mps2, max_range_m
        self.restart_range(first)
        self.restart_angle(first)

    cpdef void advance(self, double dt_s) noexcept:
        """Moves the state on by `dt_s`."""
        self.ahead(dt_s, &self.across, &self.along)
        self.unseen_s += dt_s

    cpdef Fix expected(self, double dt_s=0) noexcept:
        """The state `dt_s` from now."""
        cdef Axis across = self.across, along = self.along
        if dt_s:
            self.ahead(dt_s, &across, &along)
        return Fix(across.x[0], across.p[0][0], along.x[0], along.p[0][0], -along.x[1], along.p[1][1])

    cdef double cosine_rate(self, double dt_s) noexcept:
        return self.across.x[1] + dt_s * self.across.x[2]

    cpdef void correct_range(self, Fix measured, bint trusted) noexcept:
        """Takes in range and velocity, as far as a real turn explains them. Call it before `correct_angle`."""
        cdef double t = self.unseen_s, most = self.acceleration_mps2
        cdef double innovation = -measured.velocity_mps - self.along.x[1]
        cdef bint fits = correct_within_reach(&self.along, 1, innovation, measured.velocity_variance, t, most)
        innovation = remainder(measured.range_m - self.along.x[0], self.max_range_m)
        fits &= correct_within_reach(&self.along, 0, innovation, measured.range_variance, t, most)
        self.misfits = 0 if fits else self.misfits + trusted
        if self.misfits == 2:  # once is an outlier; twice, it is the track that is wrong
            if fabs(innovation) < self.max_range_m / 8:
                measured.range_m = self.along.x[0] + innovation  # stay on the same side of the range's wrap
            self.restart_range(measured)

    cpdef void correct_angle(self, Fix measured, bint trusted) noexcept:
        """Takes in the angle. One that is not `trusted` counts only as far as a real turn explains it."""
        cdef double t = self.unseen_s, most = self.acceleration_mps2 / self.radius_m()
        cdef double innovation = measured.cosine - self.across.x[0]
        if not correct_within_reach(&self.across, 0, innovation, measured.cosine_variance, t, most):
            if not trusted:
                return
            # Following a false angle costs a frame or two; ignoring a true one loses the user.
            allow_jump(&self.across, innovation, innovation / t, 0)
            correct(&self.across, 0, innovation, measured.cosine_variance)
        self.unseen_s = 0

    cdef void restart_angle(self, Fix measured) noexcept:
        cdef double radius_m = self.radius_m(), rate = self.speed_mps / radius_m
        start(&self.across, measured.cosine, measured.cosine_variance, 0, rate * rate,
              self.unknown_mps2(radius_m) / radius_m)
        self.unseen_s = 0

    cdef void restart_range(self, Fix measured) noexcept:
        start(&self.along, measured.range_m, measured.range_variance,
              -measured.velocity_mps, fmin(measured.velocity_variance, self.speed_mps * self.speed_mps),
              self.unknown_mps2(fmax(measured.range_m, NEAREST_M)))
        self.misfits = 0

    cdef double unknown_mps2(self, double radius_m) noexcept:
        """A new user's acceleration in polar coordinates, where even a straight path bends."""
        return self.acceleration_mps2 + self.speed_mps * self.speed_mps / radius_m

    cdef double radius_m(self) noexcept:
        return fmax(self.along.x[0], NEAREST_M)

    cdef void ahead(self, double dt_s, Axis* across, Axis* along) noexcept:
        cdef double radius_m = self.radius_m(), cosine = self.across.x[0]
        cdef double sideways_mps = radius_m * self.across.x[1] / sqrt(fmax(1 - cosine * cosine, 0.01))
        cdef double speed_mps = sqrt(sideways_mps * sideways_mps + self.along.x[1] * self.along.x[1])
        speed_mps = fmin(speed_mps, 2 * self.speed_mps)
        cdef double bend_mps3 = 3 * speed_mps * speed_mps * speed_mps / (radius_m * radius_m)
        cdef double usual_mps2 = USUAL_SHARE * self.acceleration_mps2
        cdef double jerk_density = usual_mps2 * usual_mps2 + BEND_S * bend_mps3 * bend_mps3
        across[0], along[0] = self.across, self.along
        advance(across, dt_s, jerk_density / (radius_m * radius_m))
        advance(along, dt_s, jerk_density)
