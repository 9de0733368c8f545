"""Arrays that stay in their file and are read a slab at a time; .npy and .npz."""

import abc
import io
import math
import struct
import zipfile
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from rbdsp.recording._sample_types import to_float
from rbdsp.recording._storage import Files, Region, damage_reported, warn

_PAIR_FIELDS = (("real", "imag"), ("re", "im"), ("r", "i"), ("i", "q"))
_USUAL_NAMES = ("samples", "iq", "frames")
_NPY_HEADER_BYTES = 1 << 14


class StoredArray(abc.ABC):
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype

    @abc.abstractmethod
    def slab(self, axis: int, start: int, stop: int) -> NDArray:
        """The array between two indices of one axis, as stored."""

    @property
    def is_complex(self) -> bool:
        return holds_complex(self.dtype)

    def check(self) -> None:
        if not self.is_complex and self.dtype.kind not in "biuf":
            raise ValueError(f"{self.name} must hold numbers, got dtype {self.dtype}")
        if not self.shape or 0 in self.shape:
            raise ValueError(f"{self.name} holds no samples: its shape is {self.shape}")


def holds_complex(dtype: np.dtype) -> bool:
    names = dtype.names or ()
    is_pair = tuple(name.lower() for name in names) in _PAIR_FIELDS
    return dtype.kind == "c" or (is_pair and all(dtype[name].kind in "iuf" for name in names))


def to_complex(values: NDArray, imaginary: NDArray | None = None) -> NDArray[np.complex64]:
    """From complex numbers, from records of two fields, or from two real arrays."""
    if values.dtype.names:
        values, imaginary = (values[name] for name in values.dtype.names)
    if imaginary is None:
        with np.errstate(over="ignore", invalid="ignore"):
            return values.astype(np.complex64, copy=False)
    result = np.empty(values.shape, np.complex64)
    result.real, result.imag = to_float(values), to_float(imaginary)
    return result


class FlatArray(StoredArray):
    """An array's bare bytes, in C or Fortran order."""

    def __init__(
        self, region: Region, shape: tuple[int, ...], dtype: np.dtype, fortran: bool = False
    ) -> None:
        self.name, self.shape, self.dtype = region.name, shape, dtype
        self.check()
        self._region, self._fortran = region.part(0, math.prod(shape) * dtype.itemsize), fortran

    def slab(self, axis: int, start: int, stop: int) -> NDArray:
        shape = self.shape[::-1] if self._fortran else self.shape
        axis = len(shape) - 1 - axis if self._fortran else axis
        step = math.prod(shape[axis + 1 :]) * self.dtype.itemsize
        data = np.empty((math.prod(shape[:axis]), (stop - start) * step), np.uint8)
        for row, piece in enumerate(data.reshape(1, -1) if stop - start == shape[axis] else data):
            self._region.read_into((row * shape[axis] + start) * step, piece)
        values = data.view(self.dtype).reshape(*shape[:axis], stop - start, *shape[axis + 1 :])
        return values.T if self._fortran else values


def open_npy(region: Region) -> StoredArray:
    shape, fortran, dtype, data_offset = _npy_header(region.read(0, _NPY_HEADER_BYTES), region.name)
    if dtype.hasobject:
        raise ValueError(
            f"{region.name} holds pickled Python objects, which are never loaded; save plain numbers"
        )
    data = region.part(data_offset, region.size - data_offset)
    if shape and not fortran and dtype.itemsize and 0 not in shape:
        n_whole = data.size // (math.prod(shape[1:]) * dtype.itemsize)
        if 0 < n_whole < shape[0]:
            return _CutArray(data, shape, dtype, n_whole)
    return FlatArray(data, shape, dtype, fortran)


class _CutArray(FlatArray):
    """A file whose writer was stopped: only the first `n_whole` indices of the first axis are there."""

    def __init__(self, region: Region, shape: tuple[int, ...], dtype: np.dtype, n_whole: int) -> None:
        super().__init__(region, (n_whole, *shape[1:]), dtype)
        self.declared_shape = shape


def declared_shape(array: StoredArray) -> tuple[int, ...]:
    """The shape that the file promises, which a cut file does not fill."""
    return array.declared_shape if isinstance(array, _CutArray) else array.shape


def report_cut(array: StoredArray, usable: bool) -> None:
    if array.shape != declared_shape(array):
        message = f"{array.name} is cut short: of shape {declared_shape(array)}, only {array.shape} is there"
        if not usable:
            raise ValueError(message)
        warn(message)


def _npy_header(head: bytes, name: str) -> tuple[tuple[int, ...], bool, np.dtype, int]:
    stream, npy = io.BytesIO(head), np.lib.format
    with damage_reported(name, "a .npy file"):
        is_first_version = npy.read_magic(stream) == (1, 0)
        shape, fortran, dtype = (
            npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        )(stream)
        if min(shape, default=0) < 0 or len(shape) > 32:
            raise ValueError(f"its shape is {shape}")
    return shape, fortran, dtype, stream.tell()


def open_npz(region: Region, files: Files, variable: str | None, preferred: str) -> StoredArray:
    with damage_reported(region.name, "a .npz file"), zipfile.ZipFile(region.file) as archive:
        members = {info.filename[:-4]: info for info in archive.infolist() if info.filename.endswith(".npy")}
        if not members:
            raise ValueError(f"{region.name} is a zip archive without .npy arrays; save a workbook as CSV")
        listing = {}
        for name, info in members.items():
            with archive.open(info) as stream:
                shape, _, dtype, _ = _npy_header(stream.read(_NPY_HEADER_BYTES), f"{region.name}:{name}")
            listing[name] = (shape, holds_complex(dtype))
        chosen = choose_variable(region.name, listing, variable, preferred)
        member = zip_member(region, archive, members[chosen], files, f"{region.name}:{chosen}")
    return open_npy(member)


def zip_member(
    region: Region, archive: zipfile.ZipFile, info: zipfile.ZipInfo, files: Files, name: str
) -> Region:
    with archive.open(info) as stream:
        if info.compress_type != zipfile.ZIP_STORED or info.file_size <= 1 << 26:  # this way checks the CRC
            return files.unpack(stream, info.file_size, name)
    # The local header has 30 bytes, and ends with the lengths of the two fields that follow it.
    skipped = 30 + sum(struct.unpack("<HH", region.read(info.header_offset + 26, 4)))
    return region.part(info.header_offset + skipped, info.file_size, name)


def choose_variable(
    where: str, listing: Mapping[str, tuple[tuple[int, ...], bool]], variable: str | None, preferred: str
) -> str:
    """The array asked for, or the only one that can be meant. `listing` gives (shape, may be complex)."""
    if variable in listing:
        return str(variable)
    if variable is None:
        arrays = [name for name, (shape, _) in listing.items() if math.prod(shape) > 2]
        usual = _USUAL_NAMES if preferred == "samples" else (preferred,)
        others = [name for name in arrays if name.lower() not in {*_USUAL_NAMES, "pilots"} - set(usual)]
        for candidates in (
            [name for name in arrays if name.lower() in usual],
            [name for name in others if listing[name][1]],
            others,
        ):
            if len(candidates) == 1:
                return candidates[0]
    shown = (
        ", ".join(f"{name} {shape}" for name, (shape, _) in list(listing.items())[:8]) or "no numeric array"
    )
    shown += f" and {len(listing) - 8} more" if len(listing) > 8 else ""
    if variable is not None:
        raise ValueError(f"{where} has no array {variable!r}; it holds {shown}")
    advice = (
        "choose one as the variable (--variable)" if preferred == "samples" else f"name one {preferred!r}"
    )
    raise ValueError(f"{where} holds {shown}; {advice}")
