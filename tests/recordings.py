"""Small recordings for the tests of readers, made without rbdsp's own writer."""

import io
import json
import struct
import tarfile
import warnings

import h5py
import numpy as np

import rbdsp
from rbdsp.recording import Recording

SMALL = rbdsp.System(n_subcarriers=24, n_tx=8, fft_size=32, cp_fraction=0.25)
PAIR = SMALL.replace(n_rx=2)


def noise(*shape, seed=0):
    """Complex samples on an 8-bit grid, which every sample type holds exactly."""
    parts = np.random.default_rng(seed).normal(0, 25, (*shape, 2)).round().clip(-127, 127) / 128
    return (parts[..., 0] + 1j * parts[..., 1]).astype(np.complex64)


def in_time_order(frames):
    """(frame, symbol, rx, sample) -> (time, rx)."""
    return frames.transpose(0, 1, 3, 2).reshape(-1, frames.shape[2])


def encode(samples, datatype="cf32_le"):
    kind, bits = datatype[1], int(datatype[2:].partition("_")[0])
    parts = np.stack([samples.real, samples.imag], axis=-1).astype(np.float64)
    if kind != "f":
        parts = (parts + (kind == "u")) * 2.0 ** (bits - 1)
    return parts.astype(f"{'>' if datatype.endswith('be') else '<'}{kind}{bits // 8}").tobytes()


def metadata(datatype="cf32_le", captures=({},), **fields):
    """Keys are given without `core:`."""
    fields = {"datatype": datatype, "version": "1.2.5", **fields}
    return json.dumps(
        {
            "global": {f"core:{key}": value for key, value in fields.items()},
            "captures": [
                {f"core:{key}": value for key, value in {"sample_start": 0, **capture}.items()}
                for capture in captures
            ],
            "annotations": [],
        }
    )


def write_sigmf(stem, data, datatype="cf32_le", captures=({},), **fields):
    stem.with_suffix(".sigmf-data").write_bytes(data)
    stem.with_suffix(".sigmf-meta").write_text(metadata(datatype, captures, **fields))
    return stem.with_suffix(".sigmf-meta")


def read(path, system=SMALL, **options):
    with Recording(path, system, **options) as recording:
        return recording.read()


def assert_reads(path, frames, system=SMALL, **options):
    """Exactly these frames, with no warning."""
    with warnings.catch_warnings(action="error"):
        numbers, samples = read(path, system, **options)
    assert samples.dtype == np.complex64
    assert numbers.tolist() == list(range(len(frames)))
    np.testing.assert_array_equal(samples, frames, strict=True)


def tagged(item_offset, samples, n_tags=0):
    """A message of a GNU Radio sink that passes tags."""
    return struct.pack("=HBQQ", 0x5FF0, 1, item_offset, n_tags) + encode(samples)


def tar(path, members, mode="w"):
    with tarfile.open(path, mode) as archive:
        for name, data in members.items():
            info = tarfile.TarInfo(name)
            info.size = len(data)
            archive.addfile(info, io.BytesIO(data))
    return path


def mat73(path, **arrays):
    """As MATLAB's save -v7.3 lays a file out."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            pairs = np.empty(array.T.shape, [("real", "f8"), ("imag", "f8")])
            pairs["real"], pairs["imag"] = array.T.real, array.T.imag
            dataset = file.create_dataset(name, data=pairs, compression="gzip")
            dataset.attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return path


def wav(data, n_parts=2, encoding=1, width=2, rate_hz=7_680_000, size=None, tail=b""):
    """`size` is the length that the data chunk declares."""
    form = struct.pack("<HHIIHH", encoding, n_parts, rate_hz, 0, n_parts * width, 8 * width)
    chunks = b"fmt \x10\0\0\0" + form + b"LIST\3\0\0\0odd\0"
    chunks += b"data" + struct.pack("<I", len(data) if size is None else size) + data + tail
    return b"RIFF" + struct.pack("<I", 4 + len(chunks)) + b"WAVE" + chunks


def meta_sink(data, tick, item_bytes=8, is_short=False, **tags):
    """A segment of GNU Radio's file meta sink, stamped `tick` periods of SMALL's sample rate after 7 s."""

    def dictionary(fields):
        entries = (
            b"\x09\x07\x02" + struct.pack(">H", len(key)) + key.encode() + v for key, v in fields.items()
        )
        return b"".join(entries) + b"\6"

    extra = dictionary({key: struct.pack(">Bi", 3, value) for key, value in tags.items()})
    fields = {
        "strt": struct.pack(">BQ", 11, 149 + len(extra)),
        "bytes": struct.pack(">BQ", 11, len(data)),
        "rx_rate": struct.pack(">Bd", 4, SMALL.sample_rate_hz),
        "rx_time": struct.pack(">BIBQBd", 12, 2, 11, 7, 4, tick / SMALL.sample_rate_hz),
        "cplx": bytes([is_short]),
        "type": struct.pack(">Bi", 3, 1 if is_short else 5),
        "size": struct.pack(">Bi", 3, item_bytes),
        "version": struct.pack(">Bi", 3, 0),
    }
    return dictionary(fields) + extra + data
