"""Tracks of objects from real estimates and from what estimators do wrong; predictions; saved tracks."""

import gzip
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import rbdsp
from examples import street_tracking, tracker_constants
from rbdsp.estimate import Estimator
from rbdsp.multipath import Street
from tests.track.streets import PERIOD_S, PILOTS, RADAR, follow, places, seen_at, street_tracker
from tests.track.test_detections import NOBODY, drive, faint_walker

BODY_M = np.array([2 + 0.8j, 2 - 0.8j, -2 + 0.8j, -2 - 0.8j])


def test_traffic_is_tracked_from_its_echoes():
    scores = street_tracking.traffic_scores(1, n_frames=30)
    assert (scores <= [0.2, 4, 0.15, 25]).all()
    assert len(list(street_tracking.traffic_table([1], n_frames=3))) == 2 + len(scores)


def test_cars_in_a_canyon_are_tracked_from_their_echoes():
    far, located, n_ids, _, _ = street_tracking.canyon_scores(9, n_frames=20)
    assert (far <= 0.7, located > 0.75, n_ids <= 4) == (True, True, True)
    assert len(list(street_tracking.canyon_table([9], n_frames=1))) == 9


def test_a_canyons_unresolved_paths_do_not_fill_the_list_of_targets():
    radar, pilots = street_tracking.CANYON_RADAR, street_tracking.CANYON_PILOTS
    estimator = Estimator(radar, pilots=pilots, **street_tracking.SEARCH)
    frames = street_tracking.canyon_echoes(Street.random(9), 9, n_frames=10)
    assert np.mean([len(estimator(samples)) for samples, _, _ in frames]) < 18


def test_the_table_of_beams_has_each_scheme():
    assert len(list(street_tracking.beam_table([9], duration_s=0.25))) == 2 + 5 + 2


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_check_of_the_constants_replays_what_the_tracker_does(tmp_path):
    library, constants, names = tracker_constants.build(tmp_path)
    replay = tracker_constants.traffic_replays(1, n_frames=30)[1]
    unlocated, _, n_false, _ = street_tracking.traffic_scores(1, n_frames=30)[3]
    assert replay.scores(library)[[0, 2]] == pytest.approx([unlocated, n_false])
    constants[names.index("objects.c: FALSE_DENSITY")] = 1e3
    assert replay.scores(library)[[0, 2]] != pytest.approx([unlocated, n_false])


@pytest.mark.parametrize(("period_s", "speed_mps"), [(0.05, 35), (0.1, 30), (0.01, 50)])
def test_a_fast_car_that_first_shows_across_the_beam_has_one_id(period_s, speed_mps):
    rng = np.random.default_rng(0)
    tracker = street_tracker(object_size_m=5, period_s=period_s, max_speed_mps=60, reject_static=False)
    for car_m in -2 + 100j + speed_mps * period_s * np.arange(40):
        tracks = tracker.update_detections(seen_at(car_m + BODY_M, speed_mps, rng))
        assert tracks["id"].tolist() == [0]
        assert abs(places(tracks) - car_m) < 3


def test_a_car_with_most_points_at_wrong_ranges_keeps_one_track():
    rng, tracker = np.random.default_rng(0), street_tracker(object_size_m=5, confirm=3, reject_static=False)
    for frame in range(80):
        car_m = -30 + 12j + 12 * PERIOD_S * frame
        found = seen_at(car_m + BODY_M, 12, rng, snr_db=rng.normal(0, 2, 4))
        found["range_m"] *= np.where((rng.random(4) < 0.6) & (frame > 2), rng.uniform(0.4, 1.6, 4), 1)
        tracks = tracker.update_detections(found)
        assert tracks["id"].tolist() == [0] * (frame >= 2)
        assert (abs(places(tracks) - car_m) < 3).all()


def test_a_walker_who_is_seldom_found_is_taken_to_go_on_for_longer():
    def gone_m(every):
        frames = [NOBODY if frame % every else faint_walker(frame) for frame in range(61)] + [NOBODY] * 60
        rows = follow(street_tracker(object_size_m=5, confirm=3), frames)
        assert abs(rows[-1]["vy_mps"]) < 0.01
        return (rows[-1]["y_m"] - rows[60]["y_m"]).item()

    assert 0 <= gone_m(1) < 0.2 < gone_m(4) < 1


def count_extra_finds(tracker, velocity_mps, other_m):
    """How often `update` finds a tracked user's weak echo where the estimator alone does not."""
    estimator = rbdsp.estimate.Estimator(RADAR, pilots=PILOTS, max_speed_mps=40, max_range_m=65)
    starts_m = [25j] if other_m is None else [25j, other_m]
    *frames, last = drive(starts_m, velocity_mps, 21, snr_db=np.array([-60, -50])[: len(starts_m)])
    (own,) = np.flatnonzero(follow(tracker, frames)[-1]["range_m"] > 20)
    saved, rng, count = pickle.dumps(tracker), np.random.default_rng(0), 0
    clean = rbdsp.simulate.echo(RADAR, last[:1], PILOTS)
    for _ in range(16):
        noise = rng.standard_normal((*clean.shape, 2)) @ [1, 1j] / np.sqrt(2)
        samples = (np.sqrt(15) * clean / np.linalg.norm(clean) + noise).astype(np.complex64)
        count += not len(estimator(samples)) and pickle.loads(saved).update(samples)["misses"][own] == 0
    return count


@pytest.mark.parametrize(
    ("size_m", "velocity_mps", "other_m", "is_sought"),
    [(None, 8j, None, True), (5, 1.2j, None, True), (5, 8j, None, False), (5, 1.2j, 12j, False)],
    ids=["point", "walker", "vehicle", "walker behind a stronger object"],
)
def test_update_looks_harder_for_points_and_for_walkers_in_the_open(size_m, velocity_mps, other_m, is_sought):
    tracker = street_tracker(object_size_m=size_m, reject_static=False, max_range_m=65)
    n_found = count_extra_finds(tracker, velocity_mps, other_m)
    assert n_found >= 2 if is_sought else n_found == 0


@pytest.mark.parametrize("version", [1, 2])
def test_trackers_pickled_with_an_earlier_layout_of_tracks_go_on(version):
    """Saved after frame 39 of a car, and of a walker who stopped in frame 25 and is hidden."""
    saved = gzip.decompress((Path(__file__).parents[1] / f"data/trackers-v{version}.pickle.gz").read_bytes())
    for tracker in pickle.loads(saved):
        before = np.sort(tracker.predict(0), order="y_m")
        assert before["misses"].tolist() == [0, 14]
        for frame in range(40, 80):
            users_m = np.array([-25 + 15j + 0.45 * frame, 4 + 21.5j + 0.06j * max(frame - 60, 0)])
            found = seen_at(users_m, [9, 1.2j])[: 1 + (frame > 60)]
            tracks = np.sort(tracker.update_detections(found), order="y_m")
            assert tracks["id"].tolist() == before["id"].tolist()
            assert (abs(places(tracks) - users_m) < 0.5).all()


@pytest.mark.parametrize("version", [0, 1, 2, 4])
def test_saved_tracks_of_another_layout_are_refused(version):
    make, arguments, ((_, *layout), *state) = street_tracker()._tracks.__reduce__()
    with pytest.raises(ValueError, match="version of rbdsp"):
        make(*arguments).__setstate__(((version, *layout), *state))


def test_a_faint_walker_whose_points_often_fall_short_is_held_at_its_range():
    offsets_m = [-2.5, -2, 0, -3, 0.1, -0.1, 0, *[-2.8, 0.1, -1.9, 0, -0.1] * 5]
    frames = [faint_walker(frame, off_m) for frame, off_m in enumerate(offsets_m)]
    rows = np.concatenate(follow(street_tracker(object_size_m=5, confirm=3), frames)[8:])
    assert rows["id"].tolist() == [0] * (len(frames) - 8)
    assert abs(rows["range_m"] - 24 - 1.2 * PERIOD_S * rows["frame"]).max() < 0.4


def test_strays_that_fall_together_by_chance_make_no_track():
    for seed in range(40):
        rng, tracker = np.random.default_rng(seed), street_tracker(object_size_m=5, confirm=3)
        for frame in range(60):
            places_m = (45 - 0.4 * frame) * np.exp(1j) * np.array([1, 1.02, *rng.uniform(0.6, 1.5, 2)])
            found = seen_at(places_m, -8 * np.exp(1j), rng, snr_db=np.array([0, -3, -8, -9]))
            found["flags"] = rbdsp.Flag.MODEL_MISMATCH
            assert len(tracker.update_detections(found)) <= 1


@pytest.mark.parametrize("period_s", [0.001, 0.01, 0.05])
def test_the_second_car_of_a_queue_is_listed_as_soon_at_any_frame_rate(period_s):
    rng, tracker = np.random.default_rng(0), street_tracker(object_size_m=5, confirm=3, period_s=period_s)
    for frame in range(7):
        cars_m = np.array([-30 + 6j, -39 + 6j]) + 8 * period_s * frame
        found = seen_at((cars_m[:, None] + BODY_M).ravel(), 8, rng, snr_db=np.repeat([0, -5], 4))
        tracks = tracker.update_detections(found)
    assert np.sort(tracks["x_m"])[::-1] == pytest.approx(cars_m.real, abs=1)


def test_a_faint_walker_whose_last_velocities_were_far_off_still_comes_to_rest():
    frames = [NOBODY if frame % 2 else faint_walker(frame) for frame in range(41)]
    for found, velocity_mps in zip(frames[36::2], [-3.5, -4, -5.5], strict=True):
        found["velocity_mps"] = velocity_mps
    rows = follow(street_tracker(object_size_m=5, confirm=3), frames + [NOBODY] * 30)[-1]
    assert abs(places(rows) - (24j + 1.2j * PERIOD_S * 40)).tolist() == [pytest.approx(0, abs=1.5)]
