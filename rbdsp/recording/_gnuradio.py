"""GNU Radio's file meta sink: segments of samples, each with a header in front of it or in NAME.hdr."""

import dataclasses
import math
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rbdsp._samples.report import warn
from rbdsp._samples.types import sigmf_type
from rbdsp.recording._headers import check_stated_type
from rbdsp.recording._request import Request
from rbdsp.recording._segments import FREQUENCY, RATE, RATE_TOLERANCE, also, with_settings_obeyed
from rbdsp.recording._source import Description, InterleavedSource, Segment, Source, whole_samples
from rbdsp.recording._storage import Files, Region, damage_reported, joined

# A header is a serialised PMT dictionary: a chain of pairs, the first of which has one of these keys.
MAGIC = re.compile(rb"[\x07\x09]\x07\x02\x00[\x04-\x07](?:strt|bytes|rx_rate|rx_time|cplx|type|size|version)")
MAX_SEGMENTS = 1_000_000

_MAX_HEADER_BYTES = 1 << 20
_TYPES = {0: "ci8", 1: "ci16_le", 2: "ci32_le", 3: "ci32_le", 5: "cf32_le", 6: "cf64_le"}
_PLACE_KEYS = {"strt", "bytes", "rx_time", "rx_rate", "rx_freq", "version"}
_WHOLE_ITEMS = 0.02  # a radio's time stamps count its samples to well within this

_TRUE, _FALSE, _SYMBOL, _NULL, _UNIFORM_VECTOR = 0x00, 0x01, 0x02, 0x06, 0x0A
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x05: ">16s", 0x0B: ">Q", 0x0D: ">q"}
_PAIRS, _SEQUENCES = (0x07, 0x09), (0x08, 0x0C)
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


@dataclasses.dataclass
class _Stretch:
    """Bytes with no gap and no change of settings. A sample may straddle the headers inside it."""

    position: int
    """Where it would begin if nothing had been lost."""
    offset: int
    size: int
    is_aligned: bool
    settings: dict[str, Any]


def detached_header(path: Path, files: Files) -> Region | None:
    header = path.with_name(f"{path.name}.hdr")
    region = files.open(header) if header.is_file() else None
    return region if region and MAGIC.match(region.read(0, 16)) else None


def read_meta_sink(region: Region, files: Files, request: Request, headers: Region | None = None) -> Source:
    assert request.system is not None
    with damage_reported(region.name, "from GNU Radio's file meta sink"):
        parts = list(_parts(region, headers))
        first = parts[0][0]
        for key in ("type", "size", "cplx"):
            if any(header[key] != first[key] for header, _ in parts):
                raise ValueError(f"{region.name}: a later segment changes the items' {key}")
        # Integers that are not marked complex are how GNU Radio carries interleaved I and Q.
        if first["type"] not in _TYPES or (not first["cplx"] and "f" in _TYPES[first["type"]]):
            raise ValueError(f"{region.name} holds real samples or 64-bit integers; an echo needs I and Q")
        sample_type = sigmf_type(_TYPES[first["type"]], "")
        step = sample_type.size * request.n_channels
        stretches = _stretches(parts, region.name)
        # The rate may count samples, or items that are vectors of them.
        per_item = first["size"] / step
        is_of_items = math.isclose(
            first["rx_rate"] * per_item, request.system.sample_rate_hz, rel_tol=RATE_TOLERANCE
        )
    check_stated_type(sample_type, request, region.name)
    segments, n_breaks = [], 0
    for stretch in stretches:
        skipped = -stretch.position % step
        size = max(0, stretch.size - skipped)
        count = whole_samples(size, step, region.name) if stretch is stretches[-1] else size // step
        n_breaks += not stretch.is_aligned  # a break takes at least one index, to keep its runs apart
        index = (stretch.position + skipped) // step + n_breaks
        segments.append(Segment(index, count, stretch.offset + skipped, stretch.is_aligned))
        stretch.settings[RATE] *= per_item if is_of_items else 1
    description = Description()
    changes = [stretch.settings for stretch in stretches]
    segments = with_settings_obeyed(segments, changes, description, request.system, region.name)
    if description.sample_rate_hz == 1:  # the block's default
        description.sample_rate_hz = None
    data = joined(region.name, [piece for _, piece in parts])
    return InterleavedSource(data, sample_type, request.n_channels, segments, description)


def _parts(data: Region, detached: Region | None) -> Iterator[tuple[dict[str, Any], Region]]:
    """Each header, with its extra fields, and its samples."""
    headers, position, offset = detached or data, 0, 0
    for _ in range(MAX_SEGMENTS):
        header, length = _dictionary(headers.read(position, 512))
        is_whole = all(isinstance(header[key], int) and header[key] >= 0 for key in ("strt", "bytes", "size"))
        if not (is_whole and length <= header["strt"] <= _MAX_HEADER_BYTES and header["size"]):
            raise ValueError(f"the header at byte {position} has impossible lengths")
        if header["strt"] > length:
            header = _dictionary(headers.read(position + length, header["strt"] - length))[0] | header
        position += header["strt"]
        offset = offset if detached else position
        size, available = header["bytes"], max(0, data.size - offset)
        position += 0 if detached else size
        is_last = size > available or not MAGIC.match(headers.read(position, 16))
        if is_last and size != available:
            # A sink writes a segment's length when it ends, so a flowgraph that was killed leaves zero.
            size = available if size == 0 else min(size, available)
            warn(
                f"{data.name}: its last segment declares {header['bytes']} bytes and holds {available}, "
                f"of which {size} are read"
            )
        yield header, data.part(min(offset, data.size), size)
        if is_last:
            return
        offset += size
    raise ValueError(f"{data.name} is past the limit of {MAX_SEGMENTS} segments")


def _stretches(parts: list[tuple[dict[str, Any], Region]], name: str) -> list[_Stretch]:
    """A radio stamps the first sample after an overflow, so rx_time tells how many were lost."""
    stretches: list[_Stretch] = []
    position = offset = 0
    jumps_s, previous, n_uncounted = [], None, 0.0
    for header, piece in parts:
        if not piece.size:
            continue
        n_lost, is_aligned = 0, True
        if previous is not None:
            before, n_items = previous
            elapsed_s = sum(
                now - then for now, then in zip(header["rx_time"], before["rx_time"], strict=True)
            )
            missing = (elapsed_s * before["rx_rate"] - n_items) if before["rx_rate"] > 0 else 0
            if elapsed_s == 0:  # any other tag begins a segment too, and the sink's clock misses the last one
                n_uncounted += n_items
            elif not abs(missing) < _WHOLE_ITEMS:
                missing, n_uncounted = missing - n_uncounted, 0
                is_aligned = -_WHOLE_ITEMS < missing < 2**50 and abs(missing - round(missing)) < _WHOLE_ITEMS
                n_lost = round(missing) if 0 < missing < 2**50 else 0
                jumps_s += [] if is_aligned else [missing / before["rx_rate"]]
        previous = header, piece.size / header["size"]
        position += n_lost * header["size"]
        settings = {key: value for key, value in header.items() if key not in _PLACE_KEYS}
        settings |= {RATE: float(header["rx_rate"]), FREQUENCY: header.get("rx_freq")}
        if not stretches or n_lost or not is_aligned or settings != stretches[-1].settings:
            stretches.append(_Stretch(position, offset, 0, is_aligned, settings))
        stretches[-1].size += piece.size
        position, offset = position + piece.size, offset + piece.size
    if jumps_s:
        warn(
            f"{name}: rx_time jumps by {jumps_s[0]:.3g} s{also(len(jumps_s))}; the recording has a gap there"
        )
    return stretches


def _dictionary(data: bytes) -> tuple[dict[str, Any], int]:
    """The dictionary at the start of `data`, and its length."""
    fields, position = {}, 0
    while data[position] in _PAIRS:
        (key, value), position = _value(data, position + 1)
        fields[str(key)] = value
    return fields, position + 1


def _value(data: bytes, position: int) -> tuple[Any, int]:
    """A serialised PMT value: a type byte, then big-endian contents."""
    kind, position = data[position], position + 1
    if kind in (_TRUE, _FALSE, _NULL):
        return (None if kind == _NULL else kind == _TRUE), position
    if kind in _NUMBERS:
        return struct.unpack_from(_NUMBERS[kind], data, position)[0], position + struct.calcsize(
            _NUMBERS[kind]
        )
    if kind == _SYMBOL:
        end = position + 2 + struct.unpack_from(">H", data, position)[0]
        return data[position + 2 : end].decode(errors="replace"), end
    if kind == _UNIFORM_VECTOR:
        element, count, n_padding = struct.unpack_from(">BIB", data, position)
        end = position + 6 + n_padding + count * _ELEMENT_BYTES[element]
        return data[position:end], end
    if kind in _SEQUENCES:
        count, position = struct.unpack_from(">I", data, position)[0], position + 4
    elif kind in _PAIRS:
        count = 2
    else:
        raise ValueError(f"a header holds a value of unknown type {kind:#04x}")
    items = []
    for _ in range(count):
        item, position = _value(data, position)
        items.append(item)
    return tuple(items), position
