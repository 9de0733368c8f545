"""The ε-beamwidth of a uniform linear array."""

import math

from rbdsp._model.checks import probability, whole_number


def beamwidth_rad(overlap: float, n_tx: int) -> float:
    """The full width of a beam, as a phase step between neighbouring antennas.

    Parameters
    ----------
    overlap : float
        Within the width, the power gain is at least 1 − `overlap` of its peak.
    n_tx : int
        The number of antennas.

    Returns
    -------
    float
        The width in radians of phase. Near broadside, divide it by π for the width in angle.

    Examples
    --------
    >>> round(rbdsp.beams.beamwidth_rad(0.5, 256), 4)
    0.0217
    """
    from scipy.optimize import brentq  # slow to import, and a receiver never designs a system

    overlap = probability("overlap", overlap)
    n_tx = whole_number("n_tx", n_tx, 2)

    def excess_gain(phase_rad: float) -> float:
        return (math.sin(n_tx * phase_rad / 2) / (n_tx * math.sin(phase_rad / 2))) ** 2 - (1 - overlap)

    first_null_rad = 2 * math.pi / n_tx
    return 2 * float(brentq(excess_gain, 1e-12 * first_null_rad, first_null_rad, xtol=1e-15 * first_null_rad))
