"""The receiver's side of `rbdsp track --view`.

Drawing is slower than tracking, and would hold the interpreter's lock. So another process draws, and a thread
here hands it a frame whenever it asks for one. The receiver only appends to a queue, or skips a frame.
"""

import collections
import contextlib
import dataclasses
import logging
import os
import pickle
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from rbdsp._model.system import System

ANIMATION_SUFFIXES = (".gif", ".webp")
MAX_PICTURES = 200
READY = b"\n"  # any other line from the drawing process is a problem, in words
_PICTURE_S = 0.04
_BACKLOG_BYTES = 1 << 28

_log = logging.getLogger(__name__)


@dataclasses.dataclass(frozen=True)
class Setting:
    """What stays the same from picture to picture."""

    title: str
    system: System
    pilots: NDArray
    options: dict[str, Any]
    """The Tracker's keyword arguments."""
    has_window: bool
    animation: Path | None


class Snapshot(NamedTuple):
    time_s: float
    samples: NDArray
    tracks: NDArray[np.void]


class Viewer:
    """A stream shows its newest frame. A recording, which is tracked faster than it lasts, shows evenly
    spaced frames in turn, and leaving the block waits for them."""

    def __init__(self, setting: Setting, is_live: bool, duration_s: float) -> None:
        self._setting = setting
        self._spacing_s = _PICTURE_S if is_live else duration_s / MAX_PICTURES or _PICTURE_S
        self._shown_s = -np.inf
        self._backlog: collections.deque[Snapshot] = collections.deque(maxlen=1 if is_live else None)
        self._changed, self._is_over = threading.Condition(), False
        self._feeder = threading.Thread(target=self._feed, daemon=True)

    def __enter__(self) -> Self:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "rbdsp._cli.track_drawing"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OMP_NUM_THREADS": "1"},
            start_new_session=True,  # Ctrl-C must leave it to save the animation
        )
        self._feeder.start()
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self._end()
        except KeyboardInterrupt:
            self.skip_backlog()
            self._end()
            raise

    @property
    def has_failed(self) -> bool:
        return bool(self._process.returncode)

    def is_due(self, time_s: float) -> bool:
        return not 0 <= time_s - self._shown_s < self._spacing_s * (1 - 1e-9) and self._feeder.is_alive()

    def show(self, snapshot: Snapshot) -> None:
        self._shown_s = snapshot.time_s
        with self._changed:
            if len(self._backlog) < min(MAX_PICTURES, _BACKLOG_BYTES / snapshot.samples.nbytes):
                self._backlog.append(snapshot._replace(samples=snapshot.samples.copy()))
            self._changed.notify()

    def skip_backlog(self) -> None:
        with self._changed:
            while len(self._backlog) > 1:
                self._backlog.pop()

    def _end(self) -> None:
        with self._changed:
            self._is_over = True
            self._changed.notify()
        self._process.wait()
        self._feeder.join()

    def _feed(self) -> None:
        pipe, answers = self._process.stdin, self._process.stdout
        assert pipe is not None
        assert answers is not None
        with contextlib.suppress(BrokenPipeError), answers, pipe:
            message: Setting | Snapshot | None = self._setting
            for line in answers:
                if line != READY:
                    _log.warning("%s", line.decode().strip())
                    continue
                pickle.dump(message or self._next(), pipe, pickle.HIGHEST_PROTOCOL)
                pipe.flush()
                message = None

    def _next(self) -> Snapshot | None:
        """None ends the drawing."""
        with self._changed:
            self._changed.wait_for(lambda: self._backlog or self._is_over)
            return self._backlog.popleft() if self._backlog else None
