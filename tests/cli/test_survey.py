"""`rbdsp calibrate --survey`."""

from pathlib import Path

import numpy as np
import pytest

import rbdsp
from examples import as_built
from rbdsp.hardware import Calibration
from tests.cli.running import error_of, estimate, parse_csv, run
from tests.hardware.test_survey import PILOTS, PLACES, SMALL

RADIO = "--system s.toml --pilots p.npy --background empty.npy --out c.toml --force"
POLAR = [f"{np.degrees(angle_rad)},{range_m}" for angle_rad, range_m, *_ in PLACES.tolist()]


@pytest.fixture
def frames():
    radio = as_built.built(1, SMALL, tx_gains=np.arange(8) != 3)
    frames, empty = as_built.survey(radio, np.random.default_rng(1), pilots=PILOTS)
    rbdsp.recording.save_system("s.toml", SMALL)
    for name, values in {
        "p": PILOTS,
        "empty": empty[None],
        "all": frames,
        "twice": np.repeat(frames, 2, 0),
    }.items():
        np.save(name, values)
    return frames


def listed(header, rows):
    Path("places.csv").write_text("\n".join([header, *rows]))
    return f"--survey places.csv {RADIO}"


def test_every_way_to_list_the_places_gives_one_calibration(frames):
    result = run(f"calibrate all.npy {listed('angle_deg,range_m', POLAR)} --plot c.png")
    assert "dB at a place held out" in result.stdout
    assert "Warning: transmit antenna 3 is dead" in result.stderr
    assert Path("c.png").stat().st_size > 10_000
    first = Calibration.load("c.toml")
    for index, frame in enumerate(frames):
        np.save(f"{index}.npy", [frame, frame])
    spots = PLACES["range_m"] * np.exp(1j * PLACES["angle_rad"])
    for captures, header, rows in [
        (" ".join(f"{index}.npy" for index in range(7)), "x_m;y_m", [f"{at.real};{at.imag}" for at in spots]),
        (
            "twice.npy",
            "frame,last_frame,angle_deg,range_m",
            [f"{2 * k},{2 * k + 1},{POLAR[k]}" for k in range(7)][::-1],
        ),
    ]:
        run(f"calibrate {captures} {listed(header, rows)}")
        np.testing.assert_allclose(Calibration.load("c.toml").tx_gains, first.tx_gains, atol=2e-3)


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        ("angle_deg,range_m", POLAR[:6], "lists 6 places, and the recording has 7 frames"),
        ("frame,angle_deg,range_m", [f"{k + 1},{POLAR[k]}" for k in range(7)], "frames count from 0"),
        ("frame,angle_deg,range_m", ["0,50,5", "0,60,5"], "line 3: frame must be one that no other"),
        ("frame,angle_deg,range_m", ["0.5,50,5"], "whole number"),
        ("angle_deg,range_m,velocity_mps", ["50,5,1"], "stand still"),
        ("angle_deg,range_m", ["-20,5"], "broadside at 90"),
        ("angle_deg,height_m", ["20,5"], "range_m"),
    ],
)
def test_a_bad_list_is_named(frames, header, rows, message):
    assert message in error_of(f"calibrate all.npy {listed(header, rows)}")
    assert not Path("c.toml").exists()


def test_the_options_must_agree(frames):
    assert "--survey" in error_of(f"calibrate all.npy {RADIO} --angle 80")
    assert "leave out --angle" in error_of(
        f"calibrate all.npy {listed('angle_deg,range_m', POLAR)} --angle 80"
    )
    assert "--plot" in error_of(f"calibrate all.npy {listed('angle_deg,range_m', POLAR)} --plot c.txt")


def test_a_radio_that_rbdsp_did_not_make(reference_data):
    folder = reference_data / "captures" / "as-built"
    radio = f"--system {folder}/system.toml --pilots {folder}/pilots.npy"
    result = run(
        f"calibrate {folder}/survey.ci16 --survey {folder}/survey.csv --background {folder}/empty.ci16 "
        f"{radio} --out c.toml"
    )
    assert "No fault was found" in result.stdout
    search = "--reject-static --max-range 65 --max-speed 40 --max-targets 24"
    found = estimate(f"{folder}/street.ci16 {radio} --calibration c.toml {search}")
    truth, errors_deg = parse_csv((folder / "truth.csv").read_text()), []
    for mover in truth:
        is_near = (found["frame"] == mover["frame"]) & (abs(found["range_m"] - mover["range_m"]) < 3)
        is_near &= abs(found["velocity_mps"] - mover["velocity_mps"]) < 3
        errors_deg += abs(found["angle_deg"][is_near] - mover["angle_deg"]).tolist()[:1]
    assert len(found) == len(errors_deg) >= 23
    assert np.median(errors_deg) < 0.04
