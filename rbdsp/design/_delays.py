"""The delays and phases that make the best rainbow when the delays are limited.

A rainbow gives each frequency a direction. Along that curve through frequency and angle, antenna i's phase
runs almost linearly, at a rate that is the difference between its delay and the one that its place calls for.
Antennas with the same difference stay in phase over the whole band. So short delays are best spent on groups
of neighbours, each a small rainbow of its own, with phases between the groups that favour no direction.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from rbdsp._model.array import Array
from rbdsp._model.paths import phasor
from rbdsp._model.system import SPEED_OF_LIGHT_MPS, System

_POINTS_A_BEAM = 8  # along the curve, to each beamwidth: a dip between two of them is then under 0.2 dB
_LEAST_POINTS = 64
_MAX_TERMS = 1 << 21  # points × antennas: 512 antennas over a half plane
_SHARPNESS = (4.0, 32.0)  # of the soft minimum over log gains. The first finds a basin, the second its floor
_MAX_STEPS = 200
_MAX_TRIES = 24
_WORK = 1 << 17  # tries × points × antennas: a few seconds
_NUDGE_RAD = 0.05  # leaves the saddle point that a symmetric start is
_SHAKE_RAD = 0.7  # reaches the neighbouring optima
_GROUP_STRETCHES = (1.0, 1.25, 1.5)  # a group may be somewhat longer than its delays allow, and gain by that


class Rainbow:
    """The antennas of `array`, and the direction that each frequency of `system` is to serve."""

    def __init__(self, system: System, array: Array) -> None:
        low_rad, high_rad = system.coverage_rad
        n_beams = array.aperture_m / system.wavelength_m * (high_rad - low_rad)
        n_points = max(_LEAST_POINTS, math.ceil(_POINTS_A_BEAM * n_beams))
        if n_points * array.n_antennas > _MAX_TERMS:
            raise ValueError(
                f"{array.n_antennas} antennas over {array.aperture_m / system.wavelength_m:.4g} wavelengths "
                f"are past the limit for a proposal: antennas × beams may be {_MAX_TERMS // _POINTS_A_BEAM}"
            )
        self._array, self._band_hz = array, system.bandwidth_hz
        self._offsets_hz = np.linspace(system.subcarrier_hz[0], system.subcarrier_hz[-1], n_points)
        radio_hz = system.carrier_hz + self._offsets_hz
        # As in Lemma 1, frequency × cos θ is linear over the band, which a line follows exactly.
        along_x = np.linspace(radio_hz[0] * math.cos(low_rad), radio_hz[-1] * math.cos(high_rad), n_points)
        along_y = np.sqrt(np.maximum(radio_hz**2 - along_x**2, 0))
        # (n_points, n_antennas), in cycles
        self._leads = np.column_stack([along_x, along_y]) @ array.positions_m.T / SPEED_OF_LIGHT_MPS
        self._ideal_delays_s = np.polyfit(self._offsets_hz, self._leads, 1)[0]
        self._ideal_delays_s -= self._ideal_delays_s.min()
        self._sizes = np.abs(array.weights) / np.linalg.norm(array.weights)

    @property
    def needed_delay_s(self) -> float:
        """The longest delay of the rainbow that uses the whole aperture."""
        return float(self._ideal_delays_s.max())

    def weakest_gain(self, array: Array) -> float:
        """The least power gain of any frequency towards its own direction, over one antenna's."""
        return self._weakest(array.delays_s, np.angle(array.weights))

    def best_array(self, max_delay_s: float) -> Array:
        """With delays from 0 to `max_delay_s`, and the weights' sizes as they were."""
        if max_delay_s >= self.needed_delay_s:
            ideal = self._ideal_delays_s, self._phases_rad(self._ideal_delays_s)
            tries = [ideal, self._improved(*ideal, self.needed_delay_s)]  # which helps antennas off the line
            return self._with(*max(tries, key=lambda each: self._weakest(*each)))
        # The problem has many local optima, so each start is also tried with its phases shaken.
        rng, starts = np.random.default_rng(0), list(self._starts(max_delay_s))
        tries = []
        for index in range(int(np.clip(_WORK // self._leads.size, len(starts), _MAX_TRIES))):
            delays_s, phases_rad = starts[index % len(starts)]
            shake_rad = _SHAKE_RAD if index >= len(starts) else _NUDGE_RAD
            tries.append(self._improved(delays_s, rng.normal(phases_rad, shake_rad), max_delay_s))
        return self._with(*max(tries, key=lambda each: self._weakest(*each)))

    def _starts(self, limit_s: float) -> Iterator[tuple[NDArray, NDArray]]:
        ideal_s = self._ideal_delays_s
        # A group spans its delays and one step more, since the next group begins a step farther on.
        step_s = self.needed_delay_s / (ideal_s.size - 1)
        whole_s = self.needed_delay_s + step_s
        for n_groups in sorted({math.ceil(whole_s / (limit_s + step_s) / k) for k in _GROUP_STRETCHES}):
            span_s = whole_s / n_groups
            group = np.floor((ideal_s + step_s / 2) / span_s)
            delays_s = np.clip(ideal_s - (group + 0.5) * span_s + (step_s + limit_s) / 2, 0, limit_s)
            # The groups then differ as pure delays do, and quadratic phases make a sum of those nearly flat.
            sweep = min(1.0, span_s * self._band_hz) / n_groups
            yield delays_s, self._phases_rad(delays_s) + np.pi * sweep * (group - (n_groups - 1) / 2) ** 2
        # Two or three equal groups cancel each other somewhere. One may do better, if the other antennas keep
        # out of its way: in pairs that are in opposite phase over the whole band.
        rank = np.argsort(np.argsort(ideal_s))
        is_second = (ideal_s > limit_s) & (rank % 2 == 1)
        delays_s = np.where(ideal_s > limit_s, min(step_s, limit_s) * is_second, ideal_s)
        yield delays_s, self._phases_rad(delays_s) + np.pi * is_second

    def _phases_rad(self, delays_s: NDArray) -> NDArray:
        """Those that put all antennas in phase in the middle of the band."""
        middle = len(self._leads) // 2
        return np.asarray(2 * np.pi * (self._offsets_hz[middle] * delays_s - self._leads[middle]))

    def _improved(self, delays_s: NDArray, phases_rad: NDArray, limit_s: float) -> tuple[NDArray, NDArray]:
        count = delays_s.size
        rad_per_s = 2 * np.pi * np.std(self._offsets_hz)  # makes delays count as much as phases do
        rates = 2 * np.pi * self._offsets_hz / rad_per_s

        def cost(unknowns: NDArray, sharpness: float) -> tuple[float, NDArray]:
            terms = self._terms(unknowns[:count] / rad_per_s, unknowns[count:])
            beam = terms.sum(axis=1)
            gains = np.abs(beam) ** 2 + np.finfo(float).eps
            shares = (gains.min() / gains) ** sharpness
            pulls = 2 * shares / shares.sum() / gains * beam.conj()
            soft_loss = math.log(shares.sum()) / sharpness - math.log(gains.min())
            return soft_loss, (np.stack([-rates * pulls, pulls]) @ terms).imag.ravel()

        unknowns = np.concatenate([delays_s * rad_per_s, phases_rad])
        bounds = [(0.0, limit_s * rad_per_s)] * count + [(-math.inf, math.inf)] * count
        for sharpness in _SHARPNESS:
            unknowns = minimize(
                cost, unknowns, (sharpness,), "L-BFGS-B", True, bounds=bounds, options={"maxiter": _MAX_STEPS}
            ).x
        return np.clip(unknowns[:count] / rad_per_s, 0, limit_s), unknowns[count:]

    def _weakest(self, delays_s: NDArray, phases_rad: NDArray) -> float:
        return float(np.min(np.abs(self._terms(delays_s, phases_rad).sum(axis=1)) ** 2))

    def _terms(self, delays_s: NDArray, phases_rad: NDArray) -> NDArray[np.complex128]:
        cycles = self._leads - np.outer(self._offsets_hz, delays_s) + phases_rad / (2 * np.pi)
        return np.asarray(self._sizes * phasor(cycles))

    def _with(self, delays_s: NDArray, phases_rad: NDArray) -> Array:
        weights = np.abs(self._array.weights) * np.exp(1j * phases_rad)
        return self._array.replace(delays_s=delays_s - delays_s.min(), weights=weights)
