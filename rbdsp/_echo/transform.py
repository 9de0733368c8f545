"""Inverse DFTs that are quick at any length and round alike in every process.

A measured FFTW plan differs from run to run, so a seed would not repeat a result. An estimated plan is
repeatable, but several times slower at lengths with a large prime factor, such as 579; those go through
Bluestein's convolution. Double precision keeps the receivers' single-precision wisdom out of the plans.
"""

import functools
import threading
from typing import Any

import numpy as np

from rbdsp._echo.kernels import multiply_rows
from rbdsp._model.paths import phasor
from rbdsp._native.fftw import aligned_zeros, plan


class InverseTransform:
    """Σ_m x[m]·exp(j2π·m·n/size) for a few rows at once.

    Write x·chirp to the first `count` columns of `spectra`, call `execute`, and multiply the first `size`
    columns of `waveforms` by `chirp`. The chirps are left to the caller, whose loops take them in passing.
    """

    def __init__(self, rows: int, count: int, size: int) -> None:
        is_smooth = 30030**20 % size == 0  # no prime factor above 13
        length = size if is_smooth else _fast_length(count + size - 1)
        self.spectra = aligned_zeros((rows, length), np.complex128)
        self.waveforms = aligned_zeros((rows, length), np.complex128)
        self._forward = None
        if is_smooth:
            self.chirp = np.ones(size, np.complex128)
            self._backward = _plan(self.spectra, self.waveforms, "FFTW_BACKWARD")
            return
        self.chirp = phasor(np.arange(size) ** 2 % (2 * size) / (2 * size))
        lags = np.arange(1 - count, size)
        taps = np.zeros(length, np.complex128)
        taps[lags] = self.chirp[np.abs(lags)].conj()
        self._response = np.fft.fft(taps, norm="forward")
        self._product = aligned_zeros((rows, length), np.complex128)
        self._forward = _plan(self.spectra, self._product, "FFTW_FORWARD")
        self._backward = _plan(self._product, self.waveforms, "FFTW_BACKWARD")

    def execute(self) -> None:
        if self._forward is not None:
            self._forward.execute()
            multiply_rows(self._product, self._response)
        self._backward.execute()


class _Recent(threading.local):
    def __init__(self) -> None:
        self.transform = functools.lru_cache(maxsize=12)(InverseTransform)


_recent = _Recent()


def inverse_transform(rows: int, count: int, size: int) -> InverseTransform:
    """This thread's transform of that shape. Its buffers are shared: read the result before calling out."""
    return _recent.transform(rows, count, size)


def _plan(source: np.ndarray, result: np.ndarray, direction: str) -> Any:
    return plan(source, result, direction=direction, flags=("FFTW_ESTIMATE",))


def _fast_length(least: int) -> int:
    """The next 2ᵏ or 5·2ᵏ, the lengths at which estimated plans are close to measured ones."""
    power = 1 << (least - 1).bit_length()
    return power * 5 // 8 if power * 5 // 8 >= least else power
