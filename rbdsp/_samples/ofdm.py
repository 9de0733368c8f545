"""Samples, frames and their subcarriers, in plain NumPy."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.paths import phasor
from rbdsp._model.system import System
from rbdsp._samples.types import as_complex


def checked_samples(samples: ArrayLike, n_rx: int) -> NDArray:
    """Complex (n_rx, n), or int16 (n_rx, n, 2), as they came."""
    values = np.asarray(samples)
    is_words = values.dtype == np.int16 and values.shape[2:] == (2,)
    if not (is_words or (values.dtype.kind == "c" and values.ndim == 2)) or len(values) != n_rx:
        raise ValueError(
            f"samples must be complex ({n_rx}, n) or int16 ({n_rx}, n, 2), got {values.dtype} {values.shape}"
        )
    return values


def checked_frames(frames: ArrayLike, shape: tuple[int, ...], most: int) -> NDArray[np.complex64]:
    """The first few of one or more frames, in any form that `Estimator.batch` takes."""
    values = np.asarray(frames)
    wanted = (*shape, 2) if values.dtype == np.int16 else shape
    if (
        values.shape[1:] != wanted
        or not len(values)
        or not (values.dtype.kind == "c" or values.dtype == np.int16)
    ):
        sizes = ", ".join(map(str, shape))
        raise ValueError(
            f"frames must be complex, of shape (n_frames, {sizes}), got {values.dtype} {values.shape}"
        )
    with np.errstate(over="ignore"):
        first = as_complex(values[:most]).astype(np.complex64, copy=False)
    if not np.isfinite(first).all():
        raise ValueError("frames must be finite, got NaN or infinite samples")
    return first


def subcarriers_of(system: System, symbols: NDArray) -> NDArray:
    """(..., fft_size) samples -> (..., n_subcarriers) amplitudes, in rising frequency."""
    shifted = symbols * _lowest_tone(system).conj().astype(symbols.dtype)
    return np.fft.fft(shifted, norm="forward")[..., : system.n_subcarriers]


def samples_of(system: System, amplitudes: NDArray) -> NDArray:
    """The inverse of `subcarriers_of`."""
    return np.fft.ifft(amplitudes, system.fft_size, norm="forward") * _lowest_tone(system).astype(
        amplitudes.dtype
    )


def static_response(amplitudes: NDArray, pilots: NDArray) -> NDArray:
    """(n_symbols, n_rx, n_subcarriers) -> the one response (n_rx, n_subcarriers) that fits best."""
    energy = np.sum(np.abs(pilots) ** 2, axis=0)
    return np.einsum("lm,lrm->rm", pilots.conj(), amplitudes) / np.where(energy > 0, energy, 1)


def _lowest_tone(system: System) -> NDArray[np.complex128]:
    return phasor(-system.carrier_index * np.arange(system.fft_size) / system.fft_size)
