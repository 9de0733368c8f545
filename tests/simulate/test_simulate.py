import math
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rbdsp
from rbdsp import System, pilots, simulate
from tests.model.test_system import SYSTEMS
from tests.reference import direct_echo

USERS = rbdsp.targets([0.9, 1.7, 2.2], [120, 400, 200], [30, -420, 900], [1, 0.5j, -2])


def assert_close(samples, expected, tolerance=1e-6):
    assert (samples.shape, samples.dtype) == (expected.shape, np.complex64)
    assert np.abs(samples - expected).max() <= tolerance * np.abs(expected).max()


@pytest.mark.parametrize(
    "system",
    [
        *(each.replace(model="paper") for each in SYSTEMS),
        System(n_rx=10),
        System(n_subcarriers=668, fft_size=701),
    ],
)
def test_echo_equals_direct_sums(system):
    grid = pilots.qpsk(system, 3) * (np.arange(system.n_subcarriers) % 7)
    assert_close(simulate.echo(system, USERS), direct_echo(system, USERS))
    assert_close(simulate.echo(system, USERS, grid), direct_echo(system, USERS, grid))


@pytest.mark.parametrize("nudge_rad", [0, 1e-12, 1e-8, 2e-6, 4e-6, 1e-5])
@pytest.mark.parametrize("n_tx", [255, 256])
def test_echo_on_and_beside_a_peak_and_its_grating_lobe(nudge_rad, n_tx):
    system = System(n_tx=n_tx)
    users = rbdsp.targets([nudge_rad, system.codebook_rad[200] + nudge_rad, math.pi], [100, 0, 700])
    assert_close(simulate.echo(system, users), direct_echo(system, users))


@settings(max_examples=60)
@given(st.integers(2, 90), st.integers(0, 40), st.integers(2, 70), st.integers(1, 11), st.integers(0, 999))
def test_echo_of_random_systems(count, padding, n_tx, n_users, seed):
    rng = np.random.default_rng(seed)
    coverage_rad = np.sort(rng.uniform(0, math.pi, 2))
    carrier_hz, cp_fraction = 10 ** rng.uniform(8, 11), rng.uniform(0, 1)
    system = System(carrier_hz, 120e3, count, n_tx, 1 + seed % 3, cp_fraction, coverage_rad, count + padding)
    users = simulate.random_scene(system, n_users, angle_rad=(0, math.pi), velocity_mps=(-1e3, 1e3), rng=rng)
    grid = pilots.qpsk(system, 1 + seed % 2, seed=seed)
    assert_close(simulate.echo(system, users, grid), direct_echo(system, users, grid))


def test_other_layouts_give_the_same_echo():
    system = System()
    expected = simulate.echo(system, USERS[[0, 2]])
    frozen = np.ones((1, 579), complex)
    frozen.flags.writeable = False
    for grid in [1] * 579, np.ones((1, 579), np.complex64), np.ones((1, 1158), complex)[:, ::2], frozen:
        np.testing.assert_array_equal(simulate.echo(system, USERS[::2], grid), expected)


def test_noise_is_white_circular_and_seeded():
    system, nobody = System(n_rx=100), rbdsp.targets([], [])
    noise = simulate.echo(system, nobody, noise_power=4e-12, rng=1)
    unit = noise.ravel().astype(complex) / 2e-6
    assert np.mean(np.abs(unit) ** 2) == pytest.approx(1, abs=0.02)
    assert max(abs(np.mean(unit**2)), abs(np.mean(unit[1:] * unit[:-1].conj()))) < 0.02
    np.testing.assert_array_equal(noise, simulate.echo(system, nobody, None, 4e-12, np.random.default_rng(1)))
    assert not np.array_equal(noise, simulate.echo(system, nobody, None, 4e-12, 2))


def test_noise_adds_to_the_echo():
    system = System()
    parts = simulate.echo(system, USERS) + simulate.echo(system, USERS[:0], None, 100, 5)
    assert_close(simulate.echo(system, USERS, None, 100, 5), parts)


def test_threads_do_not_share_buffers():
    system = System()
    scenes = [simulate.random_scene(system, 3, rng=seed) for seed in range(300)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda users: simulate.echo(system, users), scenes))
    np.testing.assert_array_equal(together, [simulate.echo(system, users) for users in scenes])


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("angle_rad", 60),
        ("angle_rad", math.nan),
        ("range_m", -1),
        ("range_m", math.inf),
        ("velocity_mps", math.nan),
        ("velocity_mps", math.inf),
        ("gain", math.inf),
        ("gain", 1e40),
    ],
)
def test_a_user_spoilt_after_construction_is_named_and_leaves_no_trace(field, value):
    system, users = System(), USERS.copy()
    before = simulate.echo(system, users)
    users[field][1] = value
    with pytest.raises(ValueError, match=field):
        simulate.echo(system, users)
    np.testing.assert_array_equal(simulate.echo(system, USERS), before)


@pytest.mark.parametrize(
    "change",
    [
        {"system": "table1"},
        {"users": [1, 2]},
        {"pilots": np.full((1, 579), math.nan, complex)},
        {"pilots": np.full((1, 579), math.nan, complex), "users": USERS[:0]},
        {"pilots": np.ones((1, 580), complex)},
        {"pilots": np.ones((0, 579), complex)},
        {"noise_power": -1.0},
        {"noise_power": math.nan},
        {"noise_power": 1e100},
        {"rng": -1, "noise_power": 1.0},
    ],
)
def test_bad_arguments_are_named(change):
    with pytest.raises(ValueError, match=next(iter(change))):
        simulate.echo(**{"system": System(), "users": USERS, **change})


def test_radar_equation():
    system = System(carrier_hz=rbdsp.SPEED_OF_LIGHT_MPS / 0.01)
    gains = simulate.radar_gain(system, [100, 200, 100 + 0.01 / 8], rcs_m2=10, power_w=2)
    # 33 dBm − 40 dB(λ²) + 10 dBsm − 33 dB((4π)³) − 80 dB(R⁴)
    assert 20 * np.log10(np.abs(gains[:2])) + 30 == pytest.approx([-109.97, -122.01], abs=0.01)
    assert gains[2] / gains[0] == pytest.approx(-1j, abs=1e-4)


def test_noise_levels():
    assert simulate.noise_power_for_snr(USERS, -20) == pytest.approx(25)
    level_w = simulate.noise_power_for_density(System(spacing_hz=1e5, fft_size=1000), noise_figure_db=4)
    assert 10 * math.log10(level_w) + 30 == pytest.approx(-174 + 80 + 4)


def test_random_scenes_are_uniform_over_what_is_allowed():
    system, rng = System(), np.random.default_rng(0)
    options = {"angle_rad": (1, 2), "range_m": (50, 60), "velocity_mps": (5, 6), "min_separation_rad": 0.2}
    scenes = np.array([simulate.random_scene(system, 3, **options, rng=rng) for _ in range(1500)])
    for field in "angle_rad", "range_m", "velocity_mps":
        assert options[field][0] <= scenes[field].min() < scenes[field].max() <= options[field][1]
    assert np.diff(scenes["angle_rad"]).min() >= 0.2
    free = np.sort(rng.uniform(1, 2, (20000, 3)))
    kept = free[(np.diff(free) >= 0.2).all(axis=1)]
    np.testing.assert_allclose(scenes["angle_rad"].mean(axis=0), kept.mean(axis=0), atol=0.012)
    np.testing.assert_allclose(scenes["gain"], simulate.radar_gain(system, scenes["range_m"]))
    np.testing.assert_array_equal(*(simulate.random_scene(system, 3, rng=9) for _ in range(2)))


def test_scenes_that_are_empty_or_just_fit():
    assert len(simulate.random_scene(System(), 0)) == 0
    np.testing.assert_allclose(
        np.degrees(simulate.random_scene(System(), 13)["angle_rad"]), range(30, 151, 10)
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate.random_scene(System(), 14), "min_separation_rad"),
        (lambda: simulate.random_scene(System(), 1, angle_rad=(30, 150)), "degrees"),
        (lambda: simulate.random_scene(System(), 1, range_m=(0, 10)), "range_m"),
        (lambda: simulate.random_scene(System(), 1, velocity_mps=150), "velocity_mps"),
        (lambda: simulate.radar_gain(System(), 0), "range_m"),
        (lambda: simulate.radar_gain(System(), [1, 2], rcs_m2=[1, 2, 3]), "rcs_m2"),
        (lambda: simulate.noise_power_for_snr(USERS[:0], 0), "no users"),
        (lambda: simulate.noise_power_for_snr(USERS, math.nan), "snr_db"),
    ],
)
def test_bad_scenes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("can_cache", [True, False])
def test_kernels_run_whether_or_not_they_can_be_cached(tmp_path, can_cache):
    package = tmp_path / "rbdsp"
    shutil.copytree(Path(rbdsp.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__", "*.c"))
    # Files where the folders should be stop even root, which permissions would not.
    (tmp_path / "home").touch()
    if not can_cache:
        (package / "_echo" / "__pycache__").touch()
    env = {key: value for key, value in os.environ.items() if not key.startswith(("NUMBA_", "XDG_"))}
    env |= {"HOME": str(tmp_path / "home"), "PYTHONPATH": str(tmp_path)}
    code = "import rbdsp; print(rbdsp.beams.beampattern(rbdsp.System(), 0.0)[0])"
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=env, capture_output=True, text=True)
    assert (run.stdout.strip(), run.stderr) == ("65536.0", "")
    assert any(tmp_path.rglob("*.nbi")) == can_cache
