"""How text samples are laid out: their separator, titles, and the columns that hold I and Q."""

import collections
import re

import numpy as np

from rbdsp._files.text.rows import SEPARATORS, Line, headings_of, split_cells
from rbdsp._samples.report import warn
from rbdsp.recording._text_cells import (
    I_HEADING,
    Q_HEADING,
    row_width,
)

_TITLE = re.compile(r"[^\W\d_]{3}|^[\W_]*[^\W\d_]|\d{1,4}[-/.]\d\d?[-/.]\d|\d:\d\d|^[-=*_ ]+$")
_INDEX_HEADING = re.compile(r"|(?:n|k|t|no|idx|index|time|timestamp|sample|subcarrier|unnamed)(?:_.*)?")
_POLAR_HEADING = re.compile(r"(?:^|_)(?:mag|magnitude|abs|amp|amplitude|phase|arg|angle|db|dbm)(?=_|\d|$)")


def find_iq_header(lines: list[str]) -> tuple[int, str, list[int]] | None:
    """The last line above the numbers that heads I and Q columns: its place, separator and those columns."""
    found = None
    for index, line in enumerate(lines):
        if found and _is_row_under(lines[found[0]], line, *found[1:]):
            return found
        if any(row_width(line, separator) for separator in SEPARATORS):
            break
        for separator in SEPARATORS[:-1]:  # a space may be part of a heading
            if pairs := _iq_columns(headings_of(line, separator)):
                found = index, separator, sorted(pairs[0] + pairs[1])
                break
    return None


def _iq_columns(labels: list[str]) -> tuple[list[int], list[int]] | None:
    """The columns headed as real parts and as imaginary parts, if they pair up."""
    real = [column for column, label in enumerate(labels) if I_HEADING.search(label)]
    imaginary = [column for column, label in enumerate(labels) if Q_HEADING.search(label)]
    are_paired = real and len(real) == len(imaginary) and not set(real) & set(imaginary)
    return (real, imaginary) if are_paired else None


def _is_row_under(header: str, line: str, separator: str, columns: list[int]) -> bool:
    fits = columns[-1] <= line.count(separator) and row_width(line, separator) <= header.count(separator) + 1
    return fits and row_width(separator.join(line.split(separator)[c] for c in columns), separator) > 0


def has_columns(cells: list[str], separator: str, columns: list[int], width: int) -> bool:
    """Whether a row of another width than its header's still has I and Q in their places."""
    if len(cells) < width:
        return columns[0] == 0 and columns[-1] < len(cells)
    # More cells than headings shift the columns, unless they come from commas in a last remark.
    return columns[-1] < width - 1 and row_width(separator.join(cells), separator) <= width


def choose_separator(lines: list[str], name: str) -> tuple[str, int]:
    """The separator under which most lines are rows of numbers of one width; then the one that gives most."""
    best = (0, 0, ",")
    for separator in SEPARATORS:
        widths = collections.Counter(filter(None, (row_width(line, separator) for line in lines)))
        for width, count in widths.items():
            if (count, width) > best[:2]:
                best = (count, width, separator)
    if not best[0]:
        came = f"it starts with {lines[0][:60]!r}" if lines else "it is empty"
        raise ValueError(f"{name} holds no rows of numbers; {came}")
    # 1,2 also reads as one number with a decimal comma, which a row with a gap must not bring about.
    if best[1] == 1 and sum(row_width(line, ",") == 2 for line in lines) > 0.9 * best[0]:
        return ",", 2
    return best[2], best[1]


def count_titles(probe: list[Line], separator: str, width: int) -> int:
    """Only lines with words are passed over: dropping a damaged first row would shift every frame."""
    count = 0
    for index, (_, line) in enumerate(probe):
        if not line.strip(separator + " "):
            continue
        is_column_numbers = width > 1 and line.lstrip(separator) == separator.join(map(str, range(width)))
        is_column_numbers |= line == separator + separator.join(map(str, range(width - 1)))
        is_column_numbers &= not all(re.fullmatch(r"[-\d\s,;|]*", text) for _, text in probe)
        if not is_column_numbers and (row_width(line, separator) or not _TITLE.search(line[:500])):
            break
        count = index + 1
    return count


def warn_if_like_a_row(number: int, title: str, separator: str, width: int, name: str) -> None:
    cells = split_cells(title, separator)
    if len(cells) == width and any(re.search(r"\d[.,]\d|^[-+]\d|\d[ij]$", cell) for cell in cells):
        warn(
            f"{name}, line {number}: {title[:60]!r} is taken for a title; if it is a damaged sample, every "
            "frame is misaligned"
        )


def choose_columns(
    rows: np.ndarray, headings: list[str], is_complex: bool, n_channels: int | None, name: str
) -> tuple[list[int], list[int]]:
    """The columns that hold whole values or real parts, and those that hold imaginary parts."""
    if not rows.size:
        raise ValueError(f"{name} holds no rows of numbers")
    columns = list(range(rows.shape[1]))
    labels = headings[: len(columns)]
    if len(labels) == len(columns) and not is_complex:
        if pairs := _iq_columns(labels):
            return pairs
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
