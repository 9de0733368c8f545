"""Tables with named columns: any common separator, with titles, comments and empty rows around them."""

import dataclasses
import difflib
import io
import itertools
import math
import unicodedata
import warnings
from collections.abc import Collection, Sequence

import numpy as np
from numpy.typing import NDArray

from rbdsp._files.text.decoding import FilePath, decode, read_bytes
from rbdsp._files.text.numbers import decimal_marks, parse_number, plain_signs
from rbdsp._files.text.rows import SEPARATORS, Line, headings_of, is_comment, numbered_lines, read_rows
from rbdsp._model.warnings import ConfigurationWarning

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
    return parse_table(read_bytes(path), str(path), required, optional, text=text)


def parse_table(
    data: bytes,
    path: str,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    text: Collection[str] = (),
) -> Table:
    """`read_table` for bytes already in hand."""
    contents, encoding = decode(data, path)
    lines = numbered_lines(io.StringIO(unicodedata.normalize("NFC", contents)), path)
    top, wanted = list(itertools.islice(lines, _MAX_TITLE_LINES)), [*required, *optional]
    header_index, separator, headings = _find_header(top, wanted, path)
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

    body = (line for line in itertools.chain(top[header_index + 1 :], lines) if not is_comment(line[1]))
    n_named = max(column for column, heading in enumerate(headings) if heading) + 1
    found = read_rows(
        body, separator, headings, len(headings), path, lambda row: n_named <= len(row) < len(headings)
    )
    rows = {number: row for number, row in found if row}
    if not rows:
        raise ValueError(f"{path} has a header but no rows")
    cells = {
        name: [row[headings.index(name)] for row in rows.values()] for name in wanted if name in headings
    }
    numbers = [cell for name in cells if name not in text for cell in cells[name]]
    marks = decimal_marks(numbers) if "," in plain_signs("".join(numbers)) else ""
    table = Table(path, {}, list(rows), ignored)
    for name, column in cells.items():
        table.columns[name] = (
            np.array(column, object) if name in text else _numbers(column, name, marks, table)
        )
    doubtful = [cell for name in cells if name in text for cell in cells[name] if not cell.isascii()]
    if not encoding.startswith("utf") and doubtful:
        warnings.warn(
            f"{path} is not UTF-8 and was read as Windows-1252; "
            f"if {doubtful[0]!r} looks wrong, save it as UTF-8",
            ConfigurationWarning,
            stacklevel=3,
        )
    return table


def _find_header(lines: list[Line], wanted: list[str], path: str) -> tuple[int, str, list[str]]:
    """The line and separator that give the most wanted names. Of equals, the first that is no comment."""
    best_count, best = 0, (0, ",", [""])
    for index, (_, line) in enumerate(lines):
        for separator in SEPARATORS:
            headings = headings_of(line, separator)
            count = len(set(headings) & set(wanted))
            replaces_title = index > best[0] and is_comment(lines[best[0]][1])
            # a,b also reads as a_b, and "time (us)" as two columns; the rows tell which it is.
            splits_it = index == best[0] and len(headings) > len(best[2]) == 1
            splits_it = splits_it and any(
                len(headings_of(row, separator)) > 1 for _, row in lines[index + 1 :]
            )
            if count > best_count or (count == best_count > 0 and (replaces_title or splits_it)):
                best_count, best = count, (index, separator, headings)
    if not best_count:
        came = next(
            (f"it starts with {line.strip()[:60]!r}" for _, line in lines if line.strip()), "it is empty"
        )
        raise ValueError(f"{path} needs a header line with columns such as {', '.join(wanted)}; {came}")
    return best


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
