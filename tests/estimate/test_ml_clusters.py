"""Maximum likelihood in traffic: users in one lane, and vehicles of several scatterers."""

import numpy as np
import pytest

from rbdsp import System, pilots, simulate
from rbdsp.estimate import Estimator, group
from tests.scenes import STD_FIELDS, columns, trials

TABLE_I = System()
PHYSICAL = System(model="physical", fft_size=1024)


def in_one_lane(users, rng):
    """Within 0.2° of each other, and at least 8 m apart."""
    users["angle_rad"] = users["angle_rad"][0] + np.radians(np.sort(rng.uniform(0, 0.2, len(users))))
    while np.diff(np.sort(users["range_m"])).min() < 8:
        users["range_m"] = rng.uniform(100, 250, len(users))
    users["gain"] *= users["range_m"] ** -2.0 / np.abs(users["gain"])


@pytest.mark.parametrize(
    ("n_users", "n_symbols", "snr_db", "count", "most_outliers"),
    [(2, 1, -20, 300, 0.02), (3, 1, -20, 300, 0.1), (3, 28, -35, 60, 0.02)],
)
@pytest.mark.parametrize("make", [pilots.recommended, pilots.qpsk])
def test_users_in_one_lane(make, n_users, n_symbols, snr_db, count, most_outliers):
    estimator = Estimator(TABLE_I, pilots=make(TABLE_I, n_symbols))
    score = trials(estimator, n_users, count, snr_db=snr_db, speed_mps=30, place=in_one_lane).score()
    assert score.outliers <= most_outliers
    assert score.silent <= 0.002
    np.testing.assert_array_less(score.rms, 1.2)


def test_a_lane_under_the_physical_model():
    estimator = Estimator(PHYSICAL, pilots=pilots.recommended(PHYSICAL))
    score = trials(estimator, 2, 100, speed_mps=30, place=in_one_lane).score()
    assert score.outliers <= 0.02
    assert score.silent == 0


def test_users_at_opposite_ends_of_the_axis():
    def at_both_ends(users, rng):
        users["angle_rad"] = rng.uniform(0, 0.1), np.pi - rng.uniform(0, 0.1)

    estimator = Estimator(TABLE_I, pilots=pilots.recommended(TABLE_I), max_speed_mps=150)
    score = trials(estimator, 2, 100, place=at_both_ends).score(in_stated_deviations=True)
    assert score.outliers <= 0.05
    assert score.silent == 0


def places_m(targets):
    return targets["range_m"] * np.exp(1j * targets["angle_rad"])


@pytest.mark.parametrize(
    ("system", "snr_db", "count"), [(TABLE_I, -45, 150), (TABLE_I, -30, 150), (PHYSICAL, -45, 50)]
)
def test_three_cars_give_three_objects(system, snr_db, count):
    grid, rng = pilots.recommended(system), np.random.default_rng(0)
    estimator = Estimator(system, pilots=grid, max_targets=24)
    n_missed, n_extra, scaled_errors = 0, 0, []
    for _ in range(count):
        cars = simulate.random_scene(system, 3, velocity_mps=(-30, 30), rng=rng)
        points = simulate.scatterers(cars, heading_rad=rng.uniform(0, np.pi, 3), rng=rng)
        objects = group(
            estimator(simulate.echo(system, points, grid, simulate.noise_power_for_snr(cars, snr_db), rng))
        )
        apart_m = np.abs(np.subtract.outer(places_m(cars), places_m(objects)))
        is_found = apart_m.min(axis=1) < 4
        n_missed, n_extra = n_missed + np.sum(~is_found), n_extra + len(objects) - is_found.sum()
        nearest = objects[apart_m.argmin(axis=1)[is_found]]
        scaled_errors += list((columns(nearest) - columns(cars[is_found])) / columns(nearest, STD_FIELDS))
    assert n_missed <= 0.03 * 3 * count
    assert n_extra <= 0.15 * count
    np.testing.assert_array_less(np.mean(np.abs(scaled_errors) > 3, axis=0), 0.03)
