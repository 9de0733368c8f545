"""The ZeroMQ socket: its messages without their keys, and the comings and goings of its sender."""

import struct
import time
from typing import Any

from rbdsp.stream._header import Message, has_header, is_bare_header, is_text
from rbdsp.stream._status import Status

SINKS = {"sub": "PUB", "pull": "PUSH", "req": "REP"}
LARGE_MESSAGE_BYTES = 16 << 20
MAX_MESSAGE_BYTES = 128 << 20

_MAX_WAITING_MESSAGES = 256
_MAX_WAITING_BYTES = 1 << 30
_READ_BYTES = 2 << 20  # at a time: enough to spread the cost of Python's calls, and within the cache
_MAX_KEY_BYTES = 255
_ITEMS_REQUEST = struct.pack("=I", 1 << 13)
_POLL_MS = 50
# A dense stream is read this often. Reading each message as it comes would keep a core busy with overhead.
_GATHER_S = 2e-3
# ZeroMQ announces a new attempt as soon as a connection breaks, unless it broke the connection itself.
_RETRY_PATIENCE_S = 0.25
# A sender that is back within this time has only restarted.
_ABSENCE_S = 1.0
# Silence is suspect after this long, and after this many times the longest pause so far.
_SILENCE_S, _SILENCE_PAUSES = 3.0, 2.0
# TCP probes an idle connection, and so breaks one to a host that has vanished. ZeroMQ's own heartbeats would
# also break one to a sender that is merely suspended, and lose its samples.
_KEEPALIVE = {"tcp_keepalive": 1, "tcp_keepalive_idle": 3, "tcp_keepalive_intvl": 1, "tcp_keepalive_cnt": 5}


class Link:
    """After construction it belongs to one thread."""

    def __init__(
        self, address: str, kind: str, key: str, bind: bool, frame_bytes: int, status: Status
    ) -> None:
        try:
            import zmq
        except ImportError:
            raise ImportError('live streams need pyzmq: pip install pyzmq (the "live" extra)') from None
        self._zmq: Any = zmq
        self._address, self._kind, self._key, self._binds = address, kind, key.encode(), bind
        self._status = status
        self._large_bytes = max(LARGE_MESSAGE_BYTES, 2 * frame_bytes)
        self._max_bytes = max(MAX_MESSAGE_BYTES, 2 * frame_bytes)
        self.n_senders = 0
        self.heard_at: float | None = None
        self._longest_pause_s = self._gather_until = 0.0
        self._is_missed = self._has_left = False  # since it was last heard
        self._left_at: float | None = None
        self._broken_at: float | None = None  # until ZeroMQ tries again
        self._was_greeted, self._must_ask = False, kind == "req"
        self._topic: bytes | None = None
        self._context = zmq.Context()
        try:
            self._open()
        except (zmq.ZMQError, TypeError) as error:
            self.close()
            raise ValueError(
                f"cannot {'bind' if bind else 'connect'} to the address {address!r} ({error}); "
                "expected tcp://HOST:PORT or ipc://PATH"
            ) from None

    def _open(self) -> None:
        zmq = self._zmq
        self._socket = socket = self._context.socket(getattr(zmq, self._kind.upper()))
        socket.rcvhwm, socket.maxmsgsize, socket.linger = _MAX_WAITING_MESSAGES, self._max_bytes, 0
        socket.ipv6 = "[" in str(self._address)
        for name, value in _KEEPALIVE.items():
            setattr(socket, name, value)
        if self._kind == "sub":
            socket.subscribe(self._key)
        if self._kind == "req":
            socket.req_relaxed = 1  # so that a request that died with its sender can be repeated
        events = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
        self._monitor = socket.get_monitor_socket(events)
        self._poller = zmq.Poller()
        self._poller.register(socket, zmq.POLLIN)
        self._poller.register(self._monitor, zmq.POLLIN)
        (socket.bind if self._binds else socket.connect)(self._address)

    def close(self) -> None:
        self._context.destroy(linger=0)

    def read(self, messages: list[Message]) -> None:
        """Appends the messages that wait, after waiting briefly for the first."""
        if self._must_ask and self._socket.poll(0, self._zmq.POLLOUT):
            self._socket.send(_ITEMS_REQUEST)
            self._must_ask = False
        if (wait_s := self._gather_until - time.monotonic()) > 0:
            time.sleep(wait_s)
        if not self._has_input(self._socket) and self._socket not in dict(self._poller.poll(_POLL_MS)):
            return
        self._note_arrival()
        receive, at_once, n_bytes = self._socket.recv, int(self._zmq.NOBLOCK), 0
        try:
            while n_bytes < _READ_BYTES:
                part = receive(at_once, False)
                message = self._without_key(part) if part.more or self._key else part.buffer
                messages.append(message)
                n_bytes += len(message) + _MAX_KEY_BYTES  # so that empty ones add up too
                if self._kind == "req":
                    self._must_ask = True
                    break
        except self._zmq.Again:
            self._gather_until = time.monotonic() + _GATHER_S
        if messages and len(messages[-1]) > self._large_bytes:
            self._note_large(len(messages[-1]))

    def has_sender_left(self) -> bool:
        """Takes in the socket's events. A sender has left only once its last message has been read."""
        zmq, has_left = self._zmq, False
        while self._has_input(self._monitor) and not self._has_input(self._socket):
            (event,) = struct.unpack_from("=H", self._monitor.recv_multipart()[0])
            self._broken_at = None
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self.n_senders, self._left_at = self.n_senders + 1, None
            elif event == zmq.EVENT_DISCONNECTED:
                has_left |= self._disconnected()
        self._watch(time.monotonic())
        return has_left

    def _has_input(self, socket: Any) -> bool:
        """Several times as quick as a poll."""
        return bool(socket.get(self._zmq.EVENTS) & int(self._zmq.POLLIN))

    def _disconnected(self) -> bool:
        self._was_greeted, self._must_ask = self.n_senders > 0, self._kind == "req"
        self._broken_at = None if self._binds else time.monotonic()
        if not self._was_greeted:
            self._status.note_once(
                f"the other end of {self._address} hung up at once; is it a ZeroMQ {SINKS[self._kind]} sink? "
                "socket (--socket) must be sub for PUB, pull for PUSH and req for REP"
            )
            return False
        self.n_senders, self._topic, self._has_left = self.n_senders - 1, None, True
        self._left_at = None if self.n_senders else time.monotonic()
        return True

    def _watch(self, now: float) -> None:
        limit = f"{self._max_bytes >> 20} MiB"
        if self._broken_at is not None and now - self._broken_at > _RETRY_PATIENCE_S:
            if self._was_greeted:
                self._status.counts.bad_messages += 1
                raise ValueError(
                    f"the sender broke ZeroMQ's protocol, or sent a message past the limit of {limit}; "
                    "send smaller ones"
                )
            self._socket.disable_monitor()
            self._monitor.close(0)
            self._socket.close()
            self._broken_at = None
            self._open()
        if self._left_at is not None and now - self._left_at > _ABSENCE_S:
            self._left_at, self._is_missed = None, True
            self._status.notes.append(f"the sender at {self._address} has gone; waiting for it to come back")
        silent_s = 0.0 if self.heard_at is None or self._is_missed else now - self.heard_at
        if silent_s > max(_SILENCE_S, _SILENCE_PAUSES * self._longest_pause_s):
            self._is_missed = True
            self._status.notes.append(
                f"the sender at {self._address} has been silent for {silent_s:.0f} s; has it stopped?"
            )

    def _note_arrival(self) -> None:
        now = time.monotonic()
        if self.heard_at is not None and not self._has_left:
            self._longest_pause_s = max(self._longest_pause_s, now - self.heard_at)
        self.heard_at, self._is_missed, self._has_left = now, False, False

    def _note_large(self, n_bytes: int) -> None:
        self._socket.rcvhwm = max(2, min(self._socket.rcvhwm, _MAX_WAITING_BYTES // n_bytes))
        self._status.note_once(
            f"a message of {n_bytes / 2**20:.1f} MiB came; such large ones delay the frames and overrun the "
            f"queue, and one past {self._max_bytes >> 20} MiB cannot be received",
            "large",
        )

    def _without_key(self, part: Any) -> Message:
        parts: list[memoryview] = [part.buffer]
        while part.more:
            part = self._socket.recv(0, False)
            parts.append(part.buffer)
        if len(parts) == 1:
            return parts[0][len(self._key) :]
        topic = bytes(parts[0])
        is_name = (
            len(topic) <= _MAX_KEY_BYTES and not has_header(topic) and (self._kind == "sub" or is_text(topic))
        )
        if self._key or is_name:
            if topic != self._topic and not self._accepts(topic):
                return b""
            del parts[0]
        if len(parts) > 2 or (len(parts) == 2 and not is_bare_header(parts[0])):
            raise ValueError(
                f"a message of the stream has {len(parts)} parts and any key; send its samples in one, with "
                "the antennas interleaved"
            )
        return parts[0] if len(parts) == 1 else b"".join(parts)

    def _accepts(self, topic: bytes) -> bool:
        """A subscription matches every key that begins with it, and two streams must not be mixed."""
        if self._topic is None:
            self._topic = topic
            return True
        if self._key and self._topic == self._key:
            return False
        first, second = (name[:_MAX_KEY_BYTES].decode(errors="replace") for name in (self._topic, topic))
        raise ValueError(
            f"the sender has streams with the keys {first!r} and {second!r}; choose one (key, --key), and "
            "let no other key begin with it"
        )
