"""The tracks, and which detection belongs to which."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rbdsp._system import System
from rbdsp._targets import ESTIMATE_DTYPE, Flag
from rbdsp.track._motion import Motion

TRACK_DTYPE = np.dtype([*ESTIMATE_DTYPE.descr, ("angle_rate_radps", "f8"), ("id", "i8"), ("misses", "i8")])

# cos θ, range and velocity, each followed by its variance.
Measurement = tuple[float, float, float, float, float, float]
# A row of ESTIMATE_DTYPE. Plain tuples and floats cost a fraction of what NumPy does on three users.
Row = tuple[Any, ...]

_GATE = 25.0  # a squared distance in standard deviations
_CONFIRMING_HITS = 3
_MAX_HIDDEN_S = 3.0
_FLAGS_INDEX = (ESTIMATE_DTYPE.names or ()).index("flags")
_WEAK, _DOPPLER_AMBIGUOUS = int(Flag.WEAK), int(Flag.DOPPLER_AMBIGUOUS)
_RANGE_AMBIGUOUS, _ENDFIRE = int(Flag.RANGE_AMBIGUOUS), int(Flag.ENDFIRE)
_UNRESOLVED = int(Flag.UNRESOLVED)


class Track:
    __slots__ = ("crowded", "hidden_s", "hits", "id", "misses", "motion", "row", "unexplained_misses")

    def __init__(self, identity: int, motion: Motion, row: Row) -> None:
        self.id = identity
        self.motion = motion
        self.row = row  # the last detection
        self.hits = 1
        self.misses = 0  # frames since then
        self.unexplained_misses = 0  # those in which no neighbour can have hidden the user
        self.hidden_s = 0.0
        self.crowded = False

    def record(self, dt_s: float, frame: int, hold: bool) -> Row:
        """A row of TRACK_DTYPE, `dt_s` after the last update."""
        if hold:
            return (*self.row[:-1], frame, 0.0, self.id, self.misses)
        angle, range_m, velocity, angle_std, range_std, velocity_std, angle_rate = self.motion.at(dt_s)
        row = self.row
        return (
            *(angle, range_m, velocity, row[3], row[4], angle_std, range_std, velocity_std),
            *(row[_FLAGS_INDEX], frame, angle_rate, self.id, self.misses),
        )


class Tracks:
    """The live tracks, oldest first."""

    def __init__(self, system: System, speed_mps: float, acceleration_mps2: float, max_misses: int) -> None:
        self.live: list[Track] = []
        self._next_id = 0
        self._max_misses = max_misses
        self._limits = speed_mps, acceleration_mps2, system.max_range_m
        self._max_range_m = system.max_range_m
        self._doppler_step_mps = system.speed_per_subcarrier_mps
        # What cos θ falls by from one subcarrier to the next.
        self._cosine_step = -2 * system.delay_step_s * system.spacing_hz
        self._crowd_cosine = max(8 / system.n_tx, 8 * abs(self._cosine_step))
        # Gates are never narrower than these: a track must survive an estimator that is too sure of itself.
        self._cosine_floor = max(0.5 / system.n_tx, abs(self._cosine_step) / 2) ** 2
        self._range_floor = (2 * system.range_resolution_m) ** 2
        self._velocity_floor = (self._doppler_step_mps / 50) ** 2

    def any_lost(self) -> bool:
        return any(self._is_lost(track) for track in self.live)

    def update(self, found: NDArray[np.void], dt_s: float, training: bool) -> None:
        """Moves every track on by `dt_s` and takes in a frame. Only training starts and ends tracks."""
        rows = [row for row in found.tolist() if not row[_FLAGS_INDEX] & _WEAK]
        measurements = [self._measurement(row) for row in rows]
        lost = [track for track in self.live if self._is_lost(track)] if training else []
        for track in self.live:
            track.motion.advance(dt_s)
        expected = [track.motion.expected() for track in self.live]
        self._mark_crowds(expected)

        pairs = []
        for i, track in enumerate(self.live):
            for j, row in enumerate(rows):
                measurement = measurements[j]
                if row[_FLAGS_INDEX] & (_DOPPLER_AMBIGUOUS | _ENDFIRE):
                    measurement = self._nearest_alias(measurement, row[_FLAGS_INDEX], expected[i])
                cost = self._cost(track, expected[i], measurement)
                if cost is not None:
                    pairs.append((cost, i, j, measurement))
        pairs.sort()
        missed, unclaimed = set(range(len(self.live))), set(range(len(rows)))
        for _, i, j, measurement in pairs:
            if i in missed and j in unclaimed:
                missed.remove(i)
                unclaimed.remove(j)
                self._hit(self.live[i], rows[j], measurement)
        for i in missed:
            self._miss(self.live[i], dt_s)

        if training:
            # A blend of two users who cross fits neither track, and is no third user.
            blends = [expected[i][0] for i in missed if self._is_hidden(self.live[i])]
            self.live = [track for track in self.live if not (track.misses and track in lost)]
            for j in sorted(unclaimed):
                if all(abs(measurements[j][0] - cosine) > self._crowd_cosine for cosine in blends):
                    self.live.append(Track(self._next_id, Motion(*measurements[j], *self._limits), rows[j]))
                    self._next_id += 1

    def _measurement(self, row: Row) -> Measurement:
        angle_rad, range_m, velocity_mps, _, _, angle_std, range_std, velocity_std, flags, _ = row
        # The bounds also turn an infinite or missing deviation into "knows nothing".
        angle_std = min(1.0, angle_std)
        cosine_variance = (math.sin(angle_rad) * angle_std + angle_std**2 / 2) ** 2 + 1e-16
        range_variance = min(self._max_range_m, range_std) ** 2 + 1e-10
        velocity_variance = min(1e6, velocity_std) ** 2 + 1e-8
        if flags & (_RANGE_AMBIGUOUS | _UNRESOLVED):
            range_variance += self._range_floor
        if flags & _UNRESOLVED:
            cosine_variance += self._cosine_floor
            velocity_variance += self._velocity_floor
        if flags & _DOPPLER_AMBIGUOUS:
            cosine_variance += self._cosine_step**2
            velocity_variance += self._doppler_step_mps**2
        return math.cos(angle_rad), cosine_variance, range_m, range_variance, velocity_mps, velocity_variance

    def _nearest_alias(self, measurement: Measurement, flags: int, expected: Measurement) -> Measurement:
        cosine = measurement[0]
        if flags & _ENDFIRE and abs(cosine - expected[0]) > 1:
            cosine += math.copysign(2, expected[0])  # the array sees cos θ modulo 2
        return (cosine, *measurement[1:])

    def _cost(self, track: Track, expected: Measurement, measured: Measurement) -> float | None:
        """Twice the negative log-likelihood of a pairing, or None where the gate rules it out."""
        cosine_variance = expected[1] + measured[1] + self._cosine_floor
        across = (measured[0] - expected[0]) ** 2 / cosine_variance
        if across > _GATE:
            return None
        range_variance = expected[3] + measured[3] + self._range_floor
        along = math.remainder(measured[2] - expected[2], self._max_range_m) ** 2 / range_variance
        if along > _GATE and (track.crowded or track.misses):  # else the angle alone says who it is
            return None
        velocity_variance = expected[5] + measured[5] + self._velocity_floor
        radial = (measured[4] - expected[4]) ** 2 / velocity_variance
        spread = math.log(cosine_variance * range_variance * velocity_variance)
        return across + min(along, 2 * _GATE) + min(radial, _GATE) + spread

    def _mark_crowds(self, expected: list[Measurement]) -> None:
        for i, track in enumerate(self.live):
            track.crowded = False
            for j in range(i):
                if abs(expected[i][0] - expected[j][0]) < self._crowd_cosine:
                    track.crowded = self.live[j].crowded = True

    def _hit(self, track: Track, row: Row, measurement: Measurement) -> None:
        track.motion.correct(*measurement, not track.crowded)
        track.row = row
        track.hits += 1
        track.misses = track.unexplained_misses = 0
        track.hidden_s = 0.0

    def _miss(self, track: Track, dt_s: float) -> None:
        track.misses += 1
        if self._is_hidden(track):
            track.hidden_s += dt_s
        else:
            track.unexplained_misses += 1

    def _is_hidden(self, track: Track) -> bool:
        return track.crowded and track.hits >= _CONFIRMING_HITS and track.hidden_s < _MAX_HIDDEN_S

    def _is_lost(self, track: Track) -> bool:
        return track.unexplained_misses >= self._max_misses
