"""What the transmitter repeats, and how long the loop in a recording really is."""

import dataclasses
import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.checks import finite_array, one_of, whole_number
from rbdsp._model.system import System, whole_prefix_samples
from rbdsp._samples.framing import Framing, NrFraming, symbols_at
from rbdsp._samples.nr import carrier_phasors
from rbdsp._samples.types import as_complex

MAX_PERIOD_SAMPLES = 1 << 25  # as in csrc/sync/buffer.c

# A loop repeats at least this many deviations above what noise does by chance.
_LEAST_DEVIATIONS = 8.0
# The period that was given stands unless the samples repeat this much better at another.
_BETTER_REPEAT = 2.0
# A part of the best lag is the loop if it repeats this well, since movers beat with the leakage.
_AS_GOOD = 0.7
_MOST_MULTIPLE, _BANDS = 8, 16
_QUICK_SAMPLES = 1 << 14  # that show a clear repeat at once


@dataclasses.dataclass(frozen=True)
class Loop:
    """What repeats, but for its phase: one frame, or under NR the frames that fill whole half subframes."""

    system: System
    pilots: NDArray[np.complex128]
    """(n_frames·n_symbols, n_subcarriers), with any phase compensation."""
    starts: NDArray[np.int64]
    """(n_frames, n_symbols): a normal prefix before each symbol, from the loop's start."""
    period: int
    framing: Framing
    is_compensated: bool

    @classmethod
    def of(
        cls,
        system: System,
        grid: NDArray,
        cp: str,
        period_samples: int | None,
        symbol_times_s: ArrayLike | None,
        is_compensated: bool,
    ) -> "Loop":
        length = whole_prefix_samples(system, "frame finding") + system.fft_size
        starts = _starts(system, len(grid), length, symbol_times_s)[np.newaxis]
        if one_of("cp", cp, ("included", "nr")) == "nr":
            if symbol_times_s is not None:
                raise ValueError('cp "nr" sets the symbols\' times, so leave out symbol_times_s')
            framing = Framing.of(system, len(grid), cp, 0, period_samples, first_symbol=0)
            assert isinstance(framing, NrFraming)
            count = math.lcm(framing.period_symbols, framing.half.n_symbols) // framing.period_symbols
            starts, period = framing.symbol_starts(np.arange(count)), framing.first_sample(count)
        else:
            period = int(starts[0, -1]) + length
        if period > MAX_PERIOD_SAMPLES:
            raise ValueError(
                f"frame finding takes frames of up to {MAX_PERIOD_SAMPLES} samples, got {period}"
            )
        if cp != "nr":
            if period_samples is not None:
                period = whole_number("period_samples", period_samples, period, MAX_PERIOD_SAMPLES)
            framing = Framing((len(grid), system.n_rx, system.fft_size), length - system.fft_size, 0, period)
        pilots = np.tile(grid, (len(starts), 1))
        if is_compensated:
            pilots *= carrier_phasors(system, starts.reshape(-1, 1))
        return cls(system, pilots, starts, period, framing, is_compensated)

    @property
    def turns(self) -> float:
        """By which the phase advances from one loop to the next."""
        turns = float(np.angle(carrier_phasors(self.system, self.period))) / (2 * np.pi)
        return round(turns, 9) * self.is_compensated

    def frames(self, samples: NDArray, count: int) -> NDArray:
        """The frames of `count` loops, from samples that begin with the first: views, where strides allow."""
        symbol_length = self.framing.n_cp + self.system.fft_size
        if self.starts[-1, -1] + symbol_length == self.framing.length:
            return Framing.view(self.framing, samples)[:count]
        starts = self.starts + self.period * np.arange(count)[:, np.newaxis, np.newaxis] + self.framing.n_cp
        return symbols_at(samples, np.concatenate(starts), self.system.fft_size)


def loop_length(samples: ArrayLike, period_samples: int) -> int | None:
    """Measure the length of the transmitter's loop, if that clearly is not the period expected.

    Parameters
    ----------
    samples : array_like, shape (n,), or int16 of shape (n, 2)
        One channel. It must span three loops.
    period_samples : int
        The length expected.

    Returns
    -------
    int or None
        None if the samples repeat as expected, or not at all.

    Examples
    --------
    >>> loop = np.random.default_rng(0).normal(size=(1000, 2)) @ [1, 1j]
    >>> rbdsp.sync.loop_length(np.tile(loop, 8), 1024), rbdsp.sync.loop_length(np.tile(loop, 8), 2000)
    (1000, None)
    """
    values, period = np.asarray(samples), whole_number("period_samples", period_samples, 1)
    if values.shape[1:] != ((2,) if values.dtype == np.int16 else ()) or values.dtype.kind not in "ci":
        raise ValueError(f"samples must be complex, of shape (n,), got {values.dtype} {values.shape}")
    count = len(values)
    if count < 3 * max(period, _BANDS):
        return None
    quick = min(period, _QUICK_SAMPLES)
    early, late = (_centred(values[first : first + quick]) for first in (0, period))
    if abs(np.vdot(early, late)) * _BETTER_REPEAT > np.linalg.norm(early) * np.linalg.norm(late) > 0:
        return None
    values = _centred(values)
    products = np.fft.ifft(np.abs(np.fft.fft(values, 1 << (4 * count // 3).bit_length())) ** 2)
    lags = np.arange(count // 3 + 1)
    likeness = np.abs(products[lags]) / (count - lags) * count / max(products[0].real, 1e-300)
    shortest = period // _MOST_MULTIPLE + 1
    best = shortest + int(np.argmax(likeness[shortest:]))
    if likeness[best] < max(_LEAST_DEVIATIONS / math.sqrt(count / 2), _BETTER_REPEAT * likeness[period]):
        return None
    if best % period == 0 and _repeats_in_bands(values, period):
        return None
    whole = (best // part for part in range(_MOST_MULTIPLE, 0, -1) if best % part == 0)
    return next(lag for lag in whole if lag >= shortest and likeness[lag] >= _AS_GOOD * likeness[best])


def _repeats_in_bands(values: NDArray, period: int) -> bool:
    """Movers turn by different phases in a period, and may cancel there. But each has its own subcarriers."""
    count = min(len(values) - period, _QUICK_SAMPLES) // _BANDS * _BANDS
    early, late = (np.fft.fft(values[first : first + count]).reshape(_BANDS, -1) for first in (0, period))
    likeness = np.abs(np.sum(early.conj() * late, axis=1)).sum()
    return bool(_BETTER_REPEAT * likeness > np.linalg.norm(early) * np.linalg.norm(late))


def _centred(samples: NDArray) -> NDArray[np.complex128]:
    values = np.nan_to_num(as_complex(samples), posinf=0, neginf=0).astype(np.complex128)
    return np.asarray(values - values.mean())


def _starts(
    system: System, n_symbols: int, length: int, symbol_times_s: ArrayLike | None
) -> NDArray[np.int64]:
    if symbol_times_s is None:
        return np.arange(n_symbols) * length
    times_s = finite_array("symbol_times_s", symbol_times_s)
    if times_s.shape != (n_symbols,):
        raise ValueError(f"symbol_times_s must have shape ({n_symbols},), got {times_s.shape}")
    starts = np.minimum((times_s - times_s[0]) * system.sample_rate_hz, 2.0**53)
    if np.abs(starts - np.rint(starts)).max() > 0.01 or (np.diff(np.rint(starts)) < length).any():
        raise ValueError(
            "frame finding needs symbol_times_s that rise by whole samples, and by a symbol or more"
        )
    return np.asarray(np.rint(starts), np.int64)
