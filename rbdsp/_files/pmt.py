"""GNU Radio's serialised PMT values, as in tags and file headers: a type byte, then big-endian contents."""

import struct
from typing import Any

Buffer = bytes | memoryview

_CONSTANTS = {0x00: True, 0x01: False, 0x06: None}
_NUMBERS = {
    kind: struct.Struct(form)
    for kind, form in {0x03: ">i", 0x04: ">d", 0x05: ">16s", 0x0B: ">Q", 0x0D: ">q"}.items()
}
_SYMBOL, _UNIFORM_VECTOR = 0x02, 0x0A
_PAIRS, _SEQUENCES = (0x07, 0x09), (0x08, 0x0C)  # a dictionary is a chain of pairs
_ELEMENT_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


def read_value(data: Buffer, position: int = 0) -> tuple[Any, int]:
    """The value at `position`, and where it ends. Raises ValueError if it is damaged or cut short.

    Numbers, symbols and two of them together, such as a time, are unpacked. Anything larger stays bytes,
    so that no nesting costs memory or stack.
    """
    items: list[Any] = []
    try:
        value, n_items, end = _token(data, position)
        n_pending = n_items
        while n_pending:
            item, n_inner, end = _token(data, end)
            n_pending += n_inner - 1
            if len(items) <= 2:
                items.append(item)
    except (IndexError, struct.error):
        end = len(data) + 1
    if end > len(data):
        raise ValueError("a PMT value is damaged or cut short")
    if n_items:
        value = tuple(items) if n_items == len(items) == 2 else bytes(data[position:end])
    return value, end


def read_dictionary(data: Buffer) -> tuple[dict[str, Any], int]:
    """The dictionary at the start of `data`, and its length."""
    fields, position = {}, 0
    while position + 1 < len(data) and data[position] in _PAIRS and data[position + 1] in _PAIRS:
        key, position = read_value(data, position + 2)
        fields[str(key)], position = read_value(data, position)
    return fields, read_value(data, position)[1]


def is_message(data: Buffer) -> bool:
    """Whether `data` is exactly one pair, dictionary or vector, as a Message Sink sends."""
    try:
        return read_value(data)[1] == len(data) and data[0] in (*_PAIRS, _UNIFORM_VECTOR)
    except ValueError:
        return False


def _token(data: Buffer, position: int) -> tuple[Any, int, int]:
    """A value without those inside it, how many those are, and where the next token begins."""
    kind, start = data[position], position + 1
    if kind == _SYMBOL:
        end = start + 2 + (data[start] << 8 | data[start + 1])
        return str(data[start + 2 : end], "utf-8", "replace"), 0, end
    if number := _NUMBERS.get(kind):
        return number.unpack_from(data, start)[0], 0, start + number.size
    if kind in _CONSTANTS:
        return _CONSTANTS[kind], 0, start
    if kind in _PAIRS:
        return (), 2, start
    if kind in _SEQUENCES:
        return (), struct.unpack_from(">I", data, start)[0], start + 4
    if kind == _UNIFORM_VECTOR:
        element, count, n_padding = struct.unpack_from(">BIB", data, start)
        end = start + 6 + n_padding + count * _ELEMENT_BYTES[element]
        return bytes(data[position:end]), 0, end
    raise ValueError(f"a PMT value has the unknown type {kind:#04x}")
