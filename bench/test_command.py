"""`rbdsp estimate` on a ci16 file, from finding the frames to the CSV, against the frame's FFTs (T)."""

import contextlib
import io
import time

import numpy as np
import pytest

from bench.conftest import RADIO_SECTION
from bench.radio_cases import frame_transforms, street_frames
from examples.as_built import PILOTS, SYSTEM
from rbdsp._cli import main
from rbdsp.recording import save_system
from rbdsp.sync import FrameFinder

OPTIONS = "--start auto --reject-static --max-range 65 --max-speed 40 --max-targets 24 --format csv"
LEAD_IN_SAMPLES = 345  # less than a symbol, since any of the equal symbols could begin a frame
NOISE_COUNTS = 20  # the rms noise, in the converter's steps


def write_street(path, frames, n_frames):
    """The frames in turn, with their prefixes, as a radio records them."""
    sent = np.concatenate([frames[..., -round(SYSTEM.cp_fraction * SYSTEM.fft_size) :], frames], axis=-1)
    in_time = np.ascontiguousarray(sent.transpose(0, 1, 3, 2)).reshape(len(frames), -1, SYSTEM.n_rx)
    scenes = np.round(NOISE_COUNTS * in_time.view(np.float32)).astype("<i2")
    with open(path, "wb") as file:
        file.write(scenes[-1][-LEAD_IN_SAMPLES:].tobytes())
        file.writelines(scenes[frame % len(scenes)].tobytes() for frame in range(n_frames))


class Stamped(io.StringIO):
    """Notes when each block of rows came, and its last frame."""

    def __init__(self):
        super().__init__()
        self.stamps = []

    def write(self, text):
        if text[:1].isdigit():
            self.stamps.append((time.perf_counter(), int(text.splitlines()[-1].partition(",")[0])))
        return super().write(text)


def test_estimate_a_file(latency, timed, tmp_path):
    """The clock runs from the first rows to the last, so planning and the first lock are left out."""
    frames, movers = street_frames(timed)
    n_scenes, n_frames = len(frames), 256 if timed else 12
    write_street(tmp_path / "street.ci16", frames, n_frames)
    save_system(tmp_path / "system.toml", SYSTEM)
    np.save(tmp_path / "pilots.npy", PILOTS)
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
    latency("estimate on a ci16 file, --start auto", a_frame, frame_transforms(), "T", section=RADIO_SECTION)


def test_align_frames_to_a_background(latency, timed, tmp_path):
    street, n_frames = street_frames(timed)[0][:1], 18
    write_street(tmp_path / "street.ci16", street, n_frames)
    samples = np.fromfile(tmp_path / "street.ci16", "<i2").reshape(-1, SYSTEM.n_rx, 2).swapaxes(0, 1)
    finder = FrameFinder(SYSTEM, PILOTS, background=street[0] * NOISE_COUNTS / 32768)

    def a_frame():
        finder.locate(samples[:, : 4 * finder.period_samples])
        start_s, first = time.perf_counter(), finder.needed_from
        (found,) = finder.locate(samples[:, first:], first)
        elapsed_s = time.perf_counter() - start_s
        np.testing.assert_allclose(found.start_samples % finder.period_samples, LEAD_IN_SAMPLES, atol=0.01)
        return np.array([elapsed_s / len(found.numbers)])

    latency("frames aligned to a background", a_frame, frame_transforms(), "T", section=RADIO_SECTION)
