import copy
import dataclasses
import inspect
import pickle

import numpy as np
import pytest

import rbdsp
from rbdsp import Array, System

NR = {"carrier_hz": 28e9, "spacing_hz": 120e3, "n_subcarriers": 12, "coverage_rad": (0.5, 2.5)}
TABLE = np.linspace(0.5, 2.5, 5), np.ones((5, 12))


def test_numbers_and_lines_are_filled_out():
    array = Array([0, 1, 3], delays_s=-2e-9, weights=1j)
    assert array.positions_m.tolist() == [[0, 0], [1, 0], [3, 0]]
    assert (array.delays_s.tolist(), array.weights.tolist()) == ([-2e-9] * 3, [1j] * 3)
    assert (array.n_antennas, array.n_channels, array.aperture_m) == (3, 3, 3.0)


def test_an_array_cannot_change():
    places_m = np.array([[0.0, 0.0], [1.0, 0.0]])
    array = Array(places_m, pattern=TABLE)
    places_m[0] = 5
    assert array.positions_m[0, 0] == 0
    with pytest.raises(AttributeError, match="immutable"):
        array.combine = True
    for values in pickle.loads(pickle.dumps(array)).weights, array.pattern[1]:
        with pytest.raises(ValueError, match="read-only"):
            values[0] = 2


@pytest.mark.parametrize(
    "change",
    [
        {"positions_m": [0, 2]},
        {"delays_s": 1e-9},
        {"weights": [1, -1]},
        {"combine": True},
        {"pattern": TABLE},
    ],
)
def test_equality_hash_and_repr_follow_every_field(change):
    array = Array([0, 1])
    assert array == Array([[-0.0, 0], [1, 0]], 0, [1, 1])
    first, second = System(**NR, rx=array), System(**NR, rx=array.replace(**change))
    assert first != second
    assert repr(first) != repr(second)
    copies = pickle.loads(pickle.dumps(second)), copy.deepcopy(second), System(**dataclasses.asdict(second))
    assert {first, second, *copies, second.replace(), dataclasses.replace(second)} == {first, second}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 1, 0],), "antennas 0 and 2 at the same place"),
        (([0, np.nan],), "positions_m must be finite"),
        (([],), "positions_m must have shape"),
        ((np.arange(6).reshape(2, 3),), "transposed"),
        (([0, 1e300],), "within 1e"),
        (([0, 1], [0, 0, 0]), "delays_s .* each of the 2 antennas"),
        (([0, 1], 0, [1]), "weights .* each of the 2 antennas"),
        (([0, 1], 0, [1, np.inf]), "weights must be finite"),
        (([0, 1], 0, 0), "all be zero"),
        (([0], 0, 1, "no"), "True or False"),
        (([0], 0, 1, False, TABLE[1]), "a pair"),
        (([0], 0, 1, False, (np.degrees(TABLE[0]), TABLE[1])), "degrees"),
        (([0], 0, 1, False, (TABLE[0][::-1], TABLE[1])), "must rise"),
        (([0], 0, 1, False, (TABLE[0], TABLE[1].T)), "transposed"),
        (([0], 0, 1, False, (TABLE[0], TABLE[1] * np.nan)), "gains must be finite"),
    ],
)
def test_bad_arrays_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        Array(*arguments)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"tx": [0, 1]}, "must be an rbdsp.Array"),
        ({"tx": Array([0, 1]), "n_tx": 256}, "n_tx is 256, but .* is 2"),
        ({"rx": Array([0, 1], combine=True), "n_rx": 2}, "channels of rx is 1"),
        ({"rx": Array(np.arange(1025))}, "at most 1024 channels"),
        ({"tx": Array([0, 1], [0, 4])}, "in seconds"),
        ({"tx": Array([0], pattern=TABLE), "n_subcarriers": 13}, "each of the 13 subcarriers"),
        ({"rx": Array([0], pattern=TABLE), "coverage_rad": (0.4, 2.5)}, "does not hold the coverage"),
    ],
)
def test_contradictions_are_refused(fields, message):
    with pytest.raises(ValueError, match=message):
        System(**NR | fields)


def test_the_counts_follow_the_arrays():
    system = System(**NR, n_tx=16, n_rx=2).replace(tx=Array([0]), rx=Array([0, 1, 2], combine=True))
    assert (system.n_tx, system.n_rx) == (1, 1)
    assert system.replace(rx=Array([0, 1, 2])).n_rx == 3
    assert system.replace(tx=None, rx=None, n_tx=16) == System(**NR, n_tx=16)


@pytest.mark.parametrize("model", ["paper", "physical"])
def test_the_papers_arrays_have_the_same_properties_when_spelled_out(model):
    system = System(fft_size=1024, cp_fraction=0.5, n_rx=4, model=model)
    spelled = system.replace(tx=system.tx_array, rx=system.rx_array)
    for name in [
        "delay_spread_s",
        "delay_offset_s",
        "cp_range_m",
        "all_ones_range_m",
        "angle_resolution_rad",
    ]:
        assert getattr(spelled, name) == pytest.approx(getattr(system, name))
    assert spelled.rayleigh_distance_m == pytest.approx(system.rayleigh_distance_m, rel=0.03)


def test_delays_on_both_sides_add():
    system = System(**NR, tx=Array([0, 1], [-3e-9, 1e-9]), rx=Array([0, 1], [2e-9, 7e-9]))
    assert (system.delay_spread_s, system.delay_offset_s) == pytest.approx((9e-9, 3e-9), abs=1e-15)
    assert system.cp_range_m == pytest.approx((system.cp_s - 11e-9) * rbdsp.SPEED_OF_LIGHT_MPS / 2)


def test_the_uniform_rainbows_properties_are_refused():
    system = System(**NR, tx=Array([0, 1]))
    for name in "delay_step_s", "center_angle_rad", "codebook_rad":
        with pytest.raises(ValueError, match="tx array of its own"):
            getattr(system, name)
    assert "bandwidth_hz" in dict(inspect.getmembers(system))


def test_a_system_without_arrays_prints_and_pickles_as_released():
    system = System()
    assert system.tx_array.n_antennas == 256
    assert repr(system).endswith("grid='centered')")
    assert b"Array" not in pickle.dumps(system)
    assert pickle.loads(pickle.dumps(system)).tx is None


def test_a_flag_takes_a_numpy_integer():
    assert rbdsp.Flag(np.int64(201)) == rbdsp.Flag(201)
    with pytest.raises(ValueError, match="not a valid"):
        rbdsp.Flag("weak")
