"""SigMF recordings where they are kept: in a folder or an archive, alone or as a collection of channels."""

import contextlib
import functools
import itertools
import os
import posixpath
import tarfile
import unicodedata
import zipfile
from collections.abc import Callable
from pathlib import Path

from rbdsp._model.system import MAX_RX
from rbdsp.recording._namespace import check_extensions
from rbdsp.recording._npy import zip_member
from rbdsp.recording._request import Request
from rbdsp.recording._sigmf import Metadata, read_json
from rbdsp.recording._source import Source, combined
from rbdsp.recording._storage import MAX_UNPACKED_BYTES, Files, Region, damage_reported, decompressed

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
ARCHIVE_SUFFIXES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip", ".tar", ".tar.gz", ".tgz")
MAX_MEMBERS = 100_000
_MAX_SEARCHED = 2000  # metadata files beside a data file; reading their heads takes about 0.1 s

Opener = Callable[[str], Region]
"""Gives the file of this name from one folder or archive."""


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
    others = sorted(set(itertools.islice(path.parent.glob(f"*{META}"), _MAX_SEARCHED)) - set(likeliest))
    for candidate in (*likeliest, *others):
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
        with damage_reported(region.name, "a SigMF archive"):
            return members[name]()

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
    check_extensions(body if isinstance(body, dict) else {}, region.name)
    streams = body.get("core:streams") if isinstance(body, dict) else None
    if not isinstance(streams, list) or not 0 < len(streams) <= MAX_RX:
        raise ValueError(f"{region.name} must list 1 to {MAX_RX} recordings in collection/core:streams")
    sources = []
    for stream in streams:
        # The specification's text has objects and its schema has tuples; both are written.
        stem = stream[0] if stream and isinstance(stream, list) else stream
        stem = stem.get("name") if isinstance(stem, dict) else stem
        if (
            not isinstance(stem, str)
            or stem.startswith("/")
            or ".." in stem.split("/")
            or set(stem) & set("\\\0")
        ):
            raise ValueError(
                f"{region.name}: each stream must name a recording beside it, got {stream!r:.80}"
            )
        member = posixpath.join(posixpath.dirname(name), stem.removesuffix(META) + META)
        sources.append(_recording(opener, locate(member), request))
    return sources[0] if len(sources) == 1 else combined(region.name, sources)


def _tar_members(region: Region, files: Files) -> dict[str, Callable[[], Region]]:
    """Nothing is extracted by name, and a plain archive is read in place."""
    region.file.seek(0)
    archive = files.enter_context(tarfile.open(fileobj=region.file))  # noqa: SIM115
    is_plain = archive.fileobj is region.file

    def member(info: tarfile.TarInfo) -> Region:
        name = f"{region.name}:{info.name}"
        if is_plain and not info.issparse():
            return region.part(info.offset_data, info.size, name)
        stream = archive.extractfile(info)
        assert stream is not None
        return files.unpack(stream, info.size, name)

    members: dict[str, Callable[[], Region]] = {}
    for count, info in enumerate(archive):
        if count == MAX_MEMBERS:
            raise ValueError(f"{region.name} is past the limit of {MAX_MEMBERS} files in an archive")
        if not is_plain and info.offset_data + info.size > MAX_UNPACKED_BYTES:
            raise ValueError(
                f"{region.name} unpacks past the limit of {MAX_UNPACKED_BYTES >> 30} GiB; unpack it first"
            )
        if info.isfile():
            members[posixpath.normpath(info.name)] = functools.partial(member, info)
    return members


def _zip_members(region: Region, files: Files) -> dict[str, Callable[[], Region]]:
    archive = files.enter_context(zipfile.ZipFile(region.file))
    return {
        posixpath.normpath(info.filename): functools.partial(
            zip_member, region, archive, info, files, f"{region.name}:{info.filename}"
        )
        for info in archive.infolist()
    }
