import numpy as np
import pytest

import rbdsp
from rbdsp import multipath
from rbdsp.track import Trajectory
from tests.reference import C

SYSTEM = rbdsp.hardware.nr_system("120khz-100mhz", n_tx=16)
CAR = Trajectory([0, 2], [-30, 0], [8, 9])


def antenna_paths(scene, frame):
    return np.sort(scene.at(frame)[scene.at(frame)["point"] == 0], order="delay_s")


def test_paths_come_from_the_mirror_images():
    scene = multipath.Street([CAR], mast_height_m=6, walls_m=[[18, -99, 99], [-3, -99, 99]]).scene(SYSTEM)
    images = [(y_m, z_m) for y_m in (8, 28, -14) for z_m in (-4.5, -7.5)] + [(50, -4.5), (-34, -4.5)]
    lengths_m = np.sort([np.linalg.norm([30, *image]) for image in images])
    paths = antenna_paths(scene, 0)
    np.testing.assert_allclose(paths["delay_s"] * C, lengths_m)
    np.testing.assert_allclose(np.cos(paths["angle_rad"]), -30 / lengths_m)
    assert paths["gain"][0] == pytest.approx(SYSTEM.wavelength_m / (4 * np.pi * lengths_m[0]))
    assert (np.abs(paths["gain"][1:]) * lengths_m[1:] < np.abs(paths["gain"][0]) * lengths_m[0]).all()
    shortening = (antenna_paths(scene, 0)["delay_s"] - antenna_paths(scene, 2)["delay_s"]) / 0.02
    np.testing.assert_allclose(antenna_paths(scene, 1)["doppler_hz"], shortening * 28e9, rtol=1e-4)


def test_a_wall_met_squarely_reflects_as_concrete_does():
    car = Trajectory([0, 1], [0, 1], [8, 8])
    scene = multipath.Street([car], mast_height_m=1.5, walls_m=[[18, -99, 99]]).scene(SYSTEM)
    free_space = SYSTEM.wavelength_m / (4 * np.pi * 28)
    assert antenna_paths(scene, 0)["gain"][2] / free_space == pytest.approx(-0.393, abs=0.02)


def test_a_bus_blocks_only_what_passes_below_its_roof():
    def direct_frames(mast_height_m):
        car = Trajectory([0, 2], [-20, 20], [10, 10])
        street = multipath.Street([car], mast_height_m=mast_height_m, buses_m=[[-3.05, 3.05, 5, 7.5, 3]])
        paths = street.scene(SYSTEM).paths
        return np.unique(paths["frame"][paths["point"] == 0])

    assert np.setdiff1d(np.arange(200), direct_frames(4)).tolist() == list(range(70, 131))
    assert len(direct_frames(12)) == 200


def test_a_gap_in_the_wall_reflects_nothing_and_a_wall_hides_what_is_behind_it():
    scene = multipath.Street([CAR], walls_m=[[18, -99, -12], [18, -6, 99]]).scene(SYSTEM)
    assert [len(antenna_paths(scene, frame)) for frame in (0, 100, 199)] == [4, 2, 4]
    assert len(multipath.Street([CAR], walls_m=[[4, -99, 99]]).scene(SYSTEM).paths) == 0


def test_random_streets_hide_their_first_car_for_a_while():
    hidden = []
    for seed in range(10):
        street = multipath.Street.random(seed)
        paths = street.scene(SYSTEM).paths
        paths = paths[(paths["user"] == 0) & (paths["point"] == 0)]
        ground_m = np.linalg.norm(street.cars[0].position_m(paths["frame"] * 0.01), axis=1)
        hidden.append(200 - np.isclose(paths["delay_s"] * C, np.hypot(ground_m, street.height_m)).sum())
    assert 40 < np.median(hidden) < 140


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: multipath.Street([]), "cars must be"),
        (lambda: multipath.Street([CAR], walls_m=[18, -9, 9]), "rows of"),
        (lambda: multipath.Street([CAR], walls_m=[[0, -9, 9]]), "through the array"),
        (lambda: multipath.Street([CAR], buses_m=[[9, -9, 1, 2, 3]]), "x from below"),
        (lambda: multipath.Street([CAR]).scene(SYSTEM, period_s=1e-9), "exceed"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
