"""Samples as text, converted once into a temporary file of numbers."""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from rbdsp._files.text import open_text
from rbdsp._files.text.numbers import decimal_marks
from rbdsp._files.text.rows import Line, headings_of, numbered_lines, read_rows, split_cells
from rbdsp._samples.report import warn
from rbdsp.recording._arrays import FlatArray, StoredArray
from rbdsp.recording._storage import Files, Region
from rbdsp.recording._text_cells import cell_value, closed_up
from rbdsp.recording._text_layout import (
    choose_columns,
    choose_separator,
    count_titles,
    find_iq_header,
    has_columns,
    warn_if_like_a_row,
)
from rbdsp.recording._variables import Wanted

MAX_FILE_BYTES = 1 << 30
_PROBE_LINES = 200
_PROBE_CHARS = 1 << 18


def read_text_samples(region: Region, files: Files, wanted: Wanted) -> list[StoredArray]:
    """The text's rows and columns. Without headings, 2·`n_channels` real columns are I, Q, I, Q and so on."""
    name, n_channels = region.name, wanted.n_channels
    if region.size > MAX_FILE_BYTES:
        raise ValueError(
            f"{name} is past the limit of {MAX_FILE_BYTES >> 30} GiB for text; use a binary format"
        )
    with open_text(region.open(), name) as text:
        lines = closed_up(numbered_lines(text, name))
        probe, fits = _take_probe(lines), None
        if header := find_iq_header([line for _, line in probe]):
            index, separator, columns = header
            n_titles, width = index + 1, probe[index][1].count(separator) + 1
            fits = functools.partial(has_columns, separator=separator, columns=columns, width=width)
        else:
            separator, width = choose_separator([line for _, line in probe], name)
            if n_titles := count_titles(probe, separator, width):
                warn_if_like_a_row(*probe[n_titles - 1], separator, width, name)
            columns = list(range(width))
        headings = headings_of(probe[n_titles - 1][1], separator) if n_titles else []
        probed = (split_cells(line, separator) for _, line in probe[n_titles:])
        marks = decimal_marks(cell for cells in probed for cell in _at(cells, columns[:50]))
        body = itertools.chain(probe[n_titles:], lines)
        rows = _values(read_rows(body, separator, headings, width, name, fits), columns, marks, name)
        first_rows = list(itertools.islice(rows, max(1, len(probe) - n_titles)))
        is_complex = any(isinstance(value, complex) for row in first_rows for value in row)
        real, imaginary = choose_columns(
            np.array(first_rows), _at(headings, columns), is_complex, n_channels, name
        )

        def chunks() -> Iterator[bytes]:
            remaining = itertools.chain(first_rows, rows)
            while block := list(itertools.islice(remaining, max(1, 50_000 // width))):
                values = np.array(block)
                if values.dtype.kind == "c" and not is_complex:
                    raise ValueError(f"{name} begins with real columns, but later rows hold complex numbers")
                chosen = (
                    np.stack([values[:, real], values[:, imaginary]], -1) if imaginary else values[:, real]
                )
                yield chosen.astype(np.complex128 if is_complex else np.float64).tobytes()

        converted = files.spooled(name, chunks())
    dtype = np.dtype(np.complex128 if is_complex or imaginary else np.float64)
    return [FlatArray(converted, (converted.size // dtype.itemsize // len(real), len(real)), dtype)]


def _take_probe(lines: Iterator[Line]) -> list[Line]:
    probe, n_chars = [], 0
    for entry in lines:
        probe.append(entry)
        n_chars += len(entry[1])
        if len(probe) == _PROBE_LINES or n_chars > _PROBE_CHARS:
            break
    return probe


def _at(cells: list[str], columns: list[int]) -> list[str]:
    return [cells[column] for column in columns if column < len(cells)]


def _values(
    rows: Iterator[tuple[int, list[str]]], columns: list[int], marks: str, name: str
) -> Iterator[list[float | complex]]:
    blank_line, has_begun, has_warned = 0, False, False
    for number, row in rows:
        if not any(cells := _at(row, columns)):
            blank_line = blank_line or (number if has_begun else 0)
            continue
        if blank_line and not has_warned:
            warn(f"{name}, line {blank_line}: empty rows are passed over; for a missing sample, write nan")
            has_warned = True
        has_begun = True
        try:
            yield [cell_value(cell, marks) for cell in cells]
        except ValueError as error:
            raise ValueError(f"{name}, line {number}: {error}") from None
