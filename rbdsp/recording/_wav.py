"""WAV and RF64. Each antenna takes two of the file's channels: I, then Q.

soundfile reads the format. The samples are located here, because it refuses a file with several data chunks,
and silently drops what lies past a length that a stopped recorder left wrong.
"""

import dataclasses
import io
import re
import struct

from rbdsp._samples.report import warn
from rbdsp._samples.types import sigmf_type
from rbdsp.recording._headers import unbroken_source
from rbdsp.recording._request import Request
from rbdsp.recording._source import Description, Source
from rbdsp.recording._storage import Files, Pieces, Region, damage_reported

MAX_CHUNKS = 2_000_000

_TYPES = {
    "PCM_U8": "cu8",
    "PCM_16": "ci16",
    "PCM_24": "ci32",
    "PCM_32": "ci32",
    "FLOAT": "cf32",
    "DOUBLE": "cf64",
}
_CHUNK_NAME = re.compile(rb"[\w ]{4}")


def read_wav(region: Region, files: Files, request: Request) -> Source:
    import soundfile

    riff, order = (b"RIFX", ">") if region.read(0, 4) == b"RIFX" else (b"RIFF", "<")
    with damage_reported(region.name, "a WAV file"):
        form, data = _chunks(region, order)
        encoding, _, rate_hz, _, step = struct.unpack_from(f"{order}HHIIH", form)
    # With a rate of 1 Hz, since soundfile takes neither 0 nor a radar's of more than 2³¹ Hz.
    layout = f"{order}4sI8sI4sI{len(form) - 8}s4sI"
    header = struct.pack(layout, riff, 20 + len(form), b"WAVEfmt ", len(form), form, 1, form[8:], b"data", 0)
    with damage_reported(region.name, f"a WAV file of PCM or floats (it has encoding {encoding:#x})"):
        info = soundfile.info(io.BytesIO(header))
        if info.subtype not in _TYPES:
            raise ValueError(f"it holds {info.subtype_info}")
    if info.channels % 2:
        raise ValueError(
            f"{region.name} has {info.channels} channel(s) of real samples; an antenna needs I and Q"
        )
    name = _TYPES[info.subtype] + ("" if info.subtype == "PCM_U8" else "_be" if order == ">" else "_le")
    is_packed = info.subtype == "PCM_24" and step != 4 * info.channels
    sample_type = dataclasses.replace(sigmf_type(name, ""), is_packed=is_packed)
    if 2 * step != sample_type.size * info.channels:
        raise ValueError(
            f"{region.name} is damaged: {info.channels} channels of {name} do not take {step} bytes"
        )
    return unbroken_source(data, sample_type, info.channels // 2, Description(rate_hz or None), request)


def _chunks(region: Region, order: str) -> tuple[bytes, Pieces]:
    """The format chunk, and all the data chunks that it stands for."""

    def chunk_at(position: int) -> tuple[bytes, int]:
        """No name where no chunk can begin."""
        name, size = struct.unpack(f"{order}4sI", region.read(position, 8).ljust(8, b"\0"))
        may_be_cut = name in (b"data", b"RIFF", b"RF64")
        return name if may_be_cut or (
            _CHUNK_NAME.fullmatch(name) and position + 8 + size <= region.size
        ) else b"", size

    form, data, position, long_size = b"", Pieces(region), 12, 0xFFFFFFFF
    for _ in range(MAX_CHUNKS):
        (name, size), start = chunk_at(position), position + 8
        contents = region.read(start, min(size + size % 2, 64)) if name in (b"fmt ", b"ds64") else b""
        is_further = name in (b"RIFF", b"RF64") or (name == b"fmt " and contents != form)
        if position + 1 >= region.size or (data.size and (is_further or not name)):
            break
        if name == b"fmt ":
            form = contents
        elif name == b"ds64":
            (long_size,) = struct.unpack_from("<Q", contents, 8)
        elif name == b"data":
            size, available = long_size if size == 0xFFFFFFFF else size, max(0, region.size - start)
            if size > available or (available - size > 1 and not chunk_at(start + size + size % 2)[0]):
                # A recorder that is stopped, writes to a pipe or passes 4 GiB leaves a wrong length.
                warn(
                    f"{region.name} declares {size} bytes of samples and holds {available}, which are all "
                    "read"
                )
                size = available
            data.add(start, size)
        position = start + size + size % 2
    else:
        raise ValueError(f"{region.name} is past the limit of {MAX_CHUNKS} chunks")
    if not (form and data.size):
        raise ValueError("it needs a fmt chunk and a data chunk with samples")
    if position + 1 < region.size:
        what = "a further recording" if is_further else "what cannot be read"
        warn(f"{region.name}: {what}, after the first {data.size} bytes of samples, is left out")
    return form, data
