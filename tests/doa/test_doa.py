"""The public angle functions, as a user meets them."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rbdsp import Flag, System
from rbdsp.doa import AngleWarning, anm, root_music
from rbdsp.estimate import Estimator
from tests.array_scenes import gaussian, random_degrees, snapshots, steering
from tests.scenes import trials

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(params=[anm, root_music], ids=["anm", "root_music"])
def method(request):
    return request.param


@pytest.mark.parametrize(
    ("degrees", "n_rx", "spacing"),
    [
        ([70], 2, 0.5),
        ([50, 110], 3, 0.5),
        ([30, 40, 120], 10, 0.5),
        ([40, 90, 150], 7, 0.25),
        ([70, 100], 6, 0.9),
        (list(range(30, 151, 15)), 10, 0.5),
        ([60, 61, 62, 140], 96, 0.5),
    ],
)
def test_noiseless_sources_are_exact(method, degrees, n_rx, spacing):
    data = snapshots(degrees, np.inf, n_rx=n_rx, count=200, spacing=spacing, spread_db=16)
    assert np.degrees(method(data, len(degrees), spacing)) == pytest.approx(degrees, abs=1e-4)
    assert np.degrees(method(data, spacing=spacing)) == pytest.approx(degrees, abs=1e-4)


def stochastic_bound_rad(degrees, snr_db, count):
    """Stoica and Nehorai's bound for uncorrelated sources of unit power."""
    a, noise = steering(degrees), 10 ** (-snr_db / 10)
    d = 1j * np.pi * np.outer(np.arange(10), np.sin(np.radians(degrees))) * a
    outside = d.conj().T @ (np.eye(10) - a @ np.linalg.pinv(a)) @ d
    inside = a.conj().T @ np.linalg.solve(a @ a.conj().T + noise * np.eye(10), a)
    return np.sqrt(np.diag(np.linalg.inv((outside * inside.T).real)) * noise / (2 * count))


@pytest.mark.parametrize("snr_db", [-5, 10, 70])
def test_errors_and_reported_deviations_meet_the_bound(method, snr_db):
    degrees, rng = [40, 52, 110], np.random.default_rng(1)
    found = [method(snapshots(degrees, snr_db, rng, count=200), 3, full_output=True) for _ in range(300)]
    errors = np.array([result.angle_rad for result in found]) - np.radians(degrees)
    bound = stochastic_bound_rad(degrees, snr_db, 200)
    assert np.sqrt(np.mean(errors**2, axis=0)) == pytest.approx(bound, rel=0.15)
    assert np.mean([result.angle_std_rad for result in found], axis=0) == pytest.approx(bound, rel=0.05)
    assert np.mean([result.noise_power for result in found]) == pytest.approx(10 ** (-snr_db / 10), rel=0.02)


@pytest.mark.parametrize("count", [2, 3, 4])
def test_coherent_sources_are_found_and_counted(method, count):
    rng = np.random.default_rng(count)
    counted = 0
    for _ in range(40):
        degrees = random_degrees(rng, count, apart=15)
        data = snapshots(degrees, 25, rng, coherent=True, spread_db=10)
        assert np.degrees(method(data, count)) == pytest.approx(degrees, abs=0.2)
        counted += len(method(data)) == count
    assert counted >= 39


def test_coherent_sources_without_smoothing_are_reported():
    with pytest.warns(AngleWarning):
        root_music(snapshots([60, 75, 120], 20, coherent=True), 3, subarrays=1)


def test_one_snapshot(method):
    assert np.degrees(method(snapshots([50, 100], 50, count=1), 2)) == pytest.approx([50, 100], abs=0.1)


def test_sources_are_counted(method):
    rng = np.random.default_rng(2)
    for count in [1, 2, 3, 4, 5, 6] * 15:
        assert len(method(snapshots(random_degrees(rng, count), 5, rng, spread_db=16))) == count


@pytest.mark.parametrize("shape", [(10, 579), (4, 16), (2, 50), (16, 16)])
def test_noise_alone_seldom_holds_a_source(shape):
    rng = np.random.default_rng(3)
    alarms = sum(anm(gaussian(rng, *shape), full_output=True).angle_rad.size > 0 for _ in range(2000))
    assert alarms <= 6  # 2 are expected


def in_unequal_noise(rng, degrees, snr_db, spread_db, n_rx, count):
    """The antennas' noise powers are spread evenly over ±spread_db, in a random order."""
    levels = 10 ** (rng.permutation(np.linspace(-spread_db, spread_db, n_rx)) / 20)
    echoes = snapshots(degrees, np.inf, rng, n_rx=n_rx, count=count) * 10 ** (snr_db / 20)
    return echoes + levels[:, None] * gaussian(rng, n_rx, count)


@pytest.mark.parametrize("spread_db", [0.25, 1, 3])
@pytest.mark.parametrize(
    ("n_rx", "n_sources", "snr_db"), [(2, 0, 0), (8, 0, 0), (4, 1, -5), (8, 1, 10), (10, 3, 40), (24, 4, -10)]
)
def test_counting_survives_unequal_noise(method, n_rx, n_sources, snr_db, spread_db):
    rng, right = np.random.default_rng(n_rx), 0
    for _ in range(10):
        degrees = random_degrees(rng, n_sources, apart=15)
        found = method(in_unequal_noise(rng, degrees, snr_db, spread_db, n_rx, 3000), full_output=True)
        if len(found.flags) == n_sources and not found.flags.any():
            right += (np.abs(found.angle_rad - np.radians(degrees)) < 5 * found.angle_std_rad).all()
    assert right >= 9


@pytest.mark.parametrize(("n_rx", "n_sources"), [(4, 2), (5, 3)])
def test_where_too_few_antennas_show_their_noise_an_extra_angle_is_flagged(n_rx, n_sources):
    rng = np.random.default_rng(n_rx)
    for _ in range(60):
        data = in_unequal_noise(rng, random_degrees(rng, n_sources, apart=20), 10, 1, n_rx, 2000)
        assert np.count_nonzero(anm(data, full_output=True).flags == 0) == n_sources


def test_faint_sources_in_equal_noise_are_not_taken_for_unequal_noise():
    rng = np.random.default_rng(8)
    scenes = [snapshots(random_degrees(rng, 5, 12.5), -12, rng, n_rx=8, count=2000) for _ in range(40)]
    assert sum(len(anm(data, full_output=True).flags) == 5 for data in scenes) >= 38


def test_ma1o_counts_users_in_unequal_noise():
    estimator, rng = Estimator(System(n_rx=10), "ma1o"), np.random.default_rng(10)
    run = trials(estimator, 3, 20, snr_db=60)
    levels = np.sqrt(np.outer(run.noise_powers, 10 ** (np.linspace(77, 83, 10) / 10)))
    found = estimator.batch(run.frames + levels[:, None, :, None] * gaussian(rng, *run.frames.shape))
    assert found["angle_rad"] == pytest.approx(run.truth["angle_rad"], abs=1e-4)
    assert not found["flags"].any()


def test_a_source_too_many_is_flagged_and_leaves_the_others_alone(method):
    rng = np.random.default_rng(4)
    for _ in range(50):
        found = method(snapshots([60, 120], 10, rng), 3, full_output=True)
        assert np.count_nonzero(found.flags & Flag.WEAK) == 1
        real = found.angle_rad[found.flags & Flag.WEAK == 0]
        assert np.degrees(real) == pytest.approx([60, 120], abs=0.5)


def test_sources_too_close_are_reported(method):
    with pytest.warns(AngleWarning) as caught:
        method(snapshots([80, 80.05], 0), 2)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("degrees", [0, 0.5, 179.7, 180])
def test_endfire_is_reported(method, degrees):
    for seed in range(10):
        data = snapshots([degrees, 90], 10, seed)
        found = method(data, 2, full_output=True)
        assert sorted(found.flags) == [0, Flag.ENDFIRE]
        assert np.isfinite(found.angle_std_rad).all()
    with pytest.warns(AngleWarning, match="endfire"):
        method(data, 2)


def test_wide_spacing_gives_the_alias_nearest_broadside(method):
    found = method(snapshots([30], 40, spacing=1.0), 1, 1.0)
    assert np.cos(found) == pytest.approx(np.cos(np.radians(30)) - 1, abs=1e-4)


def test_reaching_the_iteration_cap_is_visible():
    data = snapshots([40, 52, 110], 10)
    with pytest.warns(AngleWarning, match="stopped short"):
        anm(data, 3, max_iterations=2)
    found = anm(data, 3, max_iterations=2, full_output=True)
    assert found.iterations == 2
    assert found.duality_gap > 1e-3 * found.objective


def test_polishing_removes_the_bias():
    data, truth = snapshots([40, 52, 110], 40), np.radians([40, 52, 110])
    assert np.abs(anm(data, 3) - truth).max() < np.abs(anm(data, 3, polish=False) - truth).max() / 10


@pytest.mark.parametrize(
    "convert",
    [
        lambda data: data.astype(np.complex64),
        lambda data: data.astype(np.complex64) * np.float32(1e-30),
        lambda data: data.astype(np.complex64) * np.float32(1e30),
        lambda data: data.astype(">c8"),
        lambda data: data.astype(np.clongdouble),
        lambda data: np.repeat(data, 2, axis=1)[:, ::2],
        np.asfortranarray,
        np.ndarray.tolist,
    ],
)
def test_any_complex_layout_and_scale(method, convert):
    data = snapshots([50, 100], 10)
    assert method(convert(data), 2) == pytest.approx(method(data, 2), abs=1e-6)


GOOD = snapshots([50, 100], 10)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((GOOD.T, 2), {}, "transposed"),
        ((GOOD[:, :20].T, 2), {"n_rx": 10}, "transposed"),
        ((GOOD.real, 2), {}, "complex"),
        ((GOOD[0], 1), {}, r"shape \(n_rx, n_snapshots\)"),
        ((GOOD[:1], 1), {}, "2 to 1024 antennas"),
        ((GOOD[:, :0], 1), {}, "shape"),
        (([[1j, 2], [3]], 1), {}, "rectangular"),
        ((np.where(np.arange(579) == 7, np.nan, GOOD), 2), {}, r"finite.*\(0, 7\)"),
        ((np.where(np.arange(579) == 7, np.inf, GOOD), 2), {}, "finite"),
        ((GOOD * 1e200, 2), {}, "norm"),
        ((GOOD * 1e-200, None), {}, "norm"),
        ((GOOD * 0, 2), {}, "all zero"),
        ((GOOD, 10), {}, "below the number of antennas"),
        ((GOOD, 0), {}, "n_sources"),
        ((GOOD, 2.0), {}, "n_sources"),
        ((GOOD[:, :3], None), {}, "pass n_sources"),
        ((GOOD, 2, 0), {}, "spacing"),
        ((GOOD, 2), {"noise_power": -1}, "noise_power"),
    ],
)
def test_bad_input_is_named(method, arguments, options, message):
    with pytest.raises(ValueError, match=message):
        method(*arguments, **options)


@pytest.mark.parametrize(
    ("function", "name", "value"),
    [
        (anm, "solver", "scs"),
        (anm, "regularization", 0),
        (anm, "max_iterations", 0),
        (root_music, "subarrays", 9),
    ],
)
def test_bad_options_are_named(function, name, value):
    with pytest.raises(ValueError, match=name):
        function(GOOD, 2, **{name: value})


def test_an_answer_does_not_depend_on_the_call_before(method):
    rng = np.random.default_rng(9)
    scenes = [in_unequal_noise(rng, [50, 70], snr_db, 2, 6, 300) for snr_db in (-10, -3, 20)]
    forwards, backwards = ([method(y, full_output=True) for y in order] for order in (scenes, scenes[::-1]))
    for one, other in zip(forwards, backwards[::-1], strict=True):
        assert np.array_equal(one.angle_rad, other.angle_rad)


def test_zeros_hold_no_sources(method):
    assert method(GOOD * 0).shape == (0,)


def test_a_large_array_with_few_snapshots_can_be_confirmed(method):
    data = snapshots([50, 100], 20, n_rx=64, count=8)
    assert np.degrees(method(data, 2, n_rx=64)) == pytest.approx([50, 100], abs=0.05)


@settings(max_examples=300)
@given(st.data(), st.integers(2, 14), st.integers(1, 30), st.sampled_from([anm, root_music]))
def test_degenerate_snapshots_give_finite_angles(data, n_rx, count, function):
    rng = np.random.default_rng(data.draw(st.integers(0, 1000)))
    kinds = [
        gaussian(rng, n_rx, count),
        np.ones((n_rx, count), complex),
        np.eye(n_rx, count, dtype=complex),
        gaussian(rng, n_rx, count) * (np.arange(n_rx) == 1)[:, None],
        rng.integers(1, 3, (n_rx, count)) + 0j,
        snapshots([0, 180], 200, rng, n_rx=n_rx, count=count),
    ]
    n_sources = data.draw(st.integers(1, n_rx - 1))
    found = function(kinds[data.draw(st.integers(0, len(kinds) - 1))], n_sources, full_output=True)
    assert found.angle_rad.shape == (n_sources,)
    assert (np.diff([0, *found.angle_rad, np.pi]) >= 0).all()
    assert np.isfinite(found.angle_std_rad).all()


@pytest.mark.parametrize(("number", "degrees"), [(1, 101.78), (4, 76.90), (6, 65.77), (8, 61.61)])
def test_measured_array(method, reference_data, number, degrees):
    from scipy.io import loadmat

    contents = loadmat(reference_data / "outside" / f"client_x{number}_for_az.mat")
    rows = [row for name, frame in contents.items() if name.startswith("output_samples") for row in frame]
    data = np.hstack([row for row in rows if np.isfinite(row).all()])
    for n_sources in 1, None:
        found = method(data, n_sources, 0.9396, full_output=True)
        assert np.degrees(found.angle_rad) == pytest.approx([degrees], abs=2)


def test_the_native_path_loads_no_heavy_library():
    code = (
        "import sys, numpy, rbdsp.doa; rbdsp.doa.anm(numpy.ones((4, 9), complex), 1);"
        "assert not {'cvxpy', 'scipy', 'numba', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
