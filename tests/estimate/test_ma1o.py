"""MA1O: accuracy on Table I with ten antennas, and what it says when the array cannot decide."""

import csv
import tomllib

import numpy as np
import pytest

import rbdsp
from rbdsp import Flag, simulate
from rbdsp.estimate import Estimator, ma1o, simd_variants
from rbdsp.hardware import Calibration
from tests.array_scenes import gaussian, steering
from tests.reference import direct_echo
from tests.scenes import DEGREES, STD_FIELDS, apart, columns, rms, trials

SYSTEM = rbdsp.System(n_rx=10)
USERS = rbdsp.targets(np.radians([50, 85, 120]), [120, 170, 220], [-400, 30, 250], [1, 0.7j, -0.5])
BIN_MPS = 359.75  # a Doppler shift of one subcarrier
TARGET = np.array([0.004, 0.1, 0.2])  # degrees, metres and m/s, at −20 dB


def frame_of(users, noise_power=1.0, pilots=None, system=SYSTEM):
    return simulate.echo(system, users, pilots, noise_power, rng=0)


def assert_found(found, users, tolerance=TARGET):
    assert len(found) == len(users)
    assert (np.abs(columns(found) - columns(users)) * DEGREES <= tolerance).all(), found


@pytest.mark.parametrize("angle_method", ["anm", "root_music"])
def test_three_users_at_minus_20_db(angle_method):
    run = trials(Estimator(SYSTEM, "ma1o", angle_method=angle_method), 3, 300, speed_mps=450)
    found = run.estimates()
    assert (rms(run.errors(found)) * DEGREES <= TARGET).all()
    assert not found["flags"].any()
    assert (run.counts() == 3).all()
    assert np.abs(found["gain"] / run.truth["gain"] - 1).mean() < 0.02
    weakest_db = found["snr_db"].reshape(-1, 3).min(axis=1)
    assert weakest_db == pytest.approx(np.full(300, -20), abs=0.3)


def test_range_at_plus_20_db():
    run = trials(Estimator(SYSTEM, "ma1o"), 3, 200, snr_db=20, speed_mps=450, seed=1)
    assert np.abs(run.errors()[:, 1]).max() <= 2e-3


@pytest.mark.parametrize("pilots", ["ones", "qpsk"])
def test_speeds_of_many_subcarriers(pilots):
    estimator = Estimator(SYSTEM, "ma1o", getattr(rbdsp.pilots, pilots)(SYSTEM))
    run = trials(estimator, 3, 100, speed_mps=15 * BIN_MPS, seed=2)
    assert (rms(run.errors()) * DEGREES <= TARGET).all()


@pytest.mark.parametrize(
    ("snr_db", "range_m"), [(-45, (100, 250)), (-20, (100, 250)), (10, (100, 250)), (-20, (300, 600))]
)
def test_reported_deviations_match_the_errors(snr_db, range_m):
    """Beyond 275 m, all-ones pilots leave Doppler to the array's angle alone."""
    run = trials(Estimator(SYSTEM, "ma1o"), 3, 150, snr_db=snr_db, speed_mps=450, range_m=range_m, seed=3)
    found = run.estimates()
    scores = run.errors(found) / columns(found, STD_FIELDS)
    assert rms(scores) == pytest.approx([1, 1, 1], abs=0.2)
    assert np.abs(scores).max() < 5


@pytest.mark.parametrize("pilots", ["ones", "qpsk"])
def test_faint_users_are_right_or_flagged(pilots):
    estimator = Estimator(SYSTEM, "ma1o", getattr(rbdsp.pilots, pilots)(SYSTEM))
    run = trials(estimator, 3, 150, snr_db=-57, speed_mps=450, seed=4)
    found = run.estimates()
    wrong = (np.abs(run.errors(found)) > 6 * columns(found, STD_FIELDS)).any(axis=1)
    assert np.mean(wrong & (found["flags"] == 0)) <= 0.01
    assert np.mean(wrong) <= 0.1


@pytest.mark.parametrize(
    "system",
    [
        rbdsp.System(n_rx=4),
        rbdsp.System(n_rx=7, n_subcarriers=600, fft_size=1024),
        rbdsp.System(n_rx=33, n_subcarriers=1439),
        rbdsp.System(n_rx=8, n_subcarriers=301),
        rbdsp.System(28e9, 120e3, 792, 128, 6, coverage_rad=(0.35, 2.8), fft_size=1024),
    ],
    ids=lambda system: f"{system.n_rx}x{system.n_subcarriers}",
)
@pytest.mark.parametrize("pilots", ["ones", "qpsk"])
def test_other_systems(system, pilots):
    estimator = Estimator(system, "ma1o", getattr(rbdsp.pilots, pilots)(system))
    run = trials(estimator, 3, 30, snr_db=-10, speed_mps=450, seed=5)
    assert (rms(run.errors() / run.bound()) < 1.3).all()


@pytest.mark.parametrize("simd", simd_variants())
def test_each_simd_variant_on_direct_sums(simd):
    found = Estimator(SYSTEM, "ma1o", simd=simd)(direct_echo(SYSTEM, USERS))
    assert_found(found, USERS, [1e-5, 1e-4, 1e-2])
    assert found["gain"] == pytest.approx(USERS["gain"], abs=1e-3)


@pytest.mark.parametrize("n_users", [1, 2, 4, 6])
def test_users_are_counted(n_users):
    run = trials(Estimator(SYSTEM, "ma1o"), n_users, 40, snr_db=-30, speed_mps=450, seed=n_users)
    assert (run.counts() == n_users).all()


def test_nine_users_on_ten_antennas():
    users = rbdsp.targets(np.linspace(0.6, 2.5, 9), np.linspace(100, 240, 9), np.linspace(-400, 400, 9))
    assert_found(ma1o(SYSTEM, frame_of(users), 9), users)


def test_as_many_users_as_antennas_are_refused():
    with pytest.raises(ValueError, match='method="ml"'):
        ma1o(SYSTEM, frame_of(USERS), 10)


@pytest.mark.parametrize(("n_rx", "n_users"), [(2, 2), (2, 5), (3, 3), (4, 6), (10, 10)])
def test_counting_as_many_users_as_antennas_is_flagged(n_rx, n_users):
    run = trials(Estimator(SYSTEM.replace(n_rx=n_rx), "ma1o", max_targets=10), n_users, 30)
    for samples in run.frames:
        found = run.estimator(samples)
        assert (found["flags"] & (Flag.TARGET_LIMIT | Flag.MODEL_MISMATCH)).any()


def test_users_that_look_like_white_noise_to_the_array_are_not_missed():
    system = SYSTEM.replace(n_rx=2)
    found = ma1o(system, frame_of(rbdsp.targets(np.arccos([0.5, -0.5]), 150), system=system))
    assert len(found) == 1
    assert found["flags"] & Flag.TARGET_LIMIT


def test_noise_alone_seldom_holds_a_user():
    rng = np.random.default_rng(6)
    frames = gaussian(rng, 500, 1, 10, 579) * 10 ** rng.uniform(-12, 12, (500, 1, 1, 1))
    assert len(Estimator(SYSTEM, "ma1o", false_alarm=0.01).batch(frames)) <= 10


def test_a_count_too_high_adds_weak_targets_and_spoils_nothing():
    found = ma1o(SYSTEM, frame_of(USERS), 5)
    assert len(found) == 5
    assert_found(found[found["flags"] & Flag.WEAK == 0], USERS)


def test_a_count_too_low_gives_the_strongest():
    assert_found(ma1o(SYSTEM, frame_of(USERS), 2), USERS[:2])


def test_reaching_max_targets_is_visible():
    found = ma1o(SYSTEM, frame_of(USERS), max_targets=2)
    assert_found(found, USERS[:2], 10 * TARGET)
    assert (found["flags"] & Flag.TARGET_LIMIT).all()


def test_users_one_degree_apart():
    users = rbdsp.targets(np.radians([70, 71]), [120, 200], [300, -100])
    assert_found(ma1o(SYSTEM, frame_of(users)), users)


@pytest.mark.parametrize("degrees", [0.2, 0.5])
def test_users_that_the_array_barely_parts_are_right_or_flagged(degrees):
    run = trials(Estimator(SYSTEM, "ma1o"), 2, 100, speed_mps=450, place=apart(degrees), seed=9)
    for users, samples in zip(run.scenes, run.frames, strict=True):
        found = run.estimator(samples)
        trusted = found[found["flags"] == 0]
        errors = np.abs(columns(trusted)[:, None] - columns(users))
        assert (errors < 6 * columns(trusted, STD_FIELDS)[:, None]).all(axis=2).any(axis=1).all()


def test_users_at_one_angle_are_flagged():
    found = ma1o(SYSTEM, frame_of(rbdsp.targets(1.0, [120, 200], [300, -900], [1, 0.7])))
    assert len(found) == 1
    assert found["flags"] & Flag.MODEL_MISMATCH


def test_a_blend_of_two_users_does_not_sway_its_neighbour():
    users = rbdsp.targets(np.radians([62.5, 62.5, 65]), [167, 112, 159], [-19, 12, 1], [0.5, 1, 0.5])
    found = ma1o(SYSTEM, frame_of(users, 0.25))
    assert (found["flags"] & Flag.MODEL_MISMATCH).tolist() == [Flag.MODEL_MISMATCH, 0]
    assert_found(found[1:], users[2:])


@pytest.mark.parametrize("n_rx", [9, 10])
@pytest.mark.parametrize("degrees", [0, 0.3, 2, 178, 179.8, 180])
def test_endfire(degrees, n_rx):
    system = SYSTEM.replace(n_rx=n_rx)
    pilots, users = rbdsp.pilots.qpsk(system), rbdsp.targets(np.radians(degrees), 150, 200)
    for seed in range(4):
        found = ma1o(system, simulate.echo(system, users, pilots, 100, seed), pilots=pilots)
        assert_found(found, users, [0.2, 0.1, 0.3])  # at the axis, 0.2° is 6e-6 in cos θ
        assert found["flags"] == Flag.ENDFIRE


def test_a_user_past_the_speed_limit_keeps_its_angle_and_is_flagged():
    users = rbdsp.targets(np.radians([60, 110]), [120, 200], [100, 12 * BIN_MPS])
    found = ma1o(SYSTEM, frame_of(users), max_speed_mps=450)
    assert np.degrees(found["angle_rad"]) == pytest.approx([60, 110], abs=0.01)
    assert (found["flags"] & Flag.MODEL_MISMATCH).tolist() == [0, Flag.MODEL_MISMATCH]
    assert found["range_std_m"][1] > 100


@pytest.mark.parametrize("bins", [1.4, 2.1, -3.3])
def test_a_user_just_past_the_speed_limit_is_flagged(bins):
    found = ma1o(SYSTEM, frame_of(rbdsp.targets(1.2, 150, bins * BIN_MPS)), max_speed_mps=BIN_MPS)
    assert found["flags"] & Flag.MODEL_MISMATCH


def test_an_interferer_is_flagged_and_ranked_last():
    samples = frame_of(USERS) + 100 * steering([100]) * gaussian(np.random.default_rng(7), 579)
    found = ma1o(SYSTEM, samples)
    assert np.degrees(found["angle_rad"][found["flags"] & Flag.MODEL_MISMATCH != 0]) == pytest.approx(
        [100], abs=0.01
    )
    chosen = ma1o(SYSTEM, samples, 3)
    assert_found(chosen, USERS, 5 * columns(chosen, STD_FIELDS) * DEGREES)


def test_the_wrong_pilots_are_flagged():
    found = ma1o(SYSTEM, frame_of(USERS, pilots=rbdsp.pilots.qpsk(SYSTEM)))
    assert len(found) == 3
    assert (found["flags"] & Flag.MODEL_MISMATCH).all()


def test_only_users_in_lit_sectors_are_reported():
    centres = np.searchsorted(SYSTEM.codebook_rad, USERS["angle_rad"][:2])
    pilots = (np.abs(np.arange(579)[:, None] - centres).min(axis=1) <= 10) + 0j
    found = ma1o(SYSTEM, frame_of(USERS, pilots=pilots), pilots=pilots)
    assert_found(found, USERS[:2], 5 * TARGET)


def test_pilots_on_every_other_subcarrier_leave_the_range_ambiguous():
    pilots = rbdsp.pilots.qpsk(SYSTEM) * (np.arange(579) % 2)
    found = ma1o(SYSTEM, frame_of(USERS, pilots=pilots), pilots=pilots)
    assert found["angle_rad"] == pytest.approx(USERS["angle_rad"], abs=1e-4)
    assert (found["flags"] & Flag.RANGE_AMBIGUOUS).all()


@pytest.mark.parametrize("calibrated", [False, True])
def test_unequal_noise_makes_no_ghosts(calibrated):
    rng = np.random.default_rng(8)
    gains = 10 ** (np.linspace(-2, 2, 10) / 20) * np.exp(1j * np.arange(10))
    clean, noise = frame_of(USERS, 0), 3 * gaussian(rng, 1, 10, 579)
    if calibrated:
        found = ma1o(SYSTEM, clean * gains[:, None] + noise, calibration=Calibration(gains))
    else:
        found = ma1o(SYSTEM, clean + noise * gains[:, None])
    assert_found(found, USERS)


def test_a_transmitter_with_known_errors():
    radio = simulate.Radio(SYSTEM, phase_bits=2, phase_error_rad=0.2)
    samples = radio.echo(USERS, None, 1.0, 0)
    found = ma1o(SYSTEM, samples, delays_s=radio.delays_s, phases_rad=radio.phases_rad)
    assert_found(found, USERS)
    assert not found["flags"].any()


def test_the_noise_power_and_regularization_can_be_given():
    samples = frame_of(USERS, 25)
    assert_found(ma1o(SYSTEM, samples, noise_power=25, regularization=5 * np.sqrt(10 * np.log(10))), USERS)
    assert len(ma1o(SYSTEM, samples, noise_power=1e12)) == 0


def test_reaching_the_iteration_cap_is_visible():
    """With ν far below the noise, the program wants an atom for every wrinkle."""
    system = SYSTEM.replace(n_rx=64)
    found = ma1o(system, frame_of(USERS, system=system), regularization=1e-3)
    assert (found["flags"] & Flag.ITERATION_LIMIT).all()
    assert_found(found, USERS)


def test_transposed_samples_are_named():
    with pytest.raises(ValueError, match="transposed"):
        ma1o(SYSTEM, frame_of(USERS)[0].T)


def test_the_ten_antennas_capture(reference_data):
    folder = reference_data / "captures" / "ten-antennas"
    system = rbdsp.System(**tomllib.loads((folder / "system.toml").read_text()))
    parts = np.fromfile(folder / "capture.sigmf-data", "<i2").astype(np.float32)
    frames = parts.view(np.complex64).reshape(-1, 1, 579, 10).swapaxes(2, 3)
    with open(folder / "truth.csv") as file:
        truth = np.array(list(csv.reader(file))[1:], float)
    found = Estimator(system, "ma1o", np.load(folder / "pilots.npy")).batch(frames)
    assert found["frame"].tolist() == truth[:, 0].tolist()
    assert (np.abs(columns(found) * DEGREES - truth[:, 1:]) <= [0.004, 0.1, 0.4]).all()
    assert (rms(columns(found) * DEGREES - truth[:, 1:]) <= TARGET).all()
