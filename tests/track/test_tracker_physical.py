"""The tracker on the physical echo, made by direct sums: near users, and a prefix shorter than the paths."""

import numpy as np
import pytest

import rbdsp
from rbdsp.track import Tracker
from tests.air import gaussian
from tests.physical_reference import physical_echo
from tests.track.test_tracker import moving
from tests.track.test_tracker_confidence import deviations_off

TABLE_ONE = rbdsp.System(model="physical", fft_size=1024)
TESTBED = rbdsp.System(28e9, 120e3, 120, 16, 2, 1 / 16, (0.5, 2.6), 128, model="physical", grid="integer")
NEAR_AND_FAR_M = (4 + 5j, -2 + 40j, -250 + 300j)
VELOCITIES_MPS = (-10, 20 - 30j, 35j)


def received(tracker, users, noise_power, rng):
    samples = physical_echo(tracker.system, users, tracker.next_pilots(), tracker.preceding)
    return samples + np.sqrt(noise_power) * gaussian(rng, samples.shape)


def assert_follows(tracks, users):
    assert tracks["id"].tolist() == list(range(len(users)))
    assert not tracks["misses"].any()
    assert deviations_off(tracks, users).diagonal().max() < 5


@pytest.mark.parametrize("before", ["loop", "silence", "data"])
def test_near_and_far_users_are_followed_in_sectors(before):
    rng = np.random.default_rng(0)
    silence = np.zeros((2, TABLE_ONE.n_subcarriers))
    pilots = rbdsp.pilots.recommended(TABLE_ONE)
    tracker = Tracker(TABLE_ONE, pilots, max_speed_mps=100, preceding=None if before == "loop" else silence)
    for frame in range(6):
        if before == "data":
            tracker.set_preceding(rbdsp.pilots.qpsk(TABLE_ONE, 2, seed=frame))
        users = moving(frame, NEAR_AND_FAR_M, VELOCITIES_MPS)
        tracks = tracker.update(received(tracker, users, 100, rng))
        assert_follows(tracks, users)
        assert not tracker.training
    assert tracks["range_m"] == pytest.approx(users["range_m"], abs=0.1)
    assert tracks["angle_rad"] == pytest.approx(users["angle_rad"], abs=1e-4)


@pytest.mark.parametrize("fixed_pilots", [False, True])
def test_a_small_array_follows_movers_in_front_of_walls(fixed_pilots):
    rng = np.random.default_rng(0)
    walls = rbdsp.targets([0.9, 2.0], [3, 60], gain=10)
    pilots = rbdsp.pilots.qpsk(TESTBED, 16)
    tracker = Tracker(TESTBED, pilots, max_speed_mps=80, reject_static=True, fixed_pilots=fixed_pilots)
    for frame in range(6):
        users = moving(frame, (6 + 8j, -60 + 90j), (15 + 20j, 30 - 40j))
        tracks = tracker.update(received(tracker, np.append(users, walls), 1, rng))
        assert_follows(tracks, users)
    assert tracks["range_m"] == pytest.approx(users["range_m"], abs=0.5)


def test_a_background_that_cannot_be_split_keeps_every_subcarrier_on():
    rng = np.random.default_rng(0)
    wall, pilots = rbdsp.targets(1.5, 20, gain=10), rbdsp.pilots.qpsk(TESTBED)
    with pytest.warns(UserWarning, match="every subcarrier stays on"):
        tracker = Tracker(TESTBED, pilots, background=physical_echo(TESTBED, wall, pilots))
    for frame in range(3):
        user = moving(frame, [6 + 8j], [15])
        assert_follows(tracker.update(received(tracker, np.append(user, wall), 1, rng)), user)
        assert tracker.training


def test_bad_preceding_symbols_are_named_and_change_nothing():
    tracker = Tracker(TESTBED)
    with pytest.raises(ValueError, match="preceding must have shape"):
        tracker.set_preceding(np.ones((2, 7)))
    assert tracker.preceding is None
    with pytest.warns(UserWarning, match="too few symbols"):
        tracker.set_preceding(np.ones((0, 120)))
