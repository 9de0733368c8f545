"""A ray tracer's paths, from a table."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._files.text import FilePath, Table, read_table
from rbdsp.multipath._scene import BadPathError, Scene

_CARTESIAN, _POLAR = ("gain_real", "gain_imag"), ("gain_db", "phase_deg")
_DELAYS = {"delay_s": 1.0, "delay_ns": 1e-9}
_ANGLES = {"angle_rad": 1.0, "angle_deg": np.pi / 180}
_USERS = {"user": 1.0, "car": 1.0}


def load_scene(
    path: FilePath, *, period_s: float = 0.01, rcs_m2: ArrayLike = 10.0, baseband: bool = False
) -> Scene:
    r"""Reads a CSV file with one path in each row.

    The columns are gain_real and gain_imag (or gain_db and phase_deg), delay_s (or delay_ns), angle_rad (or
    angle_deg) and doppler_hz. The columns frame, user (or car) and point are 0 where they are left out.

    Parameters
    ----------
    path : path
        The file.
    period_s, rcs_m2, baseband : optional
        As in `Scene`.

    Returns
    -------
    Scene

    Examples
    --------
    >>> with open("paths.csv", "w") as file:
    ...     print("frame,gain_db,phase_deg,delay_ns,angle_deg,doppler_hz", file=file)
    ...     print("0,-88,0,70,45,900", "0,-97,180,110,63,600", "1,-88,0,69.7,45.2,900", sep="\n", file=file)
    >>> rbdsp.multipath.load_scene("paths.csv")
    <Scene of 3 paths to 1 users in 2 frames>
    """
    table = read_table(
        path, ["doppler_hz"], ["frame", "point", *_USERS, *_CARTESIAN, *_POLAR, *_DELAYS, *_ANGLES]
    )
    try:
        return Scene(
            _gains(table),
            _either(table, _DELAYS),
            _either(table, _ANGLES),
            table["doppler_hz"],
            frame=table.columns.get("frame"),
            user=_either(table, _USERS) if _USERS.keys() & table.columns.keys() else None,
            point=table.columns.get("point"),
            period_s=period_s,
            rcs_m2=rcs_m2,
            baseband=baseband,
        )
    except BadPathError as error:
        raise ValueError(f"{table.where(error.index)}: {error.problem}") from None


def _gains(table: Table) -> NDArray[np.complex128]:
    if all(name in table for name in _CARTESIAN):
        return table["gain_real"] + 1j * table["gain_imag"]
    if not all(name in table for name in _POLAR):
        raise _lacking(table, "the columns gain_real and gain_imag, or gain_db and phase_deg")
    if (table["gain_db"] > 0).any():
        row = int(np.argmax(table["gain_db"] > 0))
        raise ValueError(
            f"{table.where(row)}: gain_db must be at most 0, got {table['gain_db'][row]:g}; is it a loss?"
        )
    return 10 ** (table["gain_db"] / 20) * np.exp(1j * np.radians(table["phase_deg"]))


def _either(table: Table, scales: dict[str, float]) -> NDArray[np.float64]:
    """The first of these columns that the table has, in the library's unit."""
    for name, scale in scales.items():
        if name in table:
            return table[name] * scale
    raise _lacking(table, f"a column {' or '.join(scales)}")


def _lacking(table: Table, wanted: str) -> ValueError:
    return ValueError(f"{table.path} needs {wanted}; it has {', '.join([*table.columns, *table.ignored])}")
