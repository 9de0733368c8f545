"""Threads, and the time a new process takes to its first result."""

import os
import subprocess
import sys

import numpy as np
import pytest

from bench.cases import ML, SA1O, checked_scenes
from bench.conftest import OTHER_SECTION
from rbdsp._bench import timing


@pytest.mark.parametrize(("case", "n_copies"), [(SA1O, 25), (ML, 2)], ids=["sa1o", "ml"])
def test_two_workers(latency, timed, case, n_copies):
    """Each batch is about 20 ms of work, and its time includes starting the threads."""
    if len(os.sched_getaffinity(0)) < 2 if hasattr(os, "sched_getaffinity") else os.cpu_count() < 2:
        pytest.skip("needs two cores")
    scenes = checked_scenes(case, 200 if timed else 20)
    estimator, frames = scenes.estimator, np.concatenate([scenes.frames] * n_copies)
    assert estimator.batch(frames, 3, workers=2).tobytes() == estimator.batch(frames, 3).tobytes()

    def a_frame(workers):
        batch = timing.calls(lambda frames: estimator.batch(frames, 3, workers=workers), [frames])
        return lambda: batch() / len(frames)

    latency(f"{case.method.upper()}, batch(workers=2)", a_frame(2), a_frame(1), "one worker")


_FIRST_RESULT = """
import sys, time
start = time.perf_counter()
import rbdsp.estimate, numpy
found = rbdsp.estimate.Estimator(rbdsp.System())(numpy.load(sys.argv[1]))
print(time.perf_counter() - start, *found["angle_rad"])
"""
_NUMPY_ALONE = "import time; start = time.perf_counter(); import numpy; print(time.perf_counter() - start)"


def test_import_to_first_result(latency, tmp_path):
    scenes = checked_scenes(SA1O, 20)
    np.save(tmp_path / "frame.npy", scenes.frames[0])

    def printed(program):
        command = [sys.executable, "-c", program, tmp_path / "frame.npy"]
        return np.array(subprocess.run(command, capture_output=True, check=True).stdout.split(), float)

    def first_result():
        numbers = printed(_FIRST_RESULT)
        assert numbers[1:] == pytest.approx(scenes.users[0]["angle_rad"], abs=1e-3)
        return numbers[:1]

    name = "import to the first result"
    latency(name, first_result, lambda: printed(_NUMPY_ALONE), "import numpy", section=OTHER_SECTION)
