"""Every format becomes a Source: channels of samples on one time axis, perhaps with gaps."""

import abc
import bisect
import dataclasses
from collections.abc import Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rbdsp._files.settings import Settings
from rbdsp._model.system import System
from rbdsp._samples.report import warn
from rbdsp._samples.types import SampleType
from rbdsp.recording._storage import Pieces, Region

WHOLE_SAMPLES = 0.02  # a radio's time stamps count its samples to well within this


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
    settings: Settings = dataclasses.field(default_factory=Settings)
    first_capture: int = 0
    """The samples in front of the first capture segment."""
    offset: int = 0
    """The samples that earlier parts of a split recording hold."""
    n_lost: int = 0
    """Between its first sample and its last."""
    start_s: Fraction | None = None
    """The time of its first sample."""
    start_stamp: object = None
    """The same as written, whose digits tell its precision."""
    is_radio_time: bool = False
    """Whether that time is good to a sample. It may otherwise come from the host's clock."""
    is_counted: bool = False
    """Whether the indices are the radio's own count."""
    channel_index: int | None = None
    positions_m: NDArray[np.float64] | None = None
    """Of its antennas, (n, 3), or of all that belong with them."""
    n_symbols: int | None = None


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
    may_be_triggered: bool = True
    """False if the runs after such gaps are known not to begin with their first sample."""

    @abc.abstractmethod
    def read(self, first: int, count: int, native: bool = False) -> NDArray:
        """(n_channels, count) complex64 from within one run. If `native`, they may be int16 pairs."""


class Segment(NamedTuple):
    first: int
    count: int  # type: ignore[assignment]
    byte_offset: int
    is_aligned: bool = True
    """False if the number of samples lost just before it is only estimated."""
    is_usable: bool = True
    phase_rad: float = 0.0
    """By which the stored samples are ahead of the other channels'."""


class InterleavedSource(Source):
    """Binary I and Q, with the channels interleaved sample by sample."""

    def __init__(
        self,
        region: Region | Pieces,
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
        self.runs = joined_runs((segment.first, segment.first + segment.count) for segment in self._segments)
        # A break in front of an empty or left-out segment falls to the next run.
        firsts = [first for first, _ in self.runs]
        places = {bisect.bisect_left(firsts, s.first) for s in segments if not s.is_aligned}
        self.breaks = frozenset(firsts[place] for place in places if 0 < place < len(firsts))

    def read(self, first: int, count: int, native: bool = False) -> NDArray:
        step, places, done = self._type.size * self.n_channels, [], 0
        index = bisect.bisect_right(self._segments, first, key=lambda segment: segment.first) - 1
        while done < count:
            segment = self._segments[index]
            skip = first + done - segment.first
            taken = min(count - done, segment.count - skip)
            places.append((segment.byte_offset + skip * step, slice(done, done + taken), segment.phase_rad))
            done, index = done + taken, index + 1
        native = native and self._type.is_native and not any(phase_rad for *_, phase_rad in places)
        data = np.empty(count * step, np.uint8)  # a map would kill the process if the file were cut
        for byte, span, _ in places:
            self._region.read_into(byte, data[span.start * step : span.stop * step])
        values = self._type.native(data) if native else self._type.to_complex(data)
        samples = values.reshape(count, self.n_channels, *values.shape[1:])
        for _, span, phase_rad in places:
            if phase_rad:
                with np.errstate(all="ignore"):  # NaN and infinity are reported with their frame
                    samples[span] *= np.complex64(np.exp(-1j * phase_rad))
        return samples.swapaxes(0, 1)


def whole_samples(n_bytes: int, step: int, name: str) -> int:
    if n_bytes % step and n_bytes > step:
        warn(f"{name} ends {n_bytes % step} bytes into a sample: it is cut short, or of another type")
    return n_bytes // step


def joined_runs(stretches: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    runs: list[tuple[int, int]] = []
    for first, stop in stretches:
        runs.append((runs.pop()[0] if runs and runs[-1][1] == first else first, stop))
    return runs
