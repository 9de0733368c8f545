"""Maximum likelihood on frames of many symbols, which it adds in phase."""

import math

import numpy as np
import pytest

import rbdsp
from rbdsp import Flag, System, pilots, simulate
from rbdsp.estimate import Estimator
from tests.estimate.test_ml_detection import noise
from tests.physical_reference import physical_echo
from tests.scenes import STD_FIELDS, columns, equally_strong, trials

TABLE_I = System()
PHYSICAL = System(model="physical", fft_size=1024)
SMALL = System(60e9, 480e3, 75, 32, 1, 0.125, fft_size=128, model="physical")


def repeated(system, n_symbols):
    return np.repeat(pilots.recommended(system), n_symbols, axis=0)


@pytest.mark.parametrize(("n_symbols", "count"), [(128, 40), (1024, 10)])
@pytest.mark.parametrize("make", [repeated, pilots.qpsk])
def test_each_symbol_lowers_the_snr_needed(make, n_symbols, count):
    estimator = Estimator(TABLE_I, pilots=make(TABLE_I, n_symbols), max_speed_mps=60)
    run = trials(estimator, 1, count, snr_db=-61 - 10 * math.log10(n_symbols), speed_mps=58)
    found = estimator.batch(run.frames)
    errors = np.abs(columns(found) - columns(run.truth[found["frame"]]))
    assert (errors < [math.radians(1), 100, 1]).all()
    assert len(np.unique(found["frame"])) >= 0.9 * count


@pytest.mark.parametrize("reject_static", [False, True])
@pytest.mark.parametrize("make", [repeated, pilots.qpsk])
@pytest.mark.parametrize("model", ["paper", "physical"])
def test_false_alarms_stay_within_the_rate_asked_for(model, make, reject_static):
    system = SMALL.replace(model=model)
    estimator = Estimator(system, pilots=make(system, 24), false_alarm=0.1, reject_static=reject_static)
    alarms = np.unique(estimator.batch(noise((400, *estimator.frame_shape)))["frame"])
    assert 0 < len(alarms) <= 2 * 0.1 * 400


def test_three_users_walk_through_128_symbols():
    estimator = Estimator(PHYSICAL, pilots=repeated(PHYSICAL, 128), max_speed_mps=110)
    score = trials(
        estimator, 3, 40, snr_db=-50, speed_mps=100, range_m=(20, 400), place=equally_strong
    ).score()
    assert (score.outliers, score.bad_frames) == (0, 0)
    np.testing.assert_array_less(score.rms, 1.2)


@pytest.mark.parametrize("make", [repeated, pilots.qpsk])
def test_a_long_direct_sum_comes_back_with_its_walk(make):
    """The faster user crosses a third of a sample, which is 200 of its deviations."""
    grid, users = make(SMALL, 512), rbdsp.targets([1.0, 2.1], [12, 140], [500, -90])
    samples = physical_echo(SMALL, users, grid) + simulate.echo(SMALL, users[:0], grid, 100.0, 0)
    found = Estimator(SMALL, pilots=grid, max_speed_mps=520)(samples)
    assert not found["flags"].any()
    np.testing.assert_array_less(np.abs(columns(found) - columns(users)), 5 * columns(found, STD_FIELDS))


@pytest.mark.parametrize("system", [TABLE_I, PHYSICAL], ids=["paper", "physical"])
def test_aliases_of_the_symbol_rate_are_resolved(system):
    estimator = Estimator(system, pilots=repeated(system, 32), max_speed_mps=500)
    score = trials(estimator, 2, 20, snr_db=-50, speed_mps=480).score()
    assert (score.outliers, score.bad_frames) == (0, 0)


def test_aliases_that_the_samples_cannot_resolve_are_flagged():
    estimator = Estimator(TABLE_I, pilots=pilots.ones(TABLE_I, 32), max_speed_mps=500)
    run = trials(estimator, 1, 40, snr_db=-65, speed_mps=480, range_m=(350, 600))
    found = run.estimates()
    is_alias = np.abs(run.errors(found)[:, 2]) > 100
    assert is_alias.sum() >= 5
    assert (found["flags"][is_alias] & Flag.DOPPLER_AMBIGUOUS).all()


@pytest.mark.parametrize("make", [repeated, pilots.qpsk])
def test_the_longest_frame(make):
    grid, user = make(SMALL, 4096), rbdsp.targets(1.3, 60, 35)
    found = Estimator(SMALL, pilots=grid)(simulate.echo(SMALL, user, grid, 1e6, 0))
    np.testing.assert_array_less(np.abs(columns(found) - columns(user)), 5 * columns(found, STD_FIELDS))
    with pytest.raises(ValueError, match="at most 4096"):
        Estimator(SMALL, pilots=np.ones((4097, 75)))
