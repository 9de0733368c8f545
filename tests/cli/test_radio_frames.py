"""`--max-range`, `--domain` and `--symbol-times`, from options, system files and recordings."""

import json
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

import rbdsp
from rbdsp.estimate import Estimator
from rbdsp.recording import save_system, write_recording
from tests.cli.running import error_of, estimate, parse_csv, push_sink, run
from tests.recordings import encode, in_time_order

SYSTEM = rbdsp.System(
    carrier_hz=28e9,
    spacing_hz=480e3,
    n_subcarriers=100,
    fft_size=128,
    n_tx=16,
    n_rx=2,
    cp_fraction=0.25,
    model="physical",
    grid="integer",
)
TIMES_S = SYSTEM.symbol_s * (14 * np.arange(6)[:, np.newaxis] + [2, 11]).ravel()
USERS = rbdsp.targets([1.1, 1.9], [20, 55], [25, -15], 0.02)
CHANNEL = "--system s.toml --domain channel --symbol-times times.txt --max-speed 40"


@pytest.fixture
def channel():
    save_system("s.toml", SYSTEM)
    np.savetxt("times.txt", TIMES_S)
    ones, layout = np.ones((12, 100)), {"domain": "channel", "symbol_times_s": TIMES_S}
    frames = np.array([rbdsp.simulate.echo(SYSTEM, USERS, ones, 1e-3, seed, **layout) for seed in range(3)])
    np.save("a.npy", frames)
    return frames


def assert_users(found, users=USERS, n_frames=3):
    assert found["frame"].tolist() == np.repeat(range(n_frames), len(users)).tolist()
    expected = np.tile(users, n_frames)
    np.testing.assert_allclose(found["angle_deg"], np.degrees(expected["angle_rad"]), atol=0.3)
    np.testing.assert_allclose(found["range_m"], expected["range_m"], atol=0.3)
    np.testing.assert_allclose(found["velocity_mps"], expected["velocity_mps"], atol=0.5)


def test_channel_estimates_from_numpy_matlab_and_hdf5(channel):
    scipy.io.savemat(
        "a.mat", {"H": channel.transpose(3, 1, 2, 0)}
    )  # subcarriers first, as MATLAB's grids are
    with h5py.File("a.h5", "w") as file:
        file["csi"] = channel
    assert_users(estimate(f"a.npy {CHANNEL}"))
    assert (
        len({run(f"estimate a.{kind} {CHANNEL} --format csv").stdout for kind in ("npy", "mat", "h5")}) == 1
    )
    listed = ",".join(map(repr, TIMES_S.tolist()))
    assert_users(estimate(f"a.npy {CHANNEL} --symbol-times {listed} --pilots ones"))


def test_a_channel_array_gives_the_number_of_symbols_even_to_named_pilots():
    save_system("s.toml", SYSTEM)
    np.save(
        "a.npy", rbdsp.simulate.echo(SYSTEM, USERS, rbdsp.pilots.qpsk(SYSTEM, 40), 1e-4, 0, domain="channel")
    )
    assert_users(estimate("a.npy --system s.toml --domain channel --pilots qpsk --max-speed 40"), n_frames=1)


def test_an_option_beats_the_system_file_which_beats_the_recording(channel):
    stored = {"domain": "channel", "symbol_times_s": TIMES_S, "max_range_m": 40}
    write_recording("r", channel, SYSTEM, np.ones((12, 100)), settings=stored)
    save_system("near.toml", SYSTEM, settings=stored)
    save_system("far.toml", SYSTEM, settings={"max_range_m": 70})
    for arguments in ("r", "a.npy --system near.toml", "r --system far.toml --max-range 40"):
        assert_users(estimate(f"{arguments} --max-speed 40"), USERS[:1])
    for arguments in ("r --system far.toml", "r --max-range inf", "a.npy --system near.toml --max-range 70"):
        assert_users(estimate(f"{arguments} --max-speed 40"))


def test_a_channels_background_is_subtracted_and_its_frame_drawn(channel):
    wall = rbdsp.simulate.echo(SYSTEM, rbdsp.targets(1.5, 30), np.ones((12, 100)), domain="channel")
    np.save("a.npy", channel + wall)
    np.save("empty.npy", wall)
    assert_users(estimate(f"a.npy {CHANNEL} --background empty.npy --plot a.png"))
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


def test_listen_and_track_take_a_channel_too(channel):
    with push_sink([encode(in_time_order(channel))]) as arguments:
        lines = run(
            f"listen {arguments} {CHANNEL} --max-range 40 --frames 3 --timeout 60"
        ).stdout.splitlines()
    assert [[round(each["range_m"]) for each in json.loads(line)["targets"]] for line in lines] == [[20]] * 3
    assert_users(parse_csv(run(f"track a.npy {CHANNEL} --period 0.001").stdout))
    assert "give --period" in run(f"track a.npy {CHANNEL}").stderr


@pytest.mark.parametrize("command", ["estimate", "listen"])
def test_ci16_reaches_the_estimator_unconverted_with_its_prefixes_skipped(command, monkeypatch):
    save_system("s.toml", SYSTEM)
    pilots = rbdsp.pilots.qpsk(SYSTEM, 64)
    frames = np.array([rbdsp.simulate.echo(SYSTEM, USERS, pilots, 1e-2, seed) for seed in range(3)]) / 50
    data = encode(in_time_order(np.concatenate([frames[..., -32:], frames], axis=-1)), "ci16_le")
    Path("a.ci16").write_bytes(data)
    given, batch = [], Estimator.batch
    monkeypatch.setattr(Estimator, "batch", lambda self, *rest: given.append(rest[0]) or batch(self, *rest))
    options = "--system s.toml --pilots qpsk --symbols 64 --cp included --max-range 70 --max-speed 40"
    if command == "estimate":
        assert_users(estimate(f"a.ci16 {options}"))
    else:
        with push_sink([data]) as arguments:
            result = run(f"listen {arguments} {options} --sample-type ci16 --frames 3 --timeout 60")
        assert "6 targets in 3 frames" in result.stderr
    assert {(each.dtype.name, each.strides[1:]) for each in given} == {("int16", (160 * 8, 4, 8, 2))}


@pytest.mark.usefixtures("channel")
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--max-range -3", "--max-range must"),
        ("--max-range nan", "--max-range must"),
        ("--symbol-times missing.txt", "must be a file, or seconds"),
        ("--symbol-times ''", "must be a file, or seconds"),
        ("--symbol-times 0,2e-5,1e-5", "--symbol-times must rise"),
        ("--symbol-times 0,1e-5", "2 symbol"),
        (f"--symbol-times {','.join(map(str, range(12)))}", "seconds"),
        ("--symbols 5", "12"),
        ("--start auto", "--start auto finds frames among time samples"),
        ("--cp included", "prefix"),
        ("--domain samples", "channel"),
        ("--method sa1o", "--method ml"),
    ],
)
def test_what_does_not_fit_is_named(options, cause):
    assert cause in error_of(f"estimate a.npy {CHANNEL} {options}")
