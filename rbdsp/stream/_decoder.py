"""From a sink's messages to runs of bytes at known places in its stream."""

import dataclasses
import math

from rbdsp._samples.types import SampleType
from rbdsp.stream._header import Header, Message, foreign_form, has_header, parse_header, plain_header
from rbdsp.stream._items import ItemSize
from rbdsp.stream._senders import SEVERAL_SENDERS
from rbdsp.stream._status import Status

_STRIKES = 3  # unreadable messages in a row
_MOST_HELD = 16  # messages that wait for the item size
_RATE_TOLERANCE = 1e-4


@dataclasses.dataclass
class Run:
    """The stream's bytes [first, stop)."""

    first: int
    stop: int
    pieces: list[Message]


class Decoder:
    """Appends to `runs`. Raises ValueError if the stream cannot be read at all."""

    def __init__(
        self, sample_type: SampleType, items: ItemSize, tags: bool | None, rate_hz: float, status: Status
    ) -> None:
        self.runs: list[Run] = []
        self.has_offsets = self._asked_tags = tags
        self._type, self._items, self._rate_hz, self._status = sample_type, items, rate_hz, status
        self._is_new, self._n_strikes, self._end = True, 0, 0
        self._last: tuple[int, int] | None = None  # a message's item offset and bytes
        self._held: list[tuple[int, memoryview]] = []
        self._abandoned: int | None = None  # the offset that was due when the offsets last went back

    def feed(self, message: Message) -> None:
        if not message or self._follows_on(message):
            return
        if self._is_new:
            self._recognise(message)
        if self.has_offsets:
            self._feed_tagged(message)
            return
        try:
            if has_header(message):
                raise ValueError("it has a tag header, and the messages before it had none")
            self._check_whole(len(message))
        except ValueError as error:
            raise ValueError(f"cannot read a message of the stream: {error}") from None
        self._append(self._end, message)

    def release(self) -> None:
        """Stops waiting for the offsets to confirm the item size."""
        if self._held and not self._items.is_confirmed:
            self._items.guess()
        held, self._held = self._held, []
        for item_offset, payload in held:
            self._append(item_offset * self._items.n_bytes, payload)

    def sender_left(self) -> None:
        self.release()
        self._items.forget()
        self.has_offsets, self._is_new, self._end, self._last = self._asked_tags, True, 0, None
        self._abandoned = None

    def _follows_on(self, message: Message) -> bool:
        """Takes the usual message, which has no tags and begins where the last one ended."""
        items = self._items
        if self._last is None or self._held or not items.is_confirmed:
            return False
        item_offset, n_over = divmod(self._end, items.n_bytes)
        header = plain_header(item_offset)
        payload = memoryview(message)[len(header) :]
        if n_over or message[: len(header)] != header or not payload or len(payload) % items.n_bytes:
            return False
        self._last, self._n_strikes = (item_offset, len(payload)), 0
        self._append(self._end, payload)
        return True

    def _recognise(self, message: Message) -> None:
        is_tagged = has_header(message)
        if not is_tagged and (form := foreign_form(bytes(message))):
            raise ValueError(f"cannot read a message of the stream: {form}")
        if self._asked_tags not in (None, is_tagged):
            state = "on" if is_tagged else "off"
            raise ValueError(f"tags is {self._asked_tags}, but the sink has Pass Tags {state}")
        self.has_offsets, self._is_new = is_tagged, False

    def _check_whole(self, n_bytes: int) -> None:
        """A message may end between I and Q, unless its items are known to be larger."""
        item_bytes = self._items.n_bytes
        if n_bytes % (item_bytes if self._items.is_confirmed else math.gcd(item_bytes, self._type.size // 2)):
            raise ValueError(
                f"its {n_bytes} bytes are no whole number of {self._type.name} samples or of its items; "
                f"check the sample type, and for a sink of bytes set vector_length (--vector-length) to "
                f"{1 / self._type.size:g}"
            )

    def _feed_tagged(self, message: Message) -> None:
        try:
            header = parse_header(message)
            payload = memoryview(message)[header.size :]
            if header.item_offset or self._last is None:  # a restart may bring other items
                self._check_whole(len(payload))
        except ValueError as error:
            self._n_strikes += 1
            if self._n_strikes > _STRIKES:
                raise ValueError(f"cannot read the stream's messages; as to the last, {error}") from None
            self._status.counts.bad_messages += 1
            self._status.note_once(f"a message is left out: {error}", "bad message")
            return
        self._n_strikes = 0
        if header.has_time_break or header.sample_rate_hz:
            self._note_tags(header)
        if payload:
            self._place(header.item_offset, payload)

    def _note_tags(self, header: Header) -> None:
        if header.has_time_break:
            self._status.note_once(
                "the radio stamped a new rx_time, as it does after an overflow; the samples that it lost do "
                "not show in the offsets, so later frames are misaligned unless --start auto finds them"
            )
        rate_hz = header.sample_rate_hz
        if rate_hz and not math.isclose(rate_hz, self._rate_hz, rel_tol=_RATE_TOLERANCE):
            self._status.note_once(
                f"the radio's rx_rate is {rate_hz:.9g} Hz, but the system's fft_size × spacing_hz is "
                f"{self._rate_hz:.9g} Hz; that is right only behind a resampler",
                "rate",
            )

    def _place(self, item_offset: int, payload: memoryview) -> None:
        items = self._items
        if item_offset * items.n_bytes >= 2**62:
            raise ValueError(f"the stream's offset, {item_offset}, is too large to be a count of items")
        # Two senders behind one proxy take turns, so the offsets return to where they had left off.
        is_return = item_offset == self._abandoned
        if self._last is not None:
            due = self._last[0] + self._last[1] // items.n_bytes
            if is_return and item_offset != due:
                self._held.clear()
                raise ValueError(SEVERAL_SENDERS)
            if item_offset > self._last[0]:
                items.observe(self._last[1], item_offset - self._last[0])
            else:
                self.release()
                items.forget()
                self._abandoned = due
        self._last = (item_offset, len(payload))
        if not (self._held or is_return) and (items.is_confirmed or not item_offset):
            self._append(item_offset * items.n_bytes, payload)
            return
        self._held.append((item_offset, payload))
        if (items.is_confirmed and not is_return) or len(self._held) == _MOST_HELD:
            self.release()

    def _append(self, first: int, payload: Message) -> None:
        if not self.runs or self.runs[-1].stop != first:
            self.runs.append(Run(first, first, []))
        run = self.runs[-1]
        run.pieces.append(payload)
        run.stop = self._end = first + len(payload)
