"""The assessment, against closed forms and direct sums."""

import numpy as np
import pytest

import rbdsp
from rbdsp import Array
from rbdsp.design import assess
from tests.array_reference import channel_echo, line, numerical_bound
from tests.array_systems import awkward_kinds, kinds, rainbow_array

BASE = rbdsp.System(28e9, 1.5e6, 64, 8, 1, 0.25, np.radians([30, 150]), model="physical")
WAVELENGTH_M = BASE.wavelength_m


def listening(count, pitch_wavelengths, **changes):
    rx = Array(line(count, pitch_wavelengths * WAVELENGTH_M))
    return BASE.replace(tx=Array([0.0]), rx=rx, model="paper", **changes)


def direct_match(system, one, other, pilots=None):
    a, b = (channel_echo(system, rbdsp.targets(*place), pilots).ravel() for place in (one, other))
    return abs(np.vdot(a, b)) ** 2 / (np.vdot(a, a) * np.vdot(b, b)).real


def test_a_uniform_line_has_its_textbook_figures():
    assessment = assess(listening(16, 0.5))
    users = assessment.users
    broadside = users[np.abs(users["angle_rad"] - np.pi / 2).argmin()]
    np.testing.assert_allclose(users["gain_db"], 10 * np.log10(16), atol=1e-3)
    assert broadside["angle_width_rad"] == pytest.approx(0.886 / 8, rel=0.02)
    assert broadside["range_width_m"] == pytest.approx(0.886 * BASE.max_range_m / 64, rel=0.01)
    assert 10 * np.log10(broadside["rival_match"]) == pytest.approx(-13.15, abs=0.15)
    assert broadside["angle_std_rad"] == pytest.approx(np.sqrt(6 / (1000 * 255)) / np.pi, rel=0.01)
    for words in "in angle: none", "in range: none", "does not pass for":
        assert words in str(assessment)


def test_grating_lobes_are_found_where_they_belong_inside_and_outside_the_coverage():
    assessment = assess(listening(8, 1.0))
    users = assessment.users[np.abs(np.cos(assessment.users["angle_rad"])) > 0.2]
    np.testing.assert_allclose(np.abs(np.cos(users["rival_angle_rad"]) - np.cos(users["angle_rad"])), 1, 1e-3)
    assert users["rival_match"].min() > 0.999
    assert "has a grating lobe" in str(assessment)
    narrow = str(assess(listening(8, 1.0, coverage_rad=np.radians([70, 110]))))
    assert "in angle: none" in narrow
    assert "Outside the coverage: a reflector" in narrow


def test_a_comb_repeats_in_range_unless_the_search_is_short():
    system, comb = listening(4, 0.5), np.arange(64) % 4 == 0
    assessment = assess(system, comb)
    np.testing.assert_allclose(assessment.users["range_lobe_m"], system.max_range_m / 4, rtol=1e-3)
    assert "25 m nearer or farther. No usual SNR" in str(assessment)
    assert "in range: none" in str(assess(system, comb, max_range_m=20))


def test_a_delay_that_grows_with_angle_passes_for_range():
    angles_rad = np.linspace(0, np.pi, 361)
    gains = np.exp(-2j * np.pi * np.outer(angles_rad * 40e-9, BASE.subcarrier_hz))
    assessment = assess(BASE.replace(tx=Array([0.0], pattern=(angles_rad, gains))))
    assert np.isinf(assessment.users["ridge_width_rad"]).all()
    np.testing.assert_allclose(assessment.users["ridge_length_m"], -np.pi * 40e-9 * 3e8 / 2, rtol=0.03)
    assert "can pass for one of angle. Echoes look alike across all angles" in str(assessment)


def test_one_antenna_on_each_side_measures_no_angle():
    assessment = assess(listening(1, 0.5))
    assert "angle cannot be measured" in str(assessment)
    assert "all angles give much the same echo" in str(assessment)
    assert "cannot be measured" in [
        text.get_text() for axes in assessment.figure().axes for text in axes.texts
    ]


def test_too_few_subcarriers_leave_gaps_and_the_deepest_is_found():
    system = rbdsp.System(n_subcarriers=6, n_tx=32, coverage_rad=np.radians([60, 120]), spacing_hz=1e6)
    assessment = assess(system)
    gains = rbdsp.beams.beampattern(system, np.radians(np.linspace(60, 120, 4001))).mean(axis=0) / 32
    assert assessment.users["gain_db"].min() < 10 * np.log10(np.percentile(gains, 3))
    assert "more than 10 dB below the best" in str(assessment)


@pytest.mark.parametrize("name", ["aside", "scrambled", "two-way"])
def test_bounds_and_lobes_agree_with_direct_sums(name):
    system = (kinds(BASE) | awkward_kinds(BASE))[name]
    assessment = assess(system, snr_db=25, range_m=10, max_range_m=30)

    def echo(users):
        return channel_echo(system, users, symbol_times_s=[-1e-6, 1e-6]) / np.sqrt(2)

    covered = np.linspace(*system.coverage_rad, 241)
    usual = np.median([np.sum(np.abs(echo(rbdsp.targets(angle, 10))) ** 2) for angle in covered])
    for user in assessment.users[3::12]:
        place = user["angle_rad"], 10
        bound = numerical_bound(echo, rbdsp.targets(*place), usual / 10**2.5)[0]
        assert user["angle_std_rad"] == pytest.approx(bound[0], rel=0.02)
        assert user["range_std_m"] == pytest.approx(bound[1], rel=0.02)
        if user["rival_match"] > 0.5:
            rival = user["rival_angle_rad"], 10 + user["rival_offset_m"]
            assert direct_match(system, place, rival) == pytest.approx(user["rival_match"], abs=0.02)


def test_the_stated_snr_tells_a_grating_lobe_apart_in_99_percent():
    system = BASE.replace(tx=rainbow_array(BASE, line(8, WAVELENGTH_M)), model="paper")
    assessment = assess(system, range_m=20)
    user = assessment.users[assessment.users["rival_match"].argmax()]
    snr_db = float(str(assessment).split("it takes ")[1].split(" dB")[0])
    places = (user["angle_rad"], 20), (user["rival_angle_rad"], 20 + user["rival_offset_m"])
    echoes = np.array([channel_echo(system, rbdsp.targets(*place)).ravel() for place in places])
    echoes /= np.linalg.norm(echoes, axis=1, keepdims=True)
    noise = np.random.default_rng(0).normal(0, np.sqrt(0.5), (20000, 128)).view(complex)
    fits = np.abs((10 ** (snr_db / 20) * echoes[0] + noise) @ echoes.conj().T)
    assert 0.005 < np.mean(fits[:, 1] > fits[:, 0]) < 0.02


def test_the_size_of_the_weights_changes_neither_gain_nor_reach():
    system = awkward_kinds(BASE)["two-way"]
    scaled = system.replace(
        tx=system.tx.replace(weights=1e-12 * system.tx.weights),
        rx=system.rx.replace(weights=1e-14 * system.rx.weights),
    )
    assert str(assess(scaled)) == str(assess(system))
    reach_m = [rbdsp.hardware.detection_range_m(each, power_w=1) for each in (system, scaled)]
    assert reach_m[0] == pytest.approx(reach_m[1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"system": "radar"}, "must be an rbdsp.System"),
        ({"pilots": np.zeros(64)}, "some power"),
        ({"snr_db": np.nan}, "snr_db"),
        ({"range_m": 0}, "range_m"),
        ({"max_range_m": -1}, "max_range_m"),
        ({"system": rbdsp.System(n_tx=65536)}, "too large"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        assess(**{"system": BASE} | arguments)
