"""What Estimator promises whatever the method: arguments, errors, buffers, batches, threads and imports."""

import copy
import functools
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import rbdsp
from rbdsp import estimate
from rbdsp.estimate import ESTIMATE_DTYPE, METHODS, Estimator
from tests.scenes import columns, trials

TABLE_I = rbdsp.System()
ARRAY = TABLE_I.replace(n_rx=4)


@functools.cache
def run_of(method):
    return trials(Estimator(ARRAY if method == "ma1o" else TABLE_I, method), 3, 12)


@pytest.fixture(params=METHODS)
def run(request):
    return run_of(request.param)


def test_defaults():
    made = Estimator(TABLE_I)
    assert (made.method, made.frame_shape, made.max_targets) == ("ml", (1, 1, 579), 8)
    assert (made.system, made.simd) == (TABLE_I, estimate.simd_variants()[0])
    assert Estimator(TABLE_I, "sa1o").max_speed_mps == pytest.approx(TABLE_I.unambiguous_speed_mps)
    assert np.array_equal(Estimator(TABLE_I, "sa2o").pilots, np.ones((2, 579)))
    assert repr(made) == "<Estimator 'ml' for frames of (1, 1, 579), ±179.9 m/s>"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"system": {"n_tx": 4}}, "system must be an rbdsp.System, got dict"),
        ({"method": "music"}, "method.*'music'"),
        ({"pilots": np.ones(578)}, "pilots.*579.*578"),
        ({"pilots": np.full(579, np.nan)}, "pilots.*finite"),
        ({"pilots": np.zeros(579)}, "pilots.*(switched on|zero)"),
        ({"pilots": np.eye(1, 579)}, "at least two subcarriers"),
        ({"pilots": np.ones((4097, 579))}, "at most 4096 symbols"),
        ({"method": "sa1o", "pilots": np.ones((2, 579))}, "'sa1o' takes pilots of 1 symbol, got 2"),
        ({"method": "sa2o", "pilots": np.ones((1, 579))}, "'sa2o' takes pilots of 2 symbols, got 1"),
        ({"method": "sa1o", "system": ARRAY}, "one receive antenna, got n_rx=4"),
        ({"method": "ma1o"}, "several receive antennas, got n_rx=1"),
        *(({"max_speed_mps": bad}, "max_speed_mps") for bad in (0, -1, np.nan, np.inf, "fast", 1e9)),
        *(({"false_alarm": bad}, "false_alarm") for bad in (0, 1, np.nan, None)),
        *(({"max_targets": bad}, "max_targets") for bad in (0, 65, 2.5)),
        ({"simd": "neon"}, "simd.*'neon'"),
        ({"noise_power": 1.0}, "are for 'ma1o'"),
        ({"background": np.zeros(578, complex)}, "background must have shape"),
        ({"background": np.full(579, np.inf + 0j)}, "background must be finite"),
        ({"calibration": "file.toml"}, "calibration must be"),
        ({"delays_s": np.zeros(256), "phases_rad": np.zeros(256)}, "do not form the system's rainbow"),
        ({"system": rbdsp.System(n_rx=1024, fft_size=1 << 20)}, "too large"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        Estimator(**{"system": TABLE_I, **arguments})


@pytest.mark.parametrize(
    ("value", "kind"), [(np.nan, "NaN"), (np.inf, "an infinite"), (-1j * 1e300, "single")]
)
@pytest.mark.parametrize("at", [0, 300, 578])
def test_samples_that_are_not_finite(run, value, kind, at):
    frames = run.frames.astype(complex if kind == "single" else np.complex64)
    frames[7, -1, -1, at] = value
    with pytest.raises(ValueError, match=kind if kind == "single" else rf"samples .* {kind} .*, {at}\)"):
        run.estimator(frames[7])
    with pytest.raises(ValueError, match=kind if kind == "single" else f"{kind} .* of frame 7"):
        run.estimator.batch(frames)
    assert len(run.estimator(run.frames[7])) == 3


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (np.ones((4, 578), np.complex64), r"\(1, 4, 579\), got \(4, 578\)$"),
        (np.ones((579, 4), np.complex64), "look transposed"),
        (np.ones((4, 651), np.complex64), "remove the cyclic prefix"),
        (np.ones((5, 1, 4, 579), np.complex64), r"use batch\(\)"),
        (np.ones(4 * 579, np.complex64), "must have shape"),
        (np.ones(579, np.complex64), "must have shape"),
        (np.ones((), np.complex64), "must have shape"),
        (np.ones((4, 579), np.float32), "must be complex.*real"),
        (np.ones((4, 579), np.int16), "must be complex.*real"),
        (None, "non-numeric"),
        ([[1j], [1j, 2j]], "rectangular"),
        (np.ma.masked_all((4, 579), complex), "masked"),
        (np.full((4, 579), 1e-60j), "single precision"),
    ],
)
def test_bad_samples_are_named(samples, message):
    with pytest.raises(ValueError, match=message):
        Estimator(ARRAY)(samples)


@pytest.mark.parametrize("n_targets", [-1, 9, 2.5, "3", True, 1 << 70])
def test_bad_counts_are_named(run, n_targets):
    for call in run.estimator, run.estimator.batch:
        with pytest.raises(ValueError, match="n_targets"):
            call(run.frames[0], n_targets)


def test_zeros_hold_no_targets(run):
    zeros = np.zeros_like(run.frames)
    for found in run.estimator(zeros[0]), run.estimator(zeros[0], 3), run.estimator.batch(zeros, 3):
        assert (found.shape, found.dtype) == ((0,), ESTIMATE_DTYPE)
    assert len(run.estimator(run.frames[0], 0)) == len(run.estimator.batch(run.frames[:0])) == 0


def test_any_layout_gives_the_same_result(run):
    frame = run.frames[0]
    expected, misaligned = (
        run.estimator(frame),
        np.frombuffer(b"\0" + frame.tobytes(), np.complex64, offset=1),
    )
    for samples in (
        frame.squeeze(),
        frame[np.newaxis],
        frame.astype(np.complex128),
        frame.astype(">c8"),
        frame.tolist(),
        np.asfortranarray(frame),
        np.repeat(frame, 2, axis=-1)[..., ::2],
        misaligned.reshape(frame.shape),
        np.frombuffer(frame.tobytes(), np.complex64).reshape(frame.shape),
    ):
        assert np.array_equal(run.estimator(samples), expected)
    assert np.array_equal(run.estimator(frame, np.int16(3)), run.estimator(frame, 3))


@pytest.mark.parametrize("scale", [2.0**-70, 2.0**100])
def test_scale_changes_only_the_gain(run, scale):
    expected, found = run.estimator(run.frames[0]), run.estimator(run.frames[0] * np.float32(scale))
    assert np.array_equal(columns(found), columns(expected))
    assert found["gain"] / scale == pytest.approx(expected["gain"], rel=1e-9, abs=0)


def test_a_result_is_the_callers_and_owes_nothing_to_earlier_frames(run):
    samples = run.frames[0].copy()
    first = run.estimator(samples)
    kept = first.copy()
    run.estimator.batch(run.frames)
    assert np.array_equal(first, kept)
    assert np.array_equal(run.estimator(samples), kept)
    assert np.array_equal(samples, run.frames[0])
    assert first.flags.writeable
    assert (np.diff(first["angle_rad"]) > 0).all()


@pytest.mark.parametrize("n_targets", [None, 2])
def test_batch_equals_single_calls(run, n_targets, monkeypatch):
    frames = run.frames.copy()
    frames[4] = 0
    singles = [run.estimator(frame, n_targets) for frame in frames]
    for index, found in enumerate(singles):
        found["frame"] = index
    assert np.array_equal(run.estimator.batch(frames, n_targets), np.concatenate(singles))
    monkeypatch.setattr("rbdsp.estimate._estimator._CHUNK_SAMPLES", 5 * frames[0].size)
    assert np.array_equal(
        run.estimator.batch(frames.astype(complex).squeeze(), n_targets), np.concatenate(singles)
    )
    assert np.array_equal(run.estimator.batch(frames[0], n_targets), singles[0])


def test_batch_names_a_wrong_shape():
    with pytest.raises(
        ValueError, match=r"\(n_frames, 1, 1, 579\), got \(579, 5\); the axes look transposed"
    ):
        Estimator(TABLE_I).batch(np.ones((579, 5), complex))


def test_out_is_filled_and_viewed(run):
    out = np.zeros(8 * len(run.frames), ESTIMATE_DTYPE)
    for call, samples in (run.estimator, run.frames[0]), (run.estimator.batch, run.frames):
        found = call(samples, out=out)
        assert found.base is out
        assert np.array_equal(found, call(samples))


@pytest.mark.parametrize(
    "out",
    [
        np.zeros(2, ESTIMATE_DTYPE),
        np.zeros((3, 3), ESTIMATE_DTYPE),
        np.zeros(99),
        np.zeros(6, ESTIMATE_DTYPE)[::2],
        np.frombuffer(bytes(3 * ESTIMATE_DTYPE.itemsize), ESTIMATE_DTYPE),
        [],
    ],
)
def test_a_bad_out_is_refused(out):
    run = run_of("sa1o")
    for call in run.estimator, run.estimator.batch:
        with pytest.raises(ValueError, match="out must be"):
            call(run.frames[0], 3, out=out)


@pytest.mark.parametrize(
    "near", [[1.0], np.zeros(3), rbdsp.targets(np.ones(9), 100), np.full(11, np.nan).view(ESTIMATE_DTYPE)]
)
def test_bad_predictions_are_refused(near):
    with pytest.raises(ValueError, match="near must"):
        run_of("ml").estimator(run_of("ml").frames[0], near=near)


def test_set_pilots_equals_a_new_plan_and_keeps_the_old_on_error(run):
    old = run.estimator
    pilots = rbdsp.pilots.qpsk(old.system, old.frame_shape[0])
    fresh = trials(Estimator(old.system, old.method, pilots, old.max_speed_mps), 2, 3)
    changed = copy.copy(old)
    changed.set_pilots(pilots)
    for bad in pilots * 0, np.r_[pilots, pilots]:
        with pytest.raises(ValueError, match="pilots"):
            changed.set_pilots(bad)
    assert np.array_equal(changed.pilots, pilots)
    assert np.array_equal(changed.batch(fresh.frames, 2), fresh.estimates())
    assert (old.pilots == 1).all()


def test_pickling_keeps_every_setting(run):
    old = run.estimator
    made = Estimator(
        old.system, old.method, None, 120, 0.01, max_targets=2, simd="128", background=run.frames[1]
    )
    twin = pickle.loads(pickle.dumps(made))
    assert (twin.max_speed_mps, twin.max_targets, twin.simd) == (120, 2, "128")
    assert np.array_equal(twin.batch(run.frames), made.batch(run.frames))
    assert len(twin(run.frames[1])) == 0


def test_one_shot_functions(run):
    old = run.estimator
    function = getattr(estimate, old.method)
    assert np.array_equal(function(old.system, run.frames[0]), old(run.frames[0]))
    assert np.abs(function(old.system, run.frames[0], 2, max_speed_mps=5)["velocity_mps"]).max() <= 5.001


def test_a_shared_estimator_is_right_or_refuses(run):
    frames = [np.repeat(run.frames[i : i + 1], 20, axis=0) for i in range(4)]
    expected = [run.estimator.batch(batch) for batch in frames]

    def work(i):
        outcomes = []
        for _ in range(15):
            try:
                outcomes.append(np.array_equal(run.estimator.batch(frames[i]), expected[i]))
                outcomes.append(np.array_equal(run.estimator(frames[i][0]), expected[i][:3]))
            except RuntimeError as error:
                outcomes.append("another thread" in str(error))
        return all(outcomes)

    with ThreadPoolExecutor(4) as pool:
        assert all(pool.map(work, range(4)))
    assert work(0)


def test_batch_releases_the_gil():
    """Only while the C loop runs without the GIL can this thread find the estimator busy."""
    made, frames = Estimator(TABLE_I), np.repeat(run_of("ml").frames, 40, axis=0)
    with ThreadPoolExecutor(1) as pool:
        for _ in range(50):
            job = pool.submit(made.batch, frames)
            try:
                while not job.done():
                    made.set_pilots(np.ones(579))
            except RuntimeError:
                return
    pytest.fail("never ran beside batch()")


def test_estimators_in_threads_of_their_own(run):
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: copy.copy(run.estimator).batch(run.frames, 3), range(8)))
    assert all(np.array_equal(found, run.estimates()) for found in results)


def test_the_receive_path_loads_nothing_heavy():
    program = """
import sys, numpy, rbdsp, rbdsp.estimate
for method in rbdsp.estimate.METHODS:
    for size in 579, 1024:
        made = rbdsp.estimate.Estimator(rbdsp.System(n_rx=1 + 3 * (method == "ma1o"), fft_size=size), method)
        assert len(made(numpy.ones(made.frame_shape, complex), 1)) == 1
print(*{name.partition(".")[0] for name in sys.modules})
import pyfftw
assert pyfftw.pyfftw.FFTW is pyfftw.FFTW
"""
    loaded = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    ).stdout
    assert "numpy" in loaded.split()
    assert not {"numba", "llvmlite", "cvxpy", "matplotlib", "scipy", "dask", "click"} & set(loaded.split())


@pytest.mark.parametrize("method", ["ml", "sa1o"])
@pytest.mark.parametrize(("spacing", "fills_a_gap"), [(2, False), (3, False), (2, True)])
def test_a_comb_of_pilots_leaves_the_range_ambiguous(method, spacing, fills_a_gap):
    system, user = rbdsp.System(), rbdsp.targets(1.2, 150, 30)
    comb = rbdsp.pilots.qpsk(system) * (np.arange(system.n_subcarriers) % spacing == 1)
    comb[:, 170:200] += fills_a_gap * (comb[:, 170:200] == 0)
    found = Estimator(system, method, comb, 100)(rbdsp.simulate.echo(system, user, comb, 1.0, 0), 1)
    assert bool(found["flags"][0] & rbdsp.Flag.RANGE_AMBIGUOUS) != fills_a_gap
