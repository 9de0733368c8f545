"""Whatever happens to a file, reading it gives sound frames or a ValueError that names it."""

import contextlib
import gzip
import io
import json
import struct
import warnings
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

import rbdsp
from rbdsp._cli.hardware_file import read_settings, settings_csv
from rbdsp._files.text import read_table
from rbdsp.recording import RecordingWarning, load_pilots, load_system, save_system, write_recording
from rbdsp.track import load_trajectories
from tests.recordings import PAIR, assert_reads, encode, in_time_order, mat73, noise, read, tar, wav

FRAMES = noise(3, 1, 2, 32)
SAMPLES = np.ascontiguousarray(in_time_order(FRAMES))
META_SINK = (Path(__file__).parents[1] / "data" / "gnuradio-meta-sink.dat").read_bytes()
EDITS = st.lists(
    st.tuples(
        st.sampled_from(["replace", "insert", "delete", "cut"]),
        st.integers(0, 200) | st.integers(0, 12_000),
        st.binary(min_size=1, max_size=4)
        | st.sampled_from([b"\xff\xff\xff\x7f", b"9", b"-", b"\n", b",", b'"']),
    ),
    min_size=1,
    max_size=3,
)
CELLS = st.text("0123N?aeij-+.,; \"'(", max_size=7) | st.sampled_from(["#DIV/0!", "#N/A", "#NAME?", "#####"])
JSON_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-2, 100) | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(["real", "imag", "name"]), inner)
    ),
    max_leaves=3,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    write_recording(folder / "a", FRAMES, PAIR)
    members = {path.name: path.read_bytes() for path in folder.iterdir()}
    tar(folder / "a.sigmf", members)
    tar(folder / "a.sigmf.gz", members, "w:gz")
    (folder / "a.sc16").write_bytes(encode(SAMPLES, "ci16_le"))
    np.save(folder / "a.npy", FRAMES)
    np.save(folder / "pilots.npy", noise(24))
    np.savez_compressed(folder / "a.npz", y=FRAMES)
    np.savetxt(folder / "a.txt", SAMPLES, "%.7f%+.7fj %.7f%+.7fj")
    np.savetxt(folder / "a.csv", SAMPLES.view("f4"), "%.7f", ",", header="I0,Q0,I1,Q1", comments="")
    scipy.io.savemat(folder / "v5.mat", {"y": SAMPLES})
    mat73(folder / "v73.mat", y=SAMPLES)
    (folder / "a.wav").write_bytes(wav(encode(SAMPLES, "ci16_le"), n_parts=4))
    (folder / "a.wav.gz").write_bytes(gzip.compress((folder / "a.wav").read_bytes()))
    (folder / "appended.npy").write_bytes(2 * (folder / "a.npy").read_bytes())
    (folder / "meta-sink.dat").write_bytes(META_SINK)
    save_system(folder / "system.toml", PAIR)
    (folder / "hardware.csv").write_bytes(settings_csv(PAIR))
    return folder


@contextlib.contextmanager
def replaced(path, contents):
    sound = path.read_bytes()
    path.write_bytes(contents)
    try:
        with warnings.catch_warnings(action="ignore", category=RecordingWarning):
            yield path
    finally:
        path.write_bytes(sound)


def damaged(path, edits):
    data = bytearray(path.read_bytes())
    for kind, place, new in edits:
        place %= len(data) + 1
        stop = {"insert": place, "cut": len(data)}.get(kind, place + len(new))
        data[place:stop] = new if kind in ("replace", "insert") else b""
    return replaced(path, data)


def frames_or_error(path, system=PAIR):
    try:
        numbers, samples = read(path, system)
    except ValueError as error:
        assert type(error) is ValueError, "a library's own error came through"  # noqa: PT017
        assert path.parent.name in str(error)  # noqa: PT017
        return None
    assert samples.shape[0] == len(numbers) > 0
    assert np.isfinite(samples).all()
    assert (np.diff(numbers) > 0).all()
    return numbers, samples


@pytest.mark.parametrize(
    "name",
    [
        "a.sc16",
        "a.npy",
        "a.txt",
        "a.csv",
        "v73.mat",
        "a.sigmf",
        "a.wav",
        "a.wav.gz",
        "appended.npy",
        "meta-sink.dat",
    ],
)
@settings(max_examples=40)
@given(edits=EDITS)
def test_damaged_recordings(folder, name, edits):
    with damaged(folder / name, edits) as path:
        frames_or_error(path)


@settings(max_examples=4)
@given(edits=EDITS)
def test_damaged_matlab_v5(folder, edits):
    with damaged(folder / "v5.mat", edits) as path:
        frames_or_error(path)


@settings(max_examples=60)
@given(edits=EDITS)
def test_a_format_with_a_checksum_is_right_or_refused(folder, edits):
    with damaged(folder / "a.npz", edits) as path:
        if result := frames_or_error(path):
            np.testing.assert_array_equal(result[1], FRAMES)


@pytest.mark.parametrize("name", ["a.sigmf-data", "a.sc16", "a.npy", "a.sigmf.gz"])
@settings(max_examples=12)
@given(place=st.integers(0, 1700))
def test_a_cut_file_gives_only_right_frames(folder, name, place):
    with damaged(folder / name, [("cut", place, b"")]) as path:
        if result := frames_or_error(path):
            np.testing.assert_array_equal(result[1], FRAMES[result[0]])


@given(
    key=st.sampled_from(
        [f"core:{key}" for key in ("datatype", "sample_rate", "num_channels", "offset", "trailing_bytes")]
        + [f"core:{key}" for key in ("dataset", "sha512", "extensions", "sample_start", "global_index")]
        + ["core:header_bytes", "core:frequency", "rbdsp:system", "rbdsp:pilots", "rbdsp:cp"]
        + ["global", "captures", "n_tx", "fft_size", "cp_fraction", "coverage_rad", "real"]
    ),
    value=JSON_VALUES,
)
def test_any_value_in_any_metadata_field(folder, key, value):
    document = json.loads((folder / "a.sigmf-meta").read_text())
    document["captures"].append({"core:sample_start": 32})
    fields = document["global"]
    owners = (document, fields, fields["rbdsp:system"], fields["rbdsp:pilots"])
    for part in [owner for owner in owners if key in owner] or [fields, document["captures"][1]]:
        part[key] = value
    with replaced(folder / "a.sigmf-meta", json.dumps(document).encode()) as path:
        frames_or_error(path, None)


@given(edits=EDITS)
def test_damaged_system_pilot_and_table_files(folder, edits):
    readers = {
        "system.toml": lambda path: isinstance(load_system(path), rbdsp.System),
        "pilots.npy": lambda path: np.isfinite(load_pilots(path, PAIR)).all(),
        "a.csv": lambda path: np.isfinite(read_table(path, ["i0", "q1"])["q1"]).all(),
    }
    for name, is_sound in readers.items():
        with damaged(folder / name, edits) as path:
            try:
                assert is_sound(path)
            except ValueError as error:
                assert name in str(error)  # noqa: PT017


@settings(max_examples=60)
@given(row=st.integers(0, 95), column=st.integers(0, 3), cell=CELLS)
def test_a_damaged_cell_never_shifts_the_other_samples(folder, row, column, cell):
    rows = [line.split(",") for line in (folder / "a.csv").read_text().splitlines()]
    rows[1 + row][column] = cell
    with replaced(folder / "a.csv", "\n".join(map(",".join, rows)).encode()) as path:
        if result := frames_or_error(path):
            numbers, samples = result
            assert set(numbers) | {row // 32} == {0, 1, 2}
            assert np.count_nonzero(samples != FRAMES[numbers]) <= 1


@given(edits=EDITS)
def test_damaged_hardware_settings(folder, edits):
    with damaged(folder / "hardware.csv", edits) as path:
        try:
            settings = read_settings(path, PAIR)
        except ValueError as error:
            assert path.name in str(error)  # noqa: PT017
        else:
            assert np.isfinite([settings["delays_s"], settings["phases_rad"]]).sum() == 2 * PAIR.n_tx


@settings(max_examples=50)
@given(
    shape=st.tuples(st.integers(1, 5), st.integers(1, 3), st.integers(1, 4), st.integers(2, 6)),
    order=st.permutations(range(4)),
)
def test_any_system_in_any_axis_order_is_right_or_asked_about(folder, shape, order):
    frames, system = noise(*shape), rbdsp.System(n_subcarriers=shape[3], n_rx=shape[2], cp_fraction=0)
    stored = io.BytesIO()
    np.save(stored, frames.transpose(order))
    with replaced(folder / "a.npy", stored.getvalue()) as path:
        axes = [("frame", "symbol", "rx", "sample")[axis] for axis in order]
        assert_reads(path, frames, system, n_symbols=shape[1], axes=axes)
        with contextlib.suppress(RecordingWarning):
            try:
                assert_reads(path, frames, system, n_symbols=shape[1])
            except ValueError as error:
                assert "--axes" in str(error)  # noqa: PT017


def with_length_as_a_float():
    place = META_SINK.index(b"bytes") + 5
    return META_SINK[:place] + b"\4" + struct.pack(">d", 200) + META_SINK[place + 9 :]


def with_signalling_nan():
    np.save(stored := io.BytesIO(), np.full(48, 0x7FA00000, "u4").view("c8"))
    return stored.getvalue()


@pytest.mark.parametrize(
    ("reader", "contents", "message"),
    [
        (read, with_length_as_a_float(), "impossible lengths"),
        (lambda path: load_pilots(path, PAIR), with_signalling_nan(), "must be finite"),
        (load_trajectories, b"time_s,x_m,y_m\n0,100,150\n1e-318,-58,121\n", "too close in time"),
        (load_trajectories, b"time_s,x_m,y_m\n0,1e308,1\n1,-1e308,1\n", "too far apart"),
    ],
    ids=["meta sink", "pilots", "trajectory in time", "trajectory in space"],
)
def test_what_a_fuzzer_found(tmp_path, reader, contents, message):
    (tmp_path / "found").write_bytes(contents)
    with warnings.catch_warnings(action="error"), pytest.raises(ValueError, match=f"found.*{message}"):
        reader(tmp_path / "found")
