"""A fault's name and size, and its correction."""

import math
from collections.abc import Callable
from typing import Literal, NamedTuple

from numpy.typing import NDArray

Cause = Literal[
    "clipping",
    "channel_blocks",
    "long_prefix",
    "phase_compensation",
    "swapped_iq",
    "dc_offset",
    "spur",
    "iq_image",
    "tx_iq_image",
    "channel_order",
    "channel_skew",
    "weak_channel",
    "channel_gains",
    "filter_droop",
    "leakage",
]


class Finding(NamedTuple):
    """One fault. As a string, it is the symptom and the remedy.

    Attributes
    ----------
    cause : str
        One of the names in `Cause`.
    size : float
        How large it is, in `unit`.
    unit : str
        Such as "dB" or "samples".
    symptom, remedy : str
        What the samples show, and what to do about it.
    is_mended : bool
        Whether `Diagnosis.mend` or `Diagnosis.pilots` corrects it.

    Examples
    --------
    >>> print(rbdsp.diagnosis.Finding("clipping", 3.0, "%", "3% are clipped", "lower the gain"))
    3% are clipped; lower the gain
    """

    cause: Cause
    size: float
    unit: str
    symptom: str
    remedy: str
    is_mended: bool = False

    def __str__(self) -> str:
        return f"{self.symptom}; {self.remedy}"


class Fault(NamedTuple):
    """A finding, with a function that corrects a batch of frames, or with better pilots."""

    finding: Finding
    mend: Callable[[NDArray], NDArray] | None = None
    pilots: NDArray | None = None
    place: int = 0
    """What tells it from other faults of its cause."""


def decibels(power_ratio: float) -> float:
    return 10 * math.log10(max(power_ratio, 1e-30))
