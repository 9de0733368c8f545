"""HDF5, through h5py: plain, as MATLAB's -v7.3, and as Octave's -hdf5."""

import contextlib
import functools
import math
import os
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rbdsp._samples.report import warn
from rbdsp.recording._arrays import FlatArray, StoredArray, holds_numbers
from rbdsp.recording._matlab import MAX_DEPTH, NUMERIC_CLASSES
from rbdsp.recording._storage import Files, Region, check_room, damage_reported
from rbdsp.recording._variables import MAX_ARRAYS, Catalogue, Wanted

MAX_CHUNK_BYTES = 64 << 20

_SMALL_ROW_BYTES = 4 << 20  # a block of frames is as large
_OCTAVE_KINDS = re.compile(r"((float )?(complex )?|u?int\d+ )matrix|(scalar )?struct|cell")


def read_hdf5(region: Region, files: Files, wanted: Wanted) -> list[StoredArray]:
    """Axes come in MATLAB's or Octave's own order if one of them wrote the file."""
    catalogue = Catalogue(region.name)
    with damage_reported(region.name, "a MATLAB v7.3 or HDF5 file"):
        file = files.enter_context(_open(region))
        walk = _Walk(region.name, wanted.variable)
        for name, dataset, is_reversed in walk.datasets(file, "", region.read(0, 6) == b"MATLAB"):
            shape = dataset.shape[::-1] if is_reversed else dataset.shape
            opener = functools.partial(_Dataset, f"{region.name}:{name}", dataset, is_reversed, files)
            catalogue.add(name, shape, dataset.dtype, opener)
        return [catalogue.choose(wanted)]


def _open(region: Region) -> Any:
    """Without HDF5's locks, which would keep the caller and other programs from opening the file too."""
    import h5py

    for opened in h5py.h5f.get_obj_ids(types=h5py.h5f.OBJ_FILE):
        # What the caller has written in this process may not be on the disk yet.
        is_written = opened.get_intent() != h5py.h5f.ACC_RDONLY
        ours = os.fstat(region.descriptor())
        if is_written and os.path.exists(opened.name) and os.path.samestat(os.stat(opened.name), ours):
            return h5py.File(opened.reopen())
    try:
        return h5py.File(region.open(), "r")
    except OSError as error:
        if "already open for write" in str(error):
            raise ValueError(
                f"{region.name} is being written by another program, or was never closed"
            ) from None
        raise


class _Walk:
    """Finds every numeric dataset, under the name that its writer knows it by."""

    def __init__(self, where: str, variable: str | None) -> None:
        self._where, self._seen = where, set[Any]()
        self._named = {name.strip(" /").replace("/", ".") for name in (variable or "").split(",")}

    def datasets(self, item: Any, name: str, is_reversed: bool) -> Iterator[tuple[str, Any, bool]]:
        import h5py

        # A second name for a dataset is no second array, unless it is the name that was asked for.
        if (item.id in self._seen and name not in self._named) or name.count(".") > MAX_DEPTH:
            return
        self._seen.add(item.id)
        kind = _text(item.attrs.get("MATLAB_class", "double"))
        if "OCTAVE_NEW_FORMAT" in item.attrs:  # a group of a type and a value
            if "OCTAVE_EMPTY_MATRIX" not in item.attrs and _OCTAVE_KINDS.fullmatch(_text(item["type"][()])):
                yield from self.datasets(item["value"], name, True)
        elif isinstance(item, h5py.Group):
            for key, child in self._children(item, name, is_reversed):
                yield from self.datasets(item[key], child, is_reversed)
        elif not isinstance(item, h5py.Dataset) or not item.shape or "MATLAB_empty" in item.attrs:
            return
        elif h5py.check_ref_dtype(item.dtype) is h5py.Reference:  # a cell array, or a struct array's field
            for number, reference in enumerate(item[()].ravel() if item.size <= MAX_ARRAYS else (), 1):
                if reference:
                    yield from self.datasets(item.file[reference], f"{name}.{number}", is_reversed)
        elif kind in NUMERIC_CLASSES and holds_numbers(item.dtype):
            yield name, item, is_reversed

    def _children(self, group: Any, name: str, is_reversed: bool) -> Iterator[tuple[Any, str]]:
        import h5py

        for key in group:
            own, link = _text(key), group.get(key, getlink=True)
            if is_reversed and re.fullmatch(r"_\d+", own):  # Octave stores a cell's elements from 0
                own = str(int(own[1:]) + 1)
            child = f"{name}.{own}" if name else own
            if isinstance(link, h5py.ExternalLink):
                warn(f"{self._where}: {child} is left out: it is a link to another file, {link.filename}")
            elif not own.startswith("#") and (isinstance(link, h5py.HardLink) or child in self._named):
                yield key, child


def _text(value: object) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


class _Dataset(StoredArray):
    def __init__(self, name: str, dataset: Any, reversed_axes: bool, files: Files) -> None:
        self.name, self.dtype = name, dataset.dtype
        self.shape = dataset.shape[::-1] if reversed_axes else dataset.shape
        self._dataset, self._reversed = dataset, reversed_axes
        self._is_packed = dataset.id.get_create_plist().get_nfilters() > 0
        self._row: tuple[int, int] | None = None
        self._chunks: list[tuple[tuple[slice, ...], FlatArray]] = []
        self._scratch = files.enter_context(contextlib.ExitStack())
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
        row_size = self._dataset.chunks[axis] if self._is_packed else 0
        row_bytes = self._dataset.nbytes // self._dataset.shape[axis] * row_size
        with damage_reported(self.name, "HDF5"):
            # HDF5 unpacks a whole chunk for any part of it, and would do so for each thin slab.
            if row_size <= 2 * (stop - start) or row_bytes <= _SMALL_ROW_BYTES:
                values = self._dataset[(slice(None),) * axis + (slice(start, stop),)]
            else:
                rows = range(start // row_size * row_size, stop, row_size)
                parts = [
                    self._from_row(axis, row, max(start, row), min(stop, row + row_size)) for row in rows
                ]
                values = np.concatenate(parts, axis)
        return values.T if self._reversed else values

    def _from_row(self, axis: int, row: int, start: int, stop: int) -> NDArray:
        """From the chunks that begin at index `row` of the axis. They stay unpacked in a temporary file."""
        shape = list(self._dataset.shape)
        if self._row != (axis, row):
            self._scratch.close()
            files, self._row, self._chunks = self._scratch.enter_context(Files()), None, []
            places = [slice(0, size) for size in shape]
            places[axis] = slice(row, min(row + self._dataset.chunks[axis], shape[axis]))
            check_room(self._dataset.nbytes // shape[axis] * (places[axis].stop - row), self.name)
            for place in self._dataset.iter_chunks(tuple(places)):
                chunk = self._dataset[place]
                unpacked = files.spooled(self.name, [chunk.tobytes()])
                self._chunks.append((place, FlatArray(unpacked, chunk.shape, chunk.dtype)))
            self._row = axis, row
        shape[axis] = stop - start
        values = np.empty(shape, self.dtype)
        for place, chunk in self._chunks:
            values[(*place[:axis], slice(None), *place[axis + 1 :])] = chunk.slab(
                axis, start - row, stop - row
            )
        return values
