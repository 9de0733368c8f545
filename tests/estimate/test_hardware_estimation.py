"""Imperfect radios, end to end through the estimator."""

import math

import numpy as np
import pytest

import rbdsp
from rbdsp import System, beams, pilots, simulate
from rbdsp.bounds import crb
from rbdsp.estimate import Estimator
from rbdsp.hardware import LONG_CP_SYSTEM, Calibration, record_background
from rbdsp.simulate import Radio

FIELDS = ("angle_rad", "range_m", "velocity_mps")
NOBODY = rbdsp.targets([], [])
NOISE_POWER = abs(simulate.radar_gain(System(), 250)) ** 2 * 100  # −20 dB for the farthest user
CHANNELS = {"channel_gain_error_db": 1, "channel_phase_error_rad": 1}


def scenes(radio, grid, count):
    rng = np.random.default_rng(11)
    for _ in range(count):
        users = simulate.random_scene(radio.system, 3, rng=rng)
        yield users, radio.echo(users, grid, NOISE_POWER, rng)


def assert_near_the_bound(estimator, radio, grid, count=30, factor=1.4):
    """Three users found in every scene, with an rms error within `factor` of an ideal radio's bound."""
    scaled = []
    for users, samples in scenes(radio, grid, count):
        found, bound = estimator(samples), crb(radio.system, users, grid, NOISE_POWER)
        assert len(found) == 3
        scaled.append([(found[field] - users[field]) / bound[field] for field in FIELDS])
    np.testing.assert_array_less(np.sqrt(np.mean(np.square(scaled), axis=(0, 2))), factor)


def calibrate(radio, grid, **known):
    place = {"angle_rad": 1.2, "range_m": 150.0}
    reflector = rbdsp.targets(**place, gain=simulate.radar_gain(radio.system, 150, rcs_m2=100))
    frame = radio.echo(reflector, grid, NOISE_POWER, 0)
    return Calibration.from_reflector(radio.system, frame, pilots=grid, **place, **known)


def noisy_background(radio, grid):
    static = radio.echo(NOBODY, grid)
    noises = (simulate.echo(radio.system, NOBODY, grid, NOISE_POWER, seed) for seed in range(64))
    return record_background(radio.system, (static + noise for noise in noises))


@pytest.mark.parametrize(
    ("make", "n_rx"), [(pilots.ones, 1), (pilots.recommended, 1), (pilots.recommended, 10)]
)
def test_unannounced_6_bit_phase_shifters_make_no_ghosts(make, n_rx):
    system, rng = System(n_rx=n_rx), np.random.default_rng(6)
    radio, grid = Radio(system, phase_bits=6), make(system)
    estimator = Estimator(system, pilots=grid, max_speed_mps=150)
    right = 0
    for _ in range(300):
        users = simulate.random_scene(system, 3, rng=rng)
        found = estimator(radio.echo(users, grid, simulate.noise_power_for_snr(users, 0), rng))
        right += len(found) == 3 and np.abs(found["angle_rad"] - users["angle_rad"]).max() < math.radians(
            0.02
        )
    assert right >= 297


@pytest.mark.parametrize(
    "faults",
    [{}, {"phase_bits": 3}, {"phase_error_rad": 0.2, "delay_error_s": 3e-13, "delay_resolution_s": 1e-9}],
)
@pytest.mark.parametrize("system", [System(), System(n_subcarriers=668, n_rx=2, fft_size=1024)])
def test_the_real_settings_restore_the_bound(system, faults):
    radio, grid = Radio(system, **faults), pilots.recommended(system)
    estimator = Estimator(system, pilots=grid, delays_s=radio.delays_s, phases_rad=radio.phases_rad)
    assert_near_the_bound(estimator, radio, grid)


def test_the_ideal_settings_change_nothing():
    system = System()
    grid, (delays_s, phases_rad) = pilots.recommended(system), beams.hardware_settings(system)
    ((_, samples),) = scenes(Radio(system), grid, 1)
    plain = Estimator(system, pilots=grid)(samples)
    told = Estimator(system, pilots=grid, delays_s=delays_s, phases_rad=phases_rad)(samples)
    for field, tolerance in zip(FIELDS, (1e-6, 1e-3, 0.03), strict=True):
        np.testing.assert_allclose(told[field], plain[field], atol=tolerance)
    np.testing.assert_allclose(np.abs(told["gain"]), np.abs(plain["gain"]), rtol=1e-3)


@pytest.mark.parametrize("timing_offset_s", [2e-8, -1e-6, System().delay_spread_s])
def test_a_saved_calibration_restores_the_bound(tmp_path, timing_offset_s):
    system = System(n_rx=4)
    radio, grid = Radio(system, timing_offset_s=timing_offset_s, **CHANNELS), pilots.recommended(system)
    calibrate(radio, grid).save(tmp_path / "calibration.toml")
    calibration = Calibration.load(tmp_path / "calibration.toml")
    assert_near_the_bound(Estimator(system, pilots=grid, calibration=calibration), radio, grid)


def test_a_background_removes_leakage_and_clutter():
    system = System(n_rx=2)
    clutter = simulate.random_scene(system, 6, range_m=(30, 200), velocity_mps=(0, 0), rng=0)
    radio, grid = Radio(system, leakage_gain=1e-6, clutter=clutter), pilots.recommended(system)
    estimator = Estimator(system, pilots=grid, background=noisy_background(radio, grid))
    assert_near_the_bound(estimator, radio, grid, count=20)
    assert len(estimator(radio.echo(NOBODY, grid, NOISE_POWER, 100))) == 0


@pytest.mark.parametrize(("method", "n_rx", "n_symbols"), [("sa1o", 1, 1), ("sa2o", 1, 2), ("ma1o", 10, 1)])
def test_the_papers_methods_take_a_calibration_and_a_background(method, n_rx, n_symbols):
    system = System(n_rx=n_rx)
    grid = pilots.ones(system, n_symbols)
    radio = Radio(system, timing_offset_s=4e-8, clutter=rbdsp.targets(1.5, 40, gain=1e-7), **CHANNELS)
    background = radio.echo(NOBODY, grid)
    known = {"background": background, "calibration": calibrate(radio, grid, background=background)}
    users = rbdsp.targets([0.9, 2.0], [120, 180], [40, -90], 1e-8)
    estimator = Estimator(system, method, **known)
    samples = radio.echo(users, grid, NOISE_POWER, 1)
    for found in estimator(samples), estimator.batch(samples[np.newaxis]):
        for field, tolerance in zip(FIELDS, (math.radians(0.3), 1.5, 10), strict=True):
            np.testing.assert_allclose(found[field], users[field], atol=tolerance)


def test_every_remedy_at_once_with_linear_propagation():
    system = LONG_CP_SYSTEM.replace(n_rx=2)
    clutter = rbdsp.targets([0.7, 1.9], [60, 210], gain=3e-8)
    faults = {"phase_bits": 5, "delay_resolution_s": 5e-10, "timing_offset_s": 3e-8, "leakage_gain": 1e-8}
    adc = {"adc_bits": 16, "adc_full_scale": 1e-4}
    radio = Radio(system, propagation="linear", clutter=clutter, **faults, **CHANNELS, **adc)
    grid = pilots.recommended(system)
    known = {"delays_s": radio.delays_s, "phases_rad": radio.phases_rad}
    known["background"] = noisy_background(radio, grid)
    estimator = Estimator(system, pilots=grid, calibration=calibrate(radio, grid, **known), **known)
    assert_near_the_bound(estimator, radio, grid, count=12, factor=1.6)


@pytest.mark.parametrize(
    "options",
    [
        {"calibration": Calibration([1, 1])},
        {"background": np.ones((2, 1, 579), complex)},
        {"background": np.full(579, math.nan, complex)},
        {"delays_s": np.zeros(255), "phases_rad": np.zeros(256)},
        {"phases_rad": np.full(256, math.nan), "delays_s": np.zeros(256)},
    ],
)
def test_what_does_not_fit_the_system_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        Estimator(System(), **options)
