"""Symbol times from a user's file."""

import math
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rbdsp._files.columns import in_si_units
from rbdsp._files.settings import checked_settings
from rbdsp._files.text import FilePath
from rbdsp._files.text.decoding import decode, read_bytes
from rbdsp._files.text.table import parse_table
from rbdsp._model.checks import MAX_SYMBOLS
from rbdsp.recording._arrays import report_cut
from rbdsp.recording._formats import open_array
from rbdsp.recording._storage import Files
from rbdsp.recording._variables import Wanted

_SCALES = {"_s": 1.0, "_ms": 1e-3, "_us": 1e-6, "_μs": 1e-6, "_ns": 1e-9, "": 1.0}
_UNITS = {
    stem + unit: scale
    for stem in ("time", "t", "times", "symbol_time", "symbol_times")
    for unit, scale in _SCALES.items()
}
_HEAD_BYTES = 4096
_MOST_TABLE_BYTES = 4 << 20


def load_symbol_times(path: FilePath) -> NDArray[np.float64]:
    """Read when each of a frame's symbols was sent, from a NumPy, MATLAB, HDF5 or text file.

    Parameters
    ----------
    path : str or path
        One row or column of rising times in seconds. Of several arrays, `symbol_times_s` is taken. In a
        table the column is headed `time_s`, or in another unit `time_ms`, `time_us` or `time_ns`.

    Returns
    -------
    ndarray of float64, shape (n_symbols,)
        In seconds.

    Examples
    --------
    >>> np.savetxt("times.csv", [0, 80, 125], header="Time (us)")
    >>> rbdsp.recording.load_symbol_times("times.csv").round(9).tolist()
    [0.0, 8e-05, 0.000125]
    """
    with Files() as files:
        region = (
            files.open(Path(path)) if Path(path).is_file() else files.spooled(str(path), [read_bytes(path)])
        )
        if _is_headed(region.read(0, _HEAD_BYTES)):
            if region.size > _MOST_TABLE_BYTES:
                raise ValueError(
                    f"{path} is past the limit of {_MOST_TABLE_BYTES >> 20} MiB for symbol times"
                )
            table = parse_table(region.read(0, region.size), region.name, (), tuple(_UNITS))
            times_s = in_si_units(table, _UNITS)
        else:
            array = open_array(region, files, Wanted(role="symbol_times_s"))
            report_cut(array, usable=False)
            if not math.prod(array.shape) == max(array.shape) <= MAX_SYMBOLS:
                raise ValueError(
                    f"{path} must hold one row or column of at most {MAX_SYMBOLS} symbol times, or a table "
                    f"with a column time_s, got shape {array.shape}"
                )
            times_s = array.slab(0, 0, array.shape[0]).ravel()
    try:
        return np.asarray(checked_settings({"symbol_times_s": times_s})["symbol_times_s"])
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _is_headed(head: bytes) -> bool:
    """Text with any word must have a known heading, or milliseconds might be taken for seconds."""
    try:
        return bool(re.search(r"(?i)\b(?!nan|inf)[^\W\d]", decode(head, "")[0]))
    except ValueError:  # binary
        return False
