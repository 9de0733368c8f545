"""Where the frames lie in a run of samples, and how they are cut out of it."""

import dataclasses
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from rbdsp._model.checks import one_of, whole_number
from rbdsp._model.system import System

MAX_FRAME_SAMPLES = 1 << 26  # 512 MiB: 4096 symbols of 1024 samples with a prefix, on a dozen antennas
CP_CHOICES = ("included", "removed")


class Frames(NamedTuple):
    """Some frames, ready for `Estimator.batch`, and each one's number in its recording or stream.

    Attributes
    ----------
    numbers : ndarray of int64, shape (n_frames,)
        Ascending. A frame that was lost or left out leaves its number unused.
    samples : ndarray of complex64, shape (n_frames, n_symbols, n_rx, fft_size)
        The symbols without their cyclic prefixes.

    Examples
    --------
    >>> from rbdsp.recording import Frames
    >>> numbers, samples = Frames(np.array([0, 2]), np.zeros((2, 1, 1, 579), np.complex64))
    >>> numbers.tolist()
    [0, 2]
    """

    numbers: NDArray[np.int64]
    samples: NDArray[np.complex64]


def whole_cp_samples(system: System) -> int | None:
    """The CP's length, if it is a whole number of samples. A fraction typed to six digits is near enough."""
    length = system.cp_fraction * system.fft_size
    return round(length) if length < 2**53 and abs(length - round(length)) < 0.01 else None


def cp_samples(system: System, cp: str) -> int:
    """The samples stored in front of each symbol."""
    if one_of("cp", cp, CP_CHOICES) == "removed":
        return 0
    length = whole_cp_samples(system)
    if length is None:
        raise ValueError(
            f"the CP is not a whole number of samples, so it cannot be included: cp_fraction × fft_size = "
            f"{system.cp_fraction:g} × {system.fft_size} = {system.cp_fraction * system.fft_size:g}; "
            "give the system the radio's own fft_size and cp_fraction"
        )
    return length


@dataclasses.dataclass(frozen=True)
class Framing:
    """Frame k takes `length` samples of each channel from sample `start + k·period`."""

    shape: tuple[int, int, int]
    n_cp: int
    start: int
    period: int

    @classmethod
    def of(
        cls, system: System, n_symbols: int, cp: str, start: int = 0, period: int | None = None
    ) -> "Framing":
        n_cp = cp_samples(system, cp)
        length = whole_number("n_symbols", n_symbols, 1) * (system.fft_size + n_cp)
        if length * system.n_rx > MAX_FRAME_SAMPLES:
            raise ValueError(
                f"a frame of {n_symbols} symbols on {system.n_rx} antennas has {length * system.n_rx} "
                f"samples, past the limit of {MAX_FRAME_SAMPLES}"
            )
        period = length if period is None else whole_number("period_samples", period, 1, 2**62)
        if period < length:
            raise ValueError(f"period_samples must be at least a frame's {length} samples, got {period}")
        start = whole_number("start_samples", start, 0, 2**62)
        return cls((int(n_symbols), system.n_rx, system.fft_size), n_cp, start, period)

    @property
    def length(self) -> int:
        return self.shape[0] * (self.shape[2] + self.n_cp)

    def first_sample(self, frame: int) -> int:
        return self.start + frame * self.period

    def frames_before(self, sample: int) -> int:
        """How many frames begin before `sample`."""
        return max(0, -((self.start - sample) // self.period))

    def frames_within(self, first: int, stop: int) -> range:
        """The frames that lie wholly in the samples [first, stop)."""
        begin = self.frames_before(first)
        return range(begin, max(begin, self.frames_before(stop - self.length + 1)))

    def cut(self, samples: NDArray[np.complex64]) -> NDArray[np.complex64]:
        """(n_rx, n) samples that begin with a frame -> a new array (n_frames, n_symbols, n_rx, fft_size)."""
        n_symbols, n_rx, _ = self.shape
        windows = sliding_window_view(samples, self.length, axis=1)[:, :: self.period]
        symbols = windows.reshape(n_rx, windows.shape[1], n_symbols, -1)[..., self.n_cp :]
        return symbols.transpose(1, 2, 0, 3).copy()


def finite_frames(samples: NDArray[np.complex64]) -> NDArray[np.bool_]:
    return np.asarray(np.isfinite(samples.view(np.float32)).all(axis=(1, 2, 3)))


def seems_to_hold_cp(samples: NDArray[np.complex64], fft_size: int, n_cp: int) -> bool:
    """Whether one channel's samples repeat, where a CP would be, far better than in mid-symbol.

    Spectral magnitudes are compared, because Doppler turns each user's copy by its own phase.
    """
    period = fft_size + n_cp
    starts = np.arange(samples.size // period - 1) * period
    if starts.size < 3 or not 8 <= n_cp <= fft_size // 2 or not np.isfinite(samples).all():
        return False

    def mismatch(offset: int) -> float:
        places = starts[:, np.newaxis] + offset + np.arange(n_cp)
        early, late = (np.abs(np.fft.fft(samples[places + lag] * np.hanning(n_cp))) for lag in (0, fft_size))
        energy = np.sum(early**2 + late**2, axis=1)
        return float(np.median(np.sum((early - late) ** 2, axis=1) / np.maximum(energy, 1e-300)))

    controls = (mismatch(offset) for offset in (n_cp, fft_size // 2, fft_size))
    return 10 * mismatch(0) + 1e-4 < min(controls)
