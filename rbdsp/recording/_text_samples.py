"""Samples as text: `1+2i`, `1 + 2j`, `(1+-2j)`, `(re,im)`, or I and Q columns."""

import collections
import itertools
import math
import re
from collections.abc import Iterator
from typing import TextIO

import numpy as np

from rbdsp._text import open_text, plain_name
from rbdsp._text.decoding import without_invisible
from rbdsp._text.numbers import decimal_marks, parse_number, plain_signs
from rbdsp.recording._arrays import FlatArray, StoredArray
from rbdsp.recording._storage import Files, Region, warn

MAX_FILE_BYTES = 1 << 30
MAX_LINE_CHARS = 1 << 24

_PROBE_LINES = 200
_PROBE_CHARS = 1 << 18
_SEPARATORS = (";", "\t", "|", ",", " ")
_MISSING = {"", "na", "n/a", "#n/a", "null", "none", "-nan(ind)"}
_PAIR = re.compile(r"\(([^(),;]{1,60})[,;]([^(),;]{1,60})\)")
_SPACED_SIGN = re.compile(
    r"(?<=[\d.nNfF]) {0,4}([+-]) {0,4}(?=[+-]?(?:[\d.]|nan|inf)[\w.+*-]{0,40}(?<=[ij])(?!\w))", re.I
)
_SPACED_OPERATOR = re.compile(r"(?<=[\d.nNfF]) {1,4}([+-]) {1,4}")
_UNIT_FIRST = re.compile(r"([+-])[ij]\*?([\d.].*)")
_TITLE = re.compile(r"[^\W\d_]{3}|^[\W_]*[^\W\d_]|\d{1,4}[-/.]\d\d?[-/.]\d|\d:\d\d|^[-=*_ ]+$")
_I_HEADING = re.compile(r"(?:^|_)(?:i|re|real|in_?phase)(?=_|\d|$)")
_Q_HEADING = re.compile(r"(?:^|_)(?:q|im|imag|imaginary|quad|quadrature)(?=_|\d|$)")
_INDEX_HEADING = re.compile(r"|(?:n|k|t|no|idx|index|time|timestamp|sample|subcarrier|unnamed)(?:_.*)?")
_POLAR_HEADING = re.compile(r"(?:^|_)(?:mag|magnitude|abs|amp|amplitude|phase|arg|angle|db|dbm)(?=_|\d|$)")


def open_text_samples(region: Region, files: Files, n_channels: int | None) -> StoredArray:
    """The text's rows and columns. Without headings, 2·`n_channels` real columns are I, Q, I, Q and so on."""
    name = region.name
    if region.size > MAX_FILE_BYTES:
        raise ValueError(
            f"{name} is past the limit of {MAX_FILE_BYTES >> 30} GiB for text; use a binary format"
        )
    with open_text(name) as text:
        lines = _lines(text, name)
        probe = _take_probe(lines)
        separator, width = _choose_separator([line for _, line in probe], name)
        n_titles = _count_titles(probe, separator, width)
        headings = _split(probe[n_titles - 1][1], separator) if n_titles else []
        marks = decimal_marks(cell for _, line in probe[n_titles:] for cell in _split(line, separator)[:50])
        rows = _rows(itertools.chain(probe[n_titles:], lines), separator, width, marks, headings, name)
        first_rows = list(itertools.islice(rows, max(1, len(probe) - n_titles)))
        is_complex = any(isinstance(value, complex) for row in first_rows for value in row)
        real, imaginary = _choose_columns(np.array(first_rows), headings, is_complex, n_channels, name)

        spool, n_rows = files.temporary(), 0
        rows = itertools.chain(first_rows, rows)
        while block := list(itertools.islice(rows, max(1, 50_000 // width))):
            values = np.array(block)
            if values.dtype.kind == "c" and not is_complex:
                raise ValueError(f"{name} begins with real columns, but later rows hold complex numbers")
            chosen = np.stack([values[:, real], values[:, imaginary]], -1) if imaginary else values[:, real]
            spool.write(chosen.astype(np.complex128 if is_complex else np.float64).tobytes())
            n_rows += len(block)
    dtype = np.dtype(np.complex128 if is_complex or imaginary else np.float64)
    return FlatArray(Region(name, spool, 0, spool.tell()), (n_rows, len(real)), dtype)


def _lines(text: TextIO, name: str) -> Iterator[tuple[int, str]]:
    """Numbered lines without comments, with each complex number closed up into one word."""
    for number, line in enumerate(iter(lambda: text.readline(MAX_LINE_CHARS), ""), 1):
        if len(line) == MAX_LINE_CHARS:
            raise ValueError(
                f"{name}, line {number}: past the limit of {MAX_LINE_CHARS} characters in a line"
            )
        indent = "\t" if line.startswith("\t") else ""
        line = plain_signs(without_invisible(line).replace('"', " ").replace("\0", ""))
        if line.startswith(("#", "%", "//")) and not line.upper().startswith("#N/A"):
            line = line.lstrip("#%/ ")
            if not (_I_HEADING.search(plain_name(line[:500])) and _Q_HEADING.search(plain_name(line[:500]))):
                continue  # numpy.savetxt writes headings as a comment, and those are kept
        line = _PAIR.sub(lambda pair: f"{pair[1].strip()}+{pair[2].strip()}j", line)
        line = _SPACED_SIGN.sub(r"\1", _SPACED_OPERATOR.sub(r"\1", line)) if " " in line else line
        if line := line.replace("[", " ").replace("]", " ").strip(" "):
            yield number, indent + line if line[0].isalpha() else line


def _take_probe(lines: Iterator[tuple[int, str]]) -> list[tuple[int, str]]:
    probe, n_chars = [], 0
    for entry in lines:
        probe.append(entry)
        n_chars += len(entry[1])
        if len(probe) == _PROBE_LINES or n_chars > _PROBE_CHARS:
            break
    return probe


def _split(line: str, separator: str) -> list[str]:
    return line.split() if separator == " " else [cell.strip() for cell in line.split(separator)]


def _value(cell: str, marks: str) -> float | complex:
    if "," not in marks:
        try:
            return float(cell)
        except ValueError:
            pass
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


def _width(line: str, separator: str) -> int:
    """The columns up to the last filled one, or 0 if the line is not all numbers."""
    cells = _split(line.rstrip(separator + " "), separator)
    try:
        for cell in cells[:50]:
            _value(cell, "," if "," in cell else "")
    except ValueError:
        return 0
    return len(cells) if any(cells) else 0


def _choose_separator(lines: list[str], name: str) -> tuple[str, int]:
    """The separator under which most lines are rows of numbers of one width; then the one that gives most."""
    best = (0, 0, ",")
    for separator in _SEPARATORS:
        widths = collections.Counter(filter(None, (_width(line, separator) for line in lines)))
        for width, count in widths.items():
            if (count, width) > best[:2]:
                best = (count, width, separator)
    if not best[0]:
        came = f"it starts with {lines[0][:60]!r}" if lines else "it is empty"
        raise ValueError(f"{name} holds no rows of numbers; {came}")
    # 1,2 also reads as one number with a decimal comma, which a row with a gap must not bring about.
    if best[1] == 1 and sum(_width(line, ",") == 2 for line in lines) > 0.9 * best[0]:
        return ",", 2
    return best[2], best[1]


def _count_titles(probe: list[tuple[int, str]], separator: str, width: int) -> int:
    """Only lines with words are passed over: dropping a damaged first row would shift every frame."""
    count = 0
    for index, (_, line) in enumerate(probe):
        if not line.strip(separator + " "):
            continue
        is_column_numbers = width > 1 and line.lstrip(separator) == separator.join(map(str, range(width)))
        is_column_numbers |= line == separator + separator.join(map(str, range(width - 1)))
        is_column_numbers &= not all(re.fullmatch(r"[-\d\s,;|]*", text) for _, text in probe)
        if not is_column_numbers and (_width(line, separator) or not _TITLE.search(line[:500])):
            break
        count = index + 1
    return count


def _rows(
    lines: Iterator[tuple[int, str]], separator: str, width: int, marks: str, headings: list[str], name: str
) -> Iterator[list[float | complex]]:
    blank_line, has_begun, has_warned = 0, False, False
    for number, line in lines:
        cells = _split(line, separator)
        if not any(cells):
            blank_line = blank_line or (number if has_begun else 0)
            continue
        if cells == headings and any(map(str.isalpha, line)):
            continue
        if blank_line and not has_warned:
            warn(f"{name}, line {blank_line}: empty rows are passed over; for a missing sample, write nan")
            has_warned = True
        has_begun = True
        try:
            if len(cells) < width or any(cells[width:]):
                raise ValueError(f"expected {width} columns, got {len(cells)} in {line[:60]!r}")
            yield [_value(cell, marks) for cell in cells[:width]]
        except ValueError as error:
            raise ValueError(f"{name}, line {number}: {error}") from None


def _choose_columns(
    rows: np.ndarray, headings: list[str], is_complex: bool, n_channels: int | None, name: str
) -> tuple[list[int], list[int]]:
    """The columns that hold whole values or real parts, and those that hold imaginary parts."""
    if not rows.size:
        raise ValueError(f"{name} holds no rows of numbers")
    columns = list(range(rows.shape[1]))
    labels = [plain_name(heading) for heading in headings[: len(columns)]]
    if len(labels) == len(columns) and not is_complex:
        real = [column for column in columns if _I_HEADING.search(labels[column])]
        imaginary = [column for column in columns if _Q_HEADING.search(labels[column])]
        if real and len(real) == len(imaginary) and not set(real) & set(imaginary):
            return real, imaginary
        if polar := next((label for label in labels if _POLAR_HEADING.search(label)), None):
            raise ValueError(f"{name} has a column {polar!r}; samples must be complex numbers, or I and Q")
    with np.errstate(all="ignore"):
        steps = np.diff(rows[:, 0])
        counts_up = steps.size > 2 and not steps.imag.any() and bool((steps.real > 0).all())
    is_labelled_index = len(labels) == len(columns) and _INDEX_HEADING.fullmatch(labels[0])
    if len(columns) > 1 and counts_up and (is_labelled_index or steps.size > 15):
        columns = columns[1:]
    if not is_complex and n_channels and len(columns) == 2 * n_channels:
        return columns[0::2], columns[1::2]
    return columns, []
