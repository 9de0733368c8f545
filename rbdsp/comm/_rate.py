"""Achievable rates."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.checks import finite_array, finite_number
from rbdsp.comm._antennas import longest_lead_s, steered_gains
from rbdsp.comm._channel import Channel, checked_channel, path_gains, steering, subcarrier_hz
from rbdsp.comm._nodes import block_nodes
from rbdsp.comm._precoders import Precoder, checked_precoder

MAX_SNR_DB = 300.0
_CHUNK_VALUES = 1 << 17  # instants × subcarriers held at once
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(8)


def rate(
    channel: Channel, precoder: Precoder, snr_db: float = 0.0, *, time_s: float = 0.0
) -> NDArray[np.float64]:
    """log2(1 + SNR·|hᴴw|²) on each subcarrier of a user's block. Its mean is the user's rate.

    Parameters
    ----------
    channel : Channel
        The user's paths.
    precoder : Precoder
        The transmit array's phases and delays.
    snr_db : float
        What one antenna gives over a path of unit gain. The array adds up to n_tx².
    time_s : float
        The time, over which the paths' Doppler shifts turn their phases.

    Returns
    -------
    numpy.ndarray, shape (n_subcarriers,)
        Rates in bit/s/Hz.

    Examples
    --------
    >>> plan = rbdsp.comm.BandPlan(rbdsp.System())
    >>> precoder = rbdsp.comm.squint_free_precoder(plan, 0, 1.0)
    >>> print(f"{rbdsp.comm.rate(rbdsp.comm.Channel(plan, 0, 1.0), precoder).mean():.2f}")
    16.00
    """
    system = checked_channel(channel).plan.system
    precoder = checked_precoder("precoder", precoder, system.n_tx)
    snr = 10 ** (finite_number("snr_db", snr_db, -MAX_SNR_DB, MAX_SNR_DB) / 10)
    node_hz, basis = block_nodes(channel.plan, channel.user, precoder.delays_s.max())
    weights = precoder.weights(system.carrier_hz + node_hz)
    array_gain = np.einsum("lpn,pn->lp", steering(channel, node_hz).conj(), weights) @ basis
    received = (path_gains(channel, time_s) * array_gain).sum(axis=0)
    return np.log2(1 + snr * np.abs(received) ** 2)


def steered_rate(
    channel: Channel,
    aim_rad: ArrayLike,
    snr_db: ArrayLike = 0.0,
    *,
    time_s: ArrayLike = 0.0,
    angle_rad: ArrayLike | None = None,
    phase_only: bool = False,
) -> NDArray[np.float64]:
    """A user's rate, as a mean over its block, with the beam pointed at each of many angles.

    The array arguments broadcast against each other. The paper's array has its gains in closed form, so
    the cost does not grow with its number of antennas.

    Parameters
    ----------
    channel : Channel
        The user's paths.
    aim_rad : array_like
        Where the beam points.
    snr_db : array_like
        As in `rate`.
    time_s : array_like
        The time, over which the paths' Doppler shifts turn their phases.
    angle_rad : array_like, optional
        Where the line of sight (path 0) has moved to. By default it stays.
    phase_only : bool
        Steer with phase shifters alone. Otherwise delay lines, as long as it takes, remove the squint.

    Returns
    -------
    numpy.ndarray
        Rates in bit/s/Hz, in the broadcast shape.

    Examples
    --------
    >>> channel = rbdsp.comm.Channel(rbdsp.comm.BandPlan(rbdsp.System()), 0, np.radians(90))
    >>> rbdsp.comm.steered_rate(channel, np.radians([90, 90.2])).round(1)
    array([16., 15.])
    """
    return _steered_mean(
        lambda snr: np.log2(1 + snr), channel, aim_rad, snr_db, time_s, angle_rad, phase_only
    )


def steered_snr_db(
    channel: Channel,
    aim_rad: ArrayLike,
    snr_db: ArrayLike = 0.0,
    *,
    time_s: ArrayLike = 0.0,
    phase_only: bool = False,
) -> NDArray[np.float64]:
    """A user's SNR, as a mean over its block, in each of many beams: what it reports to a `BeamManager`.

    Parameters
    ----------
    channel, aim_rad, snr_db, time_s, phase_only
        As in `steered_rate`.

    Returns
    -------
    numpy.ndarray
        In dB, in the broadcast shape. It is −inf where nothing arrives.

    Examples
    --------
    >>> channel = rbdsp.comm.Channel(rbdsp.comm.BandPlan(rbdsp.System()), 0, np.radians(90))
    >>> rbdsp.comm.steered_snr_db(channel, np.radians([90, 90.2])).round()
    array([48., 45.])
    """
    with np.errstate(divide="ignore"):
        return 10 * np.log10(
            _steered_mean(lambda snr: snr, channel, aim_rad, snr_db, time_s, None, phase_only)
        )


def _steered_mean(
    of_snr: Callable[[NDArray], NDArray],
    channel: Channel,
    aim_rad: ArrayLike,
    snr_db: ArrayLike,
    time_s: ArrayLike,
    angle_rad: ArrayLike | None,
    phase_only: bool,
) -> NDArray[np.float64]:
    """The mean over the block of a function of each subcarrier's SNR."""
    first_rad = checked_channel(channel).angle_rad[0]
    given = {"aim_rad": aim_rad, "snr_db": snr_db, "time_s": time_s}
    given["angle_rad"] = first_rad if angle_rad is None else angle_rad
    columns = np.broadcast_arrays(*(finite_array(name, values) for name, values in given.items()))
    aims_rad, snrs_db, times_s, angles_rad = (column.ravel() for column in columns)
    finite_number("snr_db", float(np.abs(snrs_db).max(initial=0)), -MAX_SNR_DB, MAX_SNR_DB)
    means = _block_means(of_snr, channel, times_s, angles_rad, aims_rad, 10 ** (snrs_db / 10), phase_only)
    return means.reshape(columns[0].shape)


def _block_means(
    of_snr: Callable[[NDArray], NDArray],
    channel: Channel,
    time_s: NDArray,
    angle_rad: NDArray,
    aim_rad: NDArray,
    snr: NDArray,
    phase_only: bool,
) -> NDArray[np.float64]:
    plan, system = channel.plan, channel.plan.system
    offset_hz = subcarrier_hz(channel)
    lobes_across_block = 2 * longest_lead_s(system) * plan.block_hz
    if len(channel.gain) == 1 and lobes_across_block < 0.5 and len(offset_hz) >= 64:
        # One path has no fading, so quadrature gives the mean over the subcarriers.
        node_hz = offset_hz.mean() + plan.block_hz / 2 * _GAUSS_POINTS
        mixing = channel.gain * np.eye(len(node_hz))
        shares = _GAUSS_WEIGHTS / 2
    else:
        node_hz, basis = block_nodes(plan, channel.user, longest_lead_s(system))
        mixing = (path_gains(channel, 0.0)[:, None, :] * basis).reshape(-1, len(offset_hz))
        shares = np.full(len(offset_hz), 1 / len(offset_hz))
    means = np.empty(len(time_s))
    terms = len(mixing) * (1 if system.tx is None else system.n_tx)
    step = max(1, _CHUNK_VALUES // max(len(shares), terms))
    for start in range(0, len(time_s), step):
        part = slice(start, start + step)
        paths_rad = np.tile(channel.angle_rad, (len(time_s[part]), 1))
        paths_rad[:, 0] = angle_rad[part]
        array_gain = steered_gains(system, paths_rad, aim_rad[part], node_hz, phase_only)
        array_gain *= np.exp(2j * np.pi * np.outer(time_s[part], channel.doppler_hz))[..., None]
        received = array_gain.reshape(len(paths_rad), -1) @ mixing
        means[part] = of_snr(snr[part, None] * (received.real**2 + received.imag**2)) @ shares
    return means
