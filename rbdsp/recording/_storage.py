"""Byte ranges of open files. Nothing is memory-mapped: mapped pages would count against the process."""

import bisect
import contextlib
import dataclasses
import hashlib
import importlib
import io
import itertools
import os
import shutil
import stat
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
from numpy.typing import NDArray

from rbdsp._samples.report import RecordingWarning, warn

MAX_UNPACKED_BYTES = 16 << 30
CHUNK_BYTES = 1 << 20

_PROBE_BYTES = 1 << 15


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

    def probe(self) -> bytes:
        """A few stretches from all over the data, each starting on a sample of any type."""
        if self.size <= 4 * _PROBE_BYTES:
            return self.read(0, self.size)
        step = self.size // 4 // 16 * 16
        return b"".join(self.read(part * step, _PROBE_BYTES) for part in range(4))

    def sha512(self) -> str:
        digest = hashlib.sha512()
        for start in range(0, self.size, CHUNK_BYTES):
            digest.update(self.read(start, CHUNK_BYTES))
        return digest.hexdigest()

    @property
    def path(self) -> str:
        """For a reader that opens the file itself. The region must be a whole file."""
        return os.fspath(self.file.name)


def joined(name: str, pieces: Sequence[Region]) -> Region:
    """The pieces' bytes, one after another."""
    return Region(name, cast(IO[bytes], _JoinedFile(pieces)), 0, sum(piece.size for piece in pieces))


class _JoinedFile(io.RawIOBase):
    def __init__(self, pieces: Sequence[Region]) -> None:
        self._pieces, self._position = pieces, 0
        self._stops = list(itertools.accumulate(piece.size for piece in pieces))

    def seek(self, position: int, whence: int = 0) -> int:
        self._position = position
        return position

    def readinto(self, buffer: Any) -> int:
        out, done = np.frombuffer(buffer, np.uint8), 0
        while done < out.size and (index := bisect.bisect_right(self._stops, self._position)) < len(
            self._stops
        ):
            piece, left = self._pieces[index], self._stops[index] - self._position
            taken = min(left, out.size - done)
            piece.read_into(piece.size - left, out[done : done + taken])
            done, self._position = done + taken, self._position + taken
        return done


class Files(contextlib.ExitStack):
    """Owns the open and the temporary files behind one recording."""

    def open(self, path: Path) -> Region:
        if not stat.S_ISREG(path.stat().st_mode):
            raise ValueError(f"{path} is not a regular file")
        file = self.enter_context(path.open("rb"))
        return Region(str(path), file, 0, os.fstat(file.fileno()).st_size)

    def temporary(self) -> IO[bytes]:
        return self.enter_context(tempfile.TemporaryFile())

    def unpack(self, stream: IO[bytes], size: int | None, name: str) -> Region:
        """A compressed stream in a temporary file, to be read in any order.

        A stream whose `size` is not known is read to its end, and gets a file with a path.
        """
        _check_room(size or 0, name)
        file = self.enter_context(tempfile.NamedTemporaryFile()) if size is None else self.temporary()  # noqa: SIM115
        read = getattr(stream, "read1", stream.read)  # read() would drop what precedes a cut
        try:
            while chunk := read(CHUNK_BYTES if size is None else min(CHUNK_BYTES, size - file.tell())):
                if file.tell() + len(chunk) > MAX_UNPACKED_BYTES:
                    _check_room(file.tell() + len(chunk), name)
                with temporary_space(name):
                    file.write(chunk)
        except EOFError:
            if size is not None or not file.tell():
                raise
            warn(f"{name} is cut short; the {file.tell()} bytes that it unpacks to are read")
        with temporary_space(name):
            file.flush()
        return Region(name, file, 0, file.tell()).part(0, file.tell() if size is None else size)


def decompressed(region: Region, files: Files) -> Region:
    """The contents of a gzip, bzip2 or xz file."""
    module = {b"\x1f": "gzip", b"B": "bz2"}.get(region.read(0, 1), "lzma")
    region.file.seek(0)
    with (
        damage_reported(region.name, "compressed data"),
        importlib.import_module(module).open(region.file) as stream,
    ):
        return files.unpack(stream, None, region.name)


def _check_room(size: int, name: str) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise ValueError(
            f"{name} unpacks to {size / 2**30:.1f} GiB or more, past the limit of {MAX_UNPACKED_BYTES >> 30} "
            "GiB for compressed data; unpack it first"
        )
    if size > shutil.disk_usage(tempfile.gettempdir()).free:
        raise ValueError(f"{name} unpacks to {size >> 20} MiB, more than is free in {tempfile.gettempdir()}")


@contextlib.contextmanager
def temporary_space(name: str) -> Iterator[None]:
    """Around a write to a temporary file: a full disk is not the recording's fault."""
    try:
        yield
    except OSError as error:
        raise ValueError(
            f"{name} could not be converted in {tempfile.gettempdir()} ({error.strerror or error}); "
            "set TMPDIR to a folder with room"
        ) from error


@contextlib.contextmanager
def damage_reported(name: object, kind: str) -> Iterator[None]:
    """Around another library's parser, which may raise anything at all on a damaged file."""
    try:
        yield
    except Exception as error:
        if isinstance(error, RecordingWarning) or (type(error) is ValueError and str(name) in str(error)):
            raise
        reason = (str(error) or type(error).__name__)[:200]
        raise ValueError(f"{name} is damaged or is not {kind}: {reason}") from error
