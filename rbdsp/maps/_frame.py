"""A caller's frame, checked and cleaned as the estimator cleans it."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.checks import finite_array
from rbdsp._model.paths import phasor
from rbdsp._model.system import System


def checked_frame(
    name: str, samples: ArrayLike, system: System, n_symbols: int, is_channel: bool
) -> NDArray[np.complex128]:
    last = "n_subcarriers" if is_channel else "fft_size"
    shape = (n_symbols, system.n_rx, getattr(system, last))
    frame = finite_array(name, samples, np.complex128)
    if frame.squeeze().shape != tuple(length for length in shape if length > 1):
        raise ValueError(f"{name} must have shape (n_symbols, n_rx, {last}) = {shape}, got {frame.shape}")
    return frame.reshape(shape)


def to_lowest_subcarrier(system: System) -> NDArray[np.complex128]:
    """The tone that puts subcarrier m into bin m of a symbol's FFT."""
    return phasor(system.carrier_index * np.arange(system.fft_size) / system.fft_size)


def subcarrier_values(system: System, frame: NDArray) -> NDArray:
    """Each symbol's spectrum on the subcarriers, in rising frequency and in the frame's precision."""
    return np.fft.fft(frame * to_lowest_subcarrier(system).astype(frame.dtype))[..., : system.n_subcarriers]


def without_static(
    system: System, frame: NDArray, pilots: NDArray, is_channel: bool
) -> NDArray[np.complex128]:
    """Removes, on each subcarrier, the part that follows the pilots unchanged from symbol to symbol."""
    if len(pilots) < 2:
        raise ValueError("reject_static needs pilots of at least 2 symbols, got 1")
    tone = to_lowest_subcarrier(system)
    spectra = frame.copy() if is_channel else np.fft.fft(frame * tone)
    sent = np.zeros((len(pilots), 1, frame.shape[-1]), np.complex128)
    sent[:, 0, : system.n_subcarriers] = pilots
    sent[..., ~sent.any(axis=(0, 1))] = 1  # a bin with no pilots holds a DC offset, or a symbol's edges
    spectra -= sent * (sent.conj() * spectra).sum(axis=0) / (np.abs(sent) ** 2).sum(axis=0)
    return spectra if is_channel else np.fft.ifft(spectra) * tone.conj()
