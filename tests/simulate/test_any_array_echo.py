"""The simulator and the bound for any array, in both domains, against direct sums."""

import functools
import pickle
from pathlib import Path

import numpy as np
import pytest

import rbdsp
from rbdsp import Array, beams, simulate
from rbdsp.bounds import crb
from tests import array_reference as reference
from tests.array_systems import NR, awkward_kinds, kinds
from tests.physical_reference import physical_echo

SMALL = NR.replace(spacing_hz=960e3, n_subcarriers=100, fft_size=128, cp_fraction=0.75)
SYSTEMS = {"the paper's": SMALL, **kinds(SMALL), **awkward_kinds(SMALL)}
USERS = rbdsp.targets([0.9, 1.5, 2.3], [9, 44, 21], [25, 0, -12], [1, 0.5j, -0.8])
PILOTS = rbdsp.pilots.qpsk(SMALL, 5)
TIMES_S = 3.0 + np.array([0, 2, 30, 33, 200]) * SMALL.symbol_s
DIRECT = {"samples": reference.sample_echo, "channel": reference.channel_echo}

every_system = pytest.mark.parametrize("name", SYSTEMS)
both_models = pytest.mark.parametrize("model", ["paper", "physical"])
both_domains = pytest.mark.parametrize("domain", DIRECT)


def error_db(found, expected):
    return 20 * np.log10(np.linalg.norm(found - expected) / np.linalg.norm(expected) + 1e-20)


@every_system
@both_models
@both_domains
def test_the_echo_is_the_direct_sum(name, model, domain):
    system = SYSTEMS[name].replace(model=model)
    for pilots, times_s in (PILOTS, None), (PILOTS, TIMES_S), (None, TIMES_S):
        found = simulate.echo(system, USERS, pilots, domain=domain, symbol_times_s=times_s)
        expected = DIRECT[domain](system, USERS, pilots, times_s)
        assert found.dtype == np.complex64
        assert error_db(found, expected) < (-75 if name == "table" else -95)  # two different cubics


@both_models
def test_the_quick_direct_sum_is_the_exact_one(model):
    system = kinds()["aside"].replace(model=model)
    pilots = rbdsp.pilots.qpsk(system, 64)
    quick = reference.sample_echo(system, USERS, pilots)
    places = (0, 0), (20, 500), (63, 1023)
    exact = [reference.exact_sample(system, USERS, pilots, *place) for place in places]
    assert error_db(np.array([quick[symbol, :, sample] for symbol, sample in places]), np.array(exact)) < -100


@every_system
@both_models
@both_domains
def test_the_bound_is_that_of_the_direct_sums_differences(name, model, domain):
    system = SYSTEMS[name].replace(model=model)
    echo = functools.partial(DIRECT[domain], system, pilots=PILOTS, symbol_times_s=TIMES_S)
    bound = crb(system, USERS, PILOTS, 3.0, domain=domain, symbol_times_s=TIMES_S)
    found = np.column_stack([bound["angle_rad"], bound["range_m"], bound["velocity_mps"]])
    assert found == pytest.approx(reference.numerical_bound(echo, USERS, 3.0), rel=5e-3)


@pytest.mark.parametrize("name", ["spelled out", "table"])
def test_an_array_sees_the_symbols_edges_beyond_the_prefix(name):
    base = SMALL.replace(cp_fraction=1 / 8)
    users, preceding = rbdsp.targets(1.1, 120, 20), rbdsp.pilots.qpsk(base, 7)[5:]
    expected = physical_echo(base, users, PILOTS, preceding)
    system = base.replace(tx=base.tx_array, rx=base.rx_array) if name == "spelled out" else kinds(base)[name]
    found = simulate.echo(system, users, PILOTS, preceding=preceding)
    if name == "spelled out":
        assert error_db(found, expected) < -80
    else:  # the same antennas as one table, with no delay line to fill
        circular = reference.sample_echo(system, users, PILOTS)
        assert error_db(found[..., 100:-16], circular[..., 100:-16]) < -35
        assert error_db(found[..., :70], circular[..., :70]) > -3


@every_system
@both_models
def test_an_ideal_radio_gives_the_same_echo(name, model):
    system = SYSTEMS[name].replace(model=model)
    expected = simulate.echo(system, USERS, PILOTS)
    assert error_db(simulate.Radio(system).echo(USERS, PILOTS), expected) < -95
    if model == "paper" and name != "scrambled":
        sharp = simulate.Radio(system, propagation="linear", linewidth_hz=1e-9)
        assert error_db(sharp.echo(USERS, PILOTS, rng=0), expected) < -95


def test_what_the_data_cannot_tell_has_an_infinite_bound():
    one_symbol = crb(SMALL, USERS, domain="channel")
    assert np.isinf(one_symbol["velocity_mps"]).all()
    assert np.isfinite(one_symbol["range_m"]).all()
    one_antenna = crb(SMALL.replace(tx=Array([0.0]), rx=Array([0.0])), USERS, PILOTS)
    assert np.isinf(one_antenna["angle_rad"]).all()
    assert np.isfinite(one_antenna["range_m"]).all()


def test_an_array_across_the_axis_sees_endfire():
    system = SMALL.replace(tx=Array([0.0]), rx=Array([[0, 0], [0, SMALL.wavelength_m / 2]]))
    at_the_end, beside_it = (crb(system, rbdsp.targets(angle_rad, 20), PILOTS) for angle_rad in (0, 1e-3))
    assert at_the_end["angle_rad"] == pytest.approx(beside_it["angle_rad"], rel=1e-3)


def test_a_channels_noise_has_the_given_power():
    grid = simulate.echo(NR, USERS[:0], np.ones((8, 792)), 4.0, rng=0, domain="channel")
    assert np.mean(np.abs(grid) ** 2) == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize("call", [simulate.echo, crb])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"domain": "grid"}, "domain must be one of"),
        ({"symbol_times_s": TIMES_S[:4]}, r"shape \(5,\)"),
        ({"symbol_times_s": TIMES_S[::-1]}, "must rise"),
        ({"symbol_times_s": TIMES_S * np.nan}, "must be finite"),
    ],
)
def test_bad_options_are_refused(call, options, message):
    with pytest.raises(ValueError, match=message):
        call(SMALL, USERS, PILOTS, **options)


@both_models
@both_domains
def test_bad_users_and_overflow_are_refused(model, domain):
    system, users = SYSTEMS["taper"].replace(model=model), USERS.copy()
    users["gain"] = 1e300
    with pytest.raises(ValueError, match="overflows"):
        simulate.echo(system, users, domain=domain)
    users["angle_rad"] = 45
    with pytest.raises(ValueError, match="degrees"):
        simulate.echo(system, users, domain=domain)


@every_system
def test_the_beams_are_the_direct_sums(name):
    system, angles_rad = SYSTEMS[name], np.array([[0.7], [1.9]])
    near = [[reference.beam(system, a, r) for r in (2, 30)] for a in angles_rad[:, 0]]
    assert error_db(beams.response(system, angles_rad, [2, 30]), np.array(near)) < -75
    far = reference.beam(system, 0.7, 1e6)
    assert error_db(beams.response(system, 0.7), far) < -75
    sent = reference.terms(system, reference.antennas(system)[0], 0.7, 1e6).sum(axis=0)
    assert error_db(beams.beampattern(system, angles_rad)[:, 0, 0], np.abs(sent) ** 2) < -70


@pytest.mark.parametrize("name", ["taper", "table"])
def test_any_arrays_subcarriers_point_where_it_was_designed_to(name):
    assert beams.squint_rad(SYSTEMS[name]) == pytest.approx(SMALL.codebook_rad, abs=1e-3)
    assert np.isnan(beams.squint_rad(SYSTEMS["one transmitter"])).all()
    with pytest.raises(ValueError, match="its own tx"):
        beams.beampattern(SYSTEMS[name], 1.0, delay_step_s=0)


def test_a_released_radios_pickle_gives_the_echo_that_it_gave():
    for radio, frame in pickle.loads(
        (Path(__file__).parents[1] / "data/released-radios.pickle").read_bytes()
    ):
        assert error_db(radio.echo(rbdsp.targets(1.0, 50, 3)), frame) < -100
