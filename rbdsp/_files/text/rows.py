"""The rows of any table, named or of samples: a line at a time, with what people put around them left out."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TextIO

from rbdsp._files.text.decoding import without_invisible
from rbdsp._files.text.names import plain_name

MAX_LINE_CHARS = 1 << 24
_MOST_HEADER_CHARS = 100_000
SEPARATORS = (";", "\t", "|", ",", " ")

# A row that begins with one of these is damaged data, not a comment.
_SPREADSHEET_ERROR = re.compile(r"#[A-Z][A-Z/0]*[!?]|#N/?[AV]\b|#{3,}[,;\t][-+\d]")
_RULE = re.compile(r"(:?[-=]{3,}:?|```\w*)?")  # or the fence around a block that was copied from Markdown

Line = tuple[int, str]
"""Its number from 1, and its text."""


def numbered_lines(text: TextIO, where: str) -> Iterator[Line]:
    for number, line in enumerate(iter(lambda: text.readline(MAX_LINE_CHARS), ""), 1):
        if len(line) == MAX_LINE_CHARS:
            raise ValueError(
                f"{where}, line {number}: past the limit of {MAX_LINE_CHARS} characters in a line"
            )
        yield number, without_invisible(line).strip(" \n")


def is_comment(line: str, starts: tuple[str, ...] = ("#",)) -> bool:
    return line.lstrip().startswith(starts) and not _SPREADSHEET_ERROR.match(line.lstrip())


def split_cells(line: str, separator: str) -> list[str]:
    if '"' in line:
        return next(_cells([(0, line)], separator, ""), (0, []))[1]
    return line.split() if separator == " " else [cell.strip() for cell in line.split(separator)]


def headings_of(line: str, separator: str) -> list[str]:
    """numpy.savetxt writes its header as a comment."""
    return [plain_name(cell) for cell in split_cells(line[:_MOST_HEADER_CHARS].strip("# "), separator)]


def read_rows(
    lines: Iterable[Line],
    separator: str,
    headings: Sequence[str],
    width: int,
    where: str,
    fits: Callable[[list[str]], bool] | None = None,
) -> Iterator[tuple[int, list[str]]]:
    """Each row's line number and cells; none for an empty row. Rules and repeated headers are left out.

    A row has `width` cells, and any more are empty, unless `fits` lets it pass.
    """
    is_worded = any(map(str.isalpha, "".join(headings)))
    for number, cells in _cells(lines, separator, where):
        if not any(cells):
            yield number, []
        elif all(map(_RULE.fullmatch, cells)) or (is_worded and _is_header(cells, headings)):
            continue
        elif (len(cells) >= width and not any(cells[width:])) or (fits and fits(cells)):
            yield number, cells
        else:
            came = f"{len(cells)} in {separator.join(cells)[:60]!r}"
            if separator == "," and len(cells) > width:
                came += "; with decimal commas, separate the columns with semicolons"
            raise ValueError(f"{where}, line {number}: expected {width} columns, got {came}")


def _is_header(cells: list[str], headings: Sequence[str]) -> bool:
    last = cells[min(len(cells), len(headings)) - 1]  # a quick look, which nearly every row fails
    return not last.lstrip("+-")[:1].isdigit() and list(map(plain_name, cells)) == headings


def _cells(lines: Iterable[Line], separator: str, where: str) -> Iterator[tuple[int, list[str]]]:
    """A quoted cell may go on over several lines; its row has the last one's number."""
    number = 0

    def texts() -> Iterator[str]:
        nonlocal number
        for number, line in lines:  # noqa: B007
            yield (line.replace("\t", " ").strip() if separator == " " else line) + "\n"

    try:
        for row in csv.reader(texts(), delimiter=separator, skipinitialspace=True):
            yield number, [cell.strip() for cell in row]
    except csv.Error as error:
        raise ValueError(f"{where}, line {number}: {error}") from None
