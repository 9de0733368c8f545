"""A finished study: NAME.json is the versioned record, and the CSV is a copy of its table."""

import dataclasses
import json
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rbdsp._files.csv import CsvWriter
from rbdsp._files.output import output_file, write_text
from rbdsp._files.system_file import check_version
from rbdsp._files.text import FilePath
from rbdsp.study._plan import Row

FORMAT = "rbdsp-study"
FORMAT_VERSION = 1

_TYPES: dict[str, type] = {"text": str, "integer": np.int64, "number": np.float64}


@dataclasses.dataclass(frozen=True, eq=False)
class Result:
    """A finished study.

    Attributes
    ----------
    name : str
        Of the study and its files.
    kind : {"paper", "sweep"}
        A built-in study, or your own.
    rbdsp_version : str
        The release that ran it.
    trials, seed : int
        As it was run.
    settings : list of dict
        Everything that determined each configuration's outcomes.
    table : numpy.ndarray, shape (n_rows,)
        A structured array with the CSV's columns. An empty cell is NaN.

    Examples
    --------
    >>> sweep = {"name": "mine", "sweep": {"snr_db": [-40, -20]}}
    >>> result = rbdsp.study.run(sweep, "results", trials=2, workers=1, progress=False)
    >>> result.table[["snr_db", "users"]].tolist()
    [(-40.0, 6), (-20.0, 6)]
    """

    name: str
    kind: str
    rbdsp_version: str
    trials: int
    seed: int
    settings: list[dict[str, Any]] = dataclasses.field(repr=False)
    table: NDArray[np.void] = dataclasses.field(repr=False)


HEADER_KEYS = tuple(field.name for field in dataclasses.fields(Result) if field.name != "table")


def load(path: FilePath) -> Result:
    """Reads a finished study, written by this release or an earlier one.

    Parameters
    ----------
    path : str or os.PathLike
        The study's NAME.json.

    Returns
    -------
    Result
        Its settings and its table.

    Examples
    --------
    >>> sweep = {"name": "mine", "sweep": {"snr_db": [-40, -20]}}
    >>> result = rbdsp.study.run(sweep, "results", trials=2, workers=1, progress=False)
    >>> rbdsp.study.load("results/mine.json").trials
    2
    """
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
    write_text(path, f"{{\n{body}\n}}\n")


def save_csv(path: Path, result: Result) -> None:
    with output_file(path) as file:
        CsvWriter(file, result.table.dtype.names or ()).write_rows(_cells(result))


def _cells(result: Result) -> Iterator[list[Any]]:
    for row in result.table.tolist():
        yield [None if isinstance(cell, float) and math.isnan(cell) else cell for cell in row]


def select(table: NDArray, **values: Any) -> NDArray:
    return table[np.logical_and.reduce([table[key] == value for key, value in values.items()])]


def groups(table: NDArray, *keys: str) -> Iterator[tuple[tuple, NDArray]]:
    """The rows for each combination of `keys`, in order of appearance."""
    rows: dict[tuple, list[int]] = {}
    for index, row in enumerate(table):
        rows.setdefault(tuple(row[key].item() for key in keys), []).append(index)
    return ((values, table[indices]) for values, indices in rows.items())
