"""SA1O and SA2O: accuracy, detection and flags. Table I at −20 dB unless said."""

import functools
import math

import numpy as np
import pytest

import rbdsp
from rbdsp import Flag, simulate
from rbdsp._files.system_file import load_system
from rbdsp.estimate import Estimator
from tests.reference import direct_echo
from tests.scenes import DEGREES, STD_FIELDS, columns, rms, trials

TABLE_I = rbdsp.System()
SPEED_MPS = {"sa1o": 150, "sa2o": 450}
each_method = pytest.mark.parametrize("method", SPEED_MPS)


def estimator(method, system=TABLE_I, pilots="ones", **options):
    grid = getattr(rbdsp.pilots, pilots)(system, 2 if method == "sa2o" else 1)
    return Estimator(system, method, grid, **options)


@functools.cache
def standard(method, n_users, pilots="ones", snr_db=-20):
    speed_mps = SPEED_MPS[method]
    made = estimator(method, pilots=pilots, max_speed_mps=speed_mps)
    return trials(made, n_users, 400, speed_mps=speed_mps, snr_db=snr_db, seed=n_users)


def errors_with(simd, run):
    """In degrees, metres and m/s."""
    made = estimator(run.estimator.method, max_speed_mps=run.estimator.max_speed_mps, simd=simd)
    assert made.simd == simd
    return run.errors(made.batch(run.frames, len(run.scenes[0]))) * DEGREES


def frame_of(made, users, snr_db=-20, seed=0):
    return simulate.echo(made.system, users, made.pilots, simulate.noise_power_for_snr(users, snr_db), seed)


def white_noise(made, n_frames):
    shape = (n_frames, *made.frame_shape, 2)
    return np.random.default_rng(0).standard_normal(shape, np.float32).view(np.complex64)[..., 0]


def test_sa1o_one_user(simd):
    assert (rms(errors_with(simd, standard("sa1o", 1))) <= [0.18, 0.35, 1]).all()


def test_sa1o_three_users(simd):
    errors = np.abs(errors_with(simd, standard("sa1o", 3)))
    assert (np.median(errors, axis=0) <= [0.12, 0.6, 5]).all()
    assert np.mean(errors[:, 0] > 1) <= 0.01


def test_sa2o_one_user(simd):
    assert (rms(errors_with(simd, standard("sa2o", 1))) <= [0.08, 0.3, 0.1]).all()


def test_sa2o_three_users(simd):
    errors = np.abs(errors_with(simd, standard("sa2o", 3)))
    assert (np.median(errors, axis=0) <= [0.08, 0.5, 0.35]).all()
    assert np.mean(errors[:, 2] > 100) <= 0.02


@pytest.mark.parametrize("velocity_mps", [-520, -360, -320, -180, -1, 0, 160, 180, 359.75, 520])
def test_sa2o_finds_the_whole_shift_in_both_directions(velocity_mps):
    made, users = estimator("sa2o"), rbdsp.targets(1.1, 170, velocity_mps)
    (found,) = made(direct_echo(TABLE_I, users, made.pilots))
    assert found["velocity_mps"] == pytest.approx(velocity_mps, abs=0.2)
    assert found["angle_rad"] == pytest.approx(1.1, abs=math.radians(0.15))


@pytest.mark.parametrize(
    ("method", "folder", "limits"),
    [("sa1o", "one-symbol", [0.3, 3, 10]), ("sa2o", "two-symbols", [0.3, 3, 3])],
)
def test_independent_captures(reference_data, method, folder, limits):
    folder = reference_data / "captures" / folder
    made = Estimator(load_system(folder / "system.toml"), method, np.load(folder / "pilots.npy"))
    found = made.batch(np.fromfile(folder / "capture.sigmf-data", np.complex64).reshape(8, *made.frame_shape))
    truth = np.sort(
        np.genfromtxt(folder / "truth.csv", delimiter=",", names=True), order=["frame", "angle_deg"]
    )
    assert np.array_equal(found["frame"], truth["frame"])
    errors = columns(found) * DEGREES - columns(truth, ("angle_deg", "range_m", "velocity_mps"))
    assert (np.abs(errors) <= limits).all()


@each_method
@pytest.mark.parametrize(
    "system",
    [
        rbdsp.System(n_subcarriers=578),
        rbdsp.System(fft_size=1024),
        rbdsp.System(n_subcarriers=600, fft_size=633, cp_fraction=0.25),
        rbdsp.System.design(n_tx=128, carrier_hz=28e9, spacing_hz=120e3, coverage_rad=(0.35, 2.8)),
        rbdsp.System.design(n_tx=1000, carrier_hz=300e9),
    ],
    ids=["even", "oversampled", "awkward", "28GHz", "large"],
)
def test_other_systems(method, system):
    made = estimator(method, system)
    range_m = (0.4 * system.all_ones_range_m, 0.9 * system.all_ones_range_m)
    run = trials(made, 2, 60, speed_mps=0.8 * made.max_speed_mps, range_m=range_m)
    scales = [np.diff(system.codebook_rad).min(), system.max_range_m, system.speed_per_subcarrier_mps]
    assert (np.percentile(np.abs(run.errors()), 90, axis=0) / scales <= [0.8, 0.004, 0.03]).all()
    assert np.mean(run.counts() == 2) >= 0.98


@each_method
@pytest.mark.parametrize("pilots", ["ones", "qpsk"])
@pytest.mark.parametrize("n_users", [1, 3])
def test_users_are_counted(method, pilots, n_users):
    assert np.mean(standard(method, n_users, pilots).counts() == n_users) >= 0.995


@each_method
@pytest.mark.parametrize(("pilots", "snr_db"), [("ones", -20), ("ones", -45), ("qpsk", -20)])
def test_standard_deviations_cover_the_errors(method, pilots, snr_db):
    run = standard(method, 3, pilots, snr_db)
    found = run.estimates()
    scores = np.abs(run.errors(found)) / columns(found, STD_FIELDS)
    usual = np.percentile(scores, 68, axis=0)
    assert ((usual > 0.3) & (usual < 1.4)).all()
    assert (np.mean(scores > 4, axis=0) < 0.03).all()


@each_method
def test_gain_of_a_user_on_a_subcarrier(method):
    users = rbdsp.targets(TABLE_I.codebook_rad[200], 150, 40, 3e-7 - 4e-7j)
    made = estimator(method)
    (found,) = made(frame_of(made, users, snr_db=-55))
    assert abs(found["gain"]) == pytest.approx(5e-7, rel=0.15)
    assert found["snr_db"] == pytest.approx(-55, abs=1.5)


@each_method
@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
def test_false_alarms_on_noise_of_any_scale(method, scale):
    made = estimator(method, false_alarm=0.02)
    alarms = len(np.unique(made.batch(white_noise(made, 2000) * np.float32(scale))["frame"]))
    assert 8 <= alarms <= 2 * 0.02 * 2000


@each_method
def test_users_asked_for_beyond_those_present_are_weak(method):
    made, users = estimator(method), rbdsp.targets([1.0, 2.0], [120, 200], [30, -80])
    found = made(frame_of(made, users), 5)
    weak = found["flags"] & Flag.WEAK > 0
    assert found["angle_rad"][~weak] == pytest.approx(users["angle_rad"], abs=3e-3)
    assert np.diff(TABLE_I.subcarrier_at(found["angle_rad"])).min() > 1
    assert np.isfinite(columns(found)).all()


@each_method
def test_a_user_under_the_threshold_is_found_when_asked_for(method):
    made = estimator(method, false_alarm=1e-30)
    run = trials(made, 1, 40, snr_db=-66)
    assert not run.counts().any()
    found = run.estimates()
    assert (found["flags"] & Flag.WEAK).all()
    assert np.mean(np.abs(run.errors(found)[:, 0]) < math.radians(1)) >= 0.9


@each_method
def test_more_users_than_max_targets(method):
    made, users = estimator(method, max_targets=2), rbdsp.targets([1, 1.5, 2], 150, 0, [2, 1, 3])
    found = made(frame_of(made, users))
    assert found["angle_rad"] == pytest.approx([1, 2], abs=3e-3)
    assert (found["flags"] & Flag.TARGET_LIMIT).all()
    assert not (made(frame_of(made, users[:2]))["flags"] & Flag.TARGET_LIMIT).any()


@each_method
def test_close_users_are_flagged(method):
    made, users = estimator(method), rbdsp.targets(TABLE_I.codebook_rad[[280, 288, 400]], [120, 200, 160])
    assert (made(frame_of(made, users), 3)["flags"] & Flag.UNRESOLVED > 0).tolist() == [True, True, False]


@each_method
def test_all_ones_beyond_their_range_are_flagged(method):
    found = trials(estimator(method), 1, 100, range_m=(320, 580)).estimates()
    assert np.mean(found["flags"] & Flag.DOPPLER_AMBIGUOUS > 0) >= 0.98
    assert np.mean(standard(method, 3).estimates()["flags"] != 0) < 0.02


@each_method
@pytest.mark.parametrize("coverage_rad", [(0, math.pi), (0.6, 2.2)])
@pytest.mark.parametrize("fft_size", [579, 1024])
def test_users_at_endfire_and_the_band_edges(method, coverage_rad, fft_size, simd):
    made = estimator(method, TABLE_I.replace(coverage_rad=coverage_rad, fft_size=fft_size), simd=simd)
    for angle_rad in coverage_rad:
        for velocity_mps in -0.9 * made.max_speed_mps, 0, 0.9 * made.max_speed_mps:
            frame = frame_of(made, rbdsp.targets(angle_rad, 150, velocity_mps))
            assert np.isfinite(made(frame).view(float).reshape(-1, 11)[:, :9]).all()
            (found,) = made(frame, 1)
            assert all(np.isfinite(found[field]) for field in found.dtype.names)
            assert coverage_rad[0] - 1e-6 <= found["angle_rad"] <= coverage_rad[1] + 1e-6
            if velocity_mps == 0:
                assert abs(math.cos(found["angle_rad"])) == pytest.approx(abs(math.cos(angle_rad)), abs=0.01)
                assert bool(found["flags"] & Flag.ENDFIRE) == (coverage_rad[0] == 0)


@each_method
def test_switched_off_subcarriers(method):
    made, users = estimator(method), rbdsp.targets([1.0, 2.0], [120, 200], [30, -80])
    distances = np.abs(np.arange(579)[:, None] - TABLE_I.subcarrier_at(users["angle_rad"]))
    made.set_pilots(made.pilots * (distances.min(axis=1) <= 10))
    assert (np.abs(columns(made(frame_of(made, users))) - columns(users)) * DEGREES < [0.15, 1, 5]).all()


def test_sa2o_keeps_within_the_speed_limit_where_one_symbol_says_nothing():
    made = estimator("sa2o", max_speed_mps=150)
    run = trials(made, 1, 200, speed_mps=140, range_m=(350, 600))
    found = run.estimates()
    assert np.abs(run.errors(found)[:, 2]).max() < 1
    made.set_pilots(made.pilots * (np.abs(np.arange(579) - TABLE_I.subcarrier_at(1.0)) <= 10))
    assert made(frame_of(made, rbdsp.targets(1.0, 450, 40)))["range_std_m"] < 3


@each_method
def test_a_wrong_whole_shift_is_flagged(method):
    made = estimator(method)
    run = trials(made, 1, 600, snr_db=-57, speed_mps=made.max_speed_mps)
    found = run.estimates()
    wrong = np.abs(run.errors(found)[:, 2]) > 200
    assert wrong.sum() >= 10
    assert np.mean(found["flags"][wrong] & Flag.DOPPLER_AMBIGUOUS > 0) >= 0.9


@pytest.mark.parametrize(
    ("method", "cp_fraction", "max_speed_mps", "message"),
    [
        ("sa1o", 0.125, 181, r"max_speed_mps is 181, but 'sa1o' resolves at most 179\.9 m/s; use 'sa2o'"),
        ("sa2o", 0.125, 5000, r"'sa2o' resolves at most 1439\.0 m/s at this cp_fraction"),
        ("sa2o", 0, 450, r"at most 179\.9 m/s at this cp_fraction"),
        ("sa2o", 1, 450, r"at most 179\.9 m/s at this cp_fraction"),
    ],
)
def test_a_speed_limit_beyond_the_method_is_refused(method, cp_fraction, max_speed_mps, message):
    with pytest.raises(ValueError, match=message):
        Estimator(TABLE_I.replace(cp_fraction=cp_fraction), method, max_speed_mps=max_speed_mps)


@each_method
@pytest.mark.parametrize("n_subcarriers", [578, 579, 1500])
def test_the_strongest_user_is_read_alike_however_many_peaks_follow(method, n_subcarriers, simd):
    """A few peaks get their half bins from the whole ones, and many from a second transform."""
    made = estimator(method, TABLE_I.replace(n_subcarriers=n_subcarriers), max_targets=64, simd=simd)
    for angle_rad in 0.2, 1.3, 2.95:
        frame = frame_of(made, rbdsp.targets(angle_rad, made.system.all_ones_range_m / 2, 77), snr_db=0)
        many = made(frame, 64)
        difference = columns(made(frame, 1)) - columns(many[many["flags"] & Flag.WEAK == 0])
        assert (np.abs(difference) < [1e-9, 1e-3, 1e-4 * TABLE_I.speed_per_subcarrier_mps]).all()
