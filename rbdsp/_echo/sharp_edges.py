"""The paper's model path by path, for when each path has its own symbol edges or past oscillator phase."""

import numpy as np
from numpy.typing import NDArray

from rbdsp._echo.frame import Frame
from rbdsp._echo.kernels import fill_path_spectra
from rbdsp._echo.transform import inverse_transform
from rbdsp._model.paths import Paths, phasor
from rbdsp._model.system import System

_PATHS_AT_ONCE = 8


def receive_path_by_path(
    system: System, paths: Paths, frame: Frame, sharp_edges: bool
) -> NDArray[np.complex128]:
    """(n_symbols, fft_size) on one antenna, before Doppler. Time zero is the end of the first CP."""
    size = system.fft_size
    waves = np.zeros((len(frame.pilots), size), np.complex128)
    starts_s = frame.starts_s(system)
    for symbol, wave in enumerate(waves):
        _add_paths(
            wave, system, paths, frame, symbol, starts_s[symbol], sharp_edges and frame.times_s is None
        )
    if frame.oscillator:
        waves *= frame.oscillator.windows(starts_s).conj()
    return waves * phasor(-system.carrier_index * np.arange(size) / size)


def _add_paths(
    wave: NDArray, system: System, paths: Paths, frame: Frame, symbol: int, start_s: float, sharp_edges: bool
) -> None:
    count, size = system.n_subcarriers, system.fft_size
    transform = inverse_transform(_PATHS_AT_ONCE, count, size)
    sample_s = np.arange(size) / system.sample_rate_hz
    preceding = frame.pilots[:0] if frame.preceding is None else frame.preceding
    for first in range(0, len(paths.delays_s), _PATHS_AT_ONCE):
        amplitudes = paths.amplitudes[first : first + _PATHS_AT_ONCE]
        delays_s = paths.delays_s[first : first + _PATHS_AT_ONCE]
        left_s = symbol * system.symbol_s - delays_s  # when the window's first sample left the modulator
        sent = np.full((len(delays_s), 1), symbol)
        if sharp_edges:
            sent = np.floor((left_s[:, np.newaxis] + sample_s + system.cp_s) / system.symbol_s + 1e-12)
        # Before the preceding symbols and after the frame the transmitter is silent.
        for source in range(
            max(int(sent.min()), -len(preceding)), min(int(sent.max()) + 1, len(frame.pilots))
        ):
            row = (frame.pilots if source >= 0 else preceding)[source] * transform.chirp[:count]
            delays = (source * system.symbol_s - left_s - system.delay_offset_s) * system.spacing_hz
            fill_path_spectra(transform.spectra, row, amplitudes, delays, system.carrier_index)
            transform.execute()
            parts = transform.waveforms[: len(delays), :size]
            if frame.oscillator:
                parts *= frame.oscillator.windows(start_s - delays_s)
            wave += parts.sum(axis=0, where=sent == source) * transform.chirp
