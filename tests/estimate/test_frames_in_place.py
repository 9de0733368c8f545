"""Frames where they lie, and an estimator's other calls on the general search."""

import pickle
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import rbdsp
from rbdsp.estimate import Estimator, Flag
from tests.streets import LIMITS, MOVERS, SMALL, Radio, qpsk, values, walls

PAPER = rbdsp.System(n_subcarriers=193, n_tx=64)
USERS = rbdsp.targets([1.0, 2.0], [30.0, 55.0], [25.0, -30.0], 1e-5)
CASES = {
    "sa1o": (PAPER, 1, {"method": "sa1o"}),
    "sa2o": (PAPER, 2, {"method": "sa2o"}),
    "ma1o": (PAPER.replace(n_rx=4), 1, {"method": "ma1o"}),
    "ml": (PAPER.replace(n_rx=2), 3, {}),
    "ml on samples": (SMALL.replace(fft_size=232, cp_fraction=29 / 232), 3, LIMITS),
    "ml on the grid": (SMALL, 32, LIMITS),
    "ml on a channel": (SMALL.replace(n_rx=3), 32, {"domain": "channel", **LIMITS}),
}
each_case = pytest.mark.parametrize("case", CASES)


def case_frames(case, **more):
    """An estimator, and three frames as int16 pairs."""
    system, n_symbols, options = CASES[case]
    pilots = (
        np.ones((n_symbols, system.n_subcarriers))
        if "method" in options
        else qpsk(system, n_symbols, repeats=True)
    )
    radio = Radio(system, pilots, options.get("domain", "samples"))
    frames = radio.noisy(radio.echo(radio.at_snr(USERS, 45)), 3)
    pairs = frames[..., None].view(np.float32)
    return Estimator(system, pilots=pilots, **options, **more), (pairs * 8000 / np.abs(pairs).max()).astype(
        np.int16
    )


def as_complex(pairs):
    return (pairs.astype(np.float32) / 32768).view(np.complex64)[..., 0]


def views_of(frames):
    """The same frames with their prefixes and interleaved channels, transposed, backwards, and unaligned."""
    in_time = np.swapaxes(frames, 2, 3)
    stream = np.concatenate([in_time[:, :, :19] * 0 + 999, in_time], axis=2).copy()
    shifted = np.frombuffer(b"\0" + frames.tobytes(), frames.dtype, offset=1).reshape(frames.shape)
    transposed = np.swapaxes(np.swapaxes(frames, 1, 3).copy(), 1, 3)
    return (
        np.swapaxes(stream[:, :, 19:], 2, 3),
        transposed,
        np.flip(np.flip(frames, (1, 3)).copy(), (1, 3)),
        shifted,
    )


@each_case
def test_every_layout_gives_the_same(case):
    estimator, pairs = case_frames(case)
    expected = estimator.batch(as_complex(pairs), 2)
    assert np.allclose(values(expected)[:, 0], np.tile(USERS["angle_rad"], 3), atol=0.03)
    for frames in pairs, *views_of(pairs), *views_of(as_complex(pairs)):
        assert np.array_equal(estimator.batch(frames, 2), expected)
        assert np.array_equal(estimator(frames[0], 2), expected[:2])


@each_case
def test_a_background_is_taken_off_any_layout(case):
    plain, pairs = case_frames(case)
    background = np.random.default_rng(0).integers(-8000, 8000, pairs.shape[1:], np.int16)
    estimator, expected = case_frames(case, background=background)[0], plain.batch(pairs, 2)
    for frames in (
        pairs + background,
        views_of(pairs + background)[0],
        views_of(as_complex(pairs + background))[0],
    ):
        assert np.array_equal(estimator.batch(frames, 2), expected)


def test_a_mapped_file_is_not_copied(tmp_path):
    estimator, pairs = case_frames("ml on the grid")
    np.pad(np.swapaxes(pairs, 2, 3), [(0, 0), (0, 0), (32, 0), (0, 0), (0, 0)]).tofile(
        tmp_path / "radio.ci16"
    )
    stream = np.memmap(tmp_path / "radio.ci16", np.int16, "r").reshape(3, 32, -1, 2, 2)
    frames, expected = np.swapaxes(stream[:, :, 32:], 2, 3), estimator.batch(pairs)
    tracemalloc.start()
    found, first = estimator.batch(frames), estimator(frames[0])
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak_bytes < pairs[0].nbytes / 2
    assert np.array_equal(found, expected)
    assert np.array_equal(first, expected[:2])


@pytest.fixture(
    scope="module", params=[(3, False), (32, True), (32, False)], ids=["samples", "grid", "changing"]
)
def street(request):
    """A radio whose symbols are no whole number of vectors long, its movers, and frames with walls."""
    n_symbols, repeats = request.param
    system = SMALL.replace(fft_size=232, cp_fraction=29 / 232)
    radio = Radio(system, qpsk(system, n_symbols, repeats=repeats))
    users = radio.at_snr(MOVERS, [70, 45, 55])
    return radio, users, radio.noisy(radio.echo(users), 4)


def is_near(found, users):
    return len(found) == len(users) and np.allclose(values(found)[:, :2], values(users)[:, :2], atol=0.3)


def test_counts_and_predictions(street):
    radio, users, frames = street
    estimator = radio.estimator(**LIMITS)
    assert is_near(estimator(frames[0]), users)
    assert is_near(estimator(frames[0], 2), users[[0, 2]])
    assert len(estimator(frames[0], 0)) == 0
    padded = estimator(frames[0], 5)
    assert is_near(padded[padded["flags"] & Flag.WEAK == 0], users)
    wrong = rbdsp.targets([0.6, 2.6], [50.0, 900.0], [0.0, 500.0])
    for near in users, wrong, np.concatenate([users, users, wrong]):
        assert is_near(estimator(frames[0], near=near), users)
    crowded = radio.estimator(max_targets=2, **LIMITS)(frames[0])
    assert is_near(crowded, users[[0, 2]])
    assert (crowded["flags"] & Flag.TARGET_LIMIT).all()


def test_max_work_cuts_a_frame_short(street):
    radio, users, frames = street
    free, ample, tight = (radio.estimator(max_work=cap, **LIMITS) for cap in (None, 1000, 0.05))
    assert np.array_equal(ample(frames[0]), free(frames[0]))
    found = tight(frames[0])
    assert (found["flags"] & Flag.ITERATION_LIMIT).all()
    assert np.abs(found["range_m"] - users["range_m"][0]).min() < 0.5
    assert tight.last_work < free.last_work / 2


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_a_bad_frame_leaves_nothing_behind(street, bad):
    radio, _, frames = street
    estimator, spoilt = radio.estimator(reject_static=True, **LIMITS), frames[0].copy()
    expected = estimator.batch(frames[:2])
    spoilt[1, 1, 100] = bad
    with pytest.raises(ValueError, match="finite"):
        estimator(spoilt)
    estimator(frames[0] * np.float32(1e30))
    assert np.array_equal(estimator.batch(frames[:2]), expected)


def test_a_cancelled_frame_leaves_nothing_behind(street):
    radio, _, frames = street
    estimator, is_over = radio.estimator(**LIMITS), threading.Event()
    expected = estimator(frames[0])
    with ThreadPoolExecutor(1) as pool:
        call = pool.submit(estimator.batch, np.broadcast_to(frames[1], (20_000, *frames.shape[1:])))
        call.add_done_callback(lambda _: is_over.set())
        while not is_over.wait(0.002):
            estimator.cancel()
    assert isinstance(call.exception(), InterruptedError)
    assert np.array_equal(estimator(frames[0]), expected)


def other_pilots(pilots):
    symbols, subcarriers = np.ogrid[: len(pilots), : pilots.shape[1]]
    chirp = np.exp(0.01j * subcarriers**2 + 1j * symbols)
    yield 1.9 * pilots
    yield 3.1 * pilots * (subcarriers % 2)
    yield pilots * (np.abs(subcarriers - 100) < 70)
    yield pilots * (symbols % 3 < 2)
    yield pilots * (1 + (symbols + subcarriers) % 2)
    yield chirp * 0.7
    yield chirp * pilots * 0.7
    yield (chirp * pilots * 0.7).astype(np.complex64)


def test_earlier_pilots_leave_nothing_behind(street):
    """So new workers and pickled copies, which have had none, agree bit for bit."""
    first, users, _ = street
    users = first.at_snr(users, [55, 40, 45])
    estimator = first.estimator(**LIMITS)
    for pilots in other_pilots(first.pilots):
        radio = Radio(first.system, pilots)
        frames = radio.noisy(radio.echo(users), 2)
        estimator.set_pilots(pilots)
        found = estimator.batch(frames)
        assert (np.abs(values(found[found["frame"] == 0]) - values(users)) < 4 * radio.bound(users)).all()
        assert np.array_equal(found, radio.estimator(**LIMITS).batch(frames))
    assert np.array_equal(estimator.batch(frames, workers=2), found)
    assert np.array_equal(pickle.loads(pickle.dumps(estimator)).batch(frames), found)


def test_refused_pilots_change_nothing(street):
    radio, _, frames = street
    estimator = radio.estimator(reject_static=True, **LIMITS)
    frame = frames[0] + radio.echo(radio.at_snr(walls(np.random.default_rng(0), 2), 60))
    expected = estimator(frame)
    with pytest.raises(ValueError, match=r"reject_static needs.*two symbols"):
        estimator.set_pilots(radio.pilots * (np.arange(len(radio.pilots)) == 1)[:, None])
    assert np.array_equal(estimator.pilots, radio.pilots)
    assert np.array_equal(estimator(frame), expected)


def test_a_pickle_keeps_the_options():
    times_s = np.arange(6) ** 2 * 1e-5
    estimator = Radio(SMALL, qpsk(SMALL, 6), "channel", times_s).estimator(**LIMITS)
    copy = pickle.loads(pickle.dumps(estimator))
    assert (copy.domain, copy.max_range_m, copy.frame_shape) == ("channel", 65, (6, 2, 200))
    assert np.array_equal(copy.symbol_times_s, times_s)
