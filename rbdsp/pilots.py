"""Pilot sequences, each of shape (n_symbols, n_subcarriers) with entries of size one."""

import math

import numpy as np
from numpy.typing import NDArray

from rbdsp._checks import whole_number
from rbdsp._model import checked_system, phasor
from rbdsp._system import System

__all__ = ["ones", "qpsk", "recommended"]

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
    """The paper's pilots. One symbol of them measures velocity only within `system.all_ones_range_m`."""
    return np.ones(_shape(system, n_symbols), np.complex128)


def qpsk(system: System, n_symbols: int = 1, *, seed: int = 0) -> NDArray[np.complex128]:
    """Pseudo-random QPSK: the top two bits of each output of SplitMix64, symbol after symbol."""
    shape = _shape(system, n_symbols)
    words = _splitmix64(whole_number("seed", seed, 0, 2**64 - 1), math.prod(shape))
    return _QPSK[words >> np.uint64(62)].reshape(shape)


def recommended(system: System, n_symbols: int = 1) -> NDArray[np.complex128]:
    """Pilots with a low peak power that tell Doppler shifts apart at every angle, up to ±15 subcarriers.

    A pattern that repeats every 32 subcarriers, under a slow chirp. The values never change between releases.
    """
    n_symbols, count = _shape(system, n_symbols)
    m = np.arange(count)
    # Each symbol starts elsewhere in the pattern, so that no angle keeps the pattern's weakest spot.
    pattern = _PATTERN[(m + 13 * np.arange(n_symbols)[:, np.newaxis]) % len(_PATTERN)]
    turn = 64 * count
    return phasor((pattern * count + m**2) % turn / turn)


def _shape(system: System, n_symbols: int) -> tuple[int, int]:
    count = checked_system(system).n_subcarriers
    return whole_number("n_symbols", n_symbols, 1, _MAX_PILOTS // count), count


def _splitmix64(seed: int, count: int) -> NDArray[np.uint64]:
    """Spelled out because NumPy does not promise that its generators' streams stay the same."""
    words = np.uint64(seed) + np.arange(1, count + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))
