"""The matched filter over angle, range and velocity, and its two projections."""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._checks import finite_number, pilot_grid
from rbdsp._model import PhaseStep, checked_system, phasor
from rbdsp._system import System
from rbdsp.maps._frame import checked_frame, to_lowest_subcarrier, without_static

_LOBES_KEPT = 8  # on each side of a beam's peak; those beyond hold 1.3% of an echo's energy
_DOPPLER_STEP_BINS = 0.25  # of the correction within a symbol, which then loses at most 0.2 dB
_SMOOTH_CELLS = 256  # along an axis, where the work allows
_SMOOTH_WORK = 2e9  # multiplications, about a second's worth
_MAX_WORK = 2e12
_CELLS_AT_ONCE = 1 << 21


@dataclasses.dataclass(frozen=True)
class PowerMaps:
    """The matched filter's power, scaled so that noise alone gives on average its power in one sample.

    Attributes
    ----------
    angle_rad : ndarray, shape (n_angles,)
        Ascending, over the system's coverage.
    range_m : ndarray, shape (n_ranges,)
        Ascending from 0.
    velocity_mps : ndarray, shape (n_velocities,)
        Ascending, and positive when approaching.
    range_angle : ndarray, shape (n_ranges, n_angles)
        The largest power over all velocities.
    range_doppler : ndarray, shape (n_ranges, n_velocities)
        The largest power over all angles.

    Examples
    --------
    >>> maps = rbdsp.maps.power_maps(rbdsp.System(), np.ones(579, complex))
    >>> maps.range_angle.shape == (len(maps.range_m), len(maps.angle_rad))
    True
    """

    angle_rad: NDArray[np.float64]
    range_m: NDArray[np.float64]
    velocity_mps: NDArray[np.float64]
    range_angle: NDArray[np.float64]
    range_doppler: NDArray[np.float64]


def power_maps(
    system: System,
    samples: ArrayLike,
    pilots: ArrayLike | None = None,
    *,
    max_range_m: float | None = None,
    max_speed_mps: float | None = None,
    reject_static: bool = False,
    range_offset_m: float = 0.0,
) -> PowerMaps:
    """The range-angle and range-Doppler maps of one frame.

    Symbols and receive antennas are added in phase. The filter is that of a plane wave within the prefix,
    so a user in the near field is spread over several angles. A user reflects only the subcarriers that
    point at it, which makes its peak far wider in range than the estimator's error.

    Parameters
    ----------
    system : System
        The radar.
    samples : array_like, shape (n_symbols, n_rx, fft_size)
        One frame, with the cyclic prefix removed.
    pilots : array_like, shape (n_symbols, n_subcarriers), optional
        What was sent. The default is one symbol of ones.
    max_range_m : float, optional
        The end of the range axis. The default is `system.max_range_m`.
    max_speed_mps : float, optional
        The velocity axis covers ± this. The default is `system.unambiguous_speed_mps`.
    reject_static : bool
        Whether to remove whatever does not move first. It needs several symbols.
    range_offset_m : float
        A calibration's offset, which is subtracted from every range.

    Returns
    -------
    PowerMaps
        Both maps, with their axes.

    Examples
    --------
    >>> system = rbdsp.System()
    >>> pilots = rbdsp.pilots.qpsk(system, 8)
    >>> samples = rbdsp.simulate.echo(system, rbdsp.targets(np.radians(60), 150.0, 40.0), pilots)
    >>> maps = rbdsp.maps.power_maps(system, samples, pilots)
    >>> round(np.degrees(maps.angle_rad[maps.range_angle.max(axis=0).argmax()]))
    60
    """
    grid = pilot_grid(pilots, checked_system(system).n_subcarriers)
    frame = checked_frame("samples", samples, system, len(grid))
    if reject_static:
        frame = without_static(system, frame, grid)
    max_range_m = _limit("max_range_m", max_range_m, system.max_range_m, system.max_range_m)
    fastest_mps = system.speed_per_subcarrier_mps * system.n_subcarriers
    max_speed_mps = _limit("max_speed_mps", max_speed_mps, system.unambiguous_speed_mps, fastest_mps)

    angle_rad, subcarriers, weights = _beams(system, grid)
    n_slow, cells = _doppler_cells(system, len(grid), max_speed_mps)
    range_m = _ranges(system, max_range_m, len(cells) * len(angle_rad), subcarriers.shape[1])
    round_trips = (range_m + finite_number("range_offset_m", range_offset_m)) / system.max_range_m
    delays = phasor(np.arange(subcarriers.shape[1])[:, None] * round_trips).astype(np.complex64)
    scale = float(np.abs(frame).max()) or 1.0  # keeps single precision's powers finite
    range_angle, range_doppler = np.zeros((len(angle_rad), len(range_m))), []
    at_once = max(1, _CELLS_AT_ONCE // max(weights.size, range_angle.size))
    for spectra in _doppler_spectra(system, frame / scale, grid, n_slow, cells):
        for first in range(0, len(spectra), at_once):
            beams = np.einsum("draw,raw->daw", spectra[first : first + at_once, :, subcarriers], weights)
            power = (
                np.abs(beams.reshape(-1, len(delays)) @ delays).reshape(len(beams), *range_angle.shape) ** 2
            )
            np.maximum(range_angle, power.max(axis=0), out=range_angle)
            range_doppler.append(power.max(axis=1))
    velocity_mps = cells / (n_slow * (1 + system.cp_fraction)) * system.speed_per_subcarrier_mps
    by_velocity = np.concatenate(range_doppler, dtype=np.float64)
    return PowerMaps(angle_rad, range_m, velocity_mps, range_angle.T * scale**2, by_velocity.T * scale**2)


def _limit(name: str, value: float | None, default: float, most: float) -> float:
    return default if value is None else finite_number(name, value, 1e-6, most)


def _beams(system: System, pilots: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """The angles (n_angles,), the subcarriers that light each (n_angles, width), and the filter's weights
    on those (n_rx, n_angles, width), of unit energy."""
    count, n_tx = system.n_subcarriers, system.n_tx
    edges = np.cos(system.coverage_rad)
    n_angles = math.ceil((edges[0] - edges[1]) * max(n_tx, system.n_rx)) + 1
    cosine = np.linspace(edges[0], edges[1], max(n_angles, _SMOOTH_CELLS))[:, None]
    angle_rad = np.arccos(cosine[:, 0])
    psi = PhaseStep.of_rainbow(system)
    width = min(count, 2 * math.ceil(_LOBES_KEPT / (n_tx * abs(psi.step))) + 1)
    first = np.clip(np.rint(system.subcarrier_at(angle_rad)).astype(int) - width // 2, 0, count - width)
    subcarriers = first[:, None] + np.arange(width)
    cycles = psi.first + psi.first_per_u * cosine + subcarriers * (psi.step + psi.step_per_u * cosine)
    cycles -= np.rint(cycles)
    beam = phasor((n_tx - 1) * cycles / 2) * np.sinc(n_tx * cycles) / np.sinc(cycles)
    lit = (np.abs(pilots / (np.abs(pilots).max() or 1)) ** 2).sum(axis=0)
    energy = (np.abs(beam) ** 2 * lit[subcarriers]).sum(axis=1, keepdims=True) * system.n_rx * system.fft_size
    arrival = phasor(np.arange(system.n_rx)[:, None, None] * cosine / 2)
    weights = arrival * beam.conj() / np.sqrt(np.where(energy > 0, energy, np.inf))
    return angle_rad, subcarriers, weights.astype(np.complex64)


def _doppler_cells(system: System, n_symbols: int, max_speed_mps: float) -> tuple[int, NDArray]:
    """The length of the transform across symbols, and its cells within the speed limit. They go on past
    its period, since the shift within a symbol tells its aliases apart."""
    limit_cycles = max_speed_mps / system.speed_per_subcarrier_mps * (1 + system.cp_fraction)
    n_slow = max(2 * n_symbols, 4, min(math.ceil(32 / limit_cycles), 8 * n_symbols + 64))
    last = math.ceil(limit_cycles * n_slow)
    return n_slow, np.arange(-last, last + 1)


def _ranges(system: System, max_range_m: float, n_beams: int, width: int) -> NDArray[np.float64]:
    needed = math.ceil(2 * width * max_range_m / system.max_range_m) + 1
    if n_beams * width * needed > _MAX_WORK:
        raise ValueError("the maps would take many minutes: give a smaller max_speed_mps or max_range_m")
    return np.linspace(0, max_range_m, max(needed, min(_SMOOTH_CELLS, int(_SMOOTH_WORK / (n_beams * width)))))


def _doppler_spectra(
    system: System, frame: NDArray, pilots: NDArray, n_slow: int, cells: NDArray
) -> Iterator[NDArray[np.complex64]]:
    """(cell, n_rx, n_subcarriers) for each run of cells that share a correction within the symbol."""
    steps = np.rint(cells / (n_slow * (1 + system.cp_fraction) * _DOPPLER_STEP_BINS))
    matched = (pilots.conj() / (np.abs(pilots).max() or 1))[:, None]
    for step in np.unique(steps):
        spectra = np.fft.fft(frame * to_lowest_subcarrier(system, step * _DOPPLER_STEP_BINS))
        spectra = (spectra[..., : system.n_subcarriers] * matched).astype(np.complex64)
        yield np.fft.fft(spectra, n_slow, axis=0)[cells[steps == step] % n_slow]
