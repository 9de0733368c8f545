"""MATLAB files up to v7, through SciPy. Version 7.3 is HDF5."""

import functools
import io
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
from rbdsp.recording._storage import Files, Region, damage_reported, temporary_space
from rbdsp.recording._variables import Catalogue, Wanted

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
_LAST_PLAIN_CLASS = 15  # after it come functions, and objects such as strings, dates and tables
_REFUSED = 3  # the child's exit status when its standard error is a message for the user
_CHILD = "import sys; from rbdsp.recording._matlab import convert_v5; convert_v5(*sys.argv[1:])"


def read_v5(region: Region, files: Files, wanted: Wanted) -> list[StoredArray]:
    """SciPy's reader crashes the interpreter on some damaged files, so a child process turns it into .npz."""
    converted = files.temporary()
    child = subprocess.run(
        [sys.executable, "-P", "-W", "ignore", "-c", _CHILD, region.path, region.name, wanted.variable or ""],
        stdin=subprocess.DEVNULL,
        stdout=converted,
        stderr=subprocess.PIPE,
        env={**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
    )
    message = child.stderr.decode(errors="surrogateescape").strip().rpartition("\n")[2]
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
    archive = Region(region.name, converted, 0, os.fstat(converted.fileno()).st_size)
    for name, shape, dtype, opener in npz_members(archive, files):
        catalogue.add(name, shape, dtype, functools.partial(refuse, name) if _is_huge(shape) else opener)
    return [catalogue.choose(wanted)]


def convert_v5(path: str, name: str, variable: str) -> None:
    """The child's work: the numeric arrays, as .npz on standard output. One too large has only its header."""
    try:
        with damage_reported(name, "a MATLAB file"), open(path, "rb") as file:
            archive = zipfile.ZipFile(sys.stdout.buffer, "w")
            for key, values in _arrays(file, variable):
                with temporary_space(name), archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                    if isinstance(values, tuple):
                        header = {"descr": "<c16", "fortran_order": False, "shape": values}
                        np.lib.format.write_array_header_1_0(member, header)
                    else:
                        np.save(member, values)
            with temporary_space(name):
                archive.close()
    except ValueError as error:
        sys.stderr.buffer.write(" ".join(str(error).splitlines()).encode(errors="surrogateescape"))
        sys.stderr.flush()
        os._exit(_REFUSED)  # an unfinished archive would complain as it is collected


def _is_huge(shape: tuple[int, ...]) -> bool:
    return math.prod(shape) > MAX_V5_VALUES


def _arrays(file: IO[bytes], variable: str) -> Iterator[tuple[str, NDArray | tuple[int, ...]]]:
    import scipy.io

    for part, is_whole in _variables(file):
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
        plain = (
            zlib.decompressobj().decompress(body[: 1 << 16], 24) if kind == _COMPRESSED else head + body[:16]
        )
        # After the variable's tag and that of its flags, the lowest byte of the flags is the class.
        if tag.unpack_from(plain, 16)[0] & 0xFF <= _LAST_PLAIN_CLASS:
            yield (
                io.BytesIO(header + head + body),
                max(size, tag.unpack_from(plain)[1]) <= _MAX_VARIABLE_BYTES,
            )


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
