"""ML on a 5G NR frame of a street. examples/street_scenes.py measures the same on more frames."""

import pytest

from examples import street_scenes as scenes

SEED = 3571


@pytest.mark.parametrize("pilots", [scenes.PILOTS, scenes.CHANGING_PILOTS], ids=["repeated", "changing"])
def test_movers_among_walls_are_found(pilots):
    missed, extra, _ = scenes.among_walls(pilots, 40, SEED)
    assert missed <= 0.04
    assert extra <= 0.25


def test_each_actor_in_traffic_is_seen():
    seen, _ = scenes.in_traffic(40, SEED)
    assert seen.min() >= 0.75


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
