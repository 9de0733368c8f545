"""Maximum likelihood: how many users it finds, and what it says when the samples cannot decide."""

import math

import numpy as np
import pytest

import rbdsp
from rbdsp import Flag, System, pilots, simulate
from rbdsp.estimate import Estimator
from tests.estimate.test_ml_accuracy import ARRAY, RADIO, TABLE_I, estimator
from tests.scenes import STD_FIELDS, apart, columns, equally_strong, trials


def noise(shape, seed=0):
    return np.random.default_rng(seed).standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


def silently_wrong(run, found):
    return (np.abs(run.errors(found)) > 6 * columns(found, STD_FIELDS)).any(axis=1) & (found["flags"] == 0)


@pytest.mark.parametrize(
    ("system", "make", "n_symbols", "scale"),
    [
        (TABLE_I, pilots.ones, 1, 1e-20),
        (TABLE_I, pilots.qpsk, 1, 1e20),
        (TABLE_I, pilots.qpsk, 2, 1),
        (RADIO, pilots.qpsk, 1, 1e-3),
        (System(n_subcarriers=37, n_tx=16, n_rx=10), pilots.ones, 1, 1),
    ],
)
def test_false_alarms_follow_the_rate_asked_for(system, make, n_symbols, scale):
    frames = noise((6000, n_symbols, system.n_rx, system.fft_size)) * np.float32(scale)
    for rate, fewest in (0.05, 0.05), (0.005, 0):
        found = Estimator(system, pilots=make(system, n_symbols), false_alarm=rate).batch(frames)
        assert fewest * rate <= len(np.unique(found["frame"])) / len(frames) <= 2 * rate


def filtered(frames, system):
    """As from a receiver that passes only the band."""
    passed = np.abs(np.fft.fftfreq(system.fft_size, 1 / system.fft_size)) <= system.n_subcarriers / 2 + 2
    return np.fft.ifft(np.fft.fft(frames) * passed).astype(np.complex64)


@pytest.mark.parametrize(("method", "n_rx"), [("ml", 1), ("ml", 2), ("sa1o", 1), ("ma1o", 4)])
def test_a_receive_filter_makes_no_false_alarms(method, n_rx):
    system = System(fft_size=1024, n_rx=n_rx)
    frames = filtered(noise((2000, 1, n_rx, 1024)), system)
    assert len(Estimator(system, method, pilots.qpsk(system), false_alarm=0.01).batch(frames)) <= 40


def test_deviations_allow_for_a_receive_filter():
    system = System(fft_size=1024)
    run = trials(estimator(system), 2, 100, speed_mps=450)
    clean = np.array([simulate.echo(system, users, run.estimator.pilots) for users in run.scenes])
    found = run.estimator.batch(clean + filtered(run.frames - clean, system), 2)
    np.testing.assert_allclose(np.median(columns(found, STD_FIELDS) / run.bound(), axis=0), 1, atol=0.05)


@pytest.mark.parametrize(("make", "speed_mps"), [(pilots.ones, 150), (pilots.qpsk, 450)])
def test_a_user_at_minus_60_db_is_found(make, speed_mps):
    run = trials(estimator(make=make, speed_mps=speed_mps), 1, 300, snr_db=-60, speed_mps=speed_mps)
    found = run.estimator.batch(run.frames)
    near = np.abs(found["angle_rad"] - run.truth["angle_rad"][found["frame"]]) < math.radians(1.5)
    assert len(np.unique(found["frame"][near])) >= 0.95 * 300


@pytest.mark.parametrize("snr_db", [-40, -15, 10])
@pytest.mark.parametrize(("make", "speed_mps"), [(pilots.ones, 150), (pilots.qpsk, 450)])
def test_one_to_six_users_are_counted(make, speed_mps, snr_db):
    chosen = estimator(make=make, speed_mps=speed_mps)
    counts = [
        trials(chosen, n, 35, snr_db=snr_db, speed_mps=speed_mps, seed=n).counts() == n for n in range(1, 7)
    ]
    assert np.mean(counts) >= 0.99


@pytest.mark.parametrize("below_db", [30, 60])
@pytest.mark.parametrize("speed_mps", [2, 450])
def test_faint_users_are_found_beside_a_strong_one(below_db, speed_mps):
    def one_strong(users, rng):
        users["gain"] *= 1e-8 / abs(users["gain"])
        users["gain"][rng.integers(len(users))] *= 10 ** (below_db / 20)

    run = trials(estimator(), 4, 100, snr_db=-45, speed_mps=speed_mps, place=one_strong)
    assert np.mean(run.counts() == 4) >= 0.97


def test_a_faint_user_is_found_one_degree_from_a_strong_one():
    def beside(users, rng):
        apart(1)(users, rng)
        users["gain"][0] *= 100

    assert np.mean(trials(estimator(), 2, 100, snr_db=-35, speed_mps=450, place=beside).counts() == 2) >= 0.95


def test_three_users_within_two_degrees_are_right_or_flagged():
    def bunched(users, rng):
        users["angle_rad"] = users["angle_rad"][0] + np.radians([0, 1, 2])

    run = trials(estimator(make=pilots.recommended, speed_mps=150), 3, 100, place=bunched)
    found = run.estimates()
    assert np.mean((np.abs(run.errors(found)) < 6 * run.bound()).all(axis=1)) >= 0.95
    assert not silently_wrong(run, found).any()


def test_users_spread_over_50_db_are_counted():
    def spread(users, rng):
        users["gain"] *= 10 ** (rng.uniform(0, 50, len(users)) / 20) / abs(users["gain"])

    assert np.mean(trials(estimator(), 6, 200, snr_db=-40, speed_mps=450, place=spread).counts() == 6) >= 0.99


def test_reaching_max_targets_is_flagged():
    run = trials(estimator(max_targets=3), 4, 30, speed_mps=450)
    found = run.estimator.batch(run.frames)
    assert len(found) == 90
    assert (found["flags"] & Flag.TARGET_LIMIT).all()
    assert not trials(run.estimator, 3, 30, speed_mps=450).estimates()["flags"].any()


def test_a_count_too_small_gives_the_strongest_and_one_too_large_is_padded():
    users = rbdsp.targets([0.8, 1.5, 2.2], [120, 180, 230], [10, -200, 300], [1, 0.2, 3])
    chosen = estimator()
    samples = simulate.echo(TABLE_I, users, chosen.pilots, 1.0, 0)
    np.testing.assert_allclose(chosen(samples, 2)["range_m"], [120, 230], atol=0.01)
    padded = chosen(samples, 5)
    weak = padded["flags"] & Flag.WEAK != 0
    np.testing.assert_allclose(padded["range_m"][~weak], users["range_m"], atol=0.02)
    assert weak.sum() == 2
    assert np.isfinite(columns(padded, STD_FIELDS)).all()


def test_all_ones_beyond_the_wrap_are_flagged():
    run = trials(estimator(make=pilots.ones, speed_mps=150), 3, 100, range_m=(300, 600))
    found = run.estimates()
    assert (found["flags"] & Flag.DOPPLER_AMBIGUOUS).all()
    assert np.mean(np.abs(run.errors(found)) < 3 * columns(found, STD_FIELDS)) > 0.97


def test_an_integer_doppler_that_one_symbol_of_ones_cannot_tell_is_flagged():
    run = trials(estimator(make=pilots.ones), 3, 200, speed_mps=450)
    found = run.estimates()
    aliased = np.abs(run.errors(found)[:, 2]) > 300
    assert aliased.sum() >= 5
    assert (found["flags"][aliased] & Flag.DOPPLER_AMBIGUOUS).all()
    assert not silently_wrong(run, found).any()


@pytest.mark.parametrize("snr_db", [-60, -55, -50, -45])
def test_wrong_ripples_and_aliases_at_low_snr_are_flagged(snr_db):
    run = trials(estimator(), 2, 300, snr_db=snr_db, speed_mps=450)
    assert np.mean(silently_wrong(run, run.estimates())) <= 0.002


@pytest.mark.parametrize(("sent", "assumed"), [(pilots.recommended, pilots.qpsk), (pilots.qpsk, pilots.ones)])
def test_wrong_pilots_are_flagged(sent, assumed):
    found = estimator(make=assumed, speed_mps=150).batch(trials(estimator(make=sent), 3, 10).frames)
    assert found["flags"].all()
    assert np.mean(found["flags"] & Flag.MODEL_MISMATCH != 0) >= 0.8


def test_velocity_stays_within_the_limit():
    chosen = estimator(speed_mps=100)
    for velocity_mps in 99.9, 110, -140, 300:
        found = chosen(simulate.echo(TABLE_I, rbdsp.targets(1.2, 150, velocity_mps), chosen.pilots, 100.0, 0))
        assert np.abs(found["velocity_mps"]).max() <= 100 + 1e-9
        assert found["flags"].all() == (abs(velocity_mps) > 100)


def test_a_prediction_decides_only_what_the_samples_cannot():
    user = rbdsp.targets(1.2, 150, 400)
    blind, sighted = estimator(make=pilots.ones), estimator()
    bin_mps = TABLE_I.spacing_hz * 299_792_458 / (2 * TABLE_I.carrier_hz)
    found = blind(simulate.echo(TABLE_I, user, None, 1e3, 0), near=user)
    assert found["velocity_mps"] == pytest.approx([400], abs=3)
    assert found["flags"] & Flag.DOPPLER_AMBIGUOUS
    misleading = rbdsp.targets([1.2, 1.203, 2.5], [150, 400, 100], [400 - bin_mps, 0, 0])
    found = sighted(simulate.echo(TABLE_I, user, sighted.pilots, 1e3, 0), near=misleading)
    assert found["velocity_mps"] == pytest.approx([400], abs=3)


def test_predictions_separate_users_within_one_lobe():
    run = trials(estimator(make=pilots.recommended), 2, 60, snr_db=0, speed_mps=40, place=apart(0.1))
    right = 0
    for users, frame in zip(run.scenes, run.frames, strict=True):
        near = rbdsp.targets(users["angle_rad"] + 1e-4, users["range_m"] - 0.1, users["velocity_mps"] + 1)
        found = run.estimator(frame, near=near)
        right += len(found) == 2 and np.allclose(found["range_m"], users["range_m"], atol=0.1)
    assert right >= 58


@pytest.mark.parametrize("system", [TABLE_I, ARRAY])
def test_a_result_does_not_depend_on_the_frames_before_it(system):
    run = trials(estimator(system), 3, 12, speed_mps=450)
    used = estimator(system)
    for frame in run.frames:
        used(noise(frame.shape), 4)
        used(np.roll(frame, 1, axis=-1) * np.arange(system.fft_size))
        assert used(frame).tobytes() == estimator(system)(frame).tobytes()


@pytest.mark.parametrize(
    ("n_tx", "n_rx", "n_users"), [(4, 1, 1), (8, 1, 2), (16, 1, 2), (24, 1, 3), (8, 4, 2), (24, 10, 3)]
)
@pytest.mark.parametrize("make", [pilots.ones, pilots.qpsk])
def test_users_that_fill_a_narrow_band_do_not_hide_each_other(make, n_tx, n_rx, n_users):
    chosen = estimator(System.design(0.5, n_tx=n_tx, n_rx=n_rx), make, 100, false_alarm=0.01)
    scene = {"place": equally_strong, "min_separation_rad": 6 / n_tx}
    assert np.mean(trials(chosen, n_users, 60, snr_db=20, speed_mps=60, **scene).counts() == n_users) >= 0.95
    assert len(np.unique(chosen.batch(noise((500, *chosen.frame_shape)))["frame"])) <= 2 * 0.01 * 500
