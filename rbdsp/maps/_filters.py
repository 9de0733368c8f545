"""The matched filter over angle and range of the paper's arrays, for its echo and for the physical one.

Each has two steps, with the sum over symbols between them: `spectra` multiplies each symbol by what was sent,
and `power` scans the result. Weights have unit energy, so noise alone gives its power in one sample.
"""

import math

import numpy as np
from numpy.typing import NDArray

from rbdsp._model.paths import PhaseStep, phasor
from rbdsp._model.system import System, longest_lines_s
from rbdsp.maps._frame import subcarrier_values

_LOBES_KEPT = 8  # on each side of a beam's peak; those beyond hold 1.3% of an echo's energy
_EDGE_SAMPLES = 16  # beyond the longest and the shortest path, for the interpolation's tails
_LAGS_PER_CELL = 8  # of range; the nearest lag then loses under 0.05 dB
LEAST_ENERGY = 0.05  # of the mean: a symbol's edges light even the angles whose subcarriers are off
_WEIGHTS_KEPT = 1 << 24


def beam_width(system: System) -> int:
    """How many subcarriers light one angle."""
    step = abs(PhaseStep.of_rainbow(system).step)
    return min(system.n_subcarriers, 2 * math.ceil(_LOBES_KEPT / (system.n_tx * step)) + 1)


def _beams(system: System, pilots: NDArray, cosine: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Each angle's subcarriers and their gains, both (n_angles, width), and its echo's energy."""
    width, n_tx, psi = beam_width(system), system.n_tx, PhaseStep.of_rainbow(system)
    middle = np.rint(system.subcarrier_at(np.arccos(cosine))).astype(int)
    subcarriers = np.clip(middle - width // 2, 0, system.n_subcarriers - width)[:, None] + np.arange(width)
    u = cosine[:, None]
    cycles = psi.first + psi.first_per_u * u + subcarriers * (psi.step + psi.step_per_u * u)
    cycles -= np.rint(cycles)
    gain = phasor((n_tx - 1) * cycles / 2) * np.sinc(n_tx * cycles) / np.sinc(cycles)
    lit = (np.abs(pilots) ** 2).sum(axis=0)
    return (
        subcarriers,
        gain,
        (np.abs(gain) ** 2 * lit[subcarriers]).sum(axis=1) * system.n_rx * system.fft_size,
    )


class PaperFilter:
    """A plane wave within the prefix: each angle has a few subcarriers, and a delay turns their phases."""

    def __init__(self, system: System, pilots: NDArray, cosine: NDArray, delays: NDArray) -> None:
        """`delays` are the round trips in symbol lengths, without the prefix."""
        self._system, self._matched = system, pilots.conj()[:, None]
        self._subcarriers, gain, energy = _beams(system, pilots, cosine)
        arrival = phasor(np.arange(system.n_rx)[:, None, None] * cosine[:, None] / 2)
        weights = arrival * gain.conj() / np.sqrt(np.where(energy > 0, energy, np.inf))[:, None]
        self._weights = weights.astype(np.complex64)
        self._turns = phasor(np.arange(gain.shape[1])[:, None] * delays).astype(np.complex64)
        self.scratch_size = max(weights.size, len(cosine) * len(delays))

    def spectra(self, frame: NDArray) -> NDArray[np.complex64]:
        """(n_symbols, n_rx, n_bins)"""
        return (subcarrier_values(self._system, frame) * self._matched).astype(np.complex64)

    def power(self, spectra: NDArray) -> NDArray[np.float32]:
        """From (n_cells, n_rx, n_bins) to (n_cells, n_angles, n_ranges)."""
        beams = np.einsum("draw,raw->daw", spectra[:, :, self._subcarriers], self._weights)
        return np.abs(beams.reshape(-1, len(self._turns)) @ self._turns).reshape(*beams.shape[:2], -1) ** 2


class Correlator:
    """Correlates with the signal as it was sent, prefixes and earlier symbols included."""

    def __init__(self, system: System, pilots: NDArray, delays: NDArray, preceding: NDArray | None) -> None:
        shortest, longest = delays.min(), delays.max() + longest_lines_s(system) * system.spacing_hz
        first = -math.ceil(longest * system.fft_size) - _EDGE_SAMPLES
        stop = system.fft_size - math.floor(shortest * system.fft_size) + _EDGE_SAMPLES
        self.length = 1 << (max(stop - first, system.fft_size) - 1).bit_length()
        sent = np.zeros((len(pilots), self.length), np.complex64)
        times = np.arange(first, stop)
        sent[:, times % self.length] = _as_sent(system, pilots, preceding, times, system.delay_offset_s)
        self._matched = np.fft.fft(sent).conj()[:, None]

    def spectra(self, frame: NDArray) -> NDArray:
        """(n_symbols, n_rx, length)"""
        return np.fft.fft(frame.astype(np.complex64), self.length) * self._matched


class PhysicalFilter:
    """Each transmit antenna has its own lag of the correlation, and they add along the curved wavefront."""

    def __init__(
        self,
        system: System,
        pilots: NDArray,
        cosine: NDArray,
        delays: NDArray,
        range_m: NDArray,
        correlator: Correlator,
    ) -> None:
        self._system, self._cosine, self._range_m = system, cosine, range_m
        self.spectra, length = correlator.spectra, correlator.length
        lines_s = np.arange(system.n_tx) * system.delay_step_s + system.delay_offset_s
        lags = (delays[:, None] + lines_s * system.spacing_hz) * system.fft_size
        self._oversampling = math.ceil(_LAGS_PER_CELL * system.n_subcarriers / system.fft_size)
        self._lags = np.rint(lags * self._oversampling).astype(int) % (length * self._oversampling)
        energy = _beams(system, pilots, cosine)[2] * system.n_tx**2
        self._scale = self._oversampling / np.sqrt(np.maximum(energy, LEAST_ENERGY * energy.mean() or np.inf))
        self._kept: dict[int, tuple[NDArray, NDArray]] = {}
        self.scratch_size = max(system.n_rx * length * self._oversampling, len(cosine) * len(delays))

    def power(self, spectra: NDArray) -> NDArray[np.float32]:
        """From (n_cells, n_rx, n_bins) to (n_cells, n_angles, n_ranges)."""
        n_cells, n_rx, length = spectra.shape
        padded = np.zeros((n_cells, n_rx, length * self._oversampling), np.complex64)
        padded[..., : length // 2], padded[..., -length // 2 :] = np.split(spectra, 2, axis=-1)
        correlation = np.fft.ifft(padded).reshape(n_cells * n_rx, -1)
        power = np.empty((n_cells, len(self._cosine), len(self._lags)), np.float32)
        for index, lags in enumerate(self._lags):
            transmit, receive = self._weights(index)
            beams = (correlation[:, lags] @ transmit).reshape(n_cells, n_rx, -1)
            power[..., index] = np.abs((beams * receive).sum(axis=1)) ** 2
        return power

    def _weights(self, index: int) -> tuple[NDArray, NDArray]:
        """(n_tx, n_angles) and (n_rx, n_angles) at one range."""
        if index in self._kept:
            return self._kept[index]
        system = self._system
        # In wavelengths. A user cannot be nearer than the array is long.
        distance = max(self._range_m[index] / system.wavelength_m, system.n_tx / 2)

        def path(count: int, side: int) -> NDArray:
            place = side * (np.arange(count)[:, None] - (count - 1) / 2) / 2
            return np.sqrt(distance**2 + place**2 - 2 * distance * place * self._cosine) - distance

        steering = np.arange(system.n_tx)[:, None] * math.cos(system.center_angle_rad) / 2
        turns = path(system.n_tx, 1) + steering
        phase_rad = (2 * np.pi * (turns - np.rint(turns))).astype(
            np.float32
        )  # several times faster than double
        transmit = np.cos(phase_rad) + 1j * np.sin(phase_rad)
        weights = transmit, (phasor(path(system.n_rx, -1)) * self._scale).astype(np.complex64)
        if len(self._kept) * transmit.size < _WEIGHTS_KEPT:
            self._kept[index] = weights
        return weights


def _as_sent(
    system: System, pilots: NDArray, preceding: NDArray | None, times: NDArray, common_s: float
) -> NDArray[np.complex64]:
    """(n_symbols, n_times): the converter's samples, counted from the end of each symbol's prefix."""
    size, prefix = system.fft_size, round(system.cp_fraction * system.fft_size)
    silence = np.zeros((1, system.n_subcarriers))
    symbols = pilots if preceding is None else np.concatenate([silence, preceding, pilots, silence])
    advance = phasor((np.arange(system.n_subcarriers) - system.carrier_index) * common_s * system.spacing_hz)
    cycles = np.fft.ifft((symbols * advance).astype(np.complex64), size, norm="forward")
    later, within = np.divmod(times + prefix, size + prefix)
    rows = np.arange(len(pilots))[:, None] + later
    rows = (
        rows % len(pilots) if preceding is None else np.clip(rows + 1 + len(preceding), 0, len(symbols) - 1)
    )
    carrier = phasor(-system.carrier_index * (within - prefix) / size).astype(np.complex64)
    return cycles[rows, (within - prefix) % size] * carrier
