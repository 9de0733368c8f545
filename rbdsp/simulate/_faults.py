"""What a radio's filters, mixers, amplifiers and oscillator do to its signals."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rbdsp._model.paths import phasor
from rbdsp._model.subcarriers import mirrored
from rbdsp._model.system import System

_RAPP_SMOOTHNESS = 2  # the usual p of a solid-state amplifier
_OVERSAMPLING = 4  # products up to the seventh order do not alias into the band
_CABLE_CYCLES = (1.0, 3.0)  # of ripple across the band: a cable of 1 to 3 m at 100 MHz
_MAX_PHASE_SAMPLES = 1 << 24


class Filter(NamedTuple):
    """The sizes of one filter's faults."""

    rolloff_db: float
    slope_db: float
    bow_s: float
    ripple: float

    def drawn(self, system: System, count: int, rng: np.random.Generator) -> NDArray[np.complex128]:
        """The responses of `count` such filters, (count, n_subcarriers)."""
        edge_hz = system.bandwidth_hz / 2
        place = system.subcarrier_hz / edge_hz
        slope, bow = rng.standard_normal((2, count, 1))
        cycles, start = rng.uniform(*_CABLE_CYCLES, (count, 1)), rng.uniform(0, 1, (count, 1))
        gain_db = self.slope_db * slope * place - self.rolloff_db * place**2
        turns = self.bow_s * bow * edge_hz * place**3 / 3
        return 10 ** (gain_db / 20) * phasor(-turns) * (1 + self.ripple * phasor(start - cycles * place / 2))


def as_sent(system: System, symbols: NDArray, image_gain: complex, saturation: float) -> NDArray:
    """The subcarriers after the mixer and an amplifier that saturates at this amplitude.

    Every antenna has the same signal but for its delay, so one amplifier stands for all. What falls outside
    the subcarriers is dropped.
    """
    if image_gain:
        symbols = symbols + image_gain * mirrored(system, symbols)
    if math.isfinite(saturation) and len(symbols):
        is_repeated = (symbols == symbols[0]).all()
        size = _OVERSAMPLING << (system.n_subcarriers - 1).bit_length()
        waves = np.fft.ifft(symbols[:1] if is_repeated else symbols, size, norm="forward")
        drive = (waves.real**2 + waves.imag**2) / saturation**2
        waves /= (1 + drive**_RAPP_SMOOTHNESS) ** (0.5 / _RAPP_SMOOTHNESS)
        symbols = np.broadcast_to(np.fft.fft(waves, norm="forward")[:, : system.n_subcarriers], symbols.shape)
    return np.ascontiguousarray(symbols)


def saturation_amplitude(pilots: NDArray, backoff_db: float) -> float:
    """That of an amplifier which is driven this far below it by the symbols that are not silent."""
    powers = (np.abs(pilots) ** 2).sum(axis=1)
    return math.sqrt(powers[powers > 0].mean()) * 10 ** (backoff_db / 20) if powers.any() else math.inf


class PhaseNoise:
    """A locked oscillator's phase over one frame: flat up to the loop's bandwidth, then falling as 1/f²."""

    def __init__(
        self,
        system: System,
        starts_s: NDArray,
        density_dbc_hz: float,
        bandwidth_hz: float,
        rng: np.random.Generator,
    ) -> None:
        self._rate_hz = rate_hz = system.sample_rate_hz
        self._index = np.rint((starts_s - starts_s[0]) * rate_hz).astype(int)[:, np.newaxis]
        self._index = self._index + np.arange(system.fft_size)
        # The phase is periodic, so the period leaves room for a round trip and for the loop's memory.
        least = self._index[-1, -1] + 4 * system.fft_size + rate_hz / bandwidth_hz
        if least > _MAX_PHASE_SAMPLES:
            raise ValueError(
                f"phase noise needs the frame and 1/phase_noise_bandwidth_hz to span at most "
                f"{_MAX_PHASE_SAMPLES} samples, got {least:g}"
            )
        unit = 1 << (int(least).bit_length() - 3)
        length = unit * math.ceil(least / unit)
        density = 10 ** (density_dbc_hz / 10) / (
            1 + (np.fft.rfftfreq(length, 1 / rate_hz) / bandwidth_hz) ** 2
        )
        spectrum = rng.standard_normal(2 * len(density)).view(complex) * np.sqrt(density * rate_hz / 2)
        self._phase_rad = np.fft.irfft(spectrum, length, norm="ortho").astype(np.float32)
        self._now_rad = self._phase_rad[self._index]

    def left_after(self, delay_s: float) -> NDArray[np.complex64]:
        """What the mixer leaves on a signal that left this long ago, (n_symbols, 1, fft_size)."""
        whole, part = divmod(delay_s * self._rate_hz, 1)
        earlier_rad = np.roll(self._phase_rad, int(whole))
        earlier_rad += np.float32(part) * (np.roll(earlier_rad, 1) - earlier_rad)
        turn_rad = earlier_rad[self._index] - self._now_rad
        return np.stack([np.cos(turn_rad), np.sin(turn_rad)], -1).view(np.complex64).swapaxes(1, 2)
