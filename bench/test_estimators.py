"""The estimators' latency targets: Table I, three users, one core."""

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
    checked_loop,
    checked_scenes,
)
from rbdsp._bench import timing


@pytest.mark.parametrize("case", [SA1O, SA2O, MA1O, ML, ML_ONES, ML_ARRAY, ML_ARRAY_ONES], ids=case_id)
def test_in_batch(latency, timed, case):
    loop = checked_loop(case, 200 if timed else 20)
    latency(case.label, loop, at_most=case.at_most, tail=2, deadline_s=case.deadline_s)


def test_sa1o_python_call(latency, timed):
    scenes = checked_scenes(SA1O, 200 if timed else 20)
    estimator = scenes.estimator
    latency(
        "SA1O, one Python call", timing.calls(lambda frame: estimator(frame, 3), scenes.frames), at_most=1.3
    )
