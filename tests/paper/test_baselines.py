import numpy as np
import pytest

import rbdsp
from rbdsp import Flag, System
from rbdsp.baselines import BeamSweep

C = 299_792_458.0
THREE = rbdsp.targets(np.radians([48.3, 58.9, 131.0]), [100, 250, 171], [140, -35, 10], [6.25j, 1, -2.1])


def direct_sweep(system, users, n_chips):
    """Sums over antennas and spectral lines, slot by slot."""
    k = np.arange(n_chips)
    code = np.exp(1j * np.pi * k * (k + n_chips % 2) / n_chips) / np.sqrt(n_chips)
    lines_hz = (k - (n_chips - 1) / 2) * system.spacing_hz
    t = k / (n_chips * system.spacing_hz)
    samples = np.zeros((system.n_subcarriers, system.n_rx, n_chips), complex)
    for slot, direction in enumerate(system.codebook_rad):
        for user in users:
            u = np.cos(user["angle_rad"])
            beam = np.exp(1j * np.pi * np.arange(system.n_tx) * (u - np.cos(direction))).sum()
            pulse = code @ np.exp(2j * np.pi * np.outer(lines_hz, t - 2 * user["range_m"] / C))
            doppler_hz = 2 * user["velocity_mps"] * system.carrier_hz / C
            pulse *= np.exp(2j * np.pi * doppler_hz * (slot * system.symbol_s + t))
            samples[slot] += (
                user["gain"] * beam * np.outer(np.exp(-1j * np.pi * np.arange(system.n_rx) * u), pulse)
            )
    return samples


SYSTEMS = [
    (System(), 7),
    (System(n_rx=10), 7),
    (System.design(n_tx=65, carrier_hz=28e9, spacing_hz=120e3, n_rx=4, coverage_rad=(0.5, 2.6)), 16),
]


@pytest.mark.parametrize(("system", "n_chips"), SYSTEMS)
def test_echo_matches_direct_sums(system, n_chips):
    expected = direct_sweep(system, THREE, n_chips)
    samples = BeamSweep(system, n_chips=n_chips).echo(THREE)
    assert np.abs(samples - expected).max() < 1e-5 * np.abs(expected).max()


@pytest.mark.parametrize(("system", "n_chips"), SYSTEMS)
def test_noiseless_users_come_out_right(system, n_chips):
    found = BeamSweep(system, n_chips=n_chips)(direct_sweep(system, THREE, n_chips), 3)
    if system.n_rx == 1:
        nearest = np.rint(system.subcarrier_at(THREE["angle_rad"])).astype(int)
        np.testing.assert_array_equal(found["angle_rad"], system.codebook_rad[nearest])
    else:
        np.testing.assert_allclose(found["angle_rad"], THREE["angle_rad"], atol=1e-6)
    np.testing.assert_allclose(found["range_m"], THREE["range_m"], atol=2e-3)
    np.testing.assert_allclose(found["velocity_mps"], THREE["velocity_mps"], atol=2e-3)
    np.testing.assert_allclose(found["gain"], THREE["gain"], rtol=0.01)
    assert not found["flags"].any()


def test_a_sweep_has_the_snr_of_one_rainbow_symbol():
    from tests.reference import direct_echo

    system, user = System(), THREE[1:2]
    sweep = BeamSweep(system)
    noise_power = np.mean(np.abs(sweep.echo(THREE[:0], noise_power=1.0, rng=1)) ** 2)
    snr = np.sum(np.abs(sweep.echo(user)) ** 2) / noise_power
    assert snr == pytest.approx(np.sum(np.abs(direct_echo(system, user)) ** 2), rel=0.05)
    assert sweep.training_s == pytest.approx(579 * 4.6875e-6)


def test_errors_in_noise_are_those_of_a_matched_filter():
    system, user, noise_power = System(n_rx=10), THREE[1:2], 1e3
    sweep, rng = BeamSweep(system), np.random.default_rng(0)
    found = sweep.batch([sweep.echo(user, noise_power, rng) for _ in range(150)], 1)
    snr = np.sum(np.abs(sweep.echo(user)) ** 2) / (noise_power * 7 / 579)
    # The textbook bounds: a phase slope over 7 lines of the code, and over 10 antennas.
    range_m = system.max_range_m / (2 * np.pi * np.std(np.arange(7)) * np.sqrt(2 * snr))
    angle_rad = 1 / (np.pi * np.sin(user["angle_rad"]) * np.std(np.arange(10)) * np.sqrt(2 * snr))
    for field, bound in [("range_m", range_m), ("angle_rad", angle_rad)]:
        assert 0.8 < np.sqrt(np.mean((found[field] - user[field]) ** 2)) / bound < 1.25
    np.testing.assert_array_equal(found["frame"], np.arange(150))


@pytest.mark.parametrize("n_rx", [1, 10])
def test_stated_deviations_match_the_errors_up_to_the_speed_limit(n_rx):
    system, rng = System(n_rx=n_rx), np.random.default_rng(4)
    sweep = BeamSweep(system)
    users = np.stack([rbdsp.simulate.random_scene(system, 2, rng=rng) for _ in range(150)])
    users["velocity_mps"][:, 0] = rng.choice([-1, 1], 150) * rng.uniform(145, 159, 150)
    frames = [sweep.echo(scene, rbdsp.simulate.noise_power_for_snr(scene, -30), rng) for scene in users]
    found = sweep.batch(frames, 2).reshape(users.shape)
    for name, unit in [("angle", "rad"), ("range", "m"), ("velocity", "mps")]:
        scores = (found[f"{name}_{unit}"] - users[f"{name}_{unit}"]) / found[f"{name}_std_{unit}"]
        assert 0.85 < np.sqrt(np.mean(scores**2)) < 1.15


@pytest.mark.parametrize(("system", "n_chips"), [*SYSTEMS, (System(fft_size=1024), 7)])
def test_snr_means_what_an_estimators_does(system, n_chips):
    sweep, user = BeamSweep(system, n_chips=n_chips), THREE[2:]
    found = sweep.batch([sweep.echo(user, 100.0, seed) for seed in range(10)], 1)
    assert found["snr_db"].mean() == pytest.approx(10 * np.log10(2.1**2 / 100), abs=0.5)
    (rainbow,) = rbdsp.estimate.Estimator(system)(rbdsp.simulate.echo(system, user, None, 100.0, 0), 1)
    assert found["snr_db"].mean() == pytest.approx(rainbow["snr_db"], abs=1)


def test_fast_users_alias():
    sweep = BeamSweep(System())
    found = sweep(sweep.echo(rbdsp.targets(1.0, 150, 250)), 1)
    assert found["velocity_mps"] == pytest.approx(250 - 2 * sweep.max_speed_mps, abs=10)


@pytest.mark.parametrize("scale", [1e-30, 1.0, 1e30])
def test_noise_alone_is_flagged_weak(scale):
    sweep, rng = BeamSweep(System()), np.random.default_rng(2)
    found = sweep.batch([sweep.echo(THREE[:0], scale, rng) for _ in range(40)], 2)
    assert len(found) == 80
    assert (found["flags"] & Flag.WEAK).all()


@pytest.mark.parametrize("n_rx", [1, 10])
def test_endfire_is_finite_and_flagged(n_rx):
    sweep = BeamSweep(System(n_rx=n_rx))
    found = sweep(sweep.echo(rbdsp.targets(0.0, 200, 50), 1.0, rng=3), 1)
    assert np.abs(np.cos(found["angle_rad"])) == pytest.approx(1, abs=1e-3)
    assert found["flags"] == Flag.ENDFIRE


def test_silent_frames_have_no_targets():
    sweep = BeamSweep(System())
    found = sweep.batch([sweep.echo(THREE[:0]), sweep.echo(THREE)], 3)
    assert found["frame"].tolist() == [1, 1, 1]


def test_bad_input_names_its_cause():
    sweep = BeamSweep(System())
    frames = np.stack([sweep.echo(THREE)] * 2)
    frames[1, 5, 0, 3] = np.nan
    for call, message in [
        (lambda: sweep.batch(frames, 1), "frame 1"),
        (lambda: sweep(frames[0].real, 1), "complex"),
        (lambda: sweep(frames[0, 1:], 1), r"shape \(579, 1, 7\)"),
        (lambda: sweep(frames[0], None), "n_targets"),
        (lambda: BeamSweep(System(), n_chips=1), "n_chips"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
