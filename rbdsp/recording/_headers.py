"""Interleaved I and Q behind a short header: SDRangel's recordings, and Rohde & Schwarz waveforms."""

import dataclasses
import re
import struct
import zlib
from fractions import Fraction

from rbdsp._samples.types import SampleType, headerless_type, sigmf_type
from rbdsp.recording._request import Request
from rbdsp.recording._source import Description, InterleavedSource, Segment, Source, whole_samples
from rbdsp.recording._storage import Files, Pieces, Region

_SDRIQ = struct.Struct("<IQQIII")  # rate, frequency, time, bits, filler, CRC of those
_MAX_TAG_BYTES = 1 << 24  # of a waveform's tags, which may hold marker lists


def check_stated_type(stated: SampleType, request: Request, name: str) -> None:
    given = request.sample_type
    if given is not None and headerless_type(given).component != stated.component:
        raise ValueError(f"sample_type is {given}, but {name} states its own, {stated.name}; leave it out")


def unbroken_source(
    data: Region | Pieces,
    sample_type: SampleType,
    n_channels: int,
    description: Description,
    request: Request,
) -> Source:
    check_stated_type(sample_type, request, data.name)
    count = whole_samples(data.size, sample_type.size * n_channels, data.name)
    return InterleavedSource(data, sample_type, n_channels, [Segment(0, count, 0)], description)


def is_sdriq(head: bytes) -> bool:
    return len(head) >= _SDRIQ.size and _SDRIQ.unpack_from(head)[-1] == zlib.crc32(head[: _SDRIQ.size - 4])


def read_sdriq(region: Region, files: Files, request: Request) -> Source:
    if not is_sdriq(head := region.read(0, _SDRIQ.size)):
        raise ValueError(f"{region.name} is damaged: its SDRangel header does not match its checksum")
    rate_hz, frequency_hz, start_ms, bits, _, _ = _SDRIQ.unpack(head)
    if bits not in (16, 24):
        raise ValueError(f"{region.name} has samples of {bits} bits, and SDRangel writes 16 or 24")
    sample_type = dataclasses.replace(sigmf_type("ci16_le" if bits == 16 else "ci32_le", ""), bits=bits)
    data = region.part(_SDRIQ.size, region.size - _SDRIQ.size)
    return unbroken_source(
        data,
        sample_type,
        1,
        Description(rate_hz or None, frequency_hz, start_s=Fraction(start_ms, 1000)),
        request,
    )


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
    return unbroken_source(data, sigmf_type("ci16_le", ""), 1, description, request)
