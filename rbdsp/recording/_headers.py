"""Interleaved I and Q behind a short header: WAV and RF64, SDRangel, and Rohde & Schwarz waveforms."""

import dataclasses
import re
import struct
import zlib

from rbdsp._samples.report import warn
from rbdsp._samples.types import SampleType, headerless_type, sigmf_type
from rbdsp.recording._request import Request
from rbdsp.recording._source import Description, InterleavedSource, Segment, Source, whole_samples
from rbdsp.recording._storage import Files, Region, damage_reported

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_WAV_TYPES = {
    (_PCM, 1): "cu8",
    (_PCM, 2): "ci16",
    (_PCM, 3): "ci32",
    (_PCM, 4): "ci32",
    (_FLOAT, 4): "cf32",
    (_FLOAT, 8): "cf64",
}
_CHUNK_NAME = re.compile(rb"[\w ]{4}")
_MAX_CHUNKS = 1000
_SDRIQ = struct.Struct("<IQQIII")  # rate, frequency, time, bits, filler, CRC of those
_MAX_TAG_BYTES = 1 << 24  # of a waveform's tags, which may hold marker lists


def check_stated_type(stated: SampleType, request: Request, name: str) -> None:
    given = request.sample_type
    if given is not None and headerless_type(given).component != stated.component:
        raise ValueError(f"sample_type is {given}, but {name} states its own, {stated.name}; leave it out")


def _source(
    data: Region, sample_type: SampleType, n_channels: int, description: Description, request: Request
) -> Source:
    check_stated_type(sample_type, request, data.name)
    count = whole_samples(data.size, sample_type.size * n_channels, data.name)
    return InterleavedSource(data, sample_type, n_channels, [Segment(0, count, 0)], description)


def read_wav(region: Region, files: Files, request: Request) -> Source:
    """Each antenna takes two of the file's channels: I, then Q."""
    order = ">" if region.read(0, 4) == b"RIFX" else "<"
    with damage_reported(region.name, "a WAV file"):
        form, data = _wav_chunks(region, order)
        encoding, n_parts, rate_hz, _, step = struct.unpack_from(f"{order}HHIIH", form)
        if encoding == _EXTENSIBLE:
            (encoding,) = struct.unpack_from(f"{order}I", form, 24)
        width = step // n_parts
    if n_parts % 2:
        raise ValueError(f"{region.name} has {n_parts} channel(s) of real samples; an antenna needs I and Q")
    if (encoding, width) not in _WAV_TYPES or step % n_parts:
        raise ValueError(f"{region.name} is a WAV file in encoding {encoding:#x}; save it as PCM or floats")
    name = _WAV_TYPES[encoding, width] + ("" if width == 1 else "_be" if order == ">" else "_le")
    sample_type = dataclasses.replace(sigmf_type(name, ""), is_packed=width == 3)
    return _source(data, sample_type, n_parts // 2, Description(sample_rate_hz=rate_hz or None), request)


def _wav_chunks(region: Region, order: str) -> tuple[bytes, Region]:
    def chunk_at(position: int) -> tuple[bytes, int]:
        head = region.read(position, 8).ljust(8, b"\0")
        return head[:4], struct.unpack_from(f"{order}I", head, 4)[0]

    chunks, position = {}, 12
    for _ in range(_MAX_CHUNKS):
        name, size = chunk_at(position)
        position += 8
        if name == b"data" or position > region.size:
            break
        chunks[name] = region.read(position, min(size, 64))
        position += size + size % 2
    if name != b"data" or b"fmt " not in chunks:
        raise ValueError("it needs a fmt chunk and then a data chunk")
    if size == 0xFFFFFFFF and b"ds64" in chunks:
        (size,) = struct.unpack_from("<Q", chunks[b"ds64"], 8)
    available = region.size - position
    name, next_size = chunk_at(position + size + size % 2) if size < available else (b"", 0)
    if name in (b"RIFF", b"RF64", b"data"):
        warn(f"{region.name}: a further recording, after the first {size} bytes of samples, is left out")
    elif size > available or (
        available - size > 1 and not (_CHUNK_NAME.fullmatch(name) and size + 8 + next_size <= available)
    ):
        # A recorder that is stopped, writes to a pipe or passes 4 GiB leaves a wrong length.
        warn(f"{region.name} declares {size} bytes of samples and holds {available}, which are all read")
        size = available
    return chunks[b"fmt "], region.part(position, size)


def is_sdriq(head: bytes) -> bool:
    return len(head) >= _SDRIQ.size and _SDRIQ.unpack_from(head)[-1] == zlib.crc32(head[: _SDRIQ.size - 4])


def read_sdriq(region: Region, files: Files, request: Request) -> Source:
    if not is_sdriq(head := region.read(0, _SDRIQ.size)):
        raise ValueError(f"{region.name} is damaged: its SDRangel header does not match its checksum")
    rate_hz, frequency_hz, _, bits, _, _ = _SDRIQ.unpack(head)
    if bits not in (16, 24):
        raise ValueError(f"{region.name} has samples of {bits} bits, and SDRangel writes 16 or 24")
    sample_type = dataclasses.replace(sigmf_type("ci16_le" if bits == 16 else "ci32_le", ""), bits=bits)
    data = region.part(_SDRIQ.size, region.size - _SDRIQ.size)
    return _source(data, sample_type, 1, Description(rate_hz or None, frequency_hz), request)


def read_wv(region: Region, files: Files, request: Request) -> Source:
    head = region.read(0, _MAX_TAG_BYTES)
    waveform = re.search(rb"\{WAVEFORM-(\d{1,15}): ?#", head)
    if waveform is None or b"MWV" in head[:32]:
        raise ValueError(
            f"{region.name} is a Rohde & Schwarz waveform that is encrypted, damaged or in several segments; "
            "export one plain segment"
        )
    clock = re.search(
        rb"\{CLOCK: ?(\d{1,15}(?:\.\d{0,20})?(?:[eE][+-]?\d\d?)?) ?\}", head[: waveform.start()]
    )
    data = region.part(waveform.end(), int(waveform[1]) - 1)  # the length counts the # too
    description = Description(sample_rate_hz=float(clock[1]) if clock else None)
    return _source(data, sigmf_type("ci16_le", ""), 1, description, request)
