"""Tables with named columns: any common separator, with titles, comments and empty rows around them."""

import csv
import dataclasses
import difflib
import io
import math
import re
import unicodedata
import warnings
from collections.abc import Collection, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from rbdsp._files.text.decoding import FilePath, read_text_or_guess
from rbdsp._files.text.names import plain_name
from rbdsp._files.text.numbers import SPREADSHEET_ERROR, decimal_marks, parse_number

_SEPARATORS = ("\t", ";", ",", "|", " ")
_MAX_TITLE_LINES = 100


@dataclasses.dataclass(frozen=True)
class Table:
    """The columns that were asked for and found: float64 arrays, or arrays of str for text columns."""

    path: str
    columns: dict[str, NDArray]
    lines: list[int]
    """Each row's line in the file, from 1."""
    ignored: list[str]
    """The headings that nobody asked for."""

    def __getitem__(self, name: str) -> NDArray:
        return self.columns[name]

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, row: int) -> str:
        """A row's place, to begin an error with."""
        return f"{self.path}, line {self.lines[row]}"


def read_table(
    path: FilePath, required: Sequence[str], optional: Sequence[str] = (), *, text: Collection[str] = ()
) -> Table:
    """The named columns of a table with at least one row. Those in `text` stay text; the rest must be finite.

    Headings match whatever their case, spaces and brackets. Other columns are ignored, unless one looks
    like an absent optional column mistyped.
    """
    contents, is_guessed = read_text_or_guess(path)
    lines = unicodedata.normalize("NFC", contents).split("\n")
    wanted = [*required, *optional]
    header_index, separator, headings = _find_header(lines, wanted, str(path))
    where = f"{path}, line {header_index + 1}"
    ignored = [heading for heading in headings if heading and heading not in wanted]
    for name in wanted:
        if headings.count(name) > 1:
            raise ValueError(f"{where}: the column {name!r} appears more than once")
        if name not in headings:
            near = difflib.get_close_matches(name, ignored, n=1, cutoff=0.6 if name in required else 0.8)
            if near or name in required:
                hint = (
                    f"should {near[0]!r} be that?" if near else f"it has {', '.join(filter(None, headings))}"
                )
                raise ValueError(f"{where}: the header has no column {name!r}; {hint}")

    rows = dict(_rows(lines, header_index + 1, separator, headings, str(path)))
    if not rows:
        raise ValueError(f"{path} has a header but no rows")
    cells = {
        name: [row[headings.index(name)] for row in rows.values()] for name in wanted if name in headings
    }
    marks = decimal_marks(cell for name in cells if name not in text for cell in cells[name])
    table = Table(str(path), {}, list(rows), ignored)
    for name, column in cells.items():
        table.columns[name] = (
            np.array(column, object) if name in text else _numbers(column, name, marks, table)
        )
    doubtful = [cell for name in cells if name in text for cell in cells[name] if not cell.isascii()]
    if is_guessed and doubtful:
        warnings.warn(
            f"{path} is not UTF-8 and was read as Windows-1252; "
            f"if {doubtful[0]!r} looks wrong, save it as UTF-8",
            stacklevel=2,
        )
    return table


def _find_header(lines: list[str], wanted: list[str], path: str) -> tuple[int, str, list[str]]:
    """The line and separator that give the most wanted names. Of equals, the first that is no comment."""
    best_count, best = 0, (0, ",", [""])
    for index, line in enumerate(lines[:_MAX_TITLE_LINES]):
        for separator in _SEPARATORS:
            headings = _headings(line[:10_000], separator)
            count = len(set(headings) & set(wanted))
            replaces_title = index > best[0] and lines[best[0]].lstrip().startswith("#")
            if count > best_count or (count == best_count > 0 and replaces_title):
                best_count, best = count, (index, separator, headings)
    if not best_count:
        came = next(
            (f"it starts with {line.strip()[:60]!r}" for line in lines if line.strip()), "it is empty"
        )
        raise ValueError(f"{path} needs a header line with columns such as {', '.join(wanted)}; {came}")
    return best


def _headings(line: str, separator: str) -> list[str]:
    line = line.strip("# ")  # numpy.savetxt writes its header as a comment
    return [
        plain_name(cell) for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    ]


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#") and not SPREADSHEET_ERROR.match(line.lstrip())


def _rows(
    lines: list[str], start: int, separator: str, headings: list[str], path: str
) -> Iterator[tuple[int, list[str]]]:
    body = "\n".join("" if _is_comment(line) else line.strip(" ") for line in lines[start:])
    if separator == " ":
        body = body.replace("\t", " ")
    reader = csv.reader(io.StringIO(body), delimiter=separator, skipinitialspace=True, strict=False)
    try:
        for row in reader:
            row = [cell.strip() for cell in row]
            line = start + reader.line_num
            is_rule = all(re.fullmatch(r"(:?[-=]{3,}:?)?", cell) for cell in row)
            if is_rule or (plain_name(row[0]) == headings[0] and list(map(plain_name, row)) == headings):
                continue
            if any(row[len(headings) :]) or any(headings[len(row) :]):
                hint = "; with decimal commas, separate the columns with semicolons"
                raise ValueError(
                    f"{path}, line {line}: the header has {len(headings)} columns, and this row {len(row)}"
                    + (hint if separator == "," and len(row) > len(headings) else "")
                )
            yield line, row
    except csv.Error as error:
        raise ValueError(f"{path}, line {start + reader.line_num}: {error}") from None


def _numbers(column: list[str], name: str, marks: str, table: Table) -> NDArray[np.float64]:
    values = np.empty(len(column))
    for row, cell in enumerate(column):
        try:
            if not cell:
                raise ValueError("the cell is empty")
            values[row] = parse_number(cell, marks)
            if not math.isfinite(values[row]):
                raise ValueError(f"{cell!r} is not finite")
        except ValueError as error:
            raise ValueError(f"{table.where(row)}, column {name}: {error}") from None
    return values
