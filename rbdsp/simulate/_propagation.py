"""From the paths of every transmit antenna to received samples, for hardware that has no closed form."""

import math

import numpy as np
from numpy.typing import NDArray

from rbdsp._kernels import fill_path_spectra, sum_paths
from rbdsp._model import Paths, phasor
from rbdsp._system import System
from rbdsp._transform import inverse_transform

_PATHS_AT_ONCE = 8
_MAX_PHASE_SAMPLES = 1 << 24


class Oscillator:
    """A random walk in phase, on the sample grid, shared by the transmitter and the receiver."""

    def __init__(
        self, system: System, linewidth_hz: float, first_s: float, last_s: float, rng: np.random.Generator
    ) -> None:
        self._rate_hz, self._first_s = system.sample_rate_hz, first_s
        length = (last_s - first_s) * self._rate_hz + system.fft_size + 2
        if length > _MAX_PHASE_SAMPLES:
            raise ValueError(
                f"phase noise needs the frame and its longest round trip to span at most "
                f"{_MAX_PHASE_SAMPLES} samples, got {length:g}"
            )
        steps_rad = rng.normal(0, math.sqrt(2 * math.pi * linewidth_hz / self._rate_hz), int(length))
        turns = np.exp(1j * np.cumsum(steps_rad))
        self._windows = np.lib.stride_tricks.sliding_window_view(turns, system.fft_size)

    def windows(self, starts_s: NDArray) -> NDArray[np.complex128]:
        """exp(j·phase) over one symbol's samples from each start."""
        return self._windows[np.rint((starts_s - self._first_s) * self._rate_hz).astype(int)]


def receive(
    system: System, paths: Paths, pilots: NDArray, is_linear: bool, oscillator: Oscillator | None
) -> NDArray[np.complex128]:
    """(n_symbols, fft_size) on one antenna, before Doppler. Time zero is the end of the first CP."""
    count, size = system.n_subcarriers, system.fft_size
    starts_s = np.arange(len(pilots)) * system.symbol_s
    waves = np.zeros((len(pilots), size), np.complex128)
    if is_linear or oscillator:
        for symbol in range(len(pilots)):
            _add_paths(waves[symbol], system, paths, pilots, symbol, is_linear, oscillator)
    else:
        delays = (paths.delays_s - system.delay_spread_s) * system.spacing_hz
        transform = inverse_transform(1, count, size)
        response = sum_paths(paths.amplitudes, delays, count) * transform.chirp[:count]
        for wave, row in zip(waves, pilots, strict=True):
            transform.spectra[0, :count] = row * response
            transform.execute()
            wave += transform.waveforms[0, :size] * transform.chirp
    if oscillator:
        waves *= oscillator.windows(starts_s).conj()
    return waves * phasor(-(count - 1) / 2 * np.arange(size) / size)


def _add_paths(
    wave: NDArray,
    system: System,
    paths: Paths,
    pilots: NDArray,
    symbol: int,
    is_linear: bool,
    oscillator: Oscillator | None,
) -> None:
    """Add one receive window, path by path: each has its own symbol edges and past oscillator phase."""
    count, size = system.n_subcarriers, system.fft_size
    transform = inverse_transform(_PATHS_AT_ONCE, count, size)
    sample_s = np.arange(size) / system.sample_rate_hz
    for first in range(0, system.n_tx, _PATHS_AT_ONCE):
        amplitudes = paths.amplitudes[first : first + _PATHS_AT_ONCE]
        delays_s = paths.delays_s[first : first + _PATHS_AT_ONCE]
        left_s = symbol * system.symbol_s - delays_s  # when the window's first sample left the modulator
        sent = np.full((len(delays_s), 1), symbol)
        if is_linear:
            sent = np.floor((left_s[:, np.newaxis] + sample_s + system.cp_s) / system.symbol_s + 1e-12)
        # Before the frame and after it the transmitter is silent.
        for source in range(max(int(sent.min()), 0), min(int(sent.max()) + 1, len(pilots))):
            delays = (source * system.symbol_s - left_s - system.delay_spread_s) * system.spacing_hz
            fill_path_spectra(transform.spectra, pilots[source] * transform.chirp[:count], amplitudes, delays)
            transform.execute()
            parts = transform.waveforms[: len(delays), :size]
            if oscillator:
                parts *= oscillator.windows(left_s)
            wave += parts.sum(axis=0, where=sent == source) * transform.chirp
