"""Channel gains and the range offset from the echo of one static reflector."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rbdsp._model.paths import phasor
from rbdsp._model.subcarriers import subcarriers_of
from rbdsp._model.system import System

_OVERSAMPLING = 16  # the match has a local maximum at every sample of delay: start well inside the right one
_LEAST_SNR = 100  # on each channel, over the whole echo; leaves errors of 0.6 dB and 4°
_LEAST_SHARE = 0.5
_MOST_ROUNDS = 12
_SETTLED_SAMPLES = 1e-6


def fit_reflector(
    system: System, frame: NDArray, echo_delayed_by: Callable[[float], NDArray], angle_rad: float
) -> tuple[NDArray[np.complex128], float]:
    """(channel_gains, range_offset_m) by least squares.

    `echo_delayed_by(seconds)` is the model's frame for the reflector. A delay only rotates each symbol where
    the prefix covers it, so the rotation that fits best is put into the model until none is left.
    """
    offset = np.arange(system.n_subcarriers) - system.carrier_index
    spectra, delay = subcarriers_of(system, frame), 0.0
    for _ in range(_MOST_ROUNDS):
        expected = subcarriers_of(system, echo_delayed_by(delay / system.spacing_hz))
        matched = (spectra * expected.conj()).sum(axis=0)  # (n_rx, n_subcarriers)
        rest = _best_delay(matched, offset)
        rest -= round(rest)
        delay = math.remainder(delay + rest, 1)
        if abs(rest) * system.fft_size < _SETTLED_SAMPLES:
            break
    energies = (np.abs(expected) ** 2).sum(axis=(0, 2))
    gains = matched.sum(axis=1) / np.where(energies > 0, energies, 1)
    residual = spectra - gains[:, np.newaxis] * expected
    _check_fit(np.abs(gains) ** 2 * energies, np.abs(residual) ** 2, angle_rad)
    # The reflector's own gain is unknown, and with it the channels' common size and phase.
    gains *= np.sign(gains[0]).conj() / np.sqrt(np.mean(np.abs(gains) ** 2))
    return gains, delay * system.max_range_m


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
            "pilots, the system and where the frames start, or give more frames"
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
