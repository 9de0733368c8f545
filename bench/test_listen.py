"""The sample rate that `rbdsp listen` sustains over loopback with no drops, its JSON lines included.

The aim is 70% of a bare ZeroMQ receiver's rate, or the estimator's own rate if that is lower.
"""

import contextlib
import io
import math
import os
import re
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pytest

from bench.cases import ML, SA1O, checked_scenes
from rbdsp._cli import main
from rbdsp.recording import save_system

zmq = pytest.importorskip("zmq", reason="live streams need the live extra")

SHARE_OF_BARE = 0.7
HEADER_BYTES = 19
TRIAL_S = 0.25  # of the estimator's time; for SA1O that is about ten times the frames that the queue holds
# The sender's pace starts at the estimator's and changes by this factor. The queue absorbs about as much, so
# the first pace without drops still keeps the listener busy, and the time is the listener's own.
STEP = 1.1
MOST_TRIALS = 30


class Clocked(io.TextIOWrapper):
    """A text stream that notes when it was first and last written to."""

    first_s = last_s = 0.0

    def write(self, text):
        count = super().write(text)
        self.last_s = time.perf_counter()
        self.first_s = self.first_s or (self.last_s if text else 0.0)
        return count


class Loopback:
    """`listen` and `aim` are workloads of one item, a frame. `least_s` has each part's best time."""

    def __init__(self, sender, scenes, arguments, is_timed):
        self.sender, self.scenes, self.arguments = sender, scenes, arguments
        self.frame_bytes, self.least_s = scenes.frames[0].nbytes, {}
        self.n_frames = len(scenes.frames)
        self.pace_s = min(self.estimator() for _ in range(3))
        self.n_frames *= math.ceil(TRIAL_S / self.pace_s / self.n_frames) if is_timed else 1

    def start(self, pace_s):
        rate = self.frame_bytes / pace_s if pace_s else math.inf
        print(self.n_frames * self.frame_bytes, rate, file=self.sender.stdin, flush=True)
        return self.sender.stdout.readline().strip()

    def kept(self, name, frame_s):
        self.least_s[name] = min(frame_s, self.least_s.get(name, math.inf))
        return frame_s

    def estimator(self):
        """As many frames as a trial has, so that a busy host disturbs both."""
        start = time.perf_counter()
        for _ in range(self.n_frames // len(self.scenes.frames)):
            self.scenes.estimator.batch(self.scenes.frames)
        return (time.perf_counter() - start) / self.n_frames

    def bare(self):
        with zmq.Context() as context, context.socket(zmq.PULL) as socket:
            socket.rcvtimeo = 60_000
            address, n_left = self.start(0), self.n_frames * self.frame_bytes
            start = time.perf_counter()
            socket.connect(address)
            while n_left > 0:
                n_left -= len(socket.recv(copy=False)) - HEADER_BYTES
        return self.kept("bare", (time.perf_counter() - start) / self.n_frames)

    def aim(self):
        return np.array([max(self.bare() / SHARE_OF_BARE, self.estimator())])

    def listen(self):
        """The clock runs until the queue is empty, so the queue does not flatter the rate."""
        for _ in range(MOST_TRIALS):
            words = ["listen", self.start(self.pace_s), *self.arguments, "--frames", str(self.n_frames)]
            with (
                Clocked(open(os.devnull, "wb")) as output,
                Clocked(io.BytesIO(), write_through=True) as report,  # "Listening to ..." comes first
                contextlib.redirect_stdout(output),
                contextlib.redirect_stderr(report),
                warnings.catch_warnings(action="ignore"),
            ):
                main(words, standalone_mode=False)
                said = report.buffer.getvalue().decode()
            n_done = int(re.search(r" in (\d+) frames?;", said)[1])
            if n_done == self.n_frames:
                frame_s = (output.last_s - report.first_s) / n_done
                assert "no loss seen" in said
                self.kept("listen", frame_s)
                # Halfway back to the best, or one burst of other work would slow all the later rounds.
                self.pace_s = math.sqrt(frame_s * self.least_s["listen"]) / STEP
                return np.array([frame_s])
            self.pace_s *= STEP
        pytest.fail(f"every trial lost frames; the last said: {said}")

    def title(self):
        rates = {name: self.scenes.frames[0].size / frame_s / 1e6 for name, frame_s in self.least_s.items()}
        method = self.scenes.estimator.method.upper()
        return f"listen, {method}: {rates['listen']:.0f} MS/s (ZeroMQ {rates['bare']:.0f})"


@pytest.mark.parametrize("case", [SA1O, ML], ids=["sa1o", "ml"])
def test_listen(latency, timed, tmp_path, case):
    scenes = checked_scenes(case, 200 if timed else 12)
    estimator = scenes.estimator
    scenes.frames.tofile(tmp_path / "frames.cf32")
    save_system(tmp_path / "system.toml", estimator.system)
    np.save(tmp_path / "pilots.npy", estimator.pilots)
    arguments = [
        *("--system", str(tmp_path / "system.toml"), "--pilots", str(tmp_path / "pilots.npy")),
        *("--method", estimator.method, "--max-speed", str(estimator.max_speed_mps)),
        *("--socket", "pull", "--timeout", "0.25" if timed else "60"),
    ]
    command = [sys.executable, Path(__file__).with_name("zeromq_sender.py"), tmp_path / "frames.cf32"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as sender:
        loop = Loopback(sender, scenes, arguments, timed)
        latency(loop.title, loop.listen, loop.aim, "aim", target=f"listen, {estimator.method.upper()}")
