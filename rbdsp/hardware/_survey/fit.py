"""The most probable faults: Gauss-Newton steps under priors with heavy tails, and how sure they are."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from rbdsp._model.paths import phasor
from rbdsp.hardware._survey.model import FRAME_SIZE, Model, Unknowns
from rbdsp.hardware._survey.spectra import floor_of

# The priors' scales: what a trimmed radio may show. They settle only what the data leave open.
_ANTENNA_GAIN = 0.12  # of each part: 1 dB and 7°
_ANTENNA_DELAY = 0.05  # over the bandwidth
_FILTER_SHAPE, _SHAPE_TERMS = 0.04, 4  # slope, roll-off and a bowed group delay
_FILTER_RIPPLE = 0.006
_IMAGE = 0.02
_PITCH, _STEER = 0.1, 0.03
FREE, FIXED = 1e3, 1e-9
_DEGREES_OF_FREEDOM = (
    4  # of Student's t, so that a dead antenna or a misplaced reflector pulls on nothing else
)

_MOST_STEPS, _MOST_HALVINGS = 40, 8
_SETTLED = 0.1  # a step that promises to gain less χ² than this is within a third of a deviation
_TOLERATED_RISE = 1.1  # the priors' valleys are curved, and a step along one is mended by the next
_LEAST_MISFIT = 1e-7  # where the simulator's own accuracy ends
_MOST_DISTORTION = 1e-3  # more is a misfit, which must not excuse itself by weighting the main lobe down
_DELAY_OVERSAMPLING = 8
_WORTH_MOVING = 0.1  # of an antenna's designed energy, which another delay must gain
_CLEAR_BACKGROUND = 100  # times the noise, which is in the frame's difference from it too
_MISALIGNED = 100  # of χ², with three degrees of freedom
_N_PROBES, _ENDFIRE_RAD = 13, math.radians(10)


def prior_scales(
    model: Model, angle_tolerance_rad: float, range_tolerance_m: float, share: float = 1.0
) -> Unknowns:
    """`share` scales the faults of the antennas and the filters."""
    scales = model.zeros()
    band = np.where(np.arange(len(model.terms)) < _SHAPE_TERMS, _FILTER_SHAPE, _FILTER_RIPPLE) * share
    scales.tx["gains"], scales.tx["delays"] = _ANTENNA_GAIN * share * (1 + 1j), _ANTENNA_DELAY * share
    scales.tx["band"] = scales.channels["band"] = band * (1 + 1j)
    scales.tx["image"] = scales.channels["image"] = _IMAGE * (1 + 1j)
    scales.channels["band"][:, 0] = scales.frames["gain"] = 1 + 1j
    scales.channels["delay"] = FREE
    is_one_place = len(model.places) == 1
    scales.tx["pitch"], scales.tx["steer"] = (FIXED, FIXED) if is_one_place else (_PITCH, _STEER)
    scales.frames["angle_rad"] = max(angle_tolerance_rad, FIXED)
    scales.frames["range_m"] = max(range_tolerance_m, FIXED)
    return scales


def gains_only(scales: Unknowns) -> Unknowns:
    """Priors that hold the places, the filters and the antennas' delays, lest a broken antenna bend them."""
    held = scales.like(scales.vector.copy())
    held.tx["delays"] = held.frames["angle_rad"] = held.frames["range_m"] = FIXED
    held.tx["band"] = held.channels["band"][:, 1:] = FIXED * (1 + 1j)
    return held


class Outlook(NamedTuple):
    """What the calibration's errors will do to a target at each of some angles."""

    angles_rad: NDArray[np.float64]
    angle_std_rad: NDArray[np.float64]
    range_std_m: NDArray[np.float64]
    misfit: NDArray[np.float64]


class Fit:
    """The unknowns `x`, fitted to the frames listed in `used`."""

    def __init__(self, model: Model, x: Unknowns, scales: Unknowns, used: Sequence[int]) -> None:
        self.model, self.x, self.scales, self.used = model, x, scales, list(used)

    def run(self, most_steps: int = _MOST_STEPS) -> None:
        for _ in range(most_steps):
            self.model.allow_for_prefix(self.x)
            weights = {frame: self._weights(self.x, frame) for frame in self.used}
            matrix, vector = self._system(weights)
            step = _solve(matrix, vector)
            limit = _TOLERATED_RISE * self._cost(self.x, weights)
            for halvings in range(_MOST_HALVINGS):
                trial = self.x.like(self.x.vector + step / 2**halvings)
                if self._cost(trial, weights) < limit:
                    self.x = trial
                    break
            else:
                return
            if step @ vector < _SETTLED:
                return

    def refit_frame_gains(self) -> None:
        """Give each frame its best gain."""
        for frame in self.used:
            self.x.frames["gain"][frame] = 0
            echo, weights = self.model.echo(self.x, frame), self._channel_weights(frame)
            ratio = np.vdot(weights * echo, self.model.observed(self.x, frame)) / np.vdot(
                weights * echo, echo
            )
            self.model.frame_gains[frame] *= ratio

    def surprise(self) -> float:
        """−log of the posterior for each point, with the noise fitted. It ranks fits of one survey."""
        model, x = self.model, self.x
        total = (_DEGREES_OF_FREEDOM + 1) * np.log1p(
            (x.vector / self.scales.vector) ** 2 / _DEGREES_OF_FREEDOM
        ).sum()
        for frame in self.used:
            powers = np.abs(model.observed(x, frame) - model.echo(x, frame))[model.live] ** 2
            least = _LEAST_MISFIT * np.mean(
                np.abs(model.setup.spectra.values[frame, model.live]) ** 2, axis=1
            )
            total += 2 * powers.shape[1] * np.log(powers.mean(axis=1) + least).sum()
        return float(total) / (2 * len(self.used) * powers.size)

    def move_stray_delays(self) -> bool:
        """Give each antenna the delay that suits it best, however far. Steps cannot reach another's line."""
        model, system = self.model, self.model.setup.system
        spectra = model.setup.spectra
        length = _DELAY_OVERSAMPLING << (system.n_subcarriers - 1).bit_length()
        shifts_s = np.fft.fftfreq(length, system.spacing_hz)
        is_within = np.abs(shifts_s) <= np.ptp(model.setup.lines.delays_s) + 2 / system.bandwidth_hz
        shape = (system.n_tx, len(spectra.subcarriers))
        matched, energies = np.zeros(shape, complex), np.zeros(shape)
        for frame in self.used:
            out, back = model.antennas(self.x, *model.place(self.x, frame))
            back = back * model.through_radio(self.x) * model.gain(self.x, frame)
            residual = model.observed(self.x, frame) - model.echo(self.x, frame)
            weights = 1 / (np.abs(spectra.values[frame]) ** 2 + spectra.least_noise[frame, :, None]).sum(
                axis=1
            )
            matched += out.conj() * (weights @ (back.conj() * residual))
            energies += np.abs(out) ** 2 * (weights @ np.abs(back) ** 2)
        gains = 1 + self.x.tx["gains"]
        matched += gains[:, np.newaxis] * energies
        moved = False
        for antenna in np.flatnonzero(energies.any(axis=1)):
            row = np.zeros(length, complex)
            row[spectra.subcarriers[: spectra.n_lit]] = matched[antenna, : spectra.n_lit]
            options = np.fft.ifft(row, norm="forward") * is_within / energies[antenna].sum()
            best = np.abs(options).argmax()
            if abs(options[best]) ** 2 > abs(options[0]) ** 2 + _WORTH_MOVING:
                turn = phasor(-system.carrier_index * system.spacing_hz * shifts_s[best])
                self.x.tx["gains"][antenna] = options[best] * turn - 1
                self.x.tx["delays"][antenna] += shifts_s[best] * system.bandwidth_hz
                moved = True
        return moved

    def realign(self, background: NDArray) -> bool:
        """Turn and shift each frame onto the background that was subtracted from it, (n_rx, n_points).

        Frames that were found from their leakage are a little off, because the reflector overlaps it.
        """
        spectra, moved = self.model.setup.spectra, False
        cycles = spectra.frequencies_hz / self.model.setup.system.bandwidth_hz
        for frame in self.used:
            residual = self.model.observed(self.x, frame) - self.model.echo(self.x, frame)
            is_clear = np.mean(np.abs(background) ** 2, axis=1) > _CLEAR_BACKGROUND * self.noise(frame)
            for r, roots in enumerate(np.sqrt(2 * self._weights(self.x, frame))):
                rows = np.array([background[r], 1j * background[r], 1j * cycles * background[r], residual[r]])
                rows = np.ascontiguousarray(rows * roots).view(float)
                size, turn_rad, slope_rad = errors = np.linalg.lstsq(rows[:3].T, rows[3])[0]
                if is_clear[r] and np.sum((errors @ rows[:3]) ** 2) > _MISALIGNED:
                    whole = (spectra.values[frame, r] + background[r]) / (1 + size)
                    spectra.values[frame, r] = (
                        whole * np.exp(-1j * (turn_rad + slope_rad * cycles)) - background[r]
                    )
                    moved = True
        return moved

    def with_place_fitted(self, x: Unknowns, frame: int) -> Unknowns:
        """`x`, with the gain and the place that an estimator would find for this frame's reflector."""
        model, x = self.model, x.like(x.vector.copy())
        own, roots = x.indices_for(frame)[-FRAME_SIZE:], self._channel_weights(frame) ** 0.5
        sizes = np.array([1, 1, 1, model.setup.system.range_resolution_m]) * 1e-6
        observed = model.observed(x, frame)
        for _ in range(3):
            echo, columns = model.echo(x, frame), []
            for index, size in zip(own, sizes, strict=True):
                nudged = x.like(x.vector.copy())
                nudged.vector[index] += size
                columns.append((model.echo(nudged, frame) - echo) * roots)
            rows = np.array([*columns, (observed - echo) * roots]).reshape(FRAME_SIZE + 1, -1).view(float)
            trial = x.like(x.vector.copy())
            trial.vector[own] += sizes * np.linalg.lstsq(rows[:-1].T, rows[-1], rcond=1e-6)[0]
            if not np.linalg.norm((observed - model.echo(trial, frame)) * roots) < np.linalg.norm(rows[-1]):
                break
            x = trial
        return x

    def misfit(self, x: Unknowns, frame: int) -> float:
        """The share of the frame's echo that `x` leaves, beyond the noise."""
        model, weights = self.model, self._channel_weights(frame)[:, 0]
        echo = model.echo(x, frame)
        left = float(
            weights @ model.setup.spectra.excess_in(frame, model.observed(x, frame) - echo, self.noise(frame))
        )
        explained = float(weights @ (np.abs(echo) ** 2).sum(axis=1))
        # Less than the noise's own scatter cannot be measured.
        left = max(left, math.sqrt(len(model.live) * echo.shape[1]), _LEAST_MISFIT * explained)
        return left / (left + explained)

    def held_out(self) -> dict[int, Unknowns]:
        """For each frame, the radio that the others give, and where that radio then finds its reflector."""
        weights = {frame: self._weights(self.x, frame) for frame in self.used}
        matrix, vector = self._system(weights)
        found = {}
        for frame in self.used:
            index, (own_matrix, own_vector) = (
                self.x.indices_for(frame),
                self._equations(frame, weights[frame]),
            )
            kept = np.delete(np.arange(len(vector)), index[-FRAME_SIZE:])
            rest_matrix, rest_vector, others = matrix.copy(), vector.copy(), self.x.vector.copy()
            rest_matrix[np.ix_(index, index)] -= own_matrix
            rest_vector[index] -= own_vector
            others[kept] += _solve(rest_matrix[np.ix_(kept, kept)], rest_vector[kept])
            found[frame] = self.with_place_fitted(self.x.like(others), frame)
        return found

    def covariance(self) -> NDArray[np.float64]:
        matrix, _ = self._system({frame: self._weights(self.x, frame) for frame in self.used})
        return _solve(matrix, np.eye(len(matrix)))

    def outlook(self, covariance: NDArray) -> Outlook:
        """An error of the radio moves a target's gain and place as far as it can, and the rest is misfit."""
        model, count = self.model, self.x.n_radio
        low_rad, high_rad = np.clip(model.setup.system.coverage_rad, _ENDFIRE_RAD, math.pi - _ENDFIRE_RAD)
        angles_rad = low_rad + (high_rad - low_rad) * (np.arange(_N_PROBES) + 0.5) / _N_PROBES
        range_m = float(model.places["range_m"][self.used].max())
        weights, radio = self._channel_weights(self.used[0]), covariance[:count, :count]
        rows = []
        for angle_rad in angles_rad:
            matrix, _ = model.normal_equations(self.x, (angle_rad, range_m), 1, weights, None)
            own, between = matrix[count:, count:], matrix[count:, :count]
            sizes = np.sqrt(own.diagonal()) + 1e-150
            moves = (
                np.linalg.pinv(own / np.outer(sizes, sizes), 1e-9)
                @ (between / sizes[:, None])
                / sizes[:, None]
            )
            variances = ((moves @ radio) * moves).sum(axis=1).clip(0)
            left = ((matrix[:count, :count] - between.T @ moves) * radio).sum()
            rows.append([*np.sqrt(variances[2:]), np.clip(left / sizes[0] ** 2, 0, 1)])
        return Outlook(angles_rad, *np.transpose(rows))

    def noise(self, frame: int) -> NDArray[np.float64]:
        """(n_rx,): the power of the noise in a point."""
        model = self.model
        return model.setup.spectra.noise_in(frame, model.observed(self.x, frame) - model.echo(self.x, frame))

    def _channel_weights(self, frame: int) -> NDArray[np.float64]:
        return ((self.model.channel_gains != 0) / self.noise(frame))[:, np.newaxis]

    def _weights(self, x: Unknowns, frame: int) -> NDArray[np.float64]:
        """One over the residual's variance: a floor, and the distortion that rises with the echo."""
        model, spectra = self.model, self.model.setup.spectra
        echo = model.echo(x, frame)
        residual, power = model.observed(x, frame) - echo, np.abs(echo) ** 2
        least = np.maximum(spectra.least_noise[frame], _LEAST_MISFIT * power.mean(axis=1))
        floor = floor_of(
            residual, least if spectra.noise is None else np.maximum(least, spectra.noise[frame])
        )
        above = (np.abs(residual) ** 2 - floor[:, np.newaxis]).sum(axis=1).clip(0)
        distortion = np.minimum(above / (power.sum(axis=1) + floor), _MOST_DISTORTION)
        floor += (above - distortion * power.sum(axis=1)) / power.shape[1]
        return (model.channel_gains != 0)[:, np.newaxis] / (floor[:, None] + distortion[:, None] * power)

    def _precisions(self) -> NDArray[np.float64]:
        """The responses' priors are Gaussian, or a response could take the place of a channel's delay."""
        squares = self.x.like(self.x.vector**2)
        plain = self.x.like(self.scales.vector**2)
        squares.tx["band"], squares.channels["band"] = plain.tx["band"], plain.channels["band"]
        return (_DEGREES_OF_FREEDOM + 1) / (_DEGREES_OF_FREEDOM * plain.vector + squares.vector)

    def _equations(self, frame: int, weights: NDArray) -> tuple[NDArray, NDArray]:
        model, x = self.model, self.x
        return model.normal_equations(x, model.place(x, frame), model.gain(x, frame), weights, frame)

    def _system(self, weights: dict[int, NDArray]) -> tuple[NDArray, NDArray]:
        precisions = self._precisions()
        matrix, vector = np.diag(precisions), -precisions * self.x.vector
        for frame, its_weights in weights.items():
            index, (own_matrix, own_vector) = self.x.indices_for(frame), self._equations(frame, its_weights)
            matrix[np.ix_(index, index)] += own_matrix
            vector[index] += own_vector
        return matrix, vector

    def _cost(self, x: Unknowns, weights: dict[int, NDArray]) -> float:
        if not abs(x.tx["pitch"]) < 0.9:
            return math.inf
        cost = self._precisions() @ x.vector**2
        for frame, its_weights in weights.items():
            cost += (
                2
                * (its_weights * np.abs(self.model.observed(x, frame) - self.model.echo(x, frame)) ** 2).sum()
            )
        return float(cost)


def _solve(matrix: NDArray, right: NDArray) -> NDArray[np.float64]:
    """The unknowns' units differ by many orders, so the diagonal is first scaled to one."""
    sizes = np.sqrt(np.abs(matrix.diagonal()))
    scaled = matrix / np.outer(sizes, sizes) + 1e-12 * np.eye(len(sizes))
    sizes = sizes.reshape(-1, *[1] * (right.ndim - 1))
    return scipy.linalg.lu_solve(scipy.linalg.lu_factor(scaled, overwrite_a=True), right / sizes) / sizes
