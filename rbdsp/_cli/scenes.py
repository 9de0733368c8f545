"""The scenes that `demo` and `simulate` draw unless told otherwise."""

import math
import warnings

import numpy as np
from numpy.typing import NDArray

from rbdsp._files.settings import Settings
from rbdsp._model.system import SPEED_OF_LIGHT_MPS, System
from rbdsp._model.warnings import ConfigurationWarning
from rbdsp.beams import beampattern

_PAPER = System()
_NEAREST = 0.4  # of the farthest range
_WITHIN_COVER = 0.95  # leaves room for a user's size and motion
_WITHIN_ALIASING = 0.8  # leaves room for the search around the fastest user
_LEAST_CELLS = 5  # of range resolution; a prefix that covers fewer has no room for a scene
_MOST_TRAVEL = 0.5  # of the nearest range, in one frame
_LEAST_ILLUMINATION = 0.1  # of the power with every subcarrier on; below it, mostly side lobes reach a user


def default_limits(
    system: System, pilots: NDArray, preceding: NDArray | None = None, settings: Settings | None = None
) -> dict[str, tuple[float, float]]:
    """For `random_scene`: 30° to 150°, 100 to 250 m and ±150 m/s, shrunk to what the system covers."""
    in_use = np.flatnonzero(pilots.any(axis=0))
    low_rad, high_rad = system.coverage_rad
    if in_use.size and system.tx is None:
        low_rad, high_rad = system.codebook_rad[in_use[[0, -1]]].tolist()
    settings = settings or {}
    times_s = np.asarray(settings.get("symbol_times_s", np.arange(len(pilots)) * system.symbol_s))
    margin_rad = (high_rad - low_rad) / 6
    farthest_m = 250 * min(1.0, system.max_range_m / _PAPER.max_range_m)
    farthest_m = min(farthest_m, _WITHIN_COVER * settings.get("max_range_m", math.inf))
    if (covered_m := _covered_range_m(system, preceding)) > _LEAST_CELLS * system.range_resolution_m:
        farthest_m = min(farthest_m, _WITHIN_COVER * covered_m)
    speed_mps = 150 * min(1.0, system.unambiguous_speed_mps / _PAPER.unambiguous_speed_mps)
    if settings.get("domain") == "channel" or "symbol_times_s" in settings:
        # Velocity comes from the phase between symbols, of which a single one has none.
        unaliased_mps = system.wavelength_m / (4 * np.diff(times_s).min(initial=math.inf))
        speed_mps = min(speed_mps, _WITHIN_ALIASING * float(unaliased_mps))
    if system.model == "physical":
        frame_s = float(np.ptp(times_s)) + system.symbol_s
        speed_mps = min(speed_mps, _MOST_TRAVEL * _NEAREST * farthest_m / frame_s)
    return {
        "angle_rad": (low_rad + margin_rad, high_rad - margin_rad),
        "range_m": (_NEAREST * farthest_m, farthest_m),
        "velocity_mps": (-speed_mps, speed_mps),
    }


def warn_if_uncovered(system: System, pilots: NDArray, angles_rad: NDArray, ranges_m: NDArray) -> None:
    """Warn of users that the system cannot see, or whose real echo would not be the simulated one."""
    problems = []
    if angles_rad.min() < system.coverage_rad[0] or angles_rad.max() > system.coverage_rad[1]:
        low_deg, high_deg = map(math.degrees, system.coverage_rad)
        problems.append(f"users lie outside the coverage, {low_deg:g}° to {high_deg:g}°")
    if (dark_rad := _unlit(system, pilots, angles_rad)).size:
        low_deg, high_deg = np.degrees([dark_rad.min(), dark_rad.max()])
        span = (
            f"at {low_deg:.0f}°" if high_deg - low_deg < 1 else f"between {low_deg:.0f}° and {high_deg:.0f}°"
        )
        problems.append(f"users {span} are barely lit, as the subcarriers that point there are switched off")
    if ranges_m.max() > system.max_range_m:
        problems.append(
            f"users go out to {ranges_m.max():g} m, and ranges wrap at {system.max_range_m:.0f} m"
        )
    if system.model == "paper":
        remedy = "so a real echo would differ from the paper's model; --model physical simulates it"
        # Table I is the paper's own idealisation: its prefix covers nothing, and every run would say so.
        if ranges_m.max() > system.cp_range_m and system != _PAPER:
            problems.append(
                f"users go out to {ranges_m.max():.4g} m and the CP covers {system.cp_range_m:.4g} m, "
                f"{remedy}"
            )
        if ranges_m.min() < system.rayleigh_distance_m:
            problems.append(
                f"users come in to {ranges_m.min():.4g} m and the far field begins at "
                f"{system.rayleigh_distance_m:.4g} m, {remedy}"
            )
    for problem in problems:
        warnings.warn(problem, ConfigurationWarning, stacklevel=1)


def _unlit(system: System, pilots: NDArray, angles_rad: NDArray) -> NDArray:
    is_on = pilots.any(axis=0)
    if is_on.all():
        return angles_rad[:0]
    gains = beampattern(system, angles_rad)
    return np.asarray(angles_rad[gains[is_on].sum(axis=0) < _LEAST_ILLUMINATION * gains.sum(axis=0)])


def _covered_range_m(system: System, preceding: NDArray | None) -> float:
    """The range up to which the model knows everything that arrives."""
    if system.model == "paper":
        return system.cp_range_m
    known_s = math.inf if preceding is None else system.cp_s + len(preceding) * system.symbol_s
    return (known_s - system.delay_spread_s) * SPEED_OF_LIGHT_MPS / 2


def default_separation_rad(angle_rad: tuple[float, float], n_users: int) -> float:
    """10°, or less where that many users would not fit."""
    return min(math.radians(10), max(0.0, angle_rad[1] - angle_rad[0]) / max(n_users, 1))
