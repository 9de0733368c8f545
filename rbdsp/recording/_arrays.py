"""Arrays that stay in their file and are read a slab at a time."""

import abc
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rbdsp._samples.report import warn
from rbdsp._samples.types import to_float
from rbdsp.recording._storage import Region

_PAIR_FIELDS = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q"))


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
        if not holds_numbers(self.dtype):
            raise ValueError(f"{self.name} must hold numbers, got dtype {self.dtype}")
        if not self.shape or 0 in self.shape:
            raise ValueError(f"{self.name} holds no samples: its shape is {self.shape}")


def pair_fields(dtype: np.dtype) -> tuple[str, str] | None:
    """The names of a record's real and imaginary fields, if it has no more than a time stamp beside them."""
    names = {name.lower(): name for name in dtype.names or () if dtype[name].kind in "iuf"}
    if len(names) == len(dtype.names or ()) <= 3:
        for real, imaginary in _PAIR_FIELDS:
            if {real, imaginary} <= set(names):
                return names[real], names[imaginary]
    return None


def holds_complex(dtype: np.dtype) -> bool:
    return dtype.kind == "c" or pair_fields(dtype) is not None


def holds_numbers(dtype: np.dtype) -> bool:
    return dtype.kind in "biuf" or holds_complex(dtype)


def to_complex(values: NDArray, imaginary: NDArray | None = None) -> NDArray[np.complex64]:
    """From complex numbers, from records of two fields, or from two real arrays."""
    if fields := pair_fields(values.dtype):
        values, imaginary = (values[name] for name in fields)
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


class CutArray(FlatArray):
    """A file whose writer was stopped: only the first `n_whole` indices of the first axis are there."""

    def __init__(self, region: Region, shape: tuple[int, ...], dtype: np.dtype, n_whole: int) -> None:
        super().__init__(region, (n_whole, *shape[1:]), dtype)
        self.declared_shape = shape


def declared_shape(array: StoredArray) -> tuple[int, ...]:
    """The shape that the file promises, which a cut file does not fill."""
    return array.declared_shape if isinstance(array, CutArray) else array.shape


def report_cut(array: StoredArray, usable: bool) -> None:
    if array.shape != declared_shape(array):
        message = f"{array.name} is cut short: of shape {declared_shape(array)}, only {array.shape} is there"
        if not usable:
            raise ValueError(message)
        warn(message)


class PairArray(StoredArray):
    """I and Q from two real arrays of one shape."""

    def __init__(self, name: str, real: StoredArray, imaginary: StoredArray) -> None:
        for part in (real, imaginary):
            report_cut(part, usable=False)
        self.name, self.shape, self._parts = name, real.shape, (real, imaginary)
        self.dtype = np.dtype([("real", real.dtype), ("imag", imaginary.dtype)])
        self.check()

    def slab(self, axis: int, start: int, stop: int) -> NDArray:
        return np.rec.fromarrays([part.slab(axis, start, stop) for part in self._parts], self.dtype)


class StackedArray(StoredArray):
    """Arrays of one shape and type along a new first axis, such as one for each antenna."""

    def __init__(self, name: str, parts: Sequence[StoredArray]) -> None:
        for part in parts:
            report_cut(part, usable=False)
        if len({(part.shape, part.dtype) for part in parts}) > 1:
            raise ValueError(f"{name} must be arrays of one shape and type")
        self.name, self.dtype, self._parts = name, parts[0].dtype, parts
        self.shape = (len(parts), *parts[0].shape)

    def slab(self, axis: int, start: int, stop: int) -> NDArray:
        if axis == 0:
            return np.stack([part.slab(0, 0, part.shape[0]) for part in self._parts[start:stop]])
        return np.stack([part.slab(axis - 1, start, stop) for part in self._parts])
