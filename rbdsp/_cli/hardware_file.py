"""Each transmit antenna's delay and phase as a CSV file: `design` writes it, and the estimators read it."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rbdsp._files.columns import DELAY_UNITS, angle_units, in_si_units
from rbdsp._files.csv import CsvWriter
from rbdsp._files.output import output_file
from rbdsp._files.text import read_table
from rbdsp._model.system import System

_PHASE_UNITS = angle_units("phase")


def write_settings(path: Path, delays_s: NDArray, phases_rad: NDArray) -> None:
    with output_file(path) as stream:
        writer = CsvWriter(stream, ("antenna", "delay_ns", "phase_deg"))
        writer.write_rows(zip(range(len(delays_s)), delays_s * 1e9, np.degrees(phases_rad), strict=True))


def read_settings(path: Path, system: System) -> dict[str, NDArray]:
    """The estimator's `delays_s` and `phases_rad`, in the antennas' order."""
    table = read_table(path, (), ("antenna", *DELAY_UNITS, *_PHASE_UNITS))
    if len(table) != system.n_tx:
        raise ValueError(f"{path} has {len(table)} rows, but the system has n_tx = {system.n_tx}")
    antennas = table["antenna"] if "antenna" in table else np.arange(system.n_tx)
    order = np.argsort(antennas)
    if antennas.min() not in (0, 1) or (np.diff(antennas[order]) != 1).any():
        raise ValueError(f"{path}: the antenna column must hold each antenna once, counted from 0 or from 1")
    delays_s = in_si_units(table, DELAY_UNITS)
    spread_s = float(np.ptp(delays_s))
    if system.delay_spread_s > 1 / system.carrier_hz and not 0.01 < spread_s / system.delay_spread_s < 100:
        raise ValueError(
            f"{path}: the delays span {spread_s:g} s, but this system's rainbow needs "
            f"{system.delay_spread_s:g} s; is the unit in the heading right?"
        )
    return {"delays_s": delays_s[order], "phases_rad": in_si_units(table, _PHASE_UNITS)[order]}
