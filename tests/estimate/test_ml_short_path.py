"""ML's short path: which frames it serves, and that it gives what the full search would."""

import math

import numpy as np
import pytest

import rbdsp
from rbdsp import Flag, System, beams, pilots, simulate
from rbdsp.estimate import Estimator
from tests.scenes import FIELDS, STD_FIELDS, columns, rms, trials

TABLE_I = System()
ARRAY = System(n_rx=10)
SMALL_ARRAY = System(28e9, 120e3, 792, 16, 1, 0.25, fft_size=1024, grid="integer")
ANYWHERE = {"angle_rad": (0, math.pi), "min_separation_rad": 0}


def estimator(system=TABLE_I, make=pilots.qpsk, speed_mps=450, **options):
    return Estimator(system, "ml", make(system), speed_mps, **options)


def full_search(chosen):
    """The same estimator without the short path, which only an ideal transmitter has."""
    system = chosen.system
    phases_rad = beams.hardware_settings(system)[1] + 1e-9
    return Estimator(system, "ml", chosen.pilots, chosen.max_speed_mps, phases_rad=phases_rad)


def transforms(chosen, frame, **arguments):
    def so_far():
        return chosen._plan.probe_count(False) + chosen._plan.probe_count(True)

    before = so_far()
    chosen(frame, **arguments)
    return so_far() - before


def predictions(run, bounds_off):
    signs = np.random.default_rng(1).choice([-1, 1], run.bound().shape)
    moved = rbdsp.targets(*(columns(run.truth) + bounds_off * signs * run.bound()).T)
    return moved.reshape(len(run.frames), -1)


@pytest.mark.parametrize(
    ("system", "make", "speed_mps", "snr_db"),
    [
        (TABLE_I, pilots.qpsk, 450, -20),
        (TABLE_I, pilots.recommended, 450, -38),
        (TABLE_I, pilots.ones, 150, -20),
        (ARRAY, pilots.ones, 450, -30),
        (System(n_subcarriers=163, n_tx=64, n_rx=48), pilots.qpsk, 2000, -20),
        (SMALL_ARRAY, pilots.qpsk, 100, -10),
    ],
)
def test_it_gives_what_the_full_search_does(system, make, speed_mps, snr_db):
    chosen = estimator(system, make, speed_mps)
    run = trials(chosen, 3, 12, snr_db=snr_db, speed_mps=speed_mps, min_separation_rad=0.4)
    short, full = chosen.batch(run.frames), full_search(chosen).batch(run.frames)
    assert len(short) == len(full) == 36
    assert not short["flags"].any()
    np.testing.assert_array_less(rms((columns(short) - columns(full)) / run.bound()), 0.2)
    np.testing.assert_allclose(
        np.median(columns(short, STD_FIELDS) / columns(full, STD_FIELDS), 0), 1, atol=0.01
    )
    np.testing.assert_allclose(short["snr_db"], full["snr_db"], atol=0.1)
    np.testing.assert_allclose(columns(short, STD_FIELDS) / run.bound(), 1, atol=0.2)


def test_a_usual_frame_takes_five_transforms_a_user_and_one_more(simd):
    chosen = estimator(simd=simd)
    counts = [transforms(chosen, frame) for frame in trials(chosen, 3, 40, speed_mps=450).frames]
    assert np.median(counts) == 16


@pytest.mark.parametrize("system", [TABLE_I, ARRAY, TABLE_I.replace(fft_size=1024)])
def test_users_anywhere_cost_little_more_and_are_right(system):
    chosen = estimator(system)
    run = trials(chosen, 3, 100, speed_mps=450, **ANYWHERE)
    counts = [transforms(chosen, frame) for frame in run.frames]
    assert np.quantile(counts, 0.93) <= 3 * np.quantile(counts, 0.1)
    found = run.estimates()
    assert np.mean((np.abs(run.errors(found)) < 5 * columns(found, STD_FIELDS)).all(axis=1)) >= 0.98


def test_good_predictions_take_three_transforms_a_user_and_reach_the_bound():
    chosen = estimator()
    run = trials(chosen, 3, 100, speed_mps=450)
    pairs = list(zip(run.frames, predictions(run, 10), strict=True))
    assert np.median([transforms(chosen, frame, near=near) for frame, near in pairs]) == 10
    found = np.concatenate([chosen(frame, near=near) for frame, near in pairs])
    np.testing.assert_array_less(rms(run.errors(found) / run.bound()), 1.15)


@pytest.mark.parametrize("snr_db", [-38, -20])
@pytest.mark.parametrize("fault", ["one sample", "one subcarrier", "missing", "extra", "twice", "far"])
def test_wrong_predictions_change_nothing(fault, snr_db):
    chosen = estimator()
    run = trials(chosen, 3, 15, snr_db=snr_db, speed_mps=80, angle_rad=(0.15, 3.0))
    for users, frame in zip(run.scenes, run.frames, strict=True):
        near = {
            "missing": users[1:],
            "extra": np.r_[users, rbdsp.targets(1.0, 400, 0).astype(users.dtype)],
            "twice": users[[0, 0, 1, 2]],
        }.get(fault, users.copy())
        if fault == "one sample":
            near["range_m"][0] += TABLE_I.max_range_m / 578
        elif fault == "one subcarrier":
            near["velocity_mps"][0] += TABLE_I.speed_per_subcarrier_mps
        elif fault == "far":
            near["range_m"] += 30
        cold, found = chosen(frame), chosen(frame, near=near)
        assert len(found) == len(cold) == 3
        assert (np.abs(columns(found) - columns(cold)) < 1.5 * columns(cold, STD_FIELDS)).all()


def frames_silently_wrong_at_one_range(chosen, n_frames, snr_db):
    def at_one_range(users, rng):
        users["range_m"] = users["range_m"][0] + rng.uniform(-3, 3, len(users))
        users["gain"] /= abs(users["gain"])

    run = trials(chosen, 3, n_frames, snr_db=snr_db, speed_mps=3, place=at_one_range)
    found = run.estimates()
    assert np.mean(found["flags"] == 0) > 0.85
    is_wrong = (np.abs(run.errors(found)) > 6 * columns(found, STD_FIELDS)).any(axis=1)
    return len(set(found["frame"][is_wrong & (found["flags"] == 0)]))


@pytest.mark.parametrize("make", [pilots.recommended, pilots.qpsk])
def test_faint_users_at_nearly_one_range_are_not_vouched_for(make):
    assert frames_silently_wrong_at_one_range(estimator(make=make, speed_mps=150), 400, -35) <= 1


def test_the_full_search_moves_users_at_nearly_one_range_together():
    assert frames_silently_wrong_at_one_range(full_search(estimator(speed_mps=150)), 100, -30) <= 1


@pytest.mark.parametrize(("n_rx", "make", "snr_db"), [(1, pilots.qpsk, -44), (2, pilots.ones, -46)])
def test_a_long_frame_keeps_users_at_nearly_one_range_apart(n_rx, make, snr_db):
    chosen = estimator(System(n_rx=n_rx), lambda system: make(system, 8), 60)
    assert frames_silently_wrong_at_one_range(chosen, 100, snr_db) <= 1


def test_the_default_estimator_takes_it_unless_an_alias_is_near_the_speed_limit():
    chosen = Estimator(TABLE_I)
    assert (
        np.median([transforms(chosen, frame) for frame in trials(chosen, 3, 20, speed_mps=140).frames]) <= 20
    )
    run = trials(chosen, 3, 60, snr_db=-35, speed_mps=chosen.max_speed_mps)
    found, full = run.estimates(), full_search(chosen).batch(run.frames, 3)
    assert np.mean(found["flags"] != full["flags"]) < 0.04
    is_right = (np.abs(run.errors(found)) < 5 * columns(found, STD_FIELDS)).all(axis=1)
    assert is_right[found["flags"] == 0].all()


def test_a_comb_of_pilots_is_not_vouched_for():
    comb = pilots.qpsk(TABLE_I)
    comb[:, ::2] = 0
    user = rbdsp.targets(1.2, 150, 30)
    found = Estimator(TABLE_I, pilots=comb, max_speed_mps=100)(
        simulate.echo(TABLE_I, user, comb, 1.0, 0), near=user
    )
    assert found["flags"] & Flag.RANGE_AMBIGUOUS


def test_it_follows_a_change_of_pilots():
    chosen, users = estimator(), rbdsp.targets([1.0, 2.0], [150, 200], [30, -60])
    sectors = pilots.qpsk(TABLE_I, seed=3)
    lit = np.abs(np.arange(579)[:, None] - 289 * (1 - np.cos(users["angle_rad"]))).min(axis=1) < 25
    sectors[:, ~lit] = 0
    for grid in pilots.ones(TABLE_I), sectors, pilots.recommended(TABLE_I):
        chosen.set_pilots(grid)
        frame = simulate.echo(TABLE_I, users, grid, 100.0, 0)
        fresh = Estimator(TABLE_I, pilots=grid, max_speed_mps=450)
        assert chosen(frame).tobytes() == fresh(frame).tobytes()
        if grid is sectors:
            found = chosen(frame, near=users)
            assert transforms(chosen, frame, near=users) <= 11
            assert (np.abs(columns(found) - columns(users, FIELDS)) < 5 * columns(found, STD_FIELDS)).all()
