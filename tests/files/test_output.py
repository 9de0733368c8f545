"""Output files appear whole or not at all, and a user's text stays text in a plot."""

import contextlib
import io
import os
import resource

import numpy as np
import pytest
from click.testing import CliRunner

from rbdsp._cli import main
from rbdsp._files.output import output_file, write_text
from rbdsp._files.plot_text import plot_text


@contextlib.contextmanager
def files_limited_to(n_bytes):
    """Writing fails as it does on a full disk."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (n_bytes, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize(
    "write",
    [
        lambda file: file.write(bytes(200)),  # fails only when the buffer is flushed
        lambda file: file.write(bytes(100_000)),
        lambda file: np.save(file, np.zeros(100_000)),
    ],
)
@pytest.mark.parametrize("old", [None, "old"])
def test_a_failed_write_names_its_file_and_leaves_the_folder_as_it_was(tmp_path, write, old):
    path = tmp_path / "rates.csv"
    if old:
        path.write_text(old)
    with (
        pytest.raises(OSError, match=r"rates\.csv") as caught,
        files_limited_to(150),
        output_file(path, binary=True) as file,
    ):
        write(file)
    assert caught.value.filename == str(path)
    assert [other.read_text() for other in tmp_path.iterdir()] == ([old] if old else [])


def test_errors_keep_their_type_and_name_the_right_file(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"gone/a\.csv"):
        write_text(tmp_path / "gone" / "a.csv", "")
    with pytest.raises(IsADirectoryError):
        write_text(tmp_path, "")
    with pytest.raises(FileNotFoundError, match="input"), output_file(tmp_path / "a.csv"):
        (tmp_path / "input").read_text()
    write_text(tmp_path / "a.csv", "one", overwrite=False)
    with pytest.raises(FileExistsError):
        write_text(tmp_path / "a.csv", "two", overwrite=False)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["one"]


def test_links_modes_and_pipes_survive(tmp_path):
    real, link, pipe = tmp_path / "real", tmp_path / "link", tmp_path / "pipe"
    real.touch(0o600)
    link.symlink_to(real)
    write_text(link, "é\n")
    assert (link.is_symlink(), real.read_bytes(), real.stat().st_mode & 0o777) == (True, b"\xc3\xa9\n", 0o600)
    os.mkfifo(pipe)
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK)) as reader:
        write_text(pipe, "through")
        assert reader.read() == "through"


@pytest.mark.parametrize("text", [r"Lab $\frac$", "$5 or $6", r"a\$b$", "_hidden", "50% {x}^2"])
def test_text_is_drawn_as_typed(text):
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    figure, drawn = Figure(), io.StringIO()
    axes = figure.subplots()
    axes.plot([0, 1], label=plot_text(text))
    axes.legend()
    figure.suptitle(plot_text(text), wrap=True)
    with rc_context({"svg.fonttype": "none"}):
        figure.savefig(drawn, format="svg")
    assert drawn.getvalue().count(f"{text}</text>") == 2


def test_control_characters_are_spelled_out_and_long_text_is_cut():
    assert plot_text("a\x1b[2J\udce9") == r"a\x1b[2J\udce9"
    assert plot_text("x" * 10_000) == "x" * 199 + "…"


@pytest.mark.parametrize("n_bytes", [20, 20_000])
def test_a_recording_and_its_truth_are_replaced_together_or_not_at_all(tmp_path, monkeypatch, n_bytes):
    monkeypatch.chdir(tmp_path)
    assert CliRunner().invoke(main, ["simulate", "a", "--frames", "1"]).exit_code == 0
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with files_limited_to(n_bytes):
        result = CliRunner().invoke(main, ["simulate", "a", "--frames", "2", "--force"])
    assert result.exit_code == 1
    assert result.stderr.startswith("Error: a.")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
