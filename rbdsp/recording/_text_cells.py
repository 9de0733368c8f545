"""Lines and cells of text samples: `1+2i`, `1 + 2j`, `(1+-2j)`, `(re,im)` and plain numbers."""

import math
import re
from collections.abc import Iterable, Iterator

from rbdsp._files.text import plain_name
from rbdsp._files.text.numbers import parse_number, plain_signs
from rbdsp._files.text.rows import Line, is_comment, split_cells

I_HEADING = re.compile(r"(?:^|_)(?:i|re|real|in_?phase)(?=_|\d|$)")
Q_HEADING = re.compile(r"(?:^|_)(?:q|im|imag|imaginary|quad|quadrature)(?=_|\d|$)")
_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-nan(ind)"}
_PAIR = re.compile(r"\(([^(),;]{1,60})[,;]([^(),;]{1,60})\)")
_SPACED_SIGN = re.compile(
    r"(?<=[\d.nNfF]) {0,4}([+-]) {0,4}(?=[+-]?(?:[\d.]|nan|inf)[\w.+*-]{0,40}(?<=[ij])(?!\w))", re.I
)
_SPACED_OPERATOR = re.compile(r"(?<=[\d.nNfF]) {1,4}([+-]) {1,4}")
_UNIT_FIRST = re.compile(r"([+-])[ij]\*?([\d.].*)")


def closed_up(lines: Iterable[Line]) -> Iterator[Line]:
    """The lines without comments, with each complex number as one word."""
    for number, line in lines:
        indent = "\t" if line.startswith("\t") else ""
        line = plain_signs(line.replace('"', " ").replace("\0", ""))
        if is_comment(line, ("#", "%", "//")):
            line = line.lstrip("#%/ ")
            if not (I_HEADING.search(plain_name(line[:500])) and Q_HEADING.search(plain_name(line[:500]))):
                continue  # numpy.savetxt writes headings as a comment, and those are kept
        line = _PAIR.sub(lambda pair: f"{pair[1].strip()}+{pair[2].strip()}j", line)
        line = _SPACED_SIGN.sub(r"\1", _SPACED_OPERATOR.sub(r"\1", line)) if " " in line else line
        if line := line.replace("[", " ").replace("]", " ").strip(" "):
            yield number, indent + line if line[0].isalpha() else line


def cell_value(cell: str, marks: str) -> float | complex:
    if cell[-1:].isdigit() and "j" not in (lower := cell.lower()) and "i" not in lower:
        return parse_number(cell, marks)
    lower = cell.lower()
    if lower in _MISSING:
        return math.nan
    bare = lower.strip("()' ").replace("+-", "-").replace("++", "+")
    if not bare.endswith(("i", "j")):
        bare = _UNIT_FIRST.sub(r"\1\2j", bare)
    if bare.endswith(("i", "j")) and len(bare) > 1:
        try:
            return complex(bare[:-1].rstrip("* ").replace(",", ".") + "j")
        except ValueError:
            raise ValueError(f"{cell[:40]!r} is not a complex number") from None
    return parse_number(cell, marks)


def row_width(line: str, separator: str) -> int:
    """The columns up to the last filled one, or 0 if the line is not all numbers."""
    cells = split_cells(line.rstrip(separator + " "), separator)
    try:
        for cell in cells[:50]:
            cell_value(cell, "," if "," in cell else "")
    except ValueError:
        return 0
    return len(cells) if any(cells) else 0
