"""The simulator's latency targets."""

import numpy as np

from bench.cases import TABLE_I
from bench.conftest import OTHER_SECTION
from rbdsp import beams, simulate
from rbdsp._bench import timing
from rbdsp._bench.scenes import SEED
from tests import reference


def test_echo(latency):
    scenes = [simulate.random_scene(TABLE_I, 3, rng=SEED + index) for index in range(32)]
    expected = reference.direct_echo(TABLE_I, scenes[0])
    assert np.abs(simulate.echo(TABLE_I, scenes[0]) - expected).max() < 1e-5 * np.abs(expected).max()
    latency(
        "echo synthesis",
        timing.calls(lambda users: simulate.echo(TABLE_I, users), scenes),
        section=OTHER_SECTION,
    )


def numpy_beampattern(system, angle_rad):
    offset_hz = system.subcarrier_hz[:, np.newaxis]
    fixed = np.cos(system.center_angle_rad) / 2 + offset_hz * system.delay_step_s
    phase_rad = np.pi * ((1 + offset_hz / system.carrier_hz) / 2 * np.cos(angle_rad) - fixed)
    low = np.sin(phase_rad)
    peak = np.full_like(low, system.n_tx)
    return np.divide(np.sin(system.n_tx * phase_rad), low, out=peak, where=np.abs(low) > 1e-9) ** 2


def test_beampattern(latency):
    grid_rad = np.linspace(0, np.pi, 1801)
    error = beams.beampattern(TABLE_I, grid_rad) - numpy_beampattern(TABLE_I, grid_rad)
    assert np.abs(error).max() < 1e-5 * TABLE_I.n_tx**2
    ours = timing.calls(lambda angles: beams.beampattern(TABLE_I, angles), [grid_rad])
    theirs = timing.calls(lambda angles: numpy_beampattern(TABLE_I, angles), [grid_rad])
    latency("beampattern, 579 × 1801", ours, theirs, "NumPy", section=OTHER_SECTION)
