"""ML on a 5G NR frame of a street. examples/street_scenes.py measures the same on more frames."""

import numpy as np
import pytest

import rbdsp
from examples import street_scenes as scenes
from rbdsp import Flag
from rbdsp.estimate import Estimator
from tests.array_systems import NR
from tests.streets import LIMITS, Radio, qpsk

SEED = 3571


@pytest.mark.parametrize("pilots", [scenes.PILOTS, scenes.CHANGING_PILOTS], ids=["repeated", "changing"])
def test_movers_among_walls_are_found(pilots):
    missed, extra, _ = scenes.among_walls(pilots, 40, SEED)
    assert missed <= 0.04
    assert extra <= 0.25


def test_each_actor_in_traffic_is_seen():
    seen, _ = scenes.in_traffic(40, SEED)
    assert seen.min() >= 0.75


def test_cars_side_by_side_are_not_taken_for_a_radios_scatter():
    estimator = Estimator(scenes.SYSTEM, pilots=scenes.PILOTS, **scenes.TRAFFIC_SEARCH)
    rng, n_blamed = np.random.default_rng(SEED), 0
    for _ in range(60):
        centres_m = np.array([6 + 14j, -5 + 18j, 4 + 7j]) + rng.uniform(-2, 2, 3)
        points_m = np.r_[np.add.outer(centres_m[:2], scenes.CAR_POINTS_M).ravel(), centres_m[2]]
        points = scenes.moving(points_m, np.repeat([6, -7, -1j], [6, 6, 1]))
        found = estimator(scenes.frame_of(points, np.r_[rng.uniform(32, 48, 12), 52], rng))
        n_blamed += (found["flags"] & Flag.MODEL_MISMATCH).any()
    assert n_blamed <= 6


@pytest.mark.parametrize("stronger_db", [25, 35])
def test_a_slow_walker_is_found_beside_a_car(stronger_db):
    missed, ghosts, flagged = scenes.beside_a_car(stronger_db, False, 100, SEED)
    assert missed <= 0.05
    assert ghosts <= 0.3
    assert flagged <= 0.1


@pytest.mark.parametrize("stronger_db", [25, 35])
def test_a_walker_at_the_cars_own_speed_is_found(stronger_db):
    missed, ghosts, _ = scenes.beside_a_car(stronger_db, True, 50, SEED)
    assert missed <= 0.15
    assert ghosts <= 0.5


def test_a_strong_mover_past_the_range_limit_is_left_out():
    listed, extra, near_missed = scenes.past_the_limit(40, SEED)
    assert listed == 0
    assert extra <= 0.2
    assert near_missed <= 0.04


def test_two_movers_at_like_ranges_and_speeds_do_not_trade_errors():
    radio, rng = Radio(NR, qpsk(NR, 16, repeats=True), "channel"), np.random.default_rng(3)
    estimator, n_wrong = radio.estimator(**LIMITS), 0
    for seed in range(600):
        angles_rad = np.radians(rng.uniform(38, 105) + np.array([0, rng.uniform(12, 38)]))
        ranges_m, phases = rng.uniform(8, 50) + rng.uniform(-1.5, 1.5, 2), rng.uniform(0, 2 * np.pi, 2)
        users = radio.at_snr(rbdsp.targets(angles_rad, ranges_m, 12, np.exp(1j * phases)), [30, 30])
        found = np.sort(estimator(radio.noisy(radio.echo(users), 1, seed)[0], 2), order="angle_rad")
        n_wrong += (np.abs(found["range_m"] - ranges_m) > 0.6).any()
    assert n_wrong <= 2
