"""Tracking with fixed pilots: recordings, numbered frames, objects and pictures."""

import inspect

import numpy as np
import pytest
from matplotlib.image import imread

import rbdsp
from rbdsp.recording import Recording, write_recording
from rbdsp.simulate import echo, scatterers
from rbdsp.track import Tracker, plot_tracks, track_recording
from rbdsp.track._recorded import _TrackerOptions
from tests.track.test_tracker import PILOTS, SYSTEM, moving


def frames_of(numbers, noise_power=100.0):
    return np.array([echo(SYSTEM, moving(number), PILOTS, noise_power, number) for number in numbers])


def test_a_recording_gives_a_table_of_tracks_across_its_damaged_frames(tmp_path):
    write_recording(tmp_path / "drive", frames_of(range(30)), SYSTEM, PILOTS)
    samples = np.memmap(tmp_path / "drive.sigmf-data", np.complex64).reshape(30, -1)
    np.save(tmp_path / "damaged.npy", np.where(np.arange(30)[:, None] // 10 == 1, np.nan, samples))
    with Recording(tmp_path / "drive") as recording:
        assert track_recording(recording, 0.01)["id"].tolist() == [0, 1, 2] * 30
    with (
        Recording(tmp_path / "damaged.npy", SYSTEM, pilots=PILOTS) as recording,
        pytest.warns(UserWarning, match="10 to 19"),
    ):
        tracks = track_recording(recording, 0.01).reshape(20, 3)
    assert (tracks["id"] == [0, 1, 2]).all()
    assert tracks["time_s"][9:11, 0] == pytest.approx([0.09, 0.2])
    assert tracks["range_m"][10] == pytest.approx(moving(20)["range_m"], abs=0.05)


def test_frames_lie_back_to_back_unless_told_otherwise(tmp_path):
    frames = [echo(SYSTEM, rbdsp.targets(1, 150, 20), PILOTS, 100.0, seed) for seed in range(4)]
    write_recording(tmp_path / "burst", frames, SYSTEM, PILOTS)
    with Recording(tmp_path / "burst") as recording:
        tracks = track_recording(recording)
    assert tracks["time_s"] == pytest.approx(SYSTEM.symbol_s * np.arange(4))
    assert tracks["id"].tolist() == [0] * 4


def test_a_recordings_settings_are_the_defaults(tmp_path):
    write_recording(tmp_path / "drive", frames_of(range(5)), SYSTEM, PILOTS, settings={"confirm": 4})
    with Recording(tmp_path / "drive") as recording:
        assert len(track_recording(recording, 0.01)) == 2 * 3
        assert len(track_recording(recording, 0.01, confirm=2)) == 4 * 3


def test_every_option_of_the_estimator_and_the_tracker_is_passed_on():
    estimator, tracker = (
        set(inspect.signature(each).parameters) for each in (rbdsp.estimate.Estimator, Tracker)
    )
    assert estimator <= tracker
    assert tracker - set(_TrackerOptions.__annotations__) == {"system", "pilots", "period_s", "fixed_pilots"}


def test_a_sender_that_restarts_gives_new_tracks():
    tracker = Tracker(SYSTEM, PILOTS, fixed_pilots=True)
    before, after = tracker.follow([([7, 8], frames_of([7, 8])), ([0], frames_of([9]))])
    assert before["id"].tolist() == [0, 1, 2] * 2
    assert after[["frame", "id"]].tolist() == [(0, 3), (0, 4), (0, 5)]
    assert (tracker.next_pilots() == PILOTS).all()


def test_follow_names_what_is_wrong():
    with pytest.raises(ValueError, match="fixed_pilots"):
        Tracker(SYSTEM).follow([])
    with pytest.raises(ValueError, match="one whole number for each frame"):
        list(Tracker(SYSTEM, fixed_pilots=True).follow([([0, 1], frames_of([0]))]))
    with pytest.raises(ValueError, match="Recording"):
        track_recording("drive")
    with pytest.raises(ValueError, match="time_s"):
        plot_tracks(Tracker(SYSTEM).predict(0))


def test_a_user_who_leaves_a_small_array_is_not_taken_to_be_hidden():
    system = rbdsp.System(28e9, 120e3, 240, 16, 1, 1 / 8, (0.5, 2.6), 256)
    pilots = rbdsp.pilots.qpsk(system)
    tracker, users = Tracker(system, pilots, fixed_pilots=True), rbdsp.targets([1.3, 1.6], [40, 90])
    for frame in range(18):
        tracks = tracker.update(echo(system, users[: 2 if frame < 5 else 1], pilots, 1.0, frame))
    assert tracks["id"].tolist() == [0]


@pytest.mark.parametrize("fixed_pilots", [True, False])
def test_fading_cars_keep_one_track_each(fixed_pilots):
    rng = np.random.default_rng(0)
    tracker = Tracker(
        SYSTEM, PILOTS, max_speed_mps=60, max_targets=24, object_size_m=6, fixed_pilots=fixed_pilots
    )
    counts = []
    for frame in range(60):
        cars = moving(frame, velocities_mps=(-20, 10 - 15j, 20j))
        points = scatterers(cars, layout_seed=1, rng=rng)
        tracks = tracker.update(echo(SYSTEM, points, tracker.next_pilots(), 1e3, rng))
        counts.append(len(tracks))
        if frame == 10:
            is_near = abs(tracks["range_m"] - cars["range_m"][:, None]) < 4
            is_near &= abs(tracks["angle_rad"] - cars["angle_rad"][:, None]) < 0.02
            ids = tracks["id"][is_near.argmax(axis=1)]  # the oldest: a stray point's track lasts one frame
    ours = np.concatenate([tracks[tracks["id"] == number] for number in ids])
    assert ours["range_m"] == pytest.approx(cars["range_m"], abs=2)
    assert ours["angle_rad"] == pytest.approx(cars["angle_rad"], abs=0.008)
    assert np.mean(counts) < 3.5
    assert ours["n_points"].sum() > 3


def test_the_picture_has_each_track_and_keeps_its_title(tmp_path):
    (tracks,) = Tracker(SYSTEM, PILOTS, fixed_pilots=True).follow([(range(10), frames_of(range(10)))])
    figure = plot_tracks(tracks, tmp_path / "tracks.png", title="$\\x$")
    assert [text.get_text() for text in figure.legends[0].get_texts()][:3] == [
        "track 0",
        "track 1",
        "track 2",
    ]
    assert figure.axes[2].lines[1].get_ydata() == pytest.approx(tracks["range_m"][1::3])
    assert imread(tmp_path / "tracks.png").std() > 0.05
    plot_tracks(tracks[:0], tmp_path / "empty.svg")
