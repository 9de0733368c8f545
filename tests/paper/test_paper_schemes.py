"""`rbdsp.paper`, on echoes summed directly from the paper's equations."""

import subprocess
import sys

import numpy as np
import pytest

import rbdsp
from rbdsp import System, paper
from tests.reference import direct_echo

SLOW = rbdsp.targets(np.radians([48.3, 81.9, 131.0]), [120, 230, 171], [140, -35, 10], [1j, 1, -1])
FAST = rbdsp.targets(np.radians([48.3, 81.9, 131.0]), [120, 230, 171], [420, -260, 10], [1j, 1, -1])
ARRAY = System(n_rx=10)


def assert_close(found, users, angle_deg, range_m, velocity_mps):
    np.testing.assert_allclose(np.degrees(found["angle_rad"]), np.degrees(users["angle_rad"]), atol=angle_deg)
    np.testing.assert_allclose(found["range_m"], users["range_m"], atol=range_m)
    np.testing.assert_allclose(found["velocity_mps"], users["velocity_mps"], atol=velocity_mps)


@pytest.mark.parametrize("n_targets", [3, None])
def test_each_scheme_finds_three_users(n_targets):
    system = System()
    assert_close(paper.sa1o(system, direct_echo(system, SLOW), None, n_targets), SLOW, 0.4, 2, 12)
    samples = direct_echo(system, FAST, np.ones((2, 579)))
    assert_close(paper.sa2o(system, samples, None, n_targets), FAST, 0.15, 2, 1)
    assert_close(paper.ma1o(ARRAY, direct_echo(ARRAY, FAST), None, n_targets), FAST, 1e-3, 0.3, 8)


def test_a_still_user_on_a_beam_comes_out_exactly_even_beyond_half_the_range():
    system = System()
    user, pilots = rbdsp.targets(system.codebook_rad[200], 500, 0, 2j), rbdsp.pilots.qpsk(system)[[0, 0]]
    found = paper.sa2o(system, direct_echo(system, user, pilots), pilots, 1)
    assert_close(found, user, 1e-9, 1e-3, 1e-2)
    assert found["gain"] == pytest.approx(2j, rel=1e-3)


def test_sa1o_reads_its_angle_before_removing_doppler_and_sa2o_after():
    system = System()
    user = rbdsp.targets(np.arccos(np.cos(system.codebook_rad[300:302]) @ [0.7, 0.3]), 150, 150)
    samples = direct_echo(system, user, np.ones((2, 579)))
    assert paper.sa1o(system, samples[0], None, 1)["angle_rad"] != system.codebook_rad[300]
    assert paper.sa2o(system, samples, None, 1)["angle_rad"] == system.codebook_rad[300]


@pytest.mark.parametrize("grid", ["centered", "integer"])
def test_a_radios_numerology(grid):
    system = System(28e9, 120e3, 400, 128, coverage_rad=(0.5, 2.6), fft_size=512, grid=grid)
    user, pilots = rbdsp.targets(1.2, 200, -700), np.ones((2, 400)) * [[1], [1j]]
    assert_close(paper.sa2o(system, rbdsp.simulate.echo(system, user, pilots), pilots, 1), user, 0.15, 1, 1)


def test_noise_alone_and_silence_hold_no_users():
    for scheme, system, n_symbols in (
        (paper.sa1o, System(), 1),
        (paper.sa2o, System(), 2),
        (paper.ma1o, ARRAY, 1),
    ):
        noise = rbdsp.simulate.echo(system, SLOW[:0], np.ones((n_symbols, 579)), 1.0, 0)
        assert len(scheme(system, noise)) == len(scheme(system, 0 * noise, None, 2)) == 0


def test_the_sector_tracker_follows_a_user_across_beams():
    system = System()
    tracker = paper.SectorTracker(system, paper.sa1o, 1)
    for angle_rad in np.linspace(1.0, 1.1, 8):
        found = tracker.update(direct_echo(system, rbdsp.targets(angle_rad, 150, 10), tracker.next_pilots()))
        assert found["angle_rad"] == pytest.approx(angle_rad, abs=0.003)
    assert np.count_nonzero(tracker.next_pilots()) == 21


def test_the_atomic_norm_misplaces_the_papers_highway_users_and_root_music_does_not():
    users = rbdsp.targets(np.radians([27, 40, 45]), [448, 600, 370], 40, [1.8, 1, 2.6])
    samples = direct_echo(ARRAY, users)
    anm, music = (paper.ma1o(ARRAY, samples, None, 3, angle_method=name) for name in ("anm", "root_music"))
    assert np.degrees(np.abs(anm["angle_rad"] - users["angle_rad"])).min() > 0.5
    np.testing.assert_allclose(music["angle_rad"], users["angle_rad"], atol=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: paper.sa1o(System(), y.real), "complex"),
        (lambda y: paper.sa1o(System(), y * np.nan), "finite"),
        (lambda y: paper.sa2o(System(), y), r"\(2, 1, 579\)"),
        (lambda y: paper.ma1o(System(), y), "several receive antennas"),
        (lambda y: paper.ma1o(ARRAY, np.tile(y, (10, 1)), None, 10), "n_targets"),
        (lambda y: paper.sa1o(System(), y, np.zeros(579)), "switch on"),
        (lambda y: paper.sa1o(System(), y, np.arange(579) % 2), "two adjacent subcarriers"),
        (lambda y: paper.sa2o(System(cp_fraction=0), [y, y]), "at most 179"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call(direct_echo(System(), SLOW).ravel())


def test_the_schemes_need_no_compiled_code_of_ours():
    script = "import sys, rbdsp.paper; assert not {'rbdsp._core', 'rbdsp.doa', 'numba'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
