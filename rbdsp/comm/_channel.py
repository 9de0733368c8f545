"""A user's wideband channel, as a few propagation paths."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.checks import finite_array, finite_number, whole_number
from rbdsp._model.system import SPEED_OF_LIGHT_MPS
from rbdsp._model.targets import targets
from rbdsp.comm._antennas import leads_s
from rbdsp.comm._band import BandPlan

MAX_SCATTERED_PATHS = 256


class Channel:
    """The paths from the transmit array to one single-antenna user, over that user's block.

    Parameters
    ----------
    plan : BandPlan
        The radar and the users' blocks.
    user : int
        Whose block, counted from 0.
    angle_rad, gain, delay_s, doppler_hz : array_like, shape (n_paths,) or scalar
        Each path's angle of departure, complex gain, one-way delay and one-way Doppler shift. At the offset
        f from the carrier, a path multiplies what is sent by gain·exp(j2π·(doppler_hz·t − f·delay_s)), so
        the gain holds the carrier's phase. Paths start at antenna 0, or at the origin of an `Array`.

    Examples
    --------
    >>> plan = rbdsp.comm.BandPlan(rbdsp.System())
    >>> channel = rbdsp.comm.Channel(plan, 0, angle_rad=[1.0, 2.0], gain=[1, 0.3j], delay_s=[0, 20e-9])
    >>> channel.response().shape
    (1024, 256)
    """

    def __init__(
        self,
        plan: BandPlan,
        user: int,
        angle_rad: ArrayLike,
        gain: ArrayLike = 1.0,
        delay_s: ArrayLike = 0.0,
        doppler_hz: ArrayLike = 0.0,
    ) -> None:
        self.plan = checked_plan(plan)
        self.user = whole_number("user", user, 0)
        columns = {
            "angle_rad": targets(angle_rad, 0.0)["angle_rad"],
            "gain": finite_array("gain", gain, np.complex128),
            "delay_s": finite_array("delay_s", delay_s),
            "doppler_hz": finite_array("doppler_hz", doppler_hz),
        }
        shapes = {column.shape for column in columns.values()} - {(), (1,)}
        if len(shapes) > 1 or any(len(shape) > 1 or shape == (0,) for shape in shapes):
            came = ", ".join(f"{name} {column.shape}" for name, column in columns.items())
            raise ValueError(f"a channel needs one value for each of one or more paths, got shapes {came}")
        self.angle_rad, self.gain, self.delay_s, self.doppler_hz = (
            column.copy() for column in np.broadcast_arrays(*columns.values())
        )

    def response(self, time_s: float = 0.0) -> NDArray[np.complex128]:
        """The channel vector h of each subcarrier. With the weights w, the user receives hᴴw.

        Parameters
        ----------
        time_s : float
            The time, over which the paths' Doppler shifts turn their phases.

        Returns
        -------
        numpy.ndarray of complex, shape (n_subcarriers, n_tx)
            The conjugate of what the user receives from each antenna.
        """
        return np.einsum("lq,lqn->qn", path_gains(self, time_s).conj(), steering(self, subcarrier_hz(self)))


def rician_channel(
    plan: BandPlan,
    user: int,
    angle_rad: float,
    range_m: float,
    velocity_mps: float = 0.0,
    *,
    rice_factor: float = math.inf,
    n_scattered: int = 4,
    max_excess_delay_s: float = 200e-9,
    speed_mps: float | None = None,
    rng: np.random.Generator | int | None = None,
) -> Channel:
    """Draws a line of sight and some scattered paths, of unit mean power together.

    Parameters
    ----------
    plan : BandPlan
        The radar and the users' blocks.
    user : int
        Whose block, counted from 0.
    angle_rad, range_m, velocity_mps : float
        The user as the radar sees it. They give the line of sight, which is path 0.
    rice_factor : float
        The line of sight's power over the other paths', as a ratio (not dB). Infinity leaves them out.
    n_scattered : int
        How many other paths. Each has a Rayleigh gain and an angle uniform over [0, π].
    max_excess_delay_s : float
        Their delays are uniform up to this much after the line of sight's.
    speed_mps : float, optional
        Their Doppler shifts are those of arriving from a uniform direction at a user who moves at this speed.
        The default is the radial speed.
    rng : numpy.random.Generator or int, optional
        The source of the draws, or a seed.

    Returns
    -------
    Channel
        With 1 + `n_scattered` paths.

    Examples
    --------
    >>> plan = rbdsp.comm.BandPlan(rbdsp.System())
    >>> rbdsp.comm.rician_channel(plan, 0, 1.0, 400, rice_factor=9, rng=0).gain.shape
    (5,)
    """
    doppler_hz_per_mps = checked_plan(plan).system.carrier_hz / SPEED_OF_LIGHT_MPS
    angle_rad = finite_number("angle_rad", angle_rad, 0, math.pi)
    delay_s = finite_number("range_m", range_m, 0) / SPEED_OF_LIGHT_MPS
    velocity_mps = finite_number("velocity_mps", velocity_mps)
    speed_mps = abs(velocity_mps) if speed_mps is None else finite_number("speed_mps", speed_mps, 0)
    count = whole_number("n_scattered", n_scattered, 1, MAX_SCATTERED_PATHS)
    max_excess_delay_s = finite_number("max_excess_delay_s", max_excess_delay_s, 0)
    if rice_factor == math.inf:
        return Channel(plan, user, angle_rad, 1.0, delay_s, velocity_mps * doppler_hz_per_mps)
    scattered_power = 1 / (1 + finite_number("rice_factor", rice_factor, 0))
    rng = np.random.default_rng(rng)
    rayleigh = rng.standard_normal(2 * count).view(np.complex128) * math.sqrt(scattered_power / (2 * count))
    return Channel(
        plan,
        user,
        np.append(angle_rad, rng.uniform(0, math.pi, count)),
        np.append(math.sqrt(1 - scattered_power), rayleigh),
        delay_s + np.append(0, rng.uniform(0, max_excess_delay_s, count)),
        doppler_hz_per_mps * np.append(velocity_mps, speed_mps * np.cos(rng.uniform(0, math.pi, count))),
    )


def checked_plan(plan: object) -> BandPlan:
    if not isinstance(plan, BandPlan):
        raise ValueError(f"plan must be an rbdsp.comm.BandPlan, got {type(plan).__name__}")
    return plan


def checked_channel(channel: object) -> Channel:
    if not isinstance(channel, Channel):
        raise ValueError(f"channel must be an rbdsp.comm.Channel, got {type(channel).__name__}")
    return channel


def subcarrier_hz(channel: Channel) -> NDArray[np.float64]:
    return channel.plan.subcarrier_hz(channel.user)


def path_gains(channel: Channel, time_s: float) -> NDArray[np.complex128]:
    """Each path's coefficient on each subcarrier: (n_paths, n_subcarriers)."""
    doppler_cycles = channel.doppler_hz * finite_number("time_s", time_s)
    cycles = doppler_cycles[:, None] - np.outer(channel.delay_s, subcarrier_hz(channel))
    return channel.gain[:, None] * np.exp(2j * np.pi * cycles)


def steering(channel: Channel, offset_hz: NDArray[np.float64]) -> NDArray[np.complex128]:
    """Each path's steering vector at each offset from the carrier: (n_paths, n_offsets, n_tx)."""
    system = channel.plan.system
    if system.tx is not None:
        frequency_hz = system.carrier_hz + offset_hz[:, None]
        return np.exp(-2j * np.pi * frequency_hz * leads_s(system, channel.angle_rad)[:, None])
    step_rad = np.pi * np.outer(np.cos(channel.angle_rad), 1 + offset_hz / system.carrier_hz)
    vectors = np.ones((*step_rad.shape, system.n_tx), np.complex128)
    vectors[..., 1:] = np.exp(-1j * step_rad)[..., None]
    return np.cumprod(vectors, axis=-1, out=vectors)
