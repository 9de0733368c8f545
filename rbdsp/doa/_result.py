"""What the angle functions return, and how they report doubt."""

import dataclasses
import math
import warnings

import numpy as np
from numpy.typing import NDArray

from rbdsp._model.targets import Flag
from rbdsp._model.warnings import RbdspWarning

_REASONS = {
    Flag.ENDFIRE: "near endfire or an alias's edge, and may belong on the other side of broadside",
    Flag.UNRESOLVED: "too close to another source to be resolved",
    Flag.WEAK: "not above the noise; there may be fewer sources, or two that are merged",
    Flag.ITERATION_LIMIT: "from a solver that stopped short of its tolerance",
    Flag.MODEL_MISMATCH: "a poor fit; there may be more sources, or the array may need calibration",
}


class AngleWarning(RbdspWarning):
    """An angle is returned that should not be trusted.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     along_the_axis = rbdsp.doa.anm(np.array([[1], [-1], [1], [-1]], complex), 1)
    >>> caught[0].category.__name__
    'AngleWarning'
    """


@dataclasses.dataclass(frozen=True, eq=False)
class Directions:
    """Angles with their uncertainty and the solver's record. Root-MUSIC leaves the last four fields at 0.

    Attributes
    ----------
    angle_rad : float64 array, shape (n_sources,)
        From the array's axis, ascending.
    angle_std_rad : float64 array, shape (n_sources,)
        The Cramér-Rao bound, widened where the fit leaves more than noise.
    flags : int64 array, shape (n_sources,)
        Bits of `rbdsp.Flag`; 0 means no known doubt.
    noise_power : float
        The variance of the noise in one sample, averaged over the antennas.
    iterations : int
        The solver's steps.
    regularization : float
        The ν that the program was solved with.
    objective : float
        The program's value at the solution.
    duality_gap : float
        The objective is within this of the optimum. NaN from CVXPY.

    Examples
    --------
    >>> found = rbdsp.doa.anm(np.ones((4, 9), complex), full_output=True)
    >>> np.degrees(found.angle_rad).round(), found.flags
    (array([90.]), array([0]))
    """

    angle_rad: NDArray[np.float64]
    angle_std_rad: NDArray[np.float64]
    flags: NDArray[np.int64]
    noise_power: float
    iterations: int
    regularization: float
    objective: float
    duality_gap: float


def warn_of_flags(sources: list[tuple[float, float, int]]) -> None:
    """One warning, at the line that called the public function, for all the flagged sources."""
    doubts = []
    for flag, reason in _REASONS.items():
        degrees = [f"{math.degrees(angle_rad):.2f}°" for angle_rad, _, flags in sources if flags & flag]
        if degrees:
            doubts.append(f"{', '.join(degrees)}: {reason}")
    warnings.warn(". ".join(doubts), AngleWarning, stacklevel=4)
