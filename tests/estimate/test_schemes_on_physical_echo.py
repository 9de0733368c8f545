"""SA1O, SA2O and MA1O on direct sums of the physical echo, and on the integer grid."""

import numpy as np
import pytest

import rbdsp
from rbdsp import Flag
from rbdsp.estimate import Estimator
from tests.array_scenes import gaussian
from tests.physical_reference import physical_echo
from tests.reference import direct_echo
from tests.scenes import DEGREES, STD_FIELDS, columns, trials

OWN_PREFIX = rbdsp.System(model="physical", fft_size=1024)
# Covers the delay lines and 500 m. A shorter one, and the range at which it ends:
LONG_PREFIX = OWN_PREFIX.replace(cp_fraction=1.25)
MIDDLING_PREFIX, MIDDLING_REACH_M = OWN_PREFIX.replace(cp_fraction=0.625), 115
INTEGER_GRID = LONG_PREFIX.replace(n_subcarriers=792, grid="integer")
N_RX = 4
NOISE_POWER = 10.0
# Degrees, metres and m/s: what each scheme reaches on the paper's echo, with pseudo-random pilots.
TOLERANCES = {"sa1o": [0.15, 5, 40], "sa2o": [0.15, 2, 2], "ma1o": [0.002, 0.02, 0.5]}

each_scheme = pytest.mark.parametrize("method", TOLERANCES)
single_antenna = pytest.mark.parametrize("method", ["sa1o", "sa2o"])


def estimator(method, system, **options):
    system = system.replace(n_rx=N_RX if method == "ma1o" else 1)
    return Estimator(system, method, rbdsp.pilots.qpsk(system, 2 if method == "sa2o" else 1), **options)


def users_at(*range_m):
    count = len(range_m)
    return rbdsp.targets(np.radians([55, 118])[:count], range_m, [-70, 40][:count], [1, 0.8j][:count])


def estimated(made, users):
    if made.system.model == "paper":
        echo = direct_echo(made.system, users, made.pilots)
    else:
        echo = physical_echo(made.system, users, made.pilots, made.preceding, always_interpolate=True)
    noise = gaussian(np.random.default_rng(0), *echo.shape)
    return made(echo + np.sqrt(NOISE_POWER) * noise)


def assert_right(method, found, users):
    assert found["flags"].tolist() == [0] * len(users)
    errors = np.abs(columns(found) - columns(users))
    assert (errors * DEGREES <= TOLERANCES[method]).all()
    assert (errors <= 5 * columns(found, STD_FIELDS)).all()


@each_scheme
@pytest.mark.parametrize(
    "system",
    [LONG_PREFIX, INTEGER_GRID, INTEGER_GRID.replace(model="paper")],
    ids=["centered", "integer", "integer, paper's model"],
)
def test_a_prefix_that_covers_every_path(method, system):
    users = users_at(85, 240)
    assert_right(method, estimated(estimator(method, system), users), users)


def test_sa1o_on_one_symbol_looped_without_a_prefix():
    users = users_at(70, 560)
    assert_right("sa1o", estimated(estimator("sa1o", OWN_PREFIX.replace(cp_fraction=0)), users), users)


@single_antenna
def test_a_prefix_that_covers_no_range_is_refused(method):
    with pytest.raises(ValueError, match=r"prefix is shorter than the delay lines.*lengthen cp_fraction"):
        estimator(method, OWN_PREFIX)


def test_a_loop_that_is_broken_later_is_flagged():
    made = estimator("sa1o", OWN_PREFIX.replace(cp_fraction=0))
    made.set_pilots(made.pilots, preceding=rbdsp.pilots.qpsk(made.system, 3)[1:])
    found = estimated(made, users_at(100))
    assert len(found)
    assert (found["flags"] & Flag.MODEL_MISMATCH).all()


@single_antenna
def test_a_user_beyond_the_prefix_is_flagged(method):
    users = users_at(MIDDLING_REACH_M - 30, MIDDLING_REACH_M + 60)
    found = estimated(estimator(method, MIDDLING_PREFIX), users)
    assert_right(method, found[:1], users[:1])
    assert found["flags"][1] & Flag.MODEL_MISMATCH


@single_antenna
@pytest.mark.parametrize("range_m", [3, 9])
def test_a_user_in_the_near_field_is_flagged(method, range_m):
    found = estimated(estimator(method, LONG_PREFIX), users_at(range_m))
    assert len(found)
    assert found["flags"].all()


@pytest.mark.parametrize("n_preceding", [None, 2])
def test_ma1o_takes_a_short_prefix_and_near_users(n_preceding):
    data = n_preceding and rbdsp.pilots.qpsk(OWN_PREFIX, n_preceding + 1)[1:]
    users = users_at(5, 400)
    assert_right("ma1o", estimated(estimator("ma1o", OWN_PREFIX, preceding=data), users), users)


def test_ma1o_allows_for_the_frequency_at_which_the_array_sees_a_user():
    made = Estimator(INTEGER_GRID.replace(n_rx=10), "ma1o")
    users = rbdsp.targets(np.radians([22, 155]), [120, 130], [-70, 40])
    assert_right("ma1o", estimated(made, users), users)


@each_scheme
@pytest.mark.parametrize("range_m", [(4, 12), (12, 40), (40, 300)])
def test_users_are_right_or_flagged(method, range_m):
    run = trials(estimator(method, MIDDLING_PREFIX), 2, 25, speed_mps=100, range_m=range_m)
    found = run.estimates()
    is_off = (np.abs(run.errors(found)) > 6 * columns(found, STD_FIELDS)).any(axis=1)
    assert not (is_off & (found["flags"] == 0)).any()
