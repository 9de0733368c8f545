"""Every format becomes a Source: channels of samples on one time axis, perhaps with gaps."""

import abc
import bisect
import dataclasses
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rbdsp._files.settings import Settings
from rbdsp._model.system import System
from rbdsp._samples.report import warn
from rbdsp._samples.types import SampleType
from rbdsp.recording._storage import Region


@dataclasses.dataclass
class Description:
    """What a file says about itself. None where it is silent."""

    sample_rate_hz: float | None = None
    frequency_hz: float | None = None
    system: System | None = None
    pilots: NDArray[np.complex128] | None = None
    cp: str | None = None
    period_samples: int | None = None
    max_speed_mps: float | None = None
    preceding: NDArray[np.complex128] | None = None
    domain: Literal["samples", "channel"] | None = None
    max_range_m: float | None = None
    symbol_times_s: NDArray[np.float64] | None = None
    settings: Settings = dataclasses.field(default_factory=Settings)
    first_capture: int = 0
    """The samples in front of the first capture segment."""
    offset: int = 0
    """The samples that earlier parts of a split recording hold."""
    start_time: str | None = None
    """Left out where sample indices say when the recording begins."""


class Source(abc.ABC):
    name: str
    n_channels: int
    description: Description
    origin: int
    """The index at which the recording begins."""
    runs: list[tuple[int, int]]
    """The [first, stop) indices of each stretch without a gap, ascending."""
    breaks: frozenset[int] = frozenset()
    """The first index of each run that follows a gap whose length is only estimated."""

    @abc.abstractmethod
    def read(self, first: int, count: int) -> NDArray[np.complex64]:
        """(n_channels, count) samples from within one run."""


class Segment(NamedTuple):
    first: int
    count: int  # type: ignore[assignment]
    byte_offset: int
    is_aligned: bool = True
    """False if the number of samples lost just before it is only estimated."""
    is_usable: bool = True


class InterleavedSource(Source):
    """Binary I and Q, with the channels interleaved sample by sample."""

    def __init__(
        self,
        region: Region,
        sample_type: SampleType,
        n_channels: int,
        segments: Sequence[Segment],
        description: Description,
    ) -> None:
        self.name, self.n_channels, self.description = region.name, n_channels, description
        self._region, self._type = region, sample_type
        self._segments = [segment for segment in segments if segment.count and segment.is_usable]
        if not self._segments:
            raise ValueError(f"{region.name} holds no samples")
        self.origin = next(segment.first for segment in segments if segment.count)
        self.runs = _joined((segment.first, segment.first + segment.count) for segment in self._segments)
        # A break in front of an empty or left-out segment falls to the next run.
        firsts = [first for first, _ in self.runs]
        places = {bisect.bisect_left(firsts, s.first) for s in segments if not s.is_aligned}
        self.breaks = frozenset(firsts[place] for place in places if 0 < place < len(firsts))

    def read(self, first: int, count: int) -> NDArray[np.complex64]:
        step = self._type.size * self.n_channels
        data = np.empty(count * step, np.uint8)
        index = bisect.bisect_right(self._segments, first, key=lambda segment: segment.first) - 1
        done = 0
        while done < count:
            segment = self._segments[index]
            skip = first + done - segment.first
            taken = min(count - done, segment.count - skip)
            self._region.read_into(
                segment.byte_offset + skip * step, data[done * step : (done + taken) * step]
            )
            done, index = done + taken, index + 1
        return self._type.to_complex(data).reshape(count, self.n_channels).T


def whole_samples(n_bytes: int, step: int, name: str) -> int:
    if n_bytes % step and n_bytes > step:
        warn(f"{name} ends {n_bytes % step} bytes into a sample: it is cut short, or of another type")
    return n_bytes // step


class ChainedSource(Source):
    """Parts of one recording, each of which begins at or after the end of the one before."""

    def __init__(self, name: str, parts: Sequence[Source], shifts: Sequence[int]) -> None:
        """Each part's indices are moved up by its shift."""
        _check_alike(parts)
        self.name, self.n_channels, self.description = name, parts[0].n_channels, parts[0].description
        self._parts = list(zip(parts, shifts, strict=True))
        self._stops = [part.runs[-1][1] + shift for part, shift in self._parts]
        self.origin = parts[0].origin + shifts[0]
        self.runs = _joined((a + shift, b + shift) for part, shift in self._parts for a, b in part.runs)
        self.breaks = frozenset(first + shift for part, shift in self._parts for first in part.breaks)

    def read(self, first: int, count: int) -> NDArray[np.complex64]:
        pieces, stop = [], first + count
        while first < stop:
            index = bisect.bisect_right(self._stops, first)
            (part, shift), taken = self._parts[index], min(stop, self._stops[index]) - first
            pieces.append(part.read(first - shift, taken))
            first += taken
        return np.concatenate(pieces, axis=1)


class StackedSource(Source):
    """One source for each channel, read where all of them have samples."""

    def __init__(self, name: str, sources: Sequence[Source]) -> None:
        _check_alike(sources, "start_time")
        self.name, self._sources = name, sources
        self.n_channels = sum(source.n_channels for source in sources)
        self.description = sources[0].description
        self.origin = min(source.origin for source in sources)
        self.runs = sources[0].runs
        for source in sources[1:]:
            self.runs = _overlap(self.runs, source.runs)
        # After a break that the channels do not share, nothing says which of their samples go together.
        self.breaks = frozenset.intersection(*(source.breaks for source in sources))
        if unshared := frozenset.union(*(source.breaks for source in sources)) - self.breaks:
            self.runs = _overlap(self.runs, [(self.origin, min(unshared))])
        if not self.runs:
            raise ValueError(f"the channels of {name} have no sample indices in common")
        if any(source.runs != self.runs for source in sources):
            counts = sorted(sum(stop - first for first, stop in source.runs) for source in sources)
            warn(
                f"the channels of {name} differ in extent ({counts[0]} to {counts[-1]} samples); "
                "only the samples that all of them have are read"
            )

    def read(self, first: int, count: int) -> NDArray[np.complex64]:
        return np.concatenate([source.read(first, count) for source in self._sources])


def combined(name: str, sources: Sequence[Source]) -> Source:
    """Several recordings are channels, unless their offsets make them parts of one split recording."""
    parts = sorted(sources, key=lambda source: source.description.offset)
    shifts = [part.description.offset - part.origin for part in parts]
    stops = [part.runs[-1][1] + shift for part, shift in zip(parts, shifts, strict=True)]
    is_split = len({part.n_channels for part in parts}) == 1 and all(
        stop <= part.description.offset for stop, part in zip(stops, parts[1:], strict=False)
    )
    return ChainedSource(name, parts, shifts) if is_split else StackedSource(name, sources)


def _check_alike(sources: Sequence[Source], *also_reported: str) -> None:
    """The first source's description stands for all of them."""
    first = sources[0]
    binding = ("sample_rate_hz", "cp", "period_samples")
    for fact in (*binding, "frequency_hz", "system", "pilots", "preceding", *also_reported):
        ours = getattr(first.description, fact)
        for source in sources[1:]:
            theirs = getattr(source.description, fact)
            if ours is theirs or np.array_equal(ours, theirs):
                continue
            if fact in binding:
                raise ValueError(f"{source.name} has {fact} {theirs}, but {first.name} has {ours}")
            if theirs is not None:
                warn(f"{source.name} and {first.name} differ in {fact}, and are read as if they did not")
                break


def _joined(stretches: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    runs: list[tuple[int, int]] = []
    for first, stop in stretches:
        runs.append((runs.pop()[0] if runs and runs[-1][1] == first else first, stop))
    return runs


def _overlap(left: list[tuple[int, int]], right: list[tuple[int, int]]) -> list[tuple[int, int]]:
    common, i, j = [], 0, 0
    while i < len(left) and j < len(right):
        first, stop = max(left[i][0], right[j][0]), min(left[i][1], right[j][1])
        if first < stop:
            common.append((first, stop))
        i, j = (i + 1, j) if left[i][1] == stop else (i, j + 1)
    return common
