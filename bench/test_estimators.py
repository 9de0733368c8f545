"""The estimators' latency targets: Table I, three users, one core."""

import dataclasses

import pytest

from bench.cases import (
    MA1O,
    ML,
    ML_ARRAY,
    ML_ARRAY_ONES,
    ML_ONES,
    SA1O,
    SA2O,
    case_id,
    checked_scenes,
)
from rbdsp._bench import timing
from rbdsp._bench.limits import estimator_limits


@pytest.mark.parametrize("case", [SA1O, SA2O, MA1O, ML, ML_ONES, ML_ARRAY, ML_ARRAY_ONES], ids=case_id)
def test_in_batch(latency, timed, case):
    scenes = checked_scenes(case, 200 if timed else 20)
    limits = dataclasses.asdict(estimator_limits(scenes.estimator, n_users=3))
    assert limits["at_most"]
    latency(case.label, timing.batch_loop(scenes.estimator, scenes.frames, 3), **limits)


def test_sa1o_python_call(latency, timed):
    scenes = checked_scenes(SA1O, 200 if timed else 20)
    estimator = scenes.estimator
    latency(
        "SA1O, one Python call", timing.calls(lambda frame: estimator(frame, 3), scenes.frames), at_most=1.3
    )
