"""Output files that appear whole or not at all, and whose errors name them."""

import contextlib
import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any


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
        if draft.is_file() and not file.closed:
            file.flush()
            os.fsync(file.fileno())  # or a power cut could leave an empty file under the final name


def write_text(path: str | os.PathLike[str], text: str, *, overwrite: bool = True) -> None:
    """`output_file` for text that is already in hand."""
    with output_file(path, overwrite=overwrite) as file:
        file.write(text)


def refuse_existing(path: Path) -> None:
    if os.path.lexists(path):
        raise FileExistsError(errno.EEXIST, "exists; overwrite=True replaces it", str(path))


@contextlib.contextmanager
def _drafted(path: Path, overwrite: bool) -> Iterator[Path]:
    if not overwrite:
        refuse_existing(path)
    target = Path(os.path.realpath(path))  # a link stays a link
    # A pipe or a device, such as /dev/stdout, cannot be replaced, and holds no stub.
    is_special = path.exists() and (not path.is_file() or path.parent in (Path("/dev"), Path("/dev/fd")))
    draft = path if is_special else target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        if target.is_file() and not os.access(target, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        yield draft
        if not is_special:
            if not overwrite:
                refuse_existing(path)
            with contextlib.suppress(OSError):  # a new file, or a file system without modes
                shutil.copymode(target, draft)
            draft.replace(target)
    except OSError as error:
        if error.filename is not None and str(error.filename) != str(draft):
            raise
        raise OSError(error.errno, error.strerror or f"could not be written ({error})", str(path)) from error
    finally:
        if not is_special:
            with contextlib.suppress(OSError):
                draft.unlink()
