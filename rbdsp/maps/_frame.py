"""A caller's frame, checked and cleaned as the estimator cleans it."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.checks import finite_array
from rbdsp._model.paths import phasor
from rbdsp._model.system import System


def checked_frame(name: str, samples: ArrayLike, system: System, n_symbols: int) -> NDArray[np.complex128]:
    shape = (n_symbols, system.n_rx, system.fft_size)
    frame = finite_array(name, samples, np.complex128)
    if frame.squeeze().shape != tuple(length for length in shape if length > 1):
        raise ValueError(f"{name} must have shape (n_symbols, n_rx, fft_size) = {shape}, got {frame.shape}")
    return frame.reshape(shape)


def to_lowest_subcarrier(system: System) -> NDArray[np.complex128]:
    """The tone that puts subcarrier m into bin m of a symbol's FFT."""
    return phasor(system.carrier_index * np.arange(system.fft_size) / system.fft_size)


def without_static(system: System, frame: NDArray, pilots: NDArray) -> NDArray[np.complex128]:
    """Removes, on each subcarrier, the part that follows the pilots unchanged from symbol to symbol."""
    if len(pilots) < 2:
        raise ValueError("reject_static needs pilots of at least 2 symbols, got 1")
    tone = to_lowest_subcarrier(system)
    spectra = np.fft.fft(frame * tone)
    sent = np.zeros((len(pilots), 1, system.fft_size), np.complex128)
    sent[:, 0, : system.n_subcarriers] = pilots
    sent[..., ~sent.any(axis=(0, 1))] = 1  # a bin with no pilots holds a DC offset, or a symbol's edges
    spectra -= sent * (sent.conj() * spectra).sum(axis=0) / (np.abs(sent) ** 2).sum(axis=0)
    return np.fft.ifft(spectra) / tone
