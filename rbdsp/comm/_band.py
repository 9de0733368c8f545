"""Where each user's block of subcarriers lies."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from rbdsp._checks import finite_number, positive_number, whole_number
from rbdsp._system import System

MAX_BLOCK_SIZE = 1 << 16


@dataclasses.dataclass(frozen=True)
class BandPlan:
    """The sensing band, a guard above it, then one block of `n_subcarriers` for each user in turn.

    Immutable; the defaults are the paper's Table I. Users count from 0.
    """

    system: System
    _: dataclasses.KW_ONLY
    n_subcarriers: int = 1024
    spacing_hz: float = 120e3
    guard_hz: float = 4.8e6

    def __post_init__(self) -> None:
        if not isinstance(self.system, System):
            raise ValueError(f"system must be an rbdsp.System, got {type(self.system).__name__}")
        whole_number("n_subcarriers", self.n_subcarriers, 1, MAX_BLOCK_SIZE)
        positive_number("spacing_hz", self.spacing_hz)
        finite_number("guard_hz", self.guard_hz, 0)

    @property
    def block_hz(self) -> float:
        """One user's bandwidth."""
        return self.n_subcarriers * self.spacing_hz

    def subcarrier_hz(self, user: int) -> NDArray[np.float64]:
        """The offset from the carrier of each subcarrier in a user's block."""
        start_hz = self.total_bandwidth_hz(whole_number("user", user, 0)) - self.system.bandwidth_hz / 2
        return start_hz + np.arange(1, self.n_subcarriers + 1) * self.spacing_hz

    def total_bandwidth_hz(self, n_users: int) -> float:
        """Sensing, guard and `n_users` blocks together."""
        return self.system.bandwidth_hz + self.guard_hz + whole_number("n_users", n_users, 0) * self.block_hz

    def max_delay_s(self, user: int) -> float:
        """The paper's range for a user's delay lines: one period of the block's highest offset."""
        return float(1 / self.subcarrier_hz(user)[-1])
