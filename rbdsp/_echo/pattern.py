"""An antenna's table of gains, between its entries."""

import numpy as np
from numpy.typing import NDArray


class Pattern:
    """Cubic in angle, so that the bound's derivative is continuous, and held beyond the table's ends."""

    def __init__(self, angles_rad: NDArray[np.float64], gains: NDArray[np.complex128]) -> None:
        self._angles_rad, self._gains = angles_rad, gains
        self._slopes = np.gradient(gains, angles_rad, axis=0, edge_order=2 if len(gains) > 2 else 1)

    def at(self, angles_rad: NDArray, subcarriers: NDArray | None, by_angle: bool = False) -> NDArray:
        """The gains or their derivative, (n_angles, n_tones), at fractional subcarriers or at all of them."""
        known_rad = self._angles_rad
        held_rad = angles_rad.clip(known_rad[0], known_rad[-1])
        low = (np.searchsorted(known_rad, held_rad, "right") - 1).clip(max=len(known_rad) - 2)
        step_rad = (known_rad[low + 1] - known_rad[low])[:, np.newaxis]
        t = (held_rad - known_rad[low])[:, np.newaxis] / step_rad
        rise = self._gains[low + 1] - self._gains[low]
        first, second = self._slopes[low] * step_rad - rise, self._slopes[low + 1] * step_rad - rise
        if by_angle:
            values = (rise + (1 - t) * (1 - 3 * t) * first + t * (3 * t - 2) * second) / step_rad
            values[held_rad != angles_rad] = 0
        else:
            values = self._gains[low] + t * (rise + (1 - t) * ((1 - t) * first - t * second))
        if subcarriers is None:
            return values
        return np.array([np.interp(subcarriers, np.arange(len(row)), row) for row in values])
