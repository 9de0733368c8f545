"""What the antennas do: each receive channel's gain at a frequency, for a reflector at an angle and a range.

It is the transmit antennas' sum times a receive antenna's term, or times their sum. Nothing else in the
simulator, the bound and the beampatterns knows the geometry, except the closed form of the paper's array.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rbdsp._echo.path_sums import sum_of_paths
from rbdsp._echo.pattern import Pattern
from rbdsp._model.array import Array
from rbdsp._model.paths import Paths, phasor
from rbdsp._model.system import SPEED_OF_LIGHT_MPS, System


class Band(NamedTuple):
    """Tone k is (k − center)·step_hz from the carrier. Every path is taken as `delay_s` longer."""

    n_tones: int
    center: float
    step_hz: float
    delay_s: float

    @classmethod
    def of_subcarriers(cls, system: System) -> "Band":
        """The waveform's advance undoes the delay that keeps the lines non-negative."""
        return cls(system.n_subcarriers, system.carrier_index, system.spacing_hz, -system.delay_offset_s)

    @property
    def frequencies_hz(self) -> NDArray[np.float64]:
        return (np.arange(self.n_tones) - self.center) * self.step_hz

    def through(self, amplitudes: NDArray, delays_s: NDArray) -> NDArray[np.complex128]:
        """The gain of each row of paths together: (..., n_paths) gives (..., count)."""
        delays = np.broadcast_to((delays_s + self.delay_s) * self.step_hz, amplitudes.shape)
        rows = -1, amplitudes.shape[-1]
        values = sum_of_paths(
            amplitudes.reshape(rows), np.array(delays).reshape(rows), self.n_tones, self.center
        )
        return values.reshape(*amplitudes.shape[:-1], self.n_tones)


class _Legs(NamedTuple):
    """From some points to one side's antennas, (n_points, n_antennas): the length beyond the range."""

    excess_m: NDArray[np.float64]
    by_direction: NDArray[np.float64]
    by_range: NDArray[np.float64]


class Side:
    """The transmitter or the receiver. Points are two arrays (n_points,), or a number and an array."""

    def __init__(
        self,
        system: System,
        array: Array,
        lines: Paths,
        pitch_scale: float,
        *,
        is_summed: bool,
        squints: bool,
    ) -> None:
        self._system, self._lines, self._is_summed = system, lines, is_summed
        self._x_m, self._y_m = array.positions_m.T * pitch_scale
        self._pattern = None if array.pattern is None else Pattern(*array.pattern)
        self._s_per_m = squints / SPEED_OF_LIGHT_MPS  # the paper's receiver turns only the carrier
        self._by_cosine = is_linear(system)

    def legs(self, angles_rad: NDArray | float, ranges_m: NDArray | None) -> _Legs:
        """A plane wave's if `ranges_m` is None, or under the paper's model."""
        cosine, sine = np.cos(angles_rad).reshape(-1, 1), np.sin(angles_rad).reshape(-1, 1)
        toward_m = self._x_m * cosine + self._y_m * sine
        turn_m = self._x_m if self._by_cosine else self._y_m * cosine - self._x_m * sine
        if ranges_m is None or self._system.model == "paper":
            still = np.zeros_like(toward_m)
            return _Legs(-toward_m, still - turn_m, still)
        column_m = ranges_m[:, np.newaxis]
        beyond_m2 = self._x_m**2 + self._y_m**2 - 2 * column_m * toward_m
        distances_m = np.sqrt(np.maximum(column_m**2 + beyond_m2, 1e-30))  # never zero, as it divides
        excess_m = beyond_m2 / (distances_m + column_m)
        return _Legs(excess_m, -column_m * turn_m / distances_m, -(toward_m + excess_m) / distances_m)

    def paths(self, legs: _Legs) -> Paths:
        """Each antenna's amplitude and delay, as (n_points, n_channels, antennas in a channel)."""
        amplitudes = self._lines.amplitudes * phasor(-legs.excess_m / self._system.wavelength_m)
        delays_s = self._lines.delays_s + legs.excess_m * self._s_per_m
        return Paths(self._by_channel(amplitudes), self._by_channel(delays_s))

    def pattern(self, angles_rad: NDArray | float, band: Band, by_angle: bool = False) -> NDArray | float:
        """The antennas' own gain, (n_points, 1, n_tones), or a number if they have no table."""
        if self._pattern is None:
            return 0.0 if by_angle else 1.0
        system, subcarriers = self._system, None
        if band[:3] != (system.n_subcarriers, system.carrier_index, system.spacing_hz):
            subcarriers = band.frequencies_hz / system.spacing_hz + system.carrier_index
        return self._pattern.at(np.atleast_1d(angles_rad), subcarriers, by_angle)[:, np.newaxis]

    def gains(
        self,
        angles_rad: NDArray | float,
        ranges_m: NDArray | None,
        band: Band,
        flights_s: NDArray | float = 0.0,
        with_derivatives: bool = False,
    ) -> NDArray[np.complex128]:
        """(1, n_points, n_channels, n_tones), or 3 with the derivatives by direction and by range."""
        legs = self.legs(angles_rad, ranges_m)
        amplitudes, delays_s = self.paths(legs)
        factors = [np.ones_like(legs.excess_m), *(legs[1:] if with_derivatives else ())]
        gains = band.through(
            np.stack([amplitudes * self._by_channel(factor) for factor in factors]),
            delays_s + np.reshape(flights_s, (-1, 1, 1)),
        )
        if with_derivatives:
            gains[1:] *= -2j * np.pi * (1 / self._system.wavelength_m + band.frequencies_hz * self._s_per_m)
        if self._pattern is None:
            return gains
        shaped = gains * self.pattern(angles_rad, band)
        if with_derivatives:
            shaped[1] += gains[0] * self.pattern(angles_rad, band, by_angle=True)
        return shaped

    def _by_channel(self, values: NDArray) -> NDArray:
        return values[:, np.newaxis] if self._is_summed else values[:, :, np.newaxis]


class Response:
    """`transmitter` holds real lines in place of the design's. `pitch_scale` multiplies every position."""

    def __init__(self, system: System, transmitter: Paths | None = None, pitch_scale: float = 1.0) -> None:
        tx, rx = system.tx_array, system.rx_array
        self.tx = Side(
            system, tx, transmitter or Paths.of_array(tx), pitch_scale, is_summed=True, squints=True
        )
        squints = system.rx is not None or system.model == "physical"
        self.rx = Side(system, rx, Paths.of_array(rx), pitch_scale, is_summed=rx.combine, squints=squints)

    def beams(self, angles_rad: NDArray, ranges_m: NDArray | None, band: Band) -> NDArray[np.complex128]:
        """(n_points, n_rx, n_tones), without the round trip. A plane wave's if `ranges_m` is None."""
        out = self.tx.gains(angles_rad, ranges_m, band)
        return out[0] * self.rx.gains(angles_rad, ranges_m, band._replace(delay_s=0.0))[0]

    def gains(self, angles_rad: NDArray | float, ranges_m: NDArray, band: Band) -> NDArray[np.complex128]:
        """(n_points, n_rx, n_tones), with the round trip's delay but not its turn of the carrier."""
        out = self.tx.gains(angles_rad, ranges_m, band, 2 * ranges_m / SPEED_OF_LIGHT_MPS)
        return out[0] * self.rx.gains(angles_rad, ranges_m, band._replace(delay_s=0.0))[0]

    def with_derivatives(
        self, angles_rad: NDArray | float, ranges_m: NDArray, band: Band
    ) -> NDArray[np.complex128]:
        """(n_points, 3, n_rx, n_tones): `gains`, and its derivatives by direction and by range."""
        out = self.tx.gains(angles_rad, ranges_m, band, 2 * ranges_m / SPEED_OF_LIGHT_MPS, True)
        back = self.rx.gains(angles_rad, ranges_m, band._replace(delay_s=0.0), 0.0, True)
        both = out * back[0]
        both[1:] += out[0] * back[1:]
        both[2] += both[0] * (-4j * math.pi / SPEED_OF_LIGHT_MPS * band.frequencies_hz)
        return both.swapaxes(0, 1)

    def delay_limits_s(self, angle_rad: float, ranges_m: NDArray) -> tuple[NDArray, NDArray]:
        """The shortest and the longest path by way of each point, with the lines on both sides."""
        sides_s = [side.paths(side.legs(angle_rad, ranges_m)).delays_s for side in (self.tx, self.rx)]
        flights_s = 2 * ranges_m / SPEED_OF_LIGHT_MPS
        return (
            sum((each.min(axis=(1, 2)) for each in sides_s), flights_s),
            sum((each.max(axis=(1, 2)) for each in sides_s), flights_s),
        )


def is_linear(system: System) -> bool:
    """Whether the echo depends on the angle only through its cosine.

    Derivatives "by direction" are then by that cosine, which stays regular at endfire. Otherwise they are
    by the angle.
    """
    arrays = [array for array in (system.tx, system.rx) if array is not None]
    return not any(array.pattern is not None or array.positions_m[:, 1].any() for array in arrays)
