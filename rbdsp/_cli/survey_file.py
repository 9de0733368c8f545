"""The list of a survey's places."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rbdsp._files.text import Table, read_table
from rbdsp._model.targets import targets

_POLAR, _CARTESIAN = ("angle_deg", "range_m"), ("x_m", "y_m")


class Survey(NamedTuple):
    """`frames` holds the numbers of each place's frames, if the list gives them."""

    places: NDArray[np.void]
    frames: list[range] | None


def read_survey(path: Path) -> Survey:
    table = read_table(path, (), (*_POLAR, *_CARTESIAN, "frame", "last_frame", "velocity_mps"))
    if all(name in table for name in _POLAR):
        angles_deg, ranges_m = table["angle_deg"], table["range_m"]
        _require(
            table, "angle_deg", (angles_deg >= 0) & (angles_deg <= 180), "from 0 to 180, with broadside at 90"
        )
        _require(table, "range_m", ranges_m > 0, "above zero")
        places = targets(np.radians(angles_deg), ranges_m)
    elif all(name in table for name in _CARTESIAN):
        _require(table, "y_m", table["y_m"] > 0, "above zero, in front of the array")
        places = targets(np.arctan2(table["y_m"], table["x_m"]), np.hypot(table["x_m"], table["y_m"]))
    else:
        raise ValueError(
            f"{path} needs the columns angle_deg and range_m, or x_m and y_m; it has "
            f"{', '.join([*table.columns, *table.ignored])}"
        )
    if "velocity_mps" in table:
        _require(table, "velocity_mps", table["velocity_mps"] == 0, "0, as the reflector must stand still")
    if "frame" not in table:
        if "last_frame" in table:
            raise ValueError(f"{path} has the column last_frame, which needs the column frame")
        return Survey(places, None)

    last_name = "last_frame" if "last_frame" in table else "frame"
    firsts, lasts = table["frame"], table[last_name]
    _require(table, "frame", (firsts >= 0) & (firsts % 1 == 0), "a whole number from 0")
    _require(table, last_name, (lasts >= firsts) & (lasts % 1 == 0), "a whole number, and not before frame")
    _require(table, last_name, lasts < 2**53, "a frame's number")
    order = np.argsort(firsts, kind="stable")
    is_own = np.ones(len(order), bool)
    is_own[order[1:]] = firsts[order[1:]] > lasts[order[:-1]]
    _require(table, "frame", is_own, "one that no other place has")
    return Survey(
        places, [range(int(first), int(last) + 1) for first, last in zip(firsts, lasts, strict=True)]
    )


def _require(table: Table, name: str, holds: NDArray[np.bool_], wanted: str) -> None:
    if not holds.all():
        row = int(holds.argmin())
        raise ValueError(f"{table.where(row)}: {name} must be {wanted}, got {table[name][row]:g}")
