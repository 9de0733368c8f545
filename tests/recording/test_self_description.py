"""What a file says about itself is obeyed or named."""

import json
import struct

import numpy as np
import pytest

import rbdsp
from rbdsp.recording import RecordingWarning
from tests.recordings import (
    PAIR,
    SMALL,
    assert_reads,
    encode,
    in_time_order,
    meta_sink,
    noise,
    read,
    wav,
    write_sigmf,
)

FRAMES = noise(12, 1, 1, 32)
SAMPLES = FRAMES.ravel()
TRIO, CHANNELS = SMALL.replace(n_rx=3), noise(4, 1, 3, 32)


def put(path, data):
    path.write_bytes(data)
    return path


def assert_only_true_frames(path, numbers, system=SMALL, frames=FRAMES):
    with pytest.warns(RecordingWarning):
        found = read(path, system)
    assert found.numbers.tolist() == numbers
    np.testing.assert_array_equal(found.samples, frames[numbers])


def spatial(stem, samples, index, captures):
    path = write_sigmf(stem, encode(samples))
    document = json.loads(path.read_text())
    document["global"]["spatial:channel_index"] = index
    document["captures"] = [{"core:sample_start": 0, **capture} for capture in captures]
    path.write_text(json.dumps(document))
    return path


def test_channel_index_orders_files_and_phase_offsets_are_undone_in_each_segment(tmp_path):
    paths = []
    for rx, degrees in [(2, (90, -45)), (0, (0, 0)), (1, (-120, 10))]:
        turned = CHANNELS[:, 0, rx].ravel() * np.exp(1j * np.radians(np.repeat(degrees, [50, 78])))
        captures = [
            {"core:sample_start": at, "spatial:phase_offset": d}
            for at, d in zip((0, 50), degrees, strict=True)
        ]
        paths.append(spatial(tmp_path / "xyz"[len(paths)], turned, rx, captures))
    np.testing.assert_allclose(read(paths, TRIO).samples, CHANNELS, atol=1e-6)


@pytest.mark.parametrize(("indices", "message"), [((0, 0, 1), "repeated"), ((0, 1, 3), "from 1 to 3")])
def test_channel_indices_that_make_no_array(tmp_path, indices, message):
    paths = [spatial(tmp_path / "xyz"[rx], CHANNELS[:, 0, rx], indices[rx], [{}]) for rx in range(3)]
    with pytest.warns(RecordingWarning, match=f"channel_index.*{message}"):
        read(paths, TRIO)


def test_another_geometry_is_named(tmp_path):
    def files(pitch_m):
        points = [[{"spatial:element_geometry": [{"point": [0, -rx * pitch_m, 1]}]}] for rx in range(3)]
        return [spatial(tmp_path / "xyz"[rx], CHANNELS[:, 0, rx], rx, points[rx]) for rx in range(3)]

    assert_reads(files(TRIO.wavelength_m / 2), CHANNELS, TRIO)
    with pytest.warns(RecordingWarning, match="element_geometry puts antenna 2"):
        read(files(TRIO.wavelength_m), TRIO)


def test_a_calibration_segment_is_no_echo(tmp_path):
    captures = [{"spatial:calibration": {"caltype": "tone"}}, {"core:sample_start": 64}]
    assert_only_true_frames(spatial(tmp_path / "a", SAMPLES, 0, captures), list(range(2, 12)))


def test_samples_lost_between_and_within_the_parts_of_a_split_recording(tmp_path):
    def part(name, samples, offset, *captures):
        return write_sigmf(tmp_path / name, encode(samples), captures=captures, offset=offset)

    lossy = np.r_[SAMPLES[:40], SAMPLES[45:100]]
    paths = [
        part("a", lossy, 0, {"global_index": 7}, {"sample_start": 40, "global_index": 52}),
        part("b", SAMPLES[110:], 95, {"sample_start": 95, "global_index": 117}),
    ]
    assert_only_true_frames(paths, [0, 2, *range(4, 12)])
    paths = [
        part("a", SAMPLES[:100], 0, {"datetime": "2026-01-01T00:00:00Z"}),
        part("b", SAMPLES[110:], 100, {"sample_start": 100, "datetime": "2026-01-01T00:00:02Z"}),
    ]
    assert_only_true_frames(paths, [0, 1, 2])


def test_counted_channels_that_began_at_other_times_are_named(tmp_path):
    captures = [{"global_index": 0, "datetime": f"2026-01-01T00:00:0{rx}Z"} for rx in range(2)]
    paths = [write_sigmf(tmp_path / "ab"[rx], encode(SAMPLES), captures=[captures[rx]]) for rx in range(2)]
    with pytest.warns(RecordingWarning, match="start_time by 1 s"):
        read(paths, PAIR)


def test_meta_sinks_that_began_at_other_samples_are_moved_together(tmp_path):
    frames = noise(6, 1, 2, 32)
    paths = [
        put(tmp_path / "ab"[rx], meta_sink(encode(frames[:, 0, rx].ravel()[late:]), late))
        for rx, late in enumerate([0, 5])
    ]
    assert_only_true_frames(paths, [1, 2, 3, 4, 5], PAIR, frames)


@pytest.mark.parametrize("n_lost", [1, 26, 64])
def test_an_overflow_in_shorts_whose_rate_counts_samples(tmp_path, n_lost):
    def part(first, stop, tick):
        return meta_sink(encode(SAMPLES[first:stop], "ci16_le"), tick, item_bytes=2, is_short=True)

    # The sink stamps the second segment itself, by its count of items.
    path = put(tmp_path / "a", part(0, 30, 0) + part(30, 70, 60) + part(70 + n_lost, None, 70 + n_lost))
    assert_only_true_frames(path, [0, 1, *range(-(-(70 + n_lost) // 32), 12)])


@pytest.mark.parametrize("cut", [100, 300])
def test_an_overflow_within_a_vector_ends_what_can_be_placed(tmp_path, cut):
    kept, n_whole = np.delete(SAMPLES, np.s_[cut : cut + 20])[:352], cut // 32
    before, after = (encode(part) for part in np.split(kept, [32 * n_whole]))
    path = put(tmp_path / "a", meta_sink(before, 0, 256) + meta_sink(after, cut + 20, 256))
    assert_only_true_frames(path, list(range(n_whole)))


def chunk(name, contents):
    return name + struct.pack("<I", len(contents)) + contents + bytes(len(contents) % 2)


@pytest.mark.parametrize("between", [b"", chunk(b"kiwi", bytes(10)), chunk(b"note", b"odd") * 2])
def test_every_data_chunk_of_a_wav_file_is_read(tmp_path, between):
    data = encode(SAMPLES, "ci16_le")
    later = b"".join(between + chunk(b"data", data[at : at + 250]) for at in range(250, len(data), 250))
    assert_reads(put(tmp_path / "a.wav", wav(data[:250], tail=later)), FRAMES)
    assert_only_true_frames(put(tmp_path / "a.wav", wav(data[:250], tail=later)[:-20]), list(range(11)))


def test_wav_chunks_in_another_format_are_left_out(tmp_path):
    data = encode(SAMPLES, "ci16_le")
    with pytest.warns(RecordingWarning, match="a further recording"):
        found = read(put(tmp_path / "a.wav", wav(data, tail=wav(data, rate_hz=48000)[12:])))
    np.testing.assert_array_equal(found.samples, FRAMES)


def test_a_wav_file_of_three_gigasamples_a_second(tmp_path):
    path = put(tmp_path / "a.wav", wav(encode(SAMPLES, "ci16_le"), rate_hz=3 * 10**9))
    assert_reads(path, FRAMES, SMALL.replace(spacing_hz=3e9 / 32))


@pytest.mark.parametrize("n_rx", [1, 2, 5])
@pytest.mark.parametrize("cp", [0, 8])
def test_one_frame_in_the_documented_shape(tmp_path, n_rx, cp):
    frame, system = noise(4, n_rx, 32 + cp), SMALL.replace(n_rx=n_rx)
    np.save(tmp_path / "a.npy", frame)
    assert_reads(tmp_path / "a.npy", frame[None, ..., cp:], system, n_symbols=4)


@pytest.mark.parametrize("array", [noise(2, 2, 32), noise(2, 2, 32).view("f4").reshape(2, 2, 32, 2)])
def test_the_documented_shape_wins_where_others_fit(tmp_path, array):
    np.save(tmp_path / "a.npy", array)
    with pytest.warns(RecordingWarning, match="own order"):
        np.testing.assert_array_equal(read(tmp_path / "a.npy", PAIR, n_symbols=2).samples[0], noise(2, 2, 32))


@pytest.mark.parametrize("scale", [1e-3, 0.1, 3, 2000])
def test_half_floats_are_named_and_read(tmp_path, scale):
    halves = np.random.default_rng(0).normal(0, scale, 4096).astype("<f2")
    path = put(tmp_path / "a.bin", halves.tobytes())
    for wrong in (None, "ci16", "cu16", "cf32", "ci8"):
        with pytest.raises(ValueError, match="looks like cf16_le"):
            read(path, sample_type=wrong)
    assert_reads(path, halves.astype("f4").view("c8").reshape(-1, 1, 1, 32), sample_type="cf16")


@pytest.mark.parametrize("drive", [0.5, 1, 4])
@pytest.mark.parametrize(("bits", "shift"), [(10, 0), (12, 0), (14, 0), (12, 4), (16, 0)])
def test_a_saturated_converter_is_not_taken_for_another_type(tmp_path, bits, shift, drive):
    rail = 2 ** (bits - 1)
    counts = (
        np.random.default_rng(1).normal(0, drive * rail, 8192).round().clip(-rail, rail - 1).astype("<i2")
    )
    assert len(read(put(tmp_path / "a.sc16", (counts << shift).tobytes())).numbers) == 128


def test_nr_prefixes_are_skipped_in_every_block(tmp_path):
    system = rbdsp.hardware.nr_system("120khz-100mhz", n_tx=4, n_rx=2)
    frames = noise(40, 14, 2, 1024)
    symbols = frames.reshape(-1, 1, 1, 2, 1024)
    parts = [
        np.pad(in_time_order(each), ((72 + 64 * (k % 56 == 0), 0), (0, 0))) for k, each in enumerate(symbols)
    ]
    assert_reads(
        put(tmp_path / "a.cs8", encode(np.concatenate(parts), "ci8")), frames, system, n_symbols=14, cp="nr"
    )
