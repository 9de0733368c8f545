"""What the angle functions return, and how they report doubt."""

import dataclasses
import math
import warnings

import numpy as np
from numpy.typing import NDArray

from rbdsp._targets import Flag

_REASONS = {
    Flag.ENDFIRE: "near endfire or an alias's edge, and may belong on the other side of broadside",
    Flag.UNRESOLVED: "too close to another source to be resolved",
    Flag.WEAK: "not above the noise; there may be fewer sources, or two that are merged",
    Flag.ITERATION_LIMIT: "from a solver that stopped short of its tolerance",
    Flag.MODEL_MISMATCH: "a poor fit; there may be more sources, or the array may need calibration",
}


class AngleWarning(UserWarning):
    """An angle is returned that should not be trusted."""


@dataclasses.dataclass(frozen=True, eq=False)
class Directions:
    """Angles with their uncertainty and the solver's record. Root-MUSIC leaves the last four fields at 0."""

    angle_rad: NDArray[np.float64]
    angle_std_rad: NDArray[np.float64]
    """The Cramér-Rao bound, widened where the fit leaves more than noise."""
    flags: NDArray[np.int64]
    """Bits of `rbdsp.Flag`."""
    noise_power: float
    iterations: int
    regularization: float
    objective: float
    duality_gap: float
    """The objective is within this of the optimum. NaN from CVXPY."""


def warn_of_flags(sources: list[tuple[float, float, int]]) -> None:
    """One warning, at the line that called the public function, for all the flagged sources."""
    doubts = []
    for flag, reason in _REASONS.items():
        degrees = [f"{math.degrees(angle_rad):.2f}°" for angle_rad, _, flags in sources if flags & flag]
        if degrees:
            doubts.append(f"{', '.join(degrees)}: {reason}")
    warnings.warn(". ".join(doubts), AngleWarning, stacklevel=4)
