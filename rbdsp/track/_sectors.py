"""The subcarriers that are switched on around each user."""

import math

import numpy as np
from numpy.typing import NDArray

from rbdsp._system import System

Span = tuple[int, int]  # the first subcarrier, and one past the last


class Sectors:
    def __init__(self, system: System, pilots: NDArray[np.complex128], size: int) -> None:
        self._pilots = pilots
        self._size = size
        self._count = system.n_subcarriers
        self._center_cosine = math.cos(system.center_angle_rad)
        self._slope = system.spacing_hz / system.carrier_hz
        self._step = -2 * system.delay_step_s * system.spacing_hz
        self._lit_below: list[int] = np.append(0, np.cumsum(pilots.all(axis=0))).tolist()

    def span(self, cosine: float, misses: int) -> Span:
        """A user's sector. Each miss adds half its size, and at the band's edge it slides inwards."""
        # System.subcarrier_at, without NumPy's cost for one number.
        middle = (self._center_cosine - cosine) / (cosine * self._slope + self._step) + (self._count - 1) / 2
        size = min(self._count, self._size + misses * max(2, self._size // 2))
        first = min(max(round(middle - (size - 1) / 2), 0), self._count - size)
        return first, first + size

    def are_lit(self, spans: list[Span]) -> bool:
        """Whether the pilots, which may have zeros of their own, leave something on in these sectors."""
        return any(self._lit_below[stop] > self._lit_below[first] for first, stop in spans)

    def pilots(self, spans: list[Span]) -> NDArray[np.complex128]:
        """The pilots with zeros outside the sectors. Sectors that overlap become one."""
        pilots = np.zeros(self._pilots.shape, np.complex128)
        for first, stop in spans:
            pilots[:, first:stop] = self._pilots[:, first:stop]
        return pilots
