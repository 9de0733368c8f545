"""Where a mixer's image puts each subcarrier."""

import numpy as np
from numpy.typing import NDArray

from rbdsp._model.system import System


def mirrored(system: System, spectra: NDArray) -> NDArray[np.complex128]:
    """The subcarriers, along the last axis, of the conjugate signal. One without a twin gets 0."""
    image = np.zeros(spectra.shape, np.complex128)
    first = round(2 * system.carrier_index) - (system.n_subcarriers - 1)
    image[..., first:] = spectra[..., first:][..., ::-1].conj()
    return image
