# cython: language_level=3, cdivision=True, boundscheck=False, wraparound=False, auto_pickle=False
"""The tracks, and which detection belongs to which."""

cimport cython
cimport numpy as cnp
from libc.math cimport INFINITY, M_PI, acos, copysign, cos, fabs, fmax, fmin, log, remainder, sin, sqrt

from rbdsp.track._motion cimport Fix, Motion

import numpy as np

from rbdsp._targets import ESTIMATE_DTYPE

cnp.import_array()

cdef extern from "rbdsp.h":
    enum:
        RBDSP_MAX_TARGETS
        RBDSP_FLAG_DOPPLER_AMBIGUOUS, RBDSP_FLAG_RANGE_AMBIGUOUS, RBDSP_FLAG_ENDFIRE, RBDSP_FLAG_UNRESOLVED
        RBDSP_FLAG_TARGET_LIMIT, RBDSP_FLAG_ITERATION_LIMIT, RBDSP_FLAG_MODEL_MISMATCH
    ctypedef struct rbdsp_target:
        double angle_rad, range_m, velocity_mps, angle_std_rad, range_std_m, velocity_std_mps
        long long flags, frame

TRACK_DTYPE = np.dtype([*ESTIMATE_DTYPE.descr, ("angle_rate_radps", "f8"), ("id", "i8"), ("misses", "i8")])

cdef struct TrackRow:  # of TRACK_DTYPE
    rbdsp_target user
    double angle_rate_radps
    long long id, misses

cdef enum:
    CONFIRMING_HITS = 3
    TENTATIVE_MISSES = 2  # what loses a track that is not yet confirmed
    POOR_FIT = RBDSP_FLAG_TARGET_LIMIT | RBDSP_FLAG_ITERATION_LIMIT | RBDSP_FLAG_MODEL_MISMATCH

cdef double GATE = 25.0  # a squared distance in standard deviations
cdef double POOR_FIT_FACTOR = 100.0  # on variances
cdef double NO_INFORMATION = 1e16  # as a variance
cdef double MAX_HIDDEN_S = 3.0
cdef double GHOST_REACH = 3.0  # in crowd widths: how far from a badly fitted crowd its ghosts appear


cdef inline double square(double value) noexcept:
    return value * value


cdef double write_fix(Fix fix, rbdsp_target* user) noexcept:
    """Returns sin θ, kept off zero by the uncertainty so that endfire gives finite answers."""
    cdef double cosine = fmax(-1, fmin(1, fix.cosine)), std = sqrt(fmax(fix.cosine_variance, 1e-300))
    cdef double sine = sqrt(fmax(1 - cosine * cosine, std / 2))
    user.angle_rad, user.angle_std_rad = acos(cosine), fmin(std / sine, M_PI)
    user.range_m, user.range_std_m = fmax(fix.range_m, 0), sqrt(fix.range_variance)
    user.velocity_mps, user.velocity_std_mps = fix.velocity_mps, sqrt(fix.velocity_variance)
    return sine


@cython.final
cdef class Track:
    cdef Motion motion
    cdef rbdsp_target last  # detection
    cdef long long id, hits, misses
    cdef long long unexplained_misses  # those in which no neighbour can have hidden the user
    cdef double hidden_s
    cdef bint poor_alone  # it was poorly fitted with no neighbour, so the radio is the cause
    # In the frame at hand:
    cdef Fix expected
    cdef int neighbours  # tracks that crowd it
    cdef int detection  # the index of its own, or -1
    cdef bint was_lost

    cdef bint is_hidden(self) noexcept:
        return self.neighbours and self.hits >= CONFIRMING_HITS and self.hidden_s < MAX_HIDDEN_S


@cython.final
cdef class Tracks:
    """The live tracks, oldest first. With `hold`, they report their last detections and not the filter."""

    cdef list live
    cdef long long frame, next_id, max_misses
    cdef long long stranger_frames  # in a row, with a detection that fits no track
    cdef bint hold, heeds_strangers
    cdef double speed_mps, acceleration_mps2, max_range_m
    cdef double cosine_step, doppler_step_mps  # from one subcarrier to the next; cos θ falls by its step
    cdef double crowd_cosine  # users closer than this disturb each other's estimates
    # Gates are never narrower than these variances: a track must survive an estimator too sure of itself.
    cdef double cosine_floor, range_floor, velocity_floor
    # In the frame at hand:
    cdef const rbdsp_target* found
    cdef int n_found
    cdef Fix fixes[RBDSP_MAX_TARGETS]
    cdef bint claimed[RBDSP_MAX_TARGETS]

    def __init__(self, system, double speed_mps, double acceleration_mps2, long long max_misses, bint hold):
        self.live, self.frame, self.max_misses, self.hold = [], -1, max_misses, hold
        self.speed_mps, self.acceleration_mps2, self.max_range_m = speed_mps, acceleration_mps2, system.max_range_m
        self.cosine_step = -2 * system.delay_step_s * system.spacing_hz
        self.doppler_step_mps = system.speed_per_subcarrier_mps
        self.crowd_cosine = 8 * fmax(1.0 / system.n_tx, fabs(self.cosine_step))
        self.cosine_floor = square(fmax(1.0 / system.n_tx, fabs(self.cosine_step)) / 2)
        self.range_floor = square(2 * system.range_resolution_m)
        self.velocity_floor = square(self.doppler_step_mps / 50)

    def __len__(self):
        return len(self.live)

    def need_training(self):
        """Whether a user is lost, or the sectors keep showing one who has no track."""
        if self.heeds_strangers and self.stranger_frames >= CONFIRMING_HITS:
            return True
        for track in self.live:
            if self.is_lost(<Track>track):
                return True
        return False

    def update(self, cnp.ndarray found not None, double dt_s, bint training):
        """Moves every track on by `dt_s` and takes in an Estimator's result. Only training starts and ends tracks."""
        cdef Track track
        cdef int j
        self.frame += 1
        self.found, self.n_found = <const rbdsp_target*>cnp.PyArray_DATA(found), len(found)
        for j in range(self.n_found):
            self.fixes[j], self.claimed[j] = self.fix_of(&self.found[j]), False
        for track in self.live:
            track.motion.advance(dt_s)
            track.expected, track.detection, track.was_lost = track.motion.expected(), -1, self.is_lost(track)
        self.count_neighbours()
        self.pair_likeliest_first()
        for track in self.live:
            if track.detection >= 0:
                self.hit(track)
            elif not self.recapture(track):
                self.miss(track, dt_s)
        strangers = [j for j in range(self.n_found) if not self.claimed[j] and not self.is_debris(j)]
        if training:
            # Ghosts that only the sectors show must not bring training again and again.
            self.heeds_strangers = len(strangers) or self.stranger_frames != CONFIRMING_HITS
            self.live = [track for track in self.live if not (track.was_lost and track.misses)]
            self.live += [self.new_track(j) for j in strangers]
        self.stranger_frames = self.stranger_frames + 1 if strangers and not training else 0

    def at(self, double dt_s):
        """The users `dt_s` after the last update."""
        cdef cnp.ndarray users = np.empty(len(self.live), TRACK_DTYPE)
        self.write_rows(dt_s, <TrackRow*>cnp.PyArray_DATA(users))
        return users

    def at_each(self, const double[:] times_s):
        """The same for several times: (n_times, n_users)."""
        cdef Py_ssize_t i, count = len(self.live)
        cdef cnp.ndarray users = np.empty((len(times_s), count), TRACK_DTYPE)
        for i in range(len(times_s)):
            self.write_rows(times_s[i], <TrackRow*>cnp.PyArray_DATA(users) + i * count)
        return users

    def hints(self, double dt_s, Py_ssize_t most):
        """The `most` oldest users, as the Estimator's `near`."""
        cdef Py_ssize_t i, count = min(most, len(self.live))
        cdef cnp.ndarray users = np.empty(count, ESTIMATE_DTYPE)
        for i in range(count):
            (<rbdsp_target*>cnp.PyArray_DATA(users))[i] = self.row_of(<Track>self.live[i], dt_s).user
        return users

    def bearings(self, double dt_s):
        """Each user's cos θ and misses."""
        cdef Track track
        return [(cos(self.row_of(track, dt_s).user.angle_rad), track.misses) for track in self.live]

    cdef void write_rows(self, double dt_s, TrackRow* rows) noexcept:
        cdef Py_ssize_t i
        for i in range(len(self.live)):
            rows[i] = self.row_of(<Track>self.live[i], dt_s)

    cdef TrackRow row_of(self, Track track, double dt_s) noexcept:
        cdef TrackRow row
        row.user, row.angle_rate_radps, row.id, row.misses = track.last, 0, track.id, track.misses
        row.user.frame = self.frame
        if not self.hold:
            row.angle_rate_radps = -track.motion.cosine_rate(dt_s) / write_fix(track.motion.expected(dt_s), &row.user)
        return row

    cdef bint is_lost(self, Track track) noexcept:
        if track.hits < CONFIRMING_HITS and track.misses >= TENTATIVE_MISSES:
            return True
        return track.unexplained_misses >= self.max_misses

    cdef Fix fix_of(self, const rbdsp_target* user) noexcept:
        # The bounds also turn an infinite or missing deviation into "knows nothing".
        cdef double angle_std = fmin(1, user.angle_std_rad)
        cdef Fix fix = Fix(
            cos(user.angle_rad), square(sin(user.angle_rad) * angle_std + square(angle_std) / 2) + 1e-16,
            user.range_m, square(fmin(self.max_range_m, user.range_std_m)) + 1e-10,
            user.velocity_mps, square(fmin(1e6, user.velocity_std_mps)) + 1e-8,
        )
        if user.flags & POOR_FIT:  # the deviations take what is left for noise, which it is not
            fix.cosine_variance += fmin(POOR_FIT_FACTOR * fix.cosine_variance, self.cosine_floor)
            fix.range_variance += fmin(POOR_FIT_FACTOR * fix.range_variance, self.range_floor)
            fix.velocity_variance += fmin(POOR_FIT_FACTOR * fix.velocity_variance, self.velocity_floor)
        if user.flags & RBDSP_FLAG_RANGE_AMBIGUOUS:
            fix.range_variance += self.range_floor
        return self.with_unknown_shift(fix) if user.flags & RBDSP_FLAG_DOPPLER_AMBIGUOUS else fix

    cdef Fix with_unknown_shift(self, Fix fix) noexcept:
        fix.cosine_variance += square(self.cosine_step)
        fix.velocity_variance += square(self.doppler_step_mps)
        return fix

    cdef Fix fix_for(self, Track track, int j) noexcept:
        """Detection j as this track sees it: the array cannot tell cos θ from cos θ ± 2."""
        cdef Fix fix = self.fixes[j]
        if self.found[j].flags & RBDSP_FLAG_ENDFIRE and fabs(fix.cosine - track.expected.cosine) > 1:
            fix.cosine += copysign(2, track.expected.cosine)
        return fix

    cdef void count_neighbours(self) noexcept:
        cdef Track track, other
        for track in self.live:
            track.neighbours = -1  # it will count itself
            for other in self.live:
                track.neighbours += fabs(track.expected.cosine - other.expected.cosine) < self.crowd_cosine

    cdef void pair_likeliest_first(self) except *:
        cdef Track track
        cdef Py_ssize_t i
        cdef int j
        cdef double cost
        pairs = []
        for i in range(len(self.live)):
            for j in range(self.n_found):
                cost = self.cost(<Track>self.live[i], j)
                if cost < INFINITY:
                    pairs.append((cost, i, j))
        pairs.sort()
        for cost, i, j in pairs:
            track = self.live[i]
            if track.detection < 0 and not self.claimed[j]:
                track.detection, self.claimed[j] = j, True

    cdef double cost(self, Track track, int j) noexcept:
        """Twice the negative log-likelihood of a pairing, or infinity where the gate rules it out."""
        cdef Fix expected = track.expected, measured = self.fix_for(track, j)
        cdef double cosine_variance = expected.cosine_variance + measured.cosine_variance + self.cosine_floor
        cdef double across = square(measured.cosine - expected.cosine) / cosine_variance
        if across > GATE:
            return INFINITY
        cdef double along = self.range_misfit(expected, measured)
        if along > GATE and (track.neighbours or track.misses):  # else the angle alone says who it is
            return INFINITY
        cdef double spread = log(
            cosine_variance
            * (expected.range_variance + measured.range_variance + self.range_floor)
            * (expected.velocity_variance + measured.velocity_variance + self.velocity_floor)
        )
        return across + fmin(along, 2 * GATE) + fmin(self.velocity_misfit(expected, measured), GATE) + spread

    cdef double range_misfit(self, Fix expected, Fix measured) noexcept:
        cdef double apart_m = remainder(measured.range_m - expected.range_m, self.max_range_m)
        return square(apart_m) / (expected.range_variance + measured.range_variance + self.range_floor)

    cdef double velocity_misfit(self, Fix expected, Fix measured) noexcept:
        cdef double apart_mps = measured.velocity_mps - expected.velocity_mps
        return square(apart_mps) / (expected.velocity_variance + measured.velocity_variance + self.velocity_floor)

    cdef bint is_doubtful(self, Track track, int j) noexcept:
        """Whether a detection may be a blend or a fragment of users who crowd each other."""
        cdef long long flags = self.found[j].flags
        return flags & RBDSP_FLAG_UNRESOLVED or (track.neighbours and flags & POOR_FIT and not track.poor_alone)

    cdef bint all_neighbours_seen(self, Track track) noexcept:
        cdef Track other
        for other in self.live:
            if other.detection < 0 and fabs(track.expected.cosine - other.expected.cosine) < self.crowd_cosine:
                return False
        return True

    cdef Fix doubted(self, Fix fix) noexcept:
        fix.cosine_variance += self.cosine_floor
        fix.range_variance += self.range_floor
        fix.velocity_variance += self.velocity_floor
        return fix

    cdef void hit(self, Track track) noexcept:
        cdef int j = track.detection
        cdef Fix fix = self.fix_for(track, j)
        cdef bint doubtful = self.is_doubtful(track, j)
        cdef bint trusted = not track.neighbours or (not doubtful and self.all_neighbours_seen(track))
        cdef bint aliased = self.found[j].flags & RBDSP_FLAG_DOPPLER_AMBIGUOUS
        if not aliased and self.jumps_a_subcarrier(track, fix):
            aliased, fix = True, self.with_unknown_shift(fix)
        cdef Fix along = self.doubted(fix) if doubtful else fix
        if aliased:  # the same wrong velocity comes in every frame, so even a little weight would add up
            along.velocity_mps, along.velocity_variance = 0, NO_INFORMATION
        track.motion.correct_range(along, trusted)
        track.last = self.found[j]
        if aliased:
            fix = self.at_velocity_of(track.motion.expected(), fix)
            write_fix(fix, &track.last)
        track.motion.correct_angle(self.doubted(fix) if doubtful else fix, trusted)
        if not track.neighbours:
            track.poor_alone = self.found[j].flags & POOR_FIT
        track.hits += 1
        track.misses = track.unexplained_misses = 0
        track.hidden_s = 0

    cdef bint jumps_a_subcarrier(self, Track track, Fix fix) noexcept:
        """Whether the Doppler shift has changed by whole subcarriers, and more than any user's can."""
        cdef double jump_mps = fabs(fix.velocity_mps - track.expected.velocity_mps)
        return (
            track.hits >= CONFIRMING_HITS
            and jump_mps > self.doppler_step_mps / 2 + self.acceleration_mps2 * track.motion.unseen_s
            and self.velocity_misfit(track.expected, fix) > GATE
        )

    cdef Fix at_velocity_of(self, Fix known, Fix fix) noexcept:
        """An echo's frequency fixes only the sum of its subcarrier and its Doppler shift, and the change of
        range from frame to frame tells the shift."""
        cdef double slope = self.cosine_step / self.doppler_step_mps
        cdef double unrelated = fix.cosine_variance - square(slope) * fix.velocity_variance
        fix.cosine += slope * (known.velocity_mps - fix.velocity_mps)
        fix.cosine_variance = fmax(unrelated, square(self.cosine_step / 50)) + square(slope) * known.velocity_variance
        fix.velocity_mps, fix.velocity_variance = known.velocity_mps, known.velocity_variance
        return fix

    cdef bint recapture(self, Track track) noexcept:
        """Gives a track whose angle has gone astray a spare detection at its range and velocity."""
        cdef double moved_m = self.speed_mps * track.motion.unseen_s
        cdef double reach = self.crowd_cosine + moved_m / track.motion.radius_m()
        cdef Fix fix
        cdef int j
        for j in range(self.n_found):
            fix = self.fix_for(track, j)
            if (
                not self.claimed[j] and not self.is_doubtful(track, j)
                and fabs(fix.cosine - cos(track.last.angle_rad)) < reach
                and self.range_misfit(track.expected, fix) + self.velocity_misfit(track.expected, fix) < GATE / 4
            ):
                track.detection, self.claimed[j] = j, True
                self.hit(track)
                track.motion.restart_angle(fix)
                return True
        return False

    cdef void miss(self, Track track, double dt_s) noexcept:
        track.misses += 1
        if track.is_hidden():
            track.hidden_s += dt_s
        else:
            track.unexplained_misses += 1

    cdef bint is_debris(self, int j) noexcept:
        """A blend of two users who cross fits neither track, and a poor fit of them leaves ghosts around."""
        cdef Track track
        cdef double apart
        for track in self.live:
            if track.is_hidden():
                apart = fabs(self.fixes[j].cosine - track.expected.cosine) / self.crowd_cosine
                if (track.misses and apart < 1) or (self.is_doubtful(track, j) and apart < GHOST_REACH):
                    return True
        return False

    cdef Track new_track(self, int j):
        cdef Track track = Track()
        cdef bint doubtful = self.found[j].flags & (RBDSP_FLAG_UNRESOLVED | POOR_FIT)
        cdef Fix first = self.doubted(self.fixes[j]) if doubtful else self.fixes[j]
        track.motion = Motion(first, self.speed_mps, self.acceleration_mps2, self.max_range_m)
        track.last, track.id, track.hits = self.found[j], self.next_id, 1
        self.next_id += 1
        return track
