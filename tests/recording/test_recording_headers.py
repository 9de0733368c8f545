"""Samples behind a header or inside a compressed file are read, and other formats are named."""

import bz2
import gzip
import io
import lzma
import struct
import subprocess
import wave
import zlib
from pathlib import Path

import numpy as np
import pytest
import scipy.io.wavfile

from rbdsp.recording import RecordingWarning
from tests.recordings import PAIR, SMALL, assert_reads, encode, in_time_order, noise, read, wav, write_sigmf

FRAMES = noise(6, 1, 1, 32)
SAMPLES = FRAMES.ravel()
SHORTS = encode(SAMPLES, "ci16_le")
RATE_HZ = round(SMALL.sample_rate_hz)


def put(path, data):
    path.write_bytes(data)
    return path


@pytest.mark.parametrize("datatype", ["cu8", "ci16_le", "ci32_le", "cf32_le", "cf64_le"])
def test_wav_as_scipy_writes_it(tmp_path, datatype):
    frames = noise(6, 1, 2, 32)
    dtype = f"{datatype[1]}{int(datatype[2:].removesuffix('_le')) // 8}"
    parts = np.frombuffer(encode(in_time_order(frames), datatype), dtype).reshape(-1, 4)
    scipy.io.wavfile.write(tmp_path / "a.wav", RATE_HZ, parts)
    assert_reads(tmp_path / "a.wav", frames, PAIR)


def test_wav_of_24_bits(tmp_path):
    with wave.open(str(tmp_path / "a.wav"), "wb") as file:
        file.setparams((2, 3, RATE_HZ, 0, "NONE", ""))
        file.writeframes(np.frombuffer(encode(SAMPLES, "ci32_le"), "u1").reshape(-1, 4)[:, 1:].tobytes())
    assert_reads(tmp_path / "a.wav", FRAMES)


def sdriq(bits):
    header = struct.pack("<IQQII", RATE_HZ, 10**11, 0, bits, 0)
    values = (SAMPLES.view("f4") * 2 ** (bits - 1)).astype("<i2" if bits == 16 else "<i4")
    return header + struct.pack("<I", zlib.crc32(header)) + values.tobytes()


HEADED = {
    "wav with a chunk after the samples": wav(SHORTS, tail=b"auxi\4\0\0\0more"),
    "rf64": b"RF64\xff\xff\xff\xffWAVEds64"
    + struct.pack("<IQQQI", 28, 0, len(SHORTS), 0, 0)
    + wav(SHORTS, size=0xFFFFFFFF, tail=b"auxi\4\0\0\0more")[12:],
    "sdrangel 16": sdriq(16),
    "sdrangel 24": sdriq(24),
    "wv": b"{TYPE: SMU-WV,0}{CLOCK:%d}{WAVEFORM-%d:#%b}" % (RATE_HZ, len(SHORTS) + 1, SHORTS),
}


@pytest.mark.parametrize("name", ["a.dat", "a.cf32"])
@pytest.mark.parametrize("kind", HEADED)
def test_a_header_counts_for_more_than_the_name(tmp_path, kind, name):
    path = put(tmp_path / name, HEADED[kind])
    assert_reads(path, FRAMES)
    with pytest.raises(ValueError, match="sample rate of 7680000 Hz"):
        read(path, SMALL.replace(fft_size=64))
    with pytest.raises(ValueError, match="states its own"):
        read(path, sample_type="cf32")


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        (wav(SHORTS, size=0), "declares 0 bytes"),
        (wav(SHORTS, size=0x7FFFF000), "holds 768, which are all read"),
        (wav(SHORTS) * 2, "a further recording"),
    ],
    ids=["stopped", "piped", "twice"],
)
def test_a_wav_file_whose_length_is_wrong(tmp_path, contents, message):
    with pytest.warns(RecordingWarning, match=message):
        np.testing.assert_array_equal(read(put(tmp_path / "a.wav", contents)).samples, FRAMES)


def test_a_nominal_rate_is_overruled_as_advised(tmp_path):
    path = put(tmp_path / "a.wav", wav(SHORTS, rate_hz=48000))
    with pytest.raises(ValueError, match=r"48000 Hz.*--trust-type"):
        read(path)
    with pytest.warns(RecordingWarning, match="48000 Hz"):
        np.testing.assert_array_equal(read(path, trust_type=True).samples, FRAMES)


@pytest.mark.parametrize(("suffix", "module"), [("gz", gzip), ("bz2", bz2), ("xz", lzma)])
def test_compressed_files(tmp_path, suffix, module):
    np.save(array := io.BytesIO(), FRAMES)
    np.savetxt(text := io.BytesIO(), SAMPLES)
    for name, data in {
        "a.sc16": SHORTS,
        "b": wav(SHORTS),
        "c": array.getvalue(),
        "d.txt": text.getvalue(),
    }.items():
        halves = module.compress(data[:100]) + module.compress(data[100:])
        assert_reads(put(tmp_path / f"{name}.{suffix}", halves), FRAMES)


def test_compressed_sigmf_data(tmp_path):
    path = write_sigmf(tmp_path / "a", b"", "ci16_le")
    packed = put(path.with_suffix(".sigmf-data").rename(tmp_path / "a.sigmf-data.gz"), gzip.compress(SHORTS))
    assert_reads(path, FRAMES)
    assert_reads(packed, FRAMES)


def test_a_cut_gzip_file_gives_the_frames_before_the_cut(tmp_path):
    with pytest.warns(RecordingWarning) as caught:
        numbers, samples = read(put(tmp_path / "a.sc16.gz", gzip.compress(SHORTS)[:-60]))
    assert "cut short" in str(caught[0].message)
    assert 3 <= len(numbers) < 6
    np.testing.assert_array_equal(samples, FRAMES[numbers])


@pytest.mark.parametrize(
    ("head", "message"),
    [
        (wav(SHORTS, n_parts=1)[:56], "1 channel.*needs I and Q"),
        (wav(SHORTS, encoding=2)[:56], "encoding 0x2"),
        (b"RIFF\0\0\0\0WAVEjunk", "damaged or is not a WAV"),
        (b"BLUEEEEIEEEI", "MIDAS BLUE"),
        (b"TDSm\x0e\0\0\0i\x12", "TDMS"),
        (b"<DataFile offset", "Tektronix TIQ"),
        (b"RSASIQHT:1024,1", "Tektronix SIQ"),
        (b"\xd4\xc3\xb2\xa1", "packet capture"),
        (b"ACME recorder 2\nrate=7680000\n", "unknown header of text"),
        (b"fLaC", "convert it to WAV"),
        (b"# Created by Octave 7.3.0\n", "save it with -v7"),
        (b"\x28\xb5\x2f\xfd", "Zstandard.*unpack it"),
        (b"{TYPE: SMU-MWV}", "several segments"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.parametrize("name", ["a.dat", "a.sc16"])
def test_what_is_not_read_is_named(tmp_path, name, head, message):
    with pytest.raises(ValueError, match=message):
        read(put(tmp_path / name, head + SHORTS))


def test_a_file_from_gnu_radios_meta_sink():
    """From GNU Radio 3.10, in segments of 25 samples, with a vector and a dictionary as extra fields."""
    frames = (np.arange(64) * (1 - 2j)).astype(np.complex64).reshape(2, 1, 1, 32)
    assert_reads(Path(__file__).parents[1] / "data" / "gnuradio-meta-sink.dat", frames)


META_SINKS = """
import numpy as np, pmt
from gnuradio import blocks, gr

stream = np.fromfile("stream", np.complex64)

def write(name, samples=stream, tags=(), segment=20, vector=1, detached=False, shorts=False):
    tags = [gr.tag_utils.python_to_tag((offset, pmt.intern(key), value)) for offset, key, value in tags]
    if shorts:
        counts = (samples.view("f4") * 32768).astype(int)
        source = blocks.vector_source_s(counts.tolist(), False, vector, tags)
    else:
        source = blocks.vector_source_c(samples.tolist(), False, vector, tags)
    size, kind = (2, blocks.GR_FILE_SHORT) if shorts else (8, blocks.GR_FILE_FLOAT)
    extra = pmt.make_dict()
    sink = blocks.file_meta_sink(size * vector, name, 7.68e6, 1, kind, not shorts, segment, extra, detached)
    graph = gr.top_block()
    graph.connect(source, sink)
    graph.run()
    sink.close()

def time(offset, sample):
    return offset, "rx_time", pmt.make_tuple(pmt.from_uint64(100), pmt.from_double(0.25 + sample / 7.68e6))

write("detached", detached=True)
write("shorts", shorts=True, segment=51)
write("vectors", vector=32)
write("overflow", np.r_[stream[:40], stream[70:]], [time(0, 0), time(40, 70)])
write("tagged", np.r_[stream[:100], stream[110:]], [time(0, 0), (30, "burst", pmt.PMT_T), time(100, 110)])
write("retuned", tags=[(64 * k, "rx_freq", pmt.from_double(f)) for k, f in enumerate([100e9, 90e9, 100e9])])
"""


@pytest.fixture(scope="module")
def meta_sinks(gnuradio_python, tmp_path_factory):
    folder = tmp_path_factory.mktemp("sinks")
    put(folder / "stream", encode(SAMPLES))
    subprocess.run([gnuradio_python, "-I", "-c", META_SINKS], cwd=folder, check=True, timeout=120)
    return folder


@pytest.mark.parametrize("name", ["detached", "detached.hdr", "shorts", "vectors"])
def test_gnu_radios_meta_sink_in_every_layout(meta_sinks, name):
    assert_reads(meta_sinks / name, FRAMES)


@pytest.mark.parametrize(
    ("name", "whole"), [("overflow", [0, 3, 4, 5]), ("tagged", [0, 1, 2, 4, 5]), ("retuned", [0, 1, 4, 5])]
)
def test_gnu_radios_tags_are_obeyed(meta_sinks, name, whole):
    with pytest.warns(RecordingWarning):
        numbers, samples = read(meta_sinks / name)
    assert numbers.tolist() == whole
    np.testing.assert_array_equal(samples, FRAMES[whole])
