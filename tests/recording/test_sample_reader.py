"""A recording's samples without frames."""

import os

import numpy as np
import pytest

from rbdsp._samples.types import as_complex
from rbdsp.recording import Recording, RecordingWarning, SampleStream
from tests.recordings import PAIR, SMALL, encode, in_time_order, noise, write_sigmf

SAMPLES = noise(2, 100)


def test_blocks_and_reads_give_every_sample_on_every_channel(tmp_path):
    (tmp_path / "a.sc16").write_bytes(encode(SAMPLES.T, "ci16_le"))
    with SampleStream(tmp_path / "a.sc16", PAIR, cp="included", n_symbols=3) as stream:
        assert (stream.n_samples, stream.period_samples, stream.frame_shape) == (100, 120, (3, 2, 32))
        blocks = list(stream.blocks(30))
        assert [(block.first, block.is_aligned) for block in blocks] == [(n, True) for n in (0, 30, 60, 90)]
        np.testing.assert_array_equal(np.hstack([block.samples for block in blocks]), SAMPLES)
        np.testing.assert_array_equal(stream.read(7, 93), SAMPLES[:, 7:])
        with pytest.raises(ValueError, match="from 7 to 100"):
            stream.read(7, 94)
    with pytest.raises(ValueError, match="closed"):
        stream.read(0, 1)


def test_no_block_spans_a_gap_and_an_estimated_gap_is_marked(tmp_path):
    captures = [
        {"global_index": 500},
        {"sample_start": 40, "global_index": 547, "datetime": "2025-01-01T00:00:00Z"},
        {"sample_start": 70, "datetime": "2025-01-01T00:00:01Z"},
    ]
    path = write_sigmf(tmp_path / "a", encode(SAMPLES[0]), captures=captures)
    with pytest.warns(RecordingWarning, match="jumps by 1 s"):
        stream = SampleStream(path, SMALL)
    with stream:
        blocks = list(stream.blocks())
        with pytest.raises(ValueError, match="does not have all"):
            stream.read(39, 2)
    assert [(block.first, block.is_aligned) for block in blocks[:2]] == [(0, True), (47, True)]
    assert blocks[2].first == pytest.approx(SMALL.sample_rate_hz, rel=1e-4)
    assert not blocks[2].is_aligned
    np.testing.assert_array_equal(np.hstack([block.samples for block in blocks]), SAMPLES[:1])


@pytest.mark.parametrize(("datatype", "dtype"), [("ci16_le", np.int16), ("cf32_le", np.complex64)])
def test_native_frames_are_views_that_skip_the_prefixes(tmp_path, datatype, dtype):
    frames = noise(5000, 3, 2, 40)
    path = write_sigmf(tmp_path / "a", encode(in_time_order(frames), datatype), datatype, num_channels=2)
    with Recording(path, PAIR, n_symbols=3, cp="included", start_samples=120) as recording:
        blocks = [block.samples for block in recording.blocks(native=True)]
        unframed = recording.reader.read(0, 40, native=True)
    assert len(blocks) > 1
    assert {block.dtype.type for block in (*blocks, unframed)} == {dtype}
    assert not blocks[0].flags.c_contiguous
    np.testing.assert_array_equal(as_complex(np.concatenate(blocks)), frames[1:, ..., 8:])
    np.testing.assert_array_equal(as_complex(unframed), frames[0, 0])


@pytest.mark.parametrize("datatype", ["ci16_le", "ci16_be", "cf32_le", "ci8"])
@pytest.mark.parametrize("second_header", [0, 6])
def test_native_samples_behind_odd_headers_are_aligned_and_right(tmp_path, datatype, second_header):
    data = (
        b"abc" + encode(SAMPLES[0, :50], datatype) + bytes(second_header) + encode(SAMPLES[0, 50:], datatype)
    )
    captures = [{"header_bytes": 3}, {"sample_start": 50, "header_bytes": second_header}]
    path = write_sigmf(tmp_path / "a", data, datatype, captures)
    with SampleStream(path, SMALL) as reader:
        ((_, samples, _),) = reader.blocks(native=True)
    assert samples.flags.aligned
    np.testing.assert_array_equal(as_complex(samples), SAMPLES[:1])


def test_a_file_that_is_cut_after_opening_is_an_error_and_no_crash(tmp_path):
    (path := tmp_path / "a.sc16").write_bytes(encode(noise(32_000), "ci16_le"))
    with Recording(path, SMALL) as recording:
        os.truncate(path, 100)
        with pytest.raises(ValueError, match="became shorter"):
            list(recording.blocks(native=True))
