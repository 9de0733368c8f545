"""ML's latency on the frames that make it search longest, in usual frames. It counts the users itself."""

import numpy as np
import pytest

from bench.cases import ML, checked_loop
from rbdsp import Flag
from rbdsp._bench import scenes, timing

# The least share of users found. At endfire the array cannot tell 0° from 180°, and a lane is one lobe.
_LEAST_FOUND = {scenes.at_endfire: 0.6, scenes.in_one_lane: 0.7, scenes.as_vehicles: 0.7}


@pytest.fixture(scope="module")
def usual_frame(timed):
    return checked_loop(ML, 200 if timed else 20)


@pytest.fixture(scope="module")
def hard(timed):
    return scenes.hard_scenes(ML.estimator(), 3, 20 if timed else 4)


def frames_of(hard):
    return np.concatenate([each.frames for each in hard.values()])


def test_users_anywhere(latency, timed, usual_frame):
    anywhere = scenes.random_scenes(ML.estimator(), 3, 400 if timed else 20, change=scenes.anywhere)
    found = anywhere.estimator.batch(anywhere.frames)
    assert anywhere.share_found(found) >= 0.95
    assert len(found) <= 1.05 * anywhere.users.size
    loop = timing.batch_loop(anywhere.estimator, anywhere.frames, None)
    latency("ML, users anywhere, 95th percentile", loop, usual_frame, "a usual frame")


def test_hardest_frame(latency, usual_frame, hard):
    estimator = ML.estimator()
    for change, least in _LEAST_FOUND.items():
        assert hard[change].share_found(estimator.batch(hard[change].frames)) >= least
    assert estimator.batch(hard[scenes.with_wrong_pilots].frames)["flags"].all()
    loop = timing.batch_loop(estimator, frames_of(hard), None)
    latency("ML, the hardest frame", loop, usual_frame, "a usual frame")


def test_hardest_frame_with_a_cap(latency, usual_frame, hard):
    free, capped, frames = ML.estimator(), ML.estimator(max_work=3), frames_of(hard)
    for frame in frames:
        found = capped(frame)
        is_cut_short = len(found) > 0 and (found["flags"] & Flag.ITERATION_LIMIT).all()
        assert is_cut_short or found.tobytes() == free(frame).tobytes()
    loop = timing.batch_loop(capped, frames, None)
    latency("ML, the hardest with max_work=3", loop, usual_frame, "a usual frame")


@pytest.mark.for_information
@pytest.mark.parametrize("change", scenes.HARD_CHANGES, ids=lambda change: change.__name__)
def test_each_kind(latency, usual_frame, hard, change):
    loop = timing.batch_loop(hard[change].estimator, hard[change].frames, None)
    name = "ML, " + change.__name__.replace("_", " ")
    latency(
        name, loop, usual_frame, "a usual frame", section="The median hard frame of each kind", percentile=50
    )
