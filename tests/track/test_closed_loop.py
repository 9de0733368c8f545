import math

import numpy as np
import pytest

import rbdsp
from rbdsp import comm
from rbdsp.track import Tracker, Trajectory, closed_loop, scenario

SYSTEM = rbdsp.System()
ARRAY = SYSTEM.replace(n_rx=10)
PILOTS = rbdsp.pilots.qpsk(SYSTEM)


def as_in_the_paper(method, name, **options):
    tracker = Tracker(ARRAY if method == "ma1o" else SYSTEM, method=method, prediction=False)
    return closed_loop(tracker, scenario(name), **options)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("pilots", [PILOTS, rbdsp.pilots.recommended(SYSTEM)], ids=["qpsk", "recommended"])
def test_predicted_aircraft_lose_at_most_a_hundredth_of_a_bit(pilots, seed):
    result = closed_loop(Tracker(SYSTEM, pilots), scenario("aircraft", 2), instants_per_frame=20, seed=seed)
    assert result.loss[5:].max() <= 0.01
    assert (result.track_id == [2, 0, 1]).all()
    assert len(result.tracks) == 3 * 200
    assert np.median(result.n_subcarriers) == 63


def weaving_users(seed, count, speed_mps, nearest_m, farthest_m):
    """Turning paths that start within 15° of each other, so that most scenes hold a crossing."""
    rng, time_s, users = np.random.default_rng(seed), np.linspace(0, 1.5, 61), []
    middle_rad = rng.uniform(0.8, 2.3)
    while len(users) < count:
        start_m = rng.uniform(nearest_m, farthest_m) * np.exp(1j * (middle_rad + rng.uniform(-0.13, 0.13)))
        heading_rad = rng.uniform(0, 2 * np.pi) + rng.uniform(-0.5, 0.5) * time_s
        path_m = start_m + np.cumsum(rng.uniform(0.3, 1) * speed_mps * time_s[1] * np.exp(1j * heading_rad))
        in_range = 0.8 * nearest_m < abs(path_m).min() and abs(path_m).max() < 1.05 * farthest_m
        if in_range and np.sin(np.angle(path_m)).min() > 0.2:
            users.append(Trajectory(time_s, path_m.real, path_m.imag))
    return users


@pytest.mark.parametrize("scene", [(5, 50, 100, 250), (3, 250, 300, 580)], ids=["cars", "aircraft"])
def test_random_crossings_change_no_id_and_lose_no_rate(scene):
    crossings = 0
    for seed in range(4):
        result = closed_loop(Tracker(SYSTEM, PILOTS), weaving_users(seed, *scene), instants_per_frame=2)
        assert result.id_changes.sum() == 0
        assert (result.loss[5:] < 0.01).mean() > 0.99
        order = np.sign(result.truth["angle_rad"][:, 0, :, None] - result.truth["angle_rad"][:, 0, None])
        crossings += np.count_nonzero(np.diff(order, axis=0)) // 2
    assert crossings >= 4


@pytest.mark.parametrize("method", ["ma1o", "sa2o"])
def test_held_aircraft_show_the_saw_tooth(method):
    loss = as_in_the_paper(method, "aircraft", instants_per_frame=10).loss[5:].mean(axis=(0, 2))
    assert loss[0] < 0.1
    assert (np.diff(loss) > 0).all()
    assert loss[-1] > loss[0] + 0.9


@pytest.mark.parametrize("rice_factor", [math.inf, 9, 4])
def test_ma1o_is_close_to_perfect_knowledge_on_the_highway(rice_factor):
    result = as_in_the_paper("ma1o", "highway", rice_factor=rice_factor, duration_s=0.2)
    # With scattering, what is lost is the energy of the paths that no radar sees.
    assert result.loss.mean() < (1e-6 if rice_factor == math.inf else 0.05)
    assert result.id_changes.sum() == 0


def test_sa2o_loses_what_the_codebooks_grid_costs_on_the_highway():
    def run(users):
        return closed_loop(Tracker(SYSTEM, method="sa2o", prediction=False, max_speed_mps=150), users)

    half_step_rad = math.pi * 256 / (2 * 578)
    between_beams = -2 * math.log2(math.sin(half_step_rad) / half_step_rad)
    assert run(scenario("highway")[:1]).loss.max() == pytest.approx(between_beams, rel=0.03)
    result = run(scenario("highway"))
    assert 0.05 < result.loss.mean() < 0.15
    assert np.percentile(result.loss, 95) < between_beams
    assert result.loss.max() < 0.4
    assert result.id_changes.sum() == 0


def test_sa1o_loses_up_to_half_a_bit_on_the_serpentine_and_keeps_its_user():
    result = as_in_the_paper("sa1o", "serpentine", instants_per_frame=10)
    assert 0.4 < result.loss.max() < 0.6
    assert (result.track_id == 0).all()


@pytest.mark.parametrize("precoder", ["squint-free", "phase-only"])
def test_rates_are_those_of_the_public_channel_and_precoders(precoder):
    tracker = Tracker(SYSTEM, PILOTS, prediction=False)
    options = {"instants_per_frame": 4, "comm_snr_db": 3, "precoder": precoder}
    result = closed_loop(tracker, scenario("aircraft", 0.05), **options)
    assert result.time_s[3, 2] == pytest.approx(0.035)
    plan = comm.BandPlan(SYSTEM)
    for user, (truth, aim_rad) in enumerate(zip(result.truth[3, 2], result.aim_rad[3, 2], strict=True)):
        channel = comm.Channel(plan, user, truth["angle_rad"], gain=600 / truth["range_m"])
        beam = comm.squint_free_precoder(plan, user, aim_rad)
        if precoder == "phase-only":
            beam = comm.phase_only_precoder(plan, aim_rad)
        assert result.rate[3, 2, user] == pytest.approx(comm.rate(channel, beam, 3).mean(), abs=1e-6)
        full_gain = 10**0.3 * (256 * 600 / truth["range_m"]) ** 2
        assert result.perfect_rate[3, 2, user] == pytest.approx(math.log2(1 + full_gain))


def test_knowing_the_whole_channel_beats_knowing_the_angle():
    angle, channel = (
        closed_loop(Tracker(SYSTEM, PILOTS), scenario("highway", 0.03), rice_factor=0.2, perfect=perfect)
        for perfect in ("angle", "channel")
    )
    assert (angle.rate == channel.rate).all()
    assert (channel.perfect_rate >= angle.perfect_rate).all()
    assert (channel.perfect_rate - angle.perfect_rate).mean() > 0.1


def test_users_come_and_go():
    stays = Trajectory([10, 10.6], [100, 110], [150, 150])
    visits = Trajectory([10.055, 10.305], [-80, -82], [120, 125])
    tracker = Tracker(SYSTEM, PILOTS, training_interval_s=0.1, max_misses=3)
    result = closed_loop(tracker, [stays, visits], instants_per_frame=2)
    rate = result.rate[:, 0, 1]
    assert np.isnan(rate[:6]).all()
    assert (rate[6:10] == 0).all()
    assert (rate[10:31] > 16).all()
    assert np.isnan(rate[31:]).all()
    assert result.id_changes.tolist() == [0, 0]
    assert result.n_subcarriers[[5, 15, 55]].tolist() == [21, 42, 21]


def test_a_seed_repeats_a_run():
    first, again, other = (
        closed_loop(Tracker(SYSTEM, PILOTS), scenario("highway", 0.05), seed=seed) for seed in (1, 1, 2)
    )
    assert (first.aim_rad == again.aim_rad).all()
    assert (first.aim_rad != other.aim_rad).all()


@pytest.mark.parametrize(
    "option",
    [
        {"tracker": SYSTEM},
        {"trajectories": []},
        {"trajectories": "highway"},
        {"duration_s": 2},
        {"duration_s": 0.001},
        {"instants_per_frame": 0},
        {"snr_db": math.nan},
        {"comm_snr_db": 1e6},
        {"rice_factor": -1},
        {"precoder": "digital"},
        {"perfect": True},
        {"plan": comm.BandPlan(ARRAY)},
        {"seed": -1},
    ],
)
def test_bad_options_are_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        closed_loop(**{"tracker": Tracker(SYSTEM), "trajectories": scenario("highway"), **option})


def test_a_run_too_large_to_hold_is_refused():
    with pytest.raises(ValueError, match="at most 5000000"):
        closed_loop(Tracker(SYSTEM), scenario("highway"), instants_per_frame=10**9)


def test_the_radios_faults_reach_the_tracker_which_can_be_told_of_them():
    delays_s, phases_rad = rbdsp.beams.hardware_settings(SYSTEM)
    tilted_rad = phases_rad + 0.004 * np.arange(SYSTEM.n_tx)  # moves every beam by 0.004/π in cos θ
    radio = rbdsp.simulate.Radio(SYSTEM, phases_rad=tilted_rad)
    unaware, told = (
        closed_loop(Tracker(SYSTEM, PILOTS, **known), scenario("serpentine", 0.1), radio=radio)
        for known in ({}, {"delays_s": delays_s, "phases_rad": tilted_rad})
    )
    offsets = np.cos(unaware.aim_rad) - np.cos(unaware.truth["angle_rad"])
    np.testing.assert_allclose(offsets, 0.004 / np.pi, rtol=0.05)
    assert np.abs(told.angle_error_rad).max() < 1e-5
    with pytest.raises(ValueError, match="radio must be for the tracker's"):
        closed_loop(Tracker(ARRAY), scenario("highway"), radio=radio)


def test_the_channels_delays_and_the_reference_can_be_chosen():
    def loss(**options):
        users = scenario("highway", 0.02)
        return closed_loop(Tracker(SYSTEM, PILOTS), users, rice_factor=4, **options).loss.mean()

    assert 0 < loss() < 0.05 < loss(max_excess_delay_s=5e-9) < 0.5
    assert loss(perfect="subcarrier") > 0.05
