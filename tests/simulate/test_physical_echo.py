"""The physical model in the simulator, the bound and Radio, against direct sums."""

import math
import pickle
import warnings
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rbdsp
from rbdsp import System, bounds, pilots, simulate
from rbdsp.recording import load_system
from rbdsp.simulate import Radio
from tests.physical_reference import C, physical_echo, summed
from tests.simulate.test_simulate_radio import NOBODY, error_db

TABLE_I = System(fft_size=1024, model="physical")
NR = System(28e9, 120e3, 792, 16, 2, 72 / 1024, (0.5, 2.6), 1024, "physical", "integer")
SMALL = System(28e9, 1.92e6, 48, 8, 2, 1 / 16, fft_size=64, model="physical")
LIMIT_DB = -80
SHORT_PREFIX = Path(__file__).parents[3] / "shared" / "captures" / "short-prefix"


def assert_matches(system, users, grid, preceding=None, **subset):
    chosen = simulate.echo(system, users, grid, preceding=preceding)[subset.get("symbols", slice(None))]
    expected = physical_echo(system, users, grid, preceding, **subset)
    assert error_db(chosen[..., subset.get("samples", slice(None))], expected) < LIMIT_DB


@pytest.mark.parametrize("has_preceding", [False, True])
@pytest.mark.parametrize("system", [SMALL, SMALL.replace(fft_size=49, cp_fraction=0)])
def test_the_references_table_equals_its_plain_sum(system, has_preceding):
    arguments = (
        system,
        rbdsp.targets(1, 30, 50),
        pilots.qpsk(system),
        pilots.ones(system) if has_preceding else None,
    )
    assert error_db(physical_echo(*arguments), physical_echo(*arguments, interpolate=summed)) < -120


@pytest.mark.skipif(not SHORT_PREFIX.exists(), reason="the shared captures are absent")
def test_the_echo_leaves_only_noise_of_an_independent_capture():
    system = load_system(SHORT_PREFIX / "system.toml")
    grid, preceding = np.load(SHORT_PREFIX / "pilots.npy"), np.load(SHORT_PREFIX / "preceding.npy")
    truth = np.loadtxt(SHORT_PREFIX / "truth.csv", delimiter=",", skiprows=1).reshape(8, 3, 4)
    frames = np.fromfile(SHORT_PREFIX / "capture.sigmf-data", np.complex64).reshape(8, -1)
    cases = [(simulate.echo, frame) for frame in range(8)] + [(physical_echo, 0), (physical_echo, 7)]
    for echo, frame in cases:
        users = [rbdsp.targets(math.radians(angle), *rest) for _, angle, *rest in truth[frame]]
        echoes = np.column_stack([echo(system, user, grid, preceding=preceding).ravel() for user in users])
        residual_power = np.linalg.lstsq(echoes, frames[frame])[1][0] / system.fft_size
        assert residual_power == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("range_m", [3, 40, 550, 900])
@pytest.mark.parametrize("has_preceding", [False, True])
def test_table_i_from_near_to_beyond_the_unambiguous_range(range_m, has_preceding):
    preceding = pilots.qpsk(TABLE_I, 2, seed=1) if has_preceding else None
    user = rbdsp.targets(0.4 + range_m % 2.3, range_m, 450, 1j)
    assert_matches(TABLE_I, user, pilots.qpsk(TABLE_I), preceding, samples=slice(3, None, 5))


@pytest.mark.parametrize("range_m", [2, 40, 100, 1400])
def test_the_nr_grid_within_the_prefix_and_beyond(range_m):
    user = rbdsp.targets(2.0, range_m, -100)
    assert_matches(NR, user, pilots.qpsk(NR, 2), pilots.qpsk(NR, 2, seed=1), samples=slice(3, None, 5))


@settings(max_examples=40)
@given(st.integers(2, 70), st.integers(0, 30), st.integers(2, 20), st.integers(0, 999))
def test_random_systems(count, padding, n_tx, seed):
    rng, size = np.random.default_rng(seed), count + padding
    system = System(
        10 ** rng.uniform(9.5, 11),
        10 ** rng.uniform(5, 6.5),
        count,
        n_tx,
        int(rng.integers(1, 4)),
        int(rng.choice([0, size // 8, size, 3 * size])) / size,
        np.sort(rng.uniform(0, math.pi, 2)),
        size,
        "physical",
        rng.choice(["centered", "integer"]),
    )
    ranges_m = [3, rng.uniform(3, 2 * system.max_range_m)]
    users = rbdsp.targets(rng.uniform(0, math.pi, 2), ranges_m, rng.uniform(-450, 450, 2))
    preceding = pilots.qpsk(system, 2 + math.ceil(system.delay_spread_s / system.symbol_s), seed=1)
    for user in users:
        assert_matches(system, user[np.newaxis], pilots.qpsk(system, 3), preceding if seed % 2 else None)


@pytest.mark.parametrize("kind", ["looped", "after data", "changing", "long prefix"])
def test_range_walk_over_thousands_of_symbols(kind):
    system = SMALL.replace(n_tx=4, spacing_hz=480e3, cp_fraction=1 if kind == "long prefix" else 1 / 16)
    grid = pilots.qpsk(system, 4096) if kind == "changing" else np.tile(pilots.qpsk(system), (4096, 1))
    preceding = pilots.qpsk(system, seed=1) if kind == "after data" else None
    user = rbdsp.targets(1.0, 8.0 if kind == "long prefix" else 20.0, 450)
    subset = {"symbols": [0, 2500, 4095], "samples": [0, 63], "interpolate": summed}
    assert_matches(system, user, grid, preceding, **subset)


def test_a_prefix_of_a_million_samples_costs_nothing():
    system = System(79e9, 24e6, 128, 8, 1, 4415, fft_size=256, model="physical")
    assert_matches(system, rbdsp.targets(1.3, 4, 5), pilots.qpsk(system, 128), symbols=slice(1, None, 42))


def test_far_slow_users_within_the_prefix_give_the_papers_echo():
    system = SMALL.replace(cp_fraction=8, n_rx=3)
    user = rbdsp.targets(1.0, 500, 20)
    grid, from_antenna_0 = pilots.qpsk(system, 2), user.copy()
    from_antenna_0["range_m"] += (system.n_tx - 1) * system.wavelength_m / 8 * math.cos(1.0)
    physical, paper = (
        simulate.echo(system, user, grid),
        simulate.echo(system.replace(model="paper"), from_antenna_0, grid),
    )
    assert error_db(physical, paper * np.sign(np.vdot(paper, physical))) < -45


def test_pilots_that_change_in_place_are_noticed():
    grid, user = pilots.qpsk(SMALL), rbdsp.targets(1, 30)
    before = simulate.echo(SMALL, user, grid)
    grid *= 2
    np.testing.assert_allclose(simulate.echo(SMALL, user, grid), 2 * before, rtol=1e-5)


@pytest.mark.parametrize(
    "call", [simulate.echo, bounds.crb, lambda system, *a, **k: Radio(system).echo(*a, **k)]
)
def test_too_few_preceding_symbols_are_a_warning_with_the_remedy(call):
    user = rbdsp.targets(1, 100)
    with pytest.warns(
        UserWarning, match="reaches back 2 symbols.*holds 1.*give 2 preceding symbols"
    ) as caught:
        call(SMALL, user, preceding=pilots.qpsk(SMALL))
    assert len(caught) == 1
    with warnings.catch_warnings(action="error"):
        call(SMALL, user, preceding=np.zeros((2, 48)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"preceding": np.ones((48, 2))}, "preceding.*transposed"),
        ({"preceding": np.full((1, 48), math.nan)}, "preceding must be finite"),
        ({"pilots": np.full((1, 48), math.nan, complex)}, "pilots must be finite"),
        ({"users": rbdsp.targets(1, 30, gain=1e40)}, "overflows"),
        ({"users": rbdsp.targets(1, 1e300)}, "range_m must stay"),
        ({"users": rbdsp.targets(1, 1e4, 1e9)}, "too far within one symbol"),
        ({"users": rbdsp.targets(1, 0.01, 400), "pilots": np.ones((100, 48))}, "reaches the array"),
    ],
)
def test_what_cannot_be_simulated_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        simulate.echo(**{"system": SMALL, "users": rbdsp.targets(1, 30), **change})


@pytest.mark.parametrize("system", [SMALL, SMALL.replace(cp_fraction=1, grid="integer", n_tx=32)])
@pytest.mark.parametrize("n_symbols", [1, 5])
def test_the_bound_equals_that_of_the_direct_sums(system, n_symbols):
    users = rbdsp.targets([0.8, 1.9], [0.5, 20], [300, -40], [1, 2j])
    grid, preceding = pilots.qpsk(system, n_symbols), pilots.qpsk(system, seed=1)
    columns = []
    for field, step in (
        ("angle_rad", 1e-5),
        ("range_m", 1e-4),
        ("velocity_mps", 0.1),
        ("gain", 1),
        ("gain", 1j),
    ):
        for user in users:
            pair = np.array([user, user])
            pair[field] += [step, -step]
            pair["gain"][1] *= -1
            columns.append(physical_echo(system, pair, grid, preceding).ravel() / abs(2 * step))
    jacobian = np.array(columns)
    expected = np.sqrt(np.diag(np.linalg.inv(2 / 3 * (jacobian.conj() @ jacobian.T).real))).reshape(5, 2)
    bound = bounds.crb(system, users, grid, 3.0, preceding)
    np.testing.assert_allclose(
        np.array(bound.tolist()).T, [*expected[:3], np.hypot(*expected[3:])], rtol=1e-3
    )


def test_the_bound_is_infinite_for_twins_and_for_an_echo_that_has_not_arrived():
    twins = bounds.crb(SMALL, rbdsp.targets([1, 1], 30), pilots.qpsk(SMALL))
    assert np.isinf(twins["range_m"]).all()
    late = bounds.crb(SMALL, rbdsp.targets(1, 2000), pilots.qpsk(SMALL), preceding=np.zeros((30, 48)))
    assert late["range_m"] > 30 * bounds.crb(SMALL, rbdsp.targets(1, 2000), pilots.qpsk(SMALL))["range_m"]


@pytest.mark.parametrize("cp_fraction", [1 / 16, 2])
def test_a_radio_with_measured_settings_and_a_timing_offset(cp_fraction):
    system = SMALL.replace(cp_fraction=cp_fraction)
    radio = Radio(system, delay_error_s=3e-9, phase_bits=3, channel_phase_error_rad=1, timing_offset_s=4e-8)
    users, grid, preceding = (
        rbdsp.targets([1, 2], [3, 60], [200, -90]),
        pilots.qpsk(system, 3),
        pilots.ones(system),
    )
    phases_rad = radio.phases_rad + 2 * np.pi * system.carrier_hz * 4e-8
    expected = physical_echo(
        system, users, grid, preceding, delays_s=radio.delays_s + 4e-8, phases_rad=phases_rad
    )
    for each in radio, pickle.loads(pickle.dumps(radio)):
        assert (
            error_db(each.echo(users, grid, preceding=preceding), expected * radio.channel_gains[:, None])
            < LIMIT_DB
        )


def test_leakage_follows_the_preceding_symbols_and_has_the_power_of_incoherent_antennas():
    system = SMALL.replace(n_rx=60)
    radio, grid = Radio(system, leakage_gain=0.1), pilots.qpsk(system, 4)
    whole = radio.echo(NOBODY, grid, preceding=np.zeros((1, 48)))
    assert np.mean(np.abs(whole[1:]) ** 2) == pytest.approx(0.01 * 8 * 48, rel=0.12)
    assert error_db(radio.echo(NOBODY, grid[2:], preceding=grid[:2]), whole[2:]) < -100


def test_phase_noise_grows_with_the_round_trip():
    system, tone = SMALL.replace(grid="integer", cp_fraction=0), np.tile(np.arange(48) == 20, (40, 1))
    user = rbdsp.targets(system.codebook_rad[20], 100)
    radio, clean = Radio(system, linewidth_hz=2e5), simulate.echo(system, user, tone)
    kept = np.mean([radio.echo(user, tone, rng=seed) / clean for seed in range(30)])
    assert kept == pytest.approx(np.exp(-math.pi * 2e5 * (radio.delays_s + 200 / C)).mean(), abs=0.04)
    assert error_db(Radio(system, linewidth_hz=1e-6).echo(user, tone, rng=0), clean) < LIMIT_DB


def test_a_dc_offset_is_added_after_the_channel_gains_and_before_the_converter():
    samples = Radio(SMALL, dc_offset=[1 + 2j, 9], channel_gains=[5, 5], adc_full_scale=4).echo(NOBODY)
    np.testing.assert_array_equal(samples[0].T, [[1 + 2j, 4]] * 64)
