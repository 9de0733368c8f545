"""Threads, and the time a new process takes to its first result."""

import copy
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from bench.cases import ML, SA1O, case_id, checked_scenes

_BATCHES = 24


@pytest.mark.parametrize(("case", "n_frames"), [(SA1O, 200), (ML, 12)], ids=["sa1o", case_id(ML)])
def test_two_threads(latency, timed, case, n_frames):
    if (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()) < 2:
        pytest.skip("needs two cores")
    scenes = checked_scenes(case, n_frames if timed else 12)
    estimators = [scenes.estimator, copy.copy(scenes.estimator)]
    expected = scenes.estimator.batch(scenes.frames, 3)

    def threads(count):
        def run():
            # Threads draw from one queue, so that the slower of two unequal cores does not set the pace.
            queue, start = iter([scenes.frames] * _BATCHES), time.perf_counter()
            shares = list(
                pool.map(lambda own: [own.batch(frames, 3) for frames in queue], estimators[:count])
            )
            elapsed_s = time.perf_counter() - start
            assert [np.array_equal(found, expected) for share in shares for found in share] == [
                True
            ] * _BATCHES
            return np.array([elapsed_s / (_BATCHES * len(scenes.frames))])

        return run

    with ThreadPoolExecutor(2) as pool:
        latency(case.label, threads(2), threads(1), "one thread", section="Two threads, a frame", speedup=1.7)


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

    name, section = "import to the first result", "A new process"
    latency(name, first_result, lambda: printed(_NUMPY_ALONE), "import numpy", section=section, deadline_s=1)
