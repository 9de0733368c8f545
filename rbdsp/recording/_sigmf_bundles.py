"""SigMF recordings where they are kept: in a folder or an archive, alone or as a collection of channels."""

import functools
import posixpath
import tarfile
import zipfile
from collections.abc import Callable
from pathlib import Path

from rbdsp._system import MAX_RX
from rbdsp.recording._arrays import zip_member
from rbdsp.recording._sigmf import Metadata, read_json
from rbdsp.recording._source import Source, StackedSource
from rbdsp.recording._storage import MAX_UNPACKED_BYTES, Files, Region, damage_reported

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
ARCHIVE_SUFFIXES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip", ".tar", ".tar.gz", ".tgz")
MAX_MEMBERS = 100_000

Opener = Callable[[str], Region]
"""Gives the file of this name from one folder or archive."""


def open_in_folder(path: Path, files: Files, trust_type: bool) -> Source:
    """`path` is a recording's metadata, or a collection."""

    def opener(name: str) -> Region:
        nested = path.parent / Path(name).stem / name  # as an unpacked archive has it
        found = next((place for place in (path.parent / name, nested) if place.exists()), None)
        if found is None:
            raise ValueError(
                f"{path.parent / name} is missing; a SigMF recording needs its metadata and its data"
            )
        return files.open(found)

    return (_collection if path.name.endswith(COLLECTION) else _recording)(opener, path.name, trust_type)


def open_archive(region: Region, files: Files, variable: str | None, trust_type: bool) -> Source:
    """The archive's collection, its only recording, or the recording that `variable` names."""
    with damage_reported(region.name, "a SigMF archive"):
        members = _zip_members(region, files) if region.read(0, 2) == b"PK" else _tar_members(region, files)
    # macOS adds a ._ twin of each file.
    members = {
        name: member for name, member in members.items() if not posixpath.basename(name).startswith("._")
    }

    def opener(name: str) -> Region:
        if name not in members:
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
        return _collection(opener, collections[0], trust_type, locate)
    chosen = [name for name in recordings if variable is None or f"/{name}".endswith(f"/{variable}{META}")]
    if len(chosen) == 1:
        return _recording(opener, chosen[0], trust_type)
    if not recordings:
        raise ValueError(f"{region.name} holds no SigMF recording")
    shown = ", ".join(name.removesuffix(META) for name in recordings[:8])
    came = "" if variable is None else f", got {variable!r}"
    raise ValueError(
        f"{region.name} holds the recordings {shown}; choose one as the variable (--variable){came}"
    )


def _recording(opener: Opener, name: str, trust_type: bool) -> Source:
    metadata = Metadata(opener(name))
    folder, base = posixpath.split(name)
    data = opener(posixpath.join(folder, metadata.data_name(base.removesuffix(META))))
    return metadata.source(data, trust_type)


def _collection(opener: Opener, name: str, trust_type: bool, locate: Callable[[str], str] = str) -> Source:
    region = opener(name)
    body = read_json(region).get("collection")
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
        sources.append(_recording(opener, locate(member), trust_type))
    return StackedSource(region.name, sources)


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
