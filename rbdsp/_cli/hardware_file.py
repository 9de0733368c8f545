"""Each transmit antenna's delay and phase as a CSV file: `design` writes it, and the estimators read it."""

import math
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rbdsp._files.csv import CsvWriter
from rbdsp._files.output import output_file
from rbdsp._files.text import Table, read_table
from rbdsp._model.system import System

_DELAY_UNITS = {"delay_s": 1.0, "delay_us": 1e-6, "delay_ns": 1e-9, "delay_ps": 1e-12}
_PHASE_UNITS = {"phase_rad": 1.0, "phase_deg": math.pi / 180}


def write_settings(path: Path, delays_s: NDArray, phases_rad: NDArray) -> None:
    with output_file(path) as stream:
        writer = CsvWriter(stream, ("antenna", "delay_ns", "phase_deg"))
        writer.write_rows(zip(range(len(delays_s)), delays_s * 1e9, np.degrees(phases_rad), strict=True))


def read_settings(path: Path, system: System) -> dict[str, NDArray]:
    """The estimator's `delays_s` and `phases_rad`, in the antennas' order."""
    table = read_table(path, (), ("antenna", *_DELAY_UNITS, *_PHASE_UNITS))
    if len(table) != system.n_tx:
        raise ValueError(f"{path} has {len(table)} rows, but the system has n_tx = {system.n_tx}")
    antennas = table["antenna"] if "antenna" in table else np.arange(system.n_tx)
    order = np.argsort(antennas)
    if antennas.min() not in (0, 1) or (np.diff(antennas[order]) != 1).any():
        raise ValueError(f"{path}: the antenna column must hold each antenna once, counted from 0 or from 1")
    delays_s = _in_si_units(table, _DELAY_UNITS)
    spread_s = float(np.ptp(delays_s))
    if system.delay_spread_s > 1 / system.carrier_hz and not 0.01 < spread_s / system.delay_spread_s < 100:
        raise ValueError(
            f"{path}: the delays span {spread_s:g} s, but this system's rainbow needs "
            f"{system.delay_spread_s:g} s; is the unit in the heading right?"
        )
    return {"delays_s": delays_s[order], "phases_rad": _in_si_units(table, _PHASE_UNITS)[order]}


def _in_si_units(table: Table, units: dict[str, float]) -> NDArray:
    present = [name for name in units if name in table]
    if len(present) != 1:
        came = ", ".join([*table.columns, *table.ignored])
        raise ValueError(
            f"{table.path} must have exactly one of the columns {', '.join(units)}; it has {came}"
        )
    return table[present[0]] * units[present[0]]
