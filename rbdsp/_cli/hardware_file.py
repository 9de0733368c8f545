"""Each transmit antenna's delay and phase as a CSV file: `design` writes it, and the estimators read it."""

import io
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rbdsp._files.columns import DELAY_UNITS, angle_units, in_si_units
from rbdsp._files.csv import CsvWriter
from rbdsp._files.text import read_table
from rbdsp._model.system import System

_PHASE_UNITS = angle_units("phase")


def settings_csv(system: System) -> bytes:
    """The transmitter's settings, with each antenna's amplitude if they differ from one."""
    from rbdsp.beams import hardware_settings

    delays_s, phases_rad = hardware_settings(system)
    columns = {
        "antenna": np.arange(system.n_tx),
        "delay_ns": delays_s * 1e9,
        "phase_deg": np.degrees(phases_rad),
    }
    if not np.allclose(amplitudes := np.abs(system.tx_array.weights), 1):
        columns["amplitude"] = amplitudes
    CsvWriter(text := io.StringIO(), list(columns)).write_rows(zip(*columns.values(), strict=True))
    return text.getvalue().encode()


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
    spread_s, designed_s = float(np.ptp(delays_s)), float(np.ptp(system.tx_array.delays_s))
    if designed_s > 1 / system.carrier_hz and not 0.01 < spread_s / designed_s < 100:
        raise ValueError(
            f"{path}: the delays span {spread_s:g} s, but this system's rainbow needs "
            f"{designed_s:g} s; is the unit in the heading right?"
        )
    return {"delays_s": delays_s[order], "phases_rad": in_si_units(table, _PHASE_UNITS)[order]}
