"""Samples as text, converted once into a temporary file of numbers."""

import itertools
from collections.abc import Iterator

import numpy as np

from rbdsp._files.text import open_text
from rbdsp._files.text.numbers import decimal_marks
from rbdsp._samples.report import warn
from rbdsp.recording._arrays import FlatArray, StoredArray
from rbdsp.recording._storage import Files, Region, temporary_space
from rbdsp.recording._text_cells import cell_value, numbered_lines, split_cells
from rbdsp.recording._text_layout import (
    choose_columns,
    choose_separator,
    count_titles,
    find_iq_header,
    only_columns,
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
    with open_text(region.path, name) as text:
        lines = numbered_lines(text, name)
        probe = _take_probe(lines)
        if header := find_iq_header([line for _, line in probe]):
            index, separator, columns = header
            lines = only_columns(itertools.chain(probe[index:], lines), separator, columns, name)
            probe, width, n_titles = _take_probe(lines), len(columns), 1
        else:
            separator, width = choose_separator([line for _, line in probe], name)
            if n_titles := count_titles(probe, separator, width):
                warn_if_like_a_row(*probe[n_titles - 1], separator, width, name)
        headings = split_cells(probe[n_titles - 1][1], separator) if n_titles else []
        marks = decimal_marks(
            cell for _, line in probe[n_titles:] for cell in split_cells(line, separator)[:50]
        )
        rows = _rows(itertools.chain(probe[n_titles:], lines), separator, width, marks, headings, name)
        first_rows = list(itertools.islice(rows, max(1, len(probe) - n_titles)))
        is_complex = any(isinstance(value, complex) for row in first_rows for value in row)
        real, imaginary = choose_columns(np.array(first_rows), headings, is_complex, n_channels, name)

        spool, n_rows = files.temporary(), 0
        rows = itertools.chain(first_rows, rows)
        while block := list(itertools.islice(rows, max(1, 50_000 // width))):
            values = np.array(block)
            if values.dtype.kind == "c" and not is_complex:
                raise ValueError(f"{name} begins with real columns, but later rows hold complex numbers")
            chosen = np.stack([values[:, real], values[:, imaginary]], -1) if imaginary else values[:, real]
            with temporary_space(name):
                spool.write(chosen.astype(np.complex128 if is_complex else np.float64).tobytes())
                spool.flush()
            n_rows += len(block)
    dtype = np.dtype(np.complex128 if is_complex or imaginary else np.float64)
    return [FlatArray(Region(name, spool, 0, spool.tell()), (n_rows, len(real)), dtype)]


def _take_probe(lines: Iterator[tuple[int, str]]) -> list[tuple[int, str]]:
    probe, n_chars = [], 0
    for entry in lines:
        probe.append(entry)
        n_chars += len(entry[1])
        if len(probe) == _PROBE_LINES or n_chars > _PROBE_CHARS:
            break
    return probe


def _rows(
    lines: Iterator[tuple[int, str]], separator: str, width: int, marks: str, headings: list[str], name: str
) -> Iterator[list[float | complex]]:
    blank_line, has_begun, has_warned = 0, False, False
    for number, line in lines:
        cells = split_cells(line, separator)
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
            yield [cell_value(cell, marks) for cell in cells[:width]]
        except ValueError as error:
            raise ValueError(f"{name}, line {number}: {error}") from None
