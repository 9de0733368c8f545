"""The header that GNU Radio's ZeroMQ sinks put in front of the samples when they pass tags."""

import struct
from typing import NamedTuple

_HEADER = struct.Struct("=HBQQ")  # magic, version, item offset, number of tags
_MAGIC, _VERSION = 0x5FF0, 1

# A tag's key, value and source are serialised PMT values: a type byte, then big-endian contents.
_SYMBOL, _UNIFORM_VECTOR = 0x02, 0x0A
_FIXED_SIZES = {0x00: 0, 0x01: 0, 0x03: 4, 0x04: 8, 0x05: 16, 0x06: 0, 0x0B: 8, 0x0D: 8}
_PAIRS = (0x07, 0x09)  # a dictionary is a chain of pairs
_SEQUENCES = (0x08, 0x0C)
_ELEMENT_SIZES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)
_RX_TIME_KEY = b"\x02\x00\x07rx_time"


class Header(NamedTuple):
    item_offset: int
    size: int
    """In bytes, with the tags."""
    has_time_break: bool
    """A radio stamps its first sample with rx_time, and then the first one after each overflow."""


def has_header(message: bytes) -> bool:
    return len(message) >= _HEADER.size and _HEADER.unpack_from(message)[:2] == (_MAGIC, _VERSION)


def parse_header(message: bytes) -> Header:
    if not has_header(message):
        raise ValueError("it has no tag header")
    _, _, item_offset, n_tags = _HEADER.unpack_from(message)
    position, has_time_break = _HEADER.size, False
    try:
        for _ in range(n_tags):
            (tag_offset,) = struct.unpack_from("=Q", message, position)
            has_time_break |= tag_offset > 0 and message.startswith(_RX_TIME_KEY, position + 8)
            position = _skip_values(message, position + 8, 3)
    except (IndexError, struct.error):
        position = len(message) + 1
    if position > len(message):
        raise ValueError("its tags are damaged")
    return Header(item_offset, position, has_time_break)


def _skip_values(message: bytes, position: int, n_pending: int) -> int:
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
