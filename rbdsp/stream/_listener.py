"""A thread that drains the socket into a bounded queue of frames."""

import collections
import dataclasses
import math
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from typing import Literal, Self

import numpy as np

from rbdsp._model.checks import finite_number, one_of, whole_number
from rbdsp._model.system import DOMAINS, Domain, System
from rbdsp._samples.framing import Frames, Framing
from rbdsp._samples.report import RecordingWarning
from rbdsp._samples.types import headerless_type
from rbdsp.stream._assembler import Assembler
from rbdsp.stream._header import Message
from rbdsp.stream._link import SINKS, Link
from rbdsp.stream._senders import PAUSE_S, SEVERAL_SENDERS
from rbdsp.stream._status import Counts
from rbdsp.sync import FrameFinder

MAX_QUEUE_BYTES = 1 << 30

_DEFAULT_QUEUE_BYTES = 32 << 20
_BATCH_BYTES = 3 << 20  # more than the link reads at a time, so that its blocks stay whole
_JOINED_BYTES = 1 << 18  # copying a larger block takes longer than the calls that joining it saves
_LEAST_BATCH_FRAMES = 8  # so that several threads can share even long frames


class Listener:
    """Frames from a GNU Radio ZeroMQ sink. Use it in a `with` block, and iterate or call `receive`.

    A thread drains the socket into a queue. When that is full the oldest frames are dropped. A fault that
    spoils a part of the stream gives a `RecordingWarning`, as does a sender that has gone or fallen silent.

    Parameters
    ----------
    address : str
        The sink's, as "tcp://HOST:PORT" or "ipc://PATH".
    system : System
        The radar. Its antennas are interleaved in the stream, sample by sample.
    n_symbols : int
        Symbols in a frame.
    cp : {"removed", "included", "nr"}
        Whether each symbol still has its cyclic prefix. "nr" is with 5G NR's longer one each half subframe.
    start_samples, period_samples : int, optional
        Frame k begins at sample `start_samples + k·period_samples`, counted from the flowgraph's start if the
        sink passes tags, and else from the first sample received. By default the frames lie back to back.
    finder : rbdsp.sync.FrameFinder, optional
        Finds the frames, in place of the four arguments above.
    socket : {"sub", "pull", "req"}
        For a PUB, a PUSH or a REP sink.
    key : str
        The PUB sink's filter key.
    bind : bool
        Bind to the address, for a sink that connects.
    tags : bool, optional
        The sink's Pass Tags. By default it is found out.
    vector_length : float, optional
        The samples in one of the sink's items: 0.5 where I and Q are items of their own. The default is n_rx,
        or 0.5 if the offsets of integer samples show that.
    sample_type : str
        Such as "cf32" or "ci16".
    trust_type : bool
        Read on although the bytes look like another type.
    queue_frames : int, optional
        The size of the queue: by default 32 MiB of frames, and at most 1 GiB.
    domain : {"samples", "channel"}
        "channel" if a symbol is sent as its n_subcarriers values, in rising frequency.
    native : bool
        Give read-only strided views of the bytes that came, where `Estimator.batch` takes them as they are:
        complex64, or int16 with a last axis for I and Q.

    Examples
    --------
    >>> import zmq
    >>> sink = zmq.Context.instance().socket(zmq.PUSH)
    >>> port = sink.bind_to_random_port("tcp://127.0.0.1")
    >>> listener = rbdsp.stream.Listener(f"tcp://127.0.0.1:{port}", rbdsp.System(), socket="pull")
    >>> sink.send(np.zeros(2 * 579, np.complex64).tobytes())
    >>> numbers, samples = listener.receive(timeout_s=60)
    >>> numbers.tolist(), samples.shape, listener.counts.frames
    ([0, 1], (2, 1, 1, 579), 2)
    >>> listener.close()
    >>> sink.close()
    """

    def __init__(
        self,
        address: str,
        system: System,
        *,
        n_symbols: int = 1,
        cp: str = "removed",
        start_samples: int = 0,
        period_samples: int | None = None,
        finder: FrameFinder | None = None,
        socket: Literal["sub", "pull", "req"] = "sub",
        key: str = "",
        bind: bool = False,
        tags: bool | None = None,
        vector_length: float | None = None,
        sample_type: str = "cf32",
        trust_type: bool = False,
        queue_frames: int | None = None,
        domain: Domain = "samples",
        native: bool = False,
    ) -> None:
        if not isinstance(system, System):
            raise ValueError(f"system must be an rbdsp.System, got {type(system).__name__}")
        self._kind = one_of("socket", socket, tuple(SINKS))
        if not isinstance(key, str) or (key and socket != "sub"):
            raise ValueError(f"key must be text, and only a sub socket has one, got {key!r} for {socket}")
        sent = system
        if one_of("domain", domain, DOMAINS) == "channel":
            if cp != "removed" or finder is not None:
                raise ValueError("channel values have no cyclic prefix, and take no finder")
            sent = system.replace(fft_size=system.n_subcarriers, cp_fraction=0)
        framing = Framing.of(sent, n_symbols, cp, start_samples, period_samples)
        if finder is not None:
            framing = _framing_of(finder, system, is_placed=bool(start_samples))
        self._period = framing.period
        frame_bytes = 8 * math.prod(framing.shape)
        if queue_frames is None:
            queue_frames = max(1, _DEFAULT_QUEUE_BYTES // frame_bytes)
        self._capacity = whole_number("queue_frames", queue_frames, 1, MAX_QUEUE_BYTES // frame_bytes)
        self._batch_frames = max(_LEAST_BATCH_FRAMES, _BATCH_BYTES // frame_bytes)
        self._joined_bytes = _JOINED_BYTES if native else math.inf
        self._assembler = Assembler(
            finder or framing,
            headerless_type(sample_type),
            system.sample_rate_hz,
            vector_length,
            tags,
            trust_type,
            native,
        )
        self._status = self._assembler.status

        self._changed = threading.Condition()  # guards the next six
        self._queue: collections.deque[Frames] = collections.deque()
        self._n_queued = 0
        self._notes: collections.Counter[str] = collections.Counter()
        self._counts = Counts()
        self._error: Exception | None = None
        self._has_ended = False
        self._is_closing = False
        self._link = Link(address, socket, key, bind, frame_bytes, self._status)
        self._thread = threading.Thread(target=self._run, name="rbdsp listener", daemon=True)
        self._thread.start()

    @property
    def counts(self) -> Counts:
        """A snapshot of what has arrived, and of what was lost where."""
        with self._changed:
            return dataclasses.replace(self._counts)

    @property
    def is_connected(self) -> bool:
        """Whether a sender is at the other end now."""
        return self._link.n_senders > 0 and not self._has_ended

    @property
    def n_waiting(self) -> int:
        """The frames in the queue. While there are any, `receive` returns at once."""
        return self._n_queued

    @property
    def period_samples(self) -> int:
        """From one frame's start to the next."""
        return self._period

    def receive(self, timeout_s: float | None = None) -> Frames | None:
        """Take the oldest waiting frames, as soon as there is one.

        Parameters
        ----------
        timeout_s : float, optional
            The longest to wait. The default is for ever.

        Returns
        -------
        rbdsp.recording.Frames or None
            The frames' numbers, and samples of shape (n_frames, n_symbols, n_rx, fft_size). None after the
            timeout, or once the listener is closed and its queue empty.

        Raises
        ------
        ValueError
            If the stream turned out to be unreadable, once the frames before the fault have been taken.
        """
        deadline = (
            math.inf if timeout_s is None else time.monotonic() + finite_number("timeout_s", timeout_s, 0)
        )
        while True:
            with self._changed:
                left_s = min(deadline - time.monotonic(), threading.TIMEOUT_MAX)
                self._changed.wait_for(lambda: self._queue or self._notes or self._has_ended, left_s)
                said, self._notes = self._notes, collections.Counter()
                taken, has_ended = self._dequeue(self._batch_frames), self._has_ended
            for note in said.elements():
                _warn_every_time(note)
            if taken:
                return taken[0] if len(taken) == 1 else Frames(*map(np.concatenate, zip(*taken, strict=True)))
            if has_ended and self._error is not None:
                raise self._error
            if has_ended or time.monotonic() >= deadline:
                return None

    def __iter__(self) -> Iterator[Frames]:
        while (frames := self.receive()) is not None:
            yield frames

    def close(self) -> None:
        """Stop receiving. Any thread may call it; frames already queued can still be read."""
        self._is_closing = True
        self._thread.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _dequeue(self, n_frames: int) -> list[Frames]:
        """Up to `n_frames`. A block is split only if it is the first, since joining blocks copies them."""
        taken: list[Frames] = []
        while self._queue and n_frames and (not taken or self._is_worth_joining(taken[0], n_frames)):
            numbers, samples = self._queue.popleft()
            if numbers.size > n_frames:
                self._queue.appendleft(Frames(numbers[n_frames:], samples[n_frames:]))
            taken.append(Frames(numbers[:n_frames], samples[:n_frames]))
            n_frames -= taken[-1].numbers.size
            self._n_queued -= taken[-1].numbers.size
        return taken

    def _is_worth_joining(self, first: Frames, n_frames: int) -> bool:
        numbers, samples = self._queue[0]
        is_small = max(first.samples.nbytes, samples.nbytes) <= self._joined_bytes
        return numbers.size <= n_frames and is_small and samples.dtype == first.samples.dtype

    def _run(self) -> None:
        error = None
        try:
            while not self._is_closing:
                self._step()
                self._publish()
            self._assembler.pause()
        except Exception as fault:
            error = fault
        finally:
            self._link.close()
            self._publish()
            with self._changed:
                self._error, self._has_ended = error, True
                self._changed.notify_all()

    def _step(self) -> None:
        link, assembler = self._link, self._assembler
        messages: list[Message] = []
        try:
            link.read(messages)
        finally:
            assembler.feed(messages, link.senders.were_awaited)
        if not messages and link.senders.silent_s > PAUSE_S:
            assembler.pause()  # frames no longer wait for later messages to vouch for them
        if assembler.is_blind and messages:
            self._warn_of_blindness()
        if link.has_sender_left():
            assembler.sender_left()

    def _warn_of_blindness(self) -> None:
        if self._link.n_senders > 1:
            raise ValueError(SEVERAL_SENDERS)
        if self._kind == "sub":
            self._status.note_once(
                "the PUB sink passes no tags, so frames are right only if nothing was missed since its "
                "start, and losses cannot be seen; turn on Pass Tags, or use a PUSH sink or --start auto"
            )
        elif self._status.counts.restarts:
            self._status.note_once(
                "the connection broke and the sink passes no tags, so later frames are right only if the "
                "sender began again; turn on Pass Tags, or use --start auto"
            )

    def _publish(self) -> None:
        ready, counts = self._assembler.ready, self._status.counts
        with self._changed:
            self._queue.extend(ready)
            self._n_queued += sum(block.numbers.size for block in ready)
            counts.dropped_frames += max(0, self._n_queued - self._capacity)
            while self._n_queued > self._capacity:
                self._dequeue(self._n_queued - self._capacity)
            self._counts = dataclasses.replace(counts)
            self._notes.update(self._status.notes)
            if ready or self._status.notes:
                self._changed.notify_all()
        ready.clear()
        self._status.notes.clear()


def _warn_every_time(note: str) -> None:
    """warnings.warn() shows a text only once for each place, but a second absence matters as the first."""
    caller = sys._getframe(2)
    place = caller.f_code.co_filename, caller.f_lineno, caller.f_globals.get("__name__")
    warnings.warn_explicit(note, RecordingWarning, *place)


def _framing_of(finder: FrameFinder, system: System, is_placed: bool) -> Framing:
    if not isinstance(finder, FrameFinder) or finder.frame_shape[1:] != (system.n_rx, system.fft_size):
        raise ValueError(f"finder must be an rbdsp.sync.FrameFinder for this system, got {finder!r:.80}")
    if is_placed:
        raise ValueError("start_samples must be left out, since the finder finds the start")
    return Framing.of(system, finder.frame_shape[0], "included", 0, finder.period_samples)
