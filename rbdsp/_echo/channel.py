"""The echo as a radio's demodulator gives it: pilots times the channel, at each symbol and subcarrier."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from rbdsp._echo.columns import shortened
from rbdsp._echo.frame import Frame
from rbdsp._echo.kernels import add_channel
from rbdsp._echo.response import Band, Response
from rbdsp._model.paths import Paths
from rbdsp._model.system import SPEED_OF_LIGHT_MPS, System
from rbdsp._model.targets import checked_targets

_POINTS_AT_ONCE = 1 << 15  # of the grid times the users, so that the work stays in the cache


class ChannelEcho:
    """Frames are (n_symbols, n_rx, n_subcarriers). Nothing leaks between subcarriers or symbols."""

    def __init__(self, system: System, response: Response) -> None:
        self.system, self._response, self._band = system, response, Band.of_subcarriers(system)

    def add_echoes(self, samples: NDArray, users: NDArray[np.void], frame: Frame) -> bool:
        users, times_s = checked_targets(users), frame.starts_s(self.system)
        at_once = max(1, 8 * _POINTS_AT_ONCE // samples[0].size)
        with np.errstate(over="ignore", invalid="ignore"):
            for first in range(0, len(users), at_once):
                some = users[first : first + at_once]
                gains = self._response.gains(some["angle_rad"], some["range_m"], self._band)
                gains *= some["gain"][:, np.newaxis, np.newaxis]
                self._add(samples, frame.pilots, gains, some["velocity_mps"], times_s)
        return bool(np.isfinite(samples).all())

    def receive(self, paths: Paths, frame: Frame) -> NDArray[np.complex128]:
        return frame.pilots * self._band.through(*paths)

    def derivatives(self, users: NDArray[np.void], frame: Frame) -> NDArray[np.complex128]:
        return shortened(self._derivative_blocks(users, frame)).reshape(-1, 4, len(users))

    def _derivative_blocks(self, users: NDArray[np.void], frame: Frame) -> Iterator[NDArray[np.complex128]]:
        system, times_s = self.system, frame.starts_s(self.system)
        gains = self._response.with_derivatives(users["angle_rad"], users["range_m"], self._band)
        gains[:, 2] *= system.max_range_m
        radio_hz = system.carrier_hz + system.subcarrier_hz * (system.model == "physical")
        by_doppler = gains[:, :1] * (2j * np.pi * system.spacing_hz * radio_hz / system.carrier_hz)
        gains = np.concatenate([gains, by_doppler], axis=1).swapaxes(0, 1)  # (4, user, channel, subcarrier)
        at_once = max(1, _POINTS_AT_ONCE // gains[0].size)
        for first in range(0, len(times_s), at_once):
            pilots, some_s = frame.pilots[first : first + at_once], times_s[first : first + at_once]
            moving = np.zeros((len(users), len(pilots), 1, system.n_subcarriers), np.complex128)
            for rows, velocity_mps in zip(moving, users["velocity_mps"], strict=True):
                self._add(rows, pilots, np.ones_like(rows[:1]), np.array([velocity_mps]), some_s)
            columns = gains[:, :, np.newaxis] * moving
            columns[3] *= some_s[:, np.newaxis, np.newaxis]
            yield columns.reshape(4 * len(users), -1).T

    def _add(
        self, out: NDArray, pilots: NDArray, gains: NDArray, velocities_mps: NDArray, times_s: NDArray
    ) -> None:
        system = self.system
        step_hz = (
            system.spacing_hz if system.model == "physical" else 0.0
        )  # the paper's users keep their range
        lowest_hz = system.carrier_hz - system.carrier_index * step_hz
        nearer_s = np.outer(times_s, 2 * velocities_mps / SPEED_OF_LIGHT_MPS)
        add_channel(out, pilots, gains, nearer_s * lowest_hz, nearer_s * step_hz)
