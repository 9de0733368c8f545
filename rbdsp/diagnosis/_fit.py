"""The echoes of an estimator's rows, and what they leave of a frame.

The simulator would load Numba. This model is plain NumPy and takes each symbol as circular, which is good to
about −35 dB: enough to tell faults apart. Spectra are (n_symbols, n_rx, n_subcarriers).
"""

import dataclasses
import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rbdsp._model.array import Array
from rbdsp._model.paths import phasor
from rbdsp._model.system import SPEED_OF_LIGHT_MPS, System
from rbdsp._model.targets import Flag
from rbdsp._samples.ofdm import samples_of, static_response, subcarriers_of

SIGNIFICANT = 100.0
"""An energy over the noise power that neither noise nor the fit of a few numbers reaches."""

_LEAST_NOISE = 1e-6  # of the mean power, for frames that were simulated without noise
_OWN_MISFIT = 3e-3
_CANCELLING = 2.0  # the rows' energies over that of their sum
_ROUNDING = 1e-5  # of sums of floats
_SIDE_ROW = 0.1  # a row with under this share of a neighbour's energy may only be patching its misfit
_NEAR_CELLS, _SAME_SPEED_CELLS = 3, 0.05
_SPLIT = 0.8  # the likeness from which two rows may be one echo
_MOST_MIRRORED = 3
_MIRRORED = 0.3  # the likeness to a stronger row's conjugate from which a row may be its image


@dataclasses.dataclass(frozen=True)
class Radar:
    """What the estimator takes the radio to be."""

    system: System
    pilots: NDArray[np.complex64]
    times_s: NDArray
    has_samples: bool
    reject_static: bool
    tx: Array
    calibration: Any = None

    def learned(self, name: str, neutral: Any) -> Any:
        value = getattr(self.calibration, name, None)
        return neutral if value is None else value

    @functools.cached_property
    def is_working(self) -> NDArray[np.bool_]:
        return np.asarray(np.isfinite(self.learned("noise_powers", np.ones(self.system.n_rx))))

    @functools.cached_property
    def _distinct(self) -> NDArray:
        return self.pilots[:1] if (self.pilots == self.pilots[0]).all() else self.pilots

    @functools.cached_property
    def _static_weights(self) -> NDArray:
        power = np.sum(np.abs(self.pilots) ** 2, axis=0)
        return np.asarray(self.pilots.conj() / np.where(power > 0, power, 1))[:, np.newaxis]

    @functools.cached_property
    def _is_seen(self) -> NDArray[np.bool_]:
        return np.asarray((self.pilots != 0)[:, np.newaxis] & self.is_working[:, np.newaxis])

    def spectra(self, frame: NDArray) -> NDArray[np.complex64]:
        return subcarriers_of(self.system, frame) if self.has_samples else frame

    def visible(self, spectra: NDArray) -> NDArray[np.complex64]:
        """The part that the estimator looks at."""
        if self.reject_static:
            spectra = spectra - self.pilots[:, np.newaxis] * np.sum(spectra * self._static_weights, axis=0)
        return spectra if self._is_seen.all() else spectra * self._is_seen

    def response(self, angle_rad: float, range_m: float) -> NDArray[np.complex128]:
        """(n_rx, n_subcarriers), of a target that stands still."""
        system, rx = self.system, self.system.rx_array
        gains, delays_s = self.learned("tx_gains", 1), self.learned("tx_delays_s", 0)
        beam = self._antennas(self.tx, angle_rad, range_m, gains, delays_s).sum(axis=0)
        channels = self._antennas(rx, angle_rad, range_m, 1, 0)
        channels = channels.sum(axis=0, keepdims=True) if rx.combine else channels
        channels *= np.reshape(self.learned("channel_gains", 1), (-1, 1)) * self.learned("band_response", 1)
        delay_s = 2 * (range_m + self.learned("range_offset_m", 0)) / SPEED_OF_LIGHT_MPS
        return np.asarray(channels * beam * phasor(-system.subcarrier_hz * delay_s))

    def echo(self, row: np.void, pilots: NDArray | None = None, turn_rad: float = 0) -> NDArray[np.complex64]:
        system, sent = self.system, self.pilots if pilots is None else pilots
        response = self.response(row["angle_rad"] + turn_rad, row["range_m"])
        power = np.sum(np.abs(response) ** 2, axis=0)
        offset_hz = (
            power @ system.subcarrier_hz / max(power.sum(), 1e-300) if system.model == "physical" else 0
        )
        doppler_hz = 2 * row["velocity_mps"] * (system.carrier_hz + offset_hz) / SPEED_OF_LIGHT_MPS
        distinct = self._distinct if pilots is None else sent
        spectra = distinct[:, np.newaxis] * (response / math.sqrt(max(power.sum(), 1e-300))).astype(
            np.complex64
        )
        if self.has_samples:
            within = phasor(doppler_hz * np.arange(system.fft_size) / system.sample_rate_hz)
            spectra = subcarriers_of(system, samples_of(system, spectra) * within.astype(np.complex64))
        return np.asarray(spectra * phasor(doppler_hz * self.times_s).astype(np.complex64)[:, None, None])

    def mirrored(self, spectra: NDArray) -> NDArray[np.complex64]:
        """The spectra of the samples' conjugates."""
        if self.system.carrier_index == (self.system.n_subcarriers - 1) / 2:
            return spectra[..., ::-1].conj()
        return np.concatenate([np.zeros_like(spectra[..., :1]), spectra[..., :0:-1].conj()], axis=-1)

    def _antennas(self, array: Array, angle_rad: float, range_m: float, gains: Any, delays_s: Any) -> NDArray:
        system, places_m = self.system, array.positions_m * self.learned("pitch_scale", 1)
        direction = np.array([math.cos(angle_rad), math.sin(angle_rad)])
        farther_m = -places_m @ direction
        if system.model == "physical":
            farther_m = np.hypot(*(range_m * direction - places_m).T) - range_m
        flights_s = farther_m / SPEED_OF_LIGHT_MPS
        weights = array.weights * gains * phasor(-system.carrier_hz * flights_s)
        late_s = array.delays_s + delays_s + flights_s
        terms = np.empty((len(weights), system.n_subcarriers), np.complex128)
        terms[:, 0] = weights * phasor(-late_s * system.subcarrier_hz[0])
        terms[:, 1:] = phasor(-late_s * system.spacing_hz)[:, np.newaxis]
        terms = terms.cumprod(axis=1)
        if array.pattern is None:
            return terms
        angles_rad, table = array.pattern
        place = np.interp(angle_rad, angles_rad, np.arange(len(angles_rad)))
        below = min(int(place), len(angles_rad) - 2)
        return np.asarray(terms * (table[below] + (place - below) * (table[below + 1] - table[below])))


def energy(values: NDArray) -> float:
    return float(np.vdot(values, values).real)


def likeness(first: NDArray, second: NDArray) -> float:
    return abs(complex(np.vdot(first, second))) ** 2 / max(energy(first) * energy(second), 1e-300)


def least_squares(columns: NDArray, targets: NDArray) -> NDArray:
    """The weights (n_columns, ...) of `columns` (n_columns, n) that fit `targets` (..., n) best."""
    adjoint = columns.conj()
    gram = (adjoint @ columns.T).astype(np.complex128)
    scales = np.outer(*2 * [np.sqrt(np.maximum(gram.diagonal().real, 1e-60))])
    inverse = np.linalg.pinv(gram / scales, _ROUNDING, hermitian=True) / scales
    return np.asarray(inverse @ (adjoint @ targets.T), np.complex64)


def peak_contrast(radar: Radar, spectra: NDArray) -> float:
    """One channel's strongest cell in delay and Doppler, over the median at that Doppler."""
    cells = np.abs(np.fft.fft2(spectra * radar.pilots.conj())) ** 2
    return float(cells.max() / max(np.median(cells[np.argmax(cells.max(axis=1))]), 1e-6 * cells.max(), 1e-30))


def noise_and_excess(radar: Radar, spectra: NDArray) -> tuple[float, float]:
    """The noise power of one value, and the energy that stands out from it in delay and Doppler."""
    power = np.abs(radar.pilots) ** 2
    cells = np.fft.fft2(spectra * radar.pilots.conj()[:, np.newaxis], axes=(0, 2))
    cells = np.sum(cells.real**2 + cells.imag**2, axis=1) / power.sum()
    count = max(1, int(radar.is_working.sum()))
    noise = float(np.median(cells)) / (count - 1 / 3)  # the median of a sum of exponentials
    limit = (count + 5 * math.sqrt(count) + math.log(cells.size)) * noise
    return noise, float(cells[cells > limit].sum() * power.mean() / power.max())


class Fit:
    """A frame's rows, strongest first, with their gains fitted again."""

    def __init__(self, radar: Radar, frame: NDArray[np.complex64], rows: NDArray[np.void]) -> None:
        self.radar, self.frame = radar, frame
        self.whole = radar.spectra(frame)
        self.spectra = radar.visible(self.whole)
        unit = [radar.echo(row) for row in rows]
        columns = np.array([radar.visible(each).ravel() for each in unit], np.complex64).reshape(
            len(rows), self.spectra.size
        )
        gains = least_squares(columns, self.spectra.ravel()) if len(rows) else np.zeros(0, np.complex64)
        energies = np.abs(gains) ** 2 * [energy(each) for each in columns]
        order = np.argsort(-energies)
        self.rows, self.gains, self.energies = rows[order], gains[order], energies[order]
        self.echoes = [gains[k] * unit[k] for k in order]
        """Before `Radar.visible`."""
        self.residual = self.spectra - (gains @ columns).reshape(self.spectra.shape)
        noise, self.excess = noise_and_excess(radar, self.residual)
        self.noise = max(noise, _LEAST_NOISE * energy(self.whole) / self.whole.size, 1e-30)
        self.explained = max(energy(self.spectra) - energy(self.residual), 0)

    @functools.cached_property
    def main(self) -> list[int]:
        """The rows that are no likely by-product of a stronger one."""
        return [k for k in self.groups if k in self.unmirrored]

    @property
    def unexplained(self) -> float:
        """The energy above the noise that the main rows leave."""
        return self.excess + float(np.delete(self.energies, self.main).sum())

    @functools.cached_property
    def model(self) -> NDArray[np.complex64]:
        """All that was received without the noise: the main echoes and whatever stands still."""
        return self._moving + self.radar.pilots[:, np.newaxis] * self.static

    @functools.cached_property
    def static(self) -> NDArray[np.complex64]:
        """(n_rx, n_subcarriers): the response that the estimator rejects."""
        return static_response(self.whole - self._moving, self.radar.pilots) * self.radar.reject_static

    @functools.cached_property
    def _moving(self) -> NDArray[np.complex64]:
        return sum((self.echoes[k] for k in self.main), np.zeros_like(self.whole))

    @functools.cached_property
    def unmirrored(self) -> list[int]:
        """The rows that are no likely IQ image of a stronger one."""
        rows = list(range(len(self.rows)))
        for stronger in list(self.groups)[:_MOST_MIRRORED]:
            mirror, most = self.radar.mirrored(self.echoes[stronger]), _SIDE_ROW * self.energies[stronger]
            rows = [
                k for k in rows if self.energies[k] > most or likeness(self.echoes[k], mirror) < _MIRRORED
            ]
        return rows

    @functools.cached_property
    def groups(self) -> dict[int, list[int]]:
        """Rows, each with those that may only patch its misfit."""
        groups: dict[int, list[int]] = {}
        for k in range(len(self.rows)):
            groups.setdefault(next((each for each in groups if self._may_patch(k, each)), k), []).append(k)
        return groups

    @property
    def is_poor(self) -> bool:
        """Whether the rows leave much, or take it only by cancelling each other, as no real targets do."""
        is_cancelling = self.energies.sum() > _CANCELLING * self.explained
        return bool(is_cancelling) or self.excess > max(
            SIGNIFICANT * self.noise, _OWN_MISFIT * self.explained
        )

    @property
    def is_doubted(self) -> bool:
        return self.is_poor or bool((self.rows["flags"] & (Flag.MODEL_MISMATCH | Flag.TARGET_LIMIT)).any())

    @property
    def is_circular(self) -> bool:
        """Whether this model's own error, from paths beyond the prefix, is small against what is left."""
        system = self.radar.system
        if system.model == "paper" or not self.radar.has_samples:
            return True
        late_s = 2 * self.rows["range_m"] / SPEED_OF_LIGHT_MPS + system.delay_spread_s - system.cp_s
        error = 2 * self.energies @ np.maximum(late_s * system.spacing_hz, 0)
        return bool(error < max(SIGNIFICANT * self.noise, _OWN_MISFIT * self.explained))

    def _may_patch(self, k: int, stronger: int) -> bool:
        """A fault that stands still leaves its misfit at the echo's own speed, and near its range."""
        system, row, other = self.radar.system, self.rows[k], self.rows[stronger]
        reach_m = SPEED_OF_LIGHT_MPS * system.delay_spread_s + _NEAR_CELLS * system.range_resolution_m
        cell_mps = system.wavelength_m / 2 / (np.ptp(self.radar.times_s) + system.symbol_s)
        reach_mps = _SAME_SPEED_CELLS * cell_mps + 4 * row["velocity_std_mps"]
        return bool(
            abs(row["range_m"] - other["range_m"]) < reach_m
            and abs(row["velocity_mps"] - other["velocity_mps"]) < reach_mps
            and (
                self.energies[k] < _SIDE_ROW * self.energies[stronger]
                or likeness(self.echoes[k], self.echoes[stronger]) > _SPLIT
            )
        )
