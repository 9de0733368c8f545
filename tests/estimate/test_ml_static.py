"""reject_static: leakage, walls and a DC offset go, and what moves stays."""

import numpy as np
import pytest

import rbdsp
from rbdsp import Flag, System, pilots, simulate
from rbdsp.estimate import Estimator
from tests.physical_reference import physical_echo
from tests.scenes import STD_FIELDS, columns, rms

SHORT_PREFIX = System(60e9, 480e3, 150, 64, 2, 0.125, fft_size=256, model="physical")
SYSTEMS = {"short prefix": SHORT_PREFIX, "paper": SHORT_PREFIX.replace(model="paper")}
WALLS = rbdsp.targets([0.8, 1.2, 1.6, 2.3], [6, 40, 90, 200], 0, [30, 10j, -20, 5])
MOVERS = rbdsp.targets([1.2, 1.9], [45, 120], [45, -60], [1, 0.5j])


def repeated(system, n_symbols):
    return np.repeat(pilots.recommended(system), n_symbols, axis=0)


def static_echo(system, grid):
    """Walls, leakage that no point target explains, and a DC offset."""
    rng = np.random.default_rng(1)
    coupling = rbdsp.targets(rng.uniform(0, np.pi, 12), rng.uniform(0.3, 1, 12), 0, rng.normal(0, 20, 12))
    walls = (physical_echo if system.model == "physical" else simulate.echo)(system, WALLS, grid)
    return walls + simulate.echo(system, coupling, grid) + np.array([[300 + 200j], [-150j]])


@pytest.mark.parametrize("n_symbols", [4, 16])
@pytest.mark.parametrize("make", [repeated, pilots.qpsk])
@pytest.mark.parametrize("system", SYSTEMS.values(), ids=SYSTEMS)
def test_only_the_movers_come_back(system, make, n_symbols):
    grid = make(system, n_symbols)
    estimator, static = (
        Estimator(system, pilots=grid, reject_static=True, max_speed_mps=100),
        static_echo(system, grid),
    )
    for seed in range(3):
        found = estimator(static + simulate.echo(system, MOVERS, grid, 30.0, seed))
        assert len(found) == 2
        assert not (found["flags"] & Flag.MODEL_MISMATCH).any()
        np.testing.assert_array_less(np.abs(columns(found) - columns(MOVERS)), 5 * columns(found, STD_FIELDS))
    assert len(estimator(static + simulate.echo(system, MOVERS[:0], grid, 30.0, 0))) == 0


@pytest.mark.parametrize("make", [repeated, pilots.qpsk])
def test_a_slow_user_keeps_its_speed_and_gain(make):
    """It turns by a fifth of a cycle in the frame, so the filter takes seven eighths of its energy."""
    system = SYSTEMS["paper"]
    grid, user = make(system, 16), rbdsp.targets(1.4, 70, 13.3, 2j)
    estimator, static = Estimator(system, pilots=grid, reject_static=True), static_echo(system, grid)
    found = estimator.batch([static + simulate.echo(system, user, grid, 10.0, seed) for seed in range(60)])
    np.testing.assert_array_equal(found["frame"], range(60))
    np.testing.assert_allclose(
        rms((columns(found) - columns(user)) / columns(found, STD_FIELDS)), 1, atol=0.3
    )
    assert np.mean(np.abs(found["gain"])) == pytest.approx(2, rel=0.02)


def test_one_symbol_cannot_tell_what_moves():
    with pytest.raises(ValueError, match=r"several symbols.*background"):
        Estimator(SHORT_PREFIX, reject_static=True)


@pytest.mark.parametrize("n_symbols", [1, 8])
def test_a_frame_swamped_by_leakage_says_so(n_symbols):
    system = System(model="physical", fft_size=1024)
    grid = repeated(system, n_symbols)
    radio = simulate.Radio(system, leakage_gain=1e3)
    found = Estimator(system, pilots=grid)(radio.echo(rbdsp.targets(1.2, 80, 20, 0.01), grid, 1.0, 0))
    assert len(found)
    assert (found["flags"] & Flag.MODEL_MISMATCH).all()


def test_an_offset_on_a_null_at_dc_costs_no_user():
    system = System(n_subcarriers=578, fft_size=1024, grid="integer")
    grid, users = (
        pilots.with_nulls(system, pilots.recommended(system), dc=True),
        rbdsp.targets([1.0, 1.58], 150, 20),
    )
    found = Estimator(system, pilots=grid)(simulate.echo(system, users, grid, 100.0, 0) + 5000)
    assert not found["flags"].any()
    np.testing.assert_array_less(np.abs(columns(found) - columns(users)), 5 * columns(found, STD_FIELDS))


def test_a_user_too_slow_to_show_its_direction_is_right_or_flagged():
    system = SYSTEMS["paper"]
    grid, user = pilots.qpsk(system, 4), rbdsp.targets(1.4, 70, 20)
    estimator, static = Estimator(system, pilots=grid, reject_static=True), static_echo(system, grid)
    found = estimator.batch([static + simulate.echo(system, user, grid, 300.0, seed) for seed in range(60)])
    assert len(found) >= 30
    assert (found["flags"][found["velocity_mps"] < 0] & Flag.DOPPLER_AMBIGUOUS).all()


def test_clutter_that_two_symbols_cannot_pin_down_is_flagged():
    grid = pilots.qpsk(SHORT_PREFIX, 2)
    samples = static_echo(SHORT_PREFIX, grid) + simulate.echo(SHORT_PREFIX, MOVERS, grid, 30.0, 0)
    found = Estimator(SHORT_PREFIX, pilots=grid, reject_static=True)(samples)
    assert len(found)
    assert (found["flags"] & Flag.ITERATION_LIMIT).all()


def changing(system):
    return pilots.qpsk(system, 64)


def a_few_changing(system):
    return pilots.qpsk(system, 8)


def turning(system):
    """As under NR's phase compensation. Divided by these, an offset looks like a user at 29 m/s."""
    return pilots.qpsk(system) * np.exp(0.3j * np.arange(64))[:, np.newaxis]


@pytest.mark.parametrize("make", [changing, a_few_changing, turning])
@pytest.mark.parametrize("grid", ["integer", "centered"])
@pytest.mark.parametrize("max_range_m", [65, None])
def test_a_dc_offset_changes_nothing_on_a_radios_frame(max_range_m, grid, make):
    system = rbdsp.hardware.nr_system("120khz-100mhz", n_tx=16, n_rx=2).replace(grid=grid)
    sent = make(system)
    movers = rbdsp.targets([1.55, 2.1], [20, 30], [34, -29])  # the first is lit around DC, and so is a wall
    walls = rbdsp.targets([1.6, 1.0], [18, 33], 0, 100)
    noise_power = np.sum(np.abs(simulate.echo(system, movers[:1], sent)) ** 2) / 1e5
    frame = simulate.echo(system, np.concatenate([movers, walls]), sent, noise_power, 0)
    offset = 100 * np.sqrt(noise_power) * np.array([[1], [0.5j]])
    estimator = Estimator(system, pilots=sent, max_range_m=max_range_m, max_speed_mps=40, reject_static=True)
    clean, found = estimator(frame), estimator(frame + offset)
    assert len(clean) == len(found) == 2
    np.testing.assert_array_less(np.abs(columns(found) - columns(movers)), 5 * columns(found, STD_FIELDS))
    np.testing.assert_array_less(np.abs(columns(found) - columns(clean)), columns(clean, STD_FIELDS))
