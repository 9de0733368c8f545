"""Tracks from detections: assignment, confirmation, limits, the ground, and pickling."""

import copy
import itertools
import math
import pickle

import numpy as np
import pytest

import rbdsp
from rbdsp.simulate import echo
from rbdsp.track import TRACK_DTYPE, Tracker
from tests.track.streets import PERIOD_S, PILOTS, RADAR, Traffic, follow, places, seen_at, street_tracker
from tests.track.test_tracker import METHODS, SYSTEM, moving, step, tracker_for

KINDS = pytest.mark.parametrize("size_m", [None, 5], ids=["points", "objects"])
NOBODY = seen_at([], 0)
STREET = [(-60, 0), (60, 0), (60, 18), (-60, 18)]


def drive(start_m, velocity_mps, n_frames, rng=None, **options):
    places_m = np.array(start_m) + np.array(velocity_mps) * PERIOD_S * np.arange(n_frames)[:, None]
    return [seen_at(place_m, np.array(velocity_mps), rng, **options) for place_m in places_m]


@pytest.mark.parametrize("size_m", [4.5, 6])
def test_traffic_with_fading_misses_and_false_points(size_m):
    scores = []
    for seed in range(100, 108):
        rng = np.random.default_rng(seed)
        traffic, tracker = Traffic.random(rng), street_tracker(object_size_m=size_m, confirm=3)
        scores.append(
            traffic.score(follow(tracker, (traffic.detections(frame, rng) for frame in range(120))))
        )
    assert (np.mean(scores, axis=0) <= [0.05, 5, 0.15, 25]).all()


def test_detections_give_the_tracks_that_samples_do():
    by_samples, by_rows = (tracker_for("sa2o", training_interval_s=0.05) for _ in range(2))
    for frame in range(12):
        pilots = by_rows.next_pilots()
        assert (pilots == by_samples.next_pilots()).all()
        samples = echo(SYSTEM, moving(frame), pilots, 1.0, frame)
        found = rbdsp.estimate.Estimator(SYSTEM, "sa2o", pilots)(samples)
        assert by_rows.update_detections(found).tobytes() == by_samples.update(samples).tobytes()


def test_a_newcomer_is_listed_at_once_if_nobody_asked_for_sectors():
    tracker = Tracker(SYSTEM)
    counts = [len(tracker.update_detections(moving(frame)[: 1 + frame // 5])) for frame in range(10)]
    assert counts == [1] * 5 + [2] * 5
    assert np.count_nonzero(tracker.next_pilots()) == 42


def test_the_assignment_is_the_best_of_all_permutations():
    rng = np.random.default_rng(0)
    n_beyond_greedy = 0
    for _ in range(60):
        tracker = street_tracker(prediction=False, reject_static=False)
        before_m = 30 + np.sort(rng.uniform(0, 0.8, 5))
        follow(tracker, [seen_at(1j * before_m, 0, std=(1e-3, 1e-3, 0.01))] * 5)
        after_m = 30 + rng.uniform(0, 0.8, rng.integers(3, 7))
        tracks = tracker.update_detections(seen_at(1j * after_m, 0, std=(1e-3, 1e-3, 0.01)))[:5]
        count = min(5, len(after_m))
        least = min(
            np.sum(np.subtract(rows, columns) ** 2)
            for rows in itertools.combinations(before_m, count)
            for columns in itertools.permutations(after_m, count)
        )
        is_hit = tracks["misses"] == 0
        assert is_hit.sum() == count
        assert np.sum((tracks["range_m"] - before_m)[is_hit] ** 2) == pytest.approx(least, rel=1e-3)
        nearest = np.unravel_index(abs(before_m[:, None] - after_m).argmin(), (5, len(after_m)))
        n_beyond_greedy += tracks["range_m"][nearest[0]] != after_m[nearest[1]]
    assert n_beyond_greedy > 10


@KINDS
def test_ids_are_given_at_confirmation_and_false_alarms_use_none(size_m):
    frames = drive([-10 + 10j, 10 + 30j], [5, -5j], 8)
    frames[1] = frames[1][1:]
    frames[0], frames[1] = (np.append(frames[k], seen_at(50j + 20 * k, 3j)) for k in range(2))
    tracks = follow(street_tracker(confirm=3, object_size_m=size_m), frames)
    assert [rows["id"].tolist() for rows in tracks] == [[], [], [0]] + [[0, 1]] * 5
    assert tracks[-1]["y_m"] == pytest.approx([10 + 20 - 35 * PERIOD_S, 10], abs=0.1)


@KINDS
@pytest.mark.parametrize("period_s", [0.01, 0.05])
@pytest.mark.parametrize("walk_mps", [1.3j, 0.9 - 0.9j])
def test_a_walker_who_stops_keeps_place_and_id_while_a_car_passes(walk_mps, period_s, size_m):
    rng, tracker = np.random.default_rng(0), street_tracker(object_size_m=size_m, period_s=period_s)
    walker_m = -4 + 20j
    for time_s in np.arange(0, 7, period_s):
        velocity_mps = walk_mps * (not 1.5 < time_s < 5.5)
        walker_m += velocity_mps * period_s
        found = seen_at([walker_m, -35 + 9 * time_s + 15j], [velocity_mps, 9], rng)
        tracks = tracker.update_detections(found[abs(found["velocity_mps"]) > 0.4])
        assert tracks["id"].tolist() == [0, 1]
        assert abs(places(tracks)[0] - walker_m) < 0.6


@KINDS
@pytest.mark.parametrize(("speed_mps", "y_m", "blind_mps"), [(10, 40, 1.5), (1.4, 10, 0.4)])
def test_a_user_who_crosses_unseen_keeps_its_id(speed_mps, y_m, blind_mps, size_m):
    start_m = -2.5 * blind_mps / speed_mps * y_m + 1j * y_m
    n_frames = round(-2 * start_m.real / speed_mps / PERIOD_S)
    frames = drive([start_m], [speed_mps], n_frames, np.random.default_rng(1))
    rows = follow(
        street_tracker(object_size_m=size_m), (f[abs(f["velocity_mps"]) > blind_mps] for f in frames)
    )
    rows = np.concatenate(rows)
    assert rows["id"].tolist() == [0] * n_frames
    assert rows["misses"].max() > 20
    assert abs(places(rows) - start_m - speed_mps * PERIOD_S * np.arange(n_frames)).max() < 1.5


@KINDS
@pytest.mark.parametrize(
    ("velocity_mps", "options", "kept_s"),
    [(10j, {}, 0.5), (1j, {"reject_static": False}, 0.5), (1j, {"max_hidden_s": 2}, 2), (1j, {}, 10)],
)
def test_a_user_who_vanishes_is_kept_only_while_it_may_stand_still(velocity_mps, options, kept_s, size_m):
    frames = drive([20j], [velocity_mps], 60) + [NOBODY] * 250
    rows = np.concatenate(follow(street_tracker(object_size_m=size_m, **options), frames))
    assert PERIOD_S * rows["misses"].max() == pytest.approx(kept_s, abs=0.06)


@KINDS
@pytest.mark.parametrize("offset_m", [6, 6j, -5 - 4j])
def test_a_newcomer_does_not_inherit_the_id_of_a_user_who_left(offset_m, size_m):
    frames = drive([20j], [4 - 3j], 30)[:20] + drive([20j + offset_m], [4 - 3j], 40)[20:]
    rows = np.concatenate(follow(street_tracker(object_size_m=size_m), frames)[20:])
    assert set(rows["id"][rows["misses"] == 0]) == {1}


@KINDS
@pytest.mark.parametrize("prediction", [True, False])
def test_no_track_leaves_the_limits_whatever_the_detections(prediction, size_m):
    rng = np.random.default_rng(2)
    options = {"max_speed_mps": 20, "max_range_m": 30, "max_misses": 50, "height_m": 3}
    tracker = street_tracker(object_size_m=size_m, prediction=prediction, **options)
    for _ in range(200):
        found = seen_at(np.ones(12), 0, std=10 ** rng.uniform(-6, 0.5, 3), snr_db=rng.uniform(-20, 40, 12))
        found["angle_rad"], found["range_m"] = rng.uniform(0, np.pi, 12), rng.uniform(0, 33, 12)
        found["velocity_mps"], found["flags"] = (
            rng.uniform(-20, 20, 12),
            rng.integers(256, size=12) * (rng.random(12) < 0.2),
        )
        rows = np.append(tracker.update_detections(found[: rng.integers(13)]), tracker.predict(3.0))
        assert ((rows["range_m"] >= 0) & (rows["range_m"] <= 30) & (abs(places(rows)) <= 30 + 1e-9)).all()
        assert (np.maximum(abs(rows["velocity_mps"]), np.hypot(rows["vx_mps"], rows["vy_mps"])) <= 20).all()
        assert all(np.isfinite(rows[name]).all() for name in rows.dtype.names)
        assert (np.linalg.eigvalsh(tracker.covariance()) > -1e-6).all()


@KINDS
def test_a_track_ends_at_the_range_limit_and_does_not_coast_through_the_wrap(size_m):
    tracker = street_tracker(object_size_m=size_m, max_range_m=40)
    counts = [len(rows) for rows in follow(tracker, drive([30.2j], [10j], 30))]
    assert counts[:20] + counts[21:] == [1] * 20 + [0] * 9
    rows = np.concatenate(
        follow(street_tracker(object_size_m=size_m), drive([12j], [-10j], 20) + [NOBODY] * 12)
    )
    assert rows["range_m"].max() < 12.1


def test_detections_beyond_the_speed_limit_bring_a_warning():
    with pytest.warns(rbdsp.ConfigurationWarning, match="faster than max_speed_mps = 40"):
        assert len(street_tracker().update_detections(seen_at([20j, 30j], [50j, 10j]))) == 1


@KINDS
@pytest.mark.parametrize("height_m", [0, 8])
def test_ground_states_are_right_and_their_covariances_cover_them(height_m, size_m):
    errors, squared_deviations = [], []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        start_m, velocity_mps = rng.uniform(-20, 20) + 22j, 7 * np.exp(2j * np.pi * rng.random())
        tracker = street_tracker(object_size_m=size_m, height_m=height_m, max_acceleration_mps2=5)
        (row,) = follow(tracker, drive([start_m], [velocity_mps], 31, rng, height_m=height_m))[-1]
        truth = np.array([start_m + 1.5 * velocity_mps, velocity_mps]).view(float)
        errors.append(row[["x_m", "y_m", "vx_mps", "vy_mps"]].item() - truth)
        (covariance,) = tracker.covariance()
        squared_deviations.append(errors[-1] @ np.linalg.solve(covariance, errors[-1]))
        deviations = row[["x_std_m", "y_std_m", "vx_std_mps", "vy_std_mps"]].item()
        assert np.sqrt(covariance.diagonal()) == pytest.approx(deviations)
        assert covariance[0, 1] == pytest.approx(row["xy_correlation"] * deviations[0] * deviations[1])
    assert (np.sqrt(np.mean(np.square(errors), axis=0)) < [0.15, 0.15, 0.3, 0.3]).all()
    assert (0 if size_m else 1) < np.mean(squared_deviations) < 6


def test_a_car_that_takes_a_corner_and_brakes_keeps_its_track():
    rng, tracker = np.random.default_rng(0), street_tracker(object_size_m=5, confirm=3)
    place_m, velocity_mps, body_m = (
        -25 + 12j,
        14 + 0j,
        np.array([2 + 0.8j, 2 - 0.8j, -2 + 0.8j, -2 - 0.8j, 0.9j]),
    )
    for frame in range(90):
        turn_radps = 0.6 * (30 <= frame < 70)
        velocity_mps *= np.exp(1j * turn_radps * PERIOD_S) * (1 - 0.04 * (frame >= 70))
        place_m += velocity_mps * PERIOD_S
        points_m = body_m * velocity_mps / abs(velocity_mps)
        found = seen_at(place_m + points_m, velocity_mps + 1j * turn_radps * points_m, rng)
        tracks = tracker.update_detections(found[rng.random(5) < 0.8])
        assert tracks["id"].tolist() == [0] * (frame >= 2)
        assert (abs(places(tracks) - place_m) < 2).all()


def test_cars_in_a_queue_and_in_the_next_lane_stay_apart():
    body_m = np.array([2 + 0.8j, 2 - 0.8j, -2 + 0.8j, -2 - 0.8j, 0])
    cars_m, speeds_mps = np.array([-20 + 10j, -29 + 10j, -32 + 13.5j]), np.array([8, 8, 12])
    rng = np.random.default_rng(0)
    frames = drive((cars_m[:, None] + body_m).ravel(), np.repeat(speeds_mps, 5), 101, rng)
    tracks = follow(street_tracker(object_size_m=5, confirm=3), (f[rng.random(15) < 0.8] for f in frames))
    for frame in range(20, 101):
        assert sorted(tracks[frame]["id"]) == sorted(tracks[20]["id"])
        assert (
            abs(places(tracks[frame])[:, None] - cars_m - speeds_mps * frame * PERIOD_S).min(axis=0) < 2
        ).all()
    assert len(tracks[-1]) == 3


@KINDS
def test_an_area_lists_a_user_only_while_it_is_inside(size_m):
    notched = [(-30, 5), (30, 5), (30, 25), (5, 25), (5, 10), (-5, 10), (-5, 25), (-30, 25)]
    tracker = street_tracker(object_size_m=size_m, area=notched, height_m=6, reject_static=False)
    for frame, found in enumerate(drive([-20.25 + 15j], [10], 120, height_m=6)):
        listed, x_m = tracker.update_detections(found), -20.25 + 0.5 * frame
        assert np.append(listed, tracker.unlisted())["id"].tolist() == [0]
        assert (
            len(listed)
            == len(tracker.covariance())
            == tracker.predict([0, 9]).shape[1]
            == (5 < abs(x_m) < 30)
        )


def test_the_new_fields_follow_the_first_releases():
    assert TRACK_DTYPE.names[10:17] == ("angle_rate_radps", "id", "misses", "x_m", "y_m", "vx_mps", "vy_mps")
    names = street_tracker(object_size_m=5).predict(0).dtype.names
    assert names[12:16] == ("misses", "extent_m", "n_points", "x_m")


@pytest.mark.parametrize("method", METHODS)
def test_a_pickled_tracker_goes_on_as_the_first_does(method):
    rng, tracker = np.random.default_rng(0), tracker_for(method, training_interval_s=0.06, confirm=2)
    for frame in range(10):
        resumed = pickle.loads(pickle.dumps(tracker))
        assert (resumed.next_pilots() == tracker.next_pilots()).all()
        samples = echo(tracker.system, moving(frame), tracker.next_pilots(), 1.0, rng)
        assert resumed.update(samples).tobytes() == tracker.update(samples).tobytes()
    assert len(step(resumed, moving(10), rng)) == 3


def test_a_copy_keeps_hidden_users_and_the_area():
    rng = np.random.default_rng(0)
    traffic, tracker = (
        Traffic.random(rng),
        street_tracker(object_size_m=5, confirm=3, area=STREET, height_m=2),
    )
    for frame in range(120):
        twin, found = copy.deepcopy(tracker) if frame % 10 == 0 else twin, traffic.detections(frame, rng)  # noqa: F821
        assert twin.update_detections(found).tobytes() == tracker.update_detections(found).tobytes()
        assert twin.unlisted().tobytes() == tracker.unlisted().tobytes()


def test_any_table_of_angles_ranges_and_velocities_will_do():
    table = np.array(
        [(20, 1.0, 3.0, "car")],
        [("range_m", ">i4"), ("angle_rad", "f4"), ("velocity_mps", "f8"), ("kind", "U3")],
    )
    tracker = street_tracker(max_misses=3)
    (row,) = tracker.update_detections(table)
    assert row[["angle_rad", "range_m", "velocity_mps"]].item() == pytest.approx((1, 20, 3))
    assert row["range_std_m"] == pytest.approx(299792458 / (2 * 95e6) / 12**0.5, rel=0.02)
    assert tracker.update_detections(table[0])["misses"].tolist() == [0]
    assert tracker.update_detections([])["misses"].tolist() == [1]


def spoiled(name, value):
    found = seen_at([20j, 30j], 1j)
    found[name][1] = value
    return found


@pytest.mark.parametrize(
    ("found", "message"),
    [
        (None, "structured array"),
        (np.ones((2, 3)), "structured array"),
        (seen_at([20j, 30j], 0)[["angle_rad", "range_m"]], "velocity_mps"),
        (seen_at(np.full(257, 20j), 0), "at most 256"),
        (spoiled("angle_rad", 60), "angle_rad"),
        (spoiled("range_m", -1), "range_m"),
        (spoiled("velocity_mps", math.nan), "velocity_mps"),
        (spoiled("frame", 1), "one frame"),
    ],
)
def test_bad_detections_are_named_and_change_nothing(found, message):
    tracker = street_tracker()
    before = tracker.update_detections(seen_at(20j, 1j))
    with pytest.raises(ValueError, match=message):
        tracker.update_detections(found)
    assert tracker.predict(0).tobytes() == before.tobytes()


@pytest.mark.parametrize(
    "option",
    [
        {"confirm": 0},
        {"height_m": math.nan},
        {"max_hidden_s": -1},
        {"area": STREET[:2]},
        {"area": np.transpose(STREET)},
        {"area": [(0, 0), (1, 1), (2, 2)]},
        {"area": [(0, 0), (9, 9), (9, 0), (0, 9)]},
        {"area": np.negative(STREET)},
        {"area": [(0, 0), (9, math.inf), (9, 0)]},
    ],
    ids=str,
)
def test_bad_options_are_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        street_tracker(**option)


def test_a_default_sector_holds_the_main_lobe_and_a_narrow_one_is_named():
    tracker = Tracker(RADAR, PILOTS)
    tracker.update_detections(seen_at(30j, 0))
    lit = np.flatnonzero(tracker.next_pilots()[0])
    assert np.ptp(np.cos(RADAR.codebook_rad[lit])) == pytest.approx(4 / RADAR.n_tx, rel=0.03)
    with pytest.warns(rbdsp.ConfigurationWarning, match="sector_size = 21"):
        Tracker(RADAR, PILOTS, sector_size=21)


def test_a_cars_points_at_wrong_ranges_start_no_track_but_a_car_behind_it_does():
    for has_follower in False, True:
        rng, tracker = np.random.default_rng(0), street_tracker(object_size_m=5, confirm=3)
        for frame in range(60):
            car_m = (45 - 0.4 * frame) * np.exp(1j)
            scales = np.array([1, 1.02, 1.3 if has_follower else 1, *rng.uniform(0.6, 1.5, 2)])
            found = seen_at(car_m * scales, -8 * np.exp(1j), rng, snr_db=np.array([0, -3, -6, -8, -9]))
            found["flags"] = rbdsp.Flag.MODEL_MISMATCH
            tracks = tracker.update_detections(found[:3] if has_follower and frame < 25 else found)
            if frame >= 12:
                assert tracks["id"].tolist() == [0, 1][: 1 + has_follower]


def test_a_detection_nearer_than_the_ground_is_left_out():
    assert len(street_tracker(height_m=8).update_detections(seen_at([2j, 9j], 1j))) == 1


@pytest.mark.parametrize("domain", ["samples", "channel"])
def test_any_array_is_tracked_with_fixed_pilots_at_the_symbols_own_times(domain):
    system = RADAR.replace(tx=rbdsp.Array([0.0]), rx=rbdsp.Array(RADAR.wavelength_m / 2 * np.arange(6)))
    layout = {"domain": domain, "symbol_times_s": 1e-5 * np.array([0, 1, 3, 4, 7, 9])}
    pilots = rbdsp.pilots.qpsk(system, 6)
    tracker = Tracker(system, pilots, PERIOD_S, 30, max_range_m=50, **layout)
    assert tracker.fixed_pilots
    for frame, found in enumerate(drive([10 + 20j], [-8 + 3j], 8)):
        samples = echo(system, found, pilots, 0.1, frame, **layout)
        tracks = pickle.loads(pickle.dumps(tracker)).update(samples)
        assert tracker.update(samples)[["x_m", "y_m"]].tolist() == tracks[["x_m", "y_m"]].tolist()
    assert tracks[["x_m", "y_m", "vx_mps", "vy_mps"]].item() == pytest.approx((7.2, 21.05, -8, 3), abs=0.2)


def faint_walker(frame, off_m=0.0):
    """At the edge of the static filter, where the velocity is poorly known."""
    return seen_at(24j + 1.2j * PERIOD_S * frame + 1j * off_m, 1.2j, snr_db=-20, std=(0.01, 0.4, 0.8))


def test_a_faint_walker_behind_a_stronger_one_keeps_its_id():
    tracker, ids = street_tracker(object_size_m=5, confirm=3), set()
    for frame in range(60):
        found = seen_at(10j + 0.8j * PERIOD_S * frame, 0.8j)
        found["flags"] = rbdsp.estimate.Flag.MODEL_MISMATCH
        if frame % 2:
            found = np.append(found, faint_walker(frame))
        tracks = tracker.update_detections(found)
        assert frame < 6 or len(tracks) == 2
        ids |= set(tracks["id"])
    assert len(ids) == 2


def test_a_stray_range_hardly_moves_a_hidden_walker():
    tracker = street_tracker(object_size_m=5, confirm=3)
    before = follow(tracker, [faint_walker(frame) for frame in range(30)] + [NOBODY] * 20)[-1]
    after = tracker.update_detections(faint_walker(30, off_m=4))
    assert after["misses"].tolist() == [0]
    assert abs(places(after) - places(before)) < 0.4
