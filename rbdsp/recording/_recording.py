"""A recording of any format, as frames for an estimator."""

import dataclasses
import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._checks import one_of, pilot_grid, whole_number
from rbdsp._system import System
from rbdsp._system_file import load_system
from rbdsp._text import FilePath
from rbdsp.recording._axes import Expected
from rbdsp.recording._formats import Request, open_source
from rbdsp.recording._framing import (
    CP_CHOICES,
    Frames,
    Framing,
    finite_frames,
    seems_to_hold_cp,
    whole_cp_samples,
)
from rbdsp.recording._source import Source
from rbdsp.recording._storage import Files, warn

MAX_READ_BYTES = 1 << 30

_BLOCK_SAMPLES = 1 << 19
_MAX_REPORTS = 10
_RATE_TOLERANCE = 1e-4


class Recording:
    """A recording, opened for reading in bounded memory. Use it in a `with` block, from one thread.

    `path` is one file, or one file for each channel. `system` (or its file) and `pilots` may be left out
    if the recording describes itself. A frame has as many symbols as the pilots, or else `n_symbols`.
    Frame k begins at sample `start_samples + k·period_samples`; by default the frames lie back to back.
    `cp` is "included" or "removed": by default what the file says, or else "removed".

    `sample_type` is for headerless files, and `trust_type` skips the check that their bytes look like it.
    `axes`, such as "frame,rx,sample", is for arrays. `variable` chooses among a file's arrays or recordings.
    """

    system: System
    pilots: NDArray[np.complex128] | None
    """Those given or stored in the recording; None if neither."""
    max_speed_mps: float | None
    """The speed that the recording says no user exceeds."""
    frame_shape: tuple[int, int, int]
    """(n_symbols, n_rx, fft_size)."""
    n_frames: int
    """The whole frames in the file, those with NaN samples included."""

    def __init__(
        self,
        path: FilePath | Sequence[FilePath],
        system: System | FilePath | None = None,
        *,
        pilots: ArrayLike | None = None,
        n_symbols: int | None = None,
        cp: str | None = None,
        start_samples: int = 0,
        period_samples: int | None = None,
        sample_type: str | None = None,
        axes: str | Sequence[str] | None = None,
        variable: str | None = None,
        trust_type: bool = False,
    ) -> None:
        paths = [path] if isinstance(path, str | os.PathLike) else path
        if (
            not isinstance(paths, Sequence)
            or not paths
            or not all(isinstance(p, str | os.PathLike) for p in paths)
        ):
            raise ValueError(f"path must be a file, or a list of one file for each channel, got {path!r:.80}")
        if isinstance(system, str | os.PathLike):
            system = load_system(system)
        if not isinstance(system, System | None):
            raise ValueError(f"system must be an rbdsp.System or its file, got {type(system).__name__}")
        if cp is not None:
            one_of("cp", cp, CP_CHOICES)
        given = system

        def expected(name: str) -> Expected:
            if given is None:
                raise _needs_system(name)
            grid = None if pilots is None else pilot_grid(pilots, given.n_subcarriers)
            return Expected(given, given.n_rx, _symbol_count(grid, n_symbols), cp, period_samples)

        with Files() as files:
            request = Request(expected, sample_type, axes, variable, trust_type)
            self._source = source = open_source([Path(path) for path in paths], files, request)
            described = source.description
            self.system = _settle_system(given, source)
            self.pilots = _settle_pilots(pilots, self.system, source)
            self.max_speed_mps = described.max_speed_mps
            if cp and described.cp and cp != described.cp:
                raise ValueError(f"cp is {cp!r}, but {source.name} has its CP {described.cp}")
            self._framing = Framing.of(
                self.system,
                _symbol_count(self.pilots, n_symbols),
                cp or described.cp or "removed",
                start_samples,
                described.period_samples if period_samples is None else period_samples,
            )
            self.frame_shape = self._framing.shape
            self._spans = self._find_frames()
            self.n_frames = sum(map(len, self._spans))
            self._check_samples(guessed_cp=not (cp or described.cp))
            self._files: Files | None = files.pop_all()

    def blocks(self) -> Iterator[Frames]:
        """All the frames, a few megabytes at a time. Warns of those with NaN or infinity, and skips them."""
        bad = _Reports(self._source.name, "NaN or infinite samples")
        n_good = 0
        framing = self._framing
        per_block = max(1, _BLOCK_SAMPLES // (framing.period * self.system.n_rx))
        for span in self._spans:
            for first in span[::per_block]:
                count = min(per_block, span.stop - first)
                samples = framing.cut(self._read(first, (count - 1) * framing.period + framing.length))
                numbers, good = np.arange(first, first + count), finite_frames(samples)
                if not good.all():
                    for number in numbers[~good].tolist():
                        bad.add(number, number + 1)
                    numbers, samples = numbers[good], samples[good]
                if numbers.size:
                    n_good += numbers.size
                    yield Frames(numbers, samples)
        if not n_good:
            raise ValueError(f"every frame of {self._source.name} has NaN or infinite samples")
        bad.finish()

    def read(self) -> Frames:
        """All the frames at once, up to 1 GiB."""
        n_bytes = 8 * self.n_frames * math.prod(self.frame_shape)
        if n_bytes > MAX_READ_BYTES:
            raise ValueError(
                f"{self._source.name} has {n_bytes / 2**30:.1f} GiB of frames, past the limit of "
                f"{MAX_READ_BYTES >> 30} GiB for read(); use blocks()"
            )
        numbers = np.empty(self.n_frames, np.int64)
        samples = np.empty((self.n_frames, *self.frame_shape), np.complex64)
        count = 0
        for block in self.blocks():
            filled = slice(count, count := count + block.numbers.size)
            numbers[filled], samples[filled] = block
        return Frames(numbers[:count], samples[:count])

    def close(self) -> None:
        if self._files is not None:
            self._files.close()
            self._files = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _read(self, frame: int, count: int) -> NDArray[np.complex64]:
        if self._files is None:
            raise ValueError(f"{self._source.name} has been closed")
        return self._source.read(self._source.origin + self._framing.first_sample(frame), count)

    def _find_frames(self) -> list[range]:
        source, framing = self._source, self._framing
        runs = [(first - source.origin, stop - source.origin) for first, stop in source.runs]
        end = runs[-1][1]
        spans = [span for first, stop in runs if (span := framing.frames_within(first, stop))]
        if not spans:
            n_samples = sum(stop - first for first, stop in runs)
            raise ValueError(
                f"{source.name} holds no whole frame: it has {n_samples} samples a channel, and the first "
                f"frame needs {framing.length} unbroken ones from sample {framing.start}"
            )
        n_whole = framing.frames_within(0, end).stop
        if n_whole >= 2**63:
            raise ValueError(f"{source.name} has sample indices too large to number its frames")
        lost = _Reports(source.name, "samples were lost in recording")
        for first, stop in zip(
            [0] + [span.stop for span in spans], [span.start for span in spans] + [n_whole], strict=True
        ):
            lost.add(first, stop)
        lost.finish()
        if (n_left := end - framing.first_sample(n_whole)) > 0:
            warn(
                f"{source.name}: the last frame, {n_whole}, is cut short ({n_left} of {framing.length} "
                "samples) and is left out. If the file is whole, check the system, the number of symbols "
                "and the CP"
            )
        return spans

    def _check_samples(self, guessed_cp: bool) -> None:
        source, framing = self._source, self._framing
        first = source.origin + framing.first_sample(self._spans[0].start)
        available = next(stop for _, stop in source.runs if stop > first) - first
        samples = source.read(
            first, min(available, max(framing.length, _BLOCK_SAMPLES // 8 // source.n_channels))
        )
        finite = samples[np.isfinite(samples)]
        if finite.size and (finite.imag == finite.imag[0]).all() and len(np.unique(finite.real)) > 8:
            raise ValueError(
                f"{source.name} holds real samples (Q never changes); an echo needs both I and Q"
            )
        n_cp = whole_cp_samples(self.system)
        if guessed_cp and n_cp and seems_to_hold_cp(samples[0], self.system.fft_size, n_cp):
            raise ValueError(
                f"{source.name} seems to include the CP: each symbol's first {n_cp} samples repeat at its "
                "end. Say whether it does (--cp included or --cp removed)"
            )


class _Reports:
    """Warns of left-out frames by ranges, and only counts them once that would flood the screen."""

    def __init__(self, name: str, reason: str) -> None:
        self._name, self._reason = name, reason
        self._first = self._stop = self._n_ranges = self._n_frames = 0

    def add(self, first: int, stop: int) -> None:
        if first < stop:
            if first != self._stop:
                self._report()
                self._first = first
            self._stop = stop
            self._n_frames += stop - first

    def finish(self) -> None:
        self._report()
        if self._n_ranges > _MAX_REPORTS:
            warn(f"{self._name}: {self._n_frames} frames in all are left out: {self._reason}")

    def _report(self) -> None:
        first, last = self._first, self._stop - 1
        self._n_ranges += first <= last
        if first <= last and self._n_ranges <= _MAX_REPORTS:
            which = f"frame {first} is" if first == last else f"frames {first} to {last} are"
            warn(f"{self._name}: {which} left out: {self._reason}")


def _symbol_count(pilots: NDArray | None, n_symbols: int | None) -> int:
    if n_symbols is None:
        return 1 if pilots is None else len(pilots)
    if pilots is not None and len(pilots) != n_symbols:
        raise ValueError(f"n_symbols is {n_symbols}, but the pilots have {len(pilots)}")
    return whole_number("n_symbols", n_symbols, 1)


def _needs_system(name: str) -> ValueError:
    return ValueError(f"{name} does not describe its radar; give the system (--system system.toml)")


def _settle_pilots(given: ArrayLike | None, system: System, source: Source) -> NDArray[np.complex128] | None:
    stored = source.description.pilots
    if given is None:
        return None if stored is None else pilot_grid(stored, system.n_subcarriers)
    grid = pilot_grid(given, system.n_subcarriers)
    if stored is not None and (stored.shape != grid.shape or not np.allclose(stored, grid, atol=1e-5)):
        warn(f"{source.name} was recorded with other pilots; the given ones are used instead")
    return grid


def _settle_system(given: System | None, source: Source) -> System:
    described = source.description
    system = given or described.system
    if system is None:
        raise _needs_system(source.name)
    if source.n_channels != system.n_rx:
        raise ValueError(
            f"{source.name} has {source.n_channels} channel(s), but the system has n_rx = {system.n_rx}"
        )
    rate_hz = described.sample_rate_hz
    if rate_hz is not None and not math.isclose(rate_hz, system.sample_rate_hz, rel_tol=_RATE_TOLERANCE):
        size = rate_hz / system.spacing_hz
        fits = system.n_subcarriers <= size < 2**53 and abs(size - round(size)) < 0.01
        raise ValueError(
            f"{source.name} has a sample rate of {rate_hz:.9g} Hz, but the system's fft_size × spacing_hz is "
            f"{system.sample_rate_hz:.9g} Hz" + (f"; fft_size = {round(size)} would fit" if fits else "")
        )
    if described.system is not None and described.system != system:
        ours, theirs = dataclasses.asdict(system), dataclasses.asdict(described.system)
        changed = ", ".join(f"{key} = {theirs[key]}" for key in ours if ours[key] != theirs[key])
        warn(f"{source.name} was recorded with {changed}; the given system is used instead")
    elif described.frequency_hz and not math.isclose(described.frequency_hz, system.carrier_hz, rel_tol=1e-3):
        warn(
            f"{source.name} was tuned to {described.frequency_hz:g} Hz, but the system's carrier is "
            f"{system.carrier_hz:g} Hz; that is right only behind a frequency converter"
        )
    return system
