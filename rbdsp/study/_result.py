"""A finished study: NAME.json is the versioned record, and the CSV is a copy of its table."""

import contextlib
import dataclasses
import json
import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rbdsp._csv import CsvWriter
from rbdsp._system_file import check_version
from rbdsp._text import FilePath
from rbdsp.study._plan import Row

FORMAT = "rbdsp-study"
FORMAT_VERSION = 1

_TYPES: dict[str, type] = {"text": str, "integer": np.int64, "number": np.float64}


@dataclasses.dataclass(frozen=True, eq=False)
class Result:
    """A finished study. `table` is a structured array with the CSV's columns; an empty cell is NaN."""

    name: str
    kind: str
    rbdsp_version: str
    trials: int
    seed: int
    settings: list[dict[str, Any]] = dataclasses.field(repr=False)
    table: NDArray[np.void] = dataclasses.field(repr=False)


HEADER_KEYS = tuple(field.name for field in dataclasses.fields(Result) if field.name != "table")


def load(path: FilePath) -> Result:
    """The result in a study's NAME.json."""
    try:
        record = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError):
        record = None
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise ValueError(f"{path} is not a study's result; expected the NAME.json that `rbdsp study` wrote")
    try:
        check_version(record["version"], FORMAT_VERSION, "study result")
        table = _table(record["columns"], record["rows"])
        return Result(**{key: record[key] for key in HEADER_KEYS}, table=table)
    except (KeyError, TypeError, AttributeError, OverflowError) as error:
        raise ValueError(f"{path} is damaged: {error!r}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def table_of(rows: Sequence[Row]) -> NDArray[np.void]:
    """Rows with the same keys as one array. Eight digits are far more than any study resolves."""
    columns, cells = {}, []
    for name in rows[0]:
        values = [row[name] for row in rows]
        if any(isinstance(value, str | bool) for value in values):
            columns[name], values = "text", [str(value) for value in values]
        elif all(isinstance(value, int) for value in values):
            columns[name] = "integer"
        else:
            columns[name], values = "number", [float(f"{value:.8g}") for value in values]
        cells.append(values)
    return _table(columns, list(zip(*cells, strict=True)))


def _table(columns: dict[str, str], rows: Sequence[Sequence[Any]]) -> NDArray[np.void]:
    cells = zip(columns.items(), zip(*rows, strict=True), strict=True)
    arrays: dict[str, NDArray] = {name: np.array(values, _TYPES[kind]) for (name, kind), values in cells}
    table = np.empty(len(rows), [(name, array.dtype) for name, array in arrays.items()])
    for name, array in arrays.items():
        table[name] = array
    return table


def save(path: Path, result: Result) -> None:
    dtype = result.table.dtype
    kinds = {"U": "text", "i": "integer", "f": "number"}
    record = {"format": FORMAT, "version": FORMAT_VERSION} | {
        key: getattr(result, key) for key in HEADER_KEYS
    }
    record["columns"] = {name: kinds[dtype[name].kind] for name in dtype.names or ()}
    # JSON has no infinity.
    record["rows"] = [[str(c) if c in (math.inf, -math.inf) else c for c in row] for row in _cells(result)]

    def lines(value: Any) -> str:
        if isinstance(value, list):
            return "[\n" + ",\n".join(f"  {json.dumps(item, allow_nan=False)}" for item in value) + "\n ]"
        return json.dumps(value)

    body = ",\n".join(f' "{key}": {lines(value)}' for key, value in record.items())
    with replacing(path) as scratch:
        scratch.write_text(f"{{\n{body}\n}}\n", encoding="utf-8")


def save_csv(path: Path, result: Result) -> None:
    with replacing(path) as scratch, open(scratch, "w", newline="", encoding="utf-8") as file:
        CsvWriter(file, result.table.dtype.names or ()).write_rows(_cells(result))


def _cells(result: Result) -> Iterator[list[Any]]:
    for row in result.table.tolist():
        yield [None if isinstance(cell, float) and math.isnan(cell) else cell for cell in row]


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path that becomes `path` once it is whole and on disk."""
    scratch = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        yield scratch
        with open(scratch, "rb+") as file:
            os.fsync(file.fileno())
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)
