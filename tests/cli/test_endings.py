"""However a command ends, whole rows stay and no draft does. Signals and limits need real processes."""

import json
import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import rbdsp
from rbdsp._files.output import growing_table
from rbdsp.recording import save_system
from tests.cli.running import parse_csv, push_sink
from tests.files.test_output import files_limited_to

PATIENCE_S = 120  # only a failing test waits this long
SIGNALS = [signal.SIGINT, signal.SIGTERM, signal.SIGHUP]


@pytest.fixture
def frame():
    system = rbdsp.System()
    save_system("s.toml", system)
    return rbdsp.simulate.echo(system, rbdsp.targets(1.2, 150, 0), None, 100.0, 0).astype("<c8").tobytes()


def start(line, most_bytes=resource.RLIM_INFINITY, program=("-m", "rbdsp"), ignored=None, **environment):
    def prepare():
        resource.setrlimit(resource.RLIMIT_FSIZE, (most_bytes, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))
        for number in SIGNALS:
            signal.signal(number, signal.SIG_IGN if number == ignored else signal.SIG_DFL)

    with open("stdout", "a") as stdout:
        command, environment = [sys.executable, *program, *line.split()], os.environ | environment
        return subprocess.Popen(
            command, stdout=stdout, stderr=subprocess.PIPE, text=True, preexec_fn=prepare, env=environment
        )


def ended(process):
    """Its status, and the last line that it said."""
    said = process.communicate(timeout=PATIENCE_S)[1]
    return process.returncode, "".join(said.splitlines()[-1:])


def wait_for_lines(process, pattern, count):
    deadline = time.monotonic() + PATIENCE_S
    while not any(path.read_bytes().count(b"\n") >= count for path in Path().glob(pattern)):
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.02)


def drafts():
    return list(Path().rglob(".*"))


@pytest.mark.parametrize("number", SIGNALS)
def test_a_signal_ends_listen_with_its_totals(frame, number):
    with push_sink([frame * 5]) as arguments:
        process = start(f"listen {arguments} --system s.toml")
        wait_for_lines(process, "stdout", 5)
        process.send_signal(number)
        said = process.communicate(timeout=PATIENCE_S)[1]
    assert process.returncode == 128 + number
    assert said.endswith("in 5 frames; no loss seen.\nInterrupted.\n")
    assert [json.loads(line)["frame"] for line in Path("stdout").read_text().splitlines()] == list(range(5))


def test_sigterm_keeps_live_tracks_even_if_sent_twice_and_nohup_is_obeyed(frame):
    with push_sink([frame * 5]) as arguments:
        process = start(f"track {arguments} --system s.toml --out out", ignored=signal.SIGHUP)
        wait_for_lines(process, "out/.*", 6)
        for number in (signal.SIGHUP, signal.SIGTERM, signal.SIGTERM):
            process.send_signal(number)
        assert ended(process)[0] == 143
    assert parse_csv(Path("out/tracks.csv").read_text())["frame"].tolist() == list(range(5))
    assert drafts() == []


STUCK = """
import hashlib, sys
from rbdsp._cli import signals
from rbdsp._files.output import growing_table, output_file

signals._NOTICE_S = 0.05
with signals.handled(), output_file("whole.png"), growing_table("rows.csv") as table:
    print("a,b\\n1,2\\n3,", end="", file=table, flush=True)
    hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)  # many minutes in compiled code
"""


def test_compiled_code_that_cannot_be_cancelled_does_not_hold_the_end_up():
    process = start("", program=("-c", STUCK))
    wait_for_lines(process, ".*.part", 2)
    process.terminate()
    assert ended(process)[0] in (143, 1)  # the latter if the signal came just before that code
    assert sorted(os.listdir()) == ["rows.csv", "stdout"]
    assert Path("rows.csv").read_text() == "a,b\n1,2\n"


@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_full_disk_behind_standard_output_is_named_and_leaves_whole_rows(frame, unbuffered):
    Path("a.cf32").write_bytes(frame * 40)
    process = start("estimate a.cf32 --system s.toml --format csv", 3000, PYTHONUNBUFFERED=unbuffered)
    assert ended(process) == (1, "Error: standard output: File too large")
    text = Path("stdout").read_text()
    assert text.endswith("\n")
    assert len(text) > 2700
    assert np.ptp(parse_csv(text)["range_m"]) == 0


def test_a_full_disk_keeps_the_tracks_so_far(frame):
    Path("a.cf32").write_bytes(frame * 100)
    status, said = ended(start("track a.cf32 --system s.toml --out out", 3000))
    assert (status, said) == (1, "Error: out/tracks.csv: File too large")
    assert Path("out/tracks.csv").read_text().endswith("\n")
    assert parse_csv(Path("out/tracks.csv").read_text())["frame"][:10].tolist() == list(range(10))
    assert drafts() == []


def test_a_signal_cancels_the_frames_under_way_and_completes_the_json(frame):
    """The later frames are crowds, each of which takes the search long."""
    rng = np.random.default_rng(0)
    crowd = rbdsp.targets(rng.uniform(0.5, 2.6, 60), rng.uniform(20, 500, 60))
    hard = rbdsp.simulate.echo(rbdsp.System(), crowd, None, 100.0, 0).astype("<c8").tobytes()
    Path("a.cf32").write_bytes(frame * 1000 + hard * 1000)
    process = start("estimate a.cf32 --system s.toml --format json --max-targets 64")
    wait_for_lines(process, "stdout", 900)
    process.terminate()
    assert ended(process) == (143, "Interrupted.")
    assert len(json.loads(Path("stdout").read_text())) >= 900


def test_what_a_full_file_held_before_is_not_cut(frame):
    Path("a.cf32").write_bytes(frame)
    Path("stdout").write_text(before := "notes\n" + "x" * 100)
    assert ended(start("estimate a.cf32 --system s.toml", 110))[0] == 1
    assert Path("stdout").read_text() == before


@pytest.mark.parametrize(("n_bytes", "kept"), [(23, "a,b\n" + "10,20\n" * 3), (7, "old")])
def test_a_growing_table_keeps_its_whole_rows_or_else_the_old_file(n_bytes, kept):
    Path("rows.csv").write_text("old")
    with (
        pytest.raises(OSError, match=r"rows\.csv"),
        files_limited_to(n_bytes),
        growing_table("rows.csv") as table,
    ):
        table.write("a,b\n" + "10,20\n" * 100)
    assert (os.listdir(), Path("rows.csv").read_text()) == (["rows.csv"], kept)
