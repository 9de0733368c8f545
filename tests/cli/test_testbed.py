"""The whole loop of docs/testbed.md, through the page's own channel and through GNU Radio's blocks."""

import contextlib
import shlex
from pathlib import Path

import numpy as np
import pytest

import rbdsp
from rbdsp.recording import load_system
from tests.cli.running import QUANTITIES, estimate, parse_csv, run
from tests.physical_reference import physical_echo
from tests.project.test_docs import FENCE, ROOT, run_examples

PAGE = ROOT / "docs" / "testbed.md"
MOVERS = np.array([(60, 9, 12), (95, 22, -25), (125, 37, 18)])
SAMPLE_M = 1.22


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Where the page's examples have run."""
    with contextlib.chdir(path := tmp_path_factory.mktemp("testbed")):
        run_examples(PAGE)
    return path


def assert_follows_the_movers(path, n_frames):
    rows = parse_csv(path.read_text())
    assert rows["id"].tolist() == [0, 1, 2] * n_frames
    assert not rows["misses"].any()
    found = np.column_stack([rows[name] for name in QUANTITIES]).reshape(n_frames, 3, 3)
    found[..., 1] += found[..., 2] * rows["time_s"].reshape(n_frames, 3)
    np.testing.assert_array_less(np.abs(found - MOVERS).max(axis=(0, 1)), (1, 0.5 * SAMPLE_M, 1))
    assert abs(np.mean(found[..., 1] - MOVERS[:, 1])) < 0.1 * SAMPLE_M


def test_the_page_ends_in_three_true_tracks(folder):
    assert_follows_the_movers(folder / "tracks" / "tracks.csv", 11)


def test_the_same_loop_through_gnu_radio(gnuradio_python, folder, monkeypatch):
    from tests.streams import flowgraph

    monkeypatch.chdir(folder)
    (shown,) = (
        block[3] for block in FENCE.finditer(PAGE.read_text(encoding="utf-8")) if block[1] == "console"
    )
    sender, receiver = shown.replace("\\\n", "").splitlines()
    example, waveform, shown_address = shlex.split(sender)[2:5]
    with flowgraph(gnuradio_python, "-I", ROOT / example, waveform, "tcp://127.0.0.1:*") as address:
        result = run(
            receiver.removeprefix("$ rbdsp").replace(shown_address, address)
            + " --frames 12 --queue 600 --timeout 100"
        )
    assert "no loss seen" in result.stderr
    assert_follows_the_movers(Path("live/tracks.csv"), 12)


def test_three_near_users_on_the_nr_grid_at_0_db():
    run("design --nr 120khz-100mhz --n-tx 16 --out nr.toml")
    run("pilots p.npy --system nr.toml --null-dc")
    system, pilots, rng = load_system("nr.toml"), np.load("p.npy"), np.random.default_rng(0)
    scenes = [
        rbdsp.simulate.random_scene(system, 3, range_m=(2, 40), velocity_mps=(-30, 30), rng=rng)
        for _ in range(50)
    ]
    frames = np.stack(
        [physical_echo(system, users, pilots) / np.abs(users["gain"]).min() for users in scenes]
    )
    (frames + rng.normal(0, 0.5**0.5, (*frames.shape, 2)) @ [1, 1j]).astype(np.complex64).tofile("a.cf32")
    found = estimate("a.cf32 --system nr.toml --pilots p.npy")

    def is_right(users, rows):
        if len(rows) != 3:
            return False
        errors = [np.radians(rows["angle_deg"]), rows["range_m"], rows["velocity_mps"]]
        bounds = rbdsp.bounds.crb(system, users, pilots, np.abs(users["gain"]).min() ** 2)
        names = ("angle_rad", "range_m", "velocity_mps")
        return all((abs(e - users[n]) < 6 * bounds[n]).all() for e, n in zip(errors, names, strict=True))

    assert sum(not is_right(users, found[found["frame"] == at]) for at, users in enumerate(scenes)) <= 1
