"""`rbdsp estimate` on a ci16 file, from finding the frames to the CSV, against the frame's FFTs (T)."""

import contextlib
import io
import time

import numpy as np
import pyfftw
import pytest

import rbdsp
from rbdsp._cli import main
from rbdsp.recording import save_system

NR = rbdsp.System(
    carrier_hz=28e9,
    spacing_hz=120e3,
    n_subcarriers=792,
    n_tx=16,
    n_rx=2,
    cp_fraction=72 / 1024,
    coverage_rad=(np.pi / 6, 5 * np.pi / 6),
    fft_size=1024,
    model="physical",
    grid="integer",
)
N_SYMBOLS = 64
MOVERS_DB = np.array([20, 37, 55])
OPTIONS = "--start auto --reject-static --max-range 65 --max-speed 40 --max-targets 24 --format csv"
LEAD_IN_SAMPLES = 345  # less than a symbol, since any of the equal symbols could begin a frame
NOISE_COUNTS = 20  # the rms noise, in the converter's steps


def scaled(pilots, users, snrs_db):
    """The echo of each user at its SNR after integration, in noise of unit power."""
    echoes = [rbdsp.simulate.echo(NR, user[np.newaxis], pilots) for user in users]
    return sum(
        echo * 10 ** (db / 20) / np.linalg.norm(echo) for echo, db in zip(echoes, snrs_db, strict=True)
    )


def write_street(path, pilots, n_scenes, n_frames, rng):
    """Leakage and eight walls, with other movers in each scene. Returns those of each scene."""

    def places(count, farthest_m):
        return rng.uniform(*np.radians([40, 140]), count), rng.uniform(4, farthest_m, count)

    static = scaled(pilots, rbdsp.targets(*places(8, 60)), rng.uniform(45, 70, 8))
    leakage = rbdsp.hardware.waveform(NR, pilots).reshape(N_SYMBOLS, 1, -1)[..., -NR.fft_size :]
    static = static + 10 * leakage / leakage.std() * np.array([[1], [0.6j]])
    movers = [
        rbdsp.targets(*places(3, 45), rng.uniform(5, 30, 3) * rng.choice([-1, 1], 3)) for _ in range(n_scenes)
    ]
    scenes = []
    for users in movers:
        frame = (
            static + scaled(pilots, users, MOVERS_DB) + rng.normal(0, 0.5**0.5, (*static.shape, 2)) @ [1, 1j]
        )
        sent = np.concatenate([frame[..., -round(NR.cp_fraction * NR.fft_size) :], frame], axis=-1)
        in_time = sent.transpose(0, 2, 1).reshape(-1, NR.n_rx)
        scenes.append(np.round(NOISE_COUNTS * in_time.view(float)).astype("<i2"))
    with open(path, "wb") as file:
        file.write(scenes[-1][-LEAD_IN_SAMPLES:].tobytes())
        file.writelines(scenes[frame % n_scenes].tobytes() for frame in range(n_frames))
    return movers


class Stamped(io.StringIO):
    """Notes when each block of rows came, and its last frame."""

    def __init__(self):
        super().__init__()
        self.stamps = []

    def write(self, text):
        if text[:1].isdigit():
            self.stamps.append((time.perf_counter(), int(text.splitlines()[-1].partition(",")[0])))
        return super().write(text)


def frame_transforms():
    """T: FFTW's time for all of a frame's symbols."""
    source, result = (
        pyfftw.empty_aligned((N_SYMBOLS * NR.n_rx, NR.fft_size), np.complex64, n=64) for _ in "ab"
    )
    plan = pyfftw.FFTW(source, result, flags=("FFTW_MEASURE",))
    source[:] = 1

    def run():
        stamps = [plan.execute() or time.perf_counter() for _ in range(17)]
        return np.median(np.diff(stamps), keepdims=True)

    return run


def test_estimate_a_file(latency, timed, tmp_path):
    """The clock runs from the first rows to the last, so planning and the first lock are left out."""
    n_scenes, n_frames = (32, 256) if timed else (4, 12)
    pilots = np.tile(rbdsp.pilots.qpsk(NR), (N_SYMBOLS, 1))
    movers = write_street(tmp_path / "street.ci16", pilots, n_scenes, n_frames, np.random.default_rng(1901))
    save_system(tmp_path / "system.toml", NR)
    np.save(tmp_path / "pilots.npy", pilots)
    words = ["estimate", tmp_path / "street.ci16", "--system", tmp_path / "system.toml"]
    words = [*map(str, [*words, "--pilots", tmp_path / "pilots.npy"]), *OPTIONS.split()]

    def printed():
        with contextlib.redirect_stdout(Stamped()) as output, contextlib.redirect_stderr(io.StringIO()):
            main(words, standalone_mode=False)
        return output

    def a_frame():
        (first_s, first), *_, (last_s, last) = printed().stamps
        return np.array([(last_s - first_s) / (last - first)])

    rows = np.genfromtxt(io.StringIO(printed().getvalue()), delimiter=",", names=True, usecols=range(4))
    is_found = [
        np.any(
            (rows["frame"] == frame)
            & (np.abs(rows["range_m"] - user["range_m"]) < 1.5)
            & (np.abs(rows["velocity_mps"] - user["velocity_mps"]) < 2)
        )
        for frame in range(n_frames)
        for user in movers[frame % n_scenes]
    ]
    assert np.mean(is_found) >= 0.96
    assert len(rows) == pytest.approx(3 * n_frames, rel=0.1)
    latency("estimate on a ci16 file, --start auto", a_frame, frame_transforms(), "T", at_most=8)
