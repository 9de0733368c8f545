"""The paper's echo: plane waves, one Doppler shift, and a prefix that covers every path."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from rbdsp._echo.columns import shortened
from rbdsp._echo.frame import Frame
from rbdsp._echo.kernels import add_waveforms, fill_derivative_spectra, fill_derivatives, fill_spectra
from rbdsp._echo.sharp_edges import receive_path_by_path
from rbdsp._echo.transform import inverse_transform
from rbdsp._model.paths import Paths, PhaseStep, phasor
from rbdsp._model.system import System
from rbdsp._model.targets import TARGET_DTYPE
from rbdsp._native.fftw import aligned_zeros

_USERS_AT_ONCE = 4  # more would spill the buffers out of the cache
_SYMBOLS_AT_ONCE = 32  # bounds the memory of a long frame's derivatives
_FLOATS_PER_USER = TARGET_DTYPE.itemsize // 8


class PaperEcho:
    """Ideal hardware has a closed-form spectrum, and needs one inverse FFT for each user and symbol."""

    def __init__(self, system: System, transmitter: Paths | None, sharp_edges: bool) -> None:
        self.system, self._transmitter, self._sharp_edges = system, transmitter, sharp_edges
        self._work = aligned_zeros((5, -(-system.fft_size // 8) * 8), np.float64)
        self._terms = np.array(
            [
                system.n_tx,
                *PhaseStep.of_rainbow(system),
                1 / system.max_range_m,
                1 / system.speed_per_subcarrier_mps,
                1 + system.cp_fraction,
                system.carrier_index,
            ]
        )

    def add_echoes(self, samples: NDArray, users: NDArray[np.void], frame: Frame) -> bool:
        if self._transmitter is not None:
            return self._add_echoes_of_paths(samples, users, frame, self._transmitter)
        numbers, pilots = users.view(np.float64), frame.pilots
        for first in range(0, len(users), _USERS_AT_ONCE):
            count = min(_USERS_AT_ONCE, len(users) - first)
            transform = inverse_transform(count, self.system.n_subcarriers, self.system.fft_size)
            group = numbers[first * _FLOATS_PER_USER :]
            shared = transform.chirp, self._terms, self._work
            for symbol in range(len(pilots)):
                if not fill_spectra(transform.spectra, group, pilots[symbol], *shared):
                    return False
                transform.execute()
                if not add_waveforms(samples, symbol, transform.waveforms, group, *shared):
                    return False
        return True

    def receive(self, paths: Paths, frame: Frame) -> NDArray[np.complex128]:
        if self._sharp_edges or frame.oscillator:
            return receive_path_by_path(self.system, paths, frame, self._sharp_edges)
        from rbdsp._echo.signal import own_cycles  # loads SciPy, which the closed form does not need

        return own_cycles(self.system, frame.pilots).through_fixed(paths)

    def derivatives(self, users: NDArray[np.void], frame: Frame) -> NDArray[np.complex128]:
        count, antenna = len(users), np.arange(self.system.n_rx)[:, np.newaxis]
        arrival = phasor(antenna * (np.cos(users["angle_rad"]) / -2))
        # Each derivative is a sum of (antenna vector) ⊗ (waveform), and each factor can be shortened alone.
        across = shortened([np.concatenate([arrival, -1j * np.pi * antenna * arrival], axis=1)])
        across = across.reshape(-1, 1, 2, count)
        along = shortened(self._waveforms(users, frame.pilots)).reshape(-1, 4, count)
        columns = across[:, :, :1] * along  # (antenna, time, derivative, user)
        columns[:, :, 1] += across[:, :, 1] * along[:, 0]
        return columns.reshape(-1, 4, count)

    def _add_echoes_of_paths(
        self, samples: NDArray, users: NDArray[np.void], frame: Frame, transmitter: Paths
    ) -> bool:
        system = self.system
        starts_s = np.arange(len(samples))[:, np.newaxis] * system.symbol_s
        time_s = starts_s + np.arange(system.fft_size) / system.sample_rate_hz
        for angle_rad, range_m, velocity_mps, gain in users.tolist():
            waves = self.receive(transmitter.reflected(system, angle_rad, range_m), frame)
            waves *= gain * phasor(2 * velocity_mps / system.wavelength_m * time_s)
            arrival = phasor(-np.arange(system.n_rx) * math.cos(angle_rad) / 2)
            samples += waves[:, np.newaxis] * arrival[:, np.newaxis]
        return bool(np.isfinite(samples).all())

    def _waveforms(self, users: NDArray[np.void], pilots: NDArray) -> Iterator[NDArray[np.complex128]]:
        """The echoes on one antenna and their three derivatives, as columns, some symbols at a time."""
        system = self.system
        transform = inverse_transform(3, system.n_subcarriers, system.fft_size)
        psi, center_bin, n_tx = tuple(PhaseStep.of_rainbow(system)), system.carrier_index, float(system.n_tx)
        for first in range(0, len(pilots), _SYMBOLS_AT_ONCE):
            chirped = pilots[first : first + _SYMBOLS_AT_ONCE] * transform.chirp[: system.n_subcarriers]
            waves = np.empty((4, len(users), len(chirped), system.fft_size), np.complex128)
            for k, (angle_rad, range_m, velocity_mps, _) in enumerate(users.tolist()):
                u, delay = math.cos(angle_rad), range_m / system.max_range_m
                doppler = velocity_mps / system.speed_per_subcarrier_mps
                for symbol, row in enumerate(chirped):
                    fill_derivative_spectra(transform.spectra, row, n_tx, psi, u, delay, center_bin)
                    transform.execute()
                    start = (first + symbol) * (1 + system.cp_fraction)
                    out = waves[:, k, symbol]
                    fill_derivatives(out, transform.waveforms, transform.chirp, doppler, start, center_bin)
            yield waves.reshape(4 * len(users), -1).T
