"""Who is at the other end, which of them is read, and when it is missed. No sockets."""

import math
import time

from rbdsp.stream._status import Status

SEVERAL_SENDERS = "several senders are connected, and their samples would mix; keep one"
# After this long without a message, a sender has paused, and nothing more of its is on the way.
PAUSE_S = 0.5

_USUAL_PAUSES = 2.0  # a silence is suspect only at this many times the longest that was not
_OVERLAP_S = 1.0  # for which a restarted sender may wait while its predecessor's messages are read


class Senders:
    """Connections go by their file descriptors, which only a socket that binds needs to tell apart."""

    def __init__(self, address: str, status: Status) -> None:
        self._address, self._status = address, status
        self.count = 0
        self.were_awaited = False
        """The listener was there before the sender, so whatever it misses of the beginning is a loss."""
        self._opened_at = time.monotonic()
        self._connections: set[int] = set()  # those that have not finished a handshake too
        self._current: int | None = None
        self._replaced: set[int] = set()
        self._arrived_at: float | None = None
        self._left_at: float | None = None
        self._hung_up_at = -math.inf
        self._waiting_since: float | None = None
        self._usual_pause_s = 0.0
        self._is_missed = False

    @property
    def silent_s(self) -> float:
        return 0.0 if self._arrived_at is None else time.monotonic() - self._arrived_at

    @property
    def are_settled(self) -> bool:
        """Whether no connection has ended lately."""
        return time.monotonic() - self._hung_up_at > _OVERLAP_S

    def have_room(self) -> bool:
        """Whether a newcomer may join. A connection that has fallen silent may be to a host that is gone."""
        return self._current is None or self.silent_s > PAUSE_S

    def is_current(self, connection: int) -> bool:
        """Of a message. False once, when a newcomer takes over; ValueError if the old one then goes on."""
        if connection == self._current:
            return True
        if connection in self._replaced:
            raise ValueError(SEVERAL_SENDERS)
        before, self._current = self._current, connection
        if before is not None:
            self._replaced.add(before)
        return before is None

    def note_connection(self, connection: int) -> None:
        self._connections.add(connection)

    def note_waiting(self) -> None:
        self._waiting_since = self._waiting_since or time.monotonic()
        if time.monotonic() - self._waiting_since > _OVERLAP_S:
            self._status.note_once(f"several senders are at {self._address}, and only the first is read")

    def note_handshake(self) -> None:
        self.count, self._left_at, self._waiting_since = self.count + 1, None, None
        self.were_awaited |= time.monotonic() - self._opened_at > PAUSE_S

    def note_arrival(self) -> None:
        if not self._is_missed:
            self._usual_pause_s = max(self._usual_pause_s, self.silent_s)
        self._arrived_at, self._is_missed = time.monotonic(), False

    def note_hang_up(self, connection: int) -> bool:
        """Whether it was the sender that was being read."""
        self._hung_up_at = time.monotonic()
        self._connections.discard(connection)
        self._replaced.discard(connection)
        had_sender, self.count = self.count > 0, min(self.count, len(self._connections))
        if had_sender and not self.count:
            self._left_at = time.monotonic()
        elif connection != self._current:
            return False
        self._current = None
        return True

    def report_absence(self, gone_s: float, silent_s: float) -> None:
        """Once for each time that the senders have all gone, or been silent, for that long."""
        if self._left_at is not None and time.monotonic() - self._left_at > gone_s:
            self._left_at, self._is_missed = None, True
            self._status.note(f"the sender at {self._address} has gone; waiting for it to come back")
        if not self._is_missed and self.silent_s > max(silent_s, _USUAL_PAUSES * self._usual_pause_s):
            self._is_missed = True
            self._status.note(
                f"the sender at {self._address} has been silent for {self.silent_s:.0f} s; has it stopped?"
            )
