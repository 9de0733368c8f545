"""The angle functions beside other solvers: 10 antennas, 579 snapshots, three sources."""

import numpy as np
import pytest

from bench.conftest import OTHER_SECTION
from rbdsp._bench import timing
from rbdsp._bench.scenes import SEED
from rbdsp.doa import _reference, anm, root_music
from tests.array_scenes import random_degrees, snapshots

N_RX, N_SOURCES = 10, 3


@pytest.fixture(scope="module")
def scenes(timed):
    """(the true degrees, the snapshots) of each."""
    rng = np.random.default_rng(SEED)
    truths = [random_degrees(rng, N_SOURCES) for _ in range(16 if timed else 4)]
    return [(truth, snapshots(truth, 20, rng, spread_db=16).astype(np.complex64)) for truth in truths]


def checked_calls(angles_rad, scenes, tolerance_deg):
    for truth, data in scenes:
        assert np.sort(np.degrees(angles_rad(data))) == pytest.approx(truth, abs=tolerance_deg)
    run = timing.calls(angles_rad, [data for _, data in scenes])

    def warm_run():
        run()  # the other solver's round has emptied the caches, and a round is only 16 calls
        return run()

    return warm_run


def test_anm(latency, scenes):
    """Both go from snapshots to angles. CVXPY is spared compiling the program, choosing ν and polishing."""
    program = _reference.Program(N_RX, N_SOURCES)
    nu = {id(data): anm(data, N_SOURCES, full_output=True).regularization for _, data in scenes}

    def with_cvxpy(data):
        solution = program.solve(_reference.signal_subspace(data, N_SOURCES), nu[id(data)])
        return np.arccos(_reference.root_music_phases(solution.toeplitz, N_SOURCES) / np.pi)

    ours = checked_calls(lambda data: anm(data, N_SOURCES), scenes, 0.05)
    latency("ANM, 10 × 579", ours, checked_calls(with_cvxpy, scenes, 2), "CVXPY", section=OTHER_SECTION)


def test_root_music(latency, scenes):
    pytest.importorskip("doa_py", reason="the baseline needs the extra rbdsp[bench]")
    from doa_py import algorithm, arrays

    array, carrier_hz = arrays.UniformLinearArray(m=N_RX, dd=0.5), 3e8  # a wavelength of 1 m

    def with_doa_py(data):
        return np.pi / 2 - algorithm.root_music(data, N_SOURCES, array, carrier_hz, unit="rad")

    ours = checked_calls(lambda data: root_music(data, N_SOURCES), scenes, 0.05)
    latency(
        "root-MUSIC, 10 × 579",
        ours,
        checked_calls(with_doa_py, scenes, 0.05),
        "doa-py",
        section=OTHER_SECTION,
    )
