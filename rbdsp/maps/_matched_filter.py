"""The matched filter over angle, range and velocity, and its two projections."""

import dataclasses
import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.checks import finite_number, pilot_grid, preceding_grid
from rbdsp._model.paths import checked_system, phasor
from rbdsp._model.system import System
from rbdsp.maps._filters import PaperFilter, PhysicalFilter, beam_width
from rbdsp.maps._frame import checked_frame, without_static

_DOPPLER_STEP_BINS = 0.25  # of the correction within a symbol, which then loses at most 0.2 dB
_FINE_STEP_SYMBOLS = 8
_SMOOTH_CELLS = 256  # along an axis, where the work allows
_SMOOTH_WORK = 2e9  # multiplications, about a second's worth
_MAX_WORK = 2e12
_CELLS_AT_ONCE = 1 << 22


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
    preceding: ArrayLike | None = None,
    reject_static: bool = False,
    range_offset_m: float = 0.0,
) -> PowerMaps:
    """The range-angle and range-Doppler maps of one frame.

    Symbols and receive antennas are added in phase. The filter is matched to the system's `model`, for
    ideal hardware. A user reflects only the subcarriers that point at it, which makes its peak far wider in
    range than the estimator's error.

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
        The velocity axis covers ± this. The default is `system.unambiguous_speed_mps`, or the speed whose
        Doppler shift is the symbol rate if that is less.
    preceding : array_like, shape (n, n_subcarriers), optional
        Under the physical model, what was sent just before the frame. The default is a loop.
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
    usual_mps = system.speed_per_subcarrier_mps / max(2, 1 + system.cp_fraction)
    max_speed_mps = _limit("max_speed_mps", max_speed_mps, usual_mps, fastest_mps)

    largest = float(np.abs(grid).max()) or 1.0
    before = preceding_grid(preceding, system.n_subcarriers)

    edges = np.cos(system.coverage_rad)
    n_angles = math.ceil((edges[0] - edges[1]) * max(system.n_tx, system.n_rx)) + 1
    cosine = np.linspace(edges[0], edges[1], max(n_angles, _SMOOTH_CELLS))
    n_slow, cells = _doppler_cells(system, len(grid), max_speed_mps)
    range_m = _ranges(system, max_range_m, len(cells) * len(cosine))
    offset_m = finite_number("range_offset_m", range_offset_m, -system.max_range_m, system.max_range_m)
    delays = (range_m + offset_m) / system.max_range_m
    matched: PaperFilter | PhysicalFilter
    if system.model == "paper":
        matched = PaperFilter(system, grid / largest, cosine, delays)
    else:
        before = None if before is None else before / largest
        matched = PhysicalFilter(system, grid / largest, cosine, delays, range_m, before)

    scale = float(np.abs(frame).max()) or 1.0  # keeps single precision's powers finite
    range_angle, range_doppler = np.zeros((len(cosine), len(range_m))), []
    at_once = max(1, _CELLS_AT_ONCE // matched.scratch_size)
    spectra = _doppler_spectra(system, frame / scale, matched, n_slow, cells)
    while batch := list(itertools.islice(spectra, at_once)):
        power = matched.power(np.array(batch))
        np.maximum(range_angle, power.max(axis=0), out=range_angle)
        range_doppler.append(power.max(axis=1))
    velocity_mps = cells / (n_slow * (1 + system.cp_fraction)) * system.speed_per_subcarrier_mps
    by_velocity = np.concatenate(range_doppler, dtype=np.float64)
    return PowerMaps(
        np.arccos(cosine), range_m, velocity_mps, range_angle.T * scale**2, by_velocity.T * scale**2
    )


def _limit(name: str, value: float | None, default: float, most: float) -> float:
    return default if value is None else finite_number(name, value, 1e-6, most)


def _doppler_cells(system: System, n_symbols: int, max_speed_mps: float) -> tuple[int, NDArray]:
    """The length of the transform across symbols, and its cells within the speed limit. They go on past
    its period, since the shift within a symbol tells its aliases apart."""
    limit_cycles = max_speed_mps / system.speed_per_subcarrier_mps * (1 + system.cp_fraction)
    n_slow = max(2 * n_symbols, 4, min(math.ceil(32 / limit_cycles), 8 * n_symbols + 64))
    last = math.ceil(limit_cycles * n_slow)
    return n_slow, np.arange(-last, last + 1)


def _ranges(system: System, max_range_m: float, n_beams: int) -> NDArray[np.float64]:
    needed = math.ceil(2 * beam_width(system) * max_range_m / system.max_range_m) + 1
    work = n_beams * (beam_width(system) if system.model == "paper" else system.n_tx * system.n_rx)
    if work * needed > _MAX_WORK:
        raise ValueError("the maps would take many minutes: give a smaller max_speed_mps or max_range_m")
    return np.linspace(0, max_range_m, max(needed, min(_SMOOTH_CELLS, int(_SMOOTH_WORK / work))))


def _doppler_spectra(
    system: System, frame: NDArray, matched: PaperFilter | PhysicalFilter, n_slow: int, cells: NDArray
) -> Iterator[NDArray[np.complex64]]:
    """(n_rx, n_bins) for each cell. Runs of cells share one correction within the symbol."""
    # One symbol's velocity comes from that correction alone, so it gets finer steps.
    step_bins = _DOPPLER_STEP_BINS / max(1, _FINE_STEP_SYMBOLS // len(frame))
    steps = np.rint(cells / (n_slow * (1 + system.cp_fraction) * step_bins))
    for step in np.unique(steps):
        spectra = matched.spectra(
            frame * phasor(-step * step_bins * np.arange(system.fft_size) / system.fft_size)
        )
        wanted = cells[steps == step] % n_slow
        yield from np.stack(
            [np.fft.fft(each, n_slow, axis=0)[wanted] for each in spectra.swapaxes(0, 1)], axis=1
        )
