"""The faults of `Radio` that a survey learns, each against what it should do to an echo."""

import math

import numpy as np
import pytest

import rbdsp
from rbdsp import System, beams, pilots, simulate
from rbdsp.simulate import Radio
from tests.array_reference import channel_echo, sample_echo
from tests.array_systems import kinds
from tests.simulate.test_simulate_radio import NOBODY, error_db

SYSTEM = System(28e9, 960e3, 99, 8, 2, 1 / 2, np.radians([30, 150]), 128, "physical", "integer")
PILOTS = pilots.qpsk(SYSTEM, 3)
USERS = rbdsp.targets([1.0, 2.0], [6, 30], [20, -30], [1, 0.5j])
LINEAR = {"backoff_db": math.inf, "phase_noise_dbc_hz": -math.inf}


@pytest.mark.parametrize("system", [SYSTEM, kinds(SYSTEM)["taper"], kinds(SYSTEM)["aside"]])
@pytest.mark.parametrize("domain", ["samples", "channel"])
def test_a_radio_is_what_its_calibration_says(system, domain):
    faults = {"pitch_scale": 1.08, "channel_skew_s": [0, 8e-9], "timing_offset_s": 2e-8, **LINEAR}
    radio, times_s = Radio(system, as_built=True, seed=2, **faults), [0, 2e-6, 9e-6]
    c, tx, rx = radio.calibration, system.tx_array, system.rx_array
    delays_s = tx.delays_s + c.tx_delays_s + 2 * c.range_offset_m / 299_792_458
    built = system.replace(
        tx=rbdsp.Array(1.08 * tx.positions_m, delays_s, tx.weights * c.tx_gains),
        rx=rbdsp.Array(1.08 * rx.positions_m),
    )
    sent, echo = (
        PILOTS + c.tx_image_gain * PILOTS[:, ::-1].conj(),
        {"samples": sample_echo, "channel": channel_echo},
    )
    expected = np.stack(
        [echo[domain](built, USERS, sent * c.band_response[r], times_s)[:, r] for r in (0, 1)], 1
    )
    expected *= c.channel_gains[:, None]
    expected += c.image_gains[:, None] * expected[..., :: -1 if domain == "channel" else 1].conj()
    assert error_db(radio.echo(USERS, PILOTS, domain=domain, symbol_times_s=times_s), expected) < -80


def test_as_built_has_the_stated_sizes_and_each_can_be_replaced():
    system = SYSTEM.replace(n_tx=1000, n_rx=200)
    c = Radio(system, as_built=True).calibration
    sizes = [
        np.std(20 * np.log10(np.abs(c.tx_gains))) / 0.7,
        np.std(np.angle(c.tx_gains, deg=True)) / 8,
        np.std(c.tx_delays_s) / abs(0.05 * system.delay_step_s),
        np.std(20 * np.log10(np.abs(c.channel_gains))),
        np.std(np.angle(c.channel_gains, deg=True)) / 60,
        np.mean(20 * np.log10(np.abs(c.band_response[:, [0, -1]]))) / -2,
        *(20 * np.log10(np.abs([c.tx_image_gain, *c.image_gains])) / -38),
    ]
    np.testing.assert_allclose(sizes, 1, atol=0.15)
    other = Radio(system, as_built=True, gain_error_db=0, image_db=-math.inf).calibration
    np.testing.assert_allclose(other.tx_gains, np.sign(c.tx_gains))
    assert other.image_gains is None
    np.testing.assert_array_equal(other.band_response, c.band_response)


def test_the_amplifier_follows_rapps_curve():
    tone = np.arange(99) == 30
    ratio = Radio(SYSTEM, backoff_db=3).echo(USERS, tone) / simulate.echo(SYSTEM, USERS, tone)
    np.testing.assert_allclose(ratio, (1 + 10 ** (-6 / 10)) ** -0.25, rtol=1e-3)
    clean, distorted = simulate.echo(SYSTEM, USERS, PILOTS), Radio(SYSTEM, backoff_db=11).echo(USERS, PILOTS)
    assert -48 < error_db(distorted, clean * np.vdot(clean, distorted) / np.vdot(clean, clean)) < -36


@pytest.mark.parametrize("range_m", [5, 50])
def test_shared_phase_noise_cancels_but_for_the_round_trip(range_m):
    """A flat density S up to f₀ has the variance π·S·f₀, and forgets as exp(−2π·f₀·τ)."""
    user, grid = rbdsp.targets(1.2, range_m), np.tile(PILOTS[0], (1000, 1))
    noisy = Radio(SYSTEM, phase_noise_dbc_hz=-92).echo(user, grid, rng=0)
    variance = 2 * math.pi * 10**-9.2 * 500e3 * -math.expm1(-2 * math.pi * 500e3 * 2 * range_m / 299_792_458)
    assert error_db(noisy, simulate.echo(SYSTEM, user, grid)) == pytest.approx(
        10 * math.log10(variance), abs=0.7
    )


@pytest.mark.parametrize("domain", ["samples", "channel"])
def test_each_channel_has_its_own_noise(domain):
    radio = Radio(SYSTEM, channel_gains=[1, 0.1], channel_noise_db=[3, 20])
    noise = radio.echo(NOBODY, np.ones((100, 99)), 5.0, 0, domain=domain)
    np.testing.assert_allclose(np.mean(np.abs(noise) ** 2, axis=(0, 2)), [10, 5], rtol=0.05)


def test_a_spur_keeps_its_phase_through_the_prefixes():
    tone = Radio(SYSTEM, spur_hz=10.3e6, spur_amplitude=2).echo(NOBODY, PILOTS, rng=0)[:, 1]
    time_s = (np.arange(3)[:, None] * 192 + np.arange(128)) / SYSTEM.sample_rate_hz
    np.testing.assert_allclose(
        tone, 2 * np.sign(tone[0, 0]) * np.exp(2j * np.pi * 10.3e6 * time_s), atol=1e-5
    )


def test_a_group_delay_error_leaves_the_carrier_alone():
    radio, (delays_s, phases_rad) = Radio(SYSTEM, group_delay_error_s=1e-9), beams.hardware_settings(SYSTEM)
    turns_rad = radio.phases_rad - phases_rad - 2 * np.pi * 28e9 * (radio.delays_s - delays_s)
    np.testing.assert_allclose(np.exp(1j * turns_rad), 1, atol=1e-9)
    assert np.std(radio.delays_s - delays_s) > 3e-10


@pytest.mark.parametrize(
    "options",
    [
        {"as_built": "yes"},
        {"gain_error_db": -1},
        {"group_delay_error_s": 0.5},
        {"tx_gains": [1, 1]},
        {"pitch_scale": 0},
        {"ripple": 2},
        {"band_response": np.ones((99, 2))},
        {"channel_skew_s": [0, 1]},
        {"channel_noise_db": [0, 1, 2]},
        {"image_db": 38},
        {"backoff_db": math.nan},
        {"phase_noise_dbc_hz": 92},
        {"phase_noise_bandwidth_hz": 0},
        {"spur_hz": 28e9},
        {"spur_amplitude": [1, 2]},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        Radio(SYSTEM, **options)
