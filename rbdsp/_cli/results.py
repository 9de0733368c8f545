"""Estimates as a table, CSV or JSON. Every form has the standard deviations and the flags."""

import collections
import functools
import itertools
import warnings
from typing import TextIO

import numpy as np
import orjson
from numpy.typing import NDArray

from rbdsp._model.system import System
from rbdsp._model.targets import Flag
from rbdsp._model.warnings import ConfigurationWarning, RbdspWarning

FORMATS = ("table", "csv", "json")
COLUMNS = (
    *("frame", "angle_deg", "range_m", "velocity_mps"),
    *("angle_std_deg", "range_std_m", "velocity_std_mps"),
    *("snr_db", "gain_real", "gain_imag", "flags", "flag_names"),
)
OBJECT_COLUMNS = ("extent_m", "n_points")

_TABLE_COLUMNS = {
    "frame": "7d",
    "angle_deg": "11.5f",
    "angle_std_deg": "8.2g",
    "range_m": "11.4f",
    "range_std_m": "8.2g",
    "velocity_mps": "13.3f",
    "velocity_std_mps": "8.2g",
    "snr_db": "7.1f",
    "extent_m": "9.2f",
    "n_points": "9d",
}
_ADVICE = {
    Flag.DOPPLER_AMBIGUOUS: "another velocity fits as well; a lower --max-speed or other pilots may decide",
    Flag.RANGE_AMBIGUOUS: "another range fits about as well",
    Flag.ANGLE_AMBIGUOUS: "another angle fits about as well, as in a grating lobe; narrow the coverage",
    Flag.ENDFIRE: "so near the array's axis that the angle is poorly defined",
    Flag.UNRESOLVED: "too close to another target for this method",
    Flag.WEAK: "below the detection threshold, and listed only for --targets or because the frame is swamped",
    Flag.TARGET_LIMIT: "the frame holds more than --max-targets, or the model does not fit it",
    Flag.ITERATION_LIMIT: "a solver stopped at its cap, or the frame at --max-work",
    Flag.MODEL_MISMATCH: "the fit is poor. If no fault is named above, calibrate on a survey, remove "
    "clutter with --reject-static or --background, or check --system, --grid, --cp, --start, --max-speed "
    "and --pilots",
}
_PLANE_WAVE_ADVICE = (
    ". Or it is a user beyond the prefix, or in the near field: lengthen cp_fraction or use --method ml"
)
_POOR_FIT = Flag.MODEL_MISMATCH | Flag.TARGET_LIMIT
# A few poor fits are hard scenes. This share of the targets points at the model.
_POOR_FIT_SHARE = 0.1


@functools.cache
def flag_names(flags: int) -> tuple[str, ...]:
    return tuple(str(flag.name).lower() for flag in Flag if flags & flag)


def _columns(found: NDArray[np.void]) -> dict[str, NDArray]:
    """By name, in the order printed. Flags stand in for their names."""
    values = (
        *(found["frame"], np.degrees(found["angle_rad"]), found["range_m"], found["velocity_mps"]),
        *(np.degrees(found["angle_std_rad"]), found["range_std_m"], found["velocity_std_mps"]),
        *(found["snr_db"], found["gain"].real, found["gain"].imag, found["flags"], found["flags"]),
    )
    extras = {name: found[name] for name in OBJECT_COLUMNS if name in (found.dtype.names or ())}
    return dict(zip(COLUMNS, values, strict=True)) | extras


def _objects(columns: dict[str, NDArray]) -> list[dict[str, object]]:
    values = {name: column.tolist() for name, column in columns.items()}
    values["flag_names"] = map(flag_names, values["flags"])
    rows = zip(*values.values(), strict=True)
    return list(map(dict, map(zip, itertools.repeat(tuple(values)), rows)))  # a comprehension is far slower


def json_lines(numbers: NDArray[np.int64], found: NDArray[np.void]) -> str:
    """A line for each frame. The targets' `frame` is an index into `numbers`."""
    columns = _columns(found)
    edges = np.searchsorted(columns.pop("frame"), np.arange(numbers.size + 1)).tolist()
    targets = _objects(columns)
    return "".join(
        f'{{"frame": {number}, "targets": {orjson.dumps(targets[first:stop]).decode()}}}\n'
        for number, (first, stop) in zip(numbers.tolist(), itertools.pairwise(edges), strict=True)
    )


def _json_rows(columns: dict[str, NDArray]) -> str:
    return "".join(f",\n{orjson.dumps(target).decode()}" for target in _objects(columns))


def _csv_rows(columns: dict[str, NDArray]) -> str:
    cells = {name: _in_full(column) for name, column in columns.items()}
    cells["flag_names"] = ["|".join(flag_names(flags)) for flags in columns["flags"].tolist()]
    return "".join(",".join(row) + "\n" for row in zip(*cells.values(), strict=True))


def _in_full(column: NDArray) -> list[str]:
    """orjson prints numbers four times as fast as the csv module does, but has no infinity."""
    texts = orjson.dumps(column.copy(), option=orjson.OPT_SERIALIZE_NUMPY).decode()[1:-1].split(",")
    for index in np.flatnonzero(~np.isfinite(column)):
        texts[index] = str(column[index])
    return texts


def _table_rows(columns: dict[str, NDArray]) -> str:
    shown = [name for name in _TABLE_COLUMNS if name in columns]
    template = " ".join(f"%{_TABLE_COLUMNS[name]}" for name in shown) + "  %s\n"
    flags = ("|".join(flag_names(flags)) or "-" for flags in columns["flags"].tolist())
    return "".join(
        template % row for row in zip(*(columns[name].tolist() for name in shown), flags, strict=True)
    )


def _table_header(names: tuple[str, ...]) -> str:
    widths = {name: int(float(form[:-1])) for name, form in _TABLE_COLUMNS.items() if name in names}
    titles = (("std" if "_std_" in name else name).rjust(width) for name, width in widths.items())
    return " ".join(titles) + "  flags\n"


class ResultWriter:
    """Streams targets or objects. `close` completes the document, so call it after an error too."""

    def __init__(self, stream: TextIO, form: str, has_objects: bool = False) -> None:
        self._stream, self._form, self._is_empty = stream, form, True
        names = COLUMNS + OBJECT_COLUMNS * has_objects
        stream.write({"table": _table_header(names), "csv": ",".join(names) + "\n", "json": "["}[form])

    def write(self, found: NDArray[np.void]) -> None:
        if not found.size:
            return
        text = {"table": _table_rows, "csv": _csv_rows, "json": _json_rows}[self._form](_columns(found))
        self._stream.write(text.removeprefix(",") if self._is_empty else text)
        self._stream.flush()
        self._is_empty = False

    def close(self) -> None:
        if self._form == "json":
            self._stream.write("\n]\n")
        self._stream.flush()


class Tally:
    """Counts targets and flags, to explain them once at the end."""

    def __init__(self, system: System | None = None, noun: str = "target", method: str = "ml") -> None:
        """With a `system`, a poor fit under the paper's model brings a hint."""
        self.n_frames = self.n_targets = self._n_fragments = 0
        self._system, self._noun = system, noun
        self._needs_plane_waves = method != "ml" and system is not None and system.model == "physical"
        self._flagged: collections.Counter[Flag] = collections.Counter()

    def add(self, n_frames: int, found: NDArray[np.void]) -> None:
        self.n_frames += n_frames
        self.n_targets += found.size
        if found["flags"].any():
            self._flagged.update({flag: int(np.count_nonzero(found["flags"] & int(flag))) for flag in Flag})
            self._n_fragments += 0 if self._system is None else _count_fragments(self._system, found)

    def explain_flags(self) -> None:
        for flag, count in (+self._flagged).items():
            advice = f": {_ADVICE[flag]}" if flag in _ADVICE else ""
            advice += _PLANE_WAVE_ADVICE if flag == Flag.MODEL_MISMATCH and self._needs_plane_waves else ""
            warnings.warn(
                f"{count} of {self.n_targets} {self._noun}s are flagged {flag_names(flag)[0]}{advice}",
                RbdspWarning,
                stacklevel=1,
            )
        n_poor = max(self._n_fragments, *(self._flagged[flag] for flag in _POOR_FIT))
        if (
            n_poor > _POOR_FIT_SHARE * self.n_targets
            and self._system is not None
            and self._system.model == "paper"
        ):
            warnings.warn(_physical_model_hint(self._system), ConfigurationWarning, stacklevel=1)

    def __str__(self) -> str:
        return f"{counted(self.n_targets, self._noun)} in {counted(self.n_frames, 'frame')}"


def _count_fragments(system: System, found: NDArray[np.void]) -> int:
    """Flagged targets in the resolution cell of the one before. A wrong model fits one echo with several."""
    is_fragment = (
        (np.diff(found["frame"]) == 0)
        & (np.abs(np.diff(found["angle_rad"])) < system.angle_resolution_rad)
        & (np.abs(np.diff(found["range_m"])) < system.range_resolution_m)
    )
    return int(np.count_nonzero(found["flags"][1:][is_fragment]))


def _physical_model_hint(system: System) -> str:
    hint = (
        "the paper's model fits poorly. It holds only for far users and a cyclic prefix that covers every "
        "path; for real echoes, try --model physical"
    )
    try:
        system.replace(model="physical")
    except ValueError:
        return f"{hint}, with the radio's own fft_size and cp_fraction in --system"
    return hint


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
