"""A radio's frame with no range limit or a wide one, and with the default speed limit."""

import numpy as np
import pytest

import rbdsp
from examples import street_scenes
from examples.as_built import SEARCH, SYSTEM
from rbdsp import Flag
from rbdsp.estimate import Estimator
from tests.array_systems import NR
from tests.streets import FIELDS, LIMITS, MOVERS, STD_FIELDS, Radio, errors_over_bound, qpsk, values

each_pilots = pytest.mark.parametrize("repeats", [True, False], ids=["repeated", "changing"])
SLOT_PILOTS = street_scenes.CHANGING_PILOTS[:14]


class SlotRadio(Radio):
    """Its echoes go on beyond the prefix."""

    def __init__(self, repeats=True, pilots=None):
        super().__init__(NR, qpsk(NR, 14, repeats=repeats) if pilots is None else pilots)

    def echo(self, users):
        return rbdsp.simulate.echo(self.system, users, self.pilots).astype(complex)

    def bound(self, users):
        return values(rbdsp.bounds.crb(self.system, users, self.pilots))


@each_pilots
@pytest.mark.parametrize("range_m", [110, 230, 265, 600, 1200])
def test_a_far_mover_is_at_the_bound_without_a_range_limit(repeats, range_m):
    radio = SlotRadio(repeats)
    users = radio.at_snr(np.concatenate([MOVERS[:1], rbdsp.targets(2.0, range_m, 17)]), [45, 33])
    errors, deviations, _ = errors_over_bound(radio, radio.estimator(max_speed_mps=40), users, 12)
    np.testing.assert_array_less(errors, 1.6)
    np.testing.assert_allclose(deviations, 1, atol=0.25)


@each_pilots
@pytest.mark.parametrize("range_m", [220, 600, 1200])
def test_a_faint_far_mover_is_found(repeats, range_m):
    radio = SlotRadio(repeats)
    user = radio.at_snr(rbdsp.targets(1.1, range_m, -23), 17)
    found = radio.estimator(max_speed_mps=40).batch(radio.noisy(radio.echo(user), 20))
    assert np.sum(np.abs(found["range_m"] - range_m) < 10) >= 18


@each_pilots
def test_only_a_frame_with_a_far_echo_is_searched_on_the_full_samples(repeats):
    radio = SlotRadio(repeats)
    estimator, works = radio.estimator(max_speed_mps=40), []
    for farthest_m in 58, 580:
        users = MOVERS.copy()
        users["range_m"][1] = farthest_m
        assert len(estimator(radio.noisy(radio.echo(radio.at_snr(users, 30)), 1)[0])) == 3
        works.append(estimator.last_work)
    assert works[0] < min(1.5, works[1] / 2)


@pytest.mark.parametrize("pilots", [None, np.ones((14, 792))], ids=["QPSK", "all ones"])
@pytest.mark.parametrize("velocity_mps", [85, -300, 610, -900])
def test_a_fast_mover_is_found_under_the_default_speed_limit(pilots, velocity_mps):
    radio = SlotRadio(pilots=pilots)
    users = radio.at_snr(np.concatenate([MOVERS[:1], rbdsp.targets(2.0, 40, velocity_mps)]), [50, 50])
    found = radio.estimator()(radio.noisy(radio.echo(users), 1)[0])
    np.testing.assert_allclose(values(found), values(users), atol=1.5)


@pytest.mark.parametrize("pilots", [None, np.ones((14, 792))], ids=["QPSK", "all ones"])
@pytest.mark.parametrize("range_m", [120, 145, 250, 700])
def test_a_mover_far_past_the_range_limit_leaves_no_ghosts(pilots, range_m):
    radio = SlotRadio(pilots=pilots)
    users = radio.at_snr(np.concatenate([MOVERS[:1], rbdsp.targets(2.0, range_m, 17)]), [30, 50])
    found = radio.estimator(**LIMITS).batch(radio.noisy(radio.echo(users), 5))
    np.testing.assert_allclose(found["range_m"], np.full(5, MOVERS["range_m"][0]), atol=1)


@pytest.mark.parametrize("range_m", [278, 420])
def test_nor_does_it_in_a_channel(range_m):
    """At broadside, its beam holds the dark subcarrier at DC, whose side lobes reach every range."""
    system = NR.replace(n_tx=8)
    radio = Radio(system, rbdsp.pilots.with_nulls(system, qpsk(system, 14), dc=True), "channel")
    users = radio.at_snr(np.concatenate([MOVERS[:1], rbdsp.targets(1.55, range_m, 17)]), [30, 65])
    found = radio.estimator(**LIMITS).batch(radio.noisy(radio.echo(users), 5))
    np.testing.assert_allclose(found["range_m"], np.full(5, MOVERS["range_m"][0]), atol=1)


def test_under_a_cap_such_ghosts_are_flagged():
    radio = SlotRadio()
    frame = radio.noisy(radio.echo(radio.at_snr(rbdsp.targets(2.0, 300, 17), 50)), 1)[0]
    found = radio.estimator(max_work=5, **LIMITS)(frame)
    assert len(found)
    assert (found["flags"] & Flag.ITERATION_LIMIT).all()


def test_a_far_prediction_and_a_count_reach_the_full_samples():
    radio = SlotRadio(repeats=False)
    user = radio.at_snr(rbdsp.targets(1.1, 900, -23), 13.5)
    estimator, frames = radio.estimator(max_speed_mps=40), radio.noisy(radio.echo(user), 10)
    for options in {"near": user}, {"n_targets": 1}:
        found = np.concatenate([estimator(frame, **options) for frame in frames])
        assert np.sum(np.abs(found["range_m"] - 900) < 10) >= 7


def test_the_default_speed_limit_costs_a_street_a_few_usual_frames():
    """A wall's aliases, a subcarrier away, are not filtered. Nor may the map raise the noise there."""
    ((frame, movers),) = street_scenes.streets(1, 1, SLOT_PILOTS)
    found = Estimator(SYSTEM, pilots=SLOT_PILOTS, reject_static=True, max_work=10)(frame)
    assert not (found["flags"] & Flag.ITERATION_LIMIT).any()
    assert len(found) == 3
    for row, mover in zip(found, np.sort(movers, order="angle_rad"), strict=True):
        assert all(
            abs(row[name] - mover[name]) < 4 * row[std] for name, std in zip(FIELDS, STD_FIELDS, strict=True)
        )


def test_filtering_late_walls_makes_no_ghosts_of_a_strong_mover():
    radio = SlotRadio(repeats=False)
    wall, mover = radio.at_snr(rbdsp.targets([2.1, 1.3], [170, 20], [0, 10]), [70, 55]).reshape(2, 1)
    estimator = radio.estimator(max_speed_mps=40, max_range_m=200, reject_static=True)
    assert len(estimator.batch(radio.noisy(radio.echo(wall) + radio.echo(mover), 20))) == 20


@pytest.mark.parametrize("max_range_m", [65, 200])
@pytest.mark.parametrize("levels", [[-1, 1], [-3, -1, 1, 3]], ids=["QPSK", "16-QAM"])
def test_leakage_is_not_taken_for_late_walls(levels, max_range_m):
    parts = np.random.default_rng(0).choice(levels, (64, SYSTEM.n_subcarriers, 2))
    pilots = (parts @ [1, 1j]) / np.sqrt(2 * np.mean(np.square(levels))) * (SLOT_PILOTS[0] != 0)
    estimator = Estimator(SYSTEM, pilots=pilots, **SEARCH | {"max_range_m": max_range_m})
    for frame, _ in street_scenes.streets(3, 1, pilots):
        assert len(estimator(frame)) == 3
        assert estimator.last_work < 2


def test_rows_are_flagged_when_leakage_leaves_no_room_for_the_movers():
    estimator = Estimator(SYSTEM, pilots=street_scenes.PILOTS, **SEARCH | {"reject_static": False})
    for frame, movers in street_scenes.streets(6, 0):
        found = estimator(frame)
        n_moving = np.sum(np.abs(found["velocity_mps"]) > 3)
        assert n_moving >= len(movers) or (found["flags"] & (Flag.TARGET_LIMIT | Flag.MODEL_MISMATCH)).all()


def test_a_strong_mover_does_not_send_the_clutter_to_the_full_samples():
    radio, works = Radio(NR, qpsk(NR, 64)), []
    estimator = radio.estimator(reject_static=True, **LIMITS)
    for snr_db in 40, 70:
        assert len(estimator(radio.noisy(radio.echo(radio.at_snr(MOVERS[:1], snr_db)), 1)[0])) == 1
        works.append(estimator.last_work)
    assert works[1] < 10 * works[0]
