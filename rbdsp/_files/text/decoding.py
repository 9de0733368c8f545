"""From bytes to text: byte-order marks, UTF-16, legacy code pages and line ends."""

import codecs
import os
import re
from typing import TextIO

FilePath = str | os.PathLike[str]

MAX_TEXT_BYTES = 32 << 20
_SNIFF_BYTES = 1 << 16

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY_KINDS = (
    (b"PK\x03\x04", "a zip archive or a spreadsheet workbook; save it as CSV or plain text"),
    (b"\xd0\xcf\x11\xe0", "an old Office document; save it as CSV or plain text"),
    (b"\x1f\x8b", "compressed with gzip; unpack it first"),
    (b"{\\rtf", "rich text; save it as plain text"),
)
_CONTROL_BYTE = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]")


def read_text(path: FilePath, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """A file's text, with `\\n` line ends and no invisible marks."""
    return read_text_or_guess(path, max_bytes)[0]


def read_text_or_guess(path: FilePath, max_bytes: int = MAX_TEXT_BYTES) -> tuple[str, bool]:
    """The text, and whether its code page had to be guessed."""
    with open(path, "rb") as file:
        too_long = os.fstat(file.fileno()).st_size > max_bytes
        data = b"" if too_long else file.read(max_bytes + 1)
    if too_long or len(data) > max_bytes:
        raise ValueError(f"{path} is larger than the limit of {max_bytes >> 20} MiB for such a text file")
    return decode(data, str(path))


def decode(data: bytes, where: str) -> tuple[str, bool]:
    """`read_text_or_guess` for bytes already in hand. `where` names them in errors."""
    encoding = _encoding(data[:_SNIFF_BYTES], where)
    try:
        text, is_guessed = data.decode(encoding), False
    except UnicodeDecodeError as error:
        if not encoding.startswith("utf-8"):
            raise ValueError(f"{where} is damaged {encoding.upper()} text: {error.reason}") from None
        # Keys and numbers are ASCII in every legacy code page, so the choice affects only labels.
        text, is_guessed = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace"), True
    return without_invisible(text).rstrip("\0").replace("\r\n", "\n").replace("\r", "\n"), is_guessed


def open_text(path: FilePath, where: str | None = None) -> TextIO:
    """A file too long to hold at once, to be read by lines. Undecodable bytes become U+FFFD."""
    with open(path, "rb") as file:
        encoding = _encoding(file.read(_SNIFF_BYTES), where or str(path))
    return open(path, encoding=encoding, errors="replace")


def looks_like_text(head: bytes) -> bool:
    """Whether a file of unknown kind that starts with these bytes is text with numbers in it."""
    try:
        text = head.decode(_encoding(head, ""), errors="replace")
    except ValueError:
        return False
    return any(map(str.isdigit, text)) and sum(
        " " <= char <= "~" or char.isspace() for char in text
    ) > 0.9 * len(text)


def without_invisible(text: str) -> str:
    return text if text.isascii() and "\x1a" not in text else _INVISIBLE.sub("", text)


def _encoding(head: bytes, where: str) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for magic, kind in _BINARY_KINDS:
        if head.startswith(magic):
            raise ValueError(f"{where} is {kind}")
    # UTF-16 without a mark: mostly ASCII, so every other byte is zero.
    even_zeros, odd_zeros = head[0::2].count(0), head[1::2].count(0)
    if max(even_zeros, odd_zeros) > 0.3 * len(head) and min(even_zeros, odd_zeros) < 0.02 * len(head):
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    if _CONTROL_BYTE.search(head.rstrip(b"\0")):
        raise ValueError(f"{where} holds binary data, not text")
    return "utf-8"
