"""Names the common kinds of file that users give by mistake, from their first bytes."""

import re
from typing import NamedTuple


class ForeignKind(NamedTuple):
    name: str
    advice: str


_UNPACK = "unpack it first"
# By puremagic's extension and name. Its many other signatures are so short that samples match them by chance.
_KINDS = {
    r"\.zip ": ForeignKind("a zip archive or a spreadsheet workbook", "save it as CSV or plain text"),
    r"\.doc Microsoft Office Doc": ForeignKind("an old Office document", "save it as CSV or plain text"),
    r"\.rtf ": ForeignKind("rich text", "save it as plain text"),
    r"\.pdf ": ForeignKind("a PDF document", "save its numbers as CSV"),
    r"\.gz ": ForeignKind("compressed with gzip", _UNPACK),
    r"\.(zst|lz4|7z|rar) ": ForeignKind("compressed with Zstandard, LZ4, 7-Zip or RAR", _UNPACK),
    r"\.(flac|aiff|au|ogg|caf|ac) ": ForeignKind("an audio file other than WAV", "convert it to WAV"),
    r".*pcap": ForeignKind("a packet capture", "export its samples as SigMF or headerless IQ"),
    r"\.fits ": ForeignKind("a FITS file", "save its samples with numpy.save"),
}


def foreign_kind(head: bytes, least_bytes: int = 0) -> ForeignKind | None:
    """A signature of fewer than `least_bytes` does not count."""
    import puremagic

    try:
        matches = [match for match in puremagic.magic_string(head) if len(match.byte_match) >= least_bytes]
    except (puremagic.PureError, ValueError):
        return None
    found = [f"{match.extension} {match.name}" for match in matches]
    return next((kind for pattern, kind in _KINDS.items() for each in found if re.match(pattern, each)), None)
