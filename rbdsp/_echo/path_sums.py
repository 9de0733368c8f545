"""The frequency response of many paths together.

A few are summed at each frequency, and more go through a non-uniform FFT with a Gaussian kernel. Both
take any delays, so the wavefront's curvature, uneven places and measured delay lines cost nothing extra.
"""

import functools
import math

import numpy as np
from numpy.typing import NDArray

from rbdsp._echo.jit import jit
from rbdsp._echo.kernels import fill_path_sums

_MOST_SUMMED = 32  # about where the transform becomes the quicker

# Together these leave an error of about 1e-8 of the paths' summed amplitudes.
_OVERSAMPLING = 1.75
_HALF_WIDTH = 10
_VARIANCE = _HALF_WIDTH * _OVERSAMPLING / (math.pi * (2 * _OVERSAMPLING - 1))  # balances tails and aliases
_TAPS = np.exp(-(np.arange(1 - _HALF_WIDTH, _HALF_WIDTH + 1) ** 2) / (2 * _VARIANCE))


def sum_of_paths(amplitudes: NDArray, delays: NDArray, count: int, center: float) -> NDArray[np.complex128]:
    """Σ_i amplitudes[r, i]·exp(−j2π·(k − center)·delays[r, i]) for k < count, as (rows, count)."""
    if delays.shape[1] <= _MOST_SUMMED:
        sums = np.empty((len(delays), count), np.complex128)
        fill_path_sums(sums, amplitudes, delays, float(center))
        return sums
    import scipy.fft  # slow to import, and the paper's closed form does not need it

    grid = np.zeros((len(delays), fast_length(math.ceil(_OVERSAMPLING * count))), np.complex128)
    _spread(grid, amplitudes, delays, count // 2 - center, _TAPS)
    spectrum = scipy.fft.fft(grid, overwrite_x=True)
    wanted = np.concatenate([spectrum[:, grid.shape[1] - count // 2 :], spectrum[:, : count - count // 2]], 1)
    wanted *= _inverse_kernel(count, grid.shape[1])
    return wanted


def fast_length(least: int) -> int:
    """The next multiple of 16 that is 4, 5 or 6 times a power of two."""
    unit = max(16, 1 << max(0, (least - 1).bit_length() - 3))
    return next(factor * unit for factor in (4, 5, 6, 8) if factor * unit >= least)


@functools.lru_cache(maxsize=16)
def _inverse_kernel(count: int, size: int) -> NDArray[np.complex128]:
    cycles = (np.arange(count) - count // 2) / size
    return np.exp(2 * math.pi**2 * _VARIANCE * cycles**2 + 0j) / math.sqrt(2 * math.pi * _VARIANCE)


@jit
def _spread(grid: NDArray, amplitudes: NDArray, delays: NDArray, shift: float, taps: NDArray) -> None:
    """Add a Gaussian for each path to its row of the circular grid. `shift` moves the band, in bins."""
    size = grid.shape[1]
    for row in range(len(grid)):
        for path in range(delays.shape[1]):
            delay = delays[row, path]
            place = (delay - math.floor(delay)) * size
            cell = int(place)
            rest = place - cell
            # exp(−(j − rest)²/2σ²) is taps[j] times a geometric series in j: two exponentials a path.
            ratio = math.exp(rest / _VARIANCE)
            value = amplitudes[row, path] * math.exp(rest * (1 - _HALF_WIDTH - rest / 2) / _VARIANCE)
            if shift:
                phase_rad = -2 * math.pi * shift * delay
                value *= complex(math.cos(phase_rad), math.sin(phase_rad))
            index, real, imag = (cell + 1 - _HALF_WIDTH) % size, value.real, value.imag
            for tap in taps:
                grid[row, index] += complex(real * tap, imag * tap)
                real, imag = real * ratio, imag * ratio
                index = index + 1 if index + 1 < size else 0
