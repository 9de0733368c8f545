import math

import numpy as np
import pytest

import rbdsp
from rbdsp import comm
from tests.reference import C

SYSTEM = rbdsp.System()
PLAN = comm.BandPlan(SYSTEM)
OTHER_PLANS = [
    comm.BandPlan(rbdsp.System(carrier_hz=28e9, n_tx=64, n_subcarriers=146), n_subcarriers=300),
    comm.BandPlan(rbdsp.System(carrier_hz=28e9), n_subcarriers=512, spacing_hz=1920e3),
    comm.BandPlan(SYSTEM, n_subcarriers=5),
    comm.BandPlan(SYSTEM, n_subcarriers=1),
]
SCATTERED = rbdsp.Array(np.random.default_rng(0).uniform(0.4, 0.5, (12, 2)), np.arange(12) * 1e-8, 0.5j)
ARRAY_PLAN = comm.BandPlan(rbdsp.System(28e9, tx=SCATTERED), n_subcarriers=200, spacing_hz=1e6)


def direct_response(channel, time_s=0.0):
    """h, the conjugate of what arrives from each antenna. One that is nearer to the user has less delay."""
    system = channel.plan.system
    f = channel.plan.subcarrier_hz(channel.user)[:, None]
    line_m = np.outer(np.arange(system.n_tx), [C / system.carrier_hz / 2, 0])
    places_m = line_m if system.tx is None else system.tx.positions_m
    h = np.zeros((len(f), system.n_tx), complex)
    paths = zip(channel.angle_rad, channel.gain, channel.delay_s, channel.doppler_hz, strict=True)
    for angle, gain, delay, doppler in paths:
        across_s = places_m @ [math.cos(angle), math.sin(angle)] / C
        h += gain * np.exp(2j * np.pi * (doppler * time_s - f * delay + (system.carrier_hz + f) * across_s))
    return h.conj()


def direct_power(channel, precoder, time_s=0.0):
    f = channel.plan.system.carrier_hz + channel.plan.subcarrier_hz(channel.user)[:, None]
    w = np.exp(1j * precoder.phases_rad - 2j * np.pi * f * precoder.delays_s)
    return np.abs((direct_response(channel, time_s).conj() * w).sum(axis=1)) ** 2


def test_band_plan_is_table_one():
    first, second = PLAN.subcarrier_hz(0), PLAN.subcarrier_hz(1)
    assert PLAN.block_hz == 122.88e6
    assert first[0] == pytest.approx(138.72e6 / 2 + 4.8e6 + 120e3)
    assert np.diff(np.append(first, second)) == pytest.approx(120e3)
    assert PLAN.total_bandwidth_hz(2) == pytest.approx(second[-1] - SYSTEM.subcarrier_hz[0])
    assert PLAN.max_delay_s(1) * second[-1] == pytest.approx(1)


def test_response_is_the_sum_over_paths():
    channel = comm.rician_channel(PLAN, 2, 0.7, 370, 45, rice_factor=4, rng=1)
    np.testing.assert_allclose(channel.response(1e-3), direct_response(channel, 1e-3), atol=1e-9)
    assert channel.delay_s[0] == pytest.approx(370 / C, rel=1e-12, abs=0)
    assert channel.doppler_hz[0] == pytest.approx(100e9 * 45 / C)


@pytest.mark.parametrize("rice_factor", [0, 4, 9])
def test_rice_factor_splits_unit_power(rice_factor):
    rng = np.random.default_rng(2)
    draws = [comm.rician_channel(PLAN, 0, 1, 100, 30, rice_factor=rice_factor, rng=rng) for _ in range(600)]
    powers = np.array([np.abs(channel.gain) ** 2 for channel in draws])
    assert powers[:, 0] == pytest.approx(rice_factor / (rice_factor + 1))
    assert powers[:, 1:].sum(axis=1).mean() == pytest.approx(1 / (rice_factor + 1), rel=0.07)
    assert all((channel.delay_s[1:] >= channel.delay_s[0]).all() for channel in draws)


@pytest.mark.parametrize("plan", [PLAN, *OTHER_PLANS, ARRAY_PLAN])
@pytest.mark.parametrize("longest_s", [0, 2e-9, 1e-7])
def test_rate_matches_the_direct_sum_for_any_precoder(plan, longest_s):
    rng = np.random.default_rng(3)
    n_tx = plan.system.n_tx
    channel = comm.rician_channel(plan, 1, 2.5, 300, -20, rice_factor=2, rng=rng)
    precoder = comm.Precoder(rng.uniform(-3, 3, n_tx), rng.uniform(0, longest_s, n_tx))
    expected = np.log2(1 + 10 * direct_power(channel, precoder, 0.02))
    np.testing.assert_allclose(comm.rate(channel, precoder, 10, time_s=0.02), expected, atol=1e-6)


@pytest.mark.parametrize("plan", [PLAN, *OTHER_PLANS, ARRAY_PLAN])
@pytest.mark.parametrize("rice_factor", [math.inf, 4])
@pytest.mark.parametrize("phase_only", [False, True])
def test_closed_form_rate_matches_the_direct_sum(plan, rice_factor, phase_only):
    first = comm.rician_channel(plan, 2, 0.7, 370, 45, rice_factor=rice_factor, rng=4)
    time_s, snr = np.array([0, 0.013, 0.5]), np.array([1.0, 2.5, 0.1])
    angle_rad = np.array([0.7, 0.75, 2.8])
    aim_rad = angle_rad + np.array([0, 0.004, -0.01])
    expected = []
    for t, angle, aim, power in zip(time_s, angle_rad, aim_rad, snr, strict=True):
        angles = [angle, *first.angle_rad[1:]]
        channel = comm.Channel(plan, 2, angles, first.gain, first.delay_s, first.doppler_hz)
        precoder = comm.squint_free_precoder(plan, 2, aim, max_delay_s=1e-8)
        if phase_only:
            precoder = comm.phase_only_precoder(plan, aim)
        expected.append(np.log2(1 + power * direct_power(channel, precoder, t)).mean())
    rates = comm.steered_rate(
        first, aim_rad, 10 * np.log10(snr), time_s=time_s, angle_rad=angle_rad, phase_only=phase_only
    )
    np.testing.assert_allclose(rates, expected, atol=1e-5)


@pytest.mark.parametrize("angle_deg", [0, 27, 90, 140, 180])
def test_squint_free_beam_has_full_gain_on_every_subcarrier(angle_deg):
    angle_rad = math.radians(angle_deg)
    precoder = comm.squint_free_precoder(PLAN, 2, angle_rad)
    assert precoder.delays_s.min() == 0
    assert precoder.delays_s.max() <= PLAN.max_delay_s(2)
    assert direct_power(comm.Channel(PLAN, 2, angle_rad), precoder) == pytest.approx(256**2)


def test_phase_shifters_alone_squint_more_the_farther_the_block():
    angle_rad = math.radians(27)
    precoder = comm.phase_only_precoder(PLAN, angle_rad)
    rates = np.concatenate([comm.rate(comm.Channel(PLAN, user, angle_rad), precoder) for user in range(3)])
    assert (np.diff(rates) < 0).all()
    phase_rad = math.pi * math.cos(angle_rad) * PLAN.subcarrier_hz(2)[-1] / 100e9 / 2
    assert rates[-1] == pytest.approx(math.log2(1 + (math.sin(256 * phase_rad) / math.sin(phase_rad)) ** 2))
    assert rates[-1] < 15


def test_short_delay_lines_are_clipped_and_cost_little():
    channel = comm.Channel(PLAN, 2, 3.0)
    rates = []
    for limit_s in (0, 0.5e-9, 2e-9):
        precoder = comm.squint_free_precoder(PLAN, 2, 3.0, max_delay_s=limit_s)
        assert precoder.delays_s.min() >= 0
        assert precoder.delays_s.max() <= limit_s
        rates.append(comm.rate(channel, precoder).mean())
    assert 15.95 < rates[0] < rates[1] < rates[2]


@pytest.mark.parametrize("seed", range(8))
def test_optimised_objective_never_falls_and_is_the_real_one(seed):
    plan = [PLAN, *OTHER_PLANS][seed % 5]
    limit_s = [None, 0.3e-9, 0.0][seed % 3]
    drawn = comm.rician_channel(plan, 1, 0.8, 370, 45, rice_factor=0.5, max_excess_delay_s=1e-8, rng=seed)
    channel = comm.Channel(
        plan, 1, drawn.angle_rad, drawn.gain.conj(), 2e-6 - drawn.delay_s, -drawn.doppler_hz
    )
    precoder, objective = comm.optimise_precoder(channel, time_s=0.1, max_delay_s=limit_s)
    assert (np.diff(objective) >= 0).all()
    assert objective[-1] > 1.001 * objective[0]
    assert objective[-1] == pytest.approx(direct_power(channel, precoder, 0.1).mean(), rel=1e-7)
    assert precoder.delays_s.min() >= 0
    assert precoder.delays_s.max() <= (plan.max_delay_s(1) if limit_s is None else limit_s)
    fully_digital = (np.abs(direct_response(channel, 0.1)).sum(axis=1) ** 2).mean()
    assert objective[-1] <= fully_digital * (1 + 1e-9)


def test_optimiser_finds_the_squint_free_beam_from_a_random_start():
    plan = OTHER_PLANS[1]  # wide enough that no phase-only beam comes near
    channel = comm.Channel(plan, 0, 0.5, delay_s=1e-6)
    start = comm.Precoder(np.random.default_rng(5).uniform(-3, 3, 256), np.zeros(256))
    _, objective = comm.optimise_precoder(channel, start=start, max_delay_s=1e-8)
    assert objective[0] < 0.02 * 256**2
    assert objective[-1] > 0.999 * 256**2


def test_optimiser_leaves_a_dead_channel_alone():
    precoder, objective = comm.optimise_precoder(comm.Channel(PLAN, 0, 1.0, gain=0))
    assert objective.tolist() == [0]
    assert np.isfinite(precoder.phases_rad).all()


@pytest.mark.parametrize("plan", [OTHER_PLANS[0], ARRAY_PLAN])
def test_optimiser_and_response_agree_with_the_direct_sum_over_moving_paths(plan):
    channel = comm.Channel(plan, 0, [1.0, 2.0], [1, 0.8j], [0, 3e-9], [900, -500])
    precoder, objective = comm.optimise_precoder(channel, time_s=1e-4)
    power = direct_power(channel, precoder, 1e-4)
    assert objective[-1] == pytest.approx(power.mean(), rel=1e-6)
    weights = precoder.weights(plan.system.carrier_hz + plan.subcarrier_hz(0))
    np.testing.assert_allclose(np.abs((channel.response(1e-4).conj() * weights).sum(axis=1)) ** 2, power)


def test_perfect_knowledge_does_not_depend_on_the_order_of_the_paths():
    paths = np.array([[0.5, 1.2, 2.0], [0.0, 0.3, 1.0], [0, 9e-8, 4e-8]])
    rates = [comm.perfect_rate(comm.Channel(PLAN, 0, *np.roll(paths, shift, axis=1))) for shift in range(3)]
    assert rates == pytest.approx([rates[0]] * 3)
    assert rates[0] > 15.99


CHANNEL = comm.Channel(PLAN, 0, 1.0)
PATTERNED = SCATTERED.replace(pattern=([0, np.pi], np.ones((2, 579))))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: comm.BandPlan(None), "system must be"),
        (lambda: comm.BandPlan(rbdsp.System(tx=PATTERNED)), "without the pattern"),
        (lambda: comm.BandPlan(SYSTEM, guard_hz=-1), "guard_hz"),
        (lambda: comm.BandPlan(SYSTEM, n_subcarriers=0), "n_subcarriers"),
        (lambda: PLAN.subcarrier_hz(-1), "user"),
        (lambda: comm.Channel(SYSTEM, 0, 1.0), "plan must be"),
        (lambda: comm.Channel(PLAN, 0, 45), "degrees"),
        (lambda: comm.Channel(PLAN, 0, [1, 2], [1, 2, 3]), "one value for each"),
        (lambda: comm.Channel(PLAN, 0, []), "one or more paths"),
        (lambda: comm.rician_channel(PLAN, 0, 1, 100, rice_factor=-1), "rice_factor"),
        (lambda: comm.rician_channel(PLAN, 0, 1, 100, rice_factor=math.nan), "rice_factor"),
        (lambda: comm.squint_free_precoder(PLAN, 0, 45), "angle_rad"),
        (lambda: comm.squint_free_precoder(PLAN, 0, 1, max_delay_s=5), "max_delay_s"),
        (lambda: comm.Precoder([0, 0], [0, -1e-9]), "negative"),
        (lambda: comm.Precoder([0, 0], [0]), "shape"),
        (lambda: comm.rate(CHANNEL, comm.Precoder([0], [0])), "256 antennas"),
        (lambda: comm.rate(CHANNEL.response(), None), "channel must be"),
        (lambda: comm.optimise_precoder(CHANNEL, start=comm.Precoder([0] * 256, [1e-6] * 256)), "within"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("rice_factor", [9, 4])
def test_phases_for_each_subcarrier_gain_what_the_rice_distribution_says(rice_factor):
    plan = comm.BandPlan(rbdsp.System(), n_subcarriers=8, spacing_hz=15e6)
    gains = []
    for seed in range(100):
        channel = comm.rician_channel(plan, 0, 1.0, 400, rice_factor=rice_factor, n_scattered=16, rng=seed)
        gains.append(comm.perfect_rate(channel, perfect="subcarrier") - comm.steered_rate(channel, 1.0))
    # The mean of a Rice variable exceeds its line of sight by 1/(4·rice_factor), to first order.
    assert np.mean(gains) == pytest.approx(2 * np.log2(1 + 1 / (4 * rice_factor)), rel=0.1)
