"""Pilots between the same and all different, as radios send them, among walls beyond the prefix."""

import numpy as np
import pytest

import rbdsp
from rbdsp import System, pilots
from rbdsp.estimate import Estimator
from tests.physical_reference import physical_echo
from tests.scenes import STD_FIELDS, columns

SYSTEM = System(
    28e9, 240e3, 198, 8, 2, 18 / 256, fft_size=256, model="physical", grid="integer"
)  # a prefix of 44 m
SYMBOLS = np.arange(28)
CHANGING = pilots.qpsk(SYSTEM, len(SYMBOLS))
PATTERNS = {
    "changing": CHANGING,
    "turning": CHANGING[:1] * np.exp(1.3j * SYMBOLS)[:, np.newaxis],
    "any phases": CHANGING[:1] * np.exp(1j * SYMBOLS**2)[:, np.newaxis],
    "silent slots": CHANGING[:1] * (SYMBOLS % 14 < 10)[:, np.newaxis],
    "two in turn": CHANGING[SYMBOLS % 2],
}


def echoes(users, snr_db, sent, preceding=None):
    """By direct sums, each at its SNR after integration."""
    each = [physical_echo(SYSTEM, users[[k]], sent, preceding) for k in range(len(users))]
    return sum(echo * 10 ** (db / 20) / np.linalg.norm(echo) for echo, db in zip(each, snr_db, strict=True))


def assert_only_the_movers(estimator, wall_ranges_m, preceding=None):
    movers = rbdsp.targets([0.8, 1.5, 2.3], [34, 17, 25], [-70, 55, 85])
    walls = rbdsp.targets([0.85, 1.5, 2.2], wall_ranges_m)
    clean = echoes(np.concatenate([movers, walls]), [50, 24, 37, 65, 70, 65], estimator.pilots, preceding)
    for seed in range(3):
        noise = np.random.default_rng(seed).normal(0, np.sqrt(0.5), (*clean.shape, 2)) @ [1, 1j]
        found = estimator(clean + noise)
        assert len(found) == 3
        np.testing.assert_array_less(np.abs(columns(found) - columns(movers)), 5 * columns(found, STD_FIELDS))
        assert not (found["flags"] & (rbdsp.Flag.MODEL_MISMATCH | rbdsp.Flag.ITERATION_LIMIT)).any()


@pytest.mark.parametrize("wall_ranges_m", [[10, 15, 20], [50, 55, 60], [150, 200, 400]], ids=str)
@pytest.mark.parametrize("name", PATTERNS)
def test_within_a_range_limit(name, wall_ranges_m):
    estimator = Estimator(
        SYSTEM, pilots=PATTERNS[name], max_speed_mps=100, max_range_m=65, reject_static=True
    )
    assert_only_the_movers(estimator, wall_ranges_m)


@pytest.mark.parametrize("name", ["turning", "any phases", "silent slots"])
def test_one_symbol_with_factors_and_no_range_limit(name):
    assert_only_the_movers(
        Estimator(SYSTEM, pilots=PATTERNS[name], max_speed_mps=100, reject_static=True), [20, 150, 400]
    )


@pytest.mark.parametrize("max_range_m", [65, None])
def test_equal_symbols_after_other_data(max_range_m):
    sent, before = CHANGING[0 * SYMBOLS], CHANGING[1:3]
    estimator = Estimator(SYSTEM, pilots=sent, max_speed_mps=100, max_range_m=max_range_m, reject_static=True)
    estimator.set_pilots(sent, preceding=before)
    assert_only_the_movers(estimator, [20, 150, 400], before)


@pytest.mark.parametrize("max_range_m", [65, None])
@pytest.mark.parametrize("cp_fraction", [1 / 4, 1 / 16], ids=["repeats", "seams differ"])
def test_a_comb_in_samples_gives_the_nearest_range(cp_fraction, max_range_m):
    """On every fourth subcarrier, echoes 156 m apart differ only where they meet the symbol before."""
    system = SYSTEM.replace(cp_fraction=cp_fraction)
    sent = CHANGING[0 * SYMBOLS] * (system.subcarrier_hz % (4 * system.spacing_hz) == 0)
    movers = rbdsp.targets([0.8, 1.5, 2.3], [4, 32, 24], [-70, 55, 85], [1, 0.3, 3])
    clean = physical_echo(system, movers, sent)
    frame = clean + rbdsp.simulate.echo(system, movers[:0], sent, np.sum(np.abs(clean) ** 2) / 1e5, 0)
    found = Estimator(system, pilots=sent, max_speed_mps=300, max_range_m=max_range_m)(frame)
    assert len(found) == 3
    np.testing.assert_array_less(np.abs(columns(found) - columns(movers)), 5 * columns(found, STD_FIELDS))
    assert found["range_std_m"].max() < 1
    is_flagged = found["flags"] & rbdsp.Flag.RANGE_AMBIGUOUS != 0
    assert is_flagged.tolist() == [cp_fraction == 1 / 4 and max_range_m is None] * 3


def test_users_near_the_speed_at_which_the_silent_slots_recur():
    """The walls' seams come back at 86 m/s, so the filter that removes them takes part of these users."""
    sent, rng = PATTERNS["silent slots"], np.random.default_rng(3)
    estimator = Estimator(SYSTEM, pilots=sent, max_speed_mps=100, max_range_m=65, reject_static=True)
    for _ in range(12):
        velocities_mps = [*rng.choice([-1, 1], 3) * rng.uniform(50, 95, 3), 0, 0]
        scene = rbdsp.targets(
            [0.8, 1.5, 2.2, 1, 2], [20, 30, 40, 55, 200], velocities_mps, [1, 0.1, 0.3, 30, 30]
        )
        assert len(estimator(rbdsp.simulate.echo(SYSTEM, scene, sent, 80.0, rng))) == 3
