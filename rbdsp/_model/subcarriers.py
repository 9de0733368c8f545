"""Between a symbol's samples and its subcarriers, and where a mixer's image puts those."""

import numpy as np
from numpy.typing import NDArray

from rbdsp._model.paths import phasor
from rbdsp._model.system import System


def subcarriers_of(system: System, samples: NDArray) -> NDArray[np.complex128]:
    """The last axis, from a symbol's samples to its subcarriers."""
    return np.fft.fft(samples * _lowest_tone(system).conj(), norm="forward")[..., : system.n_subcarriers]


def samples_of(system: System, subcarriers: NDArray) -> NDArray[np.complex128]:
    """The inverse of `subcarriers_of`."""
    return np.fft.ifft(subcarriers, system.fft_size, norm="forward") * _lowest_tone(system)


def mirrored(system: System, spectra: NDArray) -> NDArray[np.complex128]:
    """The subcarriers, along the last axis, of the conjugate signal. One without a twin gets 0."""
    image = np.zeros(spectra.shape, np.complex128)
    first = round(2 * system.carrier_index) - (system.n_subcarriers - 1)
    image[..., first:] = spectra[..., first:][..., ::-1].conj()
    return image


def _lowest_tone(system: System) -> NDArray[np.complex128]:
    return phasor(-system.carrier_index * np.arange(system.fft_size) / system.fft_size)
