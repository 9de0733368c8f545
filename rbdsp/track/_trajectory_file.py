"""Users' own trajectories, from a table."""

import os

import numpy as np
from numpy.typing import NDArray

from rbdsp._files.text import Table, read_table
from rbdsp.track._trajectory import Trajectory

_CARTESIAN, _POLAR = ("x_m", "y_m"), ("angle_deg", "range_m")
_NAME_COLUMNS = ("user", "id", "name")


def load_trajectories(path: str | os.PathLike[str]) -> list[Trajectory]:
    r"""Reads waypoints from a CSV file with the columns time_s, then x_m and y_m or angle_deg and range_m.

    A column `user` (or `id`, or `name`) tells users apart; they keep the order in which they first appear.

    Parameters
    ----------
    path : path
        The file.

    Returns
    -------
    list of Trajectory
        One for each user.

    Examples
    --------
    >>> with open("drive.csv", "w") as file:
    ...     print("user,time_s,x_m,y_m", "car,0,100,150", "car,1,80,150", sep="\n", file=file)
    >>> [user.name for user in rbdsp.track.load_trajectories("drive.csv")]
    ['car']
    """
    table = read_table(path, ["time_s"], [*_NAME_COLUMNS, *_CARTESIAN, *_POLAR], text=_NAME_COLUMNS)
    x_m, y_m = _positions(table)
    rows_by_name: dict[str, list[int]] = {}
    column = next((name for name in _NAME_COLUMNS if name in table), None)
    for row, name in enumerate(["user 1"] * len(table) if column is None else table[column]):
        if not name:
            raise ValueError(f"{table.where(row)}, column {column}: the cell is empty")
        rows_by_name.setdefault(name, []).append(row)

    trajectories = []
    for name, unsorted in rows_by_name.items():
        rows = np.array(unsorted)[np.argsort(table["time_s"][unsorted], kind="stable")]
        time_s = table["time_s"][rows]
        if len(rows) < 2:
            raise ValueError(f"{table.where(rows[0])}: {name!r} has one waypoint, and needs two or more")
        repeats = np.flatnonzero(np.diff(time_s) == 0)
        if repeats.size:
            hint = "" if column else "; for several users, add a column named user"
            raise ValueError(
                f"{table.where(rows[repeats[0] + 1])}: {name!r} already has a waypoint at "
                f"{time_s[repeats[0]]:g} s{hint}"
            )
        try:
            trajectories.append(Trajectory(time_s, x_m[rows], y_m[rows], name=name))
        except ValueError as error:
            raise ValueError(f"{path}, {name!r}: {error}") from None
    return trajectories


def _positions(table: Table) -> tuple[NDArray, NDArray]:
    if all(name in table for name in _CARTESIAN):
        return table["x_m"], table["y_m"]
    if not all(name in table for name in _POLAR):
        raise ValueError(
            f"{table.path} needs the columns x_m and y_m, or angle_deg and range_m; it has "
            f"{', '.join([*table.columns, *table.ignored])}"
        )
    angle_deg, range_m = table["angle_deg"], table["range_m"]
    for name, bad, wanted in (
        ("angle_deg", (angle_deg < 0) | (angle_deg > 180), "from 0 to 180, with broadside at 90"),
        ("range_m", range_m <= 0, "above zero"),
    ):
        if bad.any():
            row = int(np.argmax(bad))
            raise ValueError(f"{table.where(row)}: {name} must be {wanted}, got {table[name][row]:g}")
    return range_m * np.cos(np.radians(angle_deg)), range_m * np.sin(np.radians(angle_deg))
