"""Quantities that a table may give in one of several units or forms."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from rbdsp._files.text import Table

DELAY_UNITS = {"delay_s": 1.0, "delay_us": 1e-6, "delay_ns": 1e-9, "delay_ps": 1e-12}
_UNIT_WORDS = {"m", "mm", "s", "ns", "ps", "deg", "rad", "db", "dbi", "hz", "ghz", "re", "im", "real", "imag"}


def angle_units(stem: str) -> dict[str, float]:
    return {f"{stem}_rad": 1.0, f"{stem}_deg": math.pi / 180}


def in_si_units(table: Table, units: Mapping[str, float], default: float | None = None) -> NDArray:
    """The one column among `units`, scaled by its entry there. Without a `default`, one must be present."""
    present = [name for name in units if name in table]
    if not present and default is not None:
        return np.full(len(table), default)
    if len(present) != 1:
        came = ", ".join([*table.columns, *table.ignored])
        raise ValueError(
            f"{table.path} must have exactly one of the columns {', '.join(units)}; it has {came}"
        )
    return table[present[0]] * units[present[0]]


def complex_columns(stem: str, phase_stem: str) -> tuple[str, ...]:
    return f"{stem}_real", f"{stem}_imag", stem, f"{stem}_db", *angle_units(phase_stem)


def complex_values(table: Table, stem: str, phase_stem: str) -> NDArray[np.complex128]:
    """From real and imaginary parts, or from a size, plain or in dB, and a phase. The default is one."""
    real, imag, size, size_db, *_ = names = complex_columns(stem, phase_stem)
    present = {name for name in names if name in table}
    if present == {real, imag}:
        return np.asarray(table[real] + 1j * table[imag])
    if present & {real, imag} or present >= {size, size_db}:
        raise ValueError(
            f"{table.path} must have either {real} and {imag}, or {size} or {size_db} with {phase_stem}_deg; "
            f"it has {', '.join(sorted(present))}"
        )
    with np.errstate(over="ignore", invalid="ignore"):  # Array refuses what is not finite
        sizes = 10 ** (table[size_db] / 20) if size_db in table else in_si_units(table, {size: 1.0}, 1.0)
        return np.asarray(sizes * np.exp(1j * in_si_units(table, angle_units(phase_stem), 0.0)))


def refuse_ignored(table: Table, words: set[str], known: str) -> None:
    """A column with one of `words` or a unit in its heading is no mere note, and must not be skipped."""
    for heading in table.ignored:
        if set(heading.split("_")) & (words | _UNIT_WORDS):
            raise ValueError(
                f"{table.path}: the column {heading!r} is not understood; the columns are {known}"
            )
