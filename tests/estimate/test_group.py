import numpy as np
import pytest

import rbdsp
from rbdsp.estimate import ESTIMATE_DTYPE, OBJECT_DTYPE, Estimator, Flag, group
from rbdsp.simulate import echo, scatterers
from tests.track.test_tracker_confidence import deviations_off


def points(position_m, velocity_mps=0.0, snr_db=-30.0, **fields):
    """Well-measured points, with positions as x + jy."""
    found = np.zeros(len(position_m), ESTIMATE_DTYPE)
    found["angle_rad"], found["range_m"] = np.angle(position_m), np.abs(position_m)
    found["velocity_mps"], found["snr_db"], found["gain"] = velocity_mps, snr_db, 1
    found["angle_std_rad"], found["range_std_m"], found["velocity_std_mps"] = 1e-5, 0.01, 0.2
    for name, values in fields.items():
        found[name] = values
    return found


def test_points_that_move_together_become_one_object():
    (car,) = group(points([-1 + 98j, 1 + 102j], [10.2, 9.8]))
    assert car.dtype == OBJECT_DTYPE
    assert car["range_m"] * np.exp(1j * car["angle_rad"]) == pytest.approx(100j, abs=0.05)
    assert car["velocity_mps"] == pytest.approx(10)
    assert (car["n_points"], car["extent_m"]) == (2, pytest.approx(20**0.5))
    assert (abs(car["gain"]) ** 2, car["snr_db"]) == pytest.approx((2, -30 + 10 * np.log10(2)))


def test_vehicles_that_pass_or_queue_stay_apart():
    assert len(group(points([100j, 3 + 100j], [10, -10]))) == 2
    assert len(group(points([100j, 107j]))) == 2
    assert len(group(points([100j, 107j]), size_m=12)) == 1
    queue = group(points(1j * np.arange(100, 124, 4)))
    assert queue["n_points"].tolist() == [2, 2, 2]


def test_only_an_ambiguous_weaker_point_at_the_same_bearing_is_a_side_lobe():
    def count(position_m, snr_db, flags):
        return group(points([100j, position_m], [0, 50], [-30, snr_db], flags=[0, flags]))

    (car,) = count(180j, -45, Flag.RANGE_AMBIGUOUS)
    assert (car["range_m"], car["velocity_mps"], car["extent_m"], car["n_points"]) == (100, 0, 0, 2)
    assert len(count(180j, -45, 0)) == 2
    assert len(count(180j, -31, Flag.RANGE_AMBIGUOUS)) == 2
    assert len(count(30 + 180j, -45, Flag.RANGE_AMBIGUOUS)) == 2


@pytest.mark.parametrize("snr_db", [-45, -30])
def test_an_objects_deviations_cover_its_distance_from_the_cars_centre(snr_db):
    system, rng, off = rbdsp.System(), np.random.default_rng(0), []
    pilots = rbdsp.pilots.recommended(system)
    estimator = Estimator(system, pilots=pilots, max_targets=24)
    for _ in range(50):
        angles_rad = rng.uniform(0.7, 2.1) + np.radians([0, 10, 20])
        cars = rbdsp.targets(angles_rad, rng.uniform(100, 250, 3), rng.uniform(-30, 30, 3))
        objects = group(estimator(echo(system, scatterers(cars, rng=rng), pilots, 10 ** (-snr_db / 10), rng)))
        places_m = [each["range_m"] * np.exp(1j * each["angle_rad"]) for each in (objects, cars)]
        off += deviations_off(objects, cars)[abs(np.subtract.outer(*places_m)) < 4].tolist()
    assert len(off) > 135
    assert np.mean(np.greater(off, 3), axis=0).max() < 0.03
    assert np.sqrt(np.mean(np.square(off), axis=0)).min() > 0.2  # or the deviations would say nothing


def test_a_batch_is_grouped_frame_by_frame_in_any_order():
    found = points([100j, 101j, 100j, 50 + 50j, 102j], frame=[7, 2, 2, 7, 7])
    kept = found.copy()
    objects = group(found)
    assert objects[["frame", "n_points"]].tolist() == [(2, 2), (7, 1), (7, 2)]
    assert group(found[::-1])["range_m"] == pytest.approx(objects["range_m"])
    assert found.tobytes() == kept.tobytes()
    assert group(found[:0]).shape == (0,)


def test_unknown_deviations_give_finite_objects():
    found = points([100j, 103j], range_std_m=[np.inf, np.nan], velocity_std_mps=[0, np.inf])
    assert all(np.isfinite(group(found)[name]).all() for name in OBJECT_DTYPE.names)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((rbdsp.targets(1, 100),), "estimator's result"),
        (([1, 2],), "estimator's result"),
        ((points([100j]), 0), "size_m"),
        ((points([100j], np.nan),), "finite velocities"),
        ((points(np.full(300, 1j)),), "at most 256 points"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        group(*arguments)
