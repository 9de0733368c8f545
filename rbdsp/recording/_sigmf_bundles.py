"""SigMF recordings where they are kept: in a folder or an archive, alone or as a collection of channels."""

import contextlib
import functools
import itertools
import os
import posixpath
import tarfile
import unicodedata
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path

from rbdsp._files.text.decoding import MAX_TEXT_BYTES
from rbdsp._model.system import MAX_RX
from rbdsp.recording._joining import combined
from rbdsp.recording._namespace import check_extensions
from rbdsp.recording._npy import zip_member
from rbdsp.recording._request import Request
from rbdsp.recording._sigmf import Metadata, check_metadata_size, read_json
from rbdsp.recording._source import Source
from rbdsp.recording._spatial import element_positions_m
from rbdsp.recording._storage import MAX_UNPACKED_BYTES, Files, Region, damage_reported, decompressed

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
ARCHIVE_SUFFIXES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip", ".tar", ".tar.gz", ".tgz")
MAX_MEMBERS = 100_000
_MAX_SEARCHED = 2000  # metadata files beside a data file; reading their heads takes about 0.1 s

Opener = Callable[[str], Region]
"""Gives the file of this name from one folder or archive."""
_Member = tuple[int, Callable[[], Region]]


def metadata_for(path: Path) -> Path | None:
    """The metadata or collection that `path` stands for."""
    if path.suffix == META:
        return path
    if not path.is_file():  # a stem, or the name that write_recording was given
        stems = [str(path), *([str(path.with_suffix(""))] if path.suffix == ".sigmf" else [])]
        for named in (Path(stem + suffix) for suffix in (META, COLLECTION) for stem in stems):
            if named.is_file():
                return named
    if path.suffix == COLLECTION:
        return path
    if path.is_dir():
        found = list(path.glob(f"*{COLLECTION}")) or list(path.glob(f"*{META}"))
        return found[0] if len(found) == 1 else None
    if path.name.endswith((DATA, f"{DATA}.gz")):
        own = path.with_name(path.name.rpartition(DATA)[0] + META)
        return own if own.exists() else _naming(path) or own
    return _naming(path) if path.is_file() else None


def _naming(path: Path) -> Path | None:
    """The metadata whose core:dataset is this file. Its own name is the likeliest, but may be any."""
    likeliest = [path.with_suffix(META), path.with_name(path.name + META)]

    def candidates() -> Iterator[Path]:
        yield from likeliest
        yield from sorted(set(itertools.islice(path.parent.glob(f"*{META}"), _MAX_SEARCHED)) - set(likeliest))

    for candidate in candidates():
        with contextlib.suppress(ValueError, OSError), Files() as files:
            region = files.open(candidate)
            if candidate in likeliest or b"dataset" in region.read(0, 1 << 16).replace(b"\0", b""):
                fields = read_json(region).get("global")
                if isinstance(fields, dict) and _composed(fields.get("core:dataset")) == _composed(path.name):
                    return candidate
    return None


def _composed(name: object) -> str:
    """macOS spells é in file names as two characters, and most metadata as one."""
    return unicodedata.normalize("NFC", str(name))


def open_in_folder(path: Path, files: Files, request: Request) -> Source:
    """`path` is a recording's metadata, or a collection."""

    def opener(name: str) -> Region:
        spellings = (name, _composed(name), unicodedata.normalize("NFD", name))
        folders = (path.parent, path.parent / Path(name).stem)  # the second as an unpacked archive has it
        for place in (folder / spelling for folder in folders for spelling in spellings):
            if os.path.exists(place):
                return files.open(place)
        if os.path.exists(packed := path.parent / f"{name}.gz"):
            return decompressed(files.open(packed), files)
        raise ValueError(
            f"{path.parent / name} is missing; SigMF needs the metadata and each file that this names"
        )

    return (_collection if path.name.endswith(COLLECTION) else _recording)(opener, path.name, request)


def read_archive(region: Region, files: Files, request: Request) -> Source:
    """The archive's collection, its only recording, or the recording that the variable names."""
    variable = request.variable
    with damage_reported(region.name, "a SigMF archive"):
        members = _zip_members(region, files) if region.read(0, 2) == b"PK" else _tar_members(region, files)
    # macOS adds a ._ twin of each file.
    members = {
        _composed(name): member
        for name, member in members.items()
        if not posixpath.basename(name).startswith("._")
    }

    def opener(name: str) -> Region:
        if (name := _composed(name)) not in members:
            raise ValueError(f"{region.name} lacks {name}")
        size, unpacked = members[name]
        if name.endswith((META, COLLECTION)):
            check_metadata_size(size, f"{region.name}:{name}")
        with damage_reported(region.name, "a SigMF archive"):
            return unpacked()

    def locate(name: str) -> str:
        """A collection's recordings may each have a folder of their own."""
        matches = [other for other in members if f"/{other}".endswith(f"/{posixpath.basename(name)}")]
        return matches[0] if name not in members and len(matches) == 1 else name

    recordings = [name for name in members if name.endswith(META)]
    collections = [name for name in members if name.endswith(COLLECTION)]
    if variable is None and len(collections) == 1:
        return _collection(opener, collections[0], request, locate)
    chosen = [name for name in recordings if variable is None or f"/{name}".endswith(f"/{variable}{META}")]
    if len(chosen) == 1:
        return _recording(opener, chosen[0], request)
    if not recordings:
        raise ValueError(f"{region.name} holds no SigMF recording; unpack it and name the file of samples")
    shown = ", ".join(name.removesuffix(META) for name in recordings[:8])
    came = "" if variable is None else f", got {variable!r}"
    raise ValueError(
        f"{region.name} holds the recordings {shown}; choose one as the variable (--variable){came}"
    )


def _recording(opener: Opener, name: str, request: Request) -> Source:
    folder, base = posixpath.split(name)
    metadata = Metadata(opener(name), lambda other: opener(posixpath.join(folder, other)))
    return metadata.source(base.removesuffix(META), request)


def _collection(opener: Opener, name: str, request: Request, locate: Callable[[str], str] = str) -> Source:
    region = opener(name)
    body = read_json(region).get("collection")
    body = body if isinstance(body, dict) else {}
    check_extensions(body, region.name)
    entries = body.get("core:streams")
    if not isinstance(entries, list) or not 0 < len(entries) <= MAX_RX:
        raise ValueError(f"{region.name} must list 1 to {MAX_RX} recordings in collection/core:streams")
    members = [posixpath.join(posixpath.dirname(name), _stem(entry, region.name) + META) for entry in entries]
    source = combined(
        region.name, (_recording(opener, locate(each), request) for each in members), request.system
    )
    if source.description.positions_m is None:
        source.description.positions_m = element_positions_m(body)
    return source


def _stem(entry: object, where: str) -> str:
    # The specification's text has objects and its schema has tuples; both are written.
    stem = entry[0] if entry and isinstance(entry, list) else entry
    stem = stem.get("name") if isinstance(stem, dict) else stem
    if (
        not isinstance(stem, str)
        or stem.startswith("/")
        or ".." in stem.split("/")
        or set(stem) & set("\\\0")
    ):
        raise ValueError(f"{where}: each of core:streams must name a recording beside it, got {entry!r:.80}")
    return stem.removesuffix(META)


class _TarInfo(tarfile.TarInfo):
    def _proc_member(self, archive: tarfile.TarFile) -> tarfile.TarInfo:
        """tarfile's hook for subclasses. It would read a long name or an extended header whole."""
        if self.type in b"LKXxg" and self.size > MAX_TEXT_BYTES:
            raise ValueError(f"a header is past the limit of {MAX_TEXT_BYTES >> 20} MiB")
        return super()._proc_member(archive)  # type: ignore[misc]


def _tar_members(region: Region, files: Files) -> dict[str, _Member]:
    """Nothing is extracted by name, and a plain archive is read in place."""
    file = region.open()
    archive = files.enter_context(tarfile.open(fileobj=file, tarinfo=_TarInfo))  # noqa: SIM115
    is_plain = archive.fileobj is file

    def member(info: tarfile.TarInfo) -> Region:
        name = f"{region.name}:{info.name}"
        if is_plain and not info.issparse():
            return region.part(info.offset_data, info.size, name)
        packed = archive.extractfile(info)
        assert packed is not None
        return files.unpack(packed, info.size, name)

    members: dict[str, _Member] = {}
    for count, info in enumerate(archive):
        if count == MAX_MEMBERS:
            raise ValueError(f"{region.name} is past the limit of {MAX_MEMBERS} files in an archive")
        if not is_plain and info.offset_data + info.size > MAX_UNPACKED_BYTES:
            raise ValueError(
                f"{region.name} unpacks past the limit of {MAX_UNPACKED_BYTES >> 30} GiB; unpack it first"
            )
        if info.isfile():
            members[posixpath.normpath(info.name)] = info.size, functools.partial(member, info)
    return members


def _zip_members(region: Region, files: Files) -> dict[str, _Member]:
    archive = files.enter_context(zipfile.ZipFile(region.open()))
    return {
        posixpath.normpath(info.filename): (
            info.file_size,
            functools.partial(zip_member, region, archive, info, files, f"{region.name}:{info.filename}"),
        )
        for info in archive.infolist()
    }
