"""`rbdsp listen`, against a sink that the test sets up on loopback."""

import json

import numpy as np
import pytest

import rbdsp
from rbdsp.recording import save_system
from tests.cli.running import error_of, push_sink, run
from tests.recordings import encode, tagged

SYSTEM = rbdsp.System()
ANGLES_DEG = [40, 60, 80, 100, 120, 140]


@pytest.fixture
def stream():
    save_system("s.toml", SYSTEM)
    users = [rbdsp.targets(np.radians(angle), 150, 20) for angle in ANGLES_DEG]
    return np.concatenate([rbdsp.simulate.echo(SYSTEM, user, None, 100.0, 0).ravel() for user in users])


def angles_by_frame(output):
    lines = map(json.loads, output.splitlines())
    return {line["frame"]: [round(target["angle_deg"], 2) for target in line["targets"]] for line in lines}


def test_a_json_line_for_each_frame(stream):
    with push_sink([encode(piece) for piece in np.array_split(stream, 11)]) as arguments:
        result = run(f"listen {arguments} --system s.toml --frames 5 --timeout 60")
    assert angles_by_frame(result.stdout) == {frame: [angle] for frame, angle in enumerate(ANGLES_DEG[:5])}
    assert "5 targets in 5 frames; no loss seen" in result.stderr


def test_frames_are_found_again_after_a_gap(stream):
    with push_sink(
        [tagged(0, stream[:500]), tagged(500, stream[500:700]), tagged(1500, stream[1500:])]
    ) as arguments:
        result = run(f"listen {arguments} --system s.toml --frames 4 --timeout 60")
    assert angles_by_frame(result.stdout) == {0: [40], 3: [100], 4: [120], 5: [140]}
    assert "2 frames lost on the way, 1 gap." in result.stderr


@pytest.mark.usefixtures("stream")
def test_silence_and_bad_options_name_their_cause():
    with push_sink([]) as arguments:
        assert "is a PUSH sink sending at" in error_of(f"listen {arguments} --system s.toml --timeout 0.05")
        assert "--queue must" in error_of(f"listen {arguments} --system s.toml --queue 0")
        assert "--system" in error_of(f"listen {arguments.split()[0]}")
    assert "expected tcp://HOST:PORT" in error_of("listen nowhere --system s.toml")
