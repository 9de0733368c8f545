"""A thread that drains the socket into a bounded queue of frames."""

import collections
import dataclasses
import math
import struct
import threading
from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from rbdsp._checks import finite_number, one_of, whole_number
from rbdsp._samples.framing import MAX_FRAME_SAMPLES, Frames, Framing
from rbdsp._samples.report import warn
from rbdsp._samples.types import headerless_type
from rbdsp._system import System
from rbdsp.stream._assembler import Assembler, Counts

SOCKETS = ("sub", "pull", "req")
MAX_MESSAGE_BYTES = 16 << 20
MAX_QUEUE_BYTES = 1 << 30

_DEFAULT_QUEUE_BYTES = 32 << 20
_BATCH_BYTES = 1 << 20
_MAX_WAITING_MESSAGES = 256
_POLL_MS = 50
_ITEMS_REQUEST = struct.pack("=I", 1 << 13)


class Listener:
    """Frames from a GNU Radio ZeroMQ sink at `address`. Use it in a `with` block, and iterate or `receive`.

    `socket` is "sub" for a PUB sink (with its `key`, if any), "pull" for PUSH and "req" for REP; `bind` is
    for a sink that connects. `tags` is the sink's Pass Tags, and None finds that out. The antennas are
    interleaved, and `vector_length` is the sink's (by default n_rx). Frame k begins at sample
    `start_samples + k·period_samples`, counted from the flowgraph's start if the sink passes tags, and
    else from the first sample received.

    The queue holds `queue_frames` (by default 32 MiB of them). When it is full the oldest are dropped.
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
        socket: str = "sub",
        key: str = "",
        bind: bool = False,
        tags: bool | None = None,
        vector_length: int | None = None,
        sample_type: str = "cf32",
        trust_type: bool = False,
        queue_frames: int | None = None,
    ) -> None:
        if not isinstance(system, System):
            raise ValueError(f"system must be an rbdsp.System, got {type(system).__name__}")
        self._kind = one_of("socket", socket, SOCKETS)
        if not isinstance(key, str) or (key and socket != "sub"):
            raise ValueError(f"key must be text, and only a sub socket has one, got {key!r} for {socket}")
        framing = Framing.of(system, n_symbols, cp, start_samples, period_samples)
        frame_bytes = 8 * math.prod(framing.shape)
        if queue_frames is None:
            queue_frames = max(1, _DEFAULT_QUEUE_BYTES // frame_bytes)
        self._capacity = whole_number("queue_frames", queue_frames, 1, MAX_QUEUE_BYTES // frame_bytes)
        self._batch_frames = max(1, _BATCH_BYTES // frame_bytes)
        vector_length = system.n_rx if vector_length is None else vector_length
        vector_length = whole_number("vector_length", vector_length, 1, MAX_FRAME_SAMPLES)
        self._assembler = Assembler(framing, headerless_type(sample_type), vector_length, tags, trust_type)

        self._queue: collections.deque[tuple[int, np.ndarray]] = collections.deque(maxlen=self._capacity)
        self._changed = threading.Condition()
        self._error: Exception | None = None
        self._is_closed = False
        self._open(address, key, bind)
        self._thread = threading.Thread(target=self._run, name="rbdsp listener", daemon=True)
        self._thread.start()

    @property
    def counts(self) -> Counts:
        """A snapshot of what has arrived, and of what was lost where."""
        with self._changed:
            return dataclasses.replace(self._assembler.counts)

    def receive(self, timeout_s: float | None = None) -> Frames | None:
        """The oldest waiting frames, as soon as there is one. None after `timeout_s`, or once closed.

        Raises ValueError if the stream turned out to be unreadable.
        """
        if timeout_s is not None:
            timeout_s = min(finite_number("timeout_s", timeout_s, 0), threading.TIMEOUT_MAX)
        with self._changed:
            self._changed.wait_for(lambda: self._queue or self._error or self._is_closed, timeout_s)
            taken = [self._queue.popleft() for _ in range(min(len(self._queue), self._batch_frames))]
            notes = [self._assembler.notes.popleft() for _ in range(len(self._assembler.notes))]
        for note in notes:
            warn(note)
        if taken:
            numbers, frames = zip(*taken, strict=True)
            return Frames(np.array(numbers, np.int64), np.stack(frames))
        if self._error is not None:
            raise self._error
        return None

    def __iter__(self) -> Iterator[Frames]:
        while (frames := self.receive()) is not None:
            yield frames

    def close(self) -> None:
        """Stop receiving. Any thread may call it; frames already queued can still be read."""
        with self._changed:
            self._is_closed = True
            self._changed.notify_all()
        self._thread.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open(self, address: str, key: str, bind: bool) -> None:
        try:
            import zmq
        except ImportError:
            raise ImportError('live streams need pyzmq: pip install pyzmq (the "live" extra)') from None
        self._zmq: Any = zmq
        self._context = zmq.Context()
        try:
            self._socket = self._context.socket(getattr(zmq, self._kind.upper()))
            self._socket.rcvhwm, self._socket.maxmsgsize = _MAX_WAITING_MESSAGES, MAX_MESSAGE_BYTES
            self._socket.ipv6 = "[" in str(address)
            if self._kind == "sub":
                self._socket.subscribe(key)
            if self._kind == "req":
                self._socket.req_relaxed = 1  # so that a request that died with its sender can be repeated
            self._monitor = self._socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
            (self._socket.bind if bind else self._socket.connect)(address)
        except (zmq.ZMQError, TypeError) as error:
            self._context.destroy(linger=0)
            raise ValueError(
                f"cannot {'bind' if bind else 'connect'} to the address {address!r} ({error}); "
                "expected tcp://HOST:PORT or ipc://PATH"
            ) from None

    def _run(self) -> None:
        try:
            self._drain()
        except Exception as error:
            with self._changed:
                self._error = error
                self._changed.notify_all()
        finally:
            self._context.destroy(linger=0)

    def _drain(self) -> None:
        poller = self._zmq.Poller()
        poller.register(self._socket, self._zmq.POLLIN)
        poller.register(self._monitor, self._zmq.POLLIN)
        must_ask = self._kind == "req"
        while not self._is_closed:
            if must_ask and self._socket.poll(0, self._zmq.POLLOUT):
                self._socket.send(_ITEMS_REQUEST)
                must_ask = False
            ready = dict(poller.poll(_POLL_MS))
            if self._socket in ready:
                self._accept(self._socket.recv_multipart()[-1])  # a key, if any, comes first
            elif self._monitor in ready and not self._socket.poll(0):  # its last samples come first
                self._monitor.recv_multipart()
                with self._changed:
                    self._assembler.sender_left()
            must_ask |= bool(ready) and self._kind == "req"

    def _accept(self, message: bytes) -> None:
        with self._changed:
            frames = self._assembler.feed(message)
            if self._kind == "sub" and self._assembler.has_offsets is False:
                self._assembler.note_once(
                    "the PUB sink passes no tags, so frames are right only if nothing was missed since "
                    "its start, and losses cannot be seen; turn on Pass Tags, or use a PUSH sink"
                )
            if frames is not None:
                overflow = len(self._queue) + frames.numbers.size - self._capacity
                self._assembler.counts.dropped_frames += max(0, overflow)
                self._queue.extend(zip(frames.numbers.tolist(), frames.samples, strict=True))
                self._changed.notify_all()
