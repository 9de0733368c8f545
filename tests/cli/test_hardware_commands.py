"""`rbdsp design` and `rbdsp calibrate`, and their files in use."""

from pathlib import Path

import numpy as np
import pytest

import rbdsp
from rbdsp.hardware import Calibration
from rbdsp.recording import load_system, write_recording
from tests.cli.running import error_of, estimate, parse_csv, run


def test_what_design_prints_is_the_papers_system_file():
    output = run("design").stdout
    Path("s.toml").write_text(output)
    assert load_system("s.toml") == rbdsp.System()
    assert "624.6 m" in output  # c / (2 × 240 kHz)


def test_design_changes_only_what_it_is_told_to():
    run("design --carrier 28e9 --n-tx 64 --coverage 30 150 --overlap 0.3 --out a.toml")
    run("design --system a.toml --n-rx 4 --out b.toml")
    first = rbdsp.System.design(0.3, 64, carrier_hz=28e9, coverage_rad=np.radians([30, 150]))
    assert load_system("a.toml") == first
    assert load_system("b.toml") == first.replace(n_rx=4)


def test_the_hardware_file_holds_the_settings_and_is_read_back():
    run("design --hardware h.csv")
    table, system = parse_csv(Path("h.csv").read_text()), rbdsp.System()
    delays_s, phases_rad = rbdsp.beams.hardware_settings(system)
    assert table["delay_ns"].min() == 0
    np.testing.assert_allclose(table["delay_ns"], delays_s * 1e9)
    np.testing.assert_allclose(table["phase_deg"], np.degrees(phases_rad))
    run("simulate a --frames 1")
    np.testing.assert_allclose(estimate("a --hardware h.csv")["range_m"], estimate("a")["range_m"], atol=1e-3)
    Path("h.csv").write_text(Path("h.csv").read_text().replace("delay_ns", "delay_s"))
    assert "is the unit in the heading right" in error_of("estimate a --hardware h.csv")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--overlap 1.5", "--overlap must"),
        ("--overlap 0.5 --subcarriers 100", "not both"),
        ("--carrier 100", "--carrier must exceed"),
        ("--coverage 150 30", "low < high"),
        ("--fft-size 512", "--fft-size must"),
        ("--out a --hardware a", "two files"),
        ("--out mine", "--force"),
    ],
)
def test_an_impossible_design_names_its_cause(options, cause):
    Path("mine").touch()
    assert cause in error_of(f"design {options}")


def test_a_calibration_undoes_channel_errors_and_a_range_offset():
    system, gains = rbdsp.System(n_rx=3), np.array([1, 0.8j, -1.2])

    def record(name, angle_deg, range_m, velocity_mps):
        user = rbdsp.targets(np.radians(angle_deg), range_m + 7.5, velocity_mps)
        write_recording(name, rbdsp.simulate.echo(system, user, None, 10.0, 0) * gains[:, None], system)

    record("reflector", 80, 100, 0)
    record("scene", 120, 150, 40)
    assert "check the angle" in error_of("calibrate reflector --angle 20 --range 100 --out c.toml")
    assert "+7.50" in run("calibrate reflector --angle 80 --range 100 --out c.toml").stdout
    measured = Calibration.load("c.toml").channel_gains
    np.testing.assert_allclose(measured / measured[0], gains, atol=0.01)
    (found,) = estimate("scene --calibration c.toml")
    assert [found["angle_deg"], found["range_m"]] == pytest.approx([120, 150], abs=0.01)
    assert "--force" in error_of("calibrate reflector --angle 80 --range 100 --out c.toml")
