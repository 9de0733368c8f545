"""Where each user's block of subcarriers lies."""

import dataclasses

import numpy as np
from numpy.typing import NDArray

from rbdsp._model.checks import finite_number, positive_number, whole_number
from rbdsp._model.system import System
from rbdsp.comm._antennas import require_isotropic

MAX_BLOCK_SIZE = 1 << 16


@dataclasses.dataclass(frozen=True)
class BandPlan:
    """The sensing band, a guard above it, then one block of subcarriers for each user in turn.

    It is immutable, and its defaults are the paper's Table I. Users count from 0.

    Parameters
    ----------
    system : System
        The radar, which sets the carrier, the sensing band and where the transmit antennas are. The link has
        phase shifters and delay lines of its own, so an `Array`'s delays and weights do not touch it.
    n_subcarriers : int
        In one user's block.
    spacing_hz : float
        Of those subcarriers.
    guard_hz : float
        Between the sensing band and the first block.

    Examples
    --------
    >>> plan = rbdsp.comm.BandPlan(rbdsp.System())
    >>> plan.subcarrier_hz(0)[[0, -1]] / 1e6
    array([ 74.28, 197.04])
    >>> print(f"{plan.total_bandwidth_hz(3) / 1e6:.2f} MHz, {plan.max_delay_s(0) * 1e9:.2f} ns")
    512.16 MHz, 5.08 ns
    """

    system: System
    _: dataclasses.KW_ONLY
    n_subcarriers: int = 1024
    spacing_hz: float = 120e3
    guard_hz: float = 4.8e6

    def __post_init__(self) -> None:
        if not isinstance(self.system, System):
            raise ValueError(f"system must be an rbdsp.System, got {type(self.system).__name__}")
        require_isotropic(self.system)
        whole_number("n_subcarriers", self.n_subcarriers, 1, MAX_BLOCK_SIZE)
        positive_number("spacing_hz", self.spacing_hz)
        finite_number("guard_hz", self.guard_hz, 0)

    @property
    def block_hz(self) -> float:
        """One user's bandwidth."""
        return self.n_subcarriers * self.spacing_hz

    def subcarrier_hz(self, user: int) -> NDArray[np.float64]:
        """The frequencies of a user's block.

        Parameters
        ----------
        user : int
            Whose block, counted from 0.

        Returns
        -------
        numpy.ndarray, shape (n_subcarriers,)
            Offsets from the carrier, in hertz.
        """
        start_hz = self.total_bandwidth_hz(whole_number("user", user, 0)) + self.system.subcarrier_hz[0]
        return start_hz + np.arange(1, self.n_subcarriers + 1) * self.spacing_hz

    def total_bandwidth_hz(self, n_users: int) -> float:
        """The sensing band, the guard and the users' blocks together.

        Parameters
        ----------
        n_users : int
            How many blocks.

        Returns
        -------
        float
            The bandwidth in hertz.
        """
        return self.system.bandwidth_hz + self.guard_hz + whole_number("n_users", n_users, 0) * self.block_hz

    def max_delay_s(self, user: int) -> float:
        """The paper's range for a user's delay lines.

        Parameters
        ----------
        user : int
            Whose block, counted from 0.

        Returns
        -------
        float
            One period of the block's highest offset from the carrier, in seconds.
        """
        return float(1 / self.subcarrier_hz(user)[-1])
