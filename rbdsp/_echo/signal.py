"""The transmitted signal as sums of tones, one around each receive window, and its way through a channel."""

import dataclasses
import functools
import math

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from rbdsp._echo.frame import Frame
from rbdsp._echo.path_sums import fast_length
from rbdsp._echo.response import Band
from rbdsp._model.paths import Paths, converter_samples, phasor
from rbdsp._model.system import System, whole_prefix_samples

# An excerpt of the signal fades in and out over this many samples. That widens its band by less than
# 1/_BAND_MARGIN of the sample rate on each side, down to −100 dB.
_TAPER_SAMPLES = 64
_BAND_MARGIN = 16
_KAISER = np.kaiser(2 * _TAPER_SAMPLES, 11.0)
_FADE_IN = (np.cumsum(_KAISER) - _KAISER / 2) / _KAISER.sum()  # at twice the sample rate

_SAME_EXCERPT = 1e-5  # of the rms size: repeated pilots differ by more only near the ends of the transmission
_TAIL_SAMPLES = 2048  # into the silence on either side, where the interpolation has fallen to −80 dB
_MAX_STREAM_SAMPLES = 1 << 26
_KEPT_BYTES = 64 << 20


@dataclasses.dataclass(frozen=True)
class Tones:
    """Consecutive symbols. Near each, the signal is Σ_k spectra[run, k]·exp(j2π·(k − center)·t/period).

    t is in samples, counted from `start` samples after the end of that symbol's prefix. Neighbouring symbols
    that look alike share a row: run j begins at symbol `firsts[j]`, and `firsts` ends with the symbol count.
    """

    system: System
    spectra: NDArray[np.complex128]
    firsts: NDArray[np.intp]
    period: int
    center: float
    start: float

    @property
    def band(self) -> Band:
        rate_hz = self.system.sample_rate_hz
        return Band(self.spectra.shape[1], self.center, rate_hz / self.period, self.start / rate_hz)

    def through_fixed(self, paths: Paths) -> NDArray[np.complex128]:
        """The receive windows, (n_symbols, fft_size), over paths that do not change."""
        windows = self._windows(self.spectra * self.band.through(*paths)) * self._to_baseband()
        return np.repeat(windows, np.diff(self.firsts), axis=0)

    def through(self, responses: NDArray, by_symbol: NDArray, by_sample: NDArray) -> NDArray[np.complex128]:
        """The receive windows, (n_symbols, rows, fft_size), through a channel that changes.

        `responses` is (P, rows, n_tones). At sample n of symbol l the channel is
        Σ_pq by_symbol[l, q, p]·by_sample[q, n]·responses[p].
        """
        n_symbols, n_within, n_nodes = by_symbol.shape
        by_sample = (by_sample * self._to_baseband())[:, np.newaxis]
        if len(self.spectra) * n_nodes >= n_symbols * n_within:
            spectra = by_symbol.reshape(-1, n_nodes) @ responses.reshape(n_nodes, -1)
            spectra = spectra.reshape(n_symbols, n_within, *responses.shape[1:])
            spectra *= np.repeat(self.spectra, np.diff(self.firsts), axis=0)[:, np.newaxis, np.newaxis]
            return (self._windows(spectra) * by_sample).sum(axis=1)
        # Few distinct symbols: transform each once for every node, and interpolate the results instead.
        windows = np.empty((n_symbols, responses.shape[1] * self.system.fft_size), np.complex128)
        for spectrum, first, stop in zip(self.spectra, self.firsts[:-1], self.firsts[1:], strict=True):
            terms = self._windows(responses * spectrum) * by_sample[:, np.newaxis]
            weights = by_symbol[first:stop].reshape(stop - first, -1)
            np.matmul(weights, terms.reshape(n_within * n_nodes, -1), out=windows[first:stop])
        return windows.reshape(n_symbols, -1, self.system.fft_size)

    def _windows(self, spectra: NDArray) -> NDArray[np.complex128]:
        """Sample the tones, with the lowest at zero frequency. Those beyond the sample rate alias."""
        beyond = spectra[..., self.period :]
        spectra[..., : beyond.shape[-1]] += beyond
        return scipy.fft.ifft(spectra, self.period, norm="forward")[..., : self.system.fft_size]

    def _to_baseband(self) -> NDArray[np.complex128]:
        return _ramp(-self.center / self.period, self.system.fft_size)


def own_cycles(system: System, pilots: NDArray) -> Tones:
    """Each symbol as if it went on for ever, which is all that paths within the prefix see."""
    firsts = np.flatnonzero(np.concatenate([[True], (pilots[1:] != pilots[:-1]).any(axis=1), [True]]))
    start = -system.delay_offset_s * system.sample_rate_hz
    return Tones(system, pilots[firsts[:-1]], firsts, system.fft_size, system.carrier_index, start)


class Signal:
    """The band-limited interpolation of the converter's samples, across the edges of the symbols.

    The interpolation's tails fall off slowly, so it is done once over everything that is sent, to twice the
    sample rate. A short excerpt of that, faded in and out, is then exact for one receive window.
    """

    def __init__(self, system: System, frame: Frame) -> None:
        self._system = system
        preceding = None if frame.preceding is None else frame.preceding.copy()
        self._frame = Frame(frame.pilots.copy(), preceding, frame.oscillator)
        self._prefix = whole_prefix_samples(system, "the physical model")
        self._is_periodic = frame.preceding is None and bool((frame.pilots == frame.pilots[0]).all())
        self._kept: dict[tuple[int, ...], Tones] = {}

    def is_of(self, frame: Frame) -> bool:
        return frame.oscillator is self._frame.oscillator and all(
            ours is theirs if ours is None or theirs is None else np.array_equal(ours, theirs)
            for ours, theirs in zip(self._frame[:2], frame[:2], strict=True)
        )

    def excerpts(self, symbols: range, shortest_s: float, longest_s: float) -> Tones:
        """Tones that hold for these symbols' windows over any path with a delay between the two."""
        size, rate_hz = self._system.fft_size, self._system.sample_rate_hz
        step = max(_TAPER_SAMPLES, size // 4)  # users at about the same range share their excerpts
        shortest = math.floor(shortest_s * rate_hz / step) * step
        period = fast_length(size + math.ceil(longest_s * rate_hz) - shortest + 2 * _TAPER_SAMPLES)
        if self._is_periodic and not self._frame.oscillator:
            symbols = range(len(symbols))
        key = (symbols.start, symbols.stop, size - shortest + _TAPER_SAMPLES - period, period)
        if key in self._kept:
            return self._kept[key]
        tones = self._tones(*key)
        if sum(each.spectra.nbytes for each in self._kept.values()) < _KEPT_BYTES:
            self._kept[key] = tones
        return tones

    def _tones(self, first: int, stop: int, start: int, period: int) -> Tones:
        system, oscillator = self._system, self._frame.oscillator
        fine, time_zero = self._fine_samples
        symbols = np.arange(first, first + 1 if self._is_periodic and not oscillator else stop)
        halves = 2 * (symbols[:, np.newaxis] * (self._prefix + system.fft_size) + start) + np.arange(
            2 * period
        )
        index = halves + time_zero
        excerpts = fine[index % len(fine)] if self._frame.preceding is None else fine.take(index, mode="clip")
        if oscillator:
            excerpts = excerpts * oscillator.at((halves + 0.5) / (2 * system.sample_rate_hz))
        firsts = _first_of_each_run(excerpts)
        excerpts = excerpts[firsts].astype(np.complex128)
        excerpts[:, : _FADE_IN.size] *= _FADE_IN
        excerpts[:, -_FADE_IN.size :] *= _FADE_IN[::-1]
        half = period // 2 + period // _BAND_MARGIN
        spectra = scipy.fft.fft(excerpts, norm="forward", overwrite_x=True)
        spectra = np.concatenate([spectra[:, -half:], spectra[:, :half]], axis=1)
        return Tones(system, spectra, np.array([*firsts, stop - first]), period, half, start)

    @functools.cached_property
    def _fine_samples(self) -> tuple[NDArray[np.complex64], int]:
        """The signal at twice the sample rate, and the index of time zero in it."""
        pilots, preceding = self._frame[:2]
        symbols = pilots[:1] if self._is_periodic else pilots
        symbols = symbols if preceding is None else np.concatenate([preceding, symbols])
        symbol_samples = self._prefix + self._system.fft_size
        if len(symbols) * symbol_samples > _MAX_STREAM_SAMPLES:
            raise ValueError(
                f"a path lies outside the prefix, so the echo depends on all {len(symbols)} symbols of "
                f"{symbol_samples} samples, and at most {_MAX_STREAM_SAMPLES} samples can be simulated; use "
                f"fewer symbols, or keep every delay within the prefix"
            )
        samples, time_zero = converter_samples(self._system, symbols, np.complex64), self._prefix
        if preceding is None:
            between = _between_looped(samples)
        else:
            samples = np.pad(samples, _TAIL_SAMPLES)
            between = _between(samples)
            between[-1] = 0  # indices beyond the ends are clipped to them
            time_zero += _TAIL_SAMPLES + len(preceding) * symbol_samples
        return np.column_stack([samples, between]).ravel(), 2 * time_zero


def _between_looped(samples: NDArray) -> NDArray[np.complex64]:
    """Half a sample after each sample of an endless loop."""
    cycles = scipy.fft.fftfreq(len(samples))
    shift = np.exp(1j * np.pi * cycles.astype(np.float32))
    if len(samples) % 2 == 0:
        shift[len(samples) // 2] = 0  # a cosine at half the sample rate is zero between its samples
    return scipy.fft.ifft(scipy.fft.fft(samples) * shift, overwrite_x=True)


def _between(samples: NDArray) -> NDArray[np.complex64]:
    """Half a sample after each sample, with silence on both sides."""
    count = len(samples)
    size = scipy.fft.next_fast_len(2 * count)
    kernel = np.zeros(size, np.float32)
    kernel[:count] = 1 / (np.pi * (np.arange(count) + 0.5))
    kernel[1:count:2] *= -1
    kernel[-count:] = kernel[count - 1 :: -1]
    return scipy.fft.ifft(scipy.fft.fft(samples, size) * scipy.fft.fft(kernel), overwrite_x=True)[:count]


def _first_of_each_run(excerpts: NDArray) -> list[int]:
    firsts = [0]
    for row in range(1, len(excerpts)):
        model = excerpts[firsts[-1]]
        if not np.linalg.norm(excerpts[row] - model) <= _SAME_EXCERPT * np.linalg.norm(model) < np.inf:
            firsts.append(row)
    return firsts


@functools.lru_cache(maxsize=16)
def _ramp(step_cycles: float, count: int) -> NDArray[np.complex128]:
    return phasor(step_cycles * np.arange(count))
