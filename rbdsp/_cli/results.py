"""Estimates as a table, CSV or JSON. Every form has the standard deviations and the flags."""

import collections
import functools
import json
import math
import warnings
from collections.abc import Iterator
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from rbdsp._targets import Flag

FORMATS = ("table", "csv", "json")
COLUMNS = (
    *("frame", "angle_deg", "range_m", "velocity_mps"),
    *("angle_std_deg", "range_std_m", "velocity_std_mps"),
    *("snr_db", "gain_real", "gain_imag", "flags", "flag_names"),
)

_ADVICE = {
    Flag.DOPPLER_AMBIGUOUS: "another velocity fits as well; a lower --max-speed or other pilots may decide",
    Flag.RANGE_AMBIGUOUS: "another range fits about as well",
    Flag.ENDFIRE: "so near the array's axis that the angle is poorly defined",
    Flag.UNRESOLVED: "too close to another target for this method",
    Flag.WEAK: "below the detection threshold, and listed only because --targets asked for it",
    Flag.TARGET_LIMIT: "the frame holds more than --max-targets, or --pilots or --system is wrong",
    Flag.ITERATION_LIMIT: "a solver stopped at its cap",
    Flag.MODEL_MISMATCH: "the fit is poor; check --system, --pilots, --cp, --start and --max-speed",
}
_TABLE_HEADER = "  frame   angle_deg      std     range_m      std  velocity_mps      std  snr_db  flags\n"


@functools.cache
def flag_names(flags: int) -> tuple[str, ...]:
    return tuple(str(flag.name).lower() for flag in Flag if flags & flag)


def rows(found: NDArray[np.void]) -> Iterator[tuple[Any, ...]]:
    """Each target's values in the order of COLUMNS, without the flags' names."""
    columns = (
        *(found["frame"], np.degrees(found["angle_rad"]), found["range_m"], found["velocity_mps"]),
        *(np.degrees(found["angle_std_rad"]), found["range_std_m"], found["velocity_std_mps"]),
        *(found["snr_db"], found["gain"].real, found["gain"].imag, found["flags"]),
    )
    return zip(*(column.tolist() for column in columns), strict=True)


def json_text(row: tuple[Any, ...], first_column: int = 0) -> str:
    """JSON has no infinity and no NaN, so a value that the data leaves undetermined is null."""
    values = [repr(value) if math.isfinite(value) else "null" for value in row[first_column:]]
    return _json_template(first_column, row[-1]) % tuple(values)


@functools.cache
def _json_template(first_column: int, flags: int) -> str:
    """Spares each target a dictionary and json.dumps: printing takes longer than estimating."""
    fields = "".join(f'"{name}": %s, ' for name in COLUMNS[first_column:-1])
    return f'{{{fields}"{COLUMNS[-1]}": {json.dumps(flag_names(flags))}}}'


def _csv_line(row: tuple[Any, ...]) -> str:
    return f"{','.join(map(repr, row))},{'|'.join(flag_names(row[-1]))}\n"


def _table_line(row: tuple[Any, ...]) -> str:
    frame, angle, range_m, velocity, angle_std, range_std, velocity_std, snr_db = row[:8]
    return (
        f"{frame:7d} {angle:11.5f} {angle_std:8.2g} {range_m:11.4f} {range_std:8.2g} "
        f"{velocity:13.3f} {velocity_std:8.2g} {snr_db:7.1f}  {'|'.join(flag_names(row[-1])) or '-'}\n"
    )


class ResultWriter:
    """Streams targets. `close` completes the document, so call it after an error too."""

    def __init__(self, stream: TextIO, form: str) -> None:
        self._stream, self._form, self._is_empty = stream, form, True
        stream.write({"table": _TABLE_HEADER, "csv": ",".join(COLUMNS) + "\n", "json": "["}[form])

    def write(self, found: NDArray[np.void]) -> None:
        lines = map({"table": _table_line, "csv": _csv_line, "json": json_text}[self._form], rows(found))
        if self._form != "json":
            self._stream.write("".join(lines))
        elif found.size:
            self._stream.write(("\n" if self._is_empty else ",\n") + ",\n".join(lines))
            self._is_empty = False

    def close(self) -> None:
        if self._form == "json":
            self._stream.write("\n]\n")
        self._stream.flush()


class Tally:
    """Counts targets and flags, to explain them once at the end."""

    def __init__(self) -> None:
        self.n_frames = self.n_targets = 0
        self._flagged: collections.Counter[Flag] = collections.Counter()

    def add(self, n_frames: int, found: NDArray[np.void]) -> None:
        self.n_frames += n_frames
        self.n_targets += found.size
        if found["flags"].any():
            self._flagged.update({flag: int(np.count_nonzero(found["flags"] & int(flag))) for flag in Flag})

    def explain_flags(self) -> None:
        for flag, count in (+self._flagged).items():
            advice = f": {_ADVICE[flag]}" if flag in _ADVICE else ""
            warnings.warn(
                f"{count} of {self.n_targets} targets are flagged {flag_names(flag)[0]}{advice}", stacklevel=1
            )

    def __str__(self) -> str:
        return f"{counted(self.n_targets, 'target')} in {counted(self.n_frames, 'frame')}"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
