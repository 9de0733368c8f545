"""From bytes to text."""

import codecs
import io
import os
import re
from typing import IO, TextIO

from rbdsp._files.signatures import foreign_kind

FilePath = str | os.PathLike[str]

MAX_TEXT_BYTES = 32 << 20
_HEAD_BYTES = 1 << 16
# Each with its precedence. The library's own ranking is made for prose, and among numbers it takes one short
# UTF-8 file in ten for Windows-1252. Numbers are ASCII in any legacy code page, so two stand for all.
_CODE_PAGES = {
    "utf_8": 0,
    "utf_32": 1,
    "utf_16": 1,
    "cp1252": 2,
    "latin_1": 3,
    "utf_16_le": 4,
    "utf_16_be": 4,
}
_NOT_PLAIN_TEXT = re.compile(r"\A\{\\rtf|[\x00-\x08\x0e-\x19\x1c-\x1f]|\A[^\0-\x7f]++\Z")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]")


def read_text(path: FilePath, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """A file's text, with `\\n` line ends and no invisible marks."""
    return decode(read_bytes(path, max_bytes), str(path))[0]


def read_bytes(path: FilePath, max_bytes: int = MAX_TEXT_BYTES) -> bytes:
    with open(path, "rb") as file:
        too_long = os.fstat(file.fileno()).st_size > max_bytes
        data = b"" if too_long else file.read(max_bytes + 1)
    if too_long or len(data) > max_bytes:
        raise ValueError(f"{path} is larger than the limit of {max_bytes >> 20} MiB for such a text file")
    return data


def decode(data: bytes, where: str) -> tuple[str, str]:
    """The text as `read_text` gives it, and its encoding. `where` names the bytes in errors."""
    from charset_normalizer import from_bytes

    # Numbers and symbols are "chaos" to the library, so no share of it rules a code page out.
    data = data.removeprefix(codecs.BOM_UTF8)
    matches = from_bytes(data, cp_isolation=[*_CODE_PAGES], threshold=100, preemptive_behaviour=False)
    for match in sorted(matches, key=lambda match: _CODE_PAGES[match.encoding]):
        text = without_invisible(str(match)).rstrip("\0")
        if not _NOT_PLAIN_TEXT.search(text, 0, _HEAD_BYTES):
            return text.replace("\r\n", "\n").replace("\r", "\n"), match.encoding
    kind = foreign_kind(data[:_HEAD_BYTES])
    raise ValueError(
        f"{where} is {kind.name}; {kind.advice}" if kind else f"{where} holds binary data, not text"
    )


def open_text(file: IO[bytes], where: str) -> TextIO:
    """A file too long to hold at once, to be read by lines. Undecodable bytes become U+FFFD."""
    _, encoding = decode(_whole_characters(file.read(_HEAD_BYTES)), where)
    file.seek(0)
    return io.TextIOWrapper(file, encoding, errors="replace")


def looks_like_text(head: bytes) -> bool:
    """Whether a file of unknown kind that starts with these bytes is text with numbers in it."""
    try:
        text, _ = decode(_whole_characters(head), "")
    except ValueError:
        return False
    n_plain = sum(" " <= char <= "~" or char.isspace() for char in text)
    return any(map(str.isdigit, text)) and n_plain > 0.9 * len(text)


def without_invisible(text: str) -> str:
    return text if text.isascii() and "\x1a" not in text else _INVISIBLE.sub("", text)


def _whole_characters(head: bytes) -> bytes:
    """A file's head may end within a character, but not after an ASCII byte at a multiple of four."""
    return head[: next((end for end in range(len(head), 0, -4) if head[end - 1] < 0x80), None)]
