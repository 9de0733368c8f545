"""What the closed loop asks of a scheme that aims beams, and the plain sweep."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from rbdsp._model.system import System


class Manager(Protocol):
    def probes(self, tracks: NDArray[np.void]) -> NDArray[np.float64]: ...

    def report(self, angles_rad: NDArray[np.float64], power_db: NDArray[np.float64]) -> None: ...

    def aim(self, tracks: NDArray[np.void]) -> float: ...


class Scheme(NamedTuple):
    make: Callable[[], Manager]
    report_frames: int
    has_radar: bool = False
    is_shared: bool = False  # every user measures the same beams, which are then sent only once


class Sweep:
    """Goes round beams that are evenly spaced in cosine, and holds the one that last measured best."""

    def __init__(self, system: System, n_probes: int | None = None) -> None:
        # n_tx at half a wavelength. A sparser array has narrower beams, and needs more of them.
        span = np.ptp(system.tx_array.positions_m[:, 0]) / system.wavelength_m
        count = max(system.n_tx, round(2 * span * system.n_tx / (system.n_tx - 1)))
        self._beams_rad = np.arccos((2 * np.arange(count) + 1) / count - 1)
        self._power_db = np.full(count, -math.inf)
        self._turn = np.arange(min(n_probes or count, count))

    def probes(self, tracks: NDArray[np.void]) -> NDArray[np.float64]:
        return self._beams_rad[self._turn]

    def report(self, angles_rad: NDArray[np.float64], power_db: NDArray[np.float64]) -> None:
        self._power_db[self._turn] = power_db
        self._turn = (self._turn + len(self._turn)) % len(self._beams_rad)

    def aim(self, tracks: NDArray[np.void]) -> float:
        return float(self._beams_rad[np.argmax(self._power_db)])
