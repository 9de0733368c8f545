"""From messages of any length to whole frames, keeping count of what is lost. No sockets, no threads."""

from collections.abc import Iterable

import numpy as np
from numpy.lib.array_utils import byte_bounds
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray

from rbdsp._model.checks import finite_number
from rbdsp._samples.framing import MAX_FRAME_SAMPLES, Frames, Framing, finite_frames
from rbdsp._samples.type_check import check_type
from rbdsp._samples.types import SampleType, as_complex
from rbdsp.stream._bytes import are_finite
from rbdsp.stream._cutters import FindingCutter, FixedCutter
from rbdsp.stream._decoder import Decoder, Run
from rbdsp.stream._header import Message
from rbdsp.stream._items import ItemSize
from rbdsp.stream._status import Status
from rbdsp.sync import FrameFinder

_TYPE_PROBE_BYTES = 1 << 13
_MOST_SPAN = 2  # a view keeps what lies between its frames alive too, and the queue counts only frames


class Assembler:
    """Each call may append to `ready`, even one that raises ValueError because the stream cannot be read."""

    def __init__(
        self,
        framing: Framing | FrameFinder,
        sample_type: SampleType,
        rate_hz: float,
        vector_length: float | None = None,
        tags: bool | None = None,
        trust_type: bool = False,
        native: bool = False,
    ) -> None:
        self.status = status = Status()
        self.ready: list[Frames] = []
        self._cutter: FixedCutter | FindingCutter
        if isinstance(framing, Framing):
            self._cutter, n_rx = FixedCutter(framing, sample_type, status), framing.shape[1]
        else:
            self._cutter, n_rx = FindingCutter(framing, sample_type, status), framing.frame_shape[1]
        item_bytes = _item_bytes(n_rx if vector_length is None else vector_length, sample_type)
        items = ItemSize(sample_type, item_bytes, vector_length is not None, status)
        self._decoder = Decoder(sample_type, items, tags, rate_hz, status)
        self._type, self._trusts_type, self._is_native = sample_type, trust_type, native
        self._probe: bytes | None = None if trust_type else b""

    @property
    def is_blind(self) -> bool:
        """Whether a loss would misalign the frames unseen."""
        return self._decoder.has_offsets is False and isinstance(self._cutter, FixedCutter)

    def feed(self, messages: Iterable[Message], was_awaited: bool = False) -> None:
        """`was_awaited`: the listener was there first, so what it has missed of the beginning is lost."""
        self._cutter.counts_beginning |= was_awaited
        try:
            for message in messages:
                self._decoder.feed(message)
        finally:
            self._cut_runs()

    def pause(self) -> None:
        """Gives up whatever waits for later messages to vouch for it."""
        self._decoder.release()
        self._cut_runs()
        self._keep(self._cutter.flush())

    def sender_left(self) -> None:
        """With offsets, the next message tells whether it began again. Without, assume that it does."""
        self.pause()
        if self._decoder.has_offsets:
            self._cutter.interrupt()
        else:
            self._cutter.restart()
        self.status.forget()
        self._decoder.sender_left()
        self._probe = None if self._trusts_type else b""

    def _cut_runs(self) -> None:
        runs, self._decoder.runs = self._decoder.runs, []
        for run in runs:
            self._check_type(run)
            self._keep(self._cutter.add(run))

    def _check_type(self, run: Run) -> None:
        if self._probe is None:
            return
        data = b"".join(run.pieces)[-run.first % self._type.size :][: 8 * _TYPE_PROBE_BYTES]
        if data.strip(b"\0"):
            self._probe += data[: len(data) - len(data) % self._type.size]
        if len(self._probe) >= _TYPE_PROBE_BYTES:
            check_type(self._probe, self._type, "the stream")
            self._probe = None

    def _keep(self, blocks: list[Frames]) -> None:
        for numbers, samples in blocks:
            if not self._is_native:
                samples = np.require(as_complex(samples), requirements=["C", "W"])
            elif _span_bytes(samples) > _MOST_SPAN * samples.nbytes:
                samples = samples.copy()
            if not _is_surely_finite(samples):
                good = finite_frames(samples)
                self.status.counts.invalid_frames += int(np.count_nonzero(~good))
                numbers, samples = numbers[good], samples[good]
            self.status.counts.frames += numbers.size
            if numbers.size:
                self.ready.append(Frames(numbers, samples))


def _span_bytes(samples: NDArray) -> int:
    first, stop = byte_bounds(samples)
    return stop - first


def _is_surely_finite(samples: NDArray) -> bool:
    """One pass over the memory that the frames span, prefixes too: far quicker than frame by frame."""
    if samples.dtype.kind != "c":
        return True
    spanned = as_strided(samples, (_span_bytes(samples) // samples.itemsize,), (samples.itemsize,))
    return are_finite(spanned.view(np.uint32))


def _item_bytes(vector_length: float, sample_type: SampleType) -> int:
    n_bytes = finite_number("vector_length", vector_length, 0, MAX_FRAME_SAMPLES) * sample_type.size
    if n_bytes < 1 or n_bytes != int(n_bytes):
        raise ValueError(
            f"vector_length must be the samples in one of the sink's items, such as 1, or 0.5 where I and Q "
            f"are items of their own, got {vector_length:g}"
        )
    return int(n_bytes)
