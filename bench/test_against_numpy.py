"""Each method beside a vectorised NumPy version, both called from Python."""

import numpy as np
import pytest

from bench.cases import MA1O, ML_ONES, SA1O, SA2O, case_id, checked_scenes
from bench.numpy_methods import NumpyMethods
from rbdsp._bench import timing

# Median errors in degrees and m/s that show the NumPy version does the job. It cancels no leakage.
_SANE_ERRORS = {SA1O: (0.12, 10), SA2O: (0.12, 2), MA1O: (0.05, 2), ML_ONES: (0.001, 0.3)}


@pytest.mark.parametrize("case", _SANE_ERRORS, ids=case_id)
def test_against_numpy(latency, case):
    angle_deg, velocity_mps = _SANE_ERRORS[case]
    scenes = checked_scenes(case, 20)
    estimator, methods = scenes.estimator, NumpyMethods(scenes.estimator.system)
    twin = getattr(methods, case.method)
    found = np.array([np.sort(methods.targets(twin(frame, 3)), order="angle_rad") for frame in scenes.frames])
    for field, limit in ("angle_rad", np.radians(angle_deg)), ("range_m", 1), ("velocity_mps", velocity_mps):
        assert np.median(np.abs(found[field] - scenes.users[field])) < limit
    ours = timing.calls(lambda frame: estimator(frame, 3), scenes.frames)
    theirs = timing.calls(lambda frame: twin(frame, 3), scenes.frames)
    latency(case.label, ours, theirs, "NumPy", section="Against NumPy, one Python call", speedup=1)
