import csv
import math
import subprocess
import sys

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.image import imread
from PIL import Image

from rbdsp._cli import main
from rbdsp.recording import Frames, Recording, save_system, write_recording
from tests.recordings import tagged
from tests.track.test_track_recorded import frames_of
from tests.track.test_tracker import PILOTS, SYSTEM, moving


def track(*arguments):
    return CliRunner().invoke(main, ["track", *map(str, arguments)])


def rows(path):
    with path.open(newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def test_writes_tracks_rates_and_a_plot_and_overwrites_only_when_told(tmp_path):
    arguments = ("aircraft", "--duration", 0.2, "--instants", 4, "--out", tmp_path / "new")
    run = track(*arguments)
    assert run.exit_code == 0, run.output
    assert run.stdout.count("100.0%") == 3
    assert "Warning" not in run.stderr
    tracks, rates = rows(tmp_path / "new/tracks.csv"), rows(tmp_path / "new/rates.csv")
    assert (len(tracks), len(rates)) == (20 * 3, 20 * 4 * 3)
    assert [row["user"] for row in tracks[:3]] == ["user 2", "user 3", "user 1"]
    assert [float(row["angle_deg"]) for row in tracks[:3]] == pytest.approx([27, 40, 45], abs=0.001)
    assert [float(row["range_m"]) for row in tracks[:3]] == pytest.approx([448, 600, 370], abs=0.01)
    assert float(rates[2]["perfect_rate_bps_hz"]) == pytest.approx(math.log2(1 + 256**2))
    assert max(float(row["loss_bps_hz"]) for row in rates[5 * 12 :]) < 0.01
    assert imread(tmp_path / "new/track.png").std() > 0.05

    refused = track(*arguments)
    assert refused.exit_code != 0
    assert "--force" in refused.stderr
    assert track(*arguments, "--hold", "--force").exit_code == 0
    assert max(float(row["loss_bps_hz"]) for row in rows(tmp_path / "new/rates.csv")) > 0.3


def test_a_users_names_stay_text(tmp_path):
    path = tmp_path / "$\\drive$.csv"
    path.write_text(
        "user;time_s;angle_deg;range_m\n=1+1;0;60;200\n=1+1;0,1;60,5;201\n"
        "$\\nope$;0;120;150\n$\\nope$;0,05;120;151\n_brief;0,011;90;150\n_brief;0,012;90;150\n"
    )
    run = track(path, "--method", "sa2o", "--out", tmp_path)
    assert run.exit_code == 0, run.output
    assert "absent from every frame" in run.stdout
    assert {row["user"] for row in rows(tmp_path / "tracks.csv")} == {"'=1+1", "$\\nope$", ""}


def test_warns_of_users_beyond_the_methods_limits(tmp_path):
    run = track("aircraft", "--method", "sa1o", "--duration", 0.05, "--out", tmp_path)
    assert run.exit_code == 0, run.output
    assert "radial speeds reach 196 m/s" in run.stderr
    assert "beyond 276 m" in run.stderr


def test_nobody_found_is_a_result_too(tmp_path):
    run = track("highway", "--snr", -150, "--duration", 0.03, "--out", tmp_path)
    assert run.exit_code == 0, run.output
    assert rows(tmp_path / "tracks.csv") == []
    assert {(row["id"], row["rate_bps_hz"]) for row in rows(tmp_path / "rates.csv")} == {("", "0.0")}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["city"], "one of highway, aircraft, serpentine"),
        (["highway", "--cp", "included"], "--cp does not apply to a scenario"),
        (["highway", "--period", 0], "--period must"),
        (["highway", "--duration", -1], "--duration must"),
        (["highway", "--rice-factor", -1], "--rice-factor must"),
        (["highway", "--pilots", "gold"], "--pilots"),
    ],
)
def test_bad_input_is_one_line(tmp_path, arguments, message):
    run = track(*arguments, "--out", tmp_path)
    assert run.exit_code == 1
    assert message in run.stderr
    assert len(run.stderr.splitlines()) == 1


def crowd(tmp_path, count):
    waypoints = [f"u{k},{time_s},{35 + 10 * k},150" for k in range(count) for time_s in (0, 0.05)]
    (tmp_path / "crowd.csv").write_text("\n".join(["user,time_s,angle_deg,range_m", *waypoints]))
    return tmp_path / "crowd.csv"


def test_serves_all_of_twelve_users_or_says_why_not(tmp_path):
    run = track(crowd(tmp_path, 12), "--out", tmp_path)
    assert (run.stdout.count("100.0%"), "Warning" in run.stderr) == (12, False)
    run = track(crowd(tmp_path, 12), "--max-targets", 8, "--out", tmp_path, "--force")
    assert "4 of 12 users have no track" in run.stderr
    assert "--max-targets is 8" in run.stderr


@pytest.fixture
def drive(tmp_path):
    write_recording(tmp_path / "drive", frames_of(range(12)), SYSTEM, PILOTS)
    save_system(tmp_path / "system.toml", SYSTEM)
    np.save(tmp_path / "pilots.npy", PILOTS)
    return tmp_path / "drive"


def test_a_recording_gives_a_table_a_summary_and_a_picture(drive, tmp_path):
    run = track(drive, "--period", 0.01, "--out", tmp_path / "new")
    assert run.exit_code == 0, run.output
    assert "3 tracks from 36 detections in 12 frames" in run.stderr
    assert "Warning" not in run.stderr
    table = rows(tmp_path / "new/tracks.csv")
    assert [(row["frame"], row["time_s"], row["id"]) for row in table[-2:]] == [
        ("11", "0.11", k) for k in "12"
    ]
    assert [float(row["range_m"]) for row in table[-3:]] == pytest.approx(moving(11)["range_m"], abs=0.02)
    summary = [line.split() for line in run.stdout.splitlines()[1:4]]
    assert [line[:4] for line in summary] == [[k, "12", "0", "0.11"] for k in "012"]
    assert [float(line[4]) for line in summary] == pytest.approx(
        np.degrees(moving(11)["angle_rad"]), abs=0.002
    )
    assert imread(tmp_path / "new/track.png").std() > 0.05
    assert track(f"{drive}.sigmf-meta", "--period", 0.01).stdout == (tmp_path / "new/tracks.csv").read_text()
    assert track(drive, "--period", 0.01, "--objects").stdout.splitlines()[0].endswith("extent_m,n_points")


def test_samples_as_text_are_not_taken_for_waypoints(drive, tmp_path):
    samples = frames_of(range(3)).ravel()
    np.savetxt(
        tmp_path / "iq.csv", np.c_[samples.real, samples.imag], delimiter=",", header="I,Q", comments=""
    )
    described = ("--system", tmp_path / "system.toml", "--pilots", tmp_path / "pilots.npy")
    assert "3 tracks from 9 detections" in track(tmp_path / "iq.csv", *described, "--period", 0.01).stderr
    assert track(crowd(tmp_path, 2), *described, "--out", tmp_path).stdout.count("100.0%") == 2


def test_unrelated_frames_bring_advice(tmp_path):
    CliRunner().invoke(main, ["simulate", str(tmp_path / "scenes")])
    assert "most detections continue no track" in track(tmp_path / "scenes").stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--snr", 3], "--snr does not apply to a recording"),
        (["--frames", 3], "--frames does not apply to a recording"),
        (["--period", 700], "--period-samples"),
        (["--max-acceleration", 0], "--max-acceleration must"),
    ],
)
def test_a_recording_refuses_options_by_name(drive, arguments, message):
    run = track(drive, *arguments)
    assert (run.exit_code, run.stdout) == (1, "")
    assert message in run.stderr


def test_a_live_stream_is_tracked_across_a_loss(drive, tmp_path, monkeypatch):
    from tests.cli.running import push_sink

    monkeypatch.chdir(tmp_path)
    save_system("s.toml", SYSTEM)
    with push_sink([tagged(579 * n, frames_of([n]).ravel()) for n in (0, 1, 2, 3, 9, 10, 11, 12)]) as address:
        run = track(
            *f"{address} --system s.toml --pilots pilots.npy --period 0.01 --frames 6 --out .".split()
        )
    assert "5 frames lost on the way" in run.stderr
    assert [(row["frame"], row["id"]) for row in rows(tmp_path / "tracks.csv")][9:15] == [
        (frame, number) for frame in "39" for number in "012"
    ]


def test_an_interrupted_run_keeps_its_tracks_and_a_long_one_thins_its_picture(drive, tmp_path, monkeypatch):
    def interrupted(_, native=False):
        for number in range(12):
            yield Frames(np.array([number]), frames_of([number]))
        raise KeyboardInterrupt

    drawn = []
    monkeypatch.setattr(Recording, "blocks", interrupted)
    monkeypatch.setattr("rbdsp._cli.track_source._MAX_DRAWN_ROWS", 10)
    monkeypatch.setattr("rbdsp.track.plot_tracks", lambda tracks, *_, **__: drawn.extend(tracks["frame"]))
    assert track(drive, "--period", 0.01, "--out", tmp_path).exit_code == 130
    assert len(rows(tmp_path / "tracks.csv")) == 36
    assert drawn == [0, 0, 0, 4, 4, 4, 8, 8, 8]


def test_a_failed_write_names_its_file_and_leaves_no_stub(tmp_path):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    assert track("highway", "--duration", 0.02, "--out", tmp_path / "warm").exit_code == 0
    resource.setrlimit(resource.RLIMIT_FSIZE, (40960, limits[1]))
    try:
        run = track("highway", "--duration", 0.2, "--out", tmp_path / "full")
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "rates.csv: File too large" in run.stderr
    assert [path.name for path in (tmp_path / "full").iterdir()] == ["tracks.csv"]


def test_the_ground_options_come_from_the_command_or_the_system_file(drive, tmp_path):
    def table(*arguments):
        run = track(drive, "--period", 0.01, *arguments)
        assert run.exit_code == 0, run.output
        return list(csv.DictReader(run.stdout.splitlines())), run.stderr

    listed, said = table("--confirm", 3, "--height", 90, "--area", "-50,0 200,0 200,300 -50,300")
    assert [(row["frame"], row["id"]) for row in listed] == [(str(n), k) for n in range(2, 12) for k in "01"]
    assert "2 tracks" in said
    assert [float(listed[-2][name]) for name in ("x_m", "y_m", "vx_mps")] == pytest.approx(
        [115.6, 120, -40], abs=0.5
    )
    (tmp_path / "area.csv").write_text("x (m);y (m)\n-50;0\n200;0\n200;300\n-50;300\n")
    save_system(tmp_path / "mast.toml", SYSTEM, settings={"confirm": 5, "height_m": 90})
    stored = ("--system", tmp_path / "mast.toml", "--area", tmp_path / "area.csv")
    assert table(*stored, "--confirm", 3)[0] == listed
    assert table(*stored)[0] == listed[4:]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--area", "street.csv"], "--area must be a CSV file"),
        (["--area", "0,0 1,1"], "--area must"),
        (["--confirm", 0], "--confirm must"),
        (["--height", "nan"], "--height must"),
        (["--animation", "view.mp4"], ".gif or .webp"),
        (["--animation", "nowhere/view.gif"], "folder that exists"),
    ],
)
def test_bad_ground_options_are_named(drive, arguments, message):
    run = track(drive, *arguments)
    assert (run.exit_code, run.stdout) == (1, "")
    assert message in run.stderr


def test_the_view_is_saved_as_an_animation_and_changes_no_track(tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    write_recording(tmp_path / "drive", frames_of([0, 10, 20]), SYSTEM, PILOTS)
    arguments = (tmp_path / "drive", "--period", 0.1, "--max-speed", 60)
    run = track(*arguments, "--view", "--animation", tmp_path / "view.gif")
    assert run.exit_code == 0, run.output
    assert "no window" in run.stderr
    assert run.stdout == track(*arguments).stdout
    with Image.open(tmp_path / "view.gif") as animation:
        assert (animation.n_frames, animation.info["duration"]) == (3, 100)
        assert np.asarray(animation.convert("L")).std() > 20


def test_a_view_that_hangs_does_not_hold_up_the_tracks(tmp_path, monkeypatch):
    """The stand-in for the drawing process asks for nothing until the whole table is written."""
    write_recording(tmp_path / "drive", frames_of(range(60)), SYSTEM, PILOTS)
    waiting = f"import os, time\nwhile not os.path.exists({str(tmp_path / 'tracks.csv')!r}): time.sleep(0.02)"
    start = subprocess.Popen
    monkeypatch.setattr(
        subprocess, "Popen", lambda _, **options: start([sys.executable, "-c", waiting], **options)
    )
    assert track(tmp_path / "drive", "--period", 0.01, "--view", "--out", tmp_path).exit_code == 0
    assert len(rows(tmp_path / "tracks.csv")) == 180
