"""The tracker's latency targets: three aircraft in Table I, and a street's detections alone."""

import numpy as np
import pytest

import rbdsp
from bench.conftest import RADIO_SECTION
from bench.radio_cases import frame_transforms
from rbdsp._bench import timing
from rbdsp._bench.scenes import SEED
from rbdsp.simulate import echo
from rbdsp.track import Tracker, scenario
from tests.track.streets import PERIOD_S, seen_at, street_tracker

SYSTEM = rbdsp.System()
PILOTS = rbdsp.pilots.recommended(SYSTEM)


def checked_frames(n_frames):
    """The echoes of a closed loop. A new tracker that is given them asks for the same pilots again."""
    tracker, rng, frames = Tracker(SYSTEM, PILOTS), np.random.default_rng(SEED), []
    paths = [each.at(0.01 * np.arange(n_frames)) for each in scenario("aircraft", 0.01 * n_frames)]
    for users in np.stack(paths, axis=1)[:, [1, 2, 0]]:
        users["gain"] = (600 / users["range_m"]) ** 2 * np.exp(2j * np.pi * rng.random(3))
        frames.append(echo(SYSTEM, users, tracker.next_pilots(), 1.0, rng))
        found = tracker.update(frames[-1])
        assert found["id"].tolist() == [0, 1, 2]
        assert found["angle_rad"] == pytest.approx(users["angle_rad"], abs=1e-4)
    return frames, found


def test_update(latency, timed):
    frames, last = checked_frames(200 if timed else 20)

    def replay():
        tracker = Tracker(SYSTEM, PILOTS)
        seconds = timing.calls(tracker.update, frames)()
        assert tracker.predict(0.0).tobytes() == last.tobytes()
        return seconds

    latency("Tracker.update, 1 antenna", replay)


@pytest.mark.parametrize(
    ("kind", "n_users", "size_m"), [("cars", 4, 4.5), ("points", 24, None), ("objects", 24, 2.0)]
)
def test_24_detections(latency, kind, n_users, size_m):
    rng, n_points = np.random.default_rng(SEED), 24 // n_users
    users_m = rng.uniform(20, 60, n_users) * np.exp(1j * np.linspace(0.7, 2.4, n_users))
    points_m = np.repeat(users_m, n_points) + rng.uniform(-2, 2, 24) + 1j * rng.uniform(-0.9, 0.9, 24)
    velocities_mps = np.repeat(5 * np.exp(2j * np.pi * rng.random(n_users)), n_points)
    snrs_db = rng.normal(0, 5, 24)
    frames = [
        seen_at(points_m + velocities_mps * PERIOD_S * frame, velocities_mps, rng, height_m=4, snr_db=snrs_db)
        for frame in range(50)
    ]
    area = [(-90, 0), (90, 0), (90, 90), (-90, 90)]

    def replay():
        tracker = street_tracker(object_size_m=size_m, confirm=3, height_m=4, area=area)
        seconds = timing.calls(tracker.update_detections, frames)()
        assert np.append(tracker.predict(0.0), tracker.unlisted())["misses"].tolist() == [0] * n_users
        return seconds

    name = f"Tracker, 24 detections of {n_users} {kind}"
    latency(name, replay, frame_transforms(), "T", section=RADIO_SECTION, target="Tracker, 24 detections")
