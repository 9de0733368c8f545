"""`rbdsp listen`, against a sink that the test sets up on loopback."""

import contextlib
import json
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import rbdsp
from rbdsp.recording import save_system
from tests.cli.running import error_of, run
from tests.recordings import encode, tagged

zmq = pytest.importorskip("zmq", reason="live streams need the live extra")

SYSTEM = rbdsp.System()
ANGLES_DEG = [40, 60, 80, 100, 120, 140]


@pytest.fixture
def stream():
    save_system("s.toml", SYSTEM)
    users = [rbdsp.targets(np.radians(angle), 150, 20) for angle in ANGLES_DEG]
    return np.concatenate([rbdsp.simulate.echo(SYSTEM, user, None, 100.0, 0).ravel() for user in users])


@contextlib.contextmanager
def push_sink(messages):
    """Yields the command's arguments. The messages leave once the command has connected."""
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
            yield f"tcp://127.0.0.1:{port} --socket pull --system s.toml"
        finally:
            is_over.set()


def angles_by_frame(output):
    lines = map(json.loads, output.splitlines())
    return {line["frame"]: [round(target["angle_deg"], 2) for target in line["targets"]] for line in lines}


def test_a_json_line_for_each_frame(stream):
    with push_sink([encode(piece) for piece in np.array_split(stream, 11)]) as arguments:
        result = run(f"listen {arguments} --frames 5 --timeout 60")
    assert angles_by_frame(result.stdout) == {frame: [angle] for frame, angle in enumerate(ANGLES_DEG[:5])}
    assert "5 targets in 5 frames; no loss seen" in result.stderr


def test_frames_are_found_again_after_a_gap(stream):
    with push_sink(
        [tagged(0, stream[:500]), tagged(500, stream[500:700]), tagged(1500, stream[1500:])]
    ) as arguments:
        result = run(f"listen {arguments} --frames 4 --timeout 60")
    assert angles_by_frame(result.stdout) == {0: [40], 3: [100], 4: [120], 5: [140]}
    assert "2 frames lost on the way, 1 gap." in result.stderr


@pytest.mark.usefixtures("stream")
def test_silence_and_bad_options_name_their_cause():
    with push_sink([]) as arguments:
        assert "is a PUSH sink sending at" in error_of(f"listen {arguments} --timeout 0.05")
        assert "--queue must" in error_of(f"listen {arguments} --queue 0")
        assert "--system" in error_of(f"listen {arguments.split()[0]}")
    assert "expected tcp://HOST:PORT" in error_of("listen nowhere --system s.toml")
