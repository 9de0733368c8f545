"""Pilots from a user's file."""

import math
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rbdsp._files.text import FilePath
from rbdsp._model.checks import pilot_grid
from rbdsp._model.system import System
from rbdsp._samples.framing import MAX_FRAME_SAMPLES
from rbdsp.recording._arrays import pair_fields, report_cut
from rbdsp.recording._formats import open_array
from rbdsp.recording._storage import Files
from rbdsp.recording._variables import Wanted


def load_pilots(path: FilePath, system: System, name: str = "pilots") -> NDArray[np.complex128]:
    """Read transmitted symbols from a NumPy, MATLAB, HDF5 or text file, in either axis order.

    Parameters
    ----------
    path : str or path
        The file. Its subcarriers go from the lowest frequency to the highest.
    system : System
        Gives the number of subcarriers, which tells the two axes apart.
    name : str, optional
        Of a file's several arrays, the one with this name is taken: "pilots" or "preceding".

    Returns
    -------
    ndarray of complex128, shape (n_symbols, n_subcarriers)
        The values as stored; integers are not scaled.

    Examples
    --------
    >>> system = rbdsp.System()
    >>> np.save("pilots.npy", np.ones((579, 2), complex))
    >>> rbdsp.recording.load_pilots("pilots.npy", system).shape
    (2, 579)
    """
    with Files() as files:
        array = open_array(files.open(Path(path)), files, Wanted(role=name, min_values=system.n_subcarriers))
        report_cut(array, usable=False)
        shape = tuple(size for size in array.shape if size > 1)
        if len(shape) > 2 or system.n_subcarriers not in shape or math.prod(shape) > MAX_FRAME_SAMPLES:
            raise ValueError(
                f"{path} must hold {name} of shape (n_symbols, {system.n_subcarriers}), one for each "
                f"subcarrier and at most {MAX_FRAME_SAMPLES} in all, got {array.shape}"
            )
        values = array.slab(0, 0, array.shape[0]).reshape(shape)
    if fields := pair_fields(values.dtype):
        values = values[fields[0]] + 1j * values[fields[1]]
    if shape[-1] != system.n_subcarriers:
        if shape[-1] == 2 and not array.is_complex:
            raise ValueError(
                f"{path} has two real columns, which may be I and Q or two symbols; head them I and Q, "
                "or write complex numbers"
            )
        values = values.T
    try:
        with np.errstate(invalid="ignore"):  # a signalling NaN, which is refused like any other
            return pilot_grid(values, system.n_subcarriers)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
