"""Ctrl-C, SIGTERM and SIGHUP end a command alike, and soon, even while it is in compiled code.

Python runs a signal's handler only between the main thread's bytecodes. So a second thread learns of the
signal at once, cancels the frame under way, and ends the process itself if that does not help.
"""

import contextlib
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from rbdsp._files.output import settle_drafts

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_NOTICE_S = 1.5  # for the main thread to come back from compiled code
_WIND_UP_S = 8.0  # for it to finish, which may take drawing the tracks so far
_CANCEL_EVERY_S = 0.02  # a cancel that falls between two frames has no effect

_cancels: list[Callable[[], None]] = []
_old_handlers: dict[signal.Signals, Any] = {}


class Stopped(KeyboardInterrupt):
    def __init__(self, number: int) -> None:
        super().__init__()
        self.number = number


@contextlib.contextmanager
def cancelling(cancel: Callable[[], None]) -> Iterator[None]:
    """Within the block, a signal makes another thread call `cancel`."""
    _cancels.append(cancel)
    try:
        yield
    finally:
        _cancels.remove(cancel)


@contextlib.contextmanager
def handled() -> Iterator[None]:
    """Within the block, the first signal raises `Stopped`. One that is ignored, as by nohup, stays so."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    is_noticed, is_over = threading.Event(), threading.Event()

    def stop(number: int, _frame: object) -> None:
        if not is_noticed.is_set():  # `timeout` sends its signal twice, and the second would cut the tidying
            is_noticed.set()
            raise Stopped(number)

    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    watcher = threading.Thread(target=_watch, args=(reader, is_noticed, is_over), daemon=True)
    watcher.start()
    usual = (signal.SIG_DFL, signal.default_int_handler)
    _old_handlers.update(
        {each: signal.signal(each, stop) for each in _SIGNALS if signal.getsignal(each) in usual}
    )
    wakeup = signal.set_wakeup_fd(writer, warn_on_full_buffer=False)
    try:
        yield
    finally:
        was_stopped = is_noticed.is_set()
        is_noticed.set()
        is_over.set()
        signal.set_wakeup_fd(wakeup)
        os.write(writer, b"\0")  # a forked child may hold the pipe open, so closing it would not do
        watcher.join()
        os.close(reader)
        os.close(writer)
        if was_stopped:
            settle_drafts()  # the signal may have come within a draft's own tidying
        _restore_handlers()


def _restore_handlers() -> None:
    while _old_handlers:
        signal.signal(*_old_handlers.popitem())


def _leave_to_the_parent() -> None:
    """A forked child's signals would otherwise reach its parent's watcher."""
    if _old_handlers:
        signal.set_wakeup_fd(-1)
        _restore_handlers()


os.register_at_fork(after_in_child=_leave_to_the_parent)


def _watch(reader: int, is_noticed: threading.Event, is_over: threading.Event) -> None:
    while (number := os.read(reader, 1)[0]) not in (0, *_SIGNALS):
        pass
    came_at = time.monotonic()
    while not is_over.wait(_CANCEL_EVERY_S):
        for cancel in _cancels.copy():
            cancel()
        if time.monotonic() - came_at > (_WIND_UP_S if is_noticed.is_set() else _NOTICE_S):
            settle_drafts()
            os._exit(128 + number)
