"""The maps' axes: fine enough to miss no peak, and smooth where the work allows."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rbdsp._model.checks import finite_number
from rbdsp._model.system import SPEED_OF_LIGHT_MPS, System

_SMOOTH_CELLS = 256  # along an axis
_SMOOTH_WORK = 2e9  # multiplications, about a second's worth
_MAX_WORK = 2e12
_MAX_CELLS = 1 << 27  # of one map, a gigabyte


class Doppler(NamedTuple):
    """Cell k of the transform across symbols is the shift k/(n_slow·step_s)."""

    step_s: float
    n_slow: int
    cells: NDArray[np.intp]

    @property
    def shifts_hz(self) -> NDArray[np.floating]:
        return self.cells / (self.n_slow * self.step_s)


def limit(name: str, value: float | None, default: float, most: float) -> float:
    return default if value is None else finite_number(name, value, 1e-6, most)


def doppler_axis(
    system: System, starts_s: NDArray, max_speed_mps: float | None, is_channel: bool, quick: bool
) -> Doppler:
    """The cells go on past the transform's period, since the shift within a symbol tells aliases apart."""
    step_s = float(np.diff(starts_s).min()) if len(starts_s) > 1 else system.symbol_s
    n_steps = round(starts_s[-1] / step_s) + 1
    usual_hz = 0.5 / step_s if is_channel else min(system.spacing_hz / 2, 1 / step_s)
    fastest_mps = system.speed_per_subcarrier_mps * system.n_subcarriers
    max_speed_mps = limit("max_speed_mps", max_speed_mps, usual_hz * system.wavelength_m / 2, fastest_mps)
    limit_cycles = 2 * max_speed_mps / system.wavelength_m * step_s
    n_slow = max(2 * n_steps, 4, 0 if quick else min(math.ceil(32 / limit_cycles), 8 * n_steps + 64))
    last = math.ceil(limit_cycles * n_slow - 1e-9)
    check_size(2 * last * system.n_subcarriers, 0)
    return Doppler(step_s, n_slow, np.arange(-last, last + 1))


def angles_needed(system: System) -> int:
    """Two to the width of the narrowest beam, and one for each entry of a table."""
    low_rad, high_rad = system.coverage_rad
    if system.tx is None and system.rx is None:
        return math.ceil((math.cos(low_rad) - math.cos(high_rad)) * max(system.n_tx, system.n_rx)) + 1
    arrays = system.tx_array, system.rx_array
    shortest_m = SPEED_OF_LIGHT_MPS / (system.carrier_hz + system.bandwidth_hz / 2)
    count = (high_rad - low_rad) * (1 + 2 * sum(array.aperture_m for array in arrays) / shortest_m)
    tables_rad = [array.pattern[0] for array in arrays if array.pattern is not None]
    listed = [np.count_nonzero((low_rad <= each) & (each <= high_rad)) for each in tables_rad]
    return max([math.ceil(count) + 1, *map(int, listed)])


def angle_axis(system: System, count: int) -> NDArray[np.floating]:
    """A line's beams are evenly spaced in cos θ. Other arrays may see as sharply along the axis."""
    if system.tx is None and system.rx is None:
        low, high = np.cos(system.coverage_rad)
        return np.arccos(np.linspace(low, high, count))
    return np.linspace(*system.coverage_rad, count)


def smooth(needed: int, work_per_cell: float) -> int:
    return max(needed, min(_SMOOTH_CELLS, int(_SMOOTH_WORK / max(work_per_cell, 1))))


def check_size(cells: float, work: float) -> None:
    if cells > _MAX_CELLS or work > _MAX_WORK:
        raise ValueError("the maps would take many minutes: give a smaller max_speed_mps or max_range_m")
