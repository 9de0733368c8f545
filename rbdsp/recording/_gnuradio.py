"""GNU Radio's file meta sink: segments of samples, each with a header in front of it or in NAME.hdr."""

import dataclasses
import itertools
import math
import re
from collections.abc import Iterable, Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

from rbdsp._files.pmt import read_dictionary
from rbdsp._samples.report import warn
from rbdsp._samples.types import sigmf_type
from rbdsp.recording._headers import check_stated_type
from rbdsp.recording._request import Request
from rbdsp.recording._segments import FREQUENCY, RATE, RATE_TOLERANCE, also, with_settings_obeyed
from rbdsp.recording._source import (
    WHOLE_SAMPLES,
    Description,
    InterleavedSource,
    Segment,
    Source,
    whole_samples,
)
from rbdsp.recording._storage import Files, Pieces, Region, damage_reported

# A header is a serialised PMT dictionary: a chain of pairs, the first of which has one of these keys.
MAGIC = re.compile(rb"[\x07\x09]\x07\x02\x00[\x04-\x07](?:strt|bytes|rx_rate|rx_time|cplx|type|size|version)")
MAX_SEGMENTS = 1_000_000

_MAX_HEADER_BYTES = 1 << 20
_TYPES = {0: "ci8", 1: "ci16_le", 2: "ci32_le", 3: "ci32_le", 5: "cf32_le", 6: "cf64_le"}
_PLACE_KEYS = {"strt", "bytes", "rx_time", "rx_rate", "rx_freq", "version"}
_MOST_NAMED_TAGS = 100


@dataclasses.dataclass
class _Stretch:
    """Bytes with no gap and no change of tuning. A sample may straddle the headers inside it."""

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
        parts = _parts(region, headers)
        first, *_ = first_part = next(parts)
        # Integers that are not marked complex are how GNU Radio carries interleaved I and Q.
        if first["type"] not in _TYPES or (not first["cplx"] and "f" in _TYPES[first["type"]]):
            raise ValueError(f"{region.name} holds real samples or 64-bit integers; an echo needs I and Q")
        sample_type = sigmf_type(_TYPES[first["type"]], "")
        step = sample_type.size * request.n_channels
        # The rate may count samples, or items that are vectors or halves of them.
        per_item, rate_hz = first["size"] / step, request.system.sample_rate_hz
        is_of_items = math.isclose(first["rx_rate"] * per_item, rate_hz, rel_tol=RATE_TOLERANCE)
        data, tick_bytes = Pieces(region), first["size"] if is_of_items or first["rx_rate"] == 1 else step
        stretches = _stretches(itertools.chain([first_part], parts), data, tick_bytes)
        start_s = sum(map(Fraction, first["rx_time"]), Fraction())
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
    description = Description(start_s=start_s, is_radio_time=True)
    changes = [stretch.settings for stretch in stretches]
    segments = with_settings_obeyed(segments, changes, description, request.system, region.name)
    if description.sample_rate_hz == 1:  # the block's default
        description.sample_rate_hz = None
    source = InterleavedSource(data, sample_type, request.n_channels, segments, description)
    source.may_be_triggered = first["size"] <= tick_bytes
    return source


def _parts(data: Region, detached: Region | None) -> Iterator[tuple[dict[str, Any], int, int]]:
    """Each header, with its extra fields, and the offset and size of its samples."""
    headers, position, offset = detached or data, 0, 0
    for _ in range(MAX_SEGMENTS):
        header, length = read_dictionary(headers.read(position, 512))
        is_whole = all(isinstance(header[key], int) and header[key] >= 0 for key in ("strt", "bytes", "size"))
        if not (is_whole and length <= header["strt"] <= _MAX_HEADER_BYTES and header["size"]):
            raise ValueError(f"the header at byte {position} has impossible lengths")
        if header["strt"] > length:
            header = read_dictionary(headers.read(position + length, header["strt"] - length))[0] | header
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
        yield header, offset, size
        if is_last:
            return
        offset += size
    raise ValueError(f"{data.name} is past the limit of {MAX_SEGMENTS} segments")


def _stretches(
    parts: Iterable[tuple[dict[str, Any], int, int]], data: Pieces, tick_bytes: int
) -> list[_Stretch]:
    """Adds the parts to `data`. A radio stamps the first sample after an overflow, which tells the loss.

    `tick_bytes` are recorded in one period of rx_rate.
    """
    stretches: list[_Stretch] = []
    before: dict[str, Any] = {}
    tags: dict[str, Any] = {}
    changed_tags: set[str] = set()
    position = last_size = n_jumps = 0
    first_jump_s = n_behind = 0.0  # the ticks by which the sink's clock has fallen behind the radio's
    for header, offset, size in parts:
        for key in ("type", "size", "cplx"):
            if header[key] != before.get(key, header[key]):
                raise ValueError(f"{data.name}: a later segment changes the items' {key}")
        if not size:
            continue
        n_lost, is_aligned = 0, True
        if before and before["rx_rate"] > 0:
            times = zip(header["rx_time"], before["rx_time"], strict=True)
            n_elapsed = sum(now - then for now, then in times) * before["rx_rate"]
            n_behind += last_size / tick_bytes - n_elapsed
            # The sink's own stamps count items, and miss a segment that ends at any other tag.
            if n_elapsed and not abs(n_elapsed - last_size / header["size"]) < WHOLE_SAMPLES:
                missing, n_behind = -n_behind, 0.0
                n_lost = round(missing) if 0 < missing < 2**50 else 0
                # A stamp on a vector does not say which of its samples it is for.
                is_aligned = abs(missing - n_lost) < WHOLE_SAMPLES and (
                    header["size"] <= tick_bytes or not n_lost
                )
                if not is_aligned:
                    first_jump_s, n_jumps = first_jump_s or missing / before["rx_rate"], n_jumps + 1
        position += n_lost * tick_bytes
        # Only a tag's first change is reported, so its later ones need no stretch.
        news = {
            key: header[key]
            for key in header.keys() - _PLACE_KEYS - changed_tags
            if header[key] != tags.get(key)
        }
        news = news if len(changed_tags) < _MOST_NAMED_TAGS else {}
        changed_tags.update(news if before else ())
        tags |= news
        is_retuned = any(header.get(key) != before.get(key) for key in ("rx_rate", "rx_freq"))
        if news or is_retuned or n_lost or not is_aligned:
            tuning = {RATE: float(header["rx_rate"]), FREQUENCY: header.get("rx_freq")}
            stretches.append(_Stretch(position, data.size, 0, is_aligned, news | tuning))
        stretches[-1].size += size
        data.add(offset, size)
        before, last_size, position = header, size, position + size
    if n_jumps:
        warn(
            f"{data.name}: rx_time jumps by {first_jump_s:.3g} s{also(n_jumps)}; the recording has a "
            "gap there"
        )
    return stretches
