import math

import numpy as np
import pytest

import rbdsp
from rbdsp import System, beams, pilots, simulate
from rbdsp.hardware import LONG_CP_SYSTEM
from rbdsp.simulate import Radio
from tests.reference import C, direct_echo
from tests.simulate.test_simulate import USERS, assert_close

SMALL = System(n_subcarriers=48, n_tx=21, n_rx=2, fft_size=53)
NOBODY = rbdsp.targets([], [])


def linear_echo(radio, users, grid, timing_offset_s=0.0):
    """The modulator's output as a function of time, sent through each antenna's line and over the air."""
    system = radio.system

    def modulator(time_s):
        wave = np.zeros(time_s.shape, complex)
        for symbol, row in enumerate(grid):
            local_s = time_s - symbol * system.symbol_s
            tones = np.exp(2j * np.pi * (local_s[..., None] + system.delay_spread_s) * system.subcarrier_hz)
            wave += (tones @ row) * ((-system.cp_s <= local_s) & (local_s < 1 / system.spacing_hz))
        return wave

    time_s = (
        np.arange(len(grid))[:, None] * system.symbol_s + np.arange(system.fft_size) / system.sample_rate_hz
    )
    samples = np.zeros((len(grid), system.n_rx, system.fft_size), complex)
    for angle_rad, range_m, velocity_mps, gain in users.tolist():
        arrival = gain * np.exp(-1j * np.pi * np.arange(system.n_rx) * math.cos(angle_rad))
        doppler = np.exp(4j * np.pi * velocity_mps / system.wavelength_m * time_s)
        for i, (line_s, phase_rad) in enumerate(zip(radio.delays_s, radio.phases_rad, strict=True)):
            delay_s = line_s - i * system.wavelength_m / 2 * math.cos(angle_rad) / C
            wave = modulator(time_s - delay_s - 2 * range_m / C - timing_offset_s) * doppler
            turn = np.exp(1j * phase_rad - 2j * np.pi * system.carrier_hz * delay_s)
            samples += turn * wave[:, None] * (arrival * radio.channel_gains)[:, None]
    return samples


def error_db(samples, expected):
    return 20 * math.log10(np.linalg.norm(samples - expected) / np.linalg.norm(expected))


@pytest.mark.parametrize(
    "system",
    [
        System(),
        SMALL,
        SMALL.replace(grid="integer"),
        System(6e9, 15e6, 64, 16, 3, 0.25, (0.3, 2.2), 80),
        System(6e9, 15e6, 64, 16, coverage_rad=(0.1, 0.3)),
    ],
)
def test_an_ideal_radio_gives_the_models_echo(system):
    grid = pilots.qpsk(system, 2)
    assert_close(Radio(system).echo(USERS, grid), direct_echo(system, USERS, grid))
    assert_close(Radio(system).echo(USERS, grid, 50.0, 3), simulate.echo(system, USERS, grid, 50.0, 3))


@pytest.mark.parametrize("timing_offset_s", [0.0, 3e-7, -2e-6])
@pytest.mark.parametrize("cp_fraction", [0, 0.125, 1.5])
def test_linear_propagation_equals_a_sum_in_time(cp_fraction, timing_offset_s):
    system = SMALL.replace(cp_fraction=cp_fraction)
    faults = {
        "delay_error_s": 1e-8,
        "phase_bits": 3,
        "channel_gain_error_db": 1,
        "channel_phase_error_rad": 1,
    }
    radio = Radio(system, propagation="linear", timing_offset_s=timing_offset_s, **faults)
    users = np.concatenate([USERS, rbdsp.targets([1.2, 1.3], [1500, 1e6], 50)])  # symbols late, and never
    grid = pilots.qpsk(system, 4)
    assert_close(radio.echo(users, grid), linear_echo(radio, users, grid, timing_offset_s))


def test_linear_propagation_sees_the_preceding_symbols():
    radio, grid = Radio(SMALL.replace(grid="integer"), propagation="linear"), pilots.qpsk(SMALL, 4)
    users = rbdsp.targets([1, 2], [100, 900])
    assert_close(radio.echo(users, grid[2:], preceding=grid[:2]), linear_echo(radio, users, grid)[2:])


def test_linear_and_circular_agree_where_the_presets_cp_reaches_and_not_beyond():
    system = LONG_CP_SYSTEM
    assert system.cp_range_m > 250
    assert (system.cp_fraction * system.fft_size).is_integer()
    radio, grid = Radio(system, propagation="linear"), pilots.recommended(system, 2)
    users = rbdsp.targets([0.5, 1.5, 2.6], [1, 175, system.cp_range_m - 0.01], [-450, 0, 150])
    assert_close(radio.echo(users, grid), simulate.echo(system, users, grid))
    beyond = rbdsp.targets(1.5, system.cp_range_m + 100)
    assert error_db(radio.echo(beyond, grid), simulate.echo(system, beyond, grid)) > -25


@pytest.mark.parametrize(("count", "first_sign"), [(579, 1), (578, -1)])
def test_the_papers_cp_is_too_short_but_a_repeated_symbol_mends_it(count, first_sign):
    user = rbdsp.targets(1.0, 175)
    system = System(n_subcarriers=count)
    grid = pilots.recommended(system)
    expected = simulate.echo(system, user, grid)
    assert error_db(Radio(system, propagation="linear").echo(user, grid), expected) > -10
    repeating = Radio(system.replace(cp_fraction=0), propagation="linear")
    assert_close(repeating.echo(user, grid * [[first_sign], [1]])[1:], expected)


def test_phases_are_rounded_to_the_nearest_step():
    ideal_rad = beams.hardware_settings(System())[1]
    phases_rad = Radio(System(), phase_bits=4).phases_rad
    steps = phases_rad / (2 * math.pi / 16)
    np.testing.assert_allclose(steps, np.rint(steps), atol=1e-9)
    assert set(np.rint(steps)) == set(range(16))
    assert np.abs(np.angle(np.exp(1j * (phases_rad - ideal_rad)))).max() <= math.pi / 16


def test_rounded_delays_get_phases_that_match_them():
    system = System()
    radio = Radio(system, delay_resolution_s=1e-10)
    np.testing.assert_allclose(radio.delays_s / 1e-10, np.rint(radio.delays_s / 1e-10), atol=1e-6)
    # Half a step is five turns of the carrier, but only 1.2° at the band's edge.
    assert -60 < error_db(radio.echo(USERS), simulate.echo(system, USERS)) < -35


def test_errors_have_the_size_asked_for_and_follow_the_seed():
    system = System(n_tx=1000, n_rx=1000)
    faults = {"delay_error_s": 1e-12, "channel_gain_error_db": 2, "channel_phase_error_rad": 0.3}
    radio, (delays_s, phases_rad) = (
        Radio(system, phase_error_rad=0.1, **faults),
        beams.hardware_settings(system),
    )
    sizes = [
        np.std(radio.delays_s - delays_s) / 1e-12,
        np.std(radio.phases_rad - phases_rad) / 0.1,
        np.std(20 * np.log10(np.abs(radio.channel_gains))) / 2,
        np.std(np.angle(radio.channel_gains)) / 0.3,
    ]
    np.testing.assert_allclose(sizes, 1, atol=0.1)
    np.testing.assert_array_equal(Radio(system, **faults).channel_gains, radio.channel_gains)
    assert not np.array_equal(Radio(system, seed=1, **faults).channel_gains, radio.channel_gains)


def test_measured_settings_rebuild_the_same_radio():
    radio = Radio(SMALL, delay_error_s=1e-12, phase_bits=4, channel_phase_error_rad=1)
    twin = Radio(
        SMALL, delays_s=radio.delays_s, phases_rad=radio.phases_rad, channel_gains=radio.channel_gains
    )
    np.testing.assert_array_equal(twin.echo(USERS), radio.echo(USERS))


def test_a_timing_offset_is_a_range_offset():
    farther = USERS.copy()
    farther["range_m"] += 15
    assert_close(Radio(SMALL, timing_offset_s=30 / C).echo(USERS), simulate.echo(SMALL, farther))


@pytest.mark.parametrize("range_m", [100, 1000])
def test_phase_noise_grows_with_each_antennas_round_trip(range_m):
    """A tone through a delay τ keeps exp(−π·linewidth·τ) of its amplitude, on average."""
    system, tone = SMALL, np.tile(np.arange(48) == 20, (30, 1))
    user = rbdsp.targets(system.codebook_rad[20], range_m)
    radio, clean = Radio(system, linewidth_hz=2e4), simulate.echo(system, user, tone)
    kept = np.mean([radio.echo(user, tone, rng=seed) / clean for seed in range(20)])
    assert kept == pytest.approx(np.exp(-math.pi * 2e4 * (radio.delays_s + 2 * range_m / C)).mean(), abs=0.03)
    np.testing.assert_array_equal(radio.echo(user, rng=1), radio.echo(user, rng=1))


def test_adc_clips_and_rounds():
    exact = Radio(SMALL).echo(USERS).view(np.float32)
    assert np.abs(exact).max() > 40
    clipped = Radio(SMALL, adc_full_scale=32).echo(USERS).view(np.float32)
    np.testing.assert_array_equal(clipped, exact.clip(-32, 32))
    rounded = Radio(SMALL, adc_full_scale=32, adc_bits=3).echo(USERS).view(np.float32)
    assert set(rounded.ravel()) == set(range(-28, 29, 8))
    assert np.abs(rounded - clipped).max() <= 4


def test_leakage_is_static_and_has_the_power_of_incoherent_antennas():
    system = SMALL.replace(n_rx=40)
    radio = Radio(system, leakage_gain=0.1)
    leak = radio.echo(NOBODY)
    assert np.mean(np.abs(leak) ** 2) == pytest.approx(0.01 * 21 * 48, rel=0.12)
    assert_close(radio.echo(USERS), leak + direct_echo(system, USERS))


def test_clutter_is_in_every_frame():
    assert_close(Radio(SMALL, clutter=USERS[:2]).echo(USERS[2:]), direct_echo(SMALL, USERS))


@pytest.mark.parametrize(
    "options",
    [
        {"delays_s": np.zeros(20)},
        {"delays_s": np.arange(21) * 88.0},
        {"phases_rad": np.full(21, math.nan)},
        {"delay_resolution_s": 0},
        {"delay_error_s": 5},
        {"phase_bits": 0},
        {"phase_error_rad": 10},
        {"channel_gains": [1]},
        {"channel_gain_error_db": -1},
        {"timing_offset_s": 30},
        {"linewidth_hz": -1},
        {"adc_bits": 8},
        {"adc_full_scale": 0},
        {"leakage_gain": -60},
        {"clutter": [1, 2]},
        {"propagation": "lineal"},
        {"dc_offset": [1, 2, 3]},
        {"seed": None},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        Radio(SMALL, **options)


def test_what_cannot_be_simulated_is_refused():
    with pytest.raises(ValueError, match="overflows"):
        Radio(SMALL).echo(rbdsp.targets(1, 100, gain=1e40))
    with pytest.raises(ValueError, match="round trip"):
        Radio(SMALL, linewidth_hz=1).echo(rbdsp.targets(1, 1e12))
