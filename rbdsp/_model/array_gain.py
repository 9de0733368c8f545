"""From an echo's power to the antennas' gain."""

import numpy as np

from rbdsp._model.system import System


def gain_scale(system: System) -> float:
    """Times the channel's power, summed over its channels, it is the gain over two isotropic antennas.

    The weights' sizes cancel: the transmitters share one power, and a receiver's weights scale its noise.
    """
    sent, passed = (np.sum(np.abs(array.weights) ** 2) for array in (system.tx_array, system.rx_array))
    return float(system.n_rx / (sent * passed))
