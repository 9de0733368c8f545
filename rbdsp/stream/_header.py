"""The header that GNU Radio's ZeroMQ sinks put in front of the samples when they pass tags."""

import struct
from typing import NamedTuple

from rbdsp._files import pmt

_HEADER = struct.Struct("=HBQQ")  # magic, version, item offset, number of tags
_MAGIC, _VERSION = 0x5FF0, 1
_SWAPPED_START = struct.pack("=H", _MAGIC)[::-1] + bytes([_VERSION])

_OTHER_STARTS = {
    b"\x93NUMPY": "a .npy file",
    b"\x80\x04\x95": "a Python pickle",
    b"\x80\x05\x95": "a Python pickle",
}
_TEXT_BYTES = bytes(range(32, 127)) + b"\t\r\n"
_LEAST_TEXT_BYTES = 32

# Samples may begin with the magic number by chance, but hardly with so low a count of tags after it.
_MOST_TAGS = 1 << 20


Message = bytes | memoryview


class Header(NamedTuple):
    item_offset: int
    size: int
    """In bytes, with the tags."""
    has_time_break: bool = False
    """A radio stamps its first sample with rx_time, and then the first one after each overflow."""
    sample_rate_hz: float | None = None


def has_header(message: Message) -> bool:
    if len(message) < _HEADER.size:
        return False
    magic, version, _, n_tags = _HEADER.unpack_from(message)
    return bool(magic == _MAGIC and version == _VERSION and n_tags < _MOST_TAGS)


def parse_header(message: Message) -> Header:
    if not has_header(message):
        raise ValueError(foreign_form(bytes(message)) or "it has no tag header")
    _, _, item_offset, n_tags = _HEADER.unpack_from(message)
    position, has_time_break, rate_hz = _HEADER.size, False, None
    try:
        for _ in range(n_tags):
            (tag_offset,) = struct.unpack_from("=Q", message, position)
            key, position = pmt.read_value(message, position + 8)
            value, position = pmt.read_value(message, position)
            _source, position = pmt.read_value(message, position)
            has_time_break |= tag_offset > 0 and key == "rx_time"
            if key == "rx_rate" and isinstance(value, float):
                rate_hz = value
    except (ValueError, struct.error):
        raise ValueError("its tags are damaged") from None
    return Header(item_offset, position, has_time_break, rate_hz)


def plain_header(item_offset: int) -> bytes:
    """That of a message without tags."""
    return _HEADER.pack(_MAGIC, _VERSION, item_offset, 0)


def is_bare_header(message: Message) -> bool:
    try:
        return parse_header(message).size == len(message)
    except ValueError:
        return False


def foreign_form(message: bytes) -> str | None:
    """What a message is, if it is recognisably not a stream sink's samples."""
    if len(message) >= _HEADER.size:
        magic, version, _, n_tags = _HEADER.unpack_from(message)
        if magic == _MAGIC and version != _VERSION and n_tags < _MOST_TAGS:
            return f"its tag header has version {version}, and only {_VERSION} is known"
        if message.startswith(_SWAPPED_START) and n_tags % _MOST_TAGS == 0:
            return "its tag header has the other byte order; turn Pass Tags off, and name the sample type"
    for start, name in _OTHER_STARTS.items():
        if message.startswith(start):
            return f"it is {name}; send the bare samples, as array.tobytes() gives them"
    if pmt.is_message(message):
        return "it is a PMT from a Message Sink; send a stream, through PDU to Tagged Stream and a plain Sink"
    if len(message) >= _LEAST_TEXT_BYTES and is_text(message):
        return "it is text; send binary I and Q samples"
    return None


def is_text(message: bytes) -> bool:
    return not message.translate(None, _TEXT_BYTES)
