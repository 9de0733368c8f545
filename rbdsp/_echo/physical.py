"""The physical echo: spherical waves, users that move during the frame, and a prefix of any length.

With the common Doppler shift taken out, a user's channel changes slowly. It is computed from the geometry at
a few Chebyshev nodes in time, and interpolated to every sample. The node count follows from the speed.
"""

import functools
import math
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rbdsp._echo.columns import shortened
from rbdsp._echo.frame import Frame
from rbdsp._echo.response import Response
from rbdsp._echo.signal import Signal, own_cycles
from rbdsp._model.paths import Paths, phasor
from rbdsp._model.system import SPEED_OF_LIGHT_MPS, System, whole_prefix_samples
from rbdsp._model.targets import checked_targets
from rbdsp._model.warnings import ConfigurationWarning

_INTERPOLATION_ERROR = 1e-5  # −100 dB
_MOST_DRIFT_RAD = 3.0  # between the middle and the end of a run of symbols; needs 11 nodes
_MOST_SYMBOL_DRIFT_RAD = 30.0  # the same within one symbol, which cannot be split
_BEND_RAD = 8.0  # the drift that stands for moving by one's own distance, over which the curvature changes
_SAMPLES_AT_ONCE = 1 << 17  # bounds the memory of a long frame
_EARLY_SAMPLES = 0.01  # a path this early, as from an error in a delay line, is still within the prefix
_MAX_RANGE_M = 1e9  # a delay in double precision is then still good to a millionth of a sample


class _User(NamedTuple):
    angle_rad: float
    range_m: float
    velocity_mps: float
    is_within_prefix: bool
    drift_rad_per_s: float  # the most that any path's phase turns, beyond the common Doppler shift


class PhysicalEcho:
    def __init__(self, system: System, response: Response) -> None:
        self.system, self._response = system, response
        self._within_s = np.arange(system.fft_size) / system.sample_rate_hz
        self._signal: Signal | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_transmitter" in state:  # within a released `Radio`
            state["_response"] = Response(state["system"], state["_transmitter"])
        vars(self).update(state)

    def add_echoes(self, samples: NDArray, users: NDArray[np.void], frame: Frame) -> bool:
        users = checked_targets(users)
        with np.errstate(over="ignore", invalid="ignore"):
            signal = self._signal_of(frame)
            for user, gain in zip(self._users(users, frame), users["gain"].tolist(), strict=True):
                for symbols in self._blocks(frame, [user]):
                    waves = self._echo(user, gain, symbols, frame, signal, with_derivatives=False)
                    samples[symbols.start : symbols.stop] += waves
        return bool(np.isfinite(samples).all())

    def receive(self, paths: Paths, frame: Frame) -> NDArray[np.complex128]:
        self._check_preceding(frame, paths.delays_s.max())
        limits_s = paths.delays_s.min(), paths.delays_s.max()
        is_within = self._is_within_prefix(*limits_s, frame)
        signal, parts = self._signal_of(frame), []
        for symbols in self._blocks(frame, []):
            pilots = frame.pilots[symbols.start : symbols.stop]
            tones = own_cycles(self.system, pilots) if is_within else signal.excerpts(symbols, *limits_s)
            waves = tones.through_fixed(paths)
            parts.append(self._mixed_down(waves[:, np.newaxis], symbols, frame)[:, 0])
        return np.concatenate(parts)

    def derivatives(self, users: NDArray[np.void], frame: Frame) -> NDArray[np.complex128]:
        return shortened(self._derivative_blocks(self._users(users, frame), frame)).reshape(-1, 4, len(users))

    def _derivative_blocks(self, users: list[_User], frame: Frame) -> Iterator[NDArray[np.complex128]]:
        system, signal = self.system, self._signal_of(frame)
        for symbols in self._blocks(frame, users):
            time_s = frame.starts_s(system)[symbols, np.newaxis, np.newaxis] + self._within_s
            columns = np.empty((4, len(users), len(symbols), system.n_rx, system.fft_size), np.complex128)
            for k, user in enumerate(users):
                waves = self._echo(user, 1.0, symbols, frame, signal, with_derivatives=True)
                echo, by_direction, by_range = np.split(waves, 3, axis=1)
                # Speed shortens the range as time goes on, and turns the carrier as well.
                by_speed = time_s * (4j * np.pi / system.wavelength_m * echo - by_range)
                columns[0, k], columns[1, k] = echo, by_direction
                columns[2, k] = by_range * system.max_range_m
                columns[3, k] = by_speed * system.speed_per_subcarrier_mps
            yield columns.reshape(4 * len(users), -1).T

    def _users(self, users: NDArray[np.void], frame: Frame) -> list[_User]:
        """Check each user's motion, and find what holds for it over the whole frame."""
        system, found, farthest_s = self.system, [], 0.0
        duration_s = frame.starts_s(system)[-1] + self._within_s[-1]
        for angle_rad, range_m, velocity_mps, _ in users.tolist():
            ranges_m = np.array([range_m, range_m - velocity_mps * duration_s])
            _check_ranges(ranges_m, velocity_mps, duration_s)
            shortest_s, longest_s = self._response.delay_limits_s(angle_rad, ranges_m)
            farthest_s = max(farthest_s, longest_s[0])
            legs = [side.legs(angle_rad, ranges_m) for side in (self._response.tx, self._response.rx)]
            slowing = max(np.abs(each.by_range).max() for each in legs)
            nearest_m = min((each.excess_m + ranges_m[:, np.newaxis]).min() for each in legs)
            drift_rad_per_m = 4 * math.pi * (system.sample_rate_hz / 2 + system.carrier_hz * slowing)
            drift_rad_per_m /= SPEED_OF_LIGHT_MPS
            drift_rad_per_m += _BEND_RAD / max(nearest_m, system.wavelength_m)
            is_within = self._is_within_prefix(shortest_s.min(), longest_s.max(), frame)
            found.append(
                _User(angle_rad, range_m, velocity_mps, is_within, drift_rad_per_m * abs(velocity_mps))
            )
            if found[-1].drift_rad_per_s * self._within_s[-1] / 2 > _MOST_SYMBOL_DRIFT_RAD:
                raise ValueError(
                    f"velocity_mps of {velocity_mps:g} at range_m of {range_m:g} moves a user too far within "
                    f"one symbol to simulate; is it in metres a second?"
                )
        self._check_preceding(frame, farthest_s)
        return found

    def _blocks(self, frame: Frame, users: list[_User]) -> Iterator[range]:
        """Runs of symbols that fit in memory, and over which no user's channel drifts far."""
        system, n_symbols = self.system, len(frame.pilots)
        step_s = np.diff(frame.starts_s(system)).max(initial=system.symbol_s)
        most = _SAMPLES_AT_ONCE / (system.n_rx * max(system.fft_size, 256) * max(1, len(users)))
        for user in users:
            if user.drift_rad_per_s:
                most = min(most, 2 * _MOST_DRIFT_RAD / (user.drift_rad_per_s * step_s))
        length = 1 << max(0, int(most).bit_length() - 1)  # a power of two, so that users share their blocks
        return (range(first, min(first + length, n_symbols)) for first in range(0, n_symbols, length))

    def _echo(
        self, user: _User, gain: complex, symbols: range, frame: Frame, signal: Signal, with_derivatives: bool
    ) -> NDArray[np.complex128]:
        """(symbols, rows, fft_size): the channels' echoes, then derivatives by direction and by range."""
        system, window_s = self.system, self._within_s[-1]
        starts_s = frame.starts_s(system)[symbols]
        span_s = starts_s[-1] - starts_s[0] + window_s
        n_nodes, n_within = (_node_count(user.drift_rad_per_s * each / 2) for each in (span_s, window_s))
        ranges_m = user.range_m - user.velocity_mps * (starts_s[0] + span_s * _nodes(n_nodes))
        if user.is_within_prefix:
            tones = own_cycles(system, frame.pilots[symbols.start : symbols.stop])
        else:
            shortest_s, longest_s = self._response.delay_limits_s(user.angle_rad, ranges_m)
            tones = signal.excerpts(symbols, shortest_s.min(), longest_s.max())
        gains = self._response.with_derivatives if with_derivatives else self._response.gains
        responses = gains(user.angle_rad, ranges_m, tones.band).reshape(n_nodes, -1, tones.band.n_tones)

        doppler_hz = 2 * user.velocity_mps / system.wavelength_m
        places = (starts_s[:, np.newaxis] - starts_s[0] + window_s * _nodes(n_within)) / span_s
        by_symbol = (
            _lagrange(n_nodes, places) * (gain * phasor(doppler_hz * starts_s))[:, np.newaxis, np.newaxis]
        )
        by_sample = _lagrange_over_window(n_within, system.fft_size) * phasor(doppler_hz * self._within_s)
        return self._mixed_down(tones.through(responses, by_symbol, by_sample), symbols, frame)

    def _is_within_prefix(self, shortest_s: float, longest_s: float, frame: Frame) -> bool:
        """Whether each symbol's own cycle is all that arrives. Phase noise is not cyclic."""
        if frame.times_s is not None:
            if frame.oscillator:
                raise ValueError("phase noise is simulated only for symbols that are sent back to back")
            return True
        is_early = shortest_s * self.system.sample_rate_hz < -_EARLY_SAMPLES
        return not (is_early or longest_s > self.system.cp_s or frame.oscillator)

    def _mixed_down(self, waves: NDArray, symbols: range, frame: Frame) -> NDArray[np.complex128]:
        if frame.oscillator:
            waves *= frame.oscillator.windows(frame.starts_s(self.system)[symbols]).conj()[:, np.newaxis]
        return waves

    def _signal_of(self, frame: Frame) -> Signal:
        """A Monte Carlo run sends the same frame again and again, so the last one's signal is kept."""
        signal = self._signal
        if signal is None or not signal.is_of(frame):
            signal = self._signal = Signal(self.system, frame)
        return signal

    def _check_preceding(self, frame: Frame, longest_s: float) -> None:
        if frame.preceding is None or frame.times_s is not None:
            return
        system, prefix = self.system, whole_prefix_samples(self.system, "the physical model")
        needed = math.ceil((longest_s * system.sample_rate_hz - prefix) / (prefix + system.fft_size))
        if needed > len(frame.preceding):
            warnings.warn(
                f"the longest path reaches back {needed} symbols before the frame, but preceding holds "
                f"{len(frame.preceding)}, so silence is assumed before that; give {needed} preceding "
                f"symbols, with zeros where nothing was sent",
                ConfigurationWarning,
                stacklevel=5,
            )


def _check_ranges(ranges_m: NDArray, velocity_mps: float, duration_s: float) -> None:
    first_m, last_m = ranges_m.tolist()
    if last_m < 0:
        raise ValueError(
            f"a user at range_m of {first_m:g} with velocity_mps of {velocity_mps:g} reaches the array "
            f"within the frame's {duration_s:.3g} s; place it farther away or use fewer symbols"
        )
    if max(first_m, last_m) > _MAX_RANGE_M:
        raise ValueError(
            f"range_m must stay within {_MAX_RANGE_M:g} m, got {first_m:g} to {last_m:g} during the frame"
        )


def _node_count(drift_rad: float) -> int:
    """Enough Chebyshev nodes to interpolate a phase that turns by this much from the middle to either end."""
    count, error = 1, drift_rad
    while error > _INTERPOLATION_ERROR:
        count += 1
        error *= drift_rad / (2 * count)
    return count


@functools.cache
def _nodes(count: int) -> NDArray[np.float64]:
    """Chebyshev nodes in [0, 1]."""
    return (1 + np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2


def _polynomials(count: int, places: NDArray) -> NDArray[np.float64]:
    return np.cos(np.arccos((2 * places - 1).clip(-1, 1))[..., np.newaxis] * np.arange(count))


@functools.cache
def _to_coefficients(count: int) -> NDArray[np.floating]:
    return np.linalg.inv(_polynomials(count, _nodes(count)))


def _lagrange(count: int, places: NDArray) -> NDArray[np.float64]:
    """Each node's weight at these places in [0, 1]: (*places.shape, count)."""
    return _polynomials(count, places) @ _to_coefficients(count)


@functools.lru_cache(maxsize=16)
def _lagrange_over_window(count: int, size: int) -> NDArray[np.float64]:
    return _lagrange(count, np.linspace(0, 1, size)).T.copy()
