"""The ε-beamwidth of a uniform linear array."""

import math

from rbdsp._checks import probability, whole_number


def beamwidth_rad(overlap: float, n_tx: int) -> float:
    """Full width, in phase step between antennas, within which the gain is at least (1 − overlap)·n_tx²."""
    from scipy.optimize import brentq  # slow to import, and a receiver never designs a system

    overlap = probability("overlap", overlap)
    n_tx = whole_number("n_tx", n_tx, 2)

    def excess_gain(phase_rad: float) -> float:
        return (math.sin(n_tx * phase_rad / 2) / (n_tx * math.sin(phase_rad / 2))) ** 2 - (1 - overlap)

    first_null_rad = 2 * math.pi / n_tx
    return 2 * float(brentq(excess_gain, 1e-12 * first_null_rad, first_null_rad, xtol=1e-15 * first_null_rad))
