"""The frame finder with pilots, prefixes, arrays and loops of every kind, and on samples where they lie."""

import numpy as np
import pytest

import rbdsp
from rbdsp.sync import FrameFinder, loop_length
from tests.air import MOVERS, RADIO, WALLS, gaussian, stream
from tests.sync.test_sync import PERIOD, PILOTS, SCENE, found, received

NR = rbdsp.hardware.nr_system("120khz-100mhz", n_tx=16, n_rx=2, coverage_rad=tuple(np.radians([30, 150])))
SMALL_NR = rbdsp.hardware.nr_system("120khz-50mhz", n_tx=16, n_rx=2, carrier_hz=27_500_055_000)
ONES, QPSK = rbdsp.pilots.ones(NR), rbdsp.pilots.qpsk(NR, 2)


def coupled(system, sent, rng):
    """A loop's leakage through the arrays' delays, 20 dB above noise of power 1."""
    tx, rx = system.tx_array, system.rx_array
    offset_hz = np.fft.fftfreq(sent.size, 1 / system.sample_rate_hz)
    lines_s = tx.delays_s + rx.delays_s[:, np.newaxis] + system.delay_offset_s
    paths = gaussian(rng, lines_s.shape)[..., np.newaxis] * np.exp(
        -2j * np.pi * lines_s[..., None] * offset_hz
    )
    leakage = np.fft.ifft(paths.sum(axis=(0, 1) if rx.combine else 1) * np.fft.fft(sent))
    return np.atleast_2d(10 * leakage / leakage.std())


def noisy(samples, rng):
    return (samples + gaussian(rng, samples.shape)).astype(np.complex64)


@pytest.mark.parametrize(
    ("cp_fraction", "pilots"),
    [
        *((fraction, ONES) for fraction in (72 / 1024, 1 / 4, 1 / 2)),
        (72 / 1024, rbdsp.pilots.recommended(NR, 14)),
        (1 / 4, rbdsp.pilots.recommended(NR, 4)),
        (1, QPSK),
        (72 / 1024, QPSK * (np.arange(792) % 2 == 0)),
        (72 / 1024, rbdsp.pilots.with_nulls(NR, QPSK, range(100, 180))),
        (72 / 1024, QPSK[[0, 0, 0, 1]] * [[0], [1], [0], [0]]),
    ],
    ids=[
        "ones",
        "ones 1/4",
        "ones 1/2",
        "recommended",
        "recommended 1/4",
        "twice",
        "comb",
        "notch",
        "silences",
    ],
)
def test_the_ghosts_of_structured_pilots_are_not_taken_for_the_leakage(cp_fraction, pilots):
    system = NR.replace(cp_fraction=cp_fraction)
    period = round(len(pilots) * 1024 * (1 + cp_fraction))
    for unit, delay in enumerate(np.random.default_rng(3).uniform(0, period, 4)):
        users = SCENE if unit % 2 else ()
        finder = FrameFinder(system, pilots)
        starts = found(finder, stream(system, pilots, 4, users, delay=delay, noise_power=100, unit=unit))[2]
        assert len(starts) >= 2
        assert np.abs((starts - delay + period / 2) % period - period / 2).max() < 2
        assert not finder.doubt


def test_a_wide_gap_in_the_band_is_warned_of():
    pilots = rbdsp.pilots.with_nulls(NR, QPSK, range(270, 520))
    finder = FrameFinder(NR, pilots)
    starts = found(finder, stream(NR, pilots, 4, delay=500, noise_power=3000)).start_samples
    assert abs(starts[0] - 500) < (12 if "wide gap" in finder.doubt else 2)


@pytest.mark.parametrize(
    "arrays",
    [
        {"tx": rbdsp.Array(np.arange(12) * 7e-3, np.arange(12) * 11e-9 + 80e-9, np.hamming(12))},
        {"tx": rbdsp.Array([0.0]), "rx": rbdsp.Array([0.01, 0.02, 0.03])},
        {
            "tx": rbdsp.Array([0.0]),
            "rx": rbdsp.Array(np.arange(16) * 5e-3, np.arange(16) * -8e-9, combine=True),
        },
    ],
    ids=["late lines", "one antenna", "rainbow on receive"],
)
def test_any_array(arrays):
    system, rng = rbdsp.hardware.nr_system("120khz-100mhz", **arrays), np.random.default_rng(0)
    loop = coupled(system, rbdsp.hardware.waveform(system, QPSK), rng)
    finder = FrameFinder(system, QPSK)
    starts = found(finder, noisy(np.tile(loop, 5)[:, 700:], rng)).start_samples
    np.testing.assert_allclose(starts, np.arange(1, 5) * 2192 - 700, atol=1)
    assert not finder.doubt


@pytest.mark.parametrize("n_more", [-30, -1, 1, 3, 100])
@pytest.mark.parametrize("is_repeated", [False, True])
def test_numbers_count_true_periods_through_slips(n_more, is_repeated):
    pilots = PILOTS[[0] * 8] if is_repeated else PILOTS
    samples = stream(RADIO, pilots, 30, SCENE, delay=100, noise_power=1.0)
    slips = np.array([5.3, 11.7, 18.1, 23.9]) * PERIOD
    index = np.arange(samples.shape[1] - 500)
    true = index - n_more * np.searchsorted(slips, index)
    finder = FrameFinder(RADIO, pilots)
    numbers, _, starts = found(finder, samples[:, true])
    assert (len(numbers), finder.n_slips) >= (20, 4)
    np.testing.assert_array_equal(numbers, np.round((true[starts.astype(int)] - 100) / PERIOD))


@pytest.mark.parametrize("length", [PERIOD - 272, PERIOD - 5, PERIOD + 128])
def test_a_loop_of_the_wrong_length_is_named(length):
    rng = np.random.default_rng(0)
    sent = np.resize(np.pad(rbdsp.hardware.waveform(RADIO, PILOTS), (0, 128)), length)
    samples = noisy(np.tile(coupled(RADIO, sent, rng), 12), rng)
    assert loop_length(samples[0], PERIOD) == length
    finder = FrameFinder(RADIO, PILOTS)
    assert finder.feed(samples).numbers.size == 0
    assert f"repeat every {length} samples, not every {PERIOD}" in finder.problem


def test_losses_movers_and_noise_are_no_wrong_loop():
    samples = received(n_periods=12)[0]
    assert loop_length(np.delete(samples, np.r_[1500:1600, 9000:9030]), PERIOD) is None
    assert loop_length(received(n_periods=12, users=MOVERS, leakage=0, noise_power=0.01)[0], PERIOD) is None
    assert loop_length(received(n_periods=12, users=(), leakage=0)[0], PERIOD) is None


@pytest.mark.parametrize("layout", ["interleaved words", "planar words", "floats"])
@pytest.mark.parametrize("step", [700, 5000, 10**6])
def test_frames_are_located_in_place_as_they_are_found_by_feeding(layout, step):
    samples = np.delete(received(n_periods=12), slice(9000, 9050), axis=1)
    words = np.round(np.stack([samples.real, samples.imag], axis=-1) * 20).astype(np.int16)
    samples = (words @ [1, 1j] / 32768).astype(np.complex64)
    stored = {"interleaved words": words.swapaxes(0, 1).copy().swapaxes(0, 1), "planar words": words}.get(
        layout, samples
    )
    finder, runs = FrameFinder(RADIO, PILOTS), []
    for stop in range(step, samples.shape[1] + step, step):
        first = finder.needed_from
        runs += finder.locate(stored[:, first:stop], first, is_last=stop >= samples.shape[1])
    assert all(np.shares_memory(run.samples, stored) for run in runs)
    numbers, frames, starts = map(np.concatenate, zip(*runs, strict=True))
    expected = found(FrameFinder(RADIO, PILOTS), samples)
    assert (numbers.tolist(), starts.tolist()) == (expected.numbers.tolist(), expected.start_samples.tolist())
    np.testing.assert_array_equal(
        frames if layout == "floats" else frames @ [1, 1j] / 32768, expected.samples
    )


@pytest.mark.parametrize("step", [700, 5000])
def test_with_a_reference_blocks_need_not_overlap(step):
    samples = received(n_periods=12)
    background = found(FrameFinder(RADIO, PILOTS), samples).samples[1]
    finder, runs = FrameFinder(RADIO, PILOTS, background=background), []
    for first in range(0, samples.shape[1], step):
        assert finder.needed_from == first
        runs += finder.locate(samples[:, first : first + step], first, first + step >= samples.shape[1])
    expected = found(FrameFinder(RADIO, PILOTS, background=background), samples)
    assert len(expected.numbers) >= 11
    assert [number for run in runs for number in run.numbers] == expected.numbers.tolist()


def test_locating_follows_a_marked_loss_and_a_restart():
    samples, finder = received(), FrameFinder(RADIO, PILOTS)
    runs = finder.locate(samples[:, :5000], 0, is_last=True) + finder.locate(samples[:, 8000:], 8000, True)
    runs += finder.locate(received(1234), 0, is_last=True)
    assert [run.numbers.tolist() for run in runs] == [[0, 1], [4, 5], list(range(6))]
    with pytest.raises(ValueError, match="samples must be complex"):
        finder.locate(np.zeros((2, 100, 2), np.int8))


@pytest.mark.parametrize("skews", [(0, 1), (4, 0), (0, 0.5)])
def test_a_reference_takes_the_skew_between_channels_out(skews):
    background = found(FrameFinder(RADIO, PILOTS), received(users=WALLS, rng=1)).samples.mean(axis=0)
    samples = np.array([received(900 + skew)[channel] for channel, skew in enumerate(skews)])
    finder = FrameFinder(RADIO, PILOTS, background=background)
    left = found(finder, samples).samples.mean(axis=0) - background
    assert np.mean(np.abs(left) ** 2) < 2e-3 * np.mean(np.abs(background) ** 2)
    assert np.diff(finder.skews_samples) == pytest.approx(np.diff(skews), abs=0.02)
    assert not finder.doubt


@pytest.mark.parametrize(("n_symbols", "is_repeated"), [(14, False), (14, True), (112, False), (16, False)])
def test_nr_as_it_is_sent(n_symbols, is_repeated):
    rng = np.random.default_rng(0)
    pilots = rbdsp.pilots.qpsk(SMALL_NR, n_symbols)[np.arange(n_symbols) * (not is_repeated)]
    loop = coupled(SMALL_NR, rbdsp.hardware.nr_waveform(SMALL_NR, pilots), rng)  # 1 ms, as the carrier needs
    samples = noisy(np.tile(loop, 4)[:, 5000:], rng)
    fed, located = (FrameFinder(SMALL_NR, pilots, cp="nr", phase_compensation=True) for _ in range(2))
    numbers, frames, starts = found(fed, samples)
    symbols = np.searchsorted(np.arange(500) * 548 + np.arange(500) // 56 * 32 + 32, starts + 5000 - 1.5)
    np.testing.assert_allclose(starts + 5000, symbols * 548 + symbols // 56 * 32 + 32, atol=1)
    assert len(numbers) >= 3
    assert (np.diff(symbols) == n_symbols).all()
    assert symbols[0] % np.lcm(n_symbols, 56) == 0
    leakages = np.array([fed.leakage(frame) for frame in frames])
    assert np.var(leakages, axis=0).mean() < 0.01 * np.mean(np.abs(leakages) ** 2)
    assert np.mean(np.abs(leakages) ** 2) * 384 / 2 == pytest.approx(
        50 * np.abs(fed.pilots.view(float)).max() ** 2, rel=0.1
    )
    np.testing.assert_array_equal(located.locate(samples, is_last=True)[0].samples, frames)


def test_symbols_with_pauses_between_them():
    rng, starts = np.random.default_rng(0), np.array([0, 272, 1000, 1500])
    sent = np.zeros(2000, complex)
    sent[starts[:, np.newaxis] + np.arange(272)] = rbdsp.hardware.waveform(RADIO, PILOTS[:4]).reshape(4, -1)
    samples = noisy(np.tile(coupled(RADIO, sent, rng), 4)[:, 1800:], rng)
    finder = FrameFinder(RADIO, PILOTS[:4], period_samples=2000, symbol_times_s=starts / RADIO.sample_rate_hz)
    _, frames, places = found(finder, samples)
    assert places.tolist() == [200, 2200, 4200]
    np.testing.assert_array_equal(frames[0, 2], samples[:, 1216 : 1216 + 256])
    with pytest.raises(ValueError, match="whole samples"):
        FrameFinder(RADIO, PILOTS[:2], symbol_times_s=[0, 1e-5])
