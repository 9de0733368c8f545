"""What the general search costs on Table I's antennas, against the search for the paper's arrays."""

import numpy as np
import pytest

import rbdsp
from bench.cases import TABLE_I, assert_at_the_bound
from examples.hard_scenes import PHYSICAL, as_array
from rbdsp._bench import timing
from rbdsp._bench.scenes import random_scenes
from rbdsp.estimate import Estimator


@pytest.mark.parametrize(
    ("name", "system", "n_symbols", "n_kinds", "speed_mps", "scene"),
    [
        ("a symbol", TABLE_I, 1, 1, 450, {"snr_db": -20}),
        ("physical model", PHYSICAL, 1, 1, 100, {"snr_db": -20, "range_m": (40, 100)}),
        ("128 symbols, same pilots", TABLE_I, 128, 1, 60, {"snr_db": -60}),
        ("128 symbols, changing pilots", TABLE_I, 128, 128, 60, {"snr_db": -60}),
    ],
    ids=["symbol", "physical", "same", "changing"],
)
def test_as_an_array(latency, timed, name, system, n_symbols, n_kinds, speed_mps, scene):
    pilots = np.resize(rbdsp.pilots.qpsk(system, n_kinds), (n_symbols, system.n_subcarriers))
    closed_form, general = (Estimator(each, "ml", pilots, speed_mps) for each in (system, as_array(system)))
    n_frames = (40 if n_symbols == 1 else 8) if timed else 2
    scenes = random_scenes(closed_form, 3, n_frames, speed_mps, **scene)
    assert_at_the_bound(scenes, general.batch(scenes.frames, 3), scene["snr_db"])
    subject, baseline = (timing.batch_loop(each, scenes.frames, 3) for each in (general, closed_form))
    latency(f"ML on an Array, {name}", subject, baseline, "the closed form")
