"""The tracker's latency target: three aircraft in Table I, through training and tracking frames alike."""

import numpy as np
import pytest

import rbdsp
from rbdsp._bench import timing
from rbdsp.simulate import echo
from rbdsp.track import Tracker, scenario

SYSTEM = rbdsp.System()
PILOTS = rbdsp.pilots.recommended(SYSTEM)


def checked_frames(n_frames):
    """The echoes of a closed loop. A new tracker that is given them asks for the same pilots again."""
    tracker, rng, frames = Tracker(SYSTEM, PILOTS), np.random.default_rng(0), []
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
