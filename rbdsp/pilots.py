"""Pilot sequences, each of shape (n_symbols, n_subcarriers) with entries of size one."""

import math

import numpy as np
from numpy.typing import NDArray

from rbdsp._checks import whole_number
from rbdsp._model import checked_system
from rbdsp._system import System

__all__ = ["ones", "qpsk", "recommended"]

_MAX_PILOTS = 1 << 27  # 2 GiB
_QPSK = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j]) * math.sqrt(0.5)


def ones(system: System, n_symbols: int = 1) -> NDArray[np.complex128]:
    """The paper's pilots. One symbol of them measures velocity only within `system.all_ones_range_m`."""
    return np.ones(_shape(system, n_symbols), np.complex128)


def qpsk(system: System, n_symbols: int = 1, *, seed: int = 0) -> NDArray[np.complex128]:
    """Pseudo-random QPSK: the top two bits of each output of SplitMix64, symbol after symbol."""
    shape = _shape(system, n_symbols)
    words = _splitmix64(whole_number("seed", seed, 0, 2**64 - 1), math.prod(shape))
    return _QPSK[words >> np.uint64(62)].reshape(shape)


def recommended(system: System, n_symbols: int = 1) -> NDArray[np.complex128]:
    """The pilots to use unless there is a reason for others."""
    return qpsk(system, n_symbols, seed=1)


def _shape(system: System, n_symbols: int) -> tuple[int, int]:
    count = checked_system(system).n_subcarriers
    return whole_number("n_symbols", n_symbols, 1, _MAX_PILOTS // count), count


def _splitmix64(seed: int, count: int) -> NDArray[np.uint64]:
    """Spelled out because NumPy does not promise that its generators' streams stay the same."""
    words = np.uint64(seed) + np.arange(1, count + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    words = (words ^ (words >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return words ^ (words >> np.uint64(31))
