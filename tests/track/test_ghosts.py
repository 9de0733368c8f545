"""Reflections are known by how they move with their source. The geometry here is that of the image method."""

import numpy as np
import pytest
from matplotlib.image import imread

from rbdsp import Flag
from rbdsp.track import plot_ground
from tests.track.streets import PERIOD_S, follow, places, seen_at, street_tracker

KINDS = pytest.mark.parametrize("size_m", [None, 5], ids=["points", "objects"])
STREET = [(-60, 0), (60, 0), (60, 19), (-60, 19)]


def with_wall(place_m, velocity_mps, rng, wall_m=20j, along=1):
    """A user, its image, and the echoes that leave by one of the two paths and return by the other."""
    image_m = wall_m + along**2 * np.conj(place_m - wall_m)
    found = seen_at([place_m, image_m], [velocity_mps, along**2 * np.conj(velocity_mps)], rng)
    found = np.append(found, found)
    for name in ("range_m", "velocity_mps"):
        found[name][2:] = found[name].mean()
    found["snr_db"] = 60 - 40 * np.log10(found["range_m"]) - [0, 12, 8, 8] + rng.normal(0, 2, 4)
    return found


def passing(rng, start_m=-30 + 8j, velocity_mps=12, **wall):
    return [
        with_wall(start_m + velocity_mps * PERIOD_S * frame, velocity_mps, rng, **wall) for frame in range(40)
    ]


@KINDS
@pytest.mark.parametrize(
    "path",
    [
        {},
        {"start_m": 5 + 7j, "velocity_mps": 9},
        {"start_m": -20 + 5j, "velocity_mps": 9 + 3j, "along": np.exp(0.32j), "wall_m": 26j},
    ],
)
def test_images_and_two_angle_echoes_name_their_source(path, size_m):
    frames = passing(np.random.default_rng(0), **path)
    for found, tracks in list(zip(frames, follow(street_tracker(object_size_m=size_m), frames), strict=True))[
        20:
    ]:
        user, *ghosts = tracks[np.argsort(tracks["range_m"])]
        assert (user["flags"], user["source_id"]) == (0, -1)
        assert [(ghost["flags"], ghost["source_id"]) for ghost in ghosts] == [(Flag.GHOST, user["id"])] * 3
        assert ghosts[-1]["angle_rad"] == pytest.approx(found["angle_rad"][1], abs=0.02)


@KINDS
def test_the_image_in_a_wall_ahead_comes_the_other_way(size_m):
    frames = passing(np.random.default_rng(0), 5 + 8j, 6 + 8j, wall_m=35j)
    tracks = follow(street_tracker(object_size_m=size_m), (found[:2] for found in frames))[-1]
    assert tracks[["source_id", "flags"]].tolist() == [(-1, 0), (0, Flag.GHOST)]


@KINDS
def test_an_area_keeps_ghosts_off_the_list_but_not_from_the_beams(size_m):
    tracker = street_tracker(object_size_m=size_m, area=STREET)
    tracks = follow(tracker, passing(np.random.default_rng(0), -40 + 8j))[-1]
    assert abs(places(tracks) - (-16.6 + 8j)) == pytest.approx([0], abs=0.5)
    assert tracker.unlisted()["source_id"].tolist() == [tracks["id"][0]] * 3
    assert (tracker.unlisted()["y_m"] < 19).any()


@pytest.mark.parametrize("is_real", [False, True])
def test_an_echo_from_a_wall_behind_the_mast_is_unlisted_and_a_car_in_its_lane_is_not(is_real):
    rng, tracker = np.random.default_rng(0), street_tracker(object_size_m=5, confirm=3, area=STREET)
    for frame in range(30):
        car_m = -36 + 7j + 14 * PERIOD_S * frame
        found = seen_at([car_m, car_m + 6j, car_m], 14, rng, snr_db=np.array([0, -6, -8]))
        if not is_real:
            for name in ("range_m", "velocity_mps"):
                found[name][1] = found[name][:2].mean()
            found["range_m"][2] *= rng.uniform(0.4, 1.6) if frame > 2 else 1
        tracks = tracker.update_detections(found)
        if frame >= 12:
            assert (len(tracks), len(tracker.unlisted())) == (1 + is_real, 1 - is_real)


@KINDS
@pytest.mark.parametrize(
    ("start_m", "velocity_mps", "weaker_db"),
    [(-52 + 8j, 12, 10), (-40 + 15j, 12, 0), (-44 + 15j, 16, 10), (45 + 12j, -12, 8), (-40 + 16j, 1.2j, 15)],
    ids=["queue", "abreast", "overtaking", "oncoming", "walker"],
)
def test_real_neighbours_stay_listed(start_m, velocity_mps, weaker_db, size_m):
    rng, tracker = np.random.default_rng(0), street_tracker(object_size_m=size_m, area=STREET)
    for frame in range(40):
        places_m = np.array([-40 + 8j, start_m]) + np.array([12, velocity_mps]) * PERIOD_S * frame
        snr_db = 60 - 40 * np.log10(abs(places_m)) - [0, weaker_db]
        tracks = tracker.update_detections(seen_at(places_m, [12, velocity_mps], rng, snr_db=snr_db))
        assert len(tracks) == 2 or frame < 8
    assert not tracks["flags"].any()


def test_the_map_draws_each_rows_own_ellipse_and_beam(tmp_path):
    tracker = street_tracker(height_m=3)
    rows = np.concatenate(follow(tracker, passing(np.random.default_rng(0))))
    figure = plot_ground(rows, tmp_path / "map.png", area=STREET, height_m=3, beamwidth_rad=0, title="$\\x$")
    (axes,) = figure.axes
    for row, covariance in zip(tracker.predict(0), tracker.covariance(), strict=True):
        (line,) = (line for line in axes.lines if line.get_label() == f"ellipse {row['id']}")
        off_m = line.get_xydata() - [row["x_m"], row["y_m"]]
        assert np.sum(off_m @ np.linalg.inv(covariance[:2, :2]) * off_m, axis=1) == pytest.approx(6, abs=0.01)
    _, beam = axes.patches
    (user,) = rows[-4:][rows["source_id"][-4:] < 0]
    assert beam.get_xy()[:3].ravel() == pytest.approx([user["x_m"], user["y_m"]] * 2 + [0, 0])
    (trace,) = plot_ground(rows, beams_rad=user["angle_rad"], height_m=3, beamwidth_rad=0).axes[0].patches
    x_m, y_m = trace.get_xy().T
    assert x_m / np.sqrt(x_m**2 + y_m**2 + 9) == pytest.approx(np.cos(user["angle_rad"]))
    assert imread(tmp_path / "map.png").std() > 0.05
    assert len(plot_ground(rows[:0], beams_rad=[1.0, np.nan]).axes[0].patches) == 1
    with pytest.raises(ValueError, match="Tracker's rows"):
        plot_ground(seen_at(20j, 0))
