"""How much the echoes from two places look alike.

The match of two echoes is |⟨a, b⟩|²/(|a|²·|b|²): 1 if no SNR tells them apart, as a user's gain is unknown.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.optimize import minimize_scalar

from rbdsp._model.system import System
from rbdsp.beams import response

HALF_POWER = 0.5

_OVERSAMPLING = 4  # in range. With a parabola through the top three, a peak is right to 0.3%
_FINE_OVERSAMPLING = 32  # and here to about 1e-6
_NEARLY_SAME = 0.8  # above it, the SNR that parts two places hangs on the little that their match lacks of 1
_LEAST_RISE = 0.02  # out of a dip, for a lobe to count as a separate one: well above that error
_DARK = 1e-15  # an energy below which an echo is a null's rounding, and matches nothing
_AS_GOOD = 0.9  # of the best match; covers what the grid of ranges loses of a peak


class Rival(NamedTuple):
    """A separate place, `offset_m` farther than the user, whose echo is like the user's."""

    match: float = 0.0
    angle_rad: float = math.nan
    offset_m: float = math.nan


class Echoes:
    """One symbol of the channel from each angle of a grid, at one range."""

    def __init__(
        self, system: System, pilots: NDArray, angles_rad: NDArray, range_m: float, max_offset_m: float
    ) -> None:
        self._system, self._pilots, self._range_m, self._max_offset_m = system, pilots, range_m, max_offset_m
        self.angles_rad = angles_rad
        self.channels = np.stack([self._at(angle_rad) for angle_rad in angles_rad])  # (angle, rx, subcarrier)
        self.energies = np.array([np.vdot(each, each).real for each in self.channels], np.float64)

    def matches(self, index: int) -> tuple[NDArray, NDArray]:
        """With the echo from angle `index`: rising offsets in range, and matches as (angle, offset)."""
        return self._matches(index, self.channels, self.energies, _OVERSAMPLING)

    def rival_in_angle(self, index: int, best: NDArray, among: NDArray[np.bool_]) -> Rival:
        """The highest lobe beside the user's own, at the angles in `among`. `best` is from `peaks`."""
        is_separate = np.zeros(best.size, bool)
        is_separate[index:] = _past_first_dip(best[index:])
        is_separate[: index + 1] |= _past_first_dip(best[index::-1])[::-1]
        if not (candidates := np.flatnonzero(is_separate & among)).size:
            return Rival()
        top = candidates[best[candidates].argmax()]

        def at(angle_rad: float, oversampling: int = _FINE_OVERSAMPLING) -> Rival:
            other = self._at(angle_rad)[np.newaxis]
            offsets_m, match = self._matches(
                index, other, np.array([np.vdot(other, other).real]), oversampling
            )
            return Rival(float(peaks(match)[0]), angle_rad, best_offset_m(offsets_m, match[0]))

        near = self.angles_rad[candidates[np.abs(candidates - top) <= 1]]
        if best[top] < _NEARLY_SAME or near.size == 1:
            return at(float(self.angles_rad[top]), _OVERSAMPLING)
        search = minimize_scalar(
            lambda x: -at(x).match, bounds=near[[0, -1]], options={"xatol": np.ptp(near) / 300}
        )
        return at(float(search.x))

    def in_range(self, index: int) -> tuple[float, Rival]:
        """At the user's own angle: the main lobe's width, and the highest other lobe."""
        own = slice(index, index + 1)
        offsets_m, (match,) = self._matches(index, self.channels[own], self.energies[own], _FINE_OVERSAMPLING)
        zero = int(np.searchsorted(offsets_m, 0))
        width_m = half_power_width(offsets_m, match, zero)
        lobes = match[zero:] * _past_first_dip(match[zero:])
        if not lobes.any():
            return width_m, Rival()
        offset_m = best_offset_m(offsets_m[zero:], lobes)
        return width_m, Rival(float(peaks(lobes[np.newaxis])[0]), float(self.angles_rad[index]), offset_m)

    def _at(self, angle_rad: float) -> NDArray[np.complex64]:
        return (response(self._system, angle_rad, self._range_m) * self._pilots).astype(np.complex64)

    def _matches(
        self, index: int, others: NDArray, energies: NDArray, oversampling: int
    ) -> tuple[NDArray, NDArray]:
        size = fft.next_fast_len(oversampling * self._system.n_subcarriers)
        offsets_m = fft.fftshift(fft.fftfreq(size)) * self._system.max_range_m
        products = np.einsum("arm,rm->am", others, self.channels[index].conj())
        products *= np.maximum(energies * self.energies[index], _DARK**2)[:, np.newaxis] ** -0.5
        is_searched = np.abs(offsets_m) <= max(self._max_offset_m, offsets_m[size // 2 + 1])
        bins = fft.fftshift(np.arange(size))[is_searched]
        return offsets_m[is_searched], np.abs(fft.fft(products, size)[:, bins]) ** 2


def peaks(matches: NDArray) -> NDArray[np.float64]:
    """Each row's highest value, between its points too."""
    top = matches.argmax(axis=1)
    inner = top.clip(1, matches.shape[1] - 2)
    left, middle, right = (matches[np.arange(len(top)), inner + k].astype(np.float64) for k in (-1, 0, 1))
    bend = np.maximum(2 * middle - left - right, np.finfo(float).tiny)
    gain = np.where(top == inner, right - left, 0) ** 2 / (8 * bend)
    return np.asarray(np.minimum(matches.max(axis=1) + gain, 1))


def best_offset_m(offsets_m: NDArray, match: NDArray) -> float:
    """The nearest of the highest peaks: a comb of pilots repeats each one."""
    padded = np.pad(match, 1)
    is_peak = (match >= padded[:-2]) & (match >= padded[2:]) & (match >= _AS_GOOD * match.max())
    return float(min(offsets_m[is_peak], key=abs))


def half_power_edges(match: NDArray, index: int) -> tuple[int, int]:
    """The last point on each side of `index` up to which the match stays above a half."""
    low = np.flatnonzero(match < HALF_POWER)
    return int(low[low < index].max(initial=-1)) + 1, int(low[low > index].min(initial=match.size)) - 1


def half_power_width(places: NDArray, match: NDArray, index: int) -> float:
    """Infinite if the match falls to a half on neither side."""
    first, last = half_power_edges(match, index)
    if last - first + 1 == match.size:
        return math.inf
    ends = ([max(first - 1, 0), first], [min(last + 1, match.size - 1), last])
    low, high = (np.interp(HALF_POWER, match[pair], places[pair]) for pair in ends)
    return float(high - low)


def _past_first_dip(match: NDArray) -> NDArray[np.bool_]:
    return np.asarray(np.logical_or.accumulate(match - np.minimum.accumulate(match) > _LEAST_RISE))
