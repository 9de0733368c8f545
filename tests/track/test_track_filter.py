import math

import numpy as np
import pytest
from filterpy.common import Q_continuous_white_noise, kinematic_state_transition
from filterpy.kalman import KalmanFilter

from rbdsp.track import Trajectory, scenario
from rbdsp.track._motion import Motion

SPEED_MPS, ACCELERATION_MPS2, MAX_RANGE_M = 300.0, 100.0, 625.0
VALUES = ("cosine", "range_m", "velocity_mps")
VARIANCES = ("cosine_variance", "range_variance", "velocity_variance")


def measure(trajectory, time_s, stds, rng):
    user = trajectory.at(time_s)
    true = np.stack([np.cos(user["angle_rad"]), user["range_m"], user["velocity_mps"]], axis=-1)
    return true + rng.standard_normal(true.shape) * stds


def fix(values, stds):
    return dict(zip(VALUES + VARIANCES, [*values, *np.square(stds)], strict=True))


def correct(motion, values, stds, trusted=True):
    motion.correct_range(fix(values, stds), trusted)
    motion.correct_angle(fix(values, stds), trusted)


def start(values, stds):
    return Motion(fix(values, stds), SPEED_MPS, ACCELERATION_MPS2, MAX_RANGE_M)


def follow(measured, stds, trusted=True):
    """The angle, range and velocity predicted for each frame after the first, then their deviations."""
    motion = start(measured[0], stds)
    predicted = []
    for values in measured[1:]:
        predicted.append([motion.expected(0.01)[name] for name in VALUES + VARIANCES])
        motion.advance(0.01)
        correct(motion, values, stds, trusted)
    predicted = np.array(predicted)
    predicted[:, 0], predicted[:, 3:] = np.arccos(predicted[:, 0]), np.sqrt(predicted[:, 3:])
    predicted[:, 3] /= np.sin(predicted[:, 0])
    return predicted


@pytest.mark.parametrize("scale", [1, 1e-3])
def test_filter_matches_filterpy(scale):
    rng = np.random.default_rng(0)
    steps_s = rng.uniform(0.005, 0.03, 80)
    stds = scale * np.array([1e-3, 0.3, 2.0]) * rng.uniform(0.5, 2, (81, 3))
    measured = measure(scenario("aircraft", 3)[0], np.append(0, np.cumsum(steps_s)), stds, rng)
    motion = start(measured[0], stds[0])

    across, along = KalmanFilter(3, 1), KalmanFilter(3, 2)
    cosine, range_m, velocity_mps = measured[0]
    unknown_mps2 = ACCELERATION_MPS2 + SPEED_MPS**2 / range_m
    across.x, along.x = np.array([cosine, 0, 0]), np.array([range_m, -velocity_mps, 0])
    across.P = np.diag([stds[0, 0], SPEED_MPS / range_m, unknown_mps2 / range_m]) ** 2
    along.P = np.diag([stds[0, 1], stds[0, 2], unknown_mps2]) ** 2
    across.H, along.H = np.array([[1.0, 0, 0]]), np.array([[1.0, 0, 0], [0, -1, 0]])
    for frame, dt_s in enumerate(steps_s, 1):
        range_m = along.x[0]
        speed_mps = math.hypot(along.x[1], range_m * across.x[1] / math.sqrt(1 - across.x[0] ** 2))
        jerk_density = (ACCELERATION_MPS2 / 10) ** 2 + 0.1 * (3 * speed_mps**3 / range_m**2) ** 2
        transition = kinematic_state_transition(2, dt_s)
        across.predict(F=transition, Q=Q_continuous_white_noise(3, dt_s, jerk_density / range_m**2))
        along.predict(F=transition, Q=Q_continuous_white_noise(3, dt_s, jerk_density))
        motion.advance(dt_s)
        if frame % 7:  # every seventh frame is a miss
            across.update(measured[frame, 0], R=stds[frame, 0] ** 2)
            along.update(measured[frame, 1:], R=np.diag(stds[frame, 1:] ** 2))
            correct(motion, measured[frame], stds[frame])
        state = [motion.expected()[name] for name in VALUES + VARIANCES]
        assert state[:3] == pytest.approx([across.x[0], along.x[0], -along.x[1]], rel=1e-8)
        assert state[3:] == pytest.approx([across.P[0, 0], along.P[0, 0], along.P[1, 1]], rel=1e-5, abs=0)


def test_filtering_beats_the_measurements_and_knows_its_error():
    stds, time_s = np.array([1e-3, 0.3, 2.0]), np.arange(600) * 0.01
    (user,) = scenario("serpentine")
    predicted = follow(measure(user, time_s, stds, np.random.default_rng(1)), stds)[50:]
    truth = user.at(time_s[51:])
    for column, field in enumerate(["angle_rad", "range_m", "velocity_mps"]):
        errors = predicted[:, column] - truth[field]
        assert np.sqrt(np.mean(errors**2)) < 0.7 * stds[column]
        assert 0.5 < np.sqrt(np.mean((errors / predicted[:, column + 3]) ** 2)) < 1.3


def test_a_sudden_nine_g_turn_is_followed():
    time_s, stds = np.arange(200) * 0.01, np.array([3e-7, 5e-4, 0.02])
    heading_rad = 2.0 + np.maximum(time_s - 1, 0) * 88 / 250
    position_m = 200 + 200j + np.cumsum(2.5 * np.exp(1j * heading_rad))
    user = Trajectory(time_s, position_m.real, position_m.imag)
    predicted = follow(measure(user, time_s, stds, np.random.default_rng(2)), stds, trusted=False)
    assert np.abs(predicted[:, 0] - user.at(time_s[1:])["angle_rad"])[5:].max() < 4e-5


def test_a_corner_that_no_vehicle_could_take_costs_one_frame():
    cosine = 0.5 + 1e-3 * np.abs(np.arange(40) - 20.0)
    measured = np.stack([cosine, np.full(40, 150.0), np.zeros(40)], axis=-1)
    errors = np.abs(np.cos(follow(measured, np.array([1e-6, 1e-3, 0.02]))[:, 0]) - cosine[1:])
    assert np.count_nonzero(errors[2:] > 1e-5) == 1


def test_one_wrong_doppler_is_ignored_and_a_wrong_first_one_is_forgotten():
    time_s, stds = np.arange(40) * 0.01, np.array([1e-3, 0.3, 0.3])
    user = scenario("highway")[0]
    measured = measure(user, time_s, stds, np.random.default_rng(3))
    measured[[0, 20], 2] += 360
    errors = follow(measured, stds)[:, 2] - user.at(time_s[1:])["velocity_mps"]
    assert np.abs(errors[2:]).max() < 3


def test_range_is_followed_past_its_wrap():
    time_s, stds = np.arange(60) * 0.01, np.array([1e-6, 1e-3, 0.02])
    user = Trajectory([0, 1], [0, 0], [600, 700])
    measured = measure(user, time_s, stds, np.random.default_rng(4))
    measured[:, 1] %= MAX_RANGE_M
    assert follow(measured, stds)[:, 1] == pytest.approx(user.at(time_s[1:])["range_m"], abs=0.01)
