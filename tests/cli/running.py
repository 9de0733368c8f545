"""Runs the command as a shell would, and reads what it prints."""

import contextlib
import io
import shlex
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from click.testing import CliRunner

from rbdsp._cli import main

QUANTITIES = ("angle_deg", "range_m", "velocity_mps")


def invoke(line):
    with warnings.catch_warnings(action="default"):
        return CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)


def run(line):
    result = invoke(line)
    assert result.exit_code == 0, result.stderr
    return result


def error_of(line):
    """The one line with which the command refuses, having printed no results."""
    result = invoke(line)
    assert result.exit_code in (1, 2)
    assert not result.stdout
    message = result.stderr.splitlines()[-1]
    assert message.startswith("Error: ")
    return message


def parse_csv(text):
    return np.atleast_1d(np.genfromtxt(io.StringIO(text), None, delimiter=",", names=True))


def estimate(arguments):
    return parse_csv(run(f"estimate {arguments} --format csv").stdout)


def worst_errors(found, truth):
    """The largest error in angle, range and velocity. Both tables go by frame, then by angle."""
    assert found["frame"].tolist() == truth["frame"].tolist()
    return np.array([np.abs(found[name] - truth[name]).max() for name in QUANTITIES])


@contextlib.contextmanager
def push_sink(messages):
    """Yields the command's arguments. The messages leave once the command has connected."""
    zmq = pytest.importorskip("zmq", reason="live streams need the live extra")
    is_over = threading.Event()

    def send():
        for message in messages:
            while not socket.poll(20, zmq.POLLOUT):
                if is_over.is_set():
                    return
            socket.send(message)

    with zmq.Context() as context, context.socket(zmq.PUSH) as socket, ThreadPoolExecutor(1) as sender:
        socket.linger = 0
        port = socket.bind_to_random_port("tcp://127.0.0.1")
        sender.submit(send)
        try:
            yield f"tcp://127.0.0.1:{port} --socket pull"
        finally:
            is_over.set()
