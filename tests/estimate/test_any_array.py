"""ML on any array: against direct sums, and on channels that others made or measured."""

import tomllib

import numpy as np
import pytest
import scipy.io

import rbdsp
from examples import any_array
from rbdsp import Array, Flag
from rbdsp.estimate import Estimator
from tests.array_reference import at_snr, channel_echo, line
from tests.array_systems import NR, awkward_kinds, kinds, rainbow_array

SYSTEMS = kinds() | awkward_kinds()
SOUND_MPS = 6300.0  # in aluminium
FASTER = rbdsp.SPEED_OF_LIGHT_MPS / (
    1000 * SOUND_MPS
)  # ultrasound's frequencies, once a millimetre is a metre
NOTCH_M = 6.75 + 19.5j


def cases(names, known_faults):
    """`known_faults` maps a name to why it fails."""
    return [
        pytest.param(name, marks=pytest.mark.xfail(reason=known_faults[name]))
        if name in known_faults
        else name
        for name in names
    ]


IN_A_NULL = "a fit that starts in a null of the beam can leave a second row, which is flagged too"


@pytest.mark.parametrize("name", SYSTEMS)
def test_three_users_are_counted_and_near_the_bound(name):
    outcomes = [
        any_array.on_nr(SYSTEMS[name], 2, "samples", 7),
        any_array.on_nr(SYSTEMS[name], 5, "channel", 8),
    ]
    assert [each.counted_right for each in outcomes] == [1, 1]
    scaled = np.concatenate([each.errors / each.bounds for each in outcomes])
    assert np.sqrt(np.mean(scaled**2)) < 1.25
    assert np.median(np.vstack([each.deviations / each.bounds for each in outcomes])) == pytest.approx(
        1, abs=0.1
    )


def share_right(estimator, scenes, rng):
    """The share of scenes with the right count, and every user within six bounds."""
    options = {"domain": estimator.domain, "symbol_times_s": estimator.symbol_times_s}
    system, pilots, is_right = estimator.system, estimator.pilots, []
    for users in scenes:
        found = estimator(rbdsp.simulate.echo(system, users, pilots, 1.0, rng, **options))
        bounds = any_array.columns(rbdsp.bounds.crb(system, users, pilots, **options))
        errors = np.abs(any_array.columns(found)[:, None] - any_array.columns(users)) / bounds
        is_right.append(len(found) == len(users) and (errors.max(axis=2).min(axis=0) < 6).all())
    return np.mean(is_right)


@pytest.mark.parametrize("name", ["scattered", "scrambled"])
def test_two_users_at_one_range_and_speed_are_not_taken_for_their_side_lobes(name):
    system, rng = SYSTEMS[name], np.random.default_rng(11)
    pilots, times_s = np.ones((16, system.n_subcarriers)), np.arange(16) * 4 * system.symbol_s
    limits = {"max_range_m": 65, "max_speed_mps": 40}
    estimator = Estimator(system, pilots=pilots, domain="channel", symbol_times_s=times_s, **limits)

    def scene():
        users = any_array.three_users(rng, (35, 145), (8, 50), 30, 5)
        for field in "range_m", "velocity_mps":
            users[field][1] = users[field][0] + rng.normal()
        return at_snr(lambda each: channel_echo(system, each, pilots[0]), users, rng.uniform(18, 28, 3))

    assert share_right(estimator, [scene() for _ in range(60)], rng) >= 0.95


@pytest.mark.parametrize("make", [rbdsp.pilots.ones, rbdsp.pilots.qpsk])
def test_one_symbol_of_a_large_array(make):
    """Its narrow beams leave ripples in range that differ by less than a hundredth."""
    table_one, rng = rbdsp.System(), np.random.default_rng(12)
    estimator = Estimator(table_one.replace(tx=table_one.tx_array), pilots=make(table_one), max_speed_mps=150)
    scenes = [any_array.three_users(rng, (30, 150), (100, 250), 100, 5) for _ in range(80)]
    for users in scenes:
        users["gain"] *= 0.1 * (users["range_m"].max() / users["range_m"]) ** 2
    assert share_right(estimator, scenes, rng) >= 0.97


@pytest.mark.parametrize("power_dbm", [45, 60])
def test_a_two_way_rainbow_parts_users_one_degree_apart(power_dbm):
    outcome = any_array.on_two_way(power_dbm, 8, seed=7, clustered=True)
    assert outcome.counted_right >= 7 / 8
    assert np.sqrt(np.mean((outcome.errors / outcome.bounds) ** 2)) < 1.3


def places_m(rows):
    return rows["range_m"] * np.exp(1j * rows["angle_rad"])


def strongest(found, count):
    return found[np.argsort(-found["snr_db"])[:count]]


def capture(folder, combine=False):
    """(system, frames, the true users of each frame)"""
    arrays = {}
    for side in "tx", "rx":
        if (folder / f"{side}.csv").exists():
            table = np.loadtxt(folder / f"{side}.csv", delimiter=",", skiprows=1)
            arrays[side] = Array(table[:, :2], table[:, 2], table[:, 3] + 1j * table[:, 4], combine)
    system = rbdsp.System(**tomllib.loads((folder / "system.toml").read_text()), **arrays)
    truth = np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1, ndmin=2)
    scenes = [truth[truth[:, 0] == frame].T for frame in np.unique(truth[:, 0])]
    users = [rbdsp.targets(np.radians(angles), ranges, speeds) for _, angles, ranges, speeds in scenes]
    return system, np.load(folder / "channel.npy"), users


def test_an_independent_two_way_rainbow(reference_data):
    system, frames, scenes = capture(reference_data / "captures/two-way-rainbow", combine=True)
    ones = np.ones((32, system.n_subcarriers))
    estimator = Estimator(system, pilots=ones, domain="channel", max_range_m=110, max_speed_mps=15)
    for frame, users in zip(frames, scenes, strict=True):
        found = estimator(frame)
        assert len(found) == 3
        errors = any_array.columns(found) - any_array.columns(np.sort(users, order="angle_rad"))
        assert (np.abs(errors) < 4 * any_array.columns(found, any_array.STD_FIELDS)).all()


def test_a_measured_channel_shows_its_three_movers(reference_data):
    system, frame, (movers,) = capture(reference_data / "captures/measured-77ghz")
    system = system.replace(tx=Array([0.0]), rx=Array(line(8, system.wavelength_m / 2)))
    options = {"domain": "channel", "reject_static": True, "max_speed_mps": 5}
    found = strongest(Estimator(system, pilots=np.ones((128, 128)), **options)(frame), 5)
    offsets = np.abs(any_array.columns(found) - any_array.columns(movers)[:, None])
    assert (offsets < (np.radians(3), 0.05, 0.1)).all(axis=2).any(axis=1).all()  # how well the truth is known


def test_measured_ultrasound_shows_its_notch(reference_data):
    system, (frame,), (notch,) = capture(reference_data / "captures/measured-ultrasound")
    found = Estimator(system, domain="channel", max_range_m=40)(frame)
    assert abs(places_m(strongest(found, 1)) - places_m(notch)) < 1.5


def ultrasound(folder, base, senders, receivers, step_s, combine=False):
    """(system, frame) for these elements of a record that holds every pair of 64."""
    record = scipy.io.loadmat(folder / "contact_notch_aluminium.mat", simplify_cells=True)["exp_data"]
    time_s, x_m = record["time"], 1000 * record["array"]["el_xc"]
    gate = np.interp(
        time_s * 1e6, [3, 4, 10.5, 12], [0, 1, 1, 0]
    )  # less the pulse's ringing and the back wall
    radio_hz = (base.carrier_hz + base.subcarrier_hz) / FASTER
    spectra = (np.exp(-2j * np.pi * np.outer(radio_hz, time_s)) * gate) @ record["time_data"]
    pairs = np.empty((64, 64, len(radio_hz)), complex)
    pairs[record["tx"] - 1, record["rx"] - 1] = pairs[record["rx"] - 1, record["tx"] - 1] = spectra.T
    delays_s = step_s * np.arange(len(senders))
    lines = np.exp(-2j * np.pi * np.outer(delays_s, base.subcarrier_hz))
    frame = np.einsum("trm,tm->rm", pairs[np.ix_(senders, receivers)], lines)
    system = base.replace(tx=Array(x_m[senders], delays_s), rx=Array(x_m[receivers], combine=combine))
    return system, (frame.sum(axis=0, keepdims=True) if combine else frame)[None].astype(np.complex64)


@pytest.mark.parametrize(
    ("senders", "receivers", "step_s"),
    [
        (range(32, 48), [37, 39, 41, 43], -3.5e-9),
        (range(8, 24), [13, 15, 17, 19], -3.5e-9),
        (range(16, 48), [31], -2e-9),
        (range(24, 40), [50, 52], -3.5e-9),
        ([31], range(24, 40, 2), 0),
        ([20, 23, 24, 29, 33, 34, 38, 44], [26, 31, 39], 5e-9),
    ],
)
def test_other_elements_show_the_same_notch(reference_data, senders, receivers, step_s):
    base, _, _ = capture(reference_data / "captures/measured-ultrasound")
    system, frame = ultrasound(reference_data / "outside/arim", base, list(senders), list(receivers), step_s)
    found = Estimator(system, domain="channel", max_range_m=40)(frame)
    assert abs(places_m(strongest(found, 1)) - NOTCH_M) < 1.5


def lone_users(system, n_scenes=12, seed=3):
    """Yields (a user at 35 dB, what ML finds)."""
    rng, pilots = np.random.default_rng(seed), np.ones((8, system.n_subcarriers))
    estimator = Estimator(system, pilots=pilots, domain="channel", max_range_m=65, max_speed_mps=40)
    for _ in range(n_scenes):
        user = rbdsp.targets(np.radians(rng.uniform(40, 70)), rng.uniform(20, 45), 10)
        user = at_snr(lambda each: channel_echo(system, each, pilots), user, 35)
        clean = channel_echo(system, user, pilots)
        noise = rng.normal(0, np.sqrt(0.5), (*clean.shape, 2)) @ [1, 1j]
        yield user[0], estimator((clean + noise).astype(np.complex64))


WAVELENGTH_M = NR.wavelength_m
AMBIGUOUS = {
    "grating lobes on receive": NR.replace(tx=Array([0.0]), rx=Array(line(8, WAVELENGTH_M))),
    "grating lobes on both sides": NR.replace(
        tx=rainbow_array(NR, line(16, WAVELENGTH_M)), rx=Array(line(2, WAVELENGTH_M))
    ),
    "a line that points into the coverage": NR.replace(
        tx=Array([0.0]), rx=Array(np.outer(line(8, WAVELENGTH_M / 2), [0, 1]))
    ),
    "one antenna on each side": NR.replace(tx=Array([0.0]), rx=Array([0.0])),
    "phases alone, into one channel": NR.replace(tx=Array(line(8, WAVELENGTH_M / 2)), rx=Array([0.0])),
}


@pytest.mark.parametrize("name", cases(AMBIGUOUS, {"phases alone, into one channel": IN_A_NULL}))
def test_places_that_an_array_cannot_tell_apart_are_flagged(name):
    for _, found in lone_users(AMBIGUOUS[name]):
        assert len(found) == 1
        assert found["flags"][0] & Flag.ANGLE_AMBIGUOUS


@pytest.mark.parametrize("name", kinds())
def test_an_array_without_twins_flags_nothing(name):
    assert [Flag(flags) for _, found in lone_users(SYSTEMS[name], 6) for flags in found["flags"]] == [0] * 6
