"""`rbdsp design`, `waveform` and `simulate` with other antennas than the paper's."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
import sigmf

import rbdsp
from rbdsp.recording import Recording, load_settings, load_system, save_system
from tests.array_reference import channel_echo
from tests.array_systems import kinds
from tests.cli.running import error_of, parse_csv, run

BASE = rbdsp.System(28e9, 480e3, 96, 4, 2, 9 / 128, np.radians([30, 150]), 128, "physical", "integer")
KINDS = kinds(BASE)


def users_of(truth):
    return rbdsp.targets(np.radians(truth["angle_deg"]), truth["range_m"], truth["velocity_mps"])


@pytest.mark.parametrize("name", ["taper", "one transmitter", "table"])
def test_design_judges_an_array_and_keeps_it(name):
    save_system("a.toml", KINDS[name], settings={"max_range_m": 15, "confirm": 3})
    result = run("design --system a.toml --range 15 --power 1 --out b.toml")
    assert load_system("b.toml") == KINDS[name]
    assert load_settings("b.toml") == load_settings("a.toml")
    assert "# Ambiguities in angle" in result.stdout
    assert "the carrier's direction" not in result.stdout


def test_design_proposes_short_delays_and_draws_them():
    save_system("a.toml", KINDS["taper"])
    result = run("design --system a.toml --max-delay 20e-9 --out b.toml --hardware h.csv --picture p.png")
    tx, settings = load_system("b.toml").tx, parse_csv(Path("h.csv").read_text())
    assert 0 < tx.delays_s.max() <= 20e-9
    at_carrier = np.exp(1j * np.radians(settings["phase_deg"]) - 2j * np.pi * 28 * settings["delay_ns"])
    np.testing.assert_allclose(settings["amplitude"] * at_carrier, tx.weights, atol=1e-9)
    assert re.search(r"# angle resolution +[\d.]+° +[\d.]+°", result.stdout)
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_the_papers_array_is_judged_only_on_request():
    assert "Ambiguities" not in run("design --n-tx 4").stdout
    assert "bound at 20 dB" in run("design --n-tx 4 --judge --snr 20").stdout


@pytest.mark.parametrize("out", ["tx", "tx.ci16"])
def test_each_transmitter_gets_its_samples_at_one_scale(out):
    save_system("a.toml", system := KINDS["taper"])
    output = run(f"waveform {out} --system a.toml --symbols 2 --per-antenna").stdout
    if out == "tx":
        samples = sigmf.sigmffile.fromfile("tx.sigmf-meta").read_samples().T
    else:
        samples = np.array([np.fromfile(f"tx.{i}.ci16", "<i2") / 32767 for i in range(4)]).view(complex)
    expected = rbdsp.hardware.waveform(system, np.load("tx.pilots.npy"), per_antenna=True)
    np.testing.assert_allclose(
        samples, expected * float(re.search(r"amplitude of (\S+)", output)[1]), atol=3e-5
    )
    assert -4.5 < 20 * np.log10(np.abs(samples).max()) <= -2.99
    assert load_system("tx.system.toml") == system
    assert not Path("tx.antennas.csv").exists()


def test_a_waveform_says_that_it_leaves_the_symbol_times_to_the_radio():
    save_system("a.toml", BASE, settings={"symbol_times_s": [0, 1e-4]})
    assert "without gaps" in run("waveform tx --system a.toml --symbols 2").stderr


def test_a_waveform_with_nr_timing_fills_half_a_subframe():
    save_system("a.toml", BASE.replace(spacing_hz=120e3))
    assert "--cp nr" in run("waveform tx.cf32 --system a.toml --nr-timing --per-antenna").stdout
    assert np.fromfile("tx.3.cf32", "<c8").size == 128 * 120e3 * 0.5e-3


@pytest.mark.parametrize("name", ["aside", "table"])
def test_a_channel_at_given_times_is_simulated_within_the_files_limits(name):
    save_system("a.toml", KINDS[name], settings={"max_range_m": 20, "domain": "channel"})
    times_s = [0, 1e-4, 3e-4]
    run("simulate s --system a.toml --symbol-times 0,1e-4,3e-4 --frames 1 --users 1 --snr inf --pilots ones")
    truth, fields = parse_csv(Path("s.truth.csv").read_text()), json.loads(Path("s.sigmf-meta").read_text())
    assert (fields["global"]["rbdsp:symbol_times_s"], fields["global"]["rbdsp:max_range_m"]) == (times_s, 20)
    assert truth["range_m"] < 20
    assert abs(truth["velocity_mps"]) < BASE.wavelength_m / 4e-4
    stored = np.fromfile("s.sigmf-data", "<c8").reshape(3, 96, 2).transpose(0, 2, 1)
    expected = channel_echo(KINDS[name], users_of(truth), None, times_s)
    assert abs(np.vdot(expected, stored)) > 0.9999 * np.linalg.norm(expected) * np.linalg.norm(stored)


def test_frames_with_nr_timing_carry_each_symbols_phase():
    save_system("a.toml", system := BASE.replace(spacing_hz=120e3))
    run("simulate s --system a.toml --nr-timing --symbols 14 --frames 5 --user 70 20 0 --snr inf")
    with Recording("s") as recording:
        assert recording.cp == "nr"
        frames = recording.read().samples
        plain = rbdsp.simulate.echo(system, rbdsp.targets(np.radians(70), 20), recording.pilots)
    assert len(frames) == 5
    # TS 38.211: 128 samples behind a prefix of 9, and 8 more in every 56th.
    ends_s = (np.cumsum(137 + 8 * (np.arange(70) % 56 == 0)) - 128) / system.sample_rate_hz
    for frame, times_s in zip(frames, ends_s.reshape(5, 14), strict=True):
        expected = plain * np.exp(-2j * np.pi * system.carrier_hz * times_s)[:, None, None]
        assert abs(np.vdot(expected, frame)) > 0.999 * np.linalg.norm(expected) * np.linalg.norm(frame)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("design --max-delay 4", "--max-delay must be at most"),
        ("design --picture p.bmp", ".png"),
        ("design --overlap 0.5", "its own tx"),
        ("design --n-tx 9", "--n-tx is 9"),
        ("design --out b.toml --hardware b.toml", "two files"),
        ("simulate s --symbol-times 0,1e-4 --symbols 3", "2 symbol times"),
        ("simulate s --symbol-times 1e-4,0", "must rise"),
        ("simulate s --domain channel --nr-timing", "time samples"),
        ("simulate s --domain channel --preceding silence", "changes nothing"),
    ],
)
def test_bad_requests_name_their_cause_and_leave_no_file(line, cause):
    save_system("a.toml", KINDS["taper"])
    assert cause in error_of(f"{line} --system a.toml")
    assert len(list(Path().iterdir())) == 1
