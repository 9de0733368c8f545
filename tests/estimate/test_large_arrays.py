"""Narrow beams in the general search: Table I's antennas, given as any array is."""

import numpy as np
import pytest

import rbdsp
from examples.hard_scenes import PHYSICAL, TABLE_I, as_array, count_cars, in_one_lane
from rbdsp import Flag, System, pilots, simulate
from rbdsp.estimate import Estimator
from tests.estimate.test_ml_accuracy import at_one_range
from tests.physical_reference import physical_echo
from tests.scenes import STD_FIELDS, columns, equally_strong, trials


def estimator(system=TABLE_I, make=pilots.recommended, n_symbols=1, **options):
    return Estimator(as_array(system), pilots=make(system, n_symbols), **options)


@pytest.mark.parametrize("make", [pilots.recommended, pilots.qpsk])
def test_one_symbol_tells_whole_subcarriers_of_doppler_shift_apart(make):
    score = trials(estimator(make=make), 3, 150, speed_mps=450, seed=21).score()
    assert score.bad_frames <= 0.01
    assert score.outliers <= 0.01
    np.testing.assert_array_less(score.rms, 1.2)


def test_a_symbol_that_sees_the_ends_of_two_others():
    score = trials(estimator(PHYSICAL), 3, 40, speed_mps=100, range_m=(40, 100), seed=22).score()
    assert score.outliers <= 0.02
    np.testing.assert_array_less(score.rms, 1.25)


@pytest.mark.parametrize("cp_fraction", [0, 1 / 16, 0.125])
@pytest.mark.parametrize("n_subcarriers", [150, 151])
def test_a_looped_symbol_matches_direct_sums(n_subcarriers, cp_fraction):
    system = System(60e9, 480e3, n_subcarriers, 64, 2, cp_fraction, fft_size=256, model="physical")
    grid = np.repeat(pilots.qpsk(system), 3, axis=0)
    users = rbdsp.targets([1.2, 1.9], [45, 220], [45, -60], [1, 0.5j])
    frame = physical_echo(system, users, grid) + simulate.echo(system, users[:0], grid, 30.0, 23)
    found = Estimator(as_array(system), pilots=grid, max_speed_mps=100)(frame)
    assert len(found) == 2
    np.testing.assert_array_less(np.abs(columns(found) - columns(users)), 5 * columns(found, STD_FIELDS))


@pytest.mark.parametrize(
    ("n_users", "n_symbols", "snr_db", "count", "most_outliers"),
    [(2, 1, -20, 100, 0.02), (3, 1, -20, 100, 0.05), (3, 28, -35, 20, 0.02)],
)
def test_users_in_one_lane(n_users, n_symbols, snr_db, count, most_outliers):
    lane = {"snr_db": snr_db, "speed_mps": 30, "place": in_one_lane, "seed": 24}
    score = trials(estimator(n_symbols=n_symbols), n_users, count, **lane).score()
    assert score.outliers <= most_outliers
    assert score.silent <= 0.005


def test_users_at_nearly_one_range_do_not_trade_errors():
    run = trials(estimator(max_speed_mps=150), 2, 400, speed_mps=3, place=at_one_range, seed=25)
    assert run.score().outliers <= 0.0075


def test_three_cars_give_three_objects():
    chosen, rng, count = estimator(max_targets=24), np.random.default_rng(26), 60
    n_found, n_objects, _ = count_cars(chosen, TABLE_I, count, -45, rng)
    assert n_found >= 0.95 * 3 * count
    assert n_objects - n_found <= 0.25 * count


def test_aliases_that_only_the_bands_edges_tell_apart_are_flagged():
    blind = estimator(make=pilots.ones, max_speed_mps=450)
    assert trials(blind, 3, 60, speed_mps=450, seed=27).score().silent <= 0.01
    user = rbdsp.targets(1.2, 150, 400)
    (found,) = blind(simulate.echo(TABLE_I, user, None, 1e3, 0), near=user)
    assert found["velocity_mps"] == pytest.approx(400, abs=3)
    assert found["flags"] & Flag.DOPPLER_AMBIGUOUS


def test_all_ones_beyond_the_wrap_are_flagged():
    run = trials(estimator(make=pilots.ones, max_speed_mps=150), 1, 30, range_m=(300, 600), seed=28)
    assert (run.estimates()["flags"] & Flag.DOPPLER_AMBIGUOUS).all()


def test_a_wrong_ripple_at_low_snr_is_flagged_or_within_its_deviation():
    run = trials(estimator(), 2, 300, snr_db=-50, speed_mps=100, place=equally_strong, seed=29)
    assert run.score().outliers > 0.01
    assert run.score(in_stated_deviations=True).silent <= 0.005


@pytest.mark.parametrize("velocity_mps", [-220, 300])
def test_what_a_user_beyond_the_speed_limit_leaves_is_flagged(velocity_mps):
    chosen = estimator(make=pilots.qpsk, max_speed_mps=100)
    found = chosen(simulate.echo(TABLE_I, rbdsp.targets(1.2, 150, velocity_mps), chosen.pilots, 100.0, 0))
    assert len(found)
    assert found["flags"].all()


def test_coarse_phase_shifters_make_few_ghosts():
    chosen, rng = estimator(max_speed_mps=150), np.random.default_rng(30)
    radio, n_rows = simulate.Radio(TABLE_I, phase_bits=6), 0
    for _ in range(30):
        user = simulate.random_scene(TABLE_I, 1, rng=rng)
        found = chosen(radio.echo(user, chosen.pilots, simulate.noise_power_for_snr(user, -10), rng))
        assert found[found["snr_db"].argmax()]["flags"] & Flag.MODEL_MISMATCH
        n_rows += len(found)
    assert n_rows <= 1.3 * 30


def test_a_user_that_makes_up_most_of_a_tiny_frame_is_found():
    system = System.design(0.5, n_tx=6)
    chosen = estimator(system, pilots.qpsk, max_speed_mps=100, false_alarm=0.01)
    assert np.mean(trials(chosen, 1, 40, snr_db=20, speed_mps=60, seed=31).counts() == 1) >= 0.9
