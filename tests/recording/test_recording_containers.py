"""Files that hold more than one array: it is all read, or the choice is named."""

import io
import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from rbdsp.recording import Recording, RecordingWarning, load_pilots
from tests.recordings import PAIR, SMALL, assert_reads, noise, read

FRAMES = noise(6, 1, 1, 32)
SAMPLES = FRAMES.ravel()
COUNTS = {"real": (SAMPLES.real * 32768).astype("i2"), "imag": (SAMPLES.imag * 32768).astype("i2")}


def appended(path, *arrays):
    with path.open("wb") as file:
        for array in arrays:
            np.save(file, array)
    return path


def saved(path, arrays):
    """Slashes in the names make groups or structs."""
    if path.suffix == ".npz":
        np.savez(path, **arrays)
    elif path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file.update(arrays)
    else:
        tree = {}
        for name, array in arrays.items():
            *groups, leaf = name.split("/")
            branch = tree
            for group in groups:
                branch = branch.setdefault(group, {})
            branch[leaf] = array
        scipy.io.savemat(path, tree, do_compression=True)
    return path


@pytest.mark.parametrize(
    "arrays",
    [
        list(FRAMES),
        [SAMPLES[:96].astype(complex), SAMPLES[96:]],
        [part for k, frame in enumerate(FRAMES) for part in (np.float64(k), np.arange(3.0), frame)],
        list(np.stack(list(COUNTS.values()), axis=-1).reshape(2, 96, 2)),
    ],
    ids=["frames", "precisions", "with time stamps", "integer pairs"],
)
def test_appended_arrays_follow_each_other(tmp_path, arrays):
    assert_reads(appended(tmp_path / "a.npy", *arrays), FRAMES)


def test_appended_arrays_that_differ_or_are_cut_are_reported(tmp_path):
    with pytest.warns(RecordingWarning, match="2 arrays of 2 shapes"):
        np.testing.assert_array_equal(
            read(appended(tmp_path / "a.npy", SAMPLES[:50], SAMPLES[50:])).samples, FRAMES
        )
    path = appended(tmp_path / "a.npy", *FRAMES)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.warns(RecordingWarning, match="after its 5 whole"):
        np.testing.assert_array_equal(read(path).samples, FRAMES[:5])
    with pytest.raises(ValueError, match=r"0 \(1, 24\), 1 \(6, 1, 1, 32\); choose"):
        read(appended(path, noise(1, 24), FRAMES))
    assert_reads(path, FRAMES, variable="1")
    with pytest.raises(ValueError, match="two as I,Q"):
        read(appended(path, SAMPLES.real, SAMPLES.imag))
    assert_reads(path, FRAMES, variable="0,1")


def test_appended_pilots_are_symbols(tmp_path):
    np.testing.assert_array_equal(
        load_pilots(appended(tmp_path / "a.npy", *noise(3, 24)), SMALL), noise(3, 24)
    )


def test_two_whole_files_in_one(tmp_path):
    npz, mat = (saved(tmp_path / name, {"y": SAMPLES}) for name in ("a.npz", "a.mat"))
    for path in (npz, mat):
        path.write_bytes(2 * path.read_bytes())
    with pytest.raises(ValueError, match="several archives"):
        read(npz)
    with pytest.warns(RecordingWarning, match=r"y is read, and not y\.2"):
        read(mat)


@pytest.mark.parametrize("suffix", [".npz", ".h5", ".mat"])
def test_candidates_at_any_depth_are_named(tmp_path, suffix):
    path = saved(
        tmp_path / f"a{suffix}", {"samples": SAMPLES, "day/run/samples": -SAMPLES, "t": np.arange(192.0)}
    )
    with pytest.warns(RecordingWarning, match=r"samples is read, and not day\.run\.samples \([^)]*\); --var"):
        np.testing.assert_array_equal(read(path).samples, FRAMES)
    assert_reads(path, -FRAMES, variable="day.run.samples")


@pytest.mark.parametrize(
    ("arrays", "passed_over"),
    [
        ({"y": SAMPLES, "old/y": -SAMPLES}, r"old\.y"),
        ({"y": SAMPLES, "i": SAMPLES.imag, "q": SAMPLES.real}, "i,q"),
        ({"run/iq": SAMPLES, "tx": -SAMPLES}, "tx"),
    ],
)
def test_the_likeliest_array_is_read_and_the_other_is_named(tmp_path, arrays, passed_over):
    with pytest.warns(RecordingWarning, match=f"is read, and not {passed_over} "):
        np.testing.assert_array_equal(read(saved(tmp_path / "a.h5", arrays)).samples, FRAMES)


def test_a_setting_named_like_samples_is_not_taken_for_them(tmp_path):
    assert_reads(saved(tmp_path / "a.h5", {"y": SAMPLES, "settings/frames": np.arange(6)}), FRAMES)


@pytest.mark.parametrize(
    ("first", "second"),
    [("i", "q"), ("Idata", "Qdata"), ("rx_re", "rx_im"), ("rx/real", "rx/imag"), ("InPhase", "Quadrature")],
)
def test_i_and_q_arrays_pair_up_by_name(tmp_path, first, second):
    path = saved(tmp_path / "a.npz", {second: SAMPLES.imag, first: SAMPLES.real, "t": np.arange(192.0)})
    assert_reads(path, FRAMES)
    assert_reads(path, FRAMES, variable=first)


def test_an_array_for_each_antenna_or_frame_is_read_as_advised(tmp_path):
    frames = noise(6, 1, 2, 32)
    first, second = frames[:, 0, 0].ravel(), frames[:, 0, 1].ravel()
    path = saved(tmp_path / "a.npz", {"a": first, "b": second})
    with pytest.raises(ValueError, match="several as A,B,C"):
        read(path, PAIR)
    assert_reads(path, frames, PAIR, variable="a,b")
    saved(path, {"i0": first.real, "q0": first.imag, "i1": second.real, "q1": second.imag})
    assert_reads(path, frames, PAIR, variable="i0, q0, i1, q1")
    saved(path, dict(zip("abcdef", frames, strict=True)))
    assert_reads(path, frames, PAIR, variable="a,b,c,d,e,f")
    with pytest.raises(ValueError, match="one shape"):
        read(saved(path, {"a": first, "b": second[1:]}), PAIR, variable="a,b")


@pytest.mark.parametrize("suffix", [".npz", ".h5", ".mat"])
def test_integers_have_the_same_values_in_every_container(tmp_path, suffix):
    assert_reads(saved(tmp_path / f"a{suffix}", COUNTS), FRAMES)


@pytest.mark.parametrize("suffix", [".npz", ".h5"])
def test_records_with_a_time_stamp(tmp_path, suffix):
    records = np.rec.fromarrays([np.arange(192.0), *COUNTS.values()], names="t,I,Q")
    assert_reads(saved(tmp_path / f"a{suffix}", {"table": records}), FRAMES)


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def mat5(path, matlab_class, *others):
    """Complex whole numbers, stored as int16 whatever their class, as MATLAB stores them."""
    scipy.io.savemat(header := io.BytesIO(), {})
    variable = element(6, struct.pack("<II", 0x800 | matlab_class, 0)) + element(
        5, struct.pack("<ii", 192, 1)
    )
    variable += element(1, b"y") + b"".join(element(3, part.tobytes()) for part in COUNTS.values())
    path.write_bytes(header.getvalue() + b"".join(element(14, each) for each in (*others, variable)))
    return path


def test_matlabs_class_decides_the_scale_and_its_storage_does_not(tmp_path):
    assert_reads(mat5(tmp_path / "int16.mat", 10), FRAMES)
    assert_reads(mat5(tmp_path / "double.mat", 6), FRAMES * 32768)


def test_matlab_strings_and_dates_are_passed_over(tmp_path):
    handle = element(6, struct.pack("<II", 13, 0)) + element(5, struct.pack("<ii", 6, 1)) + element(1, b"")
    handle += element(6, struct.pack("<6I", 0xDD000000, 2, 1, 1, 1, 1))
    names = b"".join(element(1, name) for name in (b"when", b"MCOS", b"datetime"))
    when = element(6, struct.pack("<II", 17, 0)) + names + element(14, handle)
    assert_reads(mat5(tmp_path / "a.mat", 10, when), FRAMES)


def test_a_file_from_octave():
    """From Octave 7.3's `save -hdf5`: a struct with the samples, a string, a range, a cell and an empty."""
    frames = (np.arange(64) * (1 - 2j)).astype(np.complex64).reshape(2, 1, 1, 32)
    path = Path(__file__).parents[1] / "data" / "octave.h5.gz"
    assert_reads(path, frames)
    assert_reads(path, frames, variable="run.rx", axes="sample,frame")


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_file_that_is_open_in_h5py(tmp_path, mode):
    path = saved(tmp_path / "a.h5", {"y": FRAMES})
    with h5py.File(path, mode) as file:
        assert_reads(path, FRAMES)
        assert file["y"].shape == FRAMES.shape
    with Recording(path, SMALL) as recording, h5py.File(path, mode):
        np.testing.assert_array_equal(recording.read().samples, FRAMES)


def test_what_h5py_has_not_flushed_is_read(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["y"] = FRAMES
        assert_reads(tmp_path / "a.h5", FRAMES)


def test_hdf5_links(tmp_path):
    path = saved(tmp_path / "a.h5", {"a/y": FRAMES, "latest": h5py.SoftLink("/a/y")})
    with h5py.File(path, "r+") as file:
        file["same"], file["a/loop"] = file["a/y"], file["a"]
    for variable in (None, "latest", "same", "/a/y"):
        assert_reads(path, FRAMES, variable=variable)
    with h5py.File(path, "r+") as file:
        file["more"] = h5py.ExternalLink("b.h5", "/y")
    with pytest.warns(RecordingWarning, match=r"more is left out.*b\.h5"):
        read(path)
