"""The table of formats. A file is known by its first bytes where it has any, and by its name where not."""

import dataclasses
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from rbdsp._files.signatures import foreign_kind
from rbdsp._files.text.decoding import looks_like_text
from rbdsp._samples.report import warn
from rbdsp._samples.type_check import check_type, suggestion
from rbdsp._samples.types import ALIASES, headerless_type
from rbdsp.recording import _gnuradio, _headers
from rbdsp.recording._arrays import StoredArray
from rbdsp.recording._axes import array_source
from rbdsp.recording._channels import CHANNEL_ZERO, in_channel_order, with_other_channels
from rbdsp.recording._hdf5 import read_hdf5
from rbdsp.recording._joining import combined
from rbdsp.recording._matlab import read_v5
from rbdsp.recording._npy import read_npy, read_npz
from rbdsp.recording._request import Request, as_stored, needs_system
from rbdsp.recording._sigmf_bundles import (
    ARCHIVE_SUFFIXES,
    COLLECTION,
    META,
    metadata_for,
    open_in_folder,
    read_archive,
)
from rbdsp.recording._source import Description, InterleavedSource, Segment, Source, whole_samples
from rbdsp.recording._storage import Files, Region, decompressed
from rbdsp.recording._text_samples import read_text_samples
from rbdsp.recording._variables import Wanted
from rbdsp.recording._wav import read_wav

_HEAD_BYTES = 4096
_LEAST_SIGNATURE_BYTES = 4  # one file of samples in 2³² begins with any such signature
_COMPRESSED = re.compile(rb"\x1f\x8b\x08[\x00-\x1f]|BZh[1-9]1AY&SY|\xfd7zXZ\x00")
_EXPORT = "export its samples as SigMF, IQ WAV, MATLAB, CSV or headerless IQ"


class Format(NamedTuple):
    """A format has a reader of samples or one of arrays. One with neither is only named, with advice."""

    name: str
    magic: Callable[[bytes], object] | None = None
    suffixes: tuple[str, ...] = ()
    samples: Callable[[Region, Files, Request], Source] | None = None
    arrays: Callable[[Region, Files, Wanted], list[StoredArray]] | None = None
    options: tuple[str, ...] = ("sample_type",)
    """Those of sample_type, axes and variable that apply."""
    advice: str = _EXPORT


def _starts(pattern: bytes) -> Callable[[bytes], object]:
    return re.compile(pattern, re.DOTALL).match


_CHOICES = ("axes", "variable")
_SIGMF = Format("SigMF")
_HEADERLESS = Format("a headerless file")
_TEXT = Format("text", None, (".txt", ".csv", ".tsv"), arrays=read_text_samples, options=_CHOICES)
_META_SINK = Format(
    "from GNU Radio's file meta sink", _gnuradio.MAGIC.match, samples=_gnuradio.read_meta_sink
)
_TEXT_HEADER = Format(  # samples are all but never so long a run of text with a key in it
    "a file with an unknown header of text",
    _starts(rb"(?=[ -~\t\r\n]{24})[ -~\t\r\n]{0,200}?[A-Za-z]{2}[ \"]?[=:>\r\n]"),
    advice="cut the header off, or export its samples as SigMF, IQ WAV, MATLAB or CSV",
)
_IQ_TAR = Format(
    "a Rohde & Schwarz iq-tar archive", _starts(rb"(?=.{257}ustar).*RS_IQ_TAR_FileFormat"), (".iq.tar",)
)
_ARCHIVE = Format(
    "a SigMF archive",
    _starts(rb".{257}ustar|PK\x03\x04.{26}[^\0]{0,300}\.sigmf-"),
    ARCHIVE_SUFFIXES,
    read_archive,
    options=("sample_type", "variable"),
)
# Those that are read, and those of instruments, which no library of signatures knows.
FORMATS = (
    _IQ_TAR,
    _ARCHIVE,
    Format("a .npy file", _starts(rb"\x93NUMPY"), (".npy",), arrays=read_npy, options=_CHOICES),
    Format("a .npz file", _starts(rb"PK\x03\x04"), (".npz",), arrays=read_npz, options=_CHOICES),
    Format(
        "an HDF5 file",
        _starts(rb"MATLAB 7\.3|(?:|.{512}|.{1024}|.{2048})\x89HDF\r\n\x1a\n"),
        (".h5", ".hdf5"),
        arrays=read_hdf5,
        options=_CHOICES,
    ),
    Format(
        "a MATLAB file",
        _starts(rb"MATLAB 5|[ -~]{16}.{108}(?:\0\x01IM|\x01\0MI)"),
        (".mat",),
        arrays=read_v5,
        options=_CHOICES,
    ),
    Format("a WAV file", _starts(rb"(?:RIFF|RIFX|RF64|BW64).{4}WAVE"), (".wav",), read_wav),
    Format("a Rohde & Schwarz waveform", _starts(rb"\{TYPE: ?[\w-]{0,12}WV"), (".wv",), _headers.read_wv),
    Format("an SDRangel recording", _headers.is_sdriq, (".sdriq",), _headers.read_sdriq),
    _META_SINK,
    _TEXT,
    Format(
        "in Octave's own format",
        _starts(rb"# Created by Octave|# name: |Octave-1-[LB]"),
        advice="save it with -v7",
    ),
    Format(
        "SigMF metadata", _starts(rb'\s*\{.*"core:datatype"'), advice=f"unpack it, and end its name in {META}"
    ),
    Format("a MIDAS BLUE file", _starts(rb"BLUE(?:EEEI|IEEE)")),
    Format("a National Instruments TDMS file", _starts(rb"TDS[mh].{4}[hi]\x12"), (".tdms",)),
    Format("a Keysight oscilloscope file", _starts(rb"AG[01]\d.{8}\x8c\0\0\0")),
    Format("a Keysight VSA recording", None, (".sdf",)),
    Format("a Tektronix TIQ file", _starts(rb"(?:<\?xml[^>]*>\s*)?<DataFile"), (".tiq",)),
    Format(
        "a Tektronix SIQ, R3F or WFM file",
        _starts(rb"RSASIQHT|Tektronix RSA|..:WFM#"),
        (".siq", ".r3f", ".wfm"),
    ),
    Format("a LeCroy trace", _starts(rb"(?:#9\d{9})?WAVEDESC"), (".trc",)),
    Format("an Aaronia RTSA file", _starts(rb"DSFH"), (".rtsa",)),
    Format("a packet capture", _starts(rb"M<\xb2\xa1"), (".pcap", ".pcapng")),
    Format("VITA 49 packets", _starts(rb"VRLP"), (".vrt", ".vita49")),
    Format("a Parquet, Arrow or netCDF file", _starts(rb"PAR1\x15|ARROW1|CDF[\x01\x02\x05]\0")),
    Format(
        "a Python pickle",
        _starts(rb"\x80[\x04\x05]\x95.{4}\0{4}"),
        (".pkl", ".pickle"),
        advice="save it with numpy.save",
    ),
    Format("compressed twice", _COMPRESSED.match, advice="unpack it first"),
)


def open_source(paths: Sequence[Path], files: Files, request: Request) -> Source:
    if len(paths) == 1 and CHANNEL_ZERO.fullmatch(paths[0].name) and metadata_for(paths[0]) is None:
        paths = with_other_channels(paths[0], request.n_channels)
    if len(paths) == 1:
        return _open_one(paths[0], files, request)
    if len({path.resolve() for path in paths}) < len(paths):
        raise ValueError("the same file is given for two channels")
    # A shell's * gives each recording's metadata, its data and its other files.
    described = (path for path in paths if not re.search(r"\.rbdsp-\w+\.npy$", path.name))
    recordings = {
        (not request.sample_type and metadata_for(path)) or _data_for(path): None for path in described
    }
    if len(recordings) < 2:
        return _open_one(next(iter(recordings), paths[0]), files, request)
    single = dataclasses.replace(request, n_channels=1)
    sources = (_open_one(path, files, single) for path in in_channel_order(list(recordings)))
    return combined(f"{paths[0]} and {len(recordings) - 1} more", sources, request.system)


def open_array(region: Region, files: Files, wanted: Wanted) -> StoredArray:
    """The one array of a file that is no recording."""
    region, name = _unpacked(region, files)
    form = _recognise(region, name, is_typed=False)
    if form.arrays is None:
        raise ValueError(
            f"{region.name} is {form.name}; it must be a .npy, .npz, MATLAB or text file of {wanted.role}"
        )
    return form.arrays(region, files, wanted)[0]


def _open_one(path: Path, files: Files, request: Request) -> Source:
    if metadata := metadata_for(path):
        if request.sample_type is None or not path.is_file() or path.suffix in (META, COLLECTION):
            _refuse_unused(request, path, _SIGMF)
            return open_in_folder(metadata, files, request)
        if metadata.exists():
            warn(
                f"{path} is read as headerless, since its type is given; name {metadata} to have that obeyed"
            )
    if path.is_dir():
        raise ValueError(f"{path} is a folder without exactly one SigMF recording or collection; name a file")
    path = _data_for(path)
    region, name = files.open(path), path.name.lower()
    if not name.endswith(ARCHIVE_SUFFIXES):  # tarfile unpacks only the members that are needed
        region, name = _unpacked(region, files)
    if not region.size:
        raise ValueError(f"{path} is empty")
    type_name = request.sample_type or ALIASES.get(name.rpartition(".")[2] if "." in name else "")
    headers = _gnuradio.detached_header(path, files)
    form = _META_SINK if headers else _recognise(region, name, is_typed=type_name is not None)
    if form.samples is form.arrays is None and form is not _HEADERLESS:
        if request.sample_type is None:
            raise ValueError(f"{path} is {form.name}, which rbdsp does not read; {form.advice}")
        warn(f"{path} is {form.name}, but is read as headerless, header and all, since its type is given")
    _refuse_unused(request, path, form)
    if form is _ARCHIVE:
        return read_archive(region, files, request)
    if request.system is None:
        raise needs_system(str(path))
    if headers:
        return _gnuradio.read_meta_sink(region, files, request, headers)
    if form.samples:
        return form.samples(region, files, request)
    if form.arrays:
        stored = as_stored(request.system, request.domain)
        wanted = Wanted(request.variable, "samples", stored.fft_size, request.n_channels)
        return array_source(form.arrays(region, files, wanted), dataclasses.replace(request, system=stored))
    return _read_headerless(region, type_name, request)


def _data_for(path: Path) -> Path:
    """NAME.hdr, a detached header, stands for NAME."""
    return path.with_suffix("") if path.suffix == ".hdr" and path.with_suffix("").is_file() else path


def _unpacked(region: Region, files: Files) -> tuple[Region, str]:
    """The file's contents, and the name that they would have on their own, in lower case."""
    name = Path(region.name).name.lower()
    if _COMPRESSED.match(region.read(0, 16)):
        return decompressed(region, files), re.sub(r"\.(gz|gzip|bz2|xz)$", "", name)
    return region, name


def _recognise(region: Region, name: str, is_typed: bool) -> Format:
    """If the sample type is known, a suffix or a look of text alone does not make it another format."""
    head = region.read(0, _HEAD_BYTES)
    if name.endswith(ARCHIVE_SUFFIXES) and not (_IQ_TAR.magic and _IQ_TAR.magic(head)):
        return _IQ_TAR if name.endswith(_IQ_TAR.suffixes) else _ARCHIVE
    if by_magic := next((form for form in FORMATS if form.magic and form.magic(head)), None):
        return by_magic
    if kind := foreign_kind(head, _LEAST_SIGNATURE_BYTES):
        return Format(kind.name, advice=kind.advice)
    by_name = next((form for form in FORMATS if name.endswith(form.suffixes)), _HEADERLESS)
    if is_typed and by_name is not _TEXT:
        by_name = _HEADERLESS
    if by_name is not _HEADERLESS:
        return by_name
    has_text_header = _TEXT_HEADER.magic and _TEXT_HEADER.magic(head)
    if (has_text_header or not is_typed) and looks_like_text(head):
        return _HEADERLESS if is_typed else _TEXT
    return _TEXT_HEADER if has_text_header else _HEADERLESS


def _read_headerless(region: Region, type_name: str | None, request: Request) -> Source:
    if type_name is None:
        raise ValueError(
            f"{region.name} is in no format that rbdsp knows, and its name implies no sample type. If it is "
            "headerless IQ, give the type (--sample-type), such as cf32 for GNU Radio, ci16 for UHD, ci8 for "
            f"HackRF or cu8 for RTL-SDR{suggestion(region.probe())}"
        )
    sample_type = headerless_type(type_name)
    if not request.trust_type:
        check_type(region.probe(), sample_type, region.name)
    count = whole_samples(region.size, sample_type.size * request.n_channels, region.name)
    return InterleavedSource(region, sample_type, request.n_channels, [Segment(0, count, 0)], Description())


def _refuse_unused(request: Request, path: Path, form: Format) -> None:
    for option in ("sample_type", "axes", "variable"):
        if option not in form.options and getattr(request, option) is not None:
            raise ValueError(f"{option} does not apply to {path}, which is {form.name}")
