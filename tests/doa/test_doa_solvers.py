"""The native solvers and kernels against CVXPY and NumPy."""

import numpy as np
import pytest

from rbdsp import Flag
from rbdsp.doa import _native, _reference, anm, root_music
from tests.array_scenes import gaussian, random_degrees, snapshots, steering


@pytest.mark.parametrize(
    ("degrees", "scene", "regularization"),
    [
        ([40, 80, 130], {"snr_db": 0}, None),
        ([30, 40, 120], {"snr_db": 30, "spread_db": 16}, None),
        ([60, 75, 120], {"snr_db": 10, "coherent": True}, None),
        ([50, 100], {"snr_db": 20, "count": 1}, None),
        ([70], {"snr_db": 0, "n_rx": 3}, None),
        ([40, 80, 130], {"snr_db": 0}, 4.8),  # the paper's σ·sqrt(n·log n)
        ([30, 40, 120], {"snr_db": 0}, 4.8),  # sources less than a beamwidth apart: extra atoms
        ([40, 80, 130], {"snr_db": 0, "n_rx": 7}, 0.5),  # below the noise: many atoms
    ],
)
def test_native_and_cvxpy_reach_the_same_optimum(degrees, scene, regularization):
    data = snapshots(degrees, **scene)
    native, reference = (
        anm(data, len(degrees), solver=solver, regularization=regularization, polish=False, full_output=True)
        for solver in ("native", "cvxpy")
    )
    assert not (native.flags & Flag.ITERATION_LIMIT).any()
    assert native.duality_gap <= 1e-6 * native.objective
    assert native.objective == pytest.approx(reference.objective, rel=2e-6)
    assert np.degrees(native.angle_rad) == pytest.approx(np.degrees(reference.angle_rad), abs=2e-3)


def test_both_solvers_are_polished_alike():
    data = snapshots([30, 40, 120], 10)
    assert anm(data, 3, solver="cvxpy") == pytest.approx(anm(data, 3), abs=2e-5)


def test_cvxpy_reports_its_iteration_cap():
    found = anm(snapshots([30, 40, 120], 10), 3, solver="cvxpy", max_iterations=25, full_output=True)
    assert (found.flags & Flag.ITERATION_LIMIT).all()


@pytest.mark.parametrize("regularization", [None, 1.0, 10.0])
def test_the_optimum_is_proved_on_random_scenes(regularization):
    rng = np.random.default_rng(5)
    for trial in range(150):
        count = 1 + trial % 5
        data = snapshots(random_degrees(rng, count), 0, rng, coherent=trial % 3 == 0, spread_db=16)
        found = anm(data, count, regularization=regularization, full_output=True)
        assert found.duality_gap <= 1e-6 * found.objective


@pytest.mark.parametrize("n_rx", [2, 3, 5, 10, 17, 40])
def test_root_music_matches_numpy(n_rx):
    rng = np.random.default_rng(n_rx)
    for trial in range(40):
        count = 1 + trial % min(n_rx - 1, 5)
        data = snapshots(random_degrees(rng, count, 3), rng.uniform(-20, 30), rng, n_rx=n_rx, count=50)
        expected = np.sort(_reference.root_music_phases(data @ data.conj().T, count))
        found = root_music(data, count, subarrays=1, full_output=True)
        assert np.pi * np.cos(found.angle_rad[::-1]) == pytest.approx(expected, abs=1e-6)
        assert not (found.flags & Flag.ITERATION_LIMIT).any()


def test_smoothing_matches_numpy():
    data = snapshots([60, 75, 120], 0, coherent=True)
    forward = sum(data[first : first + 7] @ data[first : first + 7].conj().T for first in range(4))
    expected = np.sort(_reference.root_music_phases(forward + forward[::-1, ::-1].conj(), 3))
    assert np.pi * np.cos(root_music(data, 3, subarrays=4)[::-1]) == pytest.approx(expected, abs=1e-7)


@pytest.fixture(params=["128", "avx2", "avx512"])
def simd(request):
    if request.param not in _native.simd_variants():
        pytest.skip(f"this processor lacks {request.param}")
    return request.param


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
@pytest.mark.parametrize("shape", [(2, 1), (3, 7), (10, 152), (10, 579), (11, 1025), (33, 130)])
def test_covariance_kernel(simd, dtype, shape):
    data = gaussian(np.random.default_rng(6), *shape).astype(dtype)
    wide = data.astype(complex)
    assert _native.Solver(data, 1, simd).covariance() == pytest.approx(
        np.triu(wide @ wide.conj().T), abs=1e-10
    )


@pytest.mark.parametrize(("n_rx", "count"), [(4, 17), (7, 64), (10, 579)])
def test_separation_kernel(simd, n_rx, count):
    data = snapshots([50, 70, 120], 20, n_rx=n_rx, count=count)
    solver = _native.Solver(data, 3, simd)
    solver.solve(3, use_anm=True)
    angles_rad = [angle for angle, _, _ in solver.sources(0.5)]
    to_centre = np.exp(0.5j * np.pi * (n_rx - 1) * np.cos(angles_rad))
    inverse = np.linalg.pinv(steering(np.degrees(angles_rad), n_rx) * to_centre)
    rows, noise_gains = solver.separate(data)
    for weights in inverse:
        k = np.abs(rows - weights @ data).max(axis=1).argmin()
        assert rows[k] == pytest.approx(weights @ data, abs=1e-5)
        assert noise_gains[k] == pytest.approx(np.vdot(weights, weights).real)
