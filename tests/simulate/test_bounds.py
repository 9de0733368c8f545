import math

import numpy as np
import pytest

import rbdsp
from rbdsp import System, pilots
from rbdsp.bounds import crb
from tests.reference import direct_echo

FIELDS = ("angle_rad", "range_m", "velocity_mps")
SMALL = System(n_subcarriers=73, n_tx=32)


def finite_difference_bound(system, users, grid, noise_power):
    steps = [("angle_rad", 1e-6), ("range_m", 1e-4), ("velocity_mps", 1e-3), ("gain", 1e-3), ("gain", 1e-3j)]
    columns = []
    for k in range(len(users)):
        for field, step in steps:
            above, below = users[k : k + 1].copy(), users[k : k + 1].copy()
            above[field] += step
            below[field] -= step
            change = direct_echo(system, above, grid) - direct_echo(system, below, grid)
            columns.append(change.ravel() / (2 * abs(step)))
    jacobian = np.array(columns)
    variance = np.diag(np.linalg.inv(2 / noise_power * (jacobian.conj() @ jacobian.T).real)).reshape(-1, 5)
    return np.sqrt(np.column_stack([variance[:, :3], variance[:, 3:].sum(axis=1)]))


@pytest.mark.parametrize(
    "system",
    [SMALL, SMALL.replace(n_rx=10), System(6e9, 15e6, 64, 16, 3, 0.25, (0.3, 2.2), 80)],
)
@pytest.mark.parametrize("make", [pilots.ones, pilots.qpsk])
@pytest.mark.parametrize("n_symbols", [1, 2])
def test_agrees_with_finite_differences(system, make, n_symbols):
    # The first sits exactly on a subcarrier's peak, and the last two overlap.
    angles_rad = [system.codebook_rad[20], 1.9, 1.94]
    ranges_m = np.array([0.2, 0.3, 0.31]) * system.max_range_m
    users = rbdsp.targets(angles_rad, ranges_m, [400, -30, 20], [1, 0.3j, -2 + 1j])
    grid = make(system, n_symbols)
    grid[:, 5:9] = 0
    expected = finite_difference_bound(system, users, grid, 3.0)
    np.testing.assert_allclose(crb(system, users, grid, 3.0).tolist(), expected, rtol=2e-4)


@pytest.mark.parametrize(
    ("make", "n_rx", "n_symbols", "range_m", "expected"),
    [
        (pilots.ones, 1, 1, 175, (3.6e-4, 6.0e-3, 0.16)),
        (pilots.ones, 1, 1, 370, (2.6e-2, 6.7e-3, 43)),
        (pilots.ones, 1, 2, 370, (1.8e-4, 4.1e-3, 0.055)),
        (pilots.ones, 10, 1, 175, (1.0e-4, 2.1e-3, 0.052)),
        (pilots.ones, 10, 1, 370, (1.9e-3, 1.8e-3, 2.7)),
        (pilots.qpsk, 1, 1, 370, (2.6e-4, 5.9e-3, 0.18)),
    ],
)
def test_agrees_with_an_independent_implementation(make, n_rx, n_symbols, range_m, expected):
    """Its figures are the rms over 12 angles of its own, which is worth about 15%."""
    system = System(n_rx=n_rx)
    users = rbdsp.targets(np.radians(np.linspace(30, 150, 12)), range_m, 50)
    bounds = np.concatenate([crb(system, user, make(system, n_symbols), 100.0) for user in users])
    rms = np.array([math.sqrt(np.mean(bounds[field] ** 2)) for field in FIELDS]) * [math.degrees(1), 1, 1]
    np.testing.assert_allclose(rms, expected, rtol=0.2)


def test_only_the_ratio_of_gain_to_noise_matters():
    plain = crb(SMALL, rbdsp.targets([1, 2], 150, 0, [1, 1]))
    scaled = crb(SMALL, rbdsp.targets([1, 2], 150, 0, [1e-12, 1e-3]), noise_power=1e-24)
    for field in FIELDS:
        np.testing.assert_allclose(scaled[field], plain[field] * [1, 1e-9])


def test_identical_users_are_undetermined_and_leave_the_others_finite():
    bounds = np.array(crb(SMALL, rbdsp.targets([1, 1, 2], 150)).tolist())
    assert np.isinf(bounds[:2]).all()
    np.testing.assert_allclose(bounds[2], crb(SMALL, rbdsp.targets([1, 2], 150))[1].tolist(), rtol=1e-6)


def test_endfire_loses_only_the_angle():
    bounds = crb(SMALL, rbdsp.targets([0, math.pi], [100, 200]))
    assert np.isinf(bounds["angle_rad"]).all()
    assert np.isfinite(bounds[["range_m", "velocity_mps", "gain"]].tolist()).all()


def test_one_subcarrier_measures_only_velocity():
    (bound,) = crb(SMALL, rbdsp.targets(1, 150), np.arange(73) == 17)
    assert np.isinf([bound["angle_rad"], bound["range_m"], bound["gain"]]).all()
    assert math.isfinite(bound["velocity_mps"])


@pytest.mark.parametrize("noise_power", [0.0, 1.0])
def test_nothing_is_measured_without_a_signal(noise_power):
    assert np.isinf(crb(SMALL, rbdsp.targets(1, 150), np.zeros(73), noise_power).tolist()).all()
    bounds = crb(SMALL, rbdsp.targets([1, 2], 150, gain=[0, 1]), None, noise_power)
    assert np.isinf(bounds[list(FIELDS)][0].tolist()).all()
    assert np.isfinite(bounds[1].tolist()).all()


def test_more_unknowns_than_samples():
    assert np.isinf(crb(System(n_subcarriers=2, n_tx=2), rbdsp.targets([1, 2], [90, 150])).tolist()).all()


def test_no_users():
    assert crb(SMALL, rbdsp.targets([], [])).shape == (0,)


@pytest.mark.parametrize("change", [{"noise_power": -1}, {"pilots": np.ones(5)}, {"users": 3}, {"system": 1}])
def test_bad_values_are_named(change):
    with pytest.raises(ValueError, match=next(iter(change))):
        crb(**{"system": SMALL, "users": rbdsp.targets(1, 150), **change})
