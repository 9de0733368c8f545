"""Several recordings as one: the parts of a split recording, or the channels of an array."""

import bisect
import dataclasses
import itertools
from collections.abc import Iterable, Sequence
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from rbdsp._model.system import System
from rbdsp._samples.report import warn
from rbdsp._samples.types import as_complex
from rbdsp.recording._segments import COARSEST_STEP_S, rates_of, with_time_jumps
from rbdsp.recording._source import WHOLE_SAMPLES, Segment, Source, joined_runs


class ChainedSource(Source):
    """Parts of one recording, each of which begins at or after the end of the one before."""

    def __init__(self, name: str, parts: Sequence[Source], shifts: Sequence[int]) -> None:
        """Each part's indices are moved up by its shift."""
        _check_alike(parts)
        self.name, self.n_channels, self.description = name, parts[0].n_channels, parts[0].description
        self._parts = list(zip(parts, shifts, strict=True))
        self._stops = [part.runs[-1][1] + shift for part, shift in self._parts]
        self.origin = parts[0].origin + shifts[0]
        self.may_be_triggered = all(part.may_be_triggered for part in parts)
        self.runs = joined_runs((a + shift, b + shift) for part, shift in self._parts for a, b in part.runs)
        self.breaks = frozenset(first + shift for part, shift in self._parts for first in part.breaks)

    def read(self, first: int, count: int, native: bool = False) -> NDArray:
        pieces, stop = [], first + count
        while first < stop:
            index = bisect.bisect_right(self._stops, first)
            (part, shift), taken = self._parts[index], min(stop, self._stops[index]) - first
            pieces.append(part.read(first - shift, taken, native))
            first += taken
        return _concatenated(pieces, axis=1)


class StackedSource(Source):
    """One source for each channel, read where all of them have samples."""

    def __init__(self, name: str, sources: Sequence[Source]) -> None:
        _check_alike(sources)
        self.name, self._sources = name, sources
        self.n_channels = sum(source.n_channels for source in sources)
        self.description = dataclasses.replace(sources[0].description)
        own = [s.description.positions_m for s in sources if s.description.positions_m is not None]
        if sum(map(len, own)) == self.n_channels:
            self.description.positions_m = np.concatenate(own)
        self.origin = min(source.origin for source in sources)
        self.may_be_triggered = all(source.may_be_triggered for source in sources)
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

    def read(self, first: int, count: int, native: bool = False) -> NDArray:
        return _concatenated([source.read(first, count, native) for source in self._sources], axis=0)


def _concatenated(pieces: list[NDArray], axis: int) -> NDArray:
    if len({piece.dtype for piece in pieces}) > 1:
        pieces = [as_complex(piece) for piece in pieces]
    return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis)


def combined(name: str, recordings: Iterable[Source], system: System | None) -> Source:
    """Several recordings are channels, unless their offsets make them parts of one split recording."""
    sources: list[Source] = []
    for source in recordings:
        sources.append(source)
        for key in ("pilots", "preceding"):  # one copy, however many recordings repeat them
            if np.array_equal(grid := getattr(sources[0].description, key), getattr(source.description, key)):
                setattr(source.description, key, grid)
    if len(sources) == 1:
        return sources[0]
    parts = sorted(sources, key=lambda source: source.description.offset)
    is_split = len({(part.n_channels, part.description.channel_index) for part in parts}) == 1 and all(
        part.description.offset + _extent(part) - part.description.n_lost <= later.description.offset
        for part, later in itertools.pairwise(parts)
    )
    if is_split:
        return _chained(name, parts, system)
    return StackedSource(name, _synchronised(_by_channel_index(name, sources), system))


def _extent(source: Source) -> int:
    return source.runs[-1][1] - source.origin


def _chained(name: str, parts: Sequence[Source], system: System | None) -> Source:
    """Offsets count the samples that were stored. Those lost show in the indices, or in the time stamps."""
    places, counted = [Segment(parts[0].description.offset, _extent(parts[0]), 0)], [False]
    for earlier, part in itertools.pairwise(parts):
        step = part.description.offset - earlier.description.offset + earlier.description.n_lost
        counted.append(
            earlier.description.is_counted
            and part.description.is_counted
            and part.origin - earlier.origin >= step
        )
        step = part.origin - earlier.origin if counted[-1] else step
        places.append(Segment(places[-1].first + step, _extent(part), 0))
    if rates_hz := rates_of(parts[0].description, system):
        stamps = [part.description.start_stamp for part in parts]
        places = with_time_jumps(places, stamps, counted, rates_hz, name)
    shifts = [place.first - part.origin for place, part in zip(places, parts, strict=True)]
    source = ChainedSource(name, parts, shifts)
    source.breaks |= {
        part.runs[0][0] + shift
        for part, shift, place in zip(parts, shifts, places, strict=True)
        if not place.is_aligned
    }
    return source


def _by_channel_index(name: str, sources: list[Source]) -> list[Source]:
    indices = [source.description.channel_index for source in sources]
    if set(indices) == {None}:
        return sources
    if None in indices or len(set(indices)) < len(indices):
        warn(f"{name}: spatial:channel_index is missing or repeated, so the channels are read as listed")
        return sources
    ordered = sorted(sources, key=lambda source: source.description.channel_index or 0)
    for source, later in itertools.pairwise(ordered):
        index, later_index = source.description.channel_index or 0, later.description.channel_index
        if index + source.n_channels != later_index:
            warn(
                f"{name}: spatial:channel_index goes from {index} to {later_index}; they are read as "
                "neighbours"
            )
            break
    return ordered


def _synchronised(sources: list[Source], system: System | None) -> list[Source]:
    """Channels that began at different times: moved together if a radio stamped them, or else reported."""
    timed = [
        (source, source.description.start_s) for source in sources if source.description.start_s is not None
    ]
    rates_hz = rates_of(sources[0].description, system)
    if len(timed) < 2 or not rates_hz:
        return sources
    first, first_s = timed[0]
    lags = [
        (start_s - first_s) * Fraction(rates_hz[0]) - (source.origin - first.origin)
        for source, start_s in timed
    ]
    if all(source.description.is_radio_time for source in sources) and all(
        abs(lag - round(lag)) < WHOLE_SAMPLES and abs(lag) < _extent(first) for lag in lags
    ):
        return [
            ChainedSource(source.name, [source], [round(lag)])
            for source, lag in zip(sources, lags, strict=True)
        ]
    for (source, start_s), lag in zip(timed, lags, strict=True):
        slack = COARSEST_STEP_S * rates_hz[0] if source.description.is_counted else WHOLE_SAMPLES
        if abs(lag) > slack and start_s != first_s:  # some writers repeat one stamp
            warn(
                f"{source.name} and {first.name} differ in start_time by {float(start_s - first_s):.3g} s, "
                "and are read as if they did not"
            )
            break
    return sources


def _check_alike(sources: Sequence[Source]) -> None:
    """The first source's description stands for all of them."""
    first = sources[0]
    binding = ("sample_rate_hz", "cp", "period_samples")
    for fact in (*binding, "frequency_hz", "system", "pilots", "preceding"):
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


def _overlap(left: list[tuple[int, int]], right: list[tuple[int, int]]) -> list[tuple[int, int]]:
    common, i, j = [], 0, 0
    while i < len(left) and j < len(right):
        first, stop = max(left[i][0], right[j][0]), min(left[i][1], right[j][1])
        if first < stop:
            common.append((first, stop))
        i, j = (i + 1, j) if left[i][1] == stop else (i, j + 1)
    return common
