"""Scenes at the edge of what the radar can tell: each row is right, or it is flagged."""

import numpy as np
import pytest

from rbdsp import System, pilots, simulate, targets
from rbdsp.estimate import Estimator, Flag
from rbdsp.hardware import Calibration, nr_system

PAPER = System()
PHYSICAL = System(model="physical", fft_size=1024)


def small(n_rx=2, n_tx=16):
    return nr_system("120khz-100mhz", n_tx=n_tx, n_rx=n_rx, coverage_rad=(0.5, 2.6))


def noise(shape, rng):
    return np.random.default_rng(rng).normal(0, 0.5**0.5, (*shape, 2)) @ [1, 1j]


def echo_at(snr_db, system, users, grid):
    """With each user this far above unit noise after integration, on average."""
    echo = simulate.echo(system, users, grid).astype(complex)
    return echo * 10 ** (snr_db / 20) * np.sqrt(len(users)) / np.linalg.norm(echo)


def frame_at(snr_db, system, users, grid, rng=0):
    echo = echo_at(snr_db, system, users, grid)
    return echo + noise(echo.shape, rng)


def repeated(system, n_symbols):
    return np.tile(pilots.qpsk(system), (n_symbols, 1))


def range_errors(found, users):
    """In each row's own deviations, from the user nearest in angle."""
    nearest = users[np.abs(found["angle_rad"][:, np.newaxis] - users["angle_rad"]).argmin(axis=1)]
    return np.abs(found["range_m"] - nearest["range_m"]) / found["range_std_m"]


def crowd(count, rng):
    rng = np.random.default_rng(rng)
    angles_rad = np.arccos(np.linspace(0.84, -0.84, count))
    gains = np.exp(2j * np.pi * rng.random(count))
    return targets(angles_rad, rng.uniform(30, 220, count), rng.uniform(-20, 20, count), gains)


@pytest.mark.parametrize("n_symbols", [1, 3, 8])
@pytest.mark.parametrize("system", [PAPER, PHYSICAL, small()])
def test_a_user_beyond_the_speed_limit_is_flagged(system, n_symbols):
    grid = repeated(system, n_symbols)
    estimator = Estimator(system, pilots=grid, max_speed_mps=50)
    (inside,) = estimator(frame_at(42, system, targets(1.9, 45, -38), grid))
    assert inside["flags"] == 0
    beyond = estimator(frame_at(42, system, targets(1.9, 45, -50 - 8 * inside["velocity_std_mps"]), grid))
    assert (beyond["flags"] & Flag.DOPPLER_AMBIGUOUS).any()


@pytest.mark.parametrize(("comb", "n_symbols"), [(2, 1), (3, 1), (2, 8)])
@pytest.mark.parametrize(
    "system", [PAPER, PHYSICAL.replace(cp_fraction=2.0), small().replace(cp_fraction=2.0)]
)
def test_a_comb_gives_the_nearest_of_its_ranges(system, comb, n_symbols):
    grid = repeated(system, n_symbols) * (np.arange(system.n_subcarriers) % comb == 1)
    estimator = Estimator(system, pilots=grid, max_speed_mps=30)
    for angle_rad, range_m in (0.9, 25), (1.5, 90), (2.2, 170):
        user = targets(angle_rad, range_m, 7, 1j)
        (row,) = estimator(simulate.echo(system, user, grid, 1e-3, 0))
        assert row["range_m"] == pytest.approx(range_m, abs=0.1)
        assert row["flags"] & Flag.RANGE_AMBIGUOUS
        assert row["gain"] == pytest.approx(1j, abs=0.1)


@pytest.mark.parametrize("system", [PAPER, PHYSICAL])
def test_a_dense_crowd_is_no_empty_scene(system):
    grid = pilots.recommended(system)
    estimator = Estimator(system, pilots=grid, max_speed_mps=40)
    for seed in range(3):
        found = estimator(frame_at(38, system, crowd(120, seed), grid, seed))
        assert (found["flags"] & (Flag.MODEL_MISMATCH | Flag.TARGET_LIMIT)).any()


@pytest.mark.parametrize("system", [PAPER, PHYSICAL])
def test_ranges_in_a_crowd_are_right_or_flagged(system):
    grid = pilots.recommended(system)
    estimator = Estimator(system, pilots=grid, max_speed_mps=40, max_targets=40)
    n_sure = 0
    for seed in range(20, 25):
        users = crowd(26, seed)
        found = estimator(frame_at(41, system, users, grid, seed))
        is_sure = found["flags"] == 0
        assert (range_errors(found, users)[is_sure] < 6).all()
        n_sure += is_sure.sum()
    assert n_sure > 0.7 * 5 * 26


@pytest.mark.parametrize("system", [PAPER, PHYSICAL])
def test_a_dc_offset_is_harmless_in_a_narrow_band(system):
    offsets = np.abs(np.arange(system.n_subcarriers) - system.carrier_index)
    grid = pilots.qpsk(system) * ((offsets > 0) & (offsets < 70))
    users = targets([1.45, 1.7], [60, 140], [15, -5])
    found = Estimator(system, pilots=grid, max_speed_mps=80)(frame_at(42, system, users, grid) + 300j)
    assert len(found) == 2
    assert (range_errors(found, users) < 5).all()
    assert not (found["flags"] & Flag.MODEL_MISMATCH).any()


@pytest.mark.parametrize("system", [small(), System(n_subcarriers=163, n_tx=64)])
def test_empty_symbols_add_no_target(system):
    is_lit = np.arange(28) % 7 == 3
    estimator = Estimator(system, pilots=pilots.qpsk(system) * is_lit[:, np.newaxis], max_speed_mps=25)
    for seed in range(3):
        assert len(estimator(noise(estimator.frame_shape, seed) * is_lit[:, np.newaxis, np.newaxis])) == 0


@pytest.mark.parametrize("n_symbols", [4, 16])
def test_some_empty_symbols_leave_a_large_arrays_false_alarms_and_users_alone(n_symbols):
    is_lit, user = (np.arange(n_symbols) % 4 < 2)[:, np.newaxis], targets(1.3, 60, 12)
    grid = pilots.qpsk(PAPER) * is_lit
    estimator = Estimator(PAPER, pilots=grid, max_speed_mps=40, false_alarm=0.01)
    frames = noise((60, *estimator.frame_shape), 0) * is_lit[..., np.newaxis]
    assert len(estimator.batch(frames)) <= 2
    (row,) = estimator(frames[0] + echo_at(42, PAPER, user, grid))
    assert row["flags"] == 0
    assert abs(row["velocity_mps"] - 12) < 4 * row["velocity_std_mps"]


def test_many_antennas_cost_no_sensitivity():
    system, rng = small(n_rx=48, n_tx=12), np.random.default_rng(3)
    grid = pilots.qpsk(system)
    estimator = Estimator(system, pilots=grid, max_speed_mps=40)
    users = [targets(rng.uniform(0.8, 2.3), rng.uniform(10, 50), rng.uniform(-30, 30)) for _ in range(20)]
    assert sum(len(estimator(frame_at(19, system, user, grid, rng))) == 1 for user in users) >= 18


@pytest.mark.parametrize(("n_symbols", "velocity_mps"), [(4, 12), (24, -1.6)])
def test_a_slow_users_range_is_right_or_flagged(n_symbols, velocity_mps):
    grid, rng = repeated(PHYSICAL, n_symbols), np.random.default_rng(4)
    estimator = Estimator(PHYSICAL, pilots=grid, max_speed_mps=40, reject_static=True)
    for _ in range(15):
        user = targets(rng.uniform(0.8, 2.3), rng.uniform(30, 180), velocity_mps)
        found = estimator(frame_at(47, PHYSICAL, user, grid, rng))
        assert len(found) == 1
        assert found["flags"][0] or range_errors(found, user)[0] < 6


@pytest.mark.parametrize(
    ("system", "make"), [(PAPER, repeated), (PAPER, pilots.qpsk), (PHYSICAL, repeated), (small(), repeated)]
)
def test_a_strong_wall_costs_no_mover(system, make):
    grid, movers = make(system, 32), targets([1.0, 1.6, 2.1], [14, 25, 40], [30, -22, 26])
    frame = frame_at(26, system, movers, grid) + echo_at(106, system, targets(1.3, 6, 0), grid)
    found = Estimator(system, pilots=grid, max_speed_mps=40, reject_static=True)(frame)
    np.testing.assert_allclose(found["angle_rad"], movers["angle_rad"], atol=0.02)


@pytest.mark.parametrize(("carrier_hz", "range_m"), [(28e9, 2.6), (100e9, 0.9), (60e9, 2.0)])
def test_a_very_near_user_is_one_target(carrier_hz, range_m):
    system, rng = PHYSICAL.replace(carrier_hz=carrier_hz), np.random.default_rng(5)
    grid = pilots.recommended(system)
    estimator = Estimator(system, pilots=grid, max_speed_mps=50)
    for angle_rad in np.linspace(0.8, 2.3, 7):
        (row,) = estimator(frame_at(33, system, targets(angle_rad, range_m, 10), grid, rng))
        assert abs(row["angle_rad"] - angle_rad) < 6 * row["angle_std_rad"]


def test_copies_of_a_crossing_user_are_flagged():
    symbol, step, parts = pilots.qpsk(PHYSICAL), 8, []
    for time_s in np.arange(0, 512, step) * PHYSICAL.symbol_s:
        place = 12 + 20j * time_s
        gain = np.exp(-4j * np.pi * PHYSICAL.carrier_hz * abs(place) / 299792458)
        user = targets(1.8 + np.angle(place), abs(place), -20 * np.sin(np.angle(place)), gain)
        parts.append(simulate.echo(PHYSICAL, user, np.tile(symbol, (step, 1))))
    echo = np.concatenate(parts)
    estimator = Estimator(PHYSICAL, pilots=np.tile(symbol, (512, 1)), max_speed_mps=30)
    found = estimator(100 * echo / np.linalg.norm(echo) + noise(echo.shape, 0))
    assert len(found) >= 1
    assert (found["flags"] == 0).sum() <= 1


@pytest.mark.parametrize("system", [small(n_tx=8), small(n_rx=1, n_tx=24)])
def test_a_car_does_not_hide_a_distant_walker(system):
    grid, rng = repeated(system, 32), np.random.default_rng(7)
    estimator = Estimator(system, pilots=grid, max_speed_mps=20, max_targets=24)
    for _ in range(3):
        places = -4 + 13j + rng.uniform(-2.2, 2.2, 6) + 1j * rng.uniform(-0.9, 0.9, 6)
        gains = np.exp(2j * np.pi * rng.random(6))
        car = targets(np.angle(places), np.abs(places), -10 * np.cos(np.angle(places)), gains)
        frame = frame_at(27, system, targets(1.0, 33, -1.2), grid, rng) + echo_at(45, system, car, grid)
        found = estimator(frame)
        assert (np.abs(found["range_m"] * np.exp(1j * found["angle_rad"]) - 33 * np.exp(1j)) < 2).any()


def test_a_calibrations_own_deviations_only_widen_the_rows():
    system = System(n_rx=2)
    grid = pilots.recommended(system)
    frame = frame_at(40, system, targets([1.0, 2.0], [80, 150], [20, -40]), grid)
    calibration = Calibration([1, 1], angle_std_rad=1e-3, range_std_m=0.2, noise_powers=[1, 1.5], misfit=1e-3)
    plain, told = (Estimator(system, pilots=grid, calibration=known)(frame) for known in (None, calibration))
    np.testing.assert_array_equal(told["range_m"], plain["range_m"])
    np.testing.assert_allclose(told["angle_std_rad"], np.hypot(plain["angle_std_rad"], 1e-3))
    np.testing.assert_allclose(told["range_std_m"], np.hypot(plain["range_std_m"], 0.2))


@pytest.mark.parametrize("system", [small(n_rx=4), System(n_subcarriers=163, n_tx=64, n_rx=4)])
def test_a_weak_channel_counts_for_little(system):
    grid, gains, user = pilots.recommended(system), np.array([1, 0.03, 1, 1]), targets(1.2, 35, 10)
    calibration = Calibration(gains, noise_powers=np.ones(4))
    echo = gains[:, np.newaxis] * echo_at(24, system, user, grid)
    found = Estimator(system, pilots=grid, calibration=calibration, max_speed_mps=40)(
        echo + noise(echo.shape, 0)
    )
    assert len(found) == 1
    assert range_errors(found, user)[0] < 5


@pytest.mark.parametrize("n_targets", [None, 2])
def test_a_range_limit_on_the_papers_symbol_leaves_out_a_stronger_user_beyond_it(n_targets):
    users = targets(np.radians([50, 90, 120]), [40, 230, 90], [10, -20, 30], [1, 5, 1])
    frame = simulate.echo(PAPER, users, noise_power=100.0, rng=0)
    found = Estimator(PAPER, max_range_m=150)(frame, n_targets)
    assert found["range_m"] == pytest.approx([40, 90], abs=0.1)


def test_a_range_limit_on_the_papers_symbol_takes_one_search_and_gives_the_count_asked():
    users = targets(np.radians([50, 90, 120]), [40, 230, 200], [10, -20, 30], [1, 5, 3])
    frame = simulate.echo(PAPER, users, noise_power=100.0, rng=0)
    limited, free = Estimator(PAPER, max_range_m=150, max_targets=3), Estimator(PAPER, max_targets=3)
    assert limited(frame, 1)["range_m"] == pytest.approx([40], abs=0.1)
    free(frame)
    assert limited.last_work == free.last_work
    found = limited(frame, 3)
    assert (found["range_m"] <= 150).all()
    assert sorted(found["flags"] & Flag.WEAK != 0) == [False, True, True]
