import math

import numpy as np
import pytest

import rbdsp
from rbdsp._model.targets import ESTIMATE_DTYPE, checked_targets


def test_scalars_are_repeated_for_every_user():
    users = rbdsp.targets([1.0, 2.0], 100, gain=[1j, 2])
    assert users.dtype.names == ("angle_rad", "range_m", "velocity_mps", "gain")
    assert users.tolist() == [(1.0, 100.0, 0.0, 1j), (2.0, 100.0, 0.0, 2)]


def test_one_user_and_none():
    assert rbdsp.targets(math.pi, 0).shape == (1,)
    assert rbdsp.targets([], []).shape == (0,)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"angle_rad": 60}, "degrees"),
        ({"angle_rad": -0.1}, "angle_rad"),
        ({"angle_rad": [[1, 2], [1, 2]]}, "one common length"),
        ({"range_m": [1, 2, 3]}, r"range_m \(3,\)"),
        ({"range_m": -1}, "range_m"),
        ({"range_m": 1j}, "range_m"),
        ({"velocity_mps": [0, math.nan]}, "velocity_mps must be finite"),
        ({"velocity_mps": [0, [1, 2]]}, "velocity_mps"),
        ({"gain": "1"}, "gain"),
        ({"gain": math.inf}, "gain"),
    ],
)
def test_bad_values_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        rbdsp.targets(**{"angle_rad": [1, 2], "range_m": 100, **change})


def test_an_estimate_serves_as_users():
    found = np.zeros(2, ESTIMATE_DTYPE)
    found["angle_rad"], found["range_m"], found["gain"] = [1, 2], 100, 1
    np.testing.assert_array_equal(checked_targets(found), rbdsp.targets([1, 2], 100))
    np.testing.assert_array_equal(checked_targets(found[1]), rbdsp.targets(2, 100))


@pytest.mark.parametrize("users", [None, [(1, 100, 0, 1)], np.ones((2, 4))])
def test_other_objects_do_not(users):
    with pytest.raises(ValueError, match=r"rbdsp\.targets"):
        checked_targets(users)
