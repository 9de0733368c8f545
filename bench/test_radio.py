"""ML on a radio's frame, on one core. It counts the targets itself."""

import numpy as np
import pytest

import rbdsp
from bench.classical import ClassicalChain
from bench.conftest import RADIO_SECTION
from bench.radio_cases import (
    frame_transforms,
    other_street_frames,
    stacked,
    street_estimator,
    street_frames,
    street_loop,
)
from examples import any_array, as_built, street_scenes
from examples.as_built import PILOTS, SEARCH, SYSTEM
from examples.street_scenes import CHANGING_PILOTS, TRAFFIC_SEARCH, mover_figures, traffic_figures
from rbdsp._bench import timing
from rbdsp._bench.scenes import SEED
from rbdsp.estimate import Estimator
from tests.array_reference import line
from tests.array_systems import kinds, rainbow_array
from tests.conftest import reference_data  # noqa: F401

MOST_MISSED = 0.04


def figures_of(estimate, frames, movers):
    return mover_figures([(estimate(frame), its) for frame, its in zip(frames, movers, strict=True)])


def checked_loop(estimator, frames, movers, most_missed=MOST_MISSED):
    missed, extra, _ = figures_of(estimator, frames, movers)
    assert missed <= most_missed
    assert extra <= 0.15 * len(movers[0])
    return timing.batch_loop(estimator, frames, None)


@pytest.fixture(scope="module", params=["repeated", "changing"])
def street(request, timed):
    """(its name, the pilots, the frames, each one's movers)"""
    name = f"street, {request.param} pilots"
    if request.param == "repeated":
        return name, PILOTS, *street_frames(timed)
    return name, CHANGING_PILOTS, *other_street_frames(timed, CHANGING_PILOTS)


def test_street(latency, show_answers, street):
    name, pilots, frames, movers = street
    estimator = street_estimator(pilots=pilots)
    show_answers(name, *figures_of(estimator, frames, movers))
    latency(name, checked_loop(estimator, frames, movers), frame_transforms(), "T", section=RADIO_SECTION)


@pytest.mark.parametrize("option", ["max_range_m", "max_speed_mps"])
def test_street_without_a_limit(latency, street, option):
    name, pilots, frames, movers = street
    loop = checked_loop(street_estimator(pilots=pilots, **{option: None}), frames[:9], movers[:9])
    latency(f"{name}, no {option}", loop, frame_transforms(), "T", section=RADIO_SECTION)


def test_street_by_the_classical_chain(latency, show_answers, street):
    name, pilots, frames, movers = street
    chain = ClassicalChain(SYSTEM, pilots, SEARCH["max_range_m"], SEARCH["max_speed_mps"])
    missed_strongest, _, errors = figures_of(chain, frames, [each[-1:] for each in movers])
    assert missed_strongest <= 0.4
    np.testing.assert_array_less(errors, 1)
    name = f"{name}: the classical chain"
    show_answers(name, *figures_of(chain, frames, movers))
    latency(name, timing.calls(chain, frames), frame_transforms(), "T", section=RADIO_SECTION)


def time_traffic(latency, name, frames, centres_m):
    estimator = street_estimator(**TRAFFIC_SEARCH)
    seen, _ = traffic_figures([(estimator(frame), its) for frame, its in zip(frames, centres_m, strict=True)])
    assert seen.min() >= 0.75
    loop = timing.batch_loop(estimator, frames, None)
    name = f"{name} (each actor seen in {seen.min():.0%})"
    latency(name, loop, frame_transforms(), "T", section=RADIO_SECTION, target="traffic")


def test_traffic(latency, timed):
    time_traffic(latency, "traffic", *stacked(street_scenes.traffic(60 if timed else 12, SEED)))


def test_independent_traffic(latency, timed, reference_data):  # noqa: F811
    points, actors = (
        np.loadtxt(reference_data / "captures" / "traffic" / name, delimiter=",", skiprows=1)
        for name in ("reflectors.csv", "actors.csv")
    )
    rng = np.random.default_rng(SEED)

    def scene(index):
        _, angle_deg, range_m, velocity_mps, real, imag = points[points[:, 0] == index].T
        users = rbdsp.targets(np.radians(angle_deg), range_m, velocity_mps, real + 1j * imag)
        return rbdsp.simulate.echo(SYSTEM, users, PILOTS, 1.0, rng), actors[actors[:, 0] == index, 2:] @ [
            1,
            1j,
        ]

    indices = np.unique(actors[:, 0])[:: 2 if timed else 10]
    time_traffic(latency, "independent traffic", *stacked(map(scene, indices)))


def uneven_system():
    """Each transmitter is up to a fifth of the pitch out of place, and the receiver stands 0.4 m aside."""
    pitch_m, count = SYSTEM.wavelength_m / 2, SYSTEM.n_tx
    x_m = line(count, pitch_m) + pitch_m * np.random.default_rng(SEED).uniform(-0.2, 0.2, count)
    receiver = rbdsp.Array(line(SYSTEM.n_rx, pitch_m, 0.4))
    return SYSTEM.replace(tx=rainbow_array(SYSTEM, x_m, np.hamming(count)), rx=receiver)


@pytest.mark.parametrize(
    "kind", ["uneven, tapered and aside", "scrambled delays"], ids=["uneven", "scrambled"]
)
def test_any_array(latency, timed, kind):
    system = kinds(SYSTEM, SEED)["scrambled"] if kind == "scrambled delays" else uneven_system()
    scenes = other_street_frames(timed, radio=street_scenes.leaky_radio(system))
    loop = checked_loop(street_estimator(system), *scenes)
    name, target = f"street, {kind}", "street, any array"
    latency(name, loop, street_loop(timed), "the street", section=RADIO_SECTION, target=target)


def test_surveyed_calibration(latency, timed):
    """The baseline's radio has no faults: a faulty one without a calibration would be slow for its misfit."""
    radio = as_built.built(SEED)
    estimator = street_estimator(calibration=as_built.surveyed(radio, np.random.default_rng(SEED)))
    loop = checked_loop(estimator, *other_street_frames(timed, radio=radio), most_missed=0.12)
    latency("street, surveyed calibration", loop, street_loop(timed), "the street", section=RADIO_SECTION)


def test_two_way_rainbow(latency, timed):
    """From channel estimates, at 45 and 60 dBm in turn."""
    system, rng = any_array.two_way_system(), np.random.default_rng(SEED)
    pilots = np.ones((32, system.n_subcarriers))
    estimator = Estimator(system, pilots=pilots, max_range_m=110, max_speed_mps=15, domain="channel")

    def scene(above_45_dbm):
        users = any_array.three_users(rng, (32, 148), (35, 100), 10, 1)
        users["gain"] *= any_array.GAIN_AT_1_M_AND_45_DBM * 10 ** (above_45_dbm / 20) / users["range_m"] ** 2
        return rbdsp.simulate.echo(system, users, pilots, 1.0, rng, domain="channel"), users

    loop = checked_loop(estimator, *stacked(map(scene, [0, 15] * (16 if timed else 3))))
    latency("two-way rainbow", loop, timing.bare_fft(pilots.shape), "its transforms", section=RADIO_SECTION)


def movers_loop(n_users, n_frames, pilots=PILOTS):
    """Movers at 30 to 40 dB anywhere in the street, with no walls."""
    rng = np.random.default_rng(SEED)

    def scene():
        speeds_mps = rng.uniform(5, 30, n_users) * rng.choice([-1, 1], n_users)
        users = rbdsp.targets(
            np.radians(rng.uniform(40, 140, n_users)), rng.uniform(4, 60, n_users), speeds_mps
        )
        users = as_built.at_snr(users, rng.uniform(30, 40, n_users), rng, SYSTEM, pilots)
        return rbdsp.simulate.echo(SYSTEM, users, pilots, 1.0, rng), users

    estimator = street_estimator(pilots=pilots, max_targets=40)
    return checked_loop(estimator, *stacked(scene() for _ in range(n_frames)), most_missed=0.1)


def test_thirty_users(latency, timed):
    many, few = movers_loop(30, 16 if timed else 2), movers_loop(3, 32 if timed else 4)
    latency("30 users", many, few, "3 users", section=RADIO_SECTION)


def test_ten_times_the_symbols(latency, timed):
    long, usual = (
        movers_loop(3, 8 if timed else 2, np.tile(PILOTS, (10, 1))),
        movers_loop(3, 32 if timed else 4),
    )
    latency("ten times the symbols", long, usual, "64 symbols", section=RADIO_SECTION)
