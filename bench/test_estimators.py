"""The estimators' latency targets on usual frames: Table I, three users, one core."""

import numpy as np
import pytest

import rbdsp
from bench.cases import (
    METHODS,
    ML,
    ML_ARRAY_ONES,
    ML_ONES,
    SA1O,
    TABLE_I,
    assert_at_the_bound,
    bounds_of,
    case_id,
    checked_scenes,
)
from bench.conftest import MAIN_SECTION, OTHER_SECTION
from rbdsp._bench import timing
from rbdsp._bench.scenes import SEED, random_scenes
from rbdsp.estimate import Estimator
from tests.scenes import FIELDS


@pytest.fixture
def n_frames(timed):
    return 200 if timed else 20


@pytest.mark.parametrize("case", [*METHODS, ML_ONES, ML_ARRAY_ONES], ids=case_id)
def test_in_batch(latency, n_frames, case):
    scenes = checked_scenes(case, n_frames)
    if case.method in ("ma1o", "ml"):
        assert_at_the_bound(scenes, scenes.estimator.batch(scenes.frames, 3))
    loop = timing.batch_loop(scenes.estimator, scenes.frames, 3)
    latency(case.label, loop, section=MAIN_SECTION if case in METHODS else OTHER_SECTION)


def test_sa1o_python_call(latency, n_frames):
    scenes = checked_scenes(SA1O, n_frames)
    estimator = scenes.estimator
    calls = timing.calls(lambda frame: estimator(frame, 3), scenes.frames)
    latency("SA1O, a Python call", calls, section=OTHER_SECTION)


def test_ml_from_predictions(latency, n_frames):
    """Each prediction is ten bounds off in angle, in range and in velocity."""
    scenes = checked_scenes(ML, n_frames)
    estimator, predicted = scenes.estimator, scenes.users.copy()
    offsets = 10 * bounds_of(scenes) * np.random.default_rng(SEED).choice([-1, 1], (predicted.size, 3))
    for field, offset in zip(FIELDS, offsets.T, strict=True):
        predicted[field] += offset.reshape(predicted.shape)
    pairs = list(zip(scenes.frames, predicted, strict=True))

    def estimate(pair):
        return estimator(pair[0], 3, near=pair[1])

    assert_at_the_bound(scenes, np.concatenate([estimate(pair) for pair in pairs]))
    latency("ML from predictions, a Python call", timing.calls(estimate, pairs))


def test_ml_physical_model(latency, n_frames):
    """With Table I's own prefix, which covers no user, and the frame sent in a loop."""
    estimator = ML.estimator(TABLE_I.replace(model="physical", fft_size=1024))
    scenes = random_scenes(estimator, 3, n_frames // 2, 100, range_m=(40, 100))
    assert_at_the_bound(scenes, estimator.batch(scenes.frames, 3))
    latency("ML, physical model", timing.batch_loop(estimator, scenes.frames, 3))


@pytest.mark.parametrize("kind", ["same", "changing"])
def test_ml_long_frame(latency, timed, kind):
    n_symbols, speed_mps, snr_db = 128, 60, -60
    pilots = rbdsp.pilots.qpsk(TABLE_I, n_symbols)
    if kind == "same":
        pilots[1:] = pilots[0]
    estimator = Estimator(TABLE_I, "ml", pilots, speed_mps)
    scenes = random_scenes(estimator, 3, 16 if timed else 2, speed_mps, snr_db=snr_db)
    assert_at_the_bound(scenes, estimator.batch(scenes.frames, 3), snr_db)
    loop = timing.batch_loop(estimator, scenes.frames, 3)
    latency(f"ML, a symbol of {n_symbols}, {kind} pilots", lambda: loop() / n_symbols)


@pytest.mark.parametrize("length", [576, 1024])
def test_fftw_at_easier_lengths(latency, length):
    """579 = 3·193 is an awkward length for FFTW, so F alone would flatter every ratio."""
    plan = timing.measured_plan(length)
    plan.execute()
    assert plan.output_array == pytest.approx(np.fft.fft(plan.input_array), abs=1e-3)
    latency(f"FFTW, {length} points", timing.bare_fft(length))
