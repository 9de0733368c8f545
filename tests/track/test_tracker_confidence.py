"""The tracker's deviations cover its errors through gaps, turns and changes of identity.

RBDSP_CONFIDENCE_SEEDS=40 pytest -s tests/track/test_tracker_confidence.py prints the figures of
docs/tracking.md.
"""

import os

import numpy as np
import pytest

import rbdsp
from rbdsp.simulate import echo
from tests.track.test_tracker import SYSTEM, step, tracker_for

SEEDS = range(int(os.environ.get("RBDSP_CONFIDENCE_SEEDS", 3)))
HARDEST_MPS2 = 100.0


def users_at(position_m, velocity_mps, rng):
    """From positions and velocities as x + jy."""
    radial_mps = -(position_m.conj() * velocity_mps).real / abs(position_m)
    return rbdsp.targets(
        abs(np.angle(position_m)), abs(position_m), radial_mps, heading(rng, len(position_m))
    )


def heading(rng, count=1):
    return np.exp(2j * np.pi * rng.random(count))


def deviations_off(tracks, users):
    """(track, user, coordinate)"""
    names = {"angle_rad": "angle_std_rad", "range_m": "range_std_m", "velocity_mps": "velocity_std_mps"}
    return np.stack(
        [abs(tracks[name][:, None] - users[name]) / tracks[std][:, None] for name, std in names.items()], -1
    )


def through_a_gap(method, gap_s, is_reported, noise_power, seed):
    """The tracks, the truth and whether training comes next, in each of the 12 frames after the gap."""
    rng, tracker = np.random.default_rng(seed), tracker_for(method, max_speed_mps=150)
    position_m = rng.uniform(130, 180, 3) * np.exp(
        1j * (np.array([0.8, 1.55, 2.3]) + rng.uniform(-0.1, 0.1, 3))
    )
    velocity_mps = rng.uniform(20, 60, 3) * heading(rng, 3)
    for frame in range(-15, 12):
        dt_s = gap_s if frame == 0 else 0.01
        change_mps = HARDEST_MPS2 * heading(rng, 3) * min(dt_s, 0.7) * (frame == 0 and is_reported)
        position_m, velocity_mps = (
            position_m + (velocity_mps + change_mps / 2) * dt_s,
            velocity_mps + change_mps,
        )
        users = users_at(position_m, velocity_mps, rng)
        samples = echo(tracker.system, users, tracker.next_pilots(), noise_power, rng)
        tracks = tracker.update(samples, elapsed_s=dt_s if is_reported else None)
        if frame >= 0:
            yield tracks, users, tracker.training


@pytest.mark.parametrize("noise_power", [1, 1e4])
@pytest.mark.parametrize(("gap_s", "is_reported"), [(0.05, True), (0.7, True), (1.2, True), (0.7, False)])
def test_a_gap_brings_training_and_no_side_lobe_is_taken_for_a_user(gap_s, is_reported, noise_power):
    worst = []
    for seed in SEEDS:
        frames = list(through_a_gap("ml", gap_s, is_reported, noise_power, seed))
        assert frames[0][2]
        for tracks, users, _ in frames:
            worst += deviations_off(tracks, users).max(axis=-1).min(axis=-1).tolist()
        cosines = [np.sort(np.cos(each["angle_rad"])) for each in (tracks, users)]
        assert cosines[0] == pytest.approx(cosines[1], abs=1e-3)
        assert tracks["id"].tolist() == [0, 1, 2] or gap_s > 1 or not is_reported
    print(
        f"\ngap of {gap_s} s, reported {is_reported}: {np.sum(np.greater(worst, 5))} of {len(worst)} beyond 5"
    )
    assert np.mean(np.greater(worst, 5)) < 0.002


TURNS = {
    "circle": lambda time_s, along, side: 1j * along * (time_s > 0.4),
    "zigzag": lambda time_s, along, side: 1j * along * np.sign(np.sin(2 * np.pi * time_s / 0.23)),
    "shuttle": lambda time_s, along, side: side * (time_s > 0.2) * np.sign(np.sin(2 * np.pi * time_s / 0.5)),
}


@pytest.mark.parametrize(
    ("method", "noise_power"), [("ml", 1), ("ml", 1e4), ("ma1o", 100), ("sa2o", 100), ("sa1o", 100)]
)
def test_the_deviations_cover_the_hardest_turn(method, noise_power):
    updated, predicted = [], []
    for seed in SEEDS:
        for turn in TURNS.values():
            rng, tracker = np.random.default_rng(seed), tracker_for(method, max_speed_mps=150)
            position_m = rng.uniform(150, 220, 1) * np.exp(1j * rng.uniform(1.1, 2))
            velocity_mps, side = 30 * heading(rng), heading(rng)
            for frame in range(100):
                for time_s in 0.01 * frame + 0.002 * np.arange(5):
                    change_mps = 0.002 * HARDEST_MPS2 * turn(time_s, velocity_mps / abs(velocity_mps), side)
                    position_m += 0.002 * (velocity_mps + change_mps / 2)
                    velocity_mps += change_mps
                user = users_at(position_m, velocity_mps, rng)
                predicted += deviations_off(tracker.predict(0.01)[:1], user)[:, 0].tolist()
                tracks = step(tracker, user, rng, noise_power)
                assert tracks["id"][0] == 0
                updated.append(deviations_off(tracks, user)[0, 0])
    shares = np.mean(np.greater(updated, 3), axis=0), np.mean(np.greater(predicted, 3), axis=0)
    print(
        f"\n{method}, noise {noise_power}: % beyond 3, updated and predicted",
        *np.round(100 * np.array(shares), 1),
    )
    assert shares[0].max() < 0.015
    assert shares[1].max() < 0.03
    assert np.sqrt(np.mean(np.square(updated), axis=0)).max() > 0.5  # or the deviations would say nothing


@pytest.mark.parametrize("fixed_pilots", [False, True])
@pytest.mark.parametrize(("range_m", "velocity_mps"), [(170, 10), (149, -10), (149, 10 + 360)])
def test_another_user_at_the_same_angle_gets_another_id(range_m, velocity_mps, fixed_pilots):
    rng, tracker = np.random.default_rng(0), tracker_for("ml", fixed_pilots=fixed_pilots)
    for frame in range(10):
        step(tracker, rbdsp.targets(1.2, 150 - 0.1 * frame, 10), rng)
    for frame in range(15):
        user = rbdsp.targets(1.2, range_m - 0.01 * frame * velocity_mps, velocity_mps)
        tracks = step(tracker, user, rng)
        assert 0 not in tracks["id"][tracks["misses"] == 0]
    (seen,) = tracks[tracks["misses"] == 0]
    assert (seen["range_m"], seen["velocity_mps"]) == pytest.approx(user[0].item()[1:3], abs=0.1)


@pytest.mark.parametrize(
    ("start_m", "velocity_mps"), [(SYSTEM.max_range_m - 10, -100), (SYSTEM.max_range_m + 10, 100)]
)
def test_ranges_stay_within_their_period(start_m, velocity_mps):
    rng, tracker = np.random.default_rng(0), tracker_for("ml")
    for frame in range(25):
        range_m = start_m - 0.01 * velocity_mps * frame + 0.5
        (track,) = step(tracker, rbdsp.targets(1.2, range_m, velocity_mps), rng)
        assert (track["id"], track["range_m"]) == (0, pytest.approx(range_m % SYSTEM.max_range_m, abs=0.01))
    ahead_m = tracker.predict(np.linspace(0, 20, 50))["range_m"]
    assert ((ahead_m >= 0) & (ahead_m < SYSTEM.max_range_m)).all()


def test_a_step_in_range_that_no_single_frame_shows_widens_the_deviation():
    off = []
    for seed in SEEDS:
        rng, tracker = np.random.default_rng(seed), tracker_for("ml")
        for frame in range(60):
            user = rbdsp.targets(1.2, 150 + 0.45 * (frame >= 40))
            tracks = step(tracker, user, rng, 3e3)
            off += [deviations_off(tracks, user)[0, 0, 1]] * (frame >= 44)
    print(f"\nafter a step in range: {np.mean(np.greater(off, 5)):.1%} beyond 5")
    assert np.mean(np.greater(off, 5)) < 0.1


def test_more_users_than_max_targets_bring_a_warning():
    users = rbdsp.targets(np.linspace(0.6, 2.5, 12), 150)
    with pytest.warns(UserWarning, match="max_targets = 8"):
        step(tracker_for("ml"), users, 0)
    assert len(step(tracker_for("ml", max_targets=12), users, 0)) == 12
