"""`rbdsp simulate` and `rbdsp demo`."""

import re
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest
import sigmf

import rbdsp
from rbdsp.recording import Recording
from tests.cli.running import error_of, estimate, parse_csv, run, worst_errors
from tests.physical_reference import physical_echo


def truth_of(stem):
    return parse_csv(Path(f"{stem}.truth.csv").read_text())


@pytest.mark.parametrize(
    ("system", "scene", "method", "tolerances"),
    [
        ("", "", "ml", (0.003, 0.02, 0.3)),
        ("", "--max-speed 900 --ranges 300 600 --symbols 2", "ml", (0.003, 0.02, 0.3)),
        ("", "--user 120 180 -40 --user 60 110 25 --snr inf", "ml", (1e-4, 1e-3, 1e-2)),
        (
            "--carrier 28e9 --n-tx 64 --n-rx 2 --coverage 45 135",
            "--pilots qpsk --snr 0",
            "ml",
            (0.02, 0.1, 1),
        ),
        ("", "--pilots ones --users 1", "sa1o", (0.3, 2, 15)),
        ("", "--pilots ones --users 1 --symbols 2 --max-speed 450", "sa2o", (0.2, 1.5, 2)),
        ("--n-rx 10", "--pilots ones --max-speed 450", "ma1o", (0.01, 0.3, 0.6)),
    ],
)
def test_a_simulated_recording_describes_itself(system, scene, method, tolerances):
    run(f"design {system} --out s.toml")
    run(f"simulate runs/a --system s.toml --frames 4 {scene}")
    found = estimate(f"runs/a --method {method}")
    np.testing.assert_array_less(worst_errors(found, truth_of("runs/a")), tolerances)


def test_the_sigmf_package_reads_the_same_samples():
    run("simulate a --frames 2")
    theirs = sigmf.sigmffile.fromfile("a.sigmf-meta")
    theirs.validate()
    with Recording("a") as ours:
        np.testing.assert_array_equal(theirs.read_samples(), ours.read().samples.ravel())


def test_pilots_that_contradict_the_recording_are_pointed_out():
    run("simulate a --frames 1")
    assert "recorded with other pilots" in run("estimate a --pilots qpsk").stderr
    assert "Warning" not in run("estimate a --pilots recommended").stderr


@pytest.mark.parametrize("choice", ["loop", "silence", "data.npy"])
def test_a_physical_recording_holds_the_echo_after_its_preceding_symbols(choice):
    run("design --subcarriers 48 --n-tx 8 --fft-size 64 --out s.toml")
    run("pilots data.npy --system s.toml --pilots qpsk --symbols 2")
    options = "--model physical --grid integer --null-dc --user 70 300 40 --snr inf --frames 1"
    assert "Warning" not in run(f"simulate a --system s.toml --preceding {choice} {options}").stderr
    preceding = {"loop": None, "silence": np.zeros((2, 48)), "data.npy": np.load("data.npy")}[choice]
    with Recording("a") as recording:
        system, samples = recording.system, recording.read().samples[0]
        user = rbdsp.targets(np.radians(70), 300, 40, rbdsp.simulate.radar_gain(system, 300))
        expected = physical_echo(system, user, recording.pilots, preceding)
        assert (system.model, system.grid, recording.pilots[0, 24]) == ("physical", "integer", 0)
        assert (recording.preceding is None) == (choice == "loop")
    np.testing.assert_allclose(samples, expected, atol=1e-4 * np.abs(expected).max())


def test_users_stay_within_the_prefix_or_draw_a_warning():
    run("design --nr 120khz-100mhz --n-tx 16 --model paper --out s.toml")
    assert "Warning" not in run("simulate a --system s.toml").stderr
    assert 40 < truth_of("a")["range_m"].max() < 64
    assert "the CP covers 64.14 m" in run("simulate b --system s.toml --ranges 50 100").stderr
    assert "far field begins at 97" in run("simulate c --user 90 20 0").stderr
    run("design --system s.toml --cp-fraction 0 --out bare.toml")
    assert "the CP covers 0 m" in run("demo --system bare.toml").stderr


def test_users_stay_where_the_pilots_shine_or_draw_a_warning():
    assert "Warning" not in run("simulate a --off 0-288 --frames 20").stderr
    assert truth_of("a")["angle_deg"].min() > 90
    assert "Warning" not in run("simulate b --null-dc").stderr
    assert "between 80° and 100° are barely lit" in run("simulate c --off 238-340").stderr
    assert "at 90° are barely lit" in run("simulate d --off 280-300 --user 90 150 0 --user 50 150 0").stderr


def test_extended_users_fade_from_frame_to_frame():
    run("simulate a --user 80 120 10 --scatterers 6 --snr inf --frames 40")
    with Recording("a") as recording:
        power = (np.abs(recording.read().samples.astype(complex)) ** 2).mean(axis=(1, 2, 3))
    steady = abs(rbdsp.simulate.radar_gain(rbdsp.System(), 120)) ** 2 * 256 * 579
    assert len(truth_of("a")) == 40
    assert power.mean() == pytest.approx(steady, rel=0.3)
    assert power.std() > 0.3 * steady


def test_the_seed_decides_everything():
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        run(f"simulate {name} --seed {seed} --frames 2")
    a, b, c = (Path(f"{name}.sigmf-data").read_bytes() for name in "abc")
    assert a == b != c


def test_an_empty_scene_is_noise_without_targets():
    run("simulate a --users 0")
    assert run("estimate a").stderr == "0 targets in 8 frames.\n"


def test_nothing_is_overwritten_unasked():
    Path("a.truth.csv").write_text("mine")
    assert "--force" in error_of("simulate a")
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]
    run("simulate a --force")
    assert len(truth_of("a")) == 24


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--user 200 100 0", "--user's angle must"),
        ("--user 90 100 0 --users 2", "leave out --users"),
        ("--angles 100 50", "--angles HIGH must"),
        ("--ranges 200 100", "range"),
        ("--preceding silence", "add --model physical"),
        ("--model physical --preceding nothing", "--preceding must be a file"),
        ("--size 4 2", "add --scatterers"),
        ("--scatterers 3 --size 4 -2", "--size must"),
        ("--snr nan", "--snr must"),
        ("--frames 1000000000000", "more than is free"),
    ],
)
def test_a_bad_scene_names_its_cause_and_leaves_no_file(options, cause):
    assert cause in error_of(f"simulate a {options}")
    assert not list(Path().iterdir())


def test_the_demo_finds_its_users_and_keeps_an_older_picture():
    Path("rainbow.png").write_text("mine")
    output = run("demo").stdout
    rows = np.array(re.findall(r"(?:deg|m|m/s) +(\S+) +(\S+) +([+-]\S+) +(\d\S+)", output), float)
    truth, found, _, std = rows.T
    assert "physical model" in output
    assert "5G NR" in output
    assert len(rows) == 18
    assert "false alarm" not in output
    np.testing.assert_array_less(np.abs(found - truth), 5 * std)
    assert Path("rainbow.png").read_text() == "mine"
    assert output.splitlines()[-1] == "Saved rainbow-2.png"
    assert matplotlib.image.imread("rainbow-2.png")[..., :3].std() > 0.1


def test_the_demo_owns_up_to_a_miss():
    output = run("demo --users 1 --snr -100 --model paper --out pictures").stdout
    assert "missed" in output
    assert "paper model" in output
    assert Path("pictures/rainbow.png").exists()
