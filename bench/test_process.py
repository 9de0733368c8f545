"""Threads, and the time a new process takes to its first result."""

import copy
import functools
import os
import statistics
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from bench.cases import ML, SA1O, case_id, checked_scenes

_BATCHES = 24


def two_cores():
    """Two processors, on different physical cores if there are such; Nones where threads cannot be pinned."""
    if not hasattr(os, "sched_setaffinity"):
        return [None, None][: os.cpu_count()]

    def physical_core(cpu):
        siblings = Path(f"/sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list")
        return siblings.read_text() if siblings.exists() else cpu

    first, *others = sorted(os.sched_getaffinity(0))
    others.sort(key=lambda cpu: physical_core(cpu) == physical_core(first))
    return [first, *others[:1]]


@pytest.mark.parametrize(("case", "n_frames"), [(SA1O, 200), (ML, 12)], ids=["sa1o", case_id(ML)])
def test_two_threads(latency, timed, case, n_frames):
    cores = two_cores()
    if len(cores) < 2:
        pytest.skip("needs two cores")
    scenes = checked_scenes(case, n_frames if timed else 12)
    estimators = [scenes.estimator, copy.copy(scenes.estimator)]
    expected = scenes.estimator.batch(scenes.frames, 3)

    def drain(queue, estimator, core):
        if core is not None:
            os.sched_setaffinity(0, {core})
        return [estimator.batch(frames, 3) for frames in queue]

    def frame_s(on_cores, n_batches):
        # Threads draw from one queue, so that the slower of two unequal cores does not set the pace.
        queue, start = iter([scenes.frames] * n_batches), time.perf_counter()
        shares = list(pool.map(functools.partial(drain, queue), estimators, on_cores))
        elapsed_s = time.perf_counter() - start
        assert sum(np.array_equal(found, expected) for share in shares for found in share) == n_batches
        return elapsed_s / (n_batches * len(scenes.frames))

    def two_threads():
        return np.array([frame_s(cores, _BATCHES)])

    def one_thread():
        # Cores differ in speed, so the baseline is the mean throughput of the same two, one at a time.
        return np.array([statistics.harmonic_mean([frame_s([core], _BATCHES // 2) for core in cores])])

    with ThreadPoolExecutor(2) as pool:
        latency(
            case.label, two_threads, one_thread, "one thread", section="Two threads, a frame", speedup=1.7
        )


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
