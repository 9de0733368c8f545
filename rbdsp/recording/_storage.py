"""Byte ranges of a recording's files, of which only a few are open at a time."""

import array
import bisect
import contextlib
import dataclasses
import hashlib
import importlib
import io
import os
import shutil
import stat
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from rbdsp._samples.report import RecordingWarning, warn

MAX_UNPACKED_BYTES = 16 << 30
CHUNK_BYTES = 1 << 20

_PROBE_BYTES = 1 << 15
_MOST_OPEN_FILES = 32  # well under the lowest usual `ulimit -n`, 256


@dataclasses.dataclass(frozen=True)
class Region:
    """`size` bytes of a file from `offset`. `name` is what errors call it."""

    name: str
    descriptor: Callable[[], int]
    """Valid until another file is asked for its own."""
    offset: int
    size: int

    def part(self, start: int, size: int, name: str | None = None) -> "Region":
        if start < 0 or size < 0 or start + size > self.size:
            raise ValueError(f"{self.name} is cut short: it has {self.size} bytes and needs {start + size}")
        return Region(name or self.name, self.descriptor, self.offset + start, size)

    def read_into(self, start: int, out: NDArray[np.uint8]) -> None:
        while out.size:  # one call reads 2 GiB at most
            if not (count := os.preadv(self.descriptor(), [out.data], self.offset + start)):
                raise ValueError(f"{self.name} became shorter while it was being read")
            start, out = start + count, out[count:]

    def read(self, start: int, size: int) -> bytes:
        """Up to `size` bytes."""
        size = min(size, self.size - start)
        return os.pread(self.descriptor(), size, self.offset + start) if size > 0 else b""

    def open(self) -> io.BufferedReader:
        """As a file of its own, for another library's reader. It need not be closed."""
        return io.BufferedReader(_RegionFile(self))

    def probe(self) -> bytes:
        """A few stretches from all over the data, each starting on a sample of any type."""
        if self.size <= 4 * _PROBE_BYTES:
            return self.read(0, self.size)
        step = self.size // 4 // 16 * 16
        return b"".join(self.read(part * step, _PROBE_BYTES) for part in range(4))

    def sha512(self) -> str:
        return hashlib.file_digest(self.open(), "sha512").hexdigest()


class _RegionFile(io.RawIOBase):
    def __init__(self, region: Region) -> None:
        self._region, self._position = region, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = max(0, offset + (0, self._position, self._region.size)[whence])
        return self._position

    def readinto(self, buffer: Any) -> int:
        out = np.frombuffer(buffer, np.uint8)[: max(0, self._region.size - self._position)]
        self._region.read_into(self._position, out)
        self._position += out.size
        return out.size


class Pieces:
    """Stretches of a region as one run of bytes, at 16 bytes of memory each."""

    def __init__(self, region: Region) -> None:
        self.name, self.size, self._region = region.name, 0, region
        self._starts, self._stops = array.array("q"), array.array("q")  # in the region, and in the run

    def add(self, start: int, size: int) -> None:
        self.size += size
        self._starts.append(start)
        self._stops.append(self.size)

    def read_into(self, start: int, out: NDArray[np.uint8]) -> None:
        while out.size:
            place, n_left = self._locate(start)
            self._region.read_into(place, out[:n_left])
            start, out = start + n_left, out[n_left:]

    def _locate(self, start: int) -> tuple[int, int]:
        index = bisect.bisect_right(self._stops, start)
        skip = start - (self._stops[index - 1] if index else 0)
        return self._starts[index] + skip, self._stops[index] - start


class Files(contextlib.ExitStack):
    """Owns the files behind one recording, and one nameless temporary file for all that is converted."""

    def __init__(self) -> None:
        super().__init__()
        self._open: dict[Path, IO[bytes]] = {}  # the most recently used last
        self._spool: IO[bytes] | None = None
        self.callback(self._close_all_but, 0)

    def open(self, path: Path) -> Region:
        found, place = path.stat(), path.absolute()
        if not stat.S_ISREG(found.st_mode):
            raise ValueError(f"{path} is not a regular file")

        def descriptor() -> int:
            if place not in self._open and not os.path.samestat(found, place.stat()):
                raise ValueError(f"{path} was replaced while it was being read")
            self._open[place] = self._open.pop(place) if place in self._open else place.open("rb", 0)
            self._close_all_but(_MOST_OPEN_FILES)
            return self._open[place].fileno()

        descriptor()
        return Region(str(path), descriptor, 0, found.st_size)

    def spooled(self, name: str, chunks: Iterable[bytes]) -> Region:
        """The chunks, one after another in the temporary file."""
        with _temporary_space(name):
            spool = self._spool = self._spool or self.enter_context(tempfile.TemporaryFile(buffering=0))  # noqa: SIM115
        start = spool.tell()
        for chunk in chunks:
            with _temporary_space(name):
                while chunk:
                    chunk = chunk[spool.write(chunk) :]
        return Region(name, spool.fileno, start, spool.tell() - start)

    def unpack(self, packed: IO[bytes], size: int | None, name: str) -> Region:
        """Compressed data, to be read in any order. If its `size` is not known, it is read to its end."""

        def chunks() -> Iterator[bytes]:
            read, done = getattr(packed, "read1", packed.read), 0  # read() would drop what precedes a cut
            try:
                while chunk := read(CHUNK_BYTES if size is None else min(CHUNK_BYTES, size - done)):
                    if (done := done + len(chunk)) > MAX_UNPACKED_BYTES:
                        check_room(done, name)
                    yield chunk
            except EOFError:
                if size is not None or not done:
                    raise
                warn(f"{name} is cut short; the {done} bytes that it unpacks to are read")

        check_room(size or 0, name)
        region = self.spooled(name, chunks())
        return region if size is None else region.part(0, size)

    def _close_all_but(self, count: int) -> None:
        while len(self._open) > count:
            self._open.pop(next(iter(self._open))).close()


def decompressed(region: Region, files: Files) -> Region:
    """The contents of a gzip, bzip2 or xz file."""
    module = {b"\x1f": "gzip", b"B": "bz2"}.get(region.read(0, 1), "lzma")
    with (
        damage_reported(region.name, "compressed data"),
        importlib.import_module(module).open(region.open()) as packed,
    ):
        return files.unpack(packed, None, region.name)


def check_room(size: int, name: str) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise ValueError(
            f"{name} unpacks to {size / 2**30:.1f} GiB or more, past the limit of {MAX_UNPACKED_BYTES >> 30} "
            "GiB for compressed data; unpack it first"
        )
    if size > shutil.disk_usage(tempfile.gettempdir()).free:
        raise ValueError(f"{name} unpacks to {size >> 20} MiB, more than is free in {tempfile.gettempdir()}")


@contextlib.contextmanager
def _temporary_space(name: str) -> Iterator[None]:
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
