"""What the transmitter sends: the symbols, and the oscillator that carries them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rbdsp._model.system import System

_MAX_PHASE_SAMPLES = 1 << 24


class Oscillator:
    """A random walk in phase, on the sample grid, shared by the transmitter and the receiver."""

    def __init__(
        self, system: System, linewidth_hz: float, first_s: float, last_s: float, rng: np.random.Generator
    ) -> None:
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
        return self._windows[np.rint((starts_s - self._first_s) * self._rate_hz).astype(int)]

    def at(self, times_s: NDArray) -> NDArray[np.complex128]:
        """exp(j·phase) at any times. Outside its span the phase stands still."""
        return self._turns.take(np.rint((times_s - self._first_s) * self._rate_hz).astype(int), mode="clip")


class Frame(NamedTuple):
    """`pilots` and `preceding` are (n, n_subcarriers). Without `preceding` the frame is sent in a loop."""

    pilots: NDArray[np.complex128]
    preceding: NDArray[np.complex128] | None = None
    oscillator: Oscillator | None = None
