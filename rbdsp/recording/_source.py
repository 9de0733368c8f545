"""Every format becomes a Source: channels of samples on one time axis, perhaps with gaps."""

import abc
import bisect
import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rbdsp._system import System
from rbdsp.recording._sample_types import SampleType
from rbdsp.recording._storage import Region, warn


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


class Source(abc.ABC):
    name: str
    n_channels: int
    description: Description
    origin: int
    """The index at which the recording begins."""
    runs: list[tuple[int, int]]
    """The [first, stop) indices of each stretch without a gap, ascending."""

    @abc.abstractmethod
    def read(self, first: int, count: int) -> NDArray[np.complex64]:
        """(n_channels, count) samples from within one run."""


class Segment(NamedTuple):
    first: int
    count: int  # type: ignore[assignment]
    byte_offset: int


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
        self._segments = [segment for segment in segments if segment.count]
        if not self._segments:
            raise ValueError(f"{region.name} holds no samples")
        self.origin = self._segments[0].first
        self.runs = []
        for first, count, _ in self._segments:
            joins = self.runs and self.runs[-1][1] == first
            self.runs.append((self.runs.pop()[0] if joins else first, first + count))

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


class StackedSource(Source):
    """One source for each channel, read where all of them have samples."""

    def __init__(self, name: str, sources: Sequence[Source]) -> None:
        self.name, self._sources = name, sources
        self.n_channels = sum(source.n_channels for source in sources)
        self.description = sources[0].description
        self.origin = min(source.origin for source in sources)
        self.runs = sources[0].runs
        for source in sources[1:]:
            for fact in ("sample_rate_hz", "cp", "period_samples"):
                ours, theirs = getattr(self.description, fact), getattr(source.description, fact)
                if ours != theirs:
                    raise ValueError(f"{source.name} has {fact} {theirs}, but {sources[0].name} has {ours}")
            self.runs = _overlap(self.runs, source.runs)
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


def _overlap(left: list[tuple[int, int]], right: list[tuple[int, int]]) -> list[tuple[int, int]]:
    common, i, j = [], 0, 0
    while i < len(left) and j < len(right):
        first, stop = max(left[i][0], right[j][0]), min(left[i][1], right[j][1])
        if first < stop:
            common.append((first, stop))
        i, j = (i + 1, j) if left[i][1] == stop else (i, j + 1)
    return common
