"""From messages of any length to whole frames, keeping count of what is lost. No sockets, no threads."""

import collections
import dataclasses

import numpy as np
from numpy.typing import NDArray

from rbdsp._samples.framing import Frames, Framing, finite_frames
from rbdsp._samples.type_check import check_type
from rbdsp._samples.types import SampleType
from rbdsp.stream._header import Header, has_header, parse_header

_TYPE_PROBE_BYTES = 1 << 13
_STRIKES = 3


@dataclasses.dataclass
class Counts:
    """What has happened to a stream so far."""

    frames: int = 0
    """Whole, finite frames that arrived, those dropped later included."""
    dropped_frames: int = 0
    """Pushed out of the full queue, because the reader was too slow."""
    lost_frames: int = 0
    """Lost in whole or in part before they arrived. Known only if the stream gives offsets."""
    invalid_frames: int = 0
    """Left out for NaN or infinite samples."""
    gaps: int = 0
    """Jumps forward in the stream's offset."""
    restarts: int = 0
    """Times that the sender began again. Frame numbers then begin again too."""
    bad_messages: int = 0
    """Left out because they could not be parsed."""


class Assembler:
    """Positions count single complex values, so that a message may end in the middle of the channels."""

    def __init__(
        self,
        framing: Framing,
        sample_type: SampleType,
        vector_length: int,
        tags: bool | None,
        trust_type: bool,
    ) -> None:
        self.counts = Counts()
        self.notes: collections.deque[str] = collections.deque(maxlen=16)
        """Warnings for the reader."""
        self._framing, self._type, self._vector_length = framing, sample_type, vector_length
        self._n_rx = framing.shape[1]
        self._asked_tags = tags
        self._probe: bytes | None = None if trust_type else b""
        self._noted: set[str] = set()
        self._is_vector_length_confirmed = False
        self._implied_lengths: collections.deque[float] = collections.deque(maxlen=_STRIKES)
        self._begin()

    def _begin(self) -> None:
        self.has_offsets = self._asked_tags
        self._previous: tuple[int, int] | None = None  # the last message's item offset and values
        self._end: int | None = None  # the position after the last value received
        self._next_frame = 0
        self._pieces: list[NDArray[np.complex64]] = []  # from the start of the next frame

    def sender_left(self) -> None:
        """With offsets, the next message tells whether it began again. Without, assume that it does."""
        if self._end is not None and not self.has_offsets:
            self.counts.restarts += 1
            self.counts.lost_frames += bool(self._pieces)
            self._begin()

    def note_once(self, text: str) -> None:
        if text not in self._noted:
            self._noted.add(text)
            self.notes.append(text)

    def feed(self, message: bytes) -> Frames | None:
        """The frames that this message completes. Raises ValueError if the stream cannot be read at all."""
        if not message:
            return None
        if self.has_offsets is None:
            self.has_offsets = has_header(message)
        if self._end is None and self.has_offsets != has_header(message):
            state = "off" if self.has_offsets else "on"
            raise ValueError(f"tags is {self.has_offsets}, but the sink has Pass Tags {state}")
        try:
            header = parse_header(message) if self.has_offsets else None
            payload = message[header.size :] if header else message
            if len(payload) % self._type.size:
                raise ValueError(f"its {len(payload)} bytes are no whole number of {self._type.name} samples")
        except ValueError as error:
            # Only an offset in the next message can tell how much was in this one.
            if not self.has_offsets or (self._end is None and self.counts.bad_messages >= _STRIKES):
                raise ValueError(f"cannot read a message of the stream: {error}") from None
            self.counts.bad_messages += 1
            if self.counts.bad_messages == 1:
                self.note_once(f"a message is left out: {error}")
            return None
        if not payload:
            return None
        self._check_type(payload)
        values = self._type.to_complex(np.frombuffer(payload, np.uint8))
        return self._take(values, self._position(header, values.size) if header else self._end or 0)

    def _check_type(self, payload: bytes) -> None:
        if self._probe is not None and payload.strip(b"\0"):
            self._probe += payload[: _TYPE_PROBE_BYTES * 8]
            if len(self._probe) >= _TYPE_PROBE_BYTES:
                check_type(self._probe, self._type, "the stream")
                self._probe = None

    def _position(self, header: Header, n_values: int) -> int:
        if header.has_time_break:
            self.note_once(
                "the radio stamped a new rx_time, as it does after an overflow; the samples that it lost "
                "do not show in the offsets, so later frames may be misaligned"
            )
        if self._previous is not None and not self._is_vector_length_confirmed:
            self._check_vector_length(header.item_offset - self._previous[0], self._previous[1])
        self._previous = (header.item_offset, n_values)
        position = header.item_offset * self._vector_length
        if position >= 2**62:
            raise ValueError(
                f"the stream's offset, {header.item_offset}, is too large to be a count of items"
            )
        return position

    def _check_vector_length(self, n_items: int, n_values: int) -> None:
        """A wrong vector length looks like an overlap, or like the same gap after every message."""
        if n_items <= 0:
            return
        implied = n_values / n_items
        self._is_vector_length_confirmed = implied == self._vector_length
        self._implied_lengths.append(implied)
        is_steady = self._implied_lengths.count(implied) == _STRIKES
        if (
            implied.is_integer()
            and implied != self._vector_length
            and (implied > self._vector_length or is_steady)
        ):
            raise ValueError(
                f"the stream's offsets count items of {implied:.0f} {self._type.name} sample(s), but "
                f"vector_length (--vector-length) is {self._vector_length}; it and the sample type must "
                "match the sink's"
            )

    def _take(self, values: NDArray[np.complex64], position: int) -> Frames | None:
        framing, n_rx = self._framing, self._n_rx
        if position != self._end:
            self._realign(position)
        self._end = position + values.size
        first = framing.first_sample(self._next_frame) * n_rx
        if first < self._end:
            self._pieces.append(values[max(0, first - position) :])
        ready = framing.frames_within(first // n_rx, self._end // n_rx)
        if not ready:
            return None
        held = np.concatenate(self._pieces)
        samples = framing.cut(held[: held.size - held.size % n_rx].reshape(-1, n_rx).T)
        rest = held[len(ready) * framing.period * n_rx :]
        self._pieces, self._next_frame = [rest] if rest.size else [], ready.stop
        numbers, good = np.arange(ready.start, ready.stop), finite_frames(samples)
        n_good = int(good.sum())
        self.counts.frames += n_good
        self.counts.invalid_frames += len(ready) - n_good
        if n_good < len(ready):
            numbers, samples = numbers[good], samples[good]
        return Frames(numbers, samples) if n_good else None

    def _realign(self, position: int) -> None:
        """Go on with the first frame that begins at or after `position`."""
        frame = self._framing.frames_before(-(-position // self._n_rx))
        if self._end is not None and position > self._end:
            self.counts.gaps += 1
            self.counts.lost_frames += frame - self._next_frame
        elif self._end is not None:
            self.counts.restarts += 1
            self.counts.lost_frames += bool(self._pieces)
        self._next_frame, self._pieces = frame, []
