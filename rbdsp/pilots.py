"""Pilot sequences, each of shape (n_symbols, n_subcarriers)."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.checks import pilot_grid, whole_number
from rbdsp._model.paths import checked_system, phasor
from rbdsp._model.system import System

__all__ = ["ones", "qpsk", "recommended", "with_nulls"]

_MAX_PILOTS = 1 << 27  # 2 GiB
_QPSK = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j]) * math.sqrt(0.5)

# Phases in 64ths of a turn, from a numerical search with two aims. No run of about five entries, which is
# all that one user reflects, looks like a nearby run under any delay. And the 32-point DFT is nearly flat:
# the pattern alone sends 32 equal pulses a symbol, and the chirp stretches each to meet the next.
_PATTERN = np.array(
    [
        [0, 23, 59, 18, 14, 34, 38, 34, 58, 20, 20, 35, 11, 44, 19, 8],
        [52, 20, 13, 13, 47, 62, 16, 50, 2, 51, 32, 30, 5, 5, 3, 61],
    ]
).ravel()


def ones(system: System, n_symbols: int = 1) -> NDArray[np.complex128]:
    """The paper's pilots. One symbol of them measures velocity only within `system.all_ones_range_m`.

    Parameters
    ----------
    system : System
        The radar, which gives the number of subcarriers.
    n_symbols : int
        The number of symbols in a frame.

    Returns
    -------
    complex array, shape (n_symbols, n_subcarriers)

    Examples
    --------
    >>> rbdsp.pilots.ones(rbdsp.System(), 2).shape
    (2, 579)
    """
    return np.ones(_shape(system, n_symbols), np.complex128)


def qpsk(system: System, n_symbols: int = 1, *, seed: int = 0) -> NDArray[np.complex128]:
    """Pseudo-random QPSK: the top two bits of each output of SplitMix64, symbol after symbol.

    Parameters
    ----------
    system : System
        The radar, which gives the number of subcarriers.
    n_symbols : int
        The number of symbols in a frame.
    seed : int
        The generator's starting state. A seed gives the same pilots in every release.

    Returns
    -------
    complex array, shape (n_symbols, n_subcarriers)

    Examples
    --------
    >>> np.angle(rbdsp.pilots.qpsk(rbdsp.System())[0, :3], deg=True).round()
    array([-45., 135.,  45.])
    """
    shape = _shape(system, n_symbols)
    words = _splitmix64(whole_number("seed", seed, 0, 2**64 - 1), math.prod(shape))
    return _QPSK[words >> np.uint64(62)].reshape(shape)


def recommended(system: System, n_symbols: int = 1) -> NDArray[np.complex128]:
    """Pilots with a low peak power that tell Doppler shifts apart at every angle, up to ±15 subcarriers.

    A pattern that repeats every 32 subcarriers, under a slow chirp. The values never change between releases.

    Parameters
    ----------
    system : System
        The radar, which gives the number of subcarriers.
    n_symbols : int
        The number of symbols in a frame.

    Returns
    -------
    complex array, shape (n_symbols, n_subcarriers)

    Examples
    --------
    >>> rbdsp.pilots.recommended(rbdsp.System(), 14).shape
    (14, 579)
    """
    n_symbols, count = _shape(system, n_symbols)
    m = np.arange(count)
    # Each symbol starts elsewhere in the pattern, so that no angle keeps the pattern's weakest spot.
    pattern = _PATTERN[(m + 13 * np.arange(n_symbols)[:, np.newaxis]) % len(_PATTERN)]
    turn = 64 * count
    return phasor((pattern * count + m**2) % turn / turn)


def with_nulls(
    system: System, pilots: ArrayLike, subcarriers: ArrayLike = (), *, dc: bool = False
) -> NDArray[np.complex128]:
    """A copy of the pilots with some subcarriers switched off in every symbol.

    Each subcarrier lights its own direction, so a gap as wide as a beam hides the users there.

    Parameters
    ----------
    system : System
        The radar.
    pilots : array, shape (n_symbols, n_subcarriers)
        The pilots to start from.
    subcarriers : sequence of int
        The subcarriers to switch off, counted from 0 at the lowest frequency.
    dc : bool
        Also switch off the subcarrier at the carrier frequency, where a receiver's DC offset falls. An even
        number of subcarriers has one there only on the integer grid.

    Returns
    -------
    complex array, shape (n_symbols, n_subcarriers)

    Examples
    --------
    >>> system = rbdsp.System(n_subcarriers=8, grid="integer")
    >>> rbdsp.pilots.with_nulls(system, rbdsp.pilots.ones(system), [0], dc=True).real
    array([[0., 1., 1., 1., 0., 1., 1., 1.]])
    """
    count = checked_system(system).n_subcarriers
    grid = pilot_grid(pilots, count)
    grid[:, [whole_number("subcarriers", m, 0, count - 1) for m in np.ravel(subcarriers).tolist()]] = 0
    if dc:
        if not system.carrier_index.is_integer():
            raise ValueError(
                f"no subcarrier lies at DC: on the centered grid, {count} subcarriers straddle the carrier; "
                f'use grid = "integer" or an odd count'
            )
        grid[:, int(system.carrier_index)] = 0
    if not grid.any():
        raise ValueError("every subcarrier is switched off; leave some in use")
    return grid


def _shape(system: System, n_symbols: int) -> tuple[int, int]:
    count = checked_system(system).n_subcarriers
    return whole_number("n_symbols", n_symbols, 1, _MAX_PILOTS // count), count


def _splitmix64(seed: int, count: int) -> NDArray[np.uint64]:
    """Spelled out because NumPy does not promise that its generators' streams stay the same."""
    words = np.uint64(seed) + np.arange(1, count + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))
