"""Pilots that are not random, in the general search: their errors gather in a few places."""

import numpy as np
import pytest

import rbdsp
from rbdsp import System, pilots, simulate
from rbdsp.estimate import Estimator
from tests.array_systems import NR


def chirp(system, n_symbols, root=7):
    m = np.arange(system.n_subcarriers)
    return np.tile(np.exp(1j * np.pi * root * m * (m + 1) / system.n_subcarriers), (n_symbols, 1))


def rows_for(estimator, user, snr_db, rng):
    echo = simulate.echo(estimator.system, user, estimator.pilots)
    noise = simulate.echo(estimator.system, user[:0], estimator.pilots, 1.0, rng)
    return estimator(echo * np.float32(10 ** (snr_db / 20) / np.linalg.norm(echo)) + noise)


def count_wrong(estimator, snr_db, ranges_m, speeds_mps, n_frames=30):
    """Frames of one user that give anything but a row within 8 m of it."""
    rng, n_wrong = np.random.default_rng(1), 0
    for _ in range(n_frames):
        user = rbdsp.targets(rng.uniform(0.7, 2.4), rng.uniform(*ranges_m), rng.uniform(*speeds_mps))
        found = rows_for(estimator, user, snr_db, rng)
        n_wrong += len(found) != 1 or abs(found["range_m"][0] - user["range_m"][0]) > 8
    return n_wrong


@pytest.mark.parametrize("n_symbols", [1, 4, 14])
@pytest.mark.parametrize("ranges_m", [(4, 70), (90, 200)], ids=["within", "beyond"])
def test_a_burst_is_not_taken_for_its_copy_in_the_prefix(n_symbols, ranges_m):
    estimator = Estimator(NR, pilots=pilots.ones(NR, n_symbols), max_speed_mps=40)
    assert count_wrong(estimator, 20, ranges_m, (-30, 30)) <= 1


def test_a_burst_that_is_sent_twice_does_not_raise_the_threshold():
    assert (
        count_wrong(Estimator(NR, pilots=pilots.ones(NR), max_speed_mps=40), 15, (4, 70), (-30, 30), 60) <= 9
    )


@pytest.mark.parametrize("make", [chirp, pilots.recommended])
def test_what_leaks_between_subcarriers_makes_no_ghosts(make):
    system = System(28e9, 120e3, 460, 2, 4, 0.0, fft_size=512)
    estimator = Estimator(system, pilots=make(system, 5), max_speed_mps=65, max_range_m=1200)
    assert count_wrong(estimator, 44, (4, 1000), (40, 62)) <= 1


def test_one_looped_symbol_without_a_prefix_repeats_in_range():
    system = System(28e9, 480e3, 152, 32, 4, 0.0, fft_size=256, model="physical", grid="centered")
    estimator = Estimator(system, pilots=pilots.ones(system, 16), max_speed_mps=120)
    assert count_wrong(estimator, 30, (3, 12), (-100, 100)) <= 1
