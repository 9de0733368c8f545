"""A recorded background, cut down to the subcarriers that a frame switches on."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._checks import finite_array
from rbdsp._system import System


class Background:
    """Leakage and still clutter have no Doppler shift, so each subcarrier's share stays in its own bin."""

    def __init__(self, system: System, n_symbols: int, frame: ArrayLike) -> None:
        shape = (n_symbols, system.n_rx, system.fft_size)
        whole = finite_array("background", frame, np.complex128)
        if whole.squeeze().shape != tuple(length for length in shape if length > 1):
            raise ValueError(f"background must be one training frame of shape {shape}, got {whole.shape}")
        cycles = (system.n_subcarriers - 1) / 2 * np.arange(system.fft_size) / system.fft_size
        self._lowest_tone = np.exp(-2j * np.pi * cycles)
        self._spectrum = np.fft.fft(whole.squeeze() / self._lowest_tone)
        self._frame = whole.squeeze().astype(np.complex64)

    def select(self, spans: list[tuple[int, int]]) -> None:
        """Keeps these sectors, or with none the whole frame."""
        spectrum = np.zeros_like(self._spectrum) if spans else self._spectrum
        for first, stop in spans:
            spectrum[..., first:stop] = self._spectrum[..., first:stop]
        self._frame = (np.fft.ifft(spectrum) * self._lowest_tone).astype(np.complex64)

    def subtract_from(self, samples: ArrayLike) -> NDArray:
        """Samples of a wrong type or shape come back as they are, for the estimator to refuse."""
        frame = np.asarray(samples)
        if frame.dtype.kind != "c" or frame.squeeze().shape != self._frame.shape:
            return frame
        return frame - self._frame.reshape(frame.shape)
