"""Two ways from runs of bytes to frames: at fixed places, or where a frame finder says."""

import numpy as np
from numpy.typing import NDArray

from rbdsp._samples.framing import Frames, Framing
from rbdsp._samples.types import SampleType
from rbdsp.stream._bytes import joined
from rbdsp.stream._decoder import Run
from rbdsp.stream._header import Message
from rbdsp.stream._status import Status
from rbdsp.sync import FoundFrames, FrameFinder

# Finding the frames again after a loss takes up to four periods.
_PATIENCE_PERIODS = 8
# Each look joins the samples that the finder still needs to the new ones, so it waits for enough of those.
_LOOKS_A_PERIOD = 4


class Cutter:
    """Keeps the bytes from `_first` on, until there are enough to convert."""

    def __init__(self, sample_type: SampleType, n_rx: int, status: Status) -> None:
        self._type, self._n_rx, self._status = sample_type, n_rx, status
        self._step = n_rx * sample_type.size
        self._first = 0  # in samples of one channel
        self._end: int | None = None  # in bytes
        self._pieces: list[Message] = []
        self._is_interrupted = False
        self.counts_beginning = False
        """Whether the frames before a sender's first message count as lost."""

    def add(self, run: Run) -> list[Frames]:
        before: list[Frames] = []
        if run.first != self._end or self._is_interrupted:
            before = self._finish()
            goes_on = self._end is not None and run.first >= self._end
            if self._end is not None:
                self._status.counts.gaps += run.first > self._end
                self._status.counts.restarts += not goes_on
                self.counts_beginning = True
            self._jump(-(-run.first // self._step), goes_on)
            self._pieces, self._is_interrupted = [], False
        self._end, n_unwanted = run.stop, self._first * self._step - run.first
        if n_unwanted <= 0:
            self._pieces += run.pieces
        elif n_unwanted < run.stop - run.first:
            self._pieces = [memoryview(b"".join(run.pieces))[n_unwanted:]]
        return before + self._cut(run.stop // self._step)

    def interrupt(self) -> None:
        """The next run may be another sender's, even if its offset follows on."""
        self._is_interrupted = True

    def restart(self) -> None:
        """The next run is a new stream."""
        if self._end is not None:
            self._status.counts.restarts += 1
            self._jump(0, goes_on=False)
        self._end, self._pieces = None, []

    def flush(self) -> list[Frames]:
        """In a pause: the frames that are held back."""
        return self._finish()

    def _finish(self) -> list[Frames]:
        return []

    def _take(self, n_samples: int) -> NDArray:
        """The first (n_rx, n_samples), in their native form."""
        data = joined(self._pieces)
        self._pieces = [data.data]
        values = self._type.native(data[: n_samples * self._step])
        return values.reshape(-1, self._n_rx, *values.shape[1:]).swapaxes(0, 1)

    def _pass_on_to(self, sample: int) -> None:
        """After `_take`."""
        rest = self._pieces[0][(sample - self._first) * self._step :]
        self._pieces, self._first = [rest] if rest else [], sample

    def _jump(self, sample: int, goes_on: bool) -> None:
        raise NotImplementedError

    def _cut(self, end_sample: int) -> list[Frames]:
        raise NotImplementedError


class FixedCutter(Cutter):
    def __init__(self, framing: Framing, sample_type: SampleType, status: Status) -> None:
        super().__init__(sample_type, framing.shape[1], status)
        self._framing = framing

    def _jump(self, sample: int, goes_on: bool) -> None:
        frame = self._framing.frames_before(sample)
        if goes_on:
            n_lost = frame - self._framing.frames_before(self._first)
        else:
            n_lost = bool(self._pieces) + frame * self.counts_beginning
        self._status.counts.lost_frames += n_lost
        self._first = self._framing.first_sample(frame)

    def _cut(self, end_sample: int) -> list[Frames]:
        framing = self._framing
        if not (ready := framing.frames_within(self._first, end_sample)):
            return []
        samples = self._take(framing.samples_of(ready))
        self._pass_on_to(framing.first_sample(ready.stop))
        return [Frames(np.arange(ready.start, ready.stop), framing.view(samples, ready.start))]


class FindingCutter(Cutter):
    def __init__(self, finder: FrameFinder, sample_type: SampleType, status: Status) -> None:
        super().__init__(sample_type, finder.frame_shape[1], status)
        self._finder = finder
        self._last_number: int | None = None
        self._stop = self._looked_to = 0  # the end of the samples, now and at the last look
        self._is_finished = True
        self._n_unframed = 0  # samples since the last frame
        self._problems: set[str] = set()  # reported since then

    def flush(self) -> list[Frames]:
        frames = self._finish()
        if self._last_number is None:
            self._note_problem()
        return frames

    def _finish(self) -> list[Frames]:
        return [] if self._is_finished else self._look(is_last=True)

    def _jump(self, sample: int, goes_on: bool) -> None:
        sample += goes_on and sample == self._stop  # the finder knows a break by its gap
        self._first = self._stop = self._looked_to = sample
        self._finder.locate(np.empty((self._n_rx, 0), np.complex64), sample)

    def _cut(self, end_sample: int) -> list[Frames]:
        if end_sample <= self._stop:
            return []
        self._n_unframed += end_sample - self._stop
        self._stop, self._is_finished = end_sample, False
        period = self._finder.period_samples
        frames = (
            self._look(is_last=False) if _LOOKS_A_PERIOD * (end_sample - self._looked_to) >= period else []
        )
        if self._n_unframed > _PATIENCE_PERIODS * period:
            self._note_problem()
        return frames

    def _look(self, is_last: bool) -> list[Frames]:
        runs = self._finder.locate(self._take(self._stop - self._first), self._first, is_last)
        self._pass_on_to(min(max(self._first, self._finder.needed_from), self._stop))
        self._looked_to, self._is_finished = self._stop, is_last
        return [self._counted(found) for found in runs]

    def _counted(self, found: FoundFrames) -> Frames:
        finder, counts = self._finder, self._status.counts
        before = found.numbers[0] if self._last_number is None else self._last_number
        counts.lost_frames += int(np.maximum(np.diff(found.numbers, prepend=before) - 1, 0).sum())
        counts.slips, self._last_number, self._n_unframed = finder.n_slips, int(found.numbers[-1]), 0
        self._problems.clear()
        if finder.doubt:
            self._status.note_once(finder.doubt)
        return Frames(found.numbers, found.samples)

    def _note_problem(self) -> None:
        if (state := self._finder.state) not in ("waiting", "locked", *self._problems):
            self._problems.add(state)
            self._status.note(f"no frames are found: {self._finder.problem}")
