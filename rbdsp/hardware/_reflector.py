"""Channel gains and the range offset from the echo of one static reflector."""

import math

import numpy as np
from numpy.typing import NDArray

from rbdsp._model import Paths, phasor
from rbdsp._system import System

_OVERSAMPLING = 16  # the fit ripples with a period of one sample: start well inside the right ripple
_LEAST_SNR = 100  # on each channel, over the whole echo; leaves errors of 0.6 dB and 4°
_LEAST_SHARE = 0.5


def fit_reflector(
    system: System, frame: NDArray, pilots: NDArray, paths: Paths, angle_rad: float
) -> tuple[NDArray[np.complex128], float]:
    """(channel_gains, range_offset_m) by least squares. `paths` lead to where the reflector really is."""
    count, size = system.n_subcarriers, system.fft_size
    offset = np.arange(count) - (count - 1) / 2
    spectra = np.fft.fft(frame * phasor(-offset[0] * np.arange(size) / size), norm="forward")[..., :count]
    delays = (paths.delays_s - system.delay_spread_s) * system.spacing_hz
    expected = pilots * sum(a * phasor(-offset * d) for a, d in zip(paths.amplitudes, delays, strict=True))
    if np.count_nonzero(expected.any(axis=0)) < 2:
        raise ValueError("pilots must light at least two subcarriers to measure a range, got fewer")

    matched = (spectra * expected[:, np.newaxis].conj()).sum(axis=0)  # (n_rx, n_subcarriers)
    delay = _best_delay(matched, offset)
    energy = (np.abs(expected) ** 2).sum()
    amplitudes = matched @ phasor(offset * delay) / energy
    residual = spectra - amplitudes[:, np.newaxis] * (expected * phasor(-offset * delay))[:, np.newaxis]
    _check_fit(np.abs(amplitudes) ** 2 * energy, np.abs(residual) ** 2, angle_rad)

    gains = amplitudes * phasor(np.arange(system.n_rx) * math.cos(angle_rad) / 2)
    # The reflector's own gain is unknown, and with it the channels' common size and phase.
    gains *= np.sign(gains[0]).conj() / np.sqrt(np.mean(np.abs(gains) ** 2))
    return gains, (delay - round(delay)) * system.max_range_m


def _best_delay(matched: NDArray, offset: NDArray) -> float:
    """The delay, in units of 1/Δf, that gathers the most energy: a grid, then Newton's method."""
    length = _OVERSAMPLING << (len(offset) - 1).bit_length()
    delay = int(np.argmax(sum(np.abs(np.fft.ifft(row, length)) ** 2 for row in matched))) / length
    rate = 2j * np.pi * offset
    for _ in range(6):
        turned = matched * phasor(offset * delay)
        value, first, second = turned.sum(axis=1), turned @ rate, turned @ rate**2
        slope, bend = np.vdot(value, first).real, (np.vdot(value, second) + np.vdot(first, first)).real
        if bend >= 0:
            break
        delay -= float(np.clip(slope / bend, -1 / length, 1 / length))
    return delay


def _check_fit(explained: NDArray, residual_power: NDArray, angle_rad: float) -> None:
    """Refuse a fit to noise or to another reflector, which would spoil every later estimate."""
    # Other echoes fill few subcarriers, so the median sees the noise.
    noise = np.median(residual_power, axis=(0, 2)) / math.log(2)
    others = max(0.0, float((residual_power.mean(axis=(0, 2)) - noise).sum())) * residual_power[:, 0].size
    weak = np.flatnonzero(explained <= _LEAST_SNR * noise)
    if weak.size == len(noise):
        raise ValueError(
            f"no reflector stands 20 dB above the noise at angle_rad={angle_rad:g}; check the angle, the "
            "pilots and the system, or give more frames"
        )
    share = explained.sum() / (explained.sum() + others)
    if share < _LEAST_SHARE:
        raise ValueError(
            f"a static reflector at angle_rad={angle_rad:g} explains {share:.0%} of the echo, expected at "
            f"least {_LEAST_SHARE:.0%}; check the angle and the pilots, or remove clutter with a background"
        )
    if weak.size:
        raise ValueError(
            f"the reflector must stand 20 dB above the noise on every channel, but does not on channel "
            f"{', '.join(map(str, weak))}; is it connected?"
        )
