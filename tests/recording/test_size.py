"""Time, memory and open files grow no faster than the job, and limits hold at any depth."""

import gzip
import os
import tarfile
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io

from rbdsp._files import pmt
from rbdsp.recording import Recording, RecordingWarning, _matlab, _storage
from tests.recordings import SMALL, assert_reads, encode, meta_sink, noise, read, write_sigmf


@pytest.mark.parametrize("is_packed", [False, True])
def test_many_parts_keep_few_files_open(tmp_path, is_packed):
    frames = noise(100, 1, 1, 32)
    paths = [
        write_sigmf(tmp_path / f"p{k:03}", encode(frame), offset=32 * k) for k, frame in enumerate(frames)
    ]
    for data in tmp_path.glob("*.sigmf-data") if is_packed else ():
        data.with_name(f"{data.name}.gz").write_bytes(gzip.compress(data.read_bytes()))
        data.unlink()
    n_before = len(os.listdir("/dev/fd"))
    with Recording(paths, SMALL) as recording:
        np.testing.assert_array_equal(recording.read().samples, frames)
        assert len(os.listdir("/dev/fd")) < n_before + 40
    assert len(os.listdir("/dev/fd")) <= n_before


def test_a_part_that_is_replaced_while_closed_is_noticed(tmp_path):
    paths = [write_sigmf(tmp_path / f"p{k:03}", encode(noise(2**11)), offset=k << 11) for k in range(70)]
    with Recording(paths, SMALL) as recording:
        (tmp_path / "new").write_bytes(bytes(2**14))
        (tmp_path / "new").replace(tmp_path / "p035.sigmf-data")
        with pytest.raises(ValueError, match=r"p035.*was replaced"):
            recording.read()


def test_a_tag_that_changes_in_every_segment_costs_a_few_bytes(tmp_path):
    def peak_bytes(n_segments):
        data = encode(noise(4))
        (tmp_path / "a").write_bytes(b"".join(meta_sink(data, 4 * k, burst=k) for k in range(n_segments)))
        tracemalloc.start()
        with (
            pytest.warns(RecordingWarning, match="change burst at sample 4"),
            Recording(tmp_path / "a", SMALL),
        ):
            held = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return held

    # Opening reads every sample of so short a file, a few times over.
    assert peak_bytes(1600) - peak_bytes(160) < 1440 * 250


@pytest.mark.parametrize("chunks", [(100_000, 32), (100_000, 3), (45_000, 20)])
def test_each_compressed_hdf5_chunk_is_unpacked_about_once(tmp_path, monkeypatch, chunks):
    frames = np.tile(noise(1001, 32), (100, 1))[:100_000]
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("y", data=frames, chunks=chunks, compression="lzf")
    n_read, read_into = [], _storage._RegionFile.readinto

    def counting(self, buffer):
        n_read.append(read_into(self, buffer))
        return n_read[-1]

    monkeypatch.setattr(_storage._RegionFile, "readinto", counting)
    assert_reads(tmp_path / "a.h5", frames[:, None, None])
    assert sum(n_read) < 1.5 * (tmp_path / "a.h5").stat().st_size


@pytest.mark.parametrize("is_packed", [False, True])
def test_a_matlab_array_past_the_limit_is_not_loaded_from_within_a_struct(tmp_path, monkeypatch, is_packed):
    monkeypatch.setattr(_matlab, "MAX_V5_VALUES", 1000)
    for size, is_loaded in [(1000, True), (1001, False)]:
        cell = np.array([np.ones(3), {"note": "text", "y": np.zeros(size, "i1")}], object)
        scipy.io.savemat(tmp_path / "a.mat", {"run": {"a": 1.0, "cell": cell}}, do_compression=is_packed)
        with (tmp_path / "a.mat").open("rb") as file:
            assert [is_whole for _, is_whole in _matlab._variables(file)] == [is_loaded]


def test_metadata_past_the_limit_is_not_unpacked(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "a.sigmf.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.sigmf-meta", bytes(33 << 20))
    monkeypatch.delattr(_storage.Files, "unpack")
    with pytest.raises(ValueError, match="limit of 32 MiB"):
        read(tmp_path / "a.sigmf.zip")


def test_a_tar_header_past_the_limit(tmp_path):
    info = tarfile.TarInfo("a")
    info.type, info.size = tarfile.XHDTYPE, 1 << 32
    (tmp_path / "a.sigmf").write_bytes(info.tobuf() + bytes(1024))
    with pytest.raises(ValueError, match="header is past the limit"):
        read(tmp_path / "a.sigmf")


def test_pmt_values_of_any_depth():
    deep = b"\x07" * 50_000 + b"\6" * 50_001
    assert pmt.read_value(deep + b"more") == (deep, len(deep))
    for damaged in (
        deep[:-1],
        b"\x08\xff\xff\xff\xff",
        b"\x0a\x0b\xff\xff\xff\xff\0",
        b"\x02\0\5abc",
        b"\x42",
    ):
        with pytest.raises(ValueError, match="PMT value"):
            pmt.read_value(damaged)
