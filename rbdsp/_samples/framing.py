"""Where the frames lie in a run of samples, and how they are cut out of it."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided, sliding_window_view
from numpy.typing import NDArray

from rbdsp._model.checks import one_of, whole_number
from rbdsp._model.system import System
from rbdsp._samples.nr import HalfSubframe

MAX_FRAME_SAMPLES = 1 << 26  # 512 MiB: 4096 symbols of 1024 samples with a prefix, on a dozen antennas
CP_CHOICES = ("included", "removed", "nr")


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
    """The samples stored in front of each symbol; under "nr", in front of most."""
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

    @staticmethod
    def of(
        system: System,
        n_symbols: int,
        cp: str,
        start: int = 0,
        period: int | None = None,
        first_symbol: int | None = None,
    ) -> "Framing":
        """`first_symbol` is as in `NrFraming`. If it is None, a half subframe begins at `start`."""
        n_cp = cp_samples(system, cp)
        length = whole_number("n_symbols", n_symbols, 1) * (system.fft_size + n_cp)
        if length * system.n_rx > MAX_FRAME_SAMPLES:
            raise ValueError(
                f"a frame of {n_symbols} symbols on {system.n_rx} antennas has {length * system.n_rx} "
                f"samples, past the limit of {MAX_FRAME_SAMPLES}"
            )
        if period is not None and whole_number("period_samples", period, 1, 2**62) < length:
            raise ValueError(f"period_samples must be at least a frame's {length} samples, got {period}")
        shape = (int(n_symbols), system.n_rx, system.fft_size)
        start = whole_number("start_samples", start, 0, 2**62)
        if cp != "nr":
            if first_symbol is not None:
                raise ValueError(f'first_symbol places NR\'s longer prefix, so cp must be "nr", got {cp!r}')
            return Framing(shape, n_cp, start, length if period is None else int(period))
        half = HalfSubframe.of(system)
        mean_symbol = half.length / half.n_symbols
        step = shape[0] if period is None else round(period / mean_symbol)
        if period not in (None, round(step * mean_symbol)):
            raise ValueError(
                f"with NR's prefixes, period_samples must be whole symbols at their mean length, such as "
                f"{round(14 * mean_symbol)} for a slot or {half.length} for half a subframe, got {period}"
            )
        if first_symbol is None:
            start, first_symbol = start + half.n_extra, 0
        first_symbol = whole_number("first_symbol", first_symbol, 0) % half.n_symbols
        return NrFraming(shape, n_cp, start, round(step * mean_symbol), half, first_symbol, step)

    @property
    def length(self) -> int:
        return self.shape[0] * (self.shape[2] + self.n_cp)

    def first_sample(self, frame: int) -> int:
        return self.start + frame * self.period

    def symbol_starts(self, frames: NDArray[np.int64]) -> NDArray[np.int64]:
        """(n_frames, n_symbols): `n_cp` samples before the end of each symbol's prefix."""
        within = np.arange(self.shape[0]) * (self.shape[2] + self.n_cp)
        return self.start + self.period * frames[:, np.newaxis] + within

    def samples_of(self, frames: range) -> int:
        """From the first frame's start to the last one's end."""
        return (len(frames) - 1) * self.period + self.length

    def frames_before(self, sample: int) -> int:
        """How many frames begin before `sample`."""
        return max(0, -((self.start - sample) // self.period))

    def frames_within(self, first: int, stop: int) -> range:
        """The frames that lie wholly in the samples [first, stop)."""
        begin = self.frames_before(first)
        return range(begin, max(begin, self.frames_before(stop - self.length + 1)))

    def view(self, samples: NDArray, first_frame: int = 0) -> NDArray:
        """(n_rx, n, ...) samples that begin with a frame -> (n_frames, n_symbols, n_rx, fft_size, ...)."""
        count = (samples.shape[1] - self.length) // self.period + 1
        channel, step, *parts = samples.strides
        strides = (
            min(self.period, samples.shape[1]) * step,
            (self.shape[2] + self.n_cp) * step,
            channel,
            step,
        )
        shape = (max(count, 0), *self.shape, *samples.shape[2:])
        return as_strided(samples[:, self.n_cp :], shape, (*strides, *parts), writeable=False)

    def cut(self, samples: NDArray, first_frame: int = 0) -> NDArray:
        """The same as `view`, in a new array."""
        return self.view(samples, first_frame).copy()


@dataclasses.dataclass(frozen=True)
class NrFraming(Framing):
    """Frames among NR's symbols. `period` is only their mean distance, and `length` their least.

    A frame begins `n_cp` samples before the end of its first prefix, even if that is a longer one.
    """

    half: HalfSubframe
    first_symbol: int
    """The place of frame 0's first symbol in its half subframe."""
    period_symbols: int

    def first_sample(self, frame: int) -> int:
        return self._symbol_start(frame * self.period_symbols)

    def symbol_starts(self, frames: NDArray[np.int64]) -> NDArray[np.int64]:
        return np.asarray(
            self._symbol_start(self.period_symbols * frames[:, None] + np.arange(self.shape[0]))
        )

    def samples_of(self, frames: range) -> int:
        last = self._symbol_start(frames[-1] * self.period_symbols + self.shape[0] - 1)
        return last + self.half.symbol_length - self.first_sample(frames.start)

    def frames_before(self, sample: int) -> int:
        return max(0, -(-self._symbols_before(sample) // self.period_symbols))

    def frames_within(self, first: int, stop: int) -> range:
        begin, n_whole = self.frames_before(first), self._symbols_before(stop - self.half.symbol_length + 1)
        return range(begin, max(begin, (n_whole - self.shape[0]) // self.period_symbols + 1))

    def view(self, samples: NDArray, first_frame: int = 0) -> NDArray:
        """A copy, since no strides skip the longer prefixes."""
        first = self.first_sample(first_frame)
        frames = self.frames_within(first, first + samples.shape[1])
        starts = self.symbol_starts(np.arange(frames.start, frames.stop)) - first + self.n_cp
        return symbols_at(samples, starts, self.shape[2])

    def _symbol_start(self, symbol: Any) -> Any:
        return self.start + self.half.offset(self.first_symbol + symbol) - self.half.offset(self.first_symbol)

    def _symbols_before(self, sample: int) -> int:
        n_halves, rest = divmod(sample - self.start + self.half.offset(self.first_symbol), self.half.length)
        n_more = min(-(-rest // self.half.symbol_length), self.half.n_symbols)
        return n_halves * self.half.n_symbols + n_more - self.first_symbol


def symbols_at(samples: NDArray, firsts: NDArray[np.int64], size: int) -> NDArray:
    """(n_rx, n, ...) samples -> a new array (*firsts.shape, n_rx, size, ...)."""
    windows = np.moveaxis(sliding_window_view(samples, size, axis=1), -1, 2)
    return np.asarray(windows.swapaxes(0, 1)[firsts])


def finite_frames(samples: NDArray) -> NDArray[np.bool_]:
    if samples.dtype.kind != "c":
        return np.ones(len(samples), np.bool_)
    if samples.flags.c_contiguous:  # NumPy tests floats several times faster than complex numbers
        samples = samples.view(np.float32)
    return np.asarray(np.isfinite(samples).all(axis=(1, 2, 3)))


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
