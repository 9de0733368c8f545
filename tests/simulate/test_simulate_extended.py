import math

import numpy as np
import pytest
from scipy import stats

import rbdsp
from rbdsp.simulate import scatterers

CARS = rbdsp.targets([1.0, 2.0], [40, 90], [20, -10], [2, 0.5j])


def places_m(points):
    return points["range_m"] * np.exp(1j * points["angle_rad"])


@pytest.mark.parametrize("heading_rad", [None, 0.0, [0.3, 2.5]])
def test_scatterers_fill_the_footprint_and_move_with_it(heading_rad):
    points = scatterers(CARS, 2000, heading_rad=heading_rad, rng=0).reshape(2, -1).T
    turn = np.exp(-1j * np.asarray(CARS["angle_rad"] if heading_rad is None else heading_rad))
    offsets_m = (places_m(points) - places_m(CARS)) * turn
    for part, size_m in (offsets_m.real, 4.5), (offsets_m.imag, 1.8):
        assert stats.kstest(part.ravel(), "uniform", (-size_m / 2, size_m)).pvalue > 1e-3
    later_m = places_m(points) - 1e-6 * CARS["velocity_mps"] * np.exp(1j * CARS["angle_rad"])
    np.testing.assert_allclose((points["range_m"] - np.abs(later_m)) / 1e-6, points["velocity_mps"], 1e-6)


def test_a_user_fades_about_its_own_power_while_a_layout_seed_holds_its_shape():
    rng = np.random.default_rng(1)
    frames = np.array([scatterers(CARS, layout_seed=3, rng=rng) for _ in range(1000)]).reshape(-1, 2, 6)
    assert np.ptp(frames["range_m"], axis=0).max() == 0
    power = np.abs(frames["gain"].sum(axis=2) / CARS["gain"]) ** 2
    assert stats.kstest(power.ravel(), "expon").pvalue > 1e-3


def test_no_users_and_users_on_the_axis():
    assert len(scatterers(CARS[:0])) == 0
    angles_rad = scatterers(rbdsp.targets([0, math.pi], 10), rng=0)["angle_rad"]
    assert (np.abs(angles_rad - np.repeat([0, math.pi], 6)) < 0.2).all()


@pytest.mark.parametrize(
    "options",
    [
        {"n_scatterers": 0},
        {"size_m": 4.5},
        {"size_m": (1, -1)},
        {"heading_rad": [1, 2, 3]},
        {"layout_seed": -1},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        scatterers(CARS, **options)
