"""SigMF metadata that changes what the samples mean, and what rbdsp's own recordings carry."""

import json
import re
import unicodedata
import warnings
from pathlib import Path

import numpy as np
import pytest
from sigmf import sigmffile

import rbdsp
from rbdsp.recording import Recording, RecordingWarning, load_pilots, write_recording
from tests.recordings import PAIR, SMALL, assert_reads, encode, metadata, noise, read, tar, write_sigmf

ROOT = Path(__file__).parents[2]
FRAMES = noise(6, 1, 1, 32)
STREAM = FRAMES.ravel()


def stamp(n_samples):
    """The time of a sample, to the nanosecond."""
    return f"2025-03-01T12:00:{n_samples / SMALL.sample_rate_hz:012.9f}Z"


def read_with_warnings(path, *arguments, **options):
    with pytest.warns(RecordingWarning) as caught:
        numbers, samples = read(path, *arguments, **options)
    return numbers.tolist(), samples, " / ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    "second",
    [
        stamp(40),
        stamp(50),  # the removed prefixes took time too
        stamp(0),  # some writers repeat the first
        "2025-03-01T13:00:00.000005208+01:00",
    ],
)
def test_times_that_fit_the_samples_pass(tmp_path, second):
    captures = [{"datetime": stamp(0)}, {"sample_start": 40, "datetime": second}]
    assert_reads(write_sigmf(tmp_path / "a", encode(STREAM), captures=captures), FRAMES)


@pytest.mark.parametrize("second", [stamp(43), stamp(37), "2025-03-01T12:00:05Z", "2025-03-01T11:00:00Z"])
def test_no_frame_is_cut_from_the_wrong_place_after_a_jump_in_time(tmp_path, second):
    captures = [{"datetime": stamp(0)}, {"sample_start": 40, "datetime": second}]
    path = write_sigmf(tmp_path / "a", encode(np.r_[STREAM[:40], STREAM[43:]]), captures=captures)
    _, samples, said = read_with_warnings(path)
    np.testing.assert_array_equal(samples, FRAMES[:1])
    assert re.search(r"core:datetime jumps.*at sample 40.*left out.*--start auto", said)


def test_one_step_of_a_coarse_stamp_is_a_jump_where_rounding_is_unlikely(tmp_path):
    def stamped(*milliseconds):
        captures = [
            {"sample_start": 40 * k, "datetime": f"2025-03-01T12:00:00.00{each}Z"}
            for k, each in enumerate(milliseconds)
        ]
        return write_sigmf(tmp_path / "a", encode(STREAM), captures=captures)

    assert "jumps by 0.00099" in read_with_warnings(stamped(0, 1))[2]
    assert_reads(stamped(0, 0, 0, 1, 1), FRAMES)


def test_a_time_that_nothing_can_be_compared_with_is_pointed_out(tmp_path):
    captures = [{}, {"sample_start": 40, "datetime": stamp(40)}]
    _, samples, said = read_with_warnings(write_sigmf(tmp_path / "a", encode(STREAM), captures=captures))
    np.testing.assert_array_equal(samples, FRAMES)
    assert "first given at sample 40" in said


def test_samples_before_the_first_segment_are_skipped_as_advised(tmp_path):
    path = write_sigmf(tmp_path / "a", encode(np.r_[STREAM[:5], STREAM]), captures=[{"sample_start": 5}])
    advised = re.search(r"first capture segment.*--start (\d+)", read_with_warnings(path)[2])
    assert_reads(path, FRAMES, start_samples=int(advised[1]))


def test_triggered_captures_are_all_read_and_numbered_by_their_times(tmp_path):
    captures = [{"sample_start": 40 * k, "datetime": stamp(4000 * k)} for k in range(6)]
    path = write_sigmf(tmp_path / "a", encode(np.pad(FRAMES[:, 0, 0], ((0, 0), (0, 8)))), captures=captures)
    numbers, samples, said = read_with_warnings(path, cp="removed", period_samples=40)
    np.testing.assert_array_equal(samples, FRAMES)
    assert numbers == pytest.approx(100 * np.arange(6), abs=2)
    assert "taken to begin with the segment" in said


def test_a_jump_at_a_frames_end_is_trusted_only_in_what_seems_or_is_said_to_be_triggered(tmp_path):
    def jumping_at(sample):
        captures = [{"datetime": stamp(0)}, {"sample_start": sample, "datetime": "2025-03-01T12:00:05Z"}]
        return write_sigmf(tmp_path / "a", encode(STREAM), captures=captures)

    np.testing.assert_array_equal(read_with_warnings(jumping_at(96))[1], FRAMES)
    np.testing.assert_array_equal(read_with_warnings(jumping_at(64))[1], FRAMES[:2])
    np.testing.assert_array_equal(read_with_warnings(jumping_at(64), period_samples=32)[1], FRAMES)


def test_a_sample_index_is_believed_over_a_time(tmp_path):
    captures = [
        {"global_index": 0, "datetime": stamp(0)},
        {"sample_start": 40, "global_index": 40, "datetime": "2025-03-01T12:00:05Z"},
    ]
    _, samples, said = read_with_warnings(write_sigmf(tmp_path / "a", encode(STREAM), captures=captures))
    np.testing.assert_array_equal(samples, FRAMES)
    assert "core:global_index is believed" in said


@pytest.mark.parametrize(("key", "right"), [("frequency", 100e9), ("sample_rate", SMALL.sample_rate_hz)])
@pytest.mark.parametrize("wrong_first", [False, True])
def test_segments_with_another_tuning_are_left_out(tmp_path, key, right, wrong_first):
    values = [right / 2, right, right / 2] if wrong_first else [right, right / 2, right]
    captures = [{"sample_start": 64 * k, key: value} for k, value in enumerate(values)]
    path = write_sigmf(tmp_path / "a", encode(STREAM), captures=captures)
    numbers, samples, said = read_with_warnings(path)
    assert numbers == ([2, 3] if wrong_first else [0, 1, 4, 5])
    np.testing.assert_array_equal(samples, FRAMES[numbers])
    assert f"left out: its {key.replace('_', ' ')}" in said


@pytest.mark.parametrize(("key", "value"), [("frequency", 100.001e9), ("gain", 20), ("datetime", "noon")])
def test_any_other_change_is_reported(tmp_path, key, value):
    captures = [{"frequency": 100e9, "datetime": stamp(0)}, {"sample_start": 64, key: value}]
    _, samples, said = read_with_warnings(write_sigmf(tmp_path / "a", encode(STREAM), captures=captures))
    np.testing.assert_array_equal(samples, FRAMES)
    assert f"core:{key}" in said


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"captures": [{}, {"sample_start": 64, "datatype": "ci8"}]}, "changes core:datatype"),
        ({"captures": [{}, {"sample_start": 64, "num_channels": 2}]}, "changes core:num_channels"),
        ({"extensions": [{"name": "packed", "version": "1.0.0", "optional": False}]}, "requires.*'packed'"),
        ({"extensions": {"packed": "v1.0.0"}}, "requires.*'packed'"),
    ],
)
def test_what_cannot_be_obeyed_is_refused(tmp_path, fields, message):
    with pytest.raises(ValueError, match=message):
        read(write_sigmf(tmp_path / "a", encode(STREAM), **fields))


@pytest.mark.parametrize(
    "fields",
    [
        {"sha512": ""},
        {"sha512": " "},
        {"sha512": None, "sample_rate": None, "dataset": ""},
        {"extensions": [{"name": "antenna", "version": "1.0.0", "optional": True}]},
        {"extensions": [{"name": "rbdsp", "version": "1.7.0", "optional": False}]},
    ],
)
def test_harmless_metadata(tmp_path, fields):
    assert_reads(write_sigmf(tmp_path / "a", encode(STREAM), **fields), FRAMES)


def test_a_later_sigmf_is_pointed_out(tmp_path):
    assert (
        "version 2.0.0" in read_with_warnings(write_sigmf(tmp_path / "a", encode(STREAM), version="2.0.0"))[2]
    )


def test_a_split_recording_whole_or_in_part(tmp_path):
    parts = [
        write_sigmf(
            tmp_path / name, encode(STREAM[first:stop]), offset=first, captures=[{"sample_start": first}]
        )
        for name, first, stop in [("b", 70, None), ("a", 0, 70)]
    ]
    assert_reads(parts, FRAMES)
    advised = re.search(r"core:offset.*--start (\d+)", read_with_warnings(parts[0])[2])
    assert_reads(parts[0], FRAMES[3:], start_samples=int(advised[1]))


@pytest.mark.parametrize("metadata_name", ["mesuré", "notes"])
@pytest.mark.parametrize("form", ["NFC", "NFD"])
def test_a_data_file_finds_its_metadata_whatever_their_names(tmp_path, metadata_name, form):
    data = tmp_path / unicodedata.normalize(form, "mesuré.cf32")
    data.write_bytes(bytes(64) + encode(STREAM))
    described = tmp_path / f"{metadata_name}.sigmf-meta"
    described.write_text(metadata(captures=[{"header_bytes": 64}], dataset="mesuré.cf32"))
    assert_reads(data, FRAMES)
    assert_reads(described, FRAMES)
    assert_reads(
        tar(tmp_path / "a.sigmf", {path.name: path.read_bytes() for path in (data, described)}), FRAMES
    )


def test_two_real_channels_are_read_as_the_error_advises(tmp_path):
    path = write_sigmf(tmp_path / "a", encode(STREAM, "ci16_le"), "ri16_le", num_channels=2)
    with pytest.raises(ValueError, match=r"real samples.*--sample-type ci16_le$"):
        read(path)
    assert_reads(path, FRAMES, sample_type="ci16_le")


@pytest.mark.parametrize(
    "name", ["a.sigmf", "a.sigmf.gz", "a.sigmf-collection", "a.sigmf-data", "a.npy", "a_ch0.dat", "é [1]\\$"]
)
def test_what_is_written_opens_by_the_name_given(tmp_path, name):
    write_recording(tmp_path / name, FRAMES, SMALL)
    assert_reads(tmp_path / name, FRAMES, None)


def test_a_file_that_would_be_opened_instead_is_pointed_out(tmp_path):
    np.save(tmp_path / "a.npy", -FRAMES)
    with pytest.warns(RecordingWarning, match=r"open the new recording as .*a\.npy\.sigmf-meta"):
        write_recording(tmp_path / "a.npy", FRAMES, SMALL)


@pytest.mark.parametrize("is_repeated", [False, True])
def test_a_recording_carries_the_model_the_grid_and_thousands_of_symbols(tmp_path, is_repeated):
    system = rbdsp.System(n_subcarriers=50, fft_size=64, n_tx=8, model="physical", grid="integer")
    pilots = np.exp(1j * np.arange(4096 * 50.0) ** 2).reshape(4096, 50)
    pilots, preceding = (np.tile(pilots[0], (4096, 1)) if is_repeated else pilots), np.zeros((2, 50))
    frames = noise(1, 4096, 1, 64)
    path = write_recording(tmp_path / "a", frames, system, pilots, preceding=preceding)
    sigmffile.fromfile(path).validate()
    assert path.stat().st_size < 100_000
    with Recording(sorted(tmp_path.iterdir())) as recording:
        assert recording.system == system
        np.testing.assert_array_equal(recording.pilots, pilots)
        np.testing.assert_array_equal(recording.preceding, preceding)
        np.testing.assert_array_equal(recording.read().samples, frames)
    if not is_repeated:
        np.testing.assert_array_equal(load_pilots(tmp_path / "a.rbdsp-pilots.npy", system), pilots)
        np.save(tmp_path / "a.rbdsp-pilots.npy", -pilots)
        with pytest.raises(ValueError, match="does not match the checksum in rbdsp:pilots"):
            Recording(path)


def test_given_preceding_symbols_replace_the_stored_ones_with_a_warning(tmp_path):
    path = write_recording(tmp_path / "a", FRAMES, SMALL, preceding=np.ones((1, 24)))
    with pytest.warns(RecordingWarning, match="other preceding symbols"):
        recording = Recording(path, preceding=np.zeros((1, 24)))
    with recording:
        assert not recording.preceding.any()


@pytest.mark.parametrize(
    ("system", "preceding", "version"),
    [
        (SMALL, None, "1.0.0"),
        (SMALL, np.ones((1, 24)), "2.0.0"),
        (SMALL.replace(model="physical"), None, "2.0.0"),
        (SMALL.replace(grid="integer"), None, "2.0.0"),
    ],
)
def test_the_oldest_version_that_holds_a_recording_is_written(tmp_path, system, preceding, version):
    path = write_recording(tmp_path / "a", FRAMES, system, preceding=preceding)
    (extension,) = json.loads(path.read_text())["global"]["core:extensions"]
    assert extension == {"name": "rbdsp", "version": version, "optional": True}


def test_files_of_format_version_2_still_open():
    system = rbdsp.System(28e9, 120e3, 6, 4, 2, 0.25, (0.5, 2.5), 8, model="physical", grid="integer")
    with warnings.catch_warnings(action="error"), Recording(ROOT / "tests/data/recording-v2") as recording:
        assert (recording.system, recording.max_speed_mps) == (system, 30)
        np.testing.assert_array_equal(recording.pilots, [[1, 1j, -1, -1j, 0, 1]] * 2)
        np.testing.assert_array_equal(recording.preceding, [[0] * 6, [1, -1, 1j, 1, 0, -1j]])
        np.testing.assert_array_equal(recording.read().samples.ravel(), np.arange(64) * (1 - 2j))


def test_the_extension_document_defines_every_field_that_is_written(tmp_path):
    path = write_recording(
        tmp_path / "a",
        noise(1, 1, 2, 32),
        PAIR,
        max_speed_mps=9,
        preceding=np.ones((1, 24)),
        settings={"max_range_m": 65},
    )
    fields = json.loads(path.read_text())["global"]
    written = {key.removeprefix("rbdsp:") for key in fields if key.startswith("rbdsp:")}
    document = (ROOT / "docs" / "rbdsp.sigmf-ext.md").read_text(encoding="utf-8")
    assert written | set(fields["rbdsp:system"]) <= set(re.findall(r"^\| `(\w+)`", document, re.MULTILINE))
    assert f"version {fields['core:extensions'][0]['version']}" in document
