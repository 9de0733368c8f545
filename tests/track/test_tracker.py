import gc
import math
import os
import subprocess
import sys

import numpy as np
import pytest

import rbdsp
from rbdsp.simulate import Radio, echo
from rbdsp.track import Tracker
from tests.reference import direct_echo

SYSTEM = rbdsp.System()
PILOTS = rbdsp.pilots.qpsk(SYSTEM)
METHODS = ("ml", "sa1o", "sa2o", "ma1o")


def tracker_for(method, **options):
    system = SYSTEM.replace(n_rx=10) if method == "ma1o" else SYSTEM
    return Tracker(system, PILOTS if method == "ml" else None, method=method, **options)


def moving(frame, starts_m=(120 + 150j, -10 + 200j, -140 + 170j), velocities_mps=(-40, 20 - 30j, 35j)):
    """Users on straight lines, with positions as x + jy."""
    velocity = np.array(velocities_mps)
    position = np.array(starts_m) + 0.01 * frame * velocity
    radial = -(position.conj() * velocity).real / abs(position)
    return rbdsp.targets(abs(np.angle(position)), abs(position), radial, np.exp(4192j * abs(position)))


def step(tracker, users, rng, noise_power=1.0):
    return tracker.update(echo(tracker.system, users, tracker.next_pilots(), noise_power, rng))


def lit(tracker):
    return np.flatnonzero(tracker.next_pilots()[0])


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("method", METHODS)
def test_trains_once_then_lights_21_subcarriers_around_each_user(method, rng):
    tracker = tracker_for(method)
    training = tracker.next_pilots()
    assert tracker.training
    assert training.shape == (2 if method == "sa2o" else 1, 579)
    assert training.all()
    for frame in range(45):
        found = step(tracker, moving(frame), rng)
        assert found["id"].tolist() == [0, 1, 2]
        assert (found["frame"] == frame).all()
        assert found["angle_rad"] == pytest.approx(moving(frame)["angle_rad"], abs=4e-3)
        assert not tracker.training
        sectors = lit(tracker).reshape(3, 21)
        assert sectors[:, 10] == pytest.approx(SYSTEM.subcarrier_at(moving(frame + 1)["angle_rad"]), abs=2)
        assert (tracker.next_pilots()[:, sectors] == training[:, sectors]).all()


@pytest.mark.parametrize(
    "system",
    [
        rbdsp.System(carrier_hz=28e9, n_tx=64, n_subcarriers=146, fft_size=256),
        rbdsp.System.design(coverage_rad=(0.7, 2.5), n_rx=2),
    ],
)
def test_other_systems_on_independent_echoes(system):
    tracker = Tracker(system, rbdsp.pilots.qpsk(system), sector_size=10, max_speed_mps=100)
    rng = np.random.default_rng(1)
    for frame in range(8):
        samples = direct_echo(system, moving(frame), tracker.next_pilots())
        tracker.update(
            samples + 0.1 * rng.standard_normal(2 * samples.size).view(complex).reshape(samples.shape)
        )
    ahead, truth = tracker.predict(0.01), moving(8)
    assert ahead["angle_rad"] == pytest.approx(truth["angle_rad"], abs=1e-4)
    assert ahead["range_m"] == pytest.approx(truth["range_m"], abs=0.2)
    assert lit(tracker).reshape(3, 10).mean(axis=1) == pytest.approx(
        system.subcarrier_at(truth["angle_rad"]), abs=0.6
    )


def test_close_users_share_a_sector(rng):
    tracker = tracker_for("ml")
    users = rbdsp.targets(SYSTEM.codebook_rad[[200, 208]], [150, 220])
    assert [len(step(tracker, users, rng)) for _ in range(3)] == [2, 2, 2]
    assert lit(tracker).tolist() == list(range(190, 219))


def test_a_sector_keeps_its_size_at_the_bands_edge(rng):
    tracker = tracker_for("ml")
    for _ in range(5):
        found = step(tracker, rbdsp.targets(0.12, 150), rng)
    assert found["id"].tolist() == [0]
    assert lit(tracker).tolist() == list(range(21))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("prediction", [True, False])
def test_ids_survive_a_crossing(method, prediction, rng):
    tracker = tracker_for(method, prediction=prediction)
    for frame in range(160):
        users = moving(frame, (20 + 150j, -25 + 220j), (-25 + 5j, 30 - 10j))
        found = step(tracker, users, rng)
        assert found["id"].tolist() == [0, 1]
    assert users["angle_rad"][0] > users["angle_rad"][1] + 0.2
    assert found["angle_rad"] == pytest.approx(users["angle_rad"], abs=4e-3)
    assert found["range_m"] == pytest.approx(users["range_m"], abs=2)


@pytest.mark.parametrize("fault", [{"phase_bits": 6}, {"linewidth_hz": 100}], ids=str)
def test_a_crossing_on_a_radio_that_the_model_does_not_fit(fault, rng):
    radio, tracker = Radio(SYSTEM, **fault), tracker_for("ml")
    for frame in range(120):
        users = moving(frame, (20 + 150j, -15 + 220j), (-25 + 5j, 30 - 10j))
        found = tracker.update(radio.echo(users, tracker.next_pilots(), 1.0, rng))
        if frame == 0:
            ids = [
                found["id"][np.argmax(found["snr_db"] - abs(found["range_m"] - each))] for each in (151, 220)
            ]
        ours = found[np.isin(found["id"], ids)]
        assert ours["angle_rad"] == pytest.approx(users["angle_rad"], abs=1e-3)
        assert ours["range_m"] == pytest.approx(users["range_m"], abs=2)


@pytest.mark.parametrize("method", METHODS)
def test_a_fade_widens_the_sector_and_keeps_the_id(method, rng):
    tracker = tracker_for(method)
    for frame in range(30):
        misses = frame - 19 if 20 <= frame < 26 else 0
        found = step(tracker, moving(frame)[[0, 2] if misses else slice(None)], rng)
        assert found["id"].tolist() == [0, 1, 2]
        assert found["misses"].tolist() == [0, misses, 0]
        assert len(lit(tracker)) == 63 + 10 * misses
        assert found["angle_rad"] == pytest.approx(moving(frame)["angle_rad"], abs=5e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_lost_user_brings_training_and_its_id_is_retired(method, rng):
    tracker = tracker_for(method, max_misses=3)
    trained = []
    for frame in range(12):
        trained.append(tracker.training)
        found = step(tracker, moving(frame)[: 3 if frame < 5 else 2], rng)
    assert np.flatnonzero(trained).tolist() == [0, 8]
    assert found["id"].tolist() == [0, 1]
    assert len(lit(tracker)) == 42


@pytest.mark.parametrize("method", METHODS)
def test_training_at_intervals_finds_a_newcomer(method, rng):
    tracker = tracker_for(method, training_interval_s=0.1)
    trained = []
    for frame in range(25):
        trained.append(tracker.training)
        users = moving(frame)  # too faint to show in the side lobes of others' sectors
        found = step(tracker, users[0 if frame >= 4 else 1 :], rng, noise_power=1e4)
        assert found["id"].tolist() == ([0, 1] if frame < 10 else [0, 1, 2])
    assert np.flatnonzero(trained).tolist() == [0, 10, 20]
    assert found["angle_rad"] == pytest.approx(moving(24)["angle_rad"][[1, 2, 0]], abs=4e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_stranger_in_a_sector_brings_training_early(method, rng):
    tracker = tracker_for(method)
    users = rbdsp.targets(SYSTEM.codebook_rad[[200, 209]], [150, 220], [10, -20])
    trained = []
    for frame in range(12):
        trained.append(tracker.training)
        found = step(tracker, users[: 2 if frame >= 4 else 1], rng)
    assert np.flatnonzero(trained).tolist() == [0, 7]
    assert found["angle_rad"] == pytest.approx(users["angle_rad"], abs=2 / SYSTEM.n_tx)


def test_a_stranger_whom_training_does_not_find_waits_for_the_interval(rng):
    tracker = tracker_for("ml", training_interval_s=0.2)
    users = rbdsp.targets(SYSTEM.codebook_rad[[200, 209]], [150, 220])
    trained = []
    for _ in range(30):
        trained.append(tracker.training)
        assert len(step(tracker, users[: 1 if tracker.training else 2], rng)) == 1
    assert np.flatnonzero(trained).tolist() == [0, 4, 24, 28]


def test_more_tracks_than_the_estimator_reports_do_not_stop_it(rng):
    tracker = tracker_for("ml", max_targets=2, training_interval_s=0.05)
    for frame in range(12):
        found = step(tracker, moving(frame)[:2] if frame < 4 else moving(frame)[1:], rng)
    assert found["id"].tolist() == [0, 1, 2]
    assert found["misses"].tolist() == [8, 0, 0]


def test_a_false_alarm_in_training_is_soon_dropped(rng):
    tracker = tracker_for("ml")
    counts = [len(step(tracker, moving(frame)[: 2 if frame else 3], rng)) for frame in range(6)]
    assert counts == [3, 3, 3, 2, 2, 2]


@pytest.mark.parametrize("prediction", [True, False])
@pytest.mark.parametrize("method", ["sa1o", "sa2o"])
def test_the_change_of_range_settles_an_ambiguous_doppler_shift(method, prediction, rng):
    tracker, frames = tracker_for(method, prediction=prediction), range(45)
    truth = np.concatenate([moving(frame, [300 + 330j], [-200]) for frame in frames])
    found = np.concatenate([step(tracker, truth[frame : frame + 1], rng) for frame in frames])
    assert (found["flags"] & rbdsp.Flag.DOPPLER_AMBIGUOUS).mean() > 0.5
    assert found["velocity_mps"][10:] == pytest.approx(truth["velocity_mps"][10:], abs=10)
    subcarriers_off = SYSTEM.subcarrier_at(found["angle_rad"]) - SYSTEM.subcarrier_at(truth["angle_rad"])
    assert np.abs(subcarriers_off[10:]).max() < 0.65


def test_a_track_gone_astray_is_recaptured_by_range_and_velocity(rng):
    tracker = tracker_for("ml")
    for frame in range(20):
        user = rbdsp.targets(1.2 + (0.02 if frame >= 10 else 0), 150)
        found = step(tracker, user, rng)
        assert found["misses"].tolist() == [0]
        assert found["angle_rad"] == pytest.approx(user["angle_rad"], abs=1e-4)


def test_a_user_passes_through_endfire(rng):
    tracker = tracker_for("ml")
    for frame in range(120):
        user = moving(frame, [150 + 30j], [-10 - 50j])
        found = step(tracker, user, rng)
        assert found["id"].tolist() == [0]
        assert np.cos(found["angle_rad"]) == pytest.approx(np.cos(user["angle_rad"]), abs=1e-4)


def test_with_nobody_there_it_keeps_training(rng):
    tracker = tracker_for("ml")
    assert tracker.predict(0.0).shape == (0,)
    for samples in (np.zeros(579, np.complex64), echo(SYSTEM, moving(0)[:0], PILOTS, 1.0, rng)):
        assert len(tracker.update(samples)) == 0
        assert tracker.training
    assert tracker.predict([0, 0.01]).shape == (2, 0)


def test_prediction_gives_the_angle_at_any_moment(rng):
    tracker = tracker_for("ml")
    for frame in range(10):
        found = step(tracker, moving(frame), rng)
    assert tracker.predict(0).tobytes() == found.tobytes()
    ahead = tracker.predict([0.002, 0.007, 0.03])
    for row, frame in zip(ahead, [9.2, 9.7, 12], strict=True):
        assert row["angle_rad"] == pytest.approx(moving(frame)["angle_rad"], abs=5e-5)
        assert row["range_m"] == pytest.approx(moving(frame)["range_m"], abs=0.05)
    assert (np.diff(ahead["angle_std_rad"], axis=0) > 0).all()
    true_rate = (moving(9.01)["angle_rad"] - moving(9)["angle_rad"]) / 1e-4
    assert found["angle_rate_radps"] == pytest.approx(true_rate, abs=2e-3)


def test_holding_repeats_the_estimators_last_answer(rng):
    tracker = tracker_for("sa2o", prediction=False)
    for frame in range(5):
        pilots = tracker.next_pilots()
        samples = echo(SYSTEM, moving(frame), pilots, 1.0, rng)
        tracker.update(samples)
    alone = rbdsp.estimate.Estimator(SYSTEM, "sa2o", pilots)(samples)
    for field in ("angle_rad", "range_m", "velocity_mps"):
        assert tracker.predict(0.009)[field] == pytest.approx(alone[field])


def test_dropped_frames_are_bridged_by_elapsed_time(rng):
    tracker = tracker_for("ml")
    for frame in range(10):
        step(tracker, moving(frame), rng)
    tracker.update(echo(SYSTEM, moving(15), tracker.next_pilots(), 1.0, rng), elapsed_s=0.06)
    assert tracker.predict(0.01)["angle_rad"] == pytest.approx(moving(16)["angle_rad"], abs=5e-5)


@pytest.mark.parametrize("method", METHODS)
def test_a_bad_frame_raises_and_changes_nothing(method, rng):
    disturbed, calm = (tracker_for(method, training_interval_s=0.04) for _ in range(2))
    for frame in range(8):
        samples = echo(calm.system, moving(frame), calm.next_pilots(), 1.0, rng)
        holed = samples.copy()
        holed[-1, -1, 300] = np.nan
        for bad in (holed, samples * np.float32("inf"), samples[..., :-1], samples.real, None):
            with pytest.raises(ValueError, match=r"samples|frame"):
                disturbed.update(bad)
        with pytest.raises(ValueError, match="elapsed_s"):
            disturbed.update(samples, elapsed_s=-1)
        assert disturbed.update(samples).tobytes() == calm.update(samples).tobytes()
        assert (disturbed.next_pilots() == calm.next_pilots()).all()


def test_results_and_pilots_belong_to_the_caller(rng):
    pilots = PILOTS.copy()
    tracker = Tracker(SYSTEM, pilots)
    pilots[:] = 0
    tracker.next_pilots()[:] = 0
    assert (tracker.next_pilots() == PILOTS).all()
    first = step(tracker, moving(0), rng)
    kept = first.copy()
    step(tracker, moving(1), rng)["id"] = 9
    assert first.tobytes() == kept.tobytes()
    assert tracker.predict(0)["id"].tolist() == [0, 1, 2]


@pytest.mark.parametrize("fft_size", [579, 1024])
def test_the_background_follows_the_sectors(fft_size, rng):
    system = SYSTEM.replace(fft_size=fft_size)
    walls = rbdsp.targets([0.91, 1.5, 2.0], [40, 90, 15], gain=30)
    tracker = Tracker(system, PILOTS, background=echo(system, walls, PILOTS), training_interval_s=0.05)
    for frame in range(12):
        found = step(tracker, np.append(moving(frame), walls), rng)
        assert found["id"].tolist() == [0, 1, 2]
        assert found["angle_rad"] == pytest.approx(moving(frame)["angle_rad"], abs=2e-5)


def test_a_long_run_has_flat_memory(rng):
    n_frames = int(os.environ.get("RBDSP_LONG_RUN_FRAMES", 4_000))
    tracker = tracker_for("ml")
    sizes = []
    for frame in range(n_frames):
        if frame % 100 == 0:  # a second of positions at a time
            turns = np.exp(1j * (frame + np.arange(100))[:, None] * 0.01 * np.array([0.5, -0.7, 0.3]))
            position = np.array([120 + 150j, 260j, -140 + 170j]) + 30 * turns
            velocity = 30j * turns * np.array([0.5, -0.7, 0.3])
            radial = -(position.conj() * velocity).real / abs(position)
            users = rbdsp.targets(np.angle(position).ravel(), abs(position).ravel(), radial.ravel())
        found = step(tracker, users.reshape(100, 3)[frame % 100], rng)
        if frame in (500, n_frames - 1):
            gc.collect()
            sizes.append((sys.getallocatedblocks(), resident_bytes()))
    assert found["id"].tolist() == [0, 1, 2]
    more_blocks, more_bytes = np.diff(sizes, axis=0)[0]
    print(f"{n_frames} frames: {more_blocks} more Python blocks, {more_bytes} more resident bytes")
    assert more_blocks < 100
    assert more_bytes < 1 << 18


def resident_bytes():
    """Which sees the C core's memory too, where the system tells it."""
    try:
        with open("/proc/self/statm") as statm:
            return int(statm.read().split()[1]) * 4096
    except OSError:
        return 0


def test_tracking_loads_no_heavy_library():
    program = """
import sys, numpy as np, rbdsp, rbdsp.track
tracker = rbdsp.track.Tracker(rbdsp.System())
tracker.update(np.exp(1j * np.arange(579)))
tracker.predict([0.0, 0.01])
print(sorted({"numba", "cvxpy", "matplotlib"} & set(sys.modules)))
"""
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert run.stdout.strip() == "[]"


@pytest.mark.parametrize(
    "option",
    [
        {"period_s": 0},
        {"period_s": math.nan},
        {"method": "kalman"},
        {"pilots": np.ones(10)},
        {"max_speed_mps": -1},
        {"prediction": "hold"},
        {"sector_size": 2},
        {"training_interval_s": 0},
        {"max_misses": 0},
        {"max_acceleration_mps2": -1},
        {"background": np.ones(10, complex)},
        {"false_alarm": 2},
    ],
)
def test_bad_options_are_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        Tracker(SYSTEM, **option)


@pytest.mark.parametrize("dt_s", [-0.01, math.nan, "soon", [0, -1.0], [math.inf]])
def test_bad_times_are_named(dt_s):
    with pytest.raises(ValueError, match="dt_s"):
        tracker_for("ml").predict(dt_s)
