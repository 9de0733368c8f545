"""The ZeroMQ socket: the messages of one sender at a time.

ZeroMQ hides connections, so left alone it would run a sender's last messages into its successor's first. A
link that connects therefore opens a new socket for each connection, and one that binds lets a newcomer
finish its handshake only when nothing of an earlier sender's is waiting.
"""

import itertools
import struct
import time
from typing import Any

from rbdsp.stream._header import Message
from rbdsp.stream._keys import MAX_KEY_BYTES, Keys
from rbdsp.stream._senders import Senders
from rbdsp.stream._status import Status

SINKS = {"sub": "PUB", "pull": "PUSH", "req": "REP"}
LARGE_MESSAGE_BYTES = 16 << 20
MAX_MESSAGE_BYTES = 128 << 20

# A REQ socket throws away replies that it does not expect. A DEALER speaks to the same sinks, and keeps them.
_SOCKET_TYPES = {"sub": "SUB", "pull": "PULL", "req": "DEALER"}
_ITEMS_REQUEST = (b"", struct.pack("=I", 1 << 13))
_MAX_WAITING_MESSAGES = 1024
_MAX_WAITING_BYTES = 1 << 30
_READ_BYTES = 2 << 20  # at a time: enough to spread the cost of Python's calls, and within the cache
_POLL_MS = 50
# A dense stream is read this often. Reading each message as it comes would keep a core busy with overhead.
_GATHER_S = 2e-3
_LAST_MESSAGE_MS = 5  # ZeroMQ announces the end of a connection just before it passes on the last messages
_RECONNECT_S = 0.05
_NEVER_MS = 10**9
# ZeroMQ announces a new attempt as soon as a connection breaks, unless it broke the connection itself.
_RETRY_PATIENCE_S = 0.25
# A sender that is back within this time has only restarted.
_ABSENCE_S = 1.0
# Silence is suspect after this long, unless the sender often pauses nearly as long.
_SILENCE_S = 3.0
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
        self._address, self._kind, self._binds, self._status = address, kind, bind, status
        self._keys = Keys(key.encode(), is_subscribed=kind == "sub")
        self.senders = Senders(address, status)
        self._large_bytes = max(LARGE_MESSAGE_BYTES, 2 * frame_bytes)
        self._max_bytes = max(MAX_MESSAGE_BYTES, 2 * frame_bytes)
        self._gather_until = 0.0
        self._n_unpaused = 0  # messages since the last wait for one
        self._newcomers_first: Any = None  # a message that waits until its predecessor has been wound up
        self._serials = itertools.count()
        self._context = zmq.Context()
        try:
            self._door: Any = self._open_door() if bind else None
            self._open()
        except (zmq.ZMQError, TypeError) as error:
            self.close()
            raise ValueError(
                f"cannot {'bind' if bind else 'connect'} to the address {address!r} ({error}); "
                "expected tcp://HOST:PORT or ipc://PATH"
            ) from None

    @property
    def n_senders(self) -> int:
        return self.senders.count

    def close(self) -> None:
        self._context.destroy(linger=0)

    def read(self, messages: list[Message]) -> None:
        """Appends the messages of one sender that wait, after waiting briefly for the first."""
        if (wait_s := self._gather_until - time.monotonic()) > 0:
            time.sleep(wait_s)
        part, self._newcomers_first = self._newcomers_first, None
        if part is None and not self._has_input(self._socket):
            if not self._has_input(self._monitor):
                self._n_unpaused = 0
            if not self._waited_for_input():
                return
        self.senders.note_arrival()
        receive, at_once, n_bytes = self._socket.recv, int(self._zmq.NOBLOCK), 0
        try:
            while n_bytes < _READ_BYTES:
                part = receive(at_once, False) if part is None else part
                if self._binds and not self.senders.is_current(part.get(self._zmq.SRCFD)):
                    self._newcomers_first = part
                    break
                messages.append(self._message(part) if part.more or self._keys.key else part.buffer)
                n_bytes += len(messages[-1]) + MAX_KEY_BYTES  # so that empty ones add up too
                part = None
                if self._kind == "req":
                    self._ask()
                    break
        except self._zmq.Again:
            self._gather_until = time.monotonic() + _GATHER_S
        self._n_unpaused += len(messages)
        if messages and len(messages[-1]) > min(
            self._large_bytes, _MAX_WAITING_BYTES // _MAX_WAITING_MESSAGES
        ):
            self._note_large(len(messages[-1]))

    def has_sender_left(self) -> bool:
        """Takes in the socket's events. A sender has left only once its last message has been read."""
        has_left = self._newcomers_first is not None
        while not has_left and self._has_input(self._monitor) and self._is_drained():
            has_left = self._take_event(*struct.unpack("=HI", self._monitor.recv_multipart()[0]))
        if has_left:
            self._wind_up()
        elif self._door is not None:
            self._answer_door()
        elif not self._has_input(self._monitor):
            self._reconnect_if_due()
        self.senders.report_absence(_ABSENCE_S, _SILENCE_S)
        return has_left

    def _open_door(self) -> Any:
        """ZeroMQ's authentication hook (ZAP), at which each handshake waits for an answer."""
        door = self._context.socket(self._zmq.REP)
        door.bind("inproc://zeromq.zap.01")
        return door

    def _open(self) -> None:
        zmq = self._zmq
        self._socket = socket = self._context.socket(getattr(zmq, _SOCKET_TYPES[self._kind]))
        socket.rcvhwm, socket.maxmsgsize, socket.linger = _MAX_WAITING_MESSAGES, self._max_bytes, 0
        socket.ipv6, socket.reconnect_ivl = "[" in str(self._address), _NEVER_MS
        for name, value in _KEEPALIVE.items():
            setattr(socket, name, value)
        if self._binds:
            socket.zap_domain = b"rbdsp"
        if self._kind == "sub":
            socket.subscribe(self._keys.key)
        events = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
        self._monitor = socket.get_monitor_socket(
            events | zmq.EVENT_ACCEPTED, f"inproc://events-{next(self._serials)}"
        )
        self._reopen_at: float | None = None
        self._is_unexplained = False  # a sender's connection broke, and ZeroMQ has announced no new attempt
        (socket.bind if self._binds else socket.connect)(self._address)

    def _has_input(self, socket: Any) -> bool:
        """Several times as quick as a poll."""
        return bool(socket.get(self._zmq.EVENTS) & int(self._zmq.POLLIN))

    def _is_drained(self) -> bool:
        return not self._socket.poll(_LAST_MESSAGE_MS)

    def _waited_for_input(self) -> bool:
        sockets = [self._socket, self._monitor]
        if self._door is not None and self.senders.have_room():
            sockets.append(self._door)
        return self._socket in self._zmq.select(sockets, [], [], _POLL_MS / 1000)[0]

    def _message(self, part: Any) -> Message:
        parts: list[memoryview] = [part.buffer]
        while part.more:
            part = self._socket.recv(0, False)
            parts.append(part.buffer)
        return self._keys.without_key(parts[1:] if self._kind == "req" else parts)  # less a reply's envelope

    def _ask(self) -> None:
        if self._socket.poll(0, self._zmq.POLLOUT):
            self._socket.send_multipart(_ITEMS_REQUEST)

    def _take_event(self, event: int, connection: int) -> bool:
        """Whether the sender that was being read has left."""
        zmq, senders = self._zmq, self.senders
        if event == zmq.EVENT_ACCEPTED:
            senders.note_connection(connection)
        elif event == zmq.EVENT_CONNECT_RETRIED:
            self._reopen_at, self._is_unexplained = time.monotonic() + _RECONNECT_S, False
            senders.were_awaited = True
        elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
            senders.note_handshake()
        elif not self._binds:
            self._reopen_at, self._is_unexplained = time.monotonic() + _RETRY_PATIENCE_S, senders.count > 0
        if self._kind == "req" and event in (zmq.EVENT_HANDSHAKE_SUCCEEDED, zmq.EVENT_DISCONNECTED):
            self._ask()  # the last request may have died with a sender
        if event != zmq.EVENT_DISCONNECTED:
            return False
        if not senders.count:
            self._status.note_once(
                f"the other end of {self._address} hung up at once; is it a ZeroMQ {SINKS[self._kind]} sink? "
                "socket (--socket) must be sub for PUB, pull for PUSH and req for REP"
            )
        return senders.note_hang_up(connection)

    def _answer_door(self) -> None:
        if not self._has_input(self._door):
            return
        if not self.senders.have_room():
            self.senders.note_waiting()
        elif self._is_drained() and not self._has_input(self._monitor):
            version, request_id, *_ = self._door.recv_multipart()
            self._door.send_multipart([version, request_id, b"200", b"", b"", b""])

    def _reconnect_if_due(self) -> None:
        if self._reopen_at is None or time.monotonic() < self._reopen_at:
            return
        if self._is_unexplained:
            self._status.counts.bad_messages += 1
            raise ValueError(
                "the sender broke ZeroMQ's protocol, or sent a message past the limit of "
                f"{self._max_bytes >> 20} MiB; send smaller ones"
            )
        self._socket.disable_monitor()
        self._monitor.close(0)
        self._socket.close()
        self._open()

    def _wind_up(self) -> None:
        if self._address.startswith("ipc:") and self._n_unpaused >= self._socket.rcvhwm:
            self._status.note(
                f"the sender at {self._address} left while the listener was far behind, and ZeroMQ may then "
                "drop its last messages unseen; it does not over tcp://"
            )
        self._keys.forget()
        self._n_unpaused = 0

    def _note_large(self, n_bytes: int) -> None:
        count = max(2, _MAX_WAITING_BYTES // n_bytes)
        # libzmq crashes if the limit changes while a connection is being wound up.
        if count < self._socket.rcvhwm and self.senders.are_settled and not self._has_input(self._monitor):
            self._socket.rcvhwm = count
        if n_bytes > self._large_bytes:
            self._status.note_once(
                f"a message of {n_bytes / 2**20:.1f} MiB came; such large ones delay the frames and overrun "
                f"the queue, and one past {self._max_bytes >> 20} MiB cannot be received",
                "large",
            )
