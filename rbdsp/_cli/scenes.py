"""The scenes that `demo` and `simulate` draw unless told otherwise."""

import math

from rbdsp._system import System

_PAPER = System()


def default_limits(system: System) -> dict[str, tuple[float, float]]:
    """For `random_scene`: 30° to 150°, 100 to 250 m and ±150 m/s, shrunk to what the system sees."""
    low_rad, high_rad = system.coverage_rad
    margin_rad = (high_rad - low_rad) / 6
    reach = min(1.0, system.max_range_m / _PAPER.max_range_m)
    speed_mps = 150 * min(1.0, system.unambiguous_speed_mps / _PAPER.unambiguous_speed_mps)
    return {
        "angle_rad": (low_rad + margin_rad, high_rad - margin_rad),
        "range_m": (100 * reach, 250 * reach),
        "velocity_mps": (-speed_mps, speed_mps),
    }


def default_separation_rad(angle_rad: tuple[float, float], n_users: int) -> float:
    """10°, or less where that many users would not fit."""
    return min(math.radians(10), max(0.0, angle_rad[1] - angle_rad[0]) / max(n_users, 1))
