"""`rbdsp estimate`: its formats, its ways of reading, and its refusals."""

import csv
import io
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import rbdsp
from rbdsp.recording import save_system, write_recording
from tests.cli.running import QUANTITIES, error_of, estimate, invoke, parse_csv, run, worst_errors
from tests.recordings import encode, in_time_order, mat73, write_sigmf

SYSTEM = rbdsp.System(fft_size=640)
USERS = rbdsp.targets(np.radians([50, 100]), [120, 200], [30, -80], 1e-4)
TRUTH = parse_csv(
    "frame,angle_deg,range_m,velocity_mps\n" + "".join(f"{k},50,120,30\n{k},100,200,-80\n" for k in range(5))
)
CLOSE = (0.003, 0.02, 0.3)


@pytest.fixture(scope="module")
def frames():
    """Near a tenth of an ADC's full scale."""
    frames = np.stack([rbdsp.simulate.echo(SYSTEM, USERS, None, 1e-6, seed) for seed in range(5)])
    return (frames * (0.3 / np.abs(frames).max())).astype(np.complex64)


@pytest.fixture(autouse=True)
def files(frames, in_empty_folder):
    save_system("s.toml", SYSTEM)
    np.save("a.npy", frames)
    frames.tofile("a.cf32")


def assert_finds_the_users(arguments):
    np.testing.assert_array_less(worst_errors(estimate(f"{arguments} --system s.toml"), TRUTH), CLOSE)


def test_the_three_formats_agree():
    table, as_csv, as_json = (
        run(f"estimate a.npy --system s.toml --format {form}") for form in ("table", "csv", "json")
    )
    assert as_csv.stdout.startswith("frame,angle_deg,range_m,velocity_mps,")
    assert table.stderr.splitlines()[-1] == "10 targets in 5 frames."
    rows, records = list(csv.DictReader(io.StringIO(as_csv.stdout))), json.loads(as_json.stdout)
    for line, row, record in zip(table.stdout.splitlines()[1:], rows, records, strict=True):
        assert list(row) == list(record)
        assert row.pop("flag_names") == "|".join(record.pop("flag_names"))
        assert {key: float(value) for key, value in row.items()} == record
        shown = [float(cell) for cell in line.split()[1:6:2]]
        assert shown == pytest.approx([record[name] for name in QUANTITIES], abs=1e-3)


def test_no_targets_is_still_a_whole_document():
    np.save("zeros.npy", np.zeros((3, 640), complex))
    assert json.loads(run("estimate zeros.npy --system s.toml --format json").stdout) == []
    assert run("estimate zeros.npy --system s.toml --format csv").stdout.count("\n") == 1


def test_a_target_that_is_only_asked_for_is_flagged_and_explained():
    result = run("estimate a.npy --system s.toml --targets 3 --format json")
    records = json.loads(result.stdout, parse_constant=pytest.fail)
    assert sum("weak" in record["flag_names"] for record in records) == 5
    assert "5 of 15 targets are flagged weak" in result.stderr


WRITERS = {
    "a.sigmf-meta": lambda path, x: write_sigmf(path, encode(x.ravel(), "ci16_be"), "ci16_be"),
    "a.sc16": lambda path, x: path.write_bytes(encode(x.ravel(), "ci16_le")),
    "a.cfile": lambda path, x: x.tofile(path),
    "a.npz": lambda path, x: np.savez(path, rate=1.0, y=x.T),
    "v5.mat": lambda path, x: scipy.io.savemat(path, {"y": x.T}),
    "v73.mat": lambda path, x: mat73(path, y=x.T),
    "a.txt": lambda path, x: np.savetxt(path, x.ravel(), "%.7f %+.7fi", header="roof", encoding="utf-16"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_kind_of_file(frames, name):
    WRITERS[name](Path(name), frames[:, 0, 0])
    assert_finds_the_users(name)


def test_one_file_for_each_channel():
    system = SYSTEM.replace(n_rx=2)
    save_system("s.toml", system, overwrite=True)
    frames = np.stack([rbdsp.simulate.echo(system, USERS, None, 1e-6, seed) for seed in range(5)])
    for channel, samples in enumerate(in_time_order(frames).T):
        Path(f"usrp_ch{channel}.dat").write_bytes(encode(0.3 * samples / np.abs(frames).max(), "ci16_le"))
    assert_finds_the_users("usrp_ch0.dat usrp_ch1.dat --sample-type ci16")
    assert_finds_the_users("usrp_ch0.dat --sample-type ci16")


def test_a_start_a_period_and_a_cp(frames):
    symbols = frames[:, 0, 0]
    periods = np.hstack([symbols[:, -80:], symbols, np.zeros((5, 280), np.complex64)])
    np.append(np.zeros(37, np.complex64), periods).tofile("radio.cf32")
    assert_finds_the_users("radio.cf32 --start 37 --period 1000 --cp included")


def test_a_nan_frame_and_a_cut_last_frame_cost_only_themselves(frames):
    samples = frames.ravel()[:-100].copy()
    samples[700] = np.nan
    samples.tofile("a.cf32")
    result = run("estimate a.cf32 --system s.toml --format csv")
    kept = TRUTH[np.isin(TRUTH["frame"], [0, 2, 3])]
    np.testing.assert_array_less(worst_errors(parse_csv(result.stdout), kept), CLOSE)
    assert "frame 1 is left out: NaN" in result.stderr
    assert "the last frame, 4, is cut short" in result.stderr


def test_the_progress_bar_stays_out_of_the_results():
    plain, with_bar = (run(f"estimate a.npy --system s.toml {option}") for option in ("", "--progress"))
    assert with_bar.stdout == plain.stdout
    assert "5/5" in with_bar.stderr
    assert "5/5" not in plain.stderr


def test_a_background_takes_clutter_away(frames):
    wall = rbdsp.simulate.echo(SYSTEM, rbdsp.targets(np.radians(130), 90, 0, 3e-5))
    np.save("a.npy", frames + wall)
    np.save("empty.npy", [wall, wall])
    assert len(estimate("a.npy --system s.toml")) == 15
    assert_finds_the_users("a.npy --background empty.npy")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("missing.npy", "missing.npy: No such file"),
        ("real.npy", "real samples"),
        ("short.npy", "shape (5, 639)"),
        ("nan.npy", "every frame of nan.npy has NaN"),
        ("a.cf32 --sample-type ci16", "it looks like cf32"),
        ("a.cf32 --sample-type float", "--sample-type must be a type such as"),
        ("fast.sigmf-meta", "fft_size = 1024 would fit"),
        ("a.cf32 --period 600", "--period must be at least a frame's 640 samples"),
        ("a.cf32 --start 3000", "holds no whole frame"),
        ("a.npy --axes frame,rx", "--axes must"),
        ("a.npy --pilots chirp", "--pilots must be a file or one of ones, qpsk, recommended"),
        ("a.npy --pilots a.npy", "must hold pilots of shape (n_symbols, 579)"),
        ("a.npy --method sa1o --max-speed 400", "--max-speed is 400, but 'sa1o' resolves at most"),
        ("a.npy --method ma1o", "several receive antennas, got n_rx=1; --method ml takes"),
        ("a.npy --method music", "'music' is not one of"),
        ("a.npy --false-alarm 2", "--false-alarm must"),
        ("a.npy --targets 4 --max-targets 2", "--targets must be at most"),
        ("a.npy --calibration s.toml", "unknown key"),
        ("a.npy --hardware s.toml", "needs a header line"),
    ],
)
def test_bad_input_names_its_cause(frames, arguments, cause):
    np.save("real.npy", frames.real)
    np.save("short.npy", frames[:, 0, 0, 1:])
    np.save("nan.npy", frames * np.nan)
    write_sigmf(Path("fast"), frames.tobytes(), sample_rate=1024 * 240e3)
    assert cause in error_of(f"estimate {arguments} --system s.toml")


@pytest.mark.parametrize(
    ("system", "cause"),
    [
        ("carier_hz = 28e9", "did you mean 'carrier_hz'"),
        ("carrier_hz = 28", "is it in hertz"),
        ("n_rx = 0", "s.toml: n_rx must"),
        ("n_tx = 256", "the CP is not a whole number of samples"),
    ],
)
def test_a_bad_system_names_its_cause(system, cause):
    Path("s.toml").write_text(system)
    assert cause in error_of("estimate a.cf32 --system s.toml --cp included")


def test_a_recording_without_a_system_asks_for_one():
    assert "--system" in error_of("estimate a.npy")


def test_a_file_cannot_drive_the_terminal():
    assert "\\x1b[2Jb.npy" in error_of("estimate '\x1b[2Jb.npy' --system s.toml")


NUMBERS = st.sampled_from(["0", "1", "2", "7", "640", "-1", "0.5", "1e-300", "1e300", "9" * 30, "nan", "inf"])
NUMERIC_OPTIONS = ["targets", "max-targets", "max-speed", "false-alarm", "symbols", "start", "period"]


@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow])
@given(
    values=st.dictionaries(st.sampled_from(NUMERIC_OPTIONS), NUMBERS, max_size=2),
    method=st.sampled_from(["ml", "sa1o", "sa2o"]),
)
def test_any_options_give_valid_json_or_an_error(values, method):
    options = " ".join(f"--{name}={value}" for name, value in values.items())
    result = invoke(f"estimate a.cf32 --system s.toml --format json --method {method} {options}")
    if result.exit_code:
        assert result.stderr.splitlines()[-1].startswith("Error: ")
    else:
        assert all(0 <= record["angle_deg"] <= 180 for record in json.loads(result.stdout))


def test_a_closed_pipe_ends_it_quietly(frames):
    write_recording("long", np.tile(frames, (400, 1, 1, 1)), SYSTEM)
    command = [sys.executable, "-m", "rbdsp", "estimate", "long", "--method", "sa1o"]
    environment = {**os.environ, "PYTHONPATH": str(Path(rbdsp.__file__).parents[1])}
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=environment
    ) as process:
        assert b"angle_deg" in process.stdout.readline()
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 141
