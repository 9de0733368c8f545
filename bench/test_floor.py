"""Each method beside its floor: loading the frame, and the transforms that the method runs on it."""

import time

import numpy as np
import pytest

from bench.cases import METHODS, case_id, checked_scenes
from rbdsp._bench import timing

pytestmark = pytest.mark.for_information
_REPEATS = 100


@pytest.mark.parametrize("case", METHODS, ids=case_id)
def test_floor(latency, timed, case):
    scenes = checked_scenes(case, 200 if timed else 20)
    estimator, frames, plan = scenes.estimator, scenes.frames, scenes.estimator._plan
    before = np.array([plan.probe_count(inverse) for inverse in (False, True)])
    estimator.batch(frames, 3)
    counts = ([plan.probe_count(inverse) for inverse in (False, True)] - before) / len(frames)
    load = timing.batch_loop(estimator, frames, 0)  # asked for no targets, the core only loads the frame
    row, out = frames[0, 0, 0], np.empty_like(frames[0, 0, 0])

    def transform_s(inverse):
        start = time.perf_counter()
        plan.probe_transform(row, row, inverse, _REPEATS, out)
        return (time.perf_counter() - start) / _REPEATS

    def floor():
        return load() + counts @ [transform_s(False), transform_s(True)]

    name = f"{case.label} (transforms: {counts.sum():.0f})"
    latency(name, timing.batch_loop(estimator, frames, 3), floor, "floor", section="Against the floor")
