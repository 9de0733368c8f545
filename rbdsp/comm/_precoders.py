"""Analogue precoders, and the two that need only an angle."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.checks import finite_array, finite_number
from rbdsp.comm._antennas import leads_s
from rbdsp.comm._band import BandPlan
from rbdsp.comm._channel import checked_plan


class Precoder:
    """One phase shifter and one delay line for each antenna.

    Antenna i's weight at the radio frequency f is exp(j·phases_rad[i] − j2π·f·delays_s[i]).

    Parameters
    ----------
    phases_rad : array_like, shape (n_tx,)
        The phase shifters' settings.
    delays_s : array_like, shape (n_tx,)
        The delay lines' settings, none negative.

    Examples
    --------
    >>> rbdsp.comm.Precoder([0, 0], [0, 5e-12]).weights(100e9).real.round()
    array([ 1., -1.])
    """

    def __init__(self, phases_rad: ArrayLike, delays_s: ArrayLike) -> None:
        self.phases_rad: NDArray[np.float64] = finite_array("phases_rad", phases_rad)
        self.delays_s: NDArray[np.float64] = finite_array("delays_s", delays_s)
        if self.phases_rad.ndim != 1 or self.delays_s.shape != self.phases_rad.shape:
            raise ValueError(
                f"phases_rad and delays_s must both have shape (n_tx,), got {self.phases_rad.shape} "
                f"and {self.delays_s.shape}"
            )
        if (self.delays_s < 0).any():
            raise ValueError(f"delays_s must not be negative, got {self.delays_s.min():g}")

    def weights(self, frequency_hz: ArrayLike) -> NDArray[np.complex128]:
        """The antennas' complex weights.

        Parameters
        ----------
        frequency_hz : array_like
            Radio frequencies: the carrier plus an offset.

        Returns
        -------
        numpy.ndarray of complex, shape (*frequency_hz.shape, n_tx)
            Weights of modulus one.
        """
        cycles = finite_array("frequency_hz", frequency_hz)[..., None] * self.delays_s
        return np.exp(1j * (self.phases_rad - 2 * np.pi * cycles))


def squint_free_precoder(
    plan: BandPlan, user: int, angle_rad: float, *, max_delay_s: float | None = None
) -> Precoder:
    """Points every subcarrier of a user's block at one angle, with true time delays.

    Parameters
    ----------
    plan : BandPlan
        The radar and the users' blocks.
    user : int
        Whose block, counted from 0.
    angle_rad : float
        Where to point, from the array's axis.
    max_delay_s : float, optional
        The longest delay; the default is the plan's. Where that is too short, the delays are clipped and the
        phase shifters make up the rest at the middle of the block.

    Returns
    -------
    Precoder
        The phases and delays.

    Examples
    --------
    >>> plan = rbdsp.comm.BandPlan(rbdsp.System())
    >>> print(f"{rbdsp.comm.squint_free_precoder(plan, 0, np.radians(60)).delays_s.max() * 1e9:.2f} ns")
    0.64 ns
    """
    system = checked_plan(plan).system
    limit_s = delay_limit_s(plan, user, max_delay_s)
    ideal_s = leads_s(system, finite_number("angle_rad", angle_rad, 0, math.pi))
    ideal_s -= ideal_s.min()
    ideal_s -= max(0.0, ideal_s.max() - limit_s) / 2  # clipping both ends alike leaves the least squint
    delays_s = np.clip(ideal_s, 0, limit_s)
    middle_hz = system.carrier_hz + plan.subcarrier_hz(user).mean()
    return Precoder(wrapped_rad(2 * np.pi * middle_hz * (delays_s - ideal_s)), delays_s)


def phase_only_precoder(plan: BandPlan, angle_rad: float) -> Precoder:
    """Points the carrier at one angle with no delay lines, so that every block above it squints.

    Parameters
    ----------
    plan : BandPlan
        The radar and the users' blocks.
    angle_rad : float
        Where to point, from the array's axis.

    Returns
    -------
    Precoder
        The phases, and delays of zero.

    Examples
    --------
    >>> plan = rbdsp.comm.BandPlan(rbdsp.System())
    >>> np.degrees(rbdsp.comm.phase_only_precoder(plan, np.radians(60)).phases_rad[:2]).round()
    array([  0., -90.])
    """
    system = checked_plan(plan).system
    ideal_s = leads_s(system, finite_number("angle_rad", angle_rad, 0, math.pi))
    return Precoder(wrapped_rad(-2 * np.pi * system.carrier_hz * ideal_s), np.zeros(system.n_tx))


def delay_limit_s(plan: BandPlan, user: int, max_delay_s: float | None) -> float:
    if max_delay_s is None:
        return plan.max_delay_s(user)
    return finite_number("max_delay_s", max_delay_s, 0, 1 / plan.spacing_hz)


def checked_precoder(name: str, precoder: object, n_tx: int) -> Precoder:
    if not isinstance(precoder, Precoder):
        raise ValueError(f"{name} must be an rbdsp.comm.Precoder, got {type(precoder).__name__}")
    if len(precoder.delays_s) != n_tx:
        raise ValueError(f"{name} must have the system's {n_tx} antennas, got {len(precoder.delays_s)}")
    return precoder


def wrapped_rad(phase_rad: NDArray) -> NDArray:
    return (phase_rad + np.pi) % (2 * np.pi) - np.pi
