"""The matched filter of any array, from its response. It has the same two steps as the others."""

import itertools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rbdsp._echo import Band, Response
from rbdsp._model.paths import phasor
from rbdsp._model.system import SPEED_OF_LIGHT_MPS, System
from rbdsp.maps._filters import LEAST_ENERGY, Correlator
from rbdsp.maps._frame import subcarrier_values

_ZONE_RAD = 0.8  # the most that the wavefront's shape changes over ranges that share weights: under 0.1 dB
_MOST_DIRECT_RANGES = 400  # for more, a chirp-z transform is quicker than a product of matrices
_WEIGHTS_KEPT = 1 << 24


class ResponseFilter:
    """With a `correlator` it sees the symbols' edges. Without, each symbol is circular or a channel."""

    def __init__(
        self,
        system: System,
        pilots: NDArray,
        angle_rad: NDArray,
        delays: NDArray,
        range_m: NDArray,
        is_channel: bool,
        correlator: Correlator | None,
    ) -> None:
        self._system, self._response, self._angle_rad = system, Response(system), angle_rad
        self._matched, self._lit = (
            pilots.conj()[:, None].astype(np.complex64),
            (np.abs(pilots) ** 2).sum(axis=0),
        )
        self._is_channel, self._correlator = is_channel, correlator
        self._band, self._gain = Band.of_subcarriers(system), 1.0 if is_channel else system.fft_size**-0.5
        if correlator is not None:
            length = correlator.length
            self._band = Band(length, length // 2, system.sample_rate_hz / length, 0.0)
            self._gain /= length
        cycles = delays * self._band.step_hz / system.spacing_hz
        self._zones = [
            (zone, middle_m, _range_scan(self._band.n_tones, cycles[zone]))
            for zone, middle_m in _zones(system, angle_rad, range_m)
        ]
        self._n_ranges = len(range_m)
        self._kept: dict[float | None, NDArray] = {}
        self.scratch_size = max(system.n_rx * self._band.n_tones, len(angle_rad) * len(range_m))

    def spectra(self, frame: NDArray) -> NDArray:
        """(n_symbols, n_rx, n_tones)"""
        if self._correlator is not None:
            return np.fft.fftshift(self._correlator.spectra(frame), axes=-1)
        frame = frame.astype(np.complex64)
        return (frame if self._is_channel else subcarrier_values(self._system, frame)) * self._matched

    def power(self, spectra: NDArray) -> NDArray[np.float32]:
        """From (n_cells, n_rx, n_tones) to (n_cells, n_angles, n_ranges)."""
        power = np.empty((len(spectra), len(self._angle_rad), self._n_ranges), np.float32)
        for zone, middle_m, scan in self._zones:
            weights = self._weights(middle_m)
            for cell, channels in zip(power, spectra, strict=True):  # one at a time stays in the cache
                beams = channels[0] * weights[:, 0]
                for channel in range(1, len(channels)):
                    beams += channels[channel] * weights[:, channel]
                cell[:, zone] = np.abs(scan(beams)) ** 2
        return power

    def _weights(self, range_m: float | None) -> NDArray[np.complex64]:
        """(n_angles, n_rx, n_tones)"""
        if range_m in self._kept:
            return self._kept[range_m]
        ranges_m = None if range_m is None else np.full(len(self._angle_rad), range_m)
        beams = self._response.beams(self._angle_rad, ranges_m, Band.of_subcarriers(self._system))
        energy = (np.abs(beams) ** 2).sum(axis=1) @ self._lit
        if self._correlator is not None:
            beams = self._response.beams(self._angle_rad, ranges_m, self._band)
            energy = np.maximum(energy, LEAST_ENERGY * energy.mean())
        scale = self._gain / np.sqrt(np.where(energy > 0, energy, np.inf))
        weights = (beams.conj() * scale[:, None, None]).astype(np.complex64)
        if len(self._kept) * weights.size < _WEIGHTS_KEPT:
            self._kept[range_m] = weights
        return weights


def _zones(system: System, angle_rad: NDArray, range_m: NDArray) -> list[tuple[slice, float | None]]:
    """Runs of ranges over which the wavefront keeps its shape, each with the range that stands for it."""
    if system.model == "paper":
        return [(slice(None), None)]
    some_rad = angle_rad[:: max(1, len(angle_rad) // 16)]
    bend_rad_m, reach_m = 0.0, system.wavelength_m
    for array in system.tx_array, system.rx_array:
        # A path is longer than a plane wave's by (its antenna's distance from the line of sight)²/2r. What
        # all antennas share of that turns no beam, and only delays the echo.
        aside_m2 = (array.positions_m @ [np.sin(some_rad), -np.cos(some_rad)]) ** 2
        differing_m2, shared_m2 = np.ptp(aside_m2, axis=0).max(), aside_m2.max()
        bend_rad_m += math.pi * (differing_m2 * system.carrier_hz + shared_m2 * system.bandwidth_hz)
        reach_m = max(reach_m, np.hypot(*array.positions_m.T).max())
    nearness = 1 / np.maximum(range_m, 2 * reach_m)  # a user cannot be among the antennas
    labels = np.floor(nearness * bend_rad_m / SPEED_OF_LIGHT_MPS / _ZONE_RAD)
    edges = [0, *(np.flatnonzero(np.diff(labels)) + 1), len(range_m)]
    return [
        (slice(first, stop), 2 / (nearness[first] + nearness[stop - 1]))
        for first, stop in itertools.pairwise(edges)
    ]


def _range_scan(n_tones: int, cycles: NDArray) -> Callable[[NDArray], NDArray]:
    """Σ_k rows[:, k]·exp(j2π·k·cycles), for evenly spaced cycles."""
    if len(cycles) > _MOST_DIRECT_RANGES:
        from scipy.signal import CZT  # slow to import

        return CZT(n_tones, len(cycles), phasor(cycles[1] - cycles[0]), phasor(-cycles[0]))
    turns = phasor(np.outer(np.arange(n_tones), cycles)).astype(np.complex64)
    return lambda rows: rows @ turns
