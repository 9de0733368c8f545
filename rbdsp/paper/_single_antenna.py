"""Section IV-B (1): the two schemes for one receive antenna."""

import math
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.checks import finite_number, positive_number
from rbdsp._model.system import System
from rbdsp.paper import _steps
from rbdsp.paper._inputs import checked_count, checked_frame, checked_half_width

_RULE_REACH_TURNS = 1.5  # of the phase between symbols: as far as (36) goes, and Table I's 480 m/s
_MOST_DOPPLER = 64  # subcarrier spacings; keeps the list of candidates short


def sa1o(
    system: System,
    samples: ArrayLike,
    pilots: ArrayLike | None = None,
    n_targets: int | None = None,
    *,
    half_width: int | None = None,
    detector: Literal["disjoint", "plain"] = "disjoint",
) -> NDArray[np.void]:
    """The paper's scheme for one antenna and one symbol, equations (24) to (30).

    Users must be slower than `system.unambiguous_speed_mps`.

    Parameters
    ----------
    system : System
        With one receive antenna.
    samples : array_like of complex, shape (1, 1, fft_size)
        One symbol without its cyclic prefix. Axes of length one may be left out.
    pilots : array_like of complex, shape (1, n_subcarriers), optional
        What was sent. The default is the paper's, all ones.
    n_targets : int, optional
        How many users to report. By default the detector counts them.
    half_width : int, optional
        A user's set of subcarriers reaches this many to either side of its peak. The default takes in the
        main lobe and the first side lobes, which is 4 at Table I.
    detector : {"disjoint", "plain"}
        "disjoint" takes peaks whose sets do not overlap, and counts those within 10 dB of the highest.
        "plain" takes any local maximum, and counts those within 6 dB. It often counts one user twice.

    Returns
    -------
    numpy.ndarray, shape (n_found,)
        Targets as from `rbdsp.targets`, by ascending angle.

    Examples
    --------
    >>> system = rbdsp.System()
    >>> samples = rbdsp.simulate.echo(system, rbdsp.targets(np.radians(70), 150, 20))
    >>> (user,) = rbdsp.paper.sa1o(system, samples)
    >>> print(f"{np.degrees(user['angle_rad']):.0f}° {user['range_m']:.0f} m")
    70° 150 m
    """
    frame, grid = checked_frame("sa1o", system, samples, pilots)
    n_targets, half_width = checked_count(n_targets, system.fft_size), checked_half_width(system, half_width)
    symbol, found = frame[0, 0], []
    power = np.abs(_steps.spectrum(system, symbol)) ** 2  # (24)
    for peak in _steps.power_peaks(power, n_targets, half_width, detector):
        center = _steps.nearest_sent(system, grid, peak)
        doppler = _steps.fractional_doppler(system, symbol, _steps.around(peak, half_width))  # (27)
        angle_rad = system.codebook_rad[center]  # (6)
        found.append(_steps.target(system, symbol, grid[0], center, angle_rad, doppler))  # (28) to (30)
    return _steps.by_angle(found)


def sa2o(
    system: System,
    samples: ArrayLike,
    pilots: ArrayLike | None = None,
    n_targets: int | None = None,
    *,
    half_width: int | None = None,
    detector: Literal["disjoint", "plain"] = "disjoint",
    max_speed_mps: float | None = None,
) -> NDArray[np.void]:
    """The paper's scheme for one antenna and two symbols, equations (31) to (37).

    Parameters
    ----------
    system : System
        With one receive antenna.
    samples : array_like of complex, shape (2, 1, fft_size)
        Two consecutive symbols without their cyclic prefixes. The antenna's axis may be left out.
    pilots : array_like of complex, shape (2, n_subcarriers), optional
        What was sent. The default is the paper's, all ones.
    n_targets, half_width, detector : optional
        As in `sa1o`.
    max_speed_mps : float, optional
        The highest speed to consider, in either direction. The default is the reach of the paper's rule,
        480 m/s at Table I. Below a third of that, there is only one candidate to choose from.

    Returns
    -------
    numpy.ndarray, shape (n_found,)
        Targets as from `rbdsp.targets`, by ascending angle.

    Examples
    --------
    >>> system = rbdsp.System()
    >>> pilots = rbdsp.pilots.ones(system, 2)
    >>> samples = rbdsp.simulate.echo(system, rbdsp.targets(np.radians(70), 150, 400), pilots)
    >>> rbdsp.paper.sa2o(system, samples, pilots, 1)["velocity_mps"].round()
    array([400.])
    """
    frame, grid = checked_frame("sa2o", system, samples, pilots)
    n_targets, half_width = checked_count(n_targets, system.fft_size), checked_half_width(system, half_width)
    limit = _doppler_limit(system, max_speed_mps)
    symbols, found = frame[:, 0], []
    power = (np.abs(_steps.spectrum(system, symbols)) ** 2).mean(axis=0)  # (24), for both symbols
    for peak in _steps.power_peaks(power, n_targets, half_width, detector):
        fraction = _steps.fractional_doppler(system, symbols[0], _steps.around(peak, half_width))  # (27)
        shifted = _steps.rotated_peak(system, symbols, fraction, peak)  # the paper's k_(c+i)
        doppler = _agreed_doppler(system, symbols, grid, shifted, fraction, limit)  # (33) to (36)
        center = round(shifted + fraction - doppler)  # (37)
        center = _steps.nearest_sent(system, grid, _steps.rotated_peak(system, symbols, doppler, center))
        found.append(_steps.target(system, symbols[0], grid[0], center, system.codebook_rad[center], doppler))
    return _steps.by_angle(found)


def _agreed_doppler(
    system: System, symbols: NDArray, pilots: NDArray, shifted: int, fraction: float, limit: float
) -> float:
    """In place of (36): the shift within ±`limit` on which the two measurements agree best.

    One symbol gives ε modulo 1, and the phase between the symbols gives ε·(1 + cp_fraction) modulo 1.
    """
    period, size = 1 + system.cp_fraction, system.fft_size
    bins = _steps.around(shifted, 1)
    first, second = _steps.spectrum(system, symbols, fraction)[:, bins % size]  # (34)
    pilot_turns = np.pad(pilots[1] * pilots[0].conj(), (0, size - system.n_subcarriers))
    wholes = np.arange(-math.ceil(limit) - 1, math.ceil(limit) + 2)
    # (33) for each whole part of the shift, which decides the pilots that these bins hold.
    ratios = second * first.conj() * pilot_turns[(bins - wholes[:, None]).clip(-1, size) % size].conj()
    turns = np.angle(ratios[:, 1]) / (2 * np.pi)  # (35)
    reach = math.ceil(limit * period) + 1
    candidates = (turns[:, None] + np.arange(-reach, reach + 1)) / period
    disagreement = np.abs(candidates - (fraction + wholes[:, None]))
    # If the symbols' pilots differ, the neighbouring bins turn alike only under the right whole part.
    strength = np.abs(ratios.sum(axis=1))
    disagreement += 1 - strength[:, None] / (strength.max() or 1)
    beyond_limit = np.abs(candidates) > max(limit, np.abs(candidates).min())
    return float(candidates.flat[np.where(beyond_limit, np.inf, disagreement).argmin()])


def _doppler_limit(system: System, max_speed_mps: float | None) -> float:
    period, unit_mps = 1 + system.cp_fraction, system.speed_per_subcarrier_mps
    limit = _RULE_REACH_TURNS / period
    if max_speed_mps is not None:
        positive_number("max_speed_mps", max_speed_mps)
        limit = finite_number("max_speed_mps", max_speed_mps, 0, _MOST_DOPPLER * unit_mps) / unit_mps
    for whole in range(1, math.ceil(2 * limit)):
        if math.isclose(whole * period, round(whole * period)):
            raise ValueError(
                f"at cp_fraction = {system.cp_fraction:g}, speeds {whole * unit_mps:.0f} m/s apart look "
                f"alike to sa2o: max_speed_mps must be at most {math.floor(whole * unit_mps / 2)}"
            )
    return limit
