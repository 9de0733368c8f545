"""The header that GNU Radio's ZeroMQ sinks put in front of the samples when they pass tags."""

import struct
from typing import NamedTuple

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

# A tag's key, value and source are serialised PMT values: a type byte, then big-endian contents.
_SYMBOL, _UNIFORM_VECTOR = 0x02, 0x0A
_FIXED_SIZES = {0x00: 0, 0x01: 0, 0x03: 4, 0x04: 8, 0x05: 16, 0x06: 0, 0x0B: 8, 0x0D: 8}
_PAIRS = (0x07, 0x09)  # a dictionary is a chain of pairs
_SEQUENCES = (0x08, 0x0C)
_ELEMENT_SIZES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)
_RX_TIME_KEY = b"\x02\x00\x07rx_time"
_RX_RATE_KEY = b"\x02\x00\x07rx_rate\x04"  # with the type of its value, a double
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
            position += 8
            key = bytes(message[position : position + len(_RX_RATE_KEY)])
            has_time_break |= tag_offset > 0 and key.startswith(_RX_TIME_KEY)
            if key == _RX_RATE_KEY:
                (rate_hz,) = struct.unpack_from(">d", message, position + len(_RX_RATE_KEY))
            position = _skip_values(message, position, 3)
    except (IndexError, struct.error):
        position = len(message) + 1
    if position > len(message):
        raise ValueError("its tags are damaged")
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
    if _is_one_pmt(message):
        return "it is a PMT from a Message Sink; send a stream, through PDU to Tagged Stream and a plain Sink"
    if len(message) >= _LEAST_TEXT_BYTES and is_text(message):
        return "it is text; send binary I and Q samples"
    return None


def is_text(message: bytes) -> bool:
    return not message.translate(None, _TEXT_BYTES)


def _is_one_pmt(message: bytes) -> bool:
    try:
        return message[0] in (*_PAIRS, _UNIFORM_VECTOR) and _skip_values(message, 0, 1) == len(message)
    except (IndexError, ValueError, struct.error):
        return False


def _skip_values(message: Message, position: int, n_pending: int) -> int:
    """Nothing gives a tag's length, so the samples are found only by walking through every value."""
    while n_pending:
        kind = message[position]
        position, n_pending = position + 1, n_pending - 1
        if kind in _FIXED_SIZES:
            position += _FIXED_SIZES[kind]
        elif kind == _SYMBOL:
            position += 2 + struct.unpack_from(">H", message, position)[0]
        elif kind in _PAIRS:
            n_pending += 2
        elif kind in _SEQUENCES:
            n_pending += struct.unpack_from(">I", message, position)[0]
            position += 4
        elif kind == _UNIFORM_VECTOR:
            element, count, n_padding = struct.unpack_from(">BIB", message, position)
            position += 6 + n_padding + count * _ELEMENT_SIZES[element]
        else:
            raise ValueError(f"a tag holds a value of unknown type {kind:#04x}")
    return position
