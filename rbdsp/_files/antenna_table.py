"""A table with one row for each antenna of an array."""

import io
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rbdsp._files.columns import DELAY_UNITS, complex_columns, complex_values, in_si_units, refuse_ignored
from rbdsp._files.csv import CsvWriter
from rbdsp._files.text import read_table
from rbdsp._model.array import Array

_X_UNITS, _Y_UNITS = ({f"{axis}_m": 1.0, f"{axis}_cm": 1e-2, f"{axis}_mm": 1e-3} for axis in "xy")
_WRITTEN = ("x_m", "y_m", "delay_s", "weight_real", "weight_imag")
# "phase" too: unlike a weight, a phase shifter's setting also undoes its delay line's turn of the carrier.
_QUANTITIES = {"x", "y", "z", "position", "delay", "delays", "weight", "weights"}
_QUANTITIES |= {"phase", "gain", "amplitude", "magnitude", "taper", "attenuation"}


def read_antennas(path: Path) -> dict[str, NDArray]:
    """Array's `positions_m`, `delays_s` and `weights`, in the rows' order."""
    table = read_table(path, (), (*_X_UNITS, *_Y_UNITS, *DELAY_UNITS, *complex_columns("weight", "weight")))
    refuse_ignored(table, _QUANTITIES, f"{', '.join(_WRITTEN)}, or weight and weight_deg for the last two")
    return {
        "positions_m": np.stack([in_si_units(table, _X_UNITS), in_si_units(table, _Y_UNITS, 0.0)], axis=1),
        "delays_s": in_si_units(table, DELAY_UNITS, 0.0),
        "weights": complex_values(table, "weight", "weight"),
    }


def antennas_csv(array: Array) -> bytes:
    """What `read_antennas` reads back exactly."""
    columns = (*array.positions_m.T, array.delays_s, array.weights.real, array.weights.imag)
    CsvWriter(text := io.StringIO(), _WRITTEN).write_rows(zip(*columns, strict=True))
    return text.getvalue().encode()
