"""MATLAB files up to v7, through SciPy. Version 7.3 is HDF5."""

import functools
import io
import itertools
import math
import os
import struct
import subprocess
import sys
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from rbdsp.recording._arrays import StoredArray
from rbdsp.recording._npy import npz_members
from rbdsp.recording._storage import CHUNK_BYTES, Files, Region, damage_reported
from rbdsp.recording._variables import MAX_ARRAYS, Catalogue, Wanted

MAX_V5_VALUES = 1 << 25
MAX_DEPTH = 32  # of structs and cells within each other
NUMERIC_CLASSES = {
    "double",
    "single",
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
}

_MAX_VARIABLE_BYTES = 16 * MAX_V5_VALUES + 4096
_HEADER_BYTES = 128
_MATRIX, _COMPRESSED = 14, 15  # the two kinds of element that hold a variable
_SPARSE = 5
_LAST_PLAIN_CLASS = 15  # after it come functions, and objects such as strings, dates and tables
_REFUSED = 3  # the child's exit status when its standard error is a message for the user
_CHILD = "import sys; from rbdsp.recording._matlab import convert_v5; convert_v5(*sys.argv[1:])"


def read_v5(region: Region, files: Files, wanted: Wanted) -> list[StoredArray]:
    """SciPy's reader crashes the interpreter on some damaged files, so a child process turns it into .npz."""
    arguments = (region.name, str(region.offset), str(region.size), wanted.variable or "")
    with subprocess.Popen(
        [sys.executable, "-P", "-W", "ignore", "-c", _CHILD, *arguments],
        stdin=region.descriptor(),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env={**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
    ) as child:
        assert child.stdout is not None
        archive = files.unpack(child.stdout, None, region.name)
        message = child.communicate()[1].decode(errors="surrogateescape").strip().rpartition("\n")[2]
    if child.returncode == _REFUSED:
        raise ValueError(message)
    if child.returncode:
        raise ValueError(f"{region.name} is damaged: SciPy's MATLAB reader failed on it. {message}".strip())

    def refuse(name: str) -> StoredArray:
        raise ValueError(
            f"{region.name}: {name} is past the limit of {MAX_V5_VALUES} values for this kind of file, "
            "which must be loaded whole; save it with -v7.3"
        )

    catalogue = Catalogue(region.name)
    for name, shape, dtype, opener in npz_members(archive, files):
        catalogue.add(name, shape, dtype, functools.partial(refuse, name) if _is_huge(shape) else opener)
    return [catalogue.choose(wanted)]


def convert_v5(name: str, offset: str, size: str, variable: str) -> None:
    """The child's work: from standard input to .npz on its output. An array too large has only its header."""
    try:
        with damage_reported(name, "a MATLAB file"):
            archive = zipfile.ZipFile(sys.stdout.buffer, "w")
            for key, values in _arrays(Region(name, sys.stdin.fileno, int(offset), int(size)), variable):
                with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                    if isinstance(values, tuple):
                        header = {"descr": "<c16", "fortran_order": False, "shape": values}
                        np.lib.format.write_array_header_1_0(member, header)
                    else:
                        np.save(member, values)
            archive.close()
    except ValueError as error:
        sys.stderr.buffer.write(" ".join(str(error).splitlines()).encode(errors="surrogateescape"))
        sys.stderr.flush()
        os._exit(_REFUSED)  # an unfinished archive would complain as it is collected


def _is_huge(shape: tuple[int, ...]) -> bool:
    return math.prod(shape) > MAX_V5_VALUES


def _arrays(region: Region, variable: str) -> Iterator[tuple[str, NDArray | tuple[int, ...]]]:
    import scipy.io

    for part, is_whole in _variables(region.open()):
        for name, shape, kind in scipy.io.whosmat(part):
            if name.startswith("__") or kind not in {*NUMERIC_CLASSES, "struct", "cell"}:
                continue
            if _is_huge(shape) or not is_whole:
                yield name, shape if _is_huge(shape) else (MAX_V5_VALUES + 1,)
                continue
            try:
                # MATLAB stores whole numbers in the smallest type that holds them. Only mat_dtype tells
                # their class, which decides whether they are scaled, and it drops imaginary parts.
                values, typed = (
                    scipy.io.loadmat(part, variable_names=[name], mat_dtype=mat_dtype)[name]
                    for mat_dtype in (False, True)
                )
            except Exception:
                if not variable or name in variable:
                    raise
                continue  # a fault in a variable that nobody asked for
            yield from _leaves(name, values, typed)


def _variables(file: IO[bytes]) -> Iterator[tuple[IO[bytes], bool]]:
    """Each variable as a file of its own, since SciPy cannot list a file that holds an object.

    Of one that is too large to load, only the beginning is there.
    """
    header = file.read(_HEADER_BYTES)
    if 0 in header[:4]:  # version 4, which has neither a header nor objects
        yield file, True
        return
    tag = struct.Struct({b"IM": "<II", b"MI": ">II"}[header[-2:]])
    while (head := file.read(tag.size)).strip(b"\0"):
        if head == header[: tag.size]:  # a second file, appended whole
            file.seek(_HEADER_BYTES - tag.size, os.SEEK_CUR)
            continue
        kind, size = tag.unpack(head)
        if kind not in (_MATRIX, _COMPRESSED):
            raise ValueError(f"no variable begins at byte {file.tell() - tag.size}")
        body, end = file.read(min(size, _MAX_VARIABLE_BYTES)), file.tell()
        file.seek(end + size - len(body))
        plain = io.BufferedReader(_Inflated(body)) if kind == _COMPRESSED else io.BytesIO(head + body)
        matrices = _matrices(plain, tag)
        if (outermost := next(matrices))[0] <= _LAST_PLAIN_CLASS:
            is_whole = size <= _MAX_VARIABLE_BYTES and _fit(itertools.chain([outermost], matrices))
            yield io.BytesIO(header + head + body), is_whole


def _matrices(plain: IO[bytes], tag: struct.Struct) -> Iterator[tuple[int, int]]:
    """The class and the number of values of a variable, and of each array inside it, from their headers."""
    while len(head := plain.read(tag.size)) == tag.size:
        kind, size = tag.unpack(head)
        if kind == _MATRIX and size:  # its flags, its dimensions, and then its contents as further elements
            matlab_class = tag.unpack(plain.read(2 * tag.size)[tag.size :])[0] & 0xFF
            if matlab_class > _LAST_PLAIN_CLASS:
                yield matlab_class, size // 16
                n_skipped = size - 2 * tag.size
            else:
                n_bytes = min(tag.unpack(plain.read(tag.size))[1], 4 * MAX_DEPTH)
                sizes = np.frombuffer(plain.read(n_bytes), f"{tag.format[0]}i4").tolist()
                yield matlab_class, 0 if matlab_class == _SPARSE else math.prod(sizes)
                n_skipped = -n_bytes % 8
        else:
            n_skipped = 0 if kind >> 16 else size + -size % 8  # a small element lies within its tag
            if size > _MAX_VARIABLE_BYTES and n_skipped:
                yield 0, size
        while n_skipped > 0 and (passed := plain.read(min(n_skipped, CHUNK_BYTES))):
            n_skipped -= len(passed)


def _fit(matrices: Iterator[tuple[int, int]]) -> bool:
    total = 0
    for count, (_, n_values) in enumerate(matrices):
        total += n_values
        # Twice, so that I and Q may lie side by side in a struct.
        if n_values > MAX_V5_VALUES or total > 2 * MAX_V5_VALUES + MAX_ARRAYS or count > 10 * MAX_ARRAYS:
            return False
    return True


class _Inflated(io.RawIOBase):
    def __init__(self, packed: bytes) -> None:
        self._packed, self._inflater = io.BytesIO(packed), zlib.decompressobj()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        plain = b""
        while not plain and (packed := self._inflater.unconsumed_tail or self._packed.read(1 << 16)):
            plain = self._inflater.decompress(packed, len(buffer))
        buffer[: len(plain)] = plain
        return len(plain)


def _leaves(name: str, values: Any, typed: Any) -> Iterator[tuple[str, NDArray]]:
    """Numeric arrays at any depth, named as in a v7.3 file: s.field, s.field.2 of a struct array, c.2."""
    if type(values) is not np.ndarray or not values.size or name.count(".") > MAX_DEPTH:
        return
    if values.dtype.hasobject:
        for field in values.dtype.names or [None]:
            items, classes = ((part[field] if field else part).ravel("F") for part in (values, typed))
            for number, pair in enumerate(zip(items, classes, strict=True), 1):
                place = f".{number}" if values.size > 1 or not field else ""
                yield from _leaves(f"{name}.{field}{place}" if field else name + place, *pair)
    elif values.dtype.kind == "c" and typed.dtype.kind in "iu":
        yield (
            name,
            np.rec.fromarrays([values.real, values.imag], [("real", typed.dtype), ("imag", typed.dtype)]),
        )
    elif typed.dtype.kind in "iufc":
        yield name, values if values.dtype.kind == "c" else typed
