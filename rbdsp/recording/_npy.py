"""NumPy's files: .npy, with any arrays appended to it, and .npz."""

import functools
import io
import math
import struct
import zipfile
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rbdsp._samples.report import warn
from rbdsp.recording._arrays import (
    CutArray,
    FlatArray,
    StackedArray,
    StoredArray,
    holds_complex,
    holds_numbers,
)
from rbdsp.recording._storage import Files, Region, damage_reported
from rbdsp.recording._variables import Catalogue, Wanted

MAX_APPENDED = 1_000_000

_HEADER_BYTES = 1 << 14
_Member = tuple[str, tuple[int, ...], np.dtype, Callable[[], StoredArray]]


class _Appended(NamedTuple):
    region: Region
    shape: tuple[int, ...]
    dtype: np.dtype


def open_npy(region: Region) -> StoredArray:
    """The first array."""
    shape, fortran, dtype, data_offset = _header(region.read(0, _HEADER_BYTES), region.name)
    if dtype.hasobject:
        raise ValueError(
            f"{region.name} holds pickled Python objects, which are never loaded; save plain numbers"
        )
    data = region.part(data_offset, region.size - data_offset)
    if shape and not fortran and dtype.itemsize and 0 not in shape:
        n_whole = data.size // (math.prod(shape[1:]) * dtype.itemsize)
        if 0 < n_whole < shape[0]:
            return CutArray(data, shape, dtype, n_whole)
    return FlatArray(data, shape, dtype, fortran)


def read_npy(region: Region, files: Files, wanted: Wanted) -> list[StoredArray]:
    """Arrays that were saved one after another follow each other in time, if they are of one kind."""
    stored = _appended(region)
    if len(stored) < 2 and wanted.variable is None:
        return [open_npy(region)]
    numeric = [entry for entry in stored if math.prod(entry.shape) > 2 and holds_numbers(entry.dtype)]
    # Real arrays beside complex ones are time stamps and the like.
    arrays = [entry for entry in numeric if holds_complex(entry.dtype)] or numeric
    shapes = {entry.shape for entry in arrays}
    kinds = {(len(entry.shape), "c" if entry.dtype.kind == "c" else entry.dtype) for entry in arrays}
    if len(kinds) == 1 and wanted.variable is None:
        opened = [open_npy(entry.region) for entry in arrays]
        if len(opened) == 1:
            return opened
        if wanted.role != "samples":
            return [StackedArray(region.name, opened)]
        if opened[0].is_complex or 2 in opened[0].shape:  # otherwise they may be I and Q
            if len(shapes) > 1:
                warn(
                    f"{region.name} holds {len(arrays)} arrays of {len(shapes)} shapes, which are read one "
                    "after another; --variable chooses one by its number, from 0"
                )
            return opened
    catalogue = Catalogue(region.name)
    for number, (part, shape, dtype) in enumerate(stored):
        catalogue.add(str(number), shape, dtype, functools.partial(open_npy, part))
    return [catalogue.choose(wanted)]


def _appended(region: Region) -> list[_Appended]:
    stored: list[_Appended] = []
    position, header = 0, b""
    while position < region.size:
        if len(stored) == MAX_APPENDED:
            raise ValueError(f"{region.name} is past the limit of {MAX_APPENDED} arrays; save them as one")
        if not header or region.read(position, len(header)) != header:
            try:
                shape, _, dtype, length = _header(region.read(position, _HEADER_BYTES), region.name)
            except ValueError:
                break
            header = region.read(position, length)
        size = len(header) + math.prod(shape) * dtype.itemsize
        if dtype.hasobject or position + size > region.size:
            break
        stored.append(_Appended(region.part(position, size), shape, dtype))
        position += size
    if stored and position < region.size:
        warn(
            f"{region.name}: the {region.size - position} bytes after its {len(stored)} whole array(s) are "
            "left out: they are cut short, pickled or no array"
        )
    return stored


def read_npz(region: Region, files: Files, wanted: Wanted) -> list[StoredArray]:
    catalogue, members = Catalogue(region.name), npz_members(region, files)
    if not members:
        raise ValueError(
            f"{region.name} is a zip archive without .npy arrays; unpack it, or save a workbook as CSV"
        )
    for member in members:
        catalogue.add(*member)
    return [catalogue.choose(wanted)]


def npz_members(region: Region, files: Files) -> list[_Member]:
    """Each array's name, shape and type, and a function that opens it."""

    def opened(info: zipfile.ZipInfo) -> StoredArray:
        with damage_reported(region.name, "a .npz file"):
            return open_npy(zip_member(region, archive, info, files, f"{region.name}:{info.filename[:-4]}"))

    members: list[_Member] = []
    with damage_reported(region.name, "a .npz file"):
        archive = files.enter_context(zipfile.ZipFile(region.open()))
        if min((info.header_offset for info in archive.infolist()), default=0) > 0:
            raise ValueError(
                f"{region.name} holds several archives, one after another, and only the last can be found; "
                "write each to a file of its own, or append with numpy.save"
            )
        for info in archive.infolist():
            if info.filename.endswith(".npy"):
                with archive.open(info) as member:
                    shape, _, dtype, _ = _header(member.read(_HEADER_BYTES), f"{region.name}:{info.filename}")
                members.append((info.filename[:-4], shape, dtype, functools.partial(opened, info)))
    return members


def zip_member(
    region: Region, archive: zipfile.ZipFile, info: zipfile.ZipInfo, files: Files, name: str
) -> Region:
    with archive.open(info) as member:
        if info.compress_type != zipfile.ZIP_STORED or info.file_size <= 1 << 26:  # this way checks the CRC
            return files.unpack(member, info.file_size, name)
    # The local header has 30 bytes, and ends with the lengths of the two fields that follow it.
    skipped = 30 + sum(struct.unpack("<HH", region.read(info.header_offset + 26, 4)))
    return region.part(info.header_offset + skipped, info.file_size, name)


def _header(head: bytes, name: str) -> tuple[tuple[int, ...], bool, np.dtype, int]:
    file, npy = io.BytesIO(head), np.lib.format
    with damage_reported(name, "a .npy file"):
        is_first_version = npy.read_magic(file) == (1, 0)
        shape, fortran, dtype = (
            npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        )(file)
        if min(shape, default=0) < 0 or len(shape) > 32:
            raise ValueError(f"its shape is {shape}")
    return shape, fortran, dtype, file.tell()
