"""Maximum likelihood against the Cramér-Rao bound and against direct sums."""

import math

import numpy as np
import pytest

import rbdsp
from rbdsp import System, pilots
from rbdsp.estimate import Estimator, ml
from tests.reference import direct_echo
from tests.scenes import STD_FIELDS, apart, columns, rms, trials

TABLE_I = System()
ARRAY = System(n_rx=10)
RADIO = System(28e9, 120e3, 792, 128, 2, 0.25, (0.35, 2.79), 1024)


def estimator(system=TABLE_I, make=pilots.qpsk, speed_mps=450, n_symbols=1, **options):
    return Estimator(system, "ml", make(system, n_symbols), speed_mps, **options)


def assert_at_the_bound(run):
    """RMSE within 1.2 × the bound, outliers included, and at most 1% of users beyond 6 deviations."""
    errors, bound = run.errors(), run.bound()
    np.testing.assert_array_less(rms(errors) / rms(bound), 1.2)
    assert np.mean((np.abs(errors) > 6 * bound).any(axis=1)) <= 0.01


@pytest.mark.parametrize(
    ("make", "speed_mps", "range_m"),
    [
        (pilots.ones, 150, (100, 250)),
        (pilots.qpsk, 450, (100, 250)),
        (pilots.qpsk, 450, (300, 600)),
        (pilots.recommended, 450, (100, 600)),
    ],
)
def test_three_users_from_one_symbol_on_one_antenna(make, speed_mps, range_m):
    assert_at_the_bound(
        trials(estimator(make=make, speed_mps=speed_mps), 3, 300, speed_mps=speed_mps, range_m=range_m)
    )


@pytest.mark.parametrize("snr_db", [-40, -20, 10])
@pytest.mark.parametrize("make", [pilots.ones, pilots.qpsk])
def test_ten_antennas(make, snr_db):
    assert_at_the_bound(trials(estimator(ARRAY, make), 3, 100, snr_db=snr_db, speed_mps=450))


@pytest.mark.parametrize(
    ("system", "make", "speed_mps"),
    [(TABLE_I, pilots.ones, 150), (TABLE_I, pilots.qpsk, 450), (ARRAY, pilots.ones, 450)],
)
def test_two_users_one_degree_apart(system, make, speed_mps):
    assert_at_the_bound(
        trials(estimator(system, make, speed_mps), 2, 200, speed_mps=speed_mps, place=apart(1))
    )


def at_one_range(users, rng):
    users["range_m"] = users["range_m"][0] + rng.uniform(-2, 2, len(users))
    users["gain"] *= abs(users["gain"][0]) / abs(users["gain"])


@pytest.mark.parametrize(("make", "speed_mps"), [(pilots.ones, 150), (pilots.recommended, 3)])
def test_users_at_nearly_one_range_do_not_trade_errors(make, speed_mps):
    assert_at_the_bound(
        trials(estimator(make=make, speed_mps=150), 2, 300, speed_mps=speed_mps, place=at_one_range)
    )


def test_five_users():
    assert_at_the_bound(trials(estimator(), 5, 150, speed_mps=450))


@pytest.mark.parametrize(
    ("system", "n_symbols", "speed_mps", "angle_rad"),
    [
        (RADIO, 1, 100, (0.5, 2.6)),
        (TABLE_I.replace(fft_size=1024), 1, 450, (0.5, 2.6)),
        (System(60e9, 480e3, 300, 64, 3, 0.07), 3, 1500, (0.6, 2.5)),
        (System(140e9, 120e3, 401, 512, 1, 0, (1.0, 1.9)), 1, 100, (1.03, 1.87)),
        (System(n_subcarriers=163, n_tx=64, n_rx=48), 1, 5000, (0.6, 2.5)),
    ],
)
def test_other_systems(system, n_symbols, speed_mps, angle_rad):
    chosen = estimator(system, speed_mps=speed_mps, n_symbols=n_symbols)
    assert_at_the_bound(trials(chosen, 3, 100, speed_mps=speed_mps, angle_rad=angle_rad))


def test_two_symbols_of_all_ones_resolve_the_integer_doppler():
    assert_at_the_bound(trials(estimator(make=pilots.ones, n_symbols=2), 3, 150, speed_mps=450))


def test_switched_off_subcarriers():
    grid = pilots.qpsk(TABLE_I)
    grid[:, np.random.default_rng(1).random(579) < 0.15] = 0
    grid[:, :30] = 0
    assert_at_the_bound(trials(Estimator(TABLE_I, pilots=grid, max_speed_mps=150), 3, 150, snr_db=0))


@pytest.mark.parametrize("angle_rad", [(0, 0.2), (math.pi - 0.2, math.pi)])
@pytest.mark.parametrize("system", [TABLE_I, ARRAY, TABLE_I.replace(fft_size=1024)])
def test_endfire(system, angle_rad):
    run = trials(estimator(system), 1, 60, speed_mps=450, angle_rad=angle_rad)
    found = run.estimates()
    assert (run.counts() == 1).all()
    assert (np.abs(run.errors(found)) < 6 * columns(found, STD_FIELDS)).all()
    np.testing.assert_array_less(rms(run.errors(found) / run.bound())[1:], 1.3)
    assert (found["flags"][np.abs(np.cos(run.truth["angle_rad"])) > 0.999] & rbdsp.Flag.ENDFIRE).all()


@pytest.mark.parametrize(("system", "n_symbols"), [(TABLE_I, 1), (RADIO, 2), (TABLE_I.replace(n_rx=3), 1)])
def test_a_noiseless_direct_sum_gives_back_its_users(system, n_symbols, simd):
    grid = 3 * pilots.qpsk(system, n_symbols, seed=5)
    users = rbdsp.targets([0.7, 1.4, 2.3], [120, 410, 33], [80, -95, 0], [2e-7j, 1e-7 - 3e-7j, -5e-8])
    found = Estimator(system, pilots=grid, max_speed_mps=100, simd=simd)(direct_echo(system, users, grid))
    assert (np.abs(columns(found) - columns(users)) < [1e-7, 1e-4, 5e-3]).all()
    np.testing.assert_allclose(found["gain"], users["gain"], rtol=1e-3)
    assert not found["flags"].any()


def test_the_one_shot_function():
    users = rbdsp.targets([1.0, 2.0], [150, 200], [30, -60])
    assert (
        np.abs(columns(ml(TABLE_I, direct_echo(TABLE_I, users))) - columns(users)) < [1e-6, 1e-3, 0.02]
    ).all()


@pytest.mark.parametrize("snr_db", [-40, -20, 10])
def test_reported_deviations_cover_the_errors(snr_db):
    run = trials(estimator(), 3, 400, snr_db=snr_db, speed_mps=450, seed=3)
    found = run.estimates()
    scaled = np.abs(run.errors(found)) / columns(found, STD_FIELDS)
    np.testing.assert_allclose(np.mean(scaled < 1, axis=0), 0.683, atol=0.045)
    np.testing.assert_allclose(np.mean(scaled < 2, axis=0), 0.954, atol=0.022)


def test_reported_snr():
    run = trials(estimator(), 3, 50, speed_mps=450)
    true_db = 10 * np.log10(np.abs(run.truth["gain"]) ** 2 / np.repeat(run.noise_powers, 3))
    np.testing.assert_allclose(run.estimates()["snr_db"], true_db, atol=0.7)
