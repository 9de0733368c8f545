"""The goals for tracks and beams, on scenes that were made by code which shares nothing with rbdsp."""

import types

import numpy as np
import pytest

import rbdsp
from examples import street_tracking as streets
from rbdsp import multipath
from tests.track.streets import PERIOD_S, RADAR, Traffic, places


def table(path):
    return np.loadtxt(path, delimiter=",", skiprows=1)


@pytest.mark.parametrize("reject_static", [False, True])
def test_traffic(reference_data, reject_static):
    points, actors = (
        table(reference_data / f"captures/traffic/{name}.csv") for name in ("reflectors", "actors")
    )
    pilots, options = streets.TRAFFIC_PILOTS, streets.SEARCH | streets.TRACKING
    tracker = rbdsp.track.Tracker(RADAR, pilots, PERIOD_S, reject_static=reject_static, confirm=3, **options)
    rng, frames = np.random.default_rng(1), []
    for frame in range(120):
        _, angle_deg, range_m, velocity_mps, real, imag = points[points[:, 0] == frame].T
        users = rbdsp.targets(np.radians(angle_deg), range_m, velocity_mps, real + 1j * imag)
        frames.append(tracker.update(rbdsp.simulate.echo(RADAR, users, pilots, 1.0, rng)))
    truth = Traffic((actors[:, 2:4] @ [1, 1j]).reshape(120, 4), None, None, None)
    assert (truth.score(frames) <= streets.TRAFFIC_GOALS).all()


@pytest.mark.filterwarnings("ignore:a frame holds more than max_targets")
def test_canyon(reference_data):
    folder = reference_data / "captures/canyon"
    cars_m = (table(folder / "cars.csv")[:, 2:4] @ [1, 1j]).reshape(200, 3)
    street = types.SimpleNamespace(height_m=4.4, area=[(-60, 0), (60, 0), (60, 17), (-60, 17)])
    result = multipath.closed_loop(streets.canyon_tracker(street), multipath.load_scene(folder / "paths.csv"))
    apart_m = abs(places(result.tracks)[:, None] - cars_m[result.tracks["frame"]])
    assert (apart_m > streets.FAR_M).all(axis=1).sum() / 200 <= streets.FAR_GOAL
    assert (apart_m < streets.NEAR_M).any(axis=1).sum() / 200 > 2  # the bus hides one car for a while
    rates = {row["scheme"]: row for row in result.summary(streets.FIRST_FRAME)}
    for name, goal in zip(("clear_rate_bps_hz", "blocked_rate_bps_hz"), streets.LOSS_GOALS, strict=True):
        assert rates["sweep"][name] - rates["radar"][name] <= goal
