"""MATLAB files: up to v7 through SciPy, and v7.3, which is HDF5, through h5py."""

import math
import os
import subprocess
import sys
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from rbdsp.recording._arrays import StoredArray, choose_variable, holds_complex, open_npy
from rbdsp.recording._storage import Files, Region, damage_reported

MAX_V5_VALUES = 1 << 25
MAX_CHUNK_BYTES = 64 << 20

_NUMERIC_CLASSES = {
    "double",
    "single",
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
}
_REFUSED = 3  # the child's exit status when its standard error is a message for the user
_CHILD = "import sys; from rbdsp.recording._matlab import convert_v5; convert_v5(*sys.argv[1:])"


def open_v5(region: Region, files: Files, variable: str | None, preferred: str) -> StoredArray:
    """SciPy's reader crashes the interpreter on some damaged files, so a child process turns it into .npy."""
    converted = files.temporary()
    child = subprocess.run(
        [sys.executable, "-P", "-W", "ignore", "-c", _CHILD, region.name, variable or "", preferred],
        stdin=subprocess.DEVNULL,
        stdout=converted,
        stderr=subprocess.PIPE,
        env={**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
    )
    message = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    if child.returncode == _REFUSED:
        raise ValueError(message)
    if child.returncode:
        raise ValueError(f"{region.name} is damaged: SciPy's MATLAB reader failed on it. {message}".strip())
    return open_npy(Region(region.name, converted, 0, os.fstat(converted.fileno()).st_size))


def convert_v5(path: str, variable: str, preferred: str) -> None:
    """The child's work: one variable, as .npy on standard output."""
    try:
        with damage_reported(path, "a MATLAB file"):
            _write_variable(path, variable or None, preferred, sys.stdout.buffer)
    except ValueError as error:
        sys.stderr.buffer.write(" ".join(str(error).splitlines()).encode(errors="replace"))
        sys.exit(_REFUSED)


def _write_variable(path: str, variable: str | None, preferred: str, out: IO[bytes]) -> None:
    import scipy.io

    contents = scipy.io.whosmat(path, appendmat=False)
    shapes = {name: shape for name, shape, kind in contents if kind in _NUMERIC_CLASSES}
    nested = [name for name, _, kind in contents if kind in ("struct", "cell")]
    if nested and (variable in nested or not shapes):
        raise ValueError(
            f"{path}: {nested[0]} is a struct or a cell; save the array itself, or save with -v7.3"
        )

    def load(name: str) -> NDArray:
        if math.prod(shapes[name]) > MAX_V5_VALUES:
            raise ValueError(
                f"{path}: {name} has shape {shapes[name]}, past the limit of {MAX_V5_VALUES} values for this "
                "kind of file, which must be loaded whole; save it with -v7.3"
            )
        return scipy.io.loadmat(path, appendmat=False, variable_names=[name])[name]

    # Only loading a variable tells whether it is complex.
    is_open = variable is None and len(shapes) > 1
    listing = {
        name: (shape, not is_open or math.prod(shape) > MAX_V5_VALUES or np.iscomplexobj(load(name)))
        for name, shape in shapes.items()
    }
    chosen = choose_variable(path, listing, variable, preferred)
    values = load(chosen)
    # MATLAB stores whole-numbered doubles as small integers, which must not be scaled like an ADC's.
    if values.dtype.kind in "iu" and (chosen, shapes[chosen], "double") in contents:
        values = values.astype(np.float64)
    np.save(out, values)


class _Dataset(StoredArray):
    def __init__(self, name: str, dataset: Any, reversed_axes: bool) -> None:
        self.name, self.dtype = name, dataset.dtype
        self.shape = dataset.shape[::-1] if reversed_axes else dataset.shape
        self._dataset, self._reversed = dataset, reversed_axes
        self.check()
        if dataset.external or dataset.is_virtual:
            raise ValueError(f"{name} keeps its samples in other files; open those instead")
        if math.prod(dataset.chunks or ()) * self.dtype.itemsize > MAX_CHUNK_BYTES:
            raise ValueError(
                f"{name} has chunks of {dataset.chunks}, past the limit of {MAX_CHUNK_BYTES >> 20} MiB"
            )
        # HDF5 reads what was never written as zeros. No compression in use gains more than this.
        if dataset.nbytes > 2000 * dataset.id.get_storage_size():
            raise ValueError(
                f"{name} has shape {self.shape}, but the file holds few or none of those samples"
            )

    def slab(self, axis: int, start: int, stop: int) -> NDArray:
        axis = len(self.shape) - 1 - axis if self._reversed else axis
        with damage_reported(self.name, "HDF5"):
            values = self._dataset[(slice(None),) * axis + (slice(start, stop),)]
        return values.T if self._reversed else values


def open_hdf5(region: Region, files: Files, variable: str | None, preferred: str) -> StoredArray:
    """Axes come in MATLAB's own order if MATLAB wrote the file."""
    import h5py

    datasets = {}

    def collect(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and not name.startswith("#") and item.shape is not None:
            kind = item.attrs.get("MATLAB_class", "double")
            if (kind.decode() if isinstance(kind, bytes) else kind) in _NUMERIC_CLASSES:
                datasets[name.replace("/", ".")] = item

    with damage_reported(region.name, "a MATLAB v7.3 or HDF5 file"):
        files.enter_context(h5py.File(region.name, "r", locking=False)).visititems(collect)
        from_matlab = region.read(0, 6) == b"MATLAB"
        order = -1 if from_matlab else 1
        listing = {name: (item.shape[::order], holds_complex(item.dtype)) for name, item in datasets.items()}
        chosen = choose_variable(
            region.name, listing, variable and variable.strip("/").replace("/", "."), preferred
        )
        return _Dataset(f"{region.name}:{chosen}", datasets[chosen], from_matlab)
