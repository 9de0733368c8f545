import dataclasses
import math
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rbdsp
from rbdsp import System, pilots, simulate
from rbdsp.hardware import LONG_CP_SYSTEM, Calibration, nr_system, record_background
from rbdsp.simulate import Radio
from tests.physical_reference import C, physical_echo

SAMPLE = Path(__file__).parents[1] / "data" / "calibration-v1.toml"
SYSTEM = System(n_rx=4)
PLACE = {"angle_rad": 1.1, "range_m": 140.0}
REFLECTOR = rbdsp.targets(**PLACE, gain=0.6 - 0.8j)
NOBODY = rbdsp.targets([], [])
CHANNELS = {"channel_gain_error_db": 2, "channel_phase_error_rad": 1}


def assert_measures(calibration, radio, offset_m, tolerance):
    gains, true = calibration.channel_gains, radio.channel_gains
    np.testing.assert_allclose(gains / gains[0], true / true[0], rtol=tolerance)
    assert np.mean(np.abs(gains) ** 2) == pytest.approx(1)
    assert np.angle(gains[0]) == pytest.approx(0)
    assert calibration.range_offset_m == pytest.approx(offset_m, abs=10 * tolerance)


@pytest.mark.parametrize("offset_m", [0, 0.37, -12.6, 275.5])
@pytest.mark.parametrize(
    ("system", "make", "n_symbols"),
    [
        (SYSTEM, pilots.ones, 1),
        (System(), pilots.recommended, 2),
        (System(28e9, 120e3, 792, 128, 2, 0.25, (0.35, 2.8), 1024), pilots.qpsk, 2),
    ],
)
def test_one_clean_frame_gives_the_exact_calibration(system, make, n_symbols, offset_m):
    radio, grid = Radio(system, timing_offset_s=2 * offset_m / C, **CHANNELS), make(system, n_symbols)
    frame = radio.echo(REFLECTOR, grid)
    for frames in frame, frame.squeeze(), frame[np.newaxis], [frame]:
        assert_measures(
            Calibration.from_reflector(system, frames, pilots=grid, **PLACE), radio, offset_m, 1e-6
        )


@pytest.mark.parametrize(("range_m", "offset_m"), [(3, 0.37), (3, -12.6), (8, 200), (140, 20)])
@pytest.mark.parametrize(
    ("system", "n_preceding"),
    [(System(n_rx=2, fft_size=1024, model="physical"), 2), (nr_system("120khz-100mhz", n_tx=16, n_rx=3), 0)],
)
def test_a_near_reflector_calibrates_the_physical_model(system, n_preceding, range_m, offset_m):
    grid, preceding = pilots.qpsk(system), pilots.qpsk(system, n_preceding, seed=1) if n_preceding else None
    radio, delay_s = Radio(system, **CHANNELS), 2 * offset_m / C
    late = {"delays_s": radio.delays_s + delay_s, "phases_rad": radio.phases_rad}
    frame = physical_echo(system, rbdsp.targets(1.1, range_m), grid, preceding, **late)
    frame *= radio.channel_gains[:, np.newaxis]
    place = {"angle_rad": 1.1, "range_m": range_m}
    calibration = Calibration.from_reflector(system, frame, pilots=grid, preceding=preceding, **place)
    assert_measures(calibration, radio, offset_m, 1e-4)


def test_many_frames_find_a_reflector_that_one_does_not():
    radio = Radio(SYSTEM, timing_offset_s=10 / C, **CHANNELS)
    clean = radio.echo(REFLECTOR)
    frames = [clean + simulate.echo(SYSTEM, NOBODY, None, 3e6, seed) for seed in range(1000)]
    with pytest.raises(ValueError, match="give more frames"):
        Calibration.from_reflector(SYSTEM, frames[0], **PLACE)
    assert_measures(Calibration.from_reflector(SYSTEM, iter(frames), **PLACE), radio, 5, 0.04)


def test_calibration_uses_the_real_settings_and_a_background():
    clutter = rbdsp.targets([1.11, 2.0], [60, 200], gain=5)
    radio = Radio(
        SYSTEM, timing_offset_s=10 / C, delay_error_s=5e-12, clutter=clutter, leakage_gain=1, **CHANNELS
    )
    known = {"delays_s": radio.delays_s, "phases_rad": radio.phases_rad, "background": radio.echo(NOBODY)}
    frame = radio.echo(REFLECTOR)
    assert_measures(Calibration.from_reflector(SYSTEM, frame, **PLACE, **known), radio, 5, 1e-5)
    with pytest.raises(ValueError, match="reflector"):
        Calibration.from_reflector(SYSTEM, frame, **PLACE, **{**known, "background": None})


def test_calibration_bears_a_real_radio_and_a_survey_error():
    system = LONG_CP_SYSTEM.replace(n_rx=4)
    radio = Radio(system, timing_offset_s=10 / C, phase_bits=6, propagation="linear", **CHANNELS)
    grid = pilots.recommended(system)
    frame = radio.echo(REFLECTOR, grid, 1.0, 0)
    surveyed = {**PLACE, "angle_rad": PLACE["angle_rad"] + math.radians(0.02)}
    assert_measures(Calibration.from_reflector(system, frame, pilots=grid, **surveyed), radio, 5, 0.01)


@pytest.mark.parametrize("error_deg", [0.5, 1, 5, -30, 54])
def test_a_wrong_angle_is_refused(error_deg):
    frame = simulate.echo(SYSTEM, REFLECTOR, None, 1.0, 0)
    with pytest.raises(ValueError, match="check the angle"):
        Calibration.from_reflector(SYSTEM, frame, angle_rad=1.1 + math.radians(error_deg), range_m=140)


def test_a_dead_channel_is_named():
    frame = Radio(SYSTEM, channel_gains=[1, 1, 0, 1]).echo(REFLECTOR)
    for samples in frame, frame + simulate.echo(SYSTEM, NOBODY, None, 1.0, 0):
        with pytest.raises(ValueError, match="channel 2;"):
            Calibration.from_reflector(SYSTEM, samples, **PLACE)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"frames": np.zeros((4, 579), complex)}, "no reflector"),
        ({"frames": np.ones((4, 579))}, "real"),
        ({"frames": np.ones((579, 4), complex)}, "must have shape"),
        ({"frames": []}, "at least one frame"),
        ({"pilots": np.ones((2, 579))}, "match the pilots"),
        ({"pilots": np.arange(579) == 3}, "two subcarriers"),
        ({"angle_rad": 63}, "angle_rad"),
        ({"delays_s": np.zeros(255)}, "delays_s"),
        ({"background": np.ones((2, 4, 579), complex)}, "background"),
    ],
)
def test_bad_measurements_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        Calibration.from_reflector(SYSTEM, **{"frames": simulate.echo(SYSTEM, REFLECTOR), **PLACE, **change})


@pytest.mark.parametrize("arguments", [([],), ([1, 0],), ([[1, 1]],), ([math.nan],), ([1], math.inf)])
def test_an_impossible_calibration_is_refused(arguments):
    with pytest.raises(ValueError, match=r"channel_gains|range_offset_m"):
        Calibration(*arguments)


def test_a_calibration_survives_its_file_exactly_and_is_not_overwritten(tmp_path):
    path = tmp_path / "calibration.toml"
    calibration, other = Calibration([1 / 3, -1e-7j, 1e22], -math.pi), Calibration([1])
    calibration.save(path)
    with pytest.raises(FileExistsError):
        other.save(path)
    assert Calibration.load(path) == calibration == pickle.loads(pickle.dumps(calibration))
    other.save(path, overwrite=True)
    assert Calibration.load(path) == other != calibration


def test_only_a_calibration_with_leakage_is_written_as_version_2(tmp_path):
    plain = Calibration.load(SAMPLE)
    with_leakage = dataclasses.replace(plain, leakage=[[0.1, 2e-9j, -3], [1 / 3, 0, 1e20 - 1j]])
    assert with_leakage != plain
    for calibration, sample in (plain, SAMPLE), (with_leakage, SAMPLE.with_name("calibration-v2.toml")):
        calibration.save(tmp_path / sample.name)
        assert (tmp_path / sample.name).read_text() == sample.read_text()
        assert Calibration.load(sample) == calibration


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_version_1_still_loads(tmp_path, encoding):
    path = tmp_path / "calibration.toml"
    path.write_text(SAMPLE.read_text(), encoding, newline="\r\n")
    assert Calibration.load(path) == Calibration([1.125, -0.5 + 0.75j], 4.25)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 4\nskew_s = 0", "upgrade rbdsp"),
        ("range_offset_m", "range_ofset_m", "range_offset_m"),
        ("range_offset_m = 4.25", "", "lacks range_offset_m"),
        ("version = 1", "version = 1\nRange_Offset_M = 1", "twice"),
        ("version = 1", "version = 2\nleakage_real = [[1], [2]]", "lacks leakage_imag"),
        ("version = 1", "version = 2\nleakage_real = [1]\nleakage_imag = [1]", "leakage must have shape"),
        ("4.25", "nan", "range_offset_m"),
        ("4.25", '"far"', "range_offset_m"),
        ("0.0, 0.75", "0.0", "channel_gains_imag"),
        ("0.75]", "0.", "TOML|line"),
    ],
)
def test_a_damaged_file_is_named(tmp_path, old, new, message):
    path = tmp_path / "calibration.toml"
    path.write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(ValueError, match=message) as error:
        Calibration.load(path)
    assert str(path) in str(error.value)


@settings(max_examples=200)
@given(
    st.integers(0, 125),
    st.integers(0, 12),
    st.text('[]{}",.=-e019 \nx', max_size=6).map(str.encode) | st.binary(),
)
def test_any_damage_gives_a_calibration_or_an_error_that_names_the_file(tmp_path_factory, start, cut, junk):
    path, content = tmp_path_factory.getbasetemp() / "damaged.toml", SAMPLE.read_bytes()
    path.write_bytes(content[:start] + junk + content[start + cut :])
    try:
        outcome = Calibration.load(path)
    except ValueError as error:
        outcome = str(error)
    assert isinstance(outcome, Calibration) or "damaged.toml" in outcome


def test_a_receiver_loads_a_calibration_without_the_heavy_packages():
    code = (
        f"import sys, rbdsp.hardware; rbdsp.hardware.Calibration.load({str(SAMPLE)!r}); "
        "print({'numba', 'scipy', 'cvxpy', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_background_averages_the_noise_away():
    static = simulate.echo(SYSTEM, REFLECTOR)
    frames = np.array([simulate.echo(SYSTEM, REFLECTOR, None, 100.0, seed) for seed in range(50)], complex)
    first = frames[0].copy()
    background = record_background(SYSTEM, frames)
    assert (background.shape, background.dtype) == ((1, 4, 579), np.complex64)
    assert np.mean(np.abs(background - static) ** 2) == pytest.approx(100 / 50, rel=0.1)
    np.testing.assert_array_equal(record_background(SYSTEM, (frame[0] for frame in frames)), background)
    np.testing.assert_array_equal(frames[0], first)


@pytest.mark.parametrize(
    ("frames", "message"),
    [
        (None, "frames must be"),
        ([np.ones(579, complex), np.full(579, math.nan, complex)], "frame 1 must be finite"),
        ([np.ones(579, complex), np.ones((2, 579), complex)], "frame 0's shape"),
        (np.ones((3, 651), complex), r"\(n_symbols, 1, 579\)"),
    ],
)
def test_bad_background_frames_are_named(frames, message):
    with pytest.raises(ValueError, match=message):
        record_background(System(), frames)
