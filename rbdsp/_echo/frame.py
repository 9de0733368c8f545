"""What the transmitter sends: the symbols, and the oscillator that carries them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.checks import pilot_grid, preceding_grid, symbol_times
from rbdsp._model.system import SPEED_OF_LIGHT_MPS, System

_MAX_PHASE_SAMPLES = 1 << 24


class Oscillator:
    """A random walk in phase, on the sample grid, shared by the transmitter and the receiver."""

    def __init__(
        self, system: System, linewidth_hz: float, first_s: float, last_s: float, rng: np.random.Generator
    ) -> None:
        if system.rx is not None:  # its own lines and places lengthen or shorten the paths
            margin_s = system.delay_offset_s + np.abs(system.rx.delays_s).max()
            margin_s += np.hypot(*system.rx.positions_m.T).max() / SPEED_OF_LIGHT_MPS
            first_s, last_s = first_s - margin_s, last_s + margin_s
        self._rate_hz, self._first_s = system.sample_rate_hz, first_s
        length = (last_s - first_s) * self._rate_hz + system.fft_size + 2
        if length > _MAX_PHASE_SAMPLES:
            raise ValueError(
                f"phase noise needs the frame and its longest round trip to span at most "
                f"{_MAX_PHASE_SAMPLES} samples, got {length:g}"
            )
        steps_rad = rng.normal(0, math.sqrt(2 * math.pi * linewidth_hz / self._rate_hz), int(length))
        self._turns = np.exp(1j * np.cumsum(steps_rad))
        self._windows = np.lib.stride_tricks.sliding_window_view(self._turns, system.fft_size)

    def windows(self, starts_s: NDArray) -> NDArray[np.complex128]:
        """exp(j·phase) over one symbol's samples from each start."""
        firsts = np.rint((starts_s - self._first_s) * self._rate_hz).astype(int)
        return self._windows[firsts.clip(0, len(self._windows) - 1)]

    def at(self, times_s: NDArray) -> NDArray[np.complex128]:
        """exp(j·phase) at any times. Outside its span the phase stands still."""
        return self._turns.take(np.rint((times_s - self._first_s) * self._rate_hz).astype(int), mode="clip")


class Frame(NamedTuple):
    """`pilots` and `preceding` are (n, n_subcarriers). Without `preceding` the frame is sent in a loop.

    `times_s` starts at zero. With it the symbols need not follow each other, and each is taken as circular.
    """

    pilots: NDArray[np.complex128]
    preceding: NDArray[np.complex128] | None = None
    oscillator: Oscillator | None = None
    times_s: NDArray[np.float64] | None = None

    @classmethod
    def checked(
        cls,
        system: System,
        pilots: ArrayLike | None,
        preceding: ArrayLike | None = None,
        symbol_times_s: ArrayLike | None = None,
    ) -> "Frame":
        """From a caller's arguments. The default pilots are ones, in a symbol for each time."""
        count = system.n_subcarriers
        grid = pilot_grid(pilots, count)
        times_s = symbol_times(symbol_times_s, None if pilots is None else len(grid))
        if pilots is None and times_s is not None:
            grid = pilot_grid(None, count, len(times_s))
        return cls(grid, preceding_grid(preceding, count), None, times_s)

    def starts_s(self, system: System) -> NDArray[np.floating]:
        """When each symbol's prefix ends."""
        return np.arange(len(self.pilots)) * system.symbol_s if self.times_s is None else self.times_s
