"""Byte ranges of open files. Nothing is memory-mapped: mapped pages would count against the process."""

import contextlib
import dataclasses
import os
import shutil
import stat
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import NDArray

MAX_UNPACKED_BYTES = 16 << 30
CHUNK_BYTES = 1 << 20


class RecordingWarning(UserWarning):
    """Something is wrong with part of a recording or stream, and the rest is still read."""


def warn(message: str) -> None:
    warnings.warn(message, RecordingWarning, stacklevel=3)


@dataclasses.dataclass(frozen=True)
class Region:
    """`size` bytes of `file` from `offset`. `name` is what errors call it."""

    name: str
    file: IO[bytes]
    offset: int
    size: int

    def part(self, start: int, size: int, name: str | None = None) -> "Region":
        if start < 0 or size < 0 or start + size > self.size:
            raise ValueError(f"{self.name} is cut short: it has {self.size} bytes and needs {start + size}")
        return Region(name or self.name, self.file, self.offset + start, size)

    def read_into(self, start: int, out: NDArray[np.uint8]) -> None:
        self.file.seek(self.offset + start)
        if self.file.readinto(out.data) != out.size:  # type: ignore[attr-defined]
            raise ValueError(f"{self.name} became shorter while it was being read")

    def read(self, start: int, size: int) -> bytes:
        """Up to `size` bytes."""
        self.file.seek(self.offset + start)
        return self.file.read(max(0, min(size, self.size - start)))


class Files(contextlib.ExitStack):
    """Owns the open and the temporary files behind one recording."""

    def open(self, path: Path) -> Region:
        if not stat.S_ISREG(path.stat().st_mode):
            raise ValueError(f"{path} is not a regular file")
        file = self.enter_context(path.open("rb"))
        return Region(str(path), file, 0, os.fstat(file.fileno()).st_size)

    def temporary(self) -> IO[bytes]:
        return self.enter_context(tempfile.TemporaryFile())

    def unpack(self, stream: IO[bytes], size: int, name: str) -> Region:
        """A compressed stream's first `size` bytes, in a temporary file, to be read in any order."""
        if size > MAX_UNPACKED_BYTES:
            raise ValueError(
                f"{name} unpacks to {size / 2**30:.1f} GiB, past the limit of {MAX_UNPACKED_BYTES >> 30} GiB "
                "for compressed data; unpack it first"
            )
        if size > shutil.disk_usage(tempfile.gettempdir()).free:
            raise ValueError(
                f"{name} unpacks to {size >> 20} MiB, more than is free in {tempfile.gettempdir()}"
            )
        file = self.temporary()
        while chunk := stream.read(min(CHUNK_BYTES, size - file.tell())):
            file.write(chunk)
        return Region(name, file, 0, file.tell()).part(0, size)


@contextlib.contextmanager
def damage_reported(name: object, kind: str) -> Iterator[None]:
    """Around another library's parser, which may raise anything at all on a damaged file."""
    try:
        yield
    except Exception as error:
        if isinstance(error, ValueError) and str(name) in str(error):
            raise
        reason = (str(error) or type(error).__name__)[:200]
        raise ValueError(f"{name} is damaged or is not {kind}: {reason}") from error
