import itertools
import pickle

import numpy as np
import pytest

import rbdsp
from rbdsp import comm, multipath
from tests.reference import C

SMALL = rbdsp.System(28e9, 480e3, 48, 8, 2, 16 / 64, (0.3, 2.8), 64, "physical", "integer")
PATHS = {
    "gain": np.array([4e-5, -1e-5 + 2e-6j, 5e-6j, 3e-5, 1e-5]),
    "delay_s": np.array([40e-9, 71e-9, 90e-9, 52e-9, 63e-9]),
    "angle_rad": np.array([0.8, 1.1, 2.0, 2.2, 1.9]),
    "doppler_hz": np.array([1500.0, 900, -400, -2500, -2100]),
    "user": np.array([0, 0, 0, 1, 1]),
}
SCENE = multipath.Scene(**PATHS, rcs_m2=[10, 2])
_RNG = np.random.default_rng(0)
TX = rbdsp.Array(_RNG.uniform(-0.03, 0.03, (5, 2)), _RNG.uniform(-4e-8, 4e-8, 5), _RNG.uniform(0.5, 1, 5))
RX = rbdsp.Array(_RNG.uniform(0.1, 0.13, (3, 2)), [0, 1e-8, -1e-8], [1, 1j, 0.5])
TILT = np.linspace(0.5, 1.5j, 48)
SYSTEMS = {
    "physical": SMALL,
    "paper": SMALL.replace(model="paper", n_rx=1, grid="centered"),
    "arrays": SMALL.replace(tx=TX, rx=RX),
    "combined": SMALL.replace(tx=TX, rx=RX.replace(combine=True), model="paper"),
    "pattern": SMALL.replace(tx=TX.replace(pattern=([0, 1, np.pi], np.outer([0, 1, np.pi], TILT)))),
}


def error_db(found, expected):
    return 20 * np.log10(1e-20 + np.linalg.norm(found - expected) / np.linalg.norm(expected))


def direct_channel(system, times_s):
    """(time, channel, subcarrier), summed over every pair of paths and of antennas."""
    f, is_physical = system.subcarrier_hz, system.model == "physical"

    def one_way(array, k):
        angle_rad, length_m = PATHS["angle_rad"][k], C * PATHS["delay_s"][k]
        direction = np.array([np.cos(angle_rad), np.sin(angle_rad)])
        lengths_m = length_m - array.positions_m @ direction
        if is_physical:
            lengths_m = np.linalg.norm(length_m * direction - array.positions_m, axis=1)
        cycles = -np.outer(lengths_m / C, system.carrier_hz + f) - np.outer(array.delays_s, f)
        cycles = cycles + PATHS["doppler_hz"][k] * times_s[:, None, None] * (1 + is_physical * f / 28e9)
        element = 1 if array.pattern is None else angle_rad * TILT
        return PATHS["gain"][k] * element * array.weights[:, None] * np.exp(2j * np.pi * cycles)

    total = 0
    for out, back in itertools.product(range(5), repeat=2):
        if PATHS["user"][out] == PATHS["user"][back]:
            rcs_m2 = [10, 2][PATHS["user"][out]]
            scale = np.sqrt(4 * np.pi * rcs_m2 / (system.n_tx * len(f))) / system.wavelength_m
            total += (
                scale * one_way(system.tx_array, out).sum(1, keepdims=True) * one_way(system.rx_array, back)
            )
    return total.sum(1, keepdims=True) if system.rx_array.combine else total


@pytest.mark.parametrize("name", SYSTEMS)
def test_channel_domain_is_the_direct_sum(name):
    system, times_s = SYSTEMS[name], np.array([0, 1e-5, 2e-4, 2.1e-4, 3e-3])
    pilots = rbdsp.pilots.qpsk(system, 5)
    found = SCENE.echo(system, 0, pilots, domain="channel", symbol_times_s=times_s + 1)
    assert error_db(found, pilots[:, None] * direct_channel(system, times_s)) < -60


@pytest.mark.parametrize("name", SYSTEMS)
def test_samples_are_the_direct_sum(name):
    system = SYSTEMS[name]
    pilots, within_s = rbdsp.pilots.qpsk(system, 3), np.arange(64) / system.sample_rate_hz
    tones = np.exp(2j * np.pi * np.outer(within_s, system.subcarrier_hz))
    expected = [
        np.einsum("nrm,nm->rn", direct_channel(system, symbol * system.symbol_s + within_s), tones * row)
        for symbol, row in enumerate(pilots)
    ]
    assert error_db(SCENE.echo(system, 0, pilots), expected) < -80


@pytest.mark.parametrize("model", ["paper", "physical"])
@pytest.mark.parametrize("preceding", [None, np.ones((2, 48))])
def test_a_line_of_sight_is_the_radar_equation_even_past_the_prefix(model, preceding):
    system, range_m = SMALL.replace(model=model), np.array([9.0, 140.0])
    gain = rbdsp.simulate.radar_gain(system, range_m, rcs_m2=10, power_w=2 / (8 * 48))
    users, pilots = rbdsp.targets([1.0, 2.0], range_m, [20, -30], gain), rbdsp.pilots.qpsk(system, 40)
    for user, wavelength_m in zip(users, [system.wavelength_m] * 2, strict=True):
        angle_rad, length_m, speed_mps, _ = user
        scene = multipath.Scene(
            wavelength_m / (4 * np.pi * length_m), length_m / C, angle_rad, speed_mps / wavelength_m
        )
        expected = rbdsp.simulate.echo(system, user[None], pilots, preceding=preceding)
        assert error_db(scene.echo(system, 0, pilots, power_w=2, preceding=preceding), expected) < -70


def test_points_share_the_cross_section_and_the_antenna_does_not_reflect():
    path = {"delay_s": 5e-8, "angle_rad": 1.0}
    alone = multipath.Scene(1e-5, **path).echo(SMALL, 0)
    car = multipath.Scene([1e-3, 1e-5, 1e-5, 1e-5, 1e-5], **path, point=range(5), frame=[0, 0, 1, 1, 1])
    assert error_db(car.echo(SMALL, 0), alone / 2) < -100


def test_noise_has_its_power_and_an_empty_frame_nothing_else():
    scene = multipath.Scene(1e-5, 5e-8, 1.0, frame=1)
    assert np.mean(
        np.abs(scene.echo(SMALL, 0, np.ones((99, 48)), noise_power=3, rng=0)) ** 2
    ) == pytest.approx(3, 0.03)
    assert comm.steered_rate(scene.channel(comm.BandPlan(SMALL), 0), 1.0, 100) == 0


@pytest.mark.parametrize("name", ["physical", "paper", "arrays"])
def test_rate_over_the_scenes_channel_is_the_direct_sum(name):
    plan = comm.BandPlan(SYSTEMS[name], n_subcarriers=100, spacing_hz=1e6)
    frequency_hz, places_m = 28e9 + plan.subcarrier_hz(1)[:, None], plan.system.tx_array.positions_m
    received = 0
    for gain, delay_s, angle_rad, doppler_hz, _ in list(zip(*PATHS.values(), strict=True))[:3]:
        late_s = delay_s + places_m @ [np.cos(0.9) - np.cos(angle_rad), np.sin(0.9) - np.sin(angle_rad)] / C
        received += gain * np.exp(2j * np.pi * (doppler_hz * 1e-4 - frequency_hz * late_s)).sum(axis=1)
    found = comm.steered_rate(SCENE.channel(plan, 0, 0, block=1), 0.9, 90, time_s=1e-4)
    assert found == pytest.approx(np.log2(1 + 1e9 * np.abs(received) ** 2).mean(), abs=1e-6)


def test_padded_arrays_and_baseband_gains_give_the_same_scene():
    padded = {
        name: np.append(PATHS[name], -1 if name == "delay_s" else 0).reshape(1, 2, 1, 3)
        for name in list(PATHS)[:4]
    }
    padded["angle_rad"][0, 1, 0, 2] = np.nan
    padded["gain"] *= np.exp(-2j * np.pi * 28e9 * padded["delay_s"])
    scene = pickle.loads(pickle.dumps(multipath.Scene(**padded, rcs_m2=[10, 2], baseband=True)))
    assert scene.users == (0, 1)
    assert error_db(scene.echo(SMALL, 0), SCENE.echo(SMALL, 0)) < -100


def test_a_table_in_other_units_and_any_order(tmp_path):
    gain = PATHS["gain"]
    columns = [PATHS["user"], 20 * np.log10(abs(gain)), np.angle(gain, deg=True), PATHS["delay_s"] * 1e9]
    columns += [np.degrees(PATHS["angle_rad"]), PATHS["doppler_hz"], np.arange(5)]
    header = "Car;Gain (dB);Phase (°);Delay (ns);Angle (deg);Doppler (Hz);bounces"
    np.savetxt(
        tmp_path / "paths.csv", np.transpose(columns)[::-1], delimiter=";", header=header, encoding="utf-8"
    )
    scene = multipath.load_scene(tmp_path / "paths.csv", rcs_m2=[10, 2])
    assert error_db(scene.echo(SMALL, 0), SCENE.echo(SMALL, 0)) < -100


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "gain_real,gain_imag,delay_s,angle_rad,doppler_hz\n1e-5,0,1e-7,1,0\n1e-5,0,1e-7,45,0",
            "line 3: angle_rad",
        ),
        ("gain_real,gain_imag,delay_s,angle_rad,doppler_hz\n1e-5,0,0,1,0", "line 2: .*whole time of flight"),
        ("gain_db,phase_deg,delay_s,angle_rad,doppler_hz\n90,0,1e-7,1,0", "a loss"),
        ("gain_db,delay_s,angle_rad,doppler_hz\n-90,1e-7,1,0", "gain_db and phase_deg"),
        (
            "frame,gain_db,phase_deg,delay_s,angle_rad,doppler_hz\n0.01,-90,0,1e-7,1,0",
            "frame must be a whole",
        ),
    ],
)
def test_a_bad_table_is_named(tmp_path, text, message):
    (tmp_path / "paths.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        multipath.load_scene(tmp_path / "paths.csv")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: multipath.Scene(-90, 1e-7, 1), "not in dB"),
        (lambda: multipath.Scene(np.nan, 1e-7, 1), "gain"),
        (lambda: multipath.Scene(1e-5, 70, 1), "in seconds"),
        (lambda: multipath.Scene([1e-5] * 2, [1e-7] * 3, 1), "broadcast"),
        (lambda: multipath.Scene(np.full((2, 3), 1e-5), 1e-7, 1), "have no names"),
        (lambda: multipath.Scene(1e-5, 1e-7, 1, frame=10**9), "frame must be"),
        (lambda: multipath.Scene(np.full((9999, 1), 1e-5), np.full(9999, 1e-7), 1), "at most 20000000"),
        (lambda: multipath.Scene(1e-5, 1e-7, 1, user=2, rcs_m2=[1, 2]), "rcs_m2"),
        (lambda: multipath.Scene(1e-5, 1e-7, 1, 1e8).echo(SMALL, 0), "in hertz"),
        (lambda: SCENE.echo(SMALL, 1), "frame"),
        (lambda: SCENE.echo(SMALL, 0, np.ones(48), symbol_times_s=[0, 1]), "symbol_times_s"),
        (lambda: SCENE.channel(comm.BandPlan(SMALL), 0, 2), "user must be"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
