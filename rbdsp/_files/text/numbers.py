"""Numbers as people type them: decimal commas, grouped digits and typographic signs."""

import re
import unicodedata
from collections.abc import Iterable

_DASHES = str.maketrans(dict.fromkeys("−–‐‑‒", "-") | {"’": "'"})
_PLAIN = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|nan|inf|infinity)", re.IGNORECASE)
_GROUPED = re.compile(r"([+-]?[1-9]\d{0,2}(?P<group>[.,' _])\d{3}(?:(?P=group)\d{3})*)(?P<rest>[.,]\d*)?")
# 1,234 is a thousand and more in London, and little more than one in Berlin.
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.,])[dD](?=[+-]?\d+$)")


def plain_signs(text: str) -> str:
    """`text` with ASCII digits, spaces and minus signs, trimmed."""
    return (text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_DASHES)).strip()


def decimal_marks(cells: Iterable[str]) -> str:
    """The decimal marks that these cells prove to be in use: none, ".", "," or both."""
    marks = set()
    for cell in map(plain_signs, cells):
        if _EITHER_WAY.fullmatch(cell):
            continue
        if grouped := _GROUPED.fullmatch(cell):
            marks.add((grouped["rest"] or "")[:1])
        elif _PLAIN.fullmatch(cell.replace(",", ".")):
            marks.update(mark for mark in ".," if mark in cell)
    return "".join(sorted(marks))


def parse_number(text: str, marks: str = "") -> float:
    """One real number. `marks`, from `decimal_marks`, settles `1,234` or makes it an error."""
    if "," not in marks and "_" not in text:
        try:
            return float(text)
        except ValueError:
            pass
    if any(char in text for char in "⁰¹²³⁴⁵⁶⁷⁸⁹"):  # normalising would turn 10² into 102
        raise ValueError(f"{text.strip()!r} is not a number; write powers of ten as in 1e9")
    cell = plain_signs(text).removeprefix("'")
    if either := _EITHER_WAY.fullmatch(cell):
        if marks != either[1] and (either[1] == "," or "," in marks):
            whole, decimal = cell.replace(either[1], ""), cell.replace(",", ".")
            raise ValueError(f"{cell!r} may mean {whole} or {decimal}; write {whole} or {decimal}0")
    elif (grouped := _GROUPED.fullmatch(cell)) and grouped["group"] != (grouped["rest"] or "")[:1]:
        cell = grouped[1].replace(grouped["group"], "") + (grouped["rest"] or "")
    cell = _FORTRAN_EXPONENT.sub("e", cell).replace(",", ".")
    if not _PLAIN.fullmatch(cell):
        raise ValueError(f"{text.strip()[:40]!r} is not a number")
    return float(cell)
