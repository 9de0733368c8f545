"""Pilots from a user's file."""

import math
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rbdsp._checks import pilot_grid
from rbdsp._system import System
from rbdsp._text import FilePath
from rbdsp.recording._arrays import report_cut
from rbdsp.recording._formats import open_array
from rbdsp.recording._framing import MAX_FRAME_SAMPLES
from rbdsp.recording._storage import Files


def load_pilots(path: FilePath, system: System) -> NDArray[np.complex128]:
    """Pilots (n_symbols, n_subcarriers) from a .npy, .npz, MATLAB or text file, in either axis order."""
    with Files() as files:
        array = open_array(files.open(Path(path)), files, None, "pilots", None)
        if array is None:
            raise ValueError(f"{path} must be a .npy, .npz, MATLAB or text file of pilots")
        report_cut(array, usable=False)
        shape = tuple(size for size in array.shape if size > 1)
        if len(shape) > 2 or system.n_subcarriers not in shape or math.prod(shape) > MAX_FRAME_SAMPLES:
            raise ValueError(
                f"{path} must hold pilots of shape (n_symbols, {system.n_subcarriers}), one for each "
                f"subcarrier and at most {MAX_FRAME_SAMPLES} in all, got {array.shape}"
            )
        values = array.slab(0, 0, array.shape[0]).reshape(shape)
    if values.dtype.names:
        real, imaginary = values.dtype.names
        values = values[real] + 1j * values[imaginary]
    if shape[-1] != system.n_subcarriers:
        if shape[-1] == 2 and not array.is_complex:
            raise ValueError(
                f"{path} has two real columns, which may be I and Q or two symbols; head them I and Q, "
                "or write complex numbers"
            )
        values = values.T
    try:
        return pilot_grid(values, system.n_subcarriers)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
