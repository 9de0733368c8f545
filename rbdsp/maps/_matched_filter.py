"""The matched filter over angle, range and velocity, and its two projections."""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.checks import finite_number, one_of, pilot_grid, preceding_grid, symbol_times
from rbdsp._model.paths import checked_system, phasor
from rbdsp._model.system import DOMAINS, Domain, System
from rbdsp.maps import _axes
from rbdsp.maps._filters import Correlator, PaperFilter, PhysicalFilter, beam_width
from rbdsp.maps._frame import checked_frame, without_static

_DOPPLER_STEP_BINS = 0.25  # of the correction within a symbol, which then loses at most 0.2 dB
_FINE_STEP_SYMBOLS = 8
_CELLS_AT_ONCE = 1 << 22
_CHIRP_Z_RANGES = 1000  # a scan of any number of ranges costs no more than this many would one by one


class _Filter(Protocol):
    scratch_size: int

    def spectra(self, frame: NDArray) -> NDArray: ...

    def power(self, spectra: NDArray) -> NDArray[np.float32]: ...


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
    domain: Domain = "samples",
    symbol_times_s: ArrayLike | None = None,
    quick: bool = False,
) -> PowerMaps:
    """The range-angle and range-Doppler maps of one frame.

    Symbols and receive antennas are added in phase. The filter is matched to the system's `model` and
    arrays, for ideal hardware. A user reflects only the subcarriers that point at it, which makes its peak
    far wider in range than the estimator's error.

    Parameters
    ----------
    system : System
        The radar.
    samples : array_like, shape (n_symbols, n_rx, fft_size)
        One frame, with the cyclic prefix removed. A channel's last axis is n_subcarriers.
    pilots : array_like, shape (n_symbols, n_subcarriers), optional
        What was sent. The default is one symbol of ones.
    max_range_m : float, optional
        The end of the range axis. The default is `system.max_range_m`.
    max_speed_mps : float, optional
        The velocity axis covers ± this. The default is `system.unambiguous_speed_mps`, or the speed whose
        Doppler shift is the symbol rate if that is less. For a channel it is half the symbol rate.
    preceding : array_like, shape (n, n_subcarriers), optional
        Under the physical model, what was sent just before the frame. The default is a loop.
    reject_static : bool
        Whether to remove whatever does not move first. It needs several symbols.
    range_offset_m : float
        A calibration's offset, which is subtracted from every range.
    domain, symbol_times_s : optional
        What the frame holds and when its symbols were sent, as for `rbdsp.simulate.echo`.
    quick : bool
        Use the coarsest axes that miss no peak, as for a live view. A peak may then read 3 dB low.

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
    times_s = symbol_times(symbol_times_s, None)
    grid = pilot_grid(pilots, checked_system(system).n_subcarriers, 1 if times_s is None else len(times_s))
    symbol_times(times_s, len(grid))
    is_channel = one_of("domain", domain, DOMAINS) == "channel"
    frame = checked_frame("samples", samples, system, len(grid), is_channel)
    if reject_static:
        frame = without_static(system, frame, grid, is_channel)
    max_range_m = _axes.limit("max_range_m", max_range_m, system.max_range_m, system.max_range_m)
    offset_m = finite_number("range_offset_m", range_offset_m, -system.max_range_m, system.max_range_m)
    starts_s = np.arange(len(grid)) * system.symbol_s if times_s is None else times_s
    doppler = _axes.doppler_axis(system, starts_s, max_speed_mps, is_channel, quick)

    is_circular = is_channel or times_s is not None or system.model == "paper"
    is_uniform = system.tx is None and system.rx is None and not is_channel
    is_uniform = is_uniform and (times_s is None or system.model == "paper")
    angle_rad, range_m = _places(system, max_range_m, len(doppler.cells), is_uniform, quick)
    delays = (range_m + offset_m) / system.max_range_m
    largest = float(np.abs(grid).max()) or 1.0
    grid, before = grid / largest, preceding_grid(preceding, system.n_subcarriers)
    correlator = None
    if not is_circular and (is_uniform or not 0 <= offset_m <= system.cp_range_m - max_range_m):
        correlator = Correlator(system, grid, delays, None if before is None else before / largest)
    matched: _Filter
    if not is_uniform:
        from rbdsp.maps._response_filter import ResponseFilter  # loads Numba

        matched = ResponseFilter(system, grid, angle_rad, delays, range_m, is_channel, correlator)
    elif correlator is None:
        matched = PaperFilter(system, grid, np.cos(angle_rad), delays)
    else:
        matched = PhysicalFilter(system, grid, np.cos(angle_rad), delays, range_m, correlator)

    scale = float(np.abs(frame).max()) or 1.0  # keeps single precision's powers finite
    range_angle, range_doppler = np.zeros((len(angle_rad), len(range_m))), []
    at_once = max(1, _CELLS_AT_ONCE // matched.scratch_size)
    spectra = _doppler_spectra(system, frame / scale, matched, doppler, times_s, is_channel)
    while batch := list(itertools.islice(spectra, at_once)):
        power = matched.power(np.array(batch))
        np.maximum(range_angle, power.max(axis=0), out=range_angle)
        range_doppler.append(power.max(axis=1))
    velocity_mps = doppler.shifts_hz * system.wavelength_m / 2
    by_velocity = np.concatenate(range_doppler, dtype=np.float64)
    return PowerMaps(angle_rad, range_m, velocity_mps, range_angle.T * scale**2, by_velocity.T * scale**2)


def _places(
    system: System, max_range_m: float, n_velocities: int, is_uniform: bool, quick: bool
) -> tuple[NDArray, NDArray]:
    """The angles and the ranges. The paper's arrays have filters of their own, which cost less."""
    width = beam_width(system) if is_uniform else system.n_subcarriers
    n_angles = _axes.angles_needed(system)
    n_ranges = math.ceil(2 * width * max_range_m / system.max_range_m) + 1
    per_cell = n_velocities * (system.n_tx * system.n_rx if is_uniform and system.model != "paper" else width)
    scans = n_ranges if is_uniform else min(n_ranges, _CHIRP_Z_RANGES) + system.n_rx
    if not quick:
        n_angles = _axes.smooth(n_angles, 0 if is_uniform else per_cell * scans)
    weights = 0 if is_uniform else 4 * n_angles * system.n_rx * width
    _axes.check_size(max(n_angles * n_ranges, weights), per_cell * n_angles * scans)
    if not quick:
        n_ranges = _axes.smooth(n_ranges, per_cell * n_angles)
    return _axes.angle_axis(system, n_angles), np.linspace(0, max_range_m, n_ranges)


def _doppler_spectra(
    system: System,
    frame: NDArray,
    matched: _Filter,
    doppler: _axes.Doppler,
    times_s: NDArray | None,
    is_channel: bool,
) -> Iterator[NDArray[np.complex64]]:
    """(n_rx, n_bins) for each cell. Runs of cells share one correction within the symbol."""
    # One symbol's velocity comes from that correction alone, so it gets finer steps.
    step_bins = _DOPPLER_STEP_BINS / max(1, _FINE_STEP_SYMBOLS // len(frame))
    shifts_hz, within = doppler.shifts_hz, np.arange(frame.shape[-1]) / system.fft_size
    steps = np.rint(shifts_hz / (system.spacing_hz * step_bins)) * (not is_channel)
    for step in np.unique(steps):
        spectra = matched.spectra(frame * phasor(-step * step_bins * within) if step else frame)
        if times_s is None:
            wanted = doppler.cells[steps == step] % doppler.n_slow
            channels = [np.fft.fft(each, doppler.n_slow, axis=0)[wanted] for each in spectra.swapaxes(0, 1)]
            yield from np.stack(channels, axis=1)
        else:
            for shift_hz in shifts_hz[steps == step]:
                yield np.tensordot(phasor(-shift_hz * times_s).astype(np.complex64), spectra, 1)
