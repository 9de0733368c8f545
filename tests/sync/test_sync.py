"""The frame finder, on streams from an independent channel."""

import numpy as np
import pytest

import rbdsp
from rbdsp.hardware import Calibration
from rbdsp.sync import FoundFrames, FrameFinder
from tests.air import MOVERS, RADIO, WALLS, stream

NR = RADIO.replace(
    spacing_hz=120e3, n_subcarriers=792, fft_size=1024, n_tx=16, n_rx=1, cp_fraction=72 / 1024, grid="integer"
)
PILOTS = rbdsp.pilots.qpsk(RADIO, 8)
PERIOD = 8 * 272
SCENE = np.concatenate([WALLS, MOVERS])


def found(finder, samples):
    return FoundFrames(*map(np.concatenate, zip(finder.feed(samples), finder.flush(), strict=True)))


def received(delay=300.0, n_periods=7, users=SCENE, **options):
    return stream(RADIO, PILOTS, n_periods, users, delay=delay, **{"noise_power": 1.0} | options)


def without_prefixes(samples, start):
    return samples[:, start : start + PERIOD].reshape(2, 8, 272)[..., 16:].transpose(1, 0, 2)


@pytest.mark.parametrize(
    ("system", "pilots", "gap"),
    [
        (RADIO, PILOTS, 0),
        (RADIO, PILOTS, 1001),
        (RADIO, PILOTS[:1], 0),
        (RADIO, np.ones((1, 200)), 0),
        (RADIO.replace(cp_fraction=0), PILOTS[:2], 0),
        (RADIO.replace(n_tx=4, n_subcarriers=63, fft_size=64, n_rx=5), PILOTS[:, :63], 0),
        (NR, rbdsp.pilots.with_nulls(NR, rbdsp.pilots.qpsk(NR, 2), dc=True), 0),
        (rbdsp.System(fft_size=1024), rbdsp.pilots.qpsk(rbdsp.System(), 2), 0),
    ],
    ids=["qpsk", "bursts", "one symbol", "ones", "no prefix", "4 antennas", "NR", "Table I"],
)
def test_the_start_is_found_to_about_a_sample(system, pilots, gap):
    period = round(len(pilots) * system.fft_size * (1 + system.cp_fraction)) + gap
    errors = []
    for unit, delay in enumerate(np.random.default_rng(0).uniform(3, period - gap - 3, 6)):
        samples = stream(system, pilots, 4, SCENE, delay=delay, noise_power=1.0, period=period, unit=unit)
        numbers, _, starts = found(FrameFinder(system, pilots, period_samples=period), samples + 5)
        assert numbers.tolist()[:3] == [0, 1, 2]
        errors += list(starts - delay - period * numbers)
    assert np.median(np.abs(errors)) < 0.6
    assert np.abs(errors).max() < 2


@pytest.mark.parametrize(
    ("symbols", "gap", "is_sure"),
    [
        *(([0] * 8, 2, False), ([0] * 8, PERIOD + 10, False), ([0, 1] * 4, 130, False)),
        *(([0] * 8, 272, True), ([0] * 8, 3 * PERIOD + 10, True), ([0] * 7 + [1], 2, True)),
    ],
)
def test_a_short_gap_after_repeated_symbols_is_warned_of(symbols, gap, is_sure):
    pilots, period = PILOTS[symbols], PERIOD + gap
    finder = FrameFinder(RADIO, pilots, period_samples=period)
    samples = stream(RADIO, pilots, 5, SCENE, delay=300, noise_power=1.0, period=period)
    error = found(finder, samples).start_samples[0] % period - 300
    assert (abs(error) < 2 and not finder.doubt) if is_sure else "gap between frames is short" in finder.doubt


def test_frames_are_the_streams_own_samples_however_it_is_fed():
    samples, finder = received(), FrameFinder(RADIO, PILOTS)
    cuts = np.sort(np.random.default_rng(0).integers(0, samples.shape[1], 60))
    blocks = [*map(finder.feed, np.split(samples, cuts, axis=1)), finder.flush()]
    frames = np.concatenate([block.samples for block in blocks])
    np.testing.assert_array_equal(frames, [without_prefixes(samples, 300 + k * PERIOD) for k in range(6)])
    assert (finder.state, finder.problem, finder.doubt, finder.n_slips) == ("locked", "", "", 0)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_samples_scale_does_not_matter(scale):
    assert found(FrameFinder(RADIO, PILOTS), scale * received()).start_samples[0] == 300


def test_walls_may_outweigh_the_leakage():
    walls = WALLS.copy()
    walls["gain"] = 3
    finder = FrameFinder(RADIO, PILOTS)
    np.testing.assert_allclose(found(finder, received(users=walls)).start_samples % PERIOD, [300] * 6, atol=1)


def test_real_delay_lines_that_all_start_late_are_allowed_for():
    delays_s = rbdsp.beams.hardware_settings(RADIO)[0] + 20 / RADIO.sample_rate_hz
    assert found(FrameFinder(RADIO, PILOTS, delays_s=delays_s), received(320)).start_samples[0] == 300


@pytest.mark.parametrize("has_background", [False, True])
def test_after_an_unmarked_loss_the_frames_are_found_again_and_none_is_wrong(has_background):
    samples, rng = received(), np.random.default_rng(1)
    background = found(FrameFinder(RADIO, PILOTS), received(users=WALLS, rng=1)).samples.mean(axis=0)
    for n_lost in (1, 2, 9, 30, 272, 1000, 2000) * 3:
        at = rng.integers(PERIOD // 2, 4 * PERIOD)
        finder = FrameFinder(RADIO, PILOTS, background=background if has_background else None)
        numbers, _, starts = found(finder, np.delete(samples, slice(at, at + n_lost), axis=1))
        true = 300 + PERIOD * np.arange(6)
        whole = np.r_[true[true + PERIOD <= at], true[true >= at + n_lost] - n_lost]
        assert set(starts.round()) <= set(whole), (at, n_lost)
        assert len(starts) >= len(whole) - 1
        assert starts[-1].round() == whole[-1]
        assert (np.diff(numbers) > 0).all()
        assert finder.n_slips == (starts[0] < at)
        assert not finder.doubt


def test_a_marked_loss_keeps_the_numbers_and_a_restart_begins_them_again():
    samples, finder = received(), FrameFinder(RADIO, PILOTS)
    blocks = [finder.feed(samples[:, :5000]), finder.feed(samples[:, 8000:], 8000)]
    blocks += [finder.feed(received(1234), 0), finder.flush()]
    numbers, _, starts = map(np.concatenate, zip(*blocks, strict=True))
    assert numbers.tolist() == [0, 1, 4, 5, *range(6)]
    assert (starts - PERIOD * numbers).tolist() == [300] * 4 + [1234] * 6


def test_nan_samples_and_a_silent_transmitter_cost_only_their_frames():
    samples = received(n_periods=12)
    samples[:, 300 + PERIOD + 900] = np.nan
    samples[:, 300 + 4 * PERIOD : 300 + 7 * PERIOD] = 0
    numbers, frames, _ = found(FrameFinder(RADIO, PILOTS), samples)
    assert numbers.tolist() == [0, 1, 2, 3, 7, 8, 9, 10]
    assert np.isnan(frames).any(axis=(1, 2, 3)).nonzero()[0].tolist() == [1]


@pytest.mark.parametrize("reference", ["background", "calibration"])
def test_after_a_restart_frames_match_the_reference_in_delay_and_phase(reference):
    plain = FrameFinder(RADIO, PILOTS)
    _, empty, first_starts = found(plain, received(700.3, users=WALLS, rng=1))
    background = empty.mean(axis=0)
    known = {"background": background, "calibration": Calibration([1, 1], 0, plain.leakage(background))}
    for delay in (20.0, 555.5, 1200.8, 2000.25):
        finder = FrameFinder(RADIO, PILOTS, **{reference: known[reference]})
        _, frames, starts = found(finder, 0.9 * received(delay, phases_rad=[delay, -2 * delay]))
        np.testing.assert_allclose(starts % PERIOD - delay, [first_starts[0] - 700.3] * 6, atol=0.01)
        assert not finder.doubt
        left = frames.mean(axis=0) / 0.9 - background
        assert np.mean(np.abs(left) ** 2) < 2e-3 * np.mean(np.abs(background) ** 2)


@pytest.mark.parametrize(
    ("samples", "state"),
    [
        (received()[:, :2000], "waiting"),
        (received(users=(), leakage=0), "no_echo"),
        (np.zeros((2, 20_000), np.complex64), "no_echo"),
        (stream(RADIO, rbdsp.pilots.qpsk(RADIO, 16)[8:], 7), "no_echo"),
        (received(users=MOVERS, leakage=0, noise_power=0.01), "no_leakage"),
    ],
    ids=["too short", "noise", "zeros", "other pilots", "only movers"],
)
def test_with_nothing_to_lock_to_it_says_why(samples, state):
    finder = FrameFinder(RADIO, PILOTS)
    assert found(finder, samples).numbers.size == 0
    assert finder.state == state
    assert finder.problem


def test_a_wall_in_place_of_the_leakage_is_doubted():
    finder = FrameFinder(RADIO, PILOTS)
    assert found(finder, received(users=WALLS, leakage=0)).numbers.size
    assert "may be a reflector" in finder.doubt


@pytest.mark.parametrize("unit", range(1, 9))
def test_another_radios_background_is_refused_or_doubted(unit):
    finder = FrameFinder(RADIO, PILOTS, background=without_prefixes(received(users=(), unit=unit), 300))
    starts = found(finder, received(users=())).start_samples
    assert "only roughly" in finder.doubt if starts.size else finder.state == "no_match"
    np.testing.assert_allclose(starts % PERIOD, 300, atol=3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: FrameFinder(rbdsp.System()), "whole number of samples"),
        (lambda: FrameFinder(RADIO, PILOTS, period_samples=100), "period_samples"),
        (lambda: FrameFinder(RADIO, PILOTS, background=np.ones((2, 8, 256), complex)), "background must"),
        (lambda: FrameFinder(RADIO, calibration=Calibration([1, 1], 0, np.ones((2, 9)))), "calibrate again"),
        (lambda: FrameFinder(RADIO).feed(np.ones((100, 2), complex)), "samples must"),
        (lambda: FrameFinder(RADIO).feed(np.ones((2, 100))), "must be complex"),
        (lambda: FrameFinder(RADIO).feed(np.ones((2, 100), complex), -1), "position"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()
