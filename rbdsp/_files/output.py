"""Output files that appear whole or not at all, or as tables of whole rows. Their errors name them."""

import contextlib
import errno
import mmap
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

# Each file that is being written, and the name that a growing table takes if the writing stops early.
_drafts: dict[Path, Path | None] = {}


@contextlib.contextmanager
def output_file(
    path: str | os.PathLike[str], *, binary: bool = False, overwrite: bool = True
) -> Iterator[IO[Any]]:
    """An open file that takes the name `path` only when the block ends without an error.

    Text is UTF-8 with line ends left alone, as the csv module needs. An OSError that names no file is
    raised again with this one's name. Without `overwrite`, an existing file raises FileExistsError.
    """
    mode, text = ("wb", {}) if binary else ("w", {"encoding": "utf-8", "newline": ""})
    with _drafted(Path(path), overwrite) as draft, open(draft, mode, **text) as file:  # type: ignore[call-overload]
        yield file
        _sync(draft, file)


@contextlib.contextmanager
def growing_table(path: str | os.PathLike[str]) -> Iterator[IO[str]]:
    """A text file for a header line and rows that cannot be had again, such as those of a live stream.

    It is an `output_file`, but after an error its whole rows take the name too, if there are any.
    """
    with (
        _drafted(Path(path), overwrite=True, keeps_rows=True) as draft,
        open(draft, "w", encoding="utf-8", newline="") as file,
    ):
        yield file
        _sync(draft, file)


def write_text(path: str | os.PathLike[str], text: str, *, overwrite: bool = True) -> None:
    """`output_file` for text that is already in hand."""
    with output_file(path, overwrite=overwrite) as file:
        file.write(text)


def refuse_existing(path: Path) -> None:
    if os.path.lexists(path):
        raise FileExistsError(errno.EEXIST, "exists; overwrite=True replaces it", str(path))


def drop_torn_line(path: str | os.PathLike[str], least_bytes: int = 0) -> bool:
    """Cuts a file after its last line end, since a number cut short reads as another. True if rows remain."""
    if not os.path.isfile(path) or not os.path.getsize(path):
        return False
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as text:
        header_end, last_end = text.find(b"\n"), text.rfind(b"\n")
    os.truncate(path, max(last_end + 1, least_bytes))
    return last_end > header_end


def settle_drafts() -> None:
    """Does for every file being written what an error would. For a process that is about to end."""
    for draft in _drafts.copy():
        _settle(draft)


def _settle(draft: Path) -> None:
    with contextlib.suppress(OSError):
        if (target := _drafts.get(draft)) and drop_torn_line(draft):
            _rename(draft, target)
    with contextlib.suppress(OSError):
        draft.unlink()
    _drafts.pop(draft, None)


def _rename(draft: Path, target: Path) -> None:
    with contextlib.suppress(OSError):  # a new file, or a file system without modes
        shutil.copymode(target, draft)
    draft.replace(target)


def _sync(draft: Path, file: IO[Any]) -> None:
    if draft.is_file() and not file.closed:
        file.flush()
        os.fsync(file.fileno())  # or a power cut could leave an empty file under the final name


@contextlib.contextmanager
def _drafted(path: Path, overwrite: bool, keeps_rows: bool = False) -> Iterator[Path]:
    if not overwrite:
        refuse_existing(path)
    target = Path(os.path.realpath(path))  # a link stays a link
    # A pipe or a device, such as /dev/stdout, cannot be replaced, and holds no stub.
    is_special = path.exists() and (not path.is_file() or path.parent in (Path("/dev"), Path("/dev/fd")))
    draft = path if is_special else target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        if not is_special:
            _drafts[draft] = target if keeps_rows else None
        if target.is_file() and not os.access(target, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        yield draft
        if not is_special:
            if not overwrite:
                refuse_existing(path)
            _rename(draft, target)
    except OSError as error:
        if error.filename is not None and str(error.filename) != str(draft):
            raise
        raise OSError(error.errno, error.strerror or f"could not be written ({error})", str(path)) from error
    finally:
        if not is_special:
            _settle(draft)
