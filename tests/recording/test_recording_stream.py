"""A recording's samples without frames."""

import numpy as np
import pytest

from rbdsp.recording import RecordingWarning, SampleStream
from tests.recordings import PAIR, SMALL, encode, noise, write_sigmf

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
