"""Sinks on loopback, and readers of what a listener makes of them."""

import contextlib
import subprocess
import time

import numpy as np
import pytest

from rbdsp._samples.framing import Framing
from rbdsp._samples.types import headerless_type
from rbdsp.stream._assembler import Assembler
from tests.recordings import PAIR, in_time_order, noise

zmq = pytest.importorskip("zmq", reason="live streams need the live extra")

FRAMES = noise(10, 1, 2, 32)
STREAM = in_time_order(FRAMES)
PATIENCE_S = 120  # only a failing test waits this long


def assembler(system=PAIR, vector_length=None, tags=None, sample_type="cf32", **framing):
    framing = Framing.of(system, 1, framing.pop("cp", "removed"), **framing)
    return Assembler(framing, headerless_type(sample_type), system.sample_rate_hz, vector_length, tags)


def feed(target, messages):
    """The frames by number, once the stream has paused."""
    for message in messages:
        target.feed([message])
    target.pause()
    blocks, target.ready = target.ready, []
    return {int(number): frame for block in blocks for number, frame in zip(*block, strict=True)}


def collect(listener, n_frames):
    numbers, frames = [], []
    while len(numbers) < n_frames:
        block = listener.receive(PATIENCE_S)
        assert block is not None, listener.counts
        numbers += block.numbers.tolist()
        frames += list(block.samples)
    return np.array(numbers), np.array(frames)


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@contextlib.contextmanager
def sink(kind, address="tcp://127.0.0.1:*"):
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger, socket.rcvtimeo, socket.sndtimeo = 1000, 1000 * PATIENCE_S, 1000 * PATIENCE_S
        socket.bind(address)
        yield socket, socket.last_endpoint.decode()


@contextlib.contextmanager
def flowgraph(*command):
    """Runs a program that prints the address it bound."""
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield next(line.strip() for line in process.stdout if line.startswith("tcp://127.0.0.1:"))
        finally:
            process.kill()
