"""Pieces of the signal model that the simulator, the beams and the bound share. Plain NumPy."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rbdsp._system import System


class PhaseStep(NamedTuple):
    """ψ, the phase between neighbouring transmit antennas in cycles. It is linear in both m and u = cos θ."""

    first: float
    first_per_u: float
    step: float
    step_per_u: float

    @classmethod
    def of(cls, system: System, delay_step_s: float, center_angle_rad: float) -> "PhaseStep":
        lowest_hz = -system.bandwidth_hz / 2
        return cls(
            first=-math.cos(center_angle_rad) / 2 - lowest_hz * delay_step_s,
            first_per_u=(1 + lowest_hz / system.carrier_hz) / 2,
            step=-system.spacing_hz * delay_step_s,
            step_per_u=system.spacing_hz / (2 * system.carrier_hz),
        )

    @classmethod
    def of_rainbow(cls, system: System) -> "PhaseStep":
        return cls.of(system, system.delay_step_s, system.center_angle_rad)


def checked_system(system: object) -> System:
    if not isinstance(system, System):
        raise ValueError(f"system must be an rbdsp.System, got {type(system).__name__}")
    return system


def phasor(cycles: NDArray | float) -> NDArray[np.complex128]:
    """exp(j2π·cycles), without the whole turns, which would only cost digits."""
    return np.exp(2j * np.pi * (cycles - np.rint(cycles)))


def generator(rng: object) -> np.random.Generator:
    """A Generator from a Generator, a seed, or None for fresh entropy."""
    try:
        return np.random.default_rng(rng)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        raise ValueError(
            f"rng must be a numpy Generator, a seed of at least 0 or None, got {rng!r}"
        ) from None
