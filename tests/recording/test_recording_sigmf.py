import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from sigmf import sigmffile

import rbdsp
from rbdsp.recording import Recording, RecordingWarning, load_system, write_recording
from tests.recordings import (
    PAIR,
    SMALL,
    assert_reads,
    encode,
    in_time_order,
    metadata,
    noise,
    read,
    tar,
    write_sigmf,
)

FRAMES = noise(6, 1, 1, 32)
STREAM = FRAMES.ravel()
TWO = noise(6, 1, 2, 32, seed=1)
TYPES = ["ci8", "cu8"] + [
    f"c{kind}_{end}" for kind in ("f32", "f64", "i32", "i16", "u32", "u16") for end in ("le", "be")
]


def members(name, samples):
    return {f"{name}/{name}.sigmf-data": encode(samples), f"{name}/{name}.sigmf-meta": metadata().encode()}


@pytest.mark.parametrize("datatype", TYPES)
def test_every_complex_type_on_two_channels(tmp_path, datatype):
    path = write_sigmf(tmp_path / "a", encode(in_time_order(TWO), datatype), datatype, num_channels=2)
    assert_reads(path, TWO, PAIR)


def test_integers_are_scaled_as_the_sigmf_package_does(tmp_path):
    path = write_sigmf(tmp_path / "a", encode(STREAM, "cu16_le"), "cu16_le")
    np.testing.assert_array_equal(read(path).samples.ravel(), sigmffile.fromfile(path).read_samples())


@pytest.mark.parametrize("name", ["a.sigmf-meta", "a.sigmf-data", "a", "."])
def test_any_name_of_a_recording(tmp_path, name):
    write_sigmf(tmp_path / "a", encode(STREAM))
    assert_reads(tmp_path / name, FRAMES)


def test_both_files_as_a_shell_pattern_gives_them(tmp_path):
    write_sigmf(tmp_path / "a", encode(STREAM))
    assert_reads(sorted(tmp_path.glob("a.*")), FRAMES)


@pytest.mark.parametrize("dataset", [None, "raw.bin"])
def test_segment_headers_and_trailer_are_not_samples(tmp_path, dataset):
    data = b"H" * 12 + encode(STREAM[:50]) + b"h" * 5 + encode(STREAM[50:]) + b"T" * 16
    captures = [{"header_bytes": 12}, {"sample_start": 50, "header_bytes": 5}]
    path = write_sigmf(tmp_path / "a", data, captures=captures, trailing_bytes=16, dataset=dataset)
    if dataset:
        path.with_suffix(".sigmf-data").rename(tmp_path / dataset)
    assert_reads(path, FRAMES)


def test_a_dataset_finds_its_metadata(tmp_path):
    (tmp_path / "a.dat").write_bytes(encode(STREAM, "ci16_be"))
    (tmp_path / "a.sigmf-meta").write_text(metadata("ci16_be", dataset="a.dat"))
    assert_reads(tmp_path / "a.dat", FRAMES)


@pytest.mark.parametrize("first_index", [1024, 0])
def test_offset_shifts_the_segments_indices(tmp_path, first_index):
    captures = [{"sample_start": first_index}, {"sample_start": first_index + 40, "header_bytes": 8}]
    data = encode(STREAM[:40]) + b"h" * 8 + encode(STREAM[40:])
    assert_reads(write_sigmf(tmp_path / "a", data, captures=captures, offset=1024), FRAMES)


def test_frames_stay_aligned_after_lost_samples(tmp_path):
    captures = [{"global_index": 7000}, {"sample_start": 40, "global_index": 7070}]
    path = write_sigmf(tmp_path / "a", encode(np.r_[STREAM[:40], STREAM[70:]]), captures=captures)
    with pytest.warns(RecordingWarning, match="frames 1 to 2 are left out: samples were lost"):
        numbers, samples = read(path)
    assert numbers.tolist() == [0, 3, 4, 5]
    np.testing.assert_array_equal(samples, FRAMES[numbers])


@pytest.mark.parametrize(("name", "mode"), [("a.sigmf", "w"), ("a.sigmf.gz", "w:gz"), ("a.sigmf.xz", "w:xz")])
def test_archive(tmp_path, name, mode):
    assert_reads(tar(tmp_path / name, {**members("a", STREAM), "a/._a.sigmf-meta": b"\0"}, mode), FRAMES)


def test_zip_archive(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.sigmf.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members("a", STREAM).items():
            archive.writestr(name, data)
    assert_reads(tmp_path / "a.sigmf.zip", FRAMES)


def test_archive_written_by_the_sigmf_package(tmp_path):
    sigmffile.fromfile(write_sigmf(tmp_path / "a", encode(STREAM))).archive(str(tmp_path / "b.sigmf"))
    assert_reads(tmp_path / "b.sigmf", FRAMES)


def test_archive_of_two_recordings_keeps_each_with_its_own_data(tmp_path):
    path = tar(tmp_path / "a.sigmf", {**members("first", STREAM), **members("second", -STREAM)})
    with pytest.raises(ValueError, match=r"first/first, second/second.*--variable"):
        read(path)
    assert_reads(path, FRAMES, variable="first")
    assert_reads(path, -FRAMES, variable="second")


@pytest.mark.parametrize("entry", [lambda name: [name, "hash"], lambda name: {"name": name, "hash": "h"}])
@pytest.mark.parametrize("packed", [False, True])
def test_collection_has_one_recording_for_each_channel(tmp_path, entry, packed):
    listing = json.dumps({"collection": {"core:streams": [entry("z"), entry("y")]}})
    path = tmp_path / "all.sigmf-collection"
    if packed:
        contents = {**members("y", TWO[:, :, 1]), **members("z", TWO[:, :, 0]), path.name: listing.encode()}
        path = tar(tmp_path / "all.sigmf", contents)
    else:
        write_sigmf(tmp_path / "z", encode(TWO[:, :, 0]))
        write_sigmf(tmp_path / "y", encode(TWO[:, :, 1], "ci16_le"), "ci16_le")
        path.write_text(listing)
    assert_reads(path, TWO, PAIR)


def test_channels_that_start_apart_are_aligned_by_their_indices(tmp_path):
    early = write_sigmf(tmp_path / "a", encode(TWO[:, :, 0]), captures=[{"global_index": 100}])
    late = write_sigmf(tmp_path / "b", encode(TWO[:, :, 1].ravel()[5:]), captures=[{"global_index": 105}])
    with pytest.warns(RecordingWarning, match="differ in extent|frame 0 is left out"):
        numbers, samples = read([early, late], PAIR)
    assert numbers.tolist() == [1, 2, 3, 4, 5]
    np.testing.assert_array_equal(samples, TWO[1:])


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"datatype": "rf32_le"}, "real samples"),
        ({"datatype": "complex"}, "core:datatype"),
        ({"datatype": "ci16_le"}, "does not look like ci16_le.*looks like cf32_le"),
        ({"num_channels": 2}, "2 channel.*n_rx = 1"),
        ({"num_channels": 0}, "core:num_channels"),
        ({"sample_rate": 64 * 240e3}, "sample rate of 15360000 Hz.*7680000 Hz; fft_size = 64"),
        ({"dataset": "../elsewhere"}, "same folder"),
        ({"dataset": "gone.bin"}, r"gone\.bin is missing"),
        ({"metadata_only": True}, "no samples"),
        ({"trailing_bytes": 10**6}, "no samples"),
        ({"captures": [{"sample_start": 9}, {"sample_start": 3}]}, "in order"),
        ({"captures": [{"global_index": 50}, {"sample_start": 9, "global_index": 3}]}, "backwards"),
        ({"extensions": [{"name": "rbdsp", "version": "4.0.0", "optional": True}]}, "version 4.*upgrade"),
    ],
)
def test_bad_metadata_is_named(tmp_path, fields, message):
    fine = (STREAM * np.float32(1.2345)).astype(np.complex64)
    with pytest.raises(ValueError, match=message):
        read(write_sigmf(tmp_path / "a", encode(fine), **fields))


def test_empty_and_cut_data(tmp_path):
    with pytest.raises(ValueError, match="holds no samples"):
        read(write_sigmf(tmp_path / "a", b""))
    with pytest.warns(RecordingWarning) as caught:
        numbers, _ = read(write_sigmf(tmp_path / "a", encode(STREAM)[:-13], sha512="0" * 128))
    assert numbers.tolist() == [0, 1, 2, 3, 4]
    for expected, warning in zip(["into a sample", "checksum", "last frame, 5"], caught, strict=True):
        assert expected in str(warning.message)


def test_another_carrier_is_pointed_out(tmp_path):
    with pytest.warns(RecordingWarning, match=r"tuned to 2\.8e\+10"):
        read(write_sigmf(tmp_path / "a", encode(STREAM), captures=[{"frequency": 28e9}]))


def test_foreign_recording_needs_a_system(tmp_path):
    with pytest.raises(ValueError, match="--system"):
        read(write_sigmf(tmp_path / "a", encode(STREAM)), None)


def test_the_sigmf_logo_is_no_radar_capture(reference_data):
    with pytest.raises(ValueError, match="real samples"):
        read(reference_data / "outside" / "sigmf_logo.sigmf-meta")


def test_written_recording_describes_itself_and_is_valid_sigmf(tmp_path):
    frames, pilots = noise(3, 2, 2, 32), np.exp(1j * np.arange(48.0)).reshape(2, 24)
    path = write_recording(tmp_path / "run.1", iter(frames), PAIR, pilots, max_speed_mps=40)
    assert path.name == "run.1.sigmf-meta"
    with Recording(tmp_path / "run.1") as recording:
        assert (recording.system, recording.max_speed_mps, recording.n_frames) == (PAIR, 40, 3)
        np.testing.assert_array_equal(recording.pilots, pilots)
    assert_reads(path, frames, None)
    theirs = sigmffile.fromfile(path)
    theirs.validate()
    np.testing.assert_array_equal(theirs.read_samples(), in_time_order(frames))
    with pytest.warns(RecordingWarning, match="recorded with n_tx = 8"):
        read(path, PAIR.replace(n_tx=16))


def test_writing_never_spoils_an_existing_recording(tmp_path):
    path = write_recording(tmp_path / "a", FRAMES, SMALL)
    with pytest.raises(FileExistsError):
        write_recording(path, -FRAMES, SMALL)
    with pytest.raises(ValueError, match=r"shape \(n_frames, 1, 1, 32\), got \(6, 1, 2, 32\)"):
        write_recording(path, iter([-FRAMES, TWO]), SMALL, overwrite=True)
    assert_reads(path, FRAMES, None)
    assert len(list(tmp_path.iterdir())) == 2
    write_recording(path, -FRAMES, SMALL, overwrite=True)
    assert_reads(path, -FRAMES, None)


def test_files_of_format_version_1_still_open():
    data = Path(__file__).parents[1] / "data"
    system = rbdsp.System(28e9, 120e3, 6, 4, 2, 0.25, (0.5, 2.5), 8)
    assert load_system(data / "system-v1.toml") == system
    with Recording(data / "recording-v1.sigmf-meta") as recording:
        assert (recording.system, recording.max_speed_mps) == (system, 30)
        np.testing.assert_array_equal(recording.pilots, [[1, 1j, -1, -1j, 0, 1]])
        np.testing.assert_array_equal(recording.read().samples.ravel(), np.arange(32) * (1 - 2j))
