"""CSV output in which a user's text stays text when a spreadsheet opens it."""

import csv
from collections.abc import Iterable, Sequence
from typing import IO

import numpy as np

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def as_text(text: str) -> str:
    """`text`, behind an apostrophe if a spreadsheet would run it as a formula."""
    if text.startswith(("\t", "\r", "\n")) or text.lstrip().startswith(_FORMULA_STARTS):
        return "'" + text
    return text


class CsvWriter:
    """Writes a header, then rows. Pass numbers as numbers: a string is taken for text. None is empty.

    Open a file with `newline=""` and `encoding="utf-8"`.
    """

    def __init__(self, file: IO[str], header: Sequence[str]) -> None:
        self._plain = csv.writer(file, lineterminator="\n")
        self._quoted = csv.writer(file, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
        self._n_columns = len(header)
        self.write_row(header)

    def write_row(self, row: Sequence[object]) -> None:
        if len(row) != self._n_columns:
            raise ValueError(f"row must have {self._n_columns} cells, got {len(row)}")
        cells = [_cell(value) for value in row]
        # Spreadsheets in many locales split at semicolons and tabs too.
        splits = any(isinstance(cell, str) and any(char in cell for char in ";\t\r") for cell in cells)
        (self._quoted if splits else self._plain).writerow(cells)

    def write_rows(self, rows: Iterable[Sequence[object]]) -> None:
        for row in rows:
            self.write_row(row)


def _cell(value: object) -> object:
    if isinstance(value, np.generic):
        value = value.item()
    return value if value is None or isinstance(value, int | float) else as_text(str(value))
