"""How far a reflector can be detected."""

import functools
import math
from statistics import NormalDist

import numpy as np

from rbdsp._model.array_gain import gain_scale
from rbdsp._model.checks import MAX_SYMBOLS, finite_number, positive_number, probability, whole_number
from rbdsp._model.paths import checked_system
from rbdsp._model.system import System
from rbdsp.beams import response

_THERMAL_NOISE_W_HZ = 1e-3 * 10**-17.4  # −174 dBm/Hz
_ANGLES = 31  # over which the beam's gain is averaged


def detection_range_m(
    system: System,
    n_symbols: int = 1,
    *,
    power_w: float,
    rcs_m2: float = 10.0,
    noise_figure_db: float = 10.0,
    element_gain_db: float = 0.0,
    false_alarm: float = 1e-4,
    detection: float = 0.9,
) -> float:
    """The range at which a steady point reflector is detected, by the radar equation.

    All symbols and receive antennas are added in phase, and the noise is thermal. The result may exceed
    `system.max_range_m`, beyond which ranges wrap. Clutter, leakage and phase noise are left out.

    Parameters
    ----------
    system : System
        The radar.
    n_symbols : int
        The number of symbols in a frame.
    power_w : float
        The mean power fed to all transmit antennas together.
    rcs_m2 : float
        The reflector's radar cross-section. The default is a car.
    noise_figure_db : float
        The receiver's noise figure. Add any other loss to it.
    element_gain_db : float
        The gain of one antenna element over an isotropic one, for transmit and receive alike. An `Array`'s
        pattern counts on top of it.
    false_alarm : float
        The chance that a frame of noise gives a target, as for `Estimator`.
    detection : float
        The chance that the reflector is found at the returned range, from 0.1 upwards.

    Returns
    -------
    float
        The range in metres, at the median of the beam's gain over the coverage.

    Examples
    --------
    >>> [round(rbdsp.hardware.detection_range_m(rbdsp.System(), n, power_w=10)) for n in (1, 1024)]
    [34, 184]
    """
    checked_system(system)
    n_symbols = whole_number("n_symbols", n_symbols, 1, MAX_SYMBOLS)
    power_w = positive_number("power_w", power_w)
    gain_db = 2 * finite_number("element_gain_db", element_gain_db, -100, 100)
    gain_db -= finite_number("noise_figure_db", noise_figure_db, 0, 200)
    power_at_1_m_w = power_w * _median_gain(system) * system.wavelength_m**2 / (4 * math.pi) ** 3
    power_at_1_m_w *= positive_number("rcs_m2", rcs_m2) * 10 ** (gain_db / 10)
    snr_at_1_m = power_at_1_m_w * n_symbols / (_THERMAL_NOISE_W_HZ * system.spacing_hz)
    if snr_at_1_m == math.inf:
        raise ValueError(f"the echo overflows at {power_w:g} W and {rcs_m2:g} m²; are they in these units?")
    return float((snr_at_1_m / _needed_snr(system, n_symbols, false_alarm, detection)) ** 0.25)


@functools.lru_cache(maxsize=4)  # a table of ranges asks again for each count of symbols
def _median_gain(system: System) -> float:
    """Out and back, over the whole band and all channels."""
    channels = (response(system, angle_rad) for angle_rad in np.linspace(*system.coverage_rad, _ANGLES))
    energy = float(np.median([np.vdot(channel, channel).real for channel in channels]))
    return energy * gain_scale(system) / system.n_subcarriers


def _needed_snr(system: System, n_symbols: int, false_alarm: float, detection: float) -> float:
    """The echo's whole energy over the noise density."""
    n_beams = system.n_tx if system.tx is None else max(system.n_tx, system.rx_array.n_antennas)
    cells = n_beams * system.n_subcarriers * n_symbols  # in angle, range and Doppler
    threshold = math.log(cells) - math.log(probability("false_alarm", false_alarm))
    threshold += math.log(threshold)  # the search is continuous, so noise also peaks between the cells
    # Well above the noise, the matched filter's amplitude is normal with a variance of one half.
    margin = NormalDist(0, math.sqrt(0.5)).inv_cdf(
        probability("detection", finite_number("detection", detection, 0.1, 1))
    )
    return (math.sqrt(threshold) + margin) ** 2
