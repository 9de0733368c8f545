"""Each of the paper's schemes beside its plain version in `rbdsp.paper`, both called from Python."""

import numpy as np
import pytest

import rbdsp
from bench.cases import MA1O, SA1O, SA2O, case_id, checked_scenes
from rbdsp._bench import timing

# Median errors in degrees and m/s that show the plain version does the job. It cancels no leakage.
_SANE_ERRORS = {SA1O: (0.12, 10), SA2O: (0.12, 2), MA1O: (0.05, 2)}


@pytest.mark.parametrize("case", _SANE_ERRORS, ids=case_id)
def test_against_numpy(latency, case):
    angle_deg, velocity_mps = _SANE_ERRORS[case]
    scenes = checked_scenes(case, 20)
    estimator, scheme = scenes.estimator, getattr(rbdsp.paper, case.method)

    def plain(frame):
        return scheme(estimator.system, frame, None, 3)

    found = np.array([plain(frame) for frame in scenes.frames])
    for field, limit in ("angle_rad", np.radians(angle_deg)), ("range_m", 1), ("velocity_mps", velocity_mps):
        assert np.median(np.abs(found[field] - scenes.users[field])) < limit
    ours = timing.calls(lambda frame: estimator(frame, 3), scenes.frames)
    theirs = timing.calls(plain, scenes.frames)
    latency(
        case.label,
        ours,
        theirs,
        "rbdsp.paper",
        section="Against the paper's plain steps, a Python call",
        target="against the paper's own steps",
    )
