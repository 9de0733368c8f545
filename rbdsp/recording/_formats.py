"""Recognises a file's format, by its first bytes where it has any and by its name where it has none."""

import dataclasses
import re
from collections.abc import Callable, Sequence
from pathlib import Path

from rbdsp._text.decoding import looks_like_text
from rbdsp.recording import _matlab, _sigmf_bundles
from rbdsp.recording._arrays import StoredArray, open_npy, open_npz
from rbdsp.recording._axes import ArraySource, Expected
from rbdsp.recording._sample_types import ALIASES, headerless_type
from rbdsp.recording._sigmf_bundles import ARCHIVE_SUFFIXES, COLLECTION, DATA, META
from rbdsp.recording._source import (
    Description,
    InterleavedSource,
    Segment,
    Source,
    StackedSource,
    whole_samples,
)
from rbdsp.recording._storage import Files, Region, warn
from rbdsp.recording._text_samples import open_text_samples
from rbdsp.recording._type_check import check_type, probe, suggestion

_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_TEXT_SUFFIXES = (".txt", ".csv", ".tsv")
_CHANNEL_ZERO = re.compile(r"(.*[_.-]ch)(0+)((?:\.[^.]*)?)", re.IGNORECASE)


@dataclasses.dataclass(frozen=True)
class Request:
    """How the caller wants files read."""

    expected: Callable[[str], Expected]
    """Raises, naming the file, if the caller gave no system: only SigMF can do without."""
    sample_type: str | None
    axes: str | Sequence[str] | None
    variable: str | None
    trust_type: bool


def open_source(paths: Sequence[Path], files: Files, request: Request) -> Source:
    if len(paths) == 1 and _CHANNEL_ZERO.fullmatch(paths[0].name) and _sigmf_path(paths[0], request) is None:
        paths = _with_other_channels(paths[0], request.expected(str(paths[0])).n_channels)
    if len(paths) == 1:
        return _open_one(paths[0], files, request)
    if len({path.resolve() for path in paths}) < len(paths):
        raise ValueError("the same file is given for two channels")
    if len({_sigmf_path(path, request) for path in paths} - {None}) == 1 and all(
        path.suffix in (META, DATA) for path in paths
    ):
        return _open_one(paths[0], files, request)  # capture.* names one recording twice
    single = dataclasses.replace(request, expected=lambda name: request.expected(name)._replace(n_channels=1))
    sources = [_open_one(path, files, single) for path in _in_channel_order(paths)]
    return StackedSource(f"{paths[0]} and {len(paths) - 1} more", sources)


def open_array(
    region: Region, files: Files, variable: str | None, preferred: str, n_channels: int | None
) -> StoredArray | None:
    """None if the file is no array format and no text."""
    head, suffix = region.read(0, 4096), Path(region.name).suffix.lower()
    if head.startswith(b"\x93NUMPY") or suffix == ".npy":
        return open_npy(region)
    if head.startswith(b"PK\x03\x04") or suffix == ".npz":
        return open_npz(region, files, variable, preferred)
    if _HDF5_MAGIC in (head[:8], head[512:520]) or head.startswith(b"MATLAB 7.3"):
        return _matlab.open_hdf5(region, files, variable, preferred)
    if head.startswith(b"# Created by Octave"):
        raise ValueError(f"{region.name} is in Octave's text format; save it with -v7")
    if head.startswith(b"MATLAB 5") or suffix == ".mat":
        return _matlab.open_v5(region, files, variable, preferred)
    if suffix in _TEXT_SUFFIXES or looks_like_text(head):
        return open_text_samples(region, files, n_channels)
    return None


def _open_one(path: Path, files: Files, request: Request) -> Source:
    if metadata := _sigmf_path(path, request):
        _refuse_unused(request, path, "SigMF", "sample_type", "axes", "variable")
        return _sigmf_bundles.open_in_folder(metadata, files, request.trust_type)
    if path.is_dir():
        raise ValueError(f"{path} is a folder without exactly one SigMF recording or collection; name a file")
    region = files.open(path)
    if not region.size:
        raise ValueError(f"{path} is empty")
    if path.name.lower().endswith(ARCHIVE_SUFFIXES):
        _refuse_unused(request, path, "a SigMF archive", "sample_type", "axes")
        return _sigmf_bundles.open_archive(region, files, request.variable, request.trust_type)
    expected = request.expected(str(path))
    type_name = request.sample_type or ALIASES.get(path.suffix.lower().lstrip("."))
    head = region.read(0, 12)
    if head.startswith(b"RIFF") and head.endswith(b"WAVE"):
        raise ValueError(f"{path} is a WAV file; convert it with the sigmf package's sigmf_convert")
    has_header = head.startswith((b"\x93NUMPY", b"MATLAB", _HDF5_MAGIC)) or path.suffix.lower() in (
        ".npz",
        *_TEXT_SUFFIXES,
    )
    if type_name is None or has_header:
        array = open_array(region, files, request.variable, "samples", expected.n_channels)
        if array is not None:
            _refuse_unused(request, path, "a file that states its own type", "sample_type")
            return ArraySource(array, expected, request.axes)
        raise ValueError(
            f"{path} has no header and its name implies no sample type; give one (--sample-type), such as "
            f"cf32 for GNU Radio, ci16 for UHD, ci8 for HackRF or cu8 for RTL-SDR{suggestion(probe(region))}"
        )
    _refuse_unused(request, path, "a headerless file", "axes", "variable")
    sample_type = headerless_type(type_name)
    if not request.trust_type:
        check_type(probe(region), sample_type, region.name)
    count = whole_samples(region.size, sample_type.size * expected.n_channels, region.name)
    return InterleavedSource(region, sample_type, expected.n_channels, [Segment(0, count, 0)], Description())


def _refuse_unused(request: Request, path: Path, kind: str, *options: str) -> None:
    for option in options:
        if getattr(request, option) is not None:
            raise ValueError(f"{option} does not apply to {path}, which is {kind}")


def _sigmf_path(path: Path, request: Request) -> Path | None:
    """The metadata or collection that `path` stands for. A data file with a sample type is read bare."""
    if path.suffix in (META, COLLECTION):
        return path
    if path.is_dir():
        found = list(path.glob(f"*{COLLECTION}")) or list(path.glob(f"*{META}"))
        return found[0] if len(found) == 1 else None
    if request.sample_type is not None:
        return None
    if path.suffix == DATA:
        return path.with_suffix(META)
    if not path.exists():
        return next(
            (named for suffix in (META, COLLECTION) if (named := Path(f"{path}{suffix}")).exists()), None
        )
    beside = path.with_suffix(META)
    if beside.is_file():
        with beside.open("rb") as file:
            if f'"{path.name}"'.encode() in file.read(1 << 20):  # as its core:dataset
                return beside
    return None


def _with_other_channels(path: Path, n_channels: int) -> list[Path]:
    """UHD writes name_ch0.dat, name_ch1.dat and so on."""
    match = _CHANNEL_ZERO.fullmatch(path.name)
    assert match is not None
    paths = [path.with_name(f"{match[1]}{index:0{len(match[2])}}{match[3]}") for index in range(n_channels)]
    for other in paths[1:]:
        if path.exists() and not other.exists():
            raise ValueError(
                f"{other} is missing: {path.name} is one channel, and the system has {n_channels}"
            )
    return paths


def _in_channel_order(paths: Sequence[Path]) -> Sequence[Path]:
    """A shell's * puts ch10 before ch2, which would scramble the array."""
    names = [str(path) for path in paths]
    by_number = sorted(paths, key=lambda path: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path)))
    is_numbered = len({re.sub(r"\d+", "0", name) for name in names}) == 1
    is_alphabetical = any(
        names == sorted(names, key=key) for key in (str, lambda name: re.sub(r"[\W_]", "", name))
    )
    if is_numbered and is_alphabetical and list(paths) != by_number:
        warn(f"the channel files came in alphabetical order; they are read by number, up to {by_number[-1]}")
        return by_number
    return paths
