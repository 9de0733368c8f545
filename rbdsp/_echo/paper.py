"""The paper's echo: plane waves, one Doppler shift, and a prefix that covers every path."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rbdsp._echo.columns import shortened
from rbdsp._echo.frame import Frame
from rbdsp._echo.kernels import add_waveforms, fill_derivative_spectra, fill_derivatives, fill_spectra
from rbdsp._echo.response import Band, Response
from rbdsp._echo.sharp_edges import receive_path_by_path
from rbdsp._echo.transform import inverse_transform
from rbdsp._model.paths import Paths, PhaseStep, phasor
from rbdsp._model.system import SPEED_OF_LIGHT_MPS, System
from rbdsp._model.targets import TARGET_DTYPE, checked_targets
from rbdsp._native.fftw import aligned_zeros

_USERS_AT_ONCE = 4  # more would spill the buffers out of the cache
_SYMBOLS_AT_ONCE = 32  # bounds the memory of a long frame's derivatives
_SAMPLES_AT_ONCE = 1 << 17  # the same, without the closed form
_FLOATS_PER_USER = TARGET_DTYPE.itemsize // 8


class PaperEcho:
    """The paper's own arrays have a closed-form spectrum: one inverse FFT for each user and symbol."""

    def __init__(self, system: System, response: Response, sharp_edges: bool, has_closed_form: bool) -> None:
        self.system, self._response, self._sharp_edges = system, response, sharp_edges
        self._has_closed_form, self._band = has_closed_form, Band.of_subcarriers(system)
        if not has_closed_form:
            return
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

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_transmitter" in state:  # within a released `Radio`
            state |= {
                "_response": Response(state["system"], state["_transmitter"]),
                "_has_closed_form": False,
            }
        vars(self).update(state, _band=Band.of_subcarriers(state["system"]))

    def add_echoes(self, samples: NDArray, users: NDArray[np.void], frame: Frame) -> bool:
        if not self._has_closed_form or frame.times_s is not None:
            return self._add_any_echoes(samples, checked_targets(users), frame)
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
        if not self._has_closed_form or frame.times_s is not None:
            return shortened(self._any_derivatives(users, frame)).reshape(-1, 4, len(users))
        count, antenna = len(users), np.arange(self.system.n_rx)[:, np.newaxis]
        arrival = phasor(antenna * (np.cos(users["angle_rad"]) / -2))
        # Each derivative is a sum of (antenna vector) ⊗ (waveform), and each factor can be shortened alone.
        across = shortened([np.concatenate([arrival, -1j * np.pi * antenna * arrival], axis=1)])
        across = across.reshape(-1, 1, 2, count)
        along = shortened(self._waveforms(users, frame.pilots)).reshape(-1, 4, count)
        columns = across[:, :, :1] * along  # (antenna, time, derivative, user)
        columns[:, :, 1] += across[:, :, 1] * along[:, 0]
        return columns.reshape(-1, 4, count)

    def _add_any_echoes(self, samples: NDArray, users: NDArray[np.void], frame: Frame) -> bool:
        with np.errstate(over="ignore", invalid="ignore"):
            for angle_rad, range_m, velocity_mps, gain in users.tolist():
                if self._sharp_edges or frame.oscillator:
                    samples += gain * self._path_by_path(angle_rad, range_m, velocity_mps, frame)
                    continue
                gains = gain * self._response.gains(angle_rad, np.array([range_m]), self._band)
                for symbols in self._blocks(frame, 1):
                    samples[symbols] += self._moving(gains, velocity_mps, frame, symbols)
        return bool(np.isfinite(samples).all())

    def _any_derivatives(self, users: NDArray[np.void], frame: Frame) -> Iterator[NDArray[np.complex128]]:
        system = self.system
        gains = self._response.with_derivatives(users["angle_rad"], users["range_m"], self._band)
        gains[:, 2] *= system.max_range_m
        for symbols in self._blocks(frame, len(users)):
            starts = frame.starts_s(system)[symbols, np.newaxis, np.newaxis] * system.spacing_hz
            columns = np.empty((4, len(users), len(starts), system.n_rx, system.fft_size), np.complex128)
            for k, velocity_mps in enumerate(users["velocity_mps"]):
                waves = self._moving(gains[k].reshape(1, 3 * system.n_rx, -1), velocity_mps, frame, symbols)
                columns[:3, k] = np.split(waves, 3, axis=1)
            columns[3] = columns[0] * (2j * np.pi * (starts + np.arange(system.fft_size) / system.fft_size))
            yield columns.reshape(4 * len(users), -1).T

    def _blocks(self, frame: Frame, n_users: int) -> Iterator[slice]:
        length = max(1, _SAMPLES_AT_ONCE // (self.system.n_rx * self.system.fft_size * n_users))
        return (slice(first, first + length) for first in range(0, len(frame.pilots), length))

    def _moving(self, gains: NDArray, velocity_mps: float, frame: Frame, symbols: slice) -> NDArray:
        """(symbols, rows, fft_size) through the gains (1, rows, n_subcarriers), with a Doppler shift."""
        from rbdsp._echo.signal import own_cycles  # loads SciPy, which the closed form does not need

        by_symbol, by_sample = self._doppler(velocity_mps, frame.starts_s(self.system)[symbols])
        return own_cycles(self.system, frame.pilots[symbols]).through(gains, by_symbol, by_sample)

    def _doppler(self, velocity_mps: float, starts_s: NDArray) -> tuple[NDArray, NDArray]:
        system, doppler_hz = self.system, 2 * velocity_mps / self.system.wavelength_m
        within_s = np.arange(system.fft_size) / system.sample_rate_hz
        return phasor(doppler_hz * starts_s).reshape(-1, 1, 1), phasor(doppler_hz * within_s)[np.newaxis]

    def _path_by_path(self, angle_rad: float, range_m: float, velocity_mps: float, frame: Frame) -> NDArray:
        tx, rx, band = self._response.tx, self._response.rx, self._band
        out, back = (side.paths(side.legs(angle_rad, None)) for side in (tx, rx))
        out = out.delayed(2 * range_m / SPEED_OF_LIGHT_MPS)
        pattern = np.ravel(tx.pattern(angle_rad, band) * rx.pattern(angle_rad, band))
        preceding = None if frame.preceding is None else frame.preceding * pattern
        frame = frame._replace(pilots=frame.pilots * pattern, preceding=preceding)

        @functools.lru_cache(maxsize=1)  # the paper's receive antennas all have the same delay
        def received(delay_s: float) -> NDArray[np.complex128]:
            return self.receive(Paths(out.amplitudes.ravel(), out.delays_s.ravel() + delay_s), frame)

        channels = [
            sum(amplitude * received(delay_s) for amplitude, delay_s in zip(*antennas, strict=True))
            for antennas in zip(back.amplitudes[0], back.delays_s[0], strict=True)
        ]
        by_symbol, by_sample = self._doppler(velocity_mps, frame.starts_s(self.system))
        return np.stack(channels, axis=1) * by_symbol * by_sample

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
