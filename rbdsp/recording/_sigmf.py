"""One SigMF recording: its metadata, and where its samples lie.

The sigmf package's schema validates the metadata. The samples are located here, because its readers
return segment headers as samples and ignore `core:offset` and `core:global_index`.
"""

import hashlib
import json
import math
from typing import Any

from rbdsp._text.decoding import MAX_TEXT_BYTES, decode
from rbdsp.recording import _namespace
from rbdsp.recording._sample_types import sigmf_type
from rbdsp.recording._source import InterleavedSource, Segment, Source, whole_samples
from rbdsp.recording._storage import CHUNK_BYTES, Region, warn
from rbdsp.recording._type_check import check_type, probe

MAX_CHECKSUM_BYTES = 256 << 20

_GLOBAL_KEYS = ("datatype", "sample_rate", "num_channels", "offset", "trailing_bytes", "dataset", "sha512")
_CAPTURE_KEYS = ("sample_start", "global_index", "header_bytes", "frequency")


def read_json(region: Region) -> dict[str, Any]:
    if region.size > MAX_TEXT_BYTES:
        raise ValueError(f"{region.name} is past the limit of {MAX_TEXT_BYTES >> 20} MiB for metadata")
    text, _ = decode(region.read(0, region.size), region.name)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{region.name} is not valid JSON: {error}") from None
    if not isinstance(document, dict):
        raise ValueError(f"{region.name} must hold a JSON object, got {type(document).__name__}")
    return document


class Metadata:
    """The fields that decide how samples are read, validated. A fault elsewhere does not stop the reading."""

    def __init__(self, region: Region) -> None:
        self.name = region.name
        document = read_json(region)
        fields, captures = document.get("global"), document.get("captures") or [{}]
        if not (
            isinstance(fields, dict)
            and isinstance(captures, list)
            and all(isinstance(c, dict) for c in captures)
        ):
            raise ValueError(
                f"{self.name} is not SigMF metadata: it needs a global object and a list of captures"
            )
        self.description = _namespace.from_fields(fields, self.name)
        self.fields = _core(fields, _GLOBAL_KEYS)
        self.is_metadata_only = fields.get("core:metadata_only") is True
        self.captures = [_core(capture, _CAPTURE_KEYS) for capture in captures]
        self.captures[0].setdefault("core:sample_start", self.fields.get("core:offset", 0))
        _validate(self.fields, self.captures, self.name)
        self.sample_type = sigmf_type(self.fields["core:datatype"], f"{self.name}: core:datatype")
        self.description.sample_rate_hz = self.fields.get("core:sample_rate")
        self.description.frequency_hz = self.captures[0].get("core:frequency")

    def data_name(self, stem: str) -> str:
        """The data file's name, in the metadata's own folder."""
        dataset = self.fields.get("core:dataset")
        if dataset is None:
            if self.is_metadata_only:
                raise ValueError(f"{self.name} is marked core:metadata_only: it has no samples")
            return f"{stem}.sigmf-data"
        if set(dataset) & set("/\\\0") or dataset in (".", ".."):
            raise ValueError(
                f"{self.name}: core:dataset must name a file in the same folder, got {dataset!r}"
            )
        return str(dataset)

    def source(self, data: Region, trust_type: bool) -> Source:
        n_channels = int(self.fields.get("core:num_channels", 1))
        step = n_channels * self.sample_type.size
        segments = self._segments(data, step)
        source = InterleavedSource(data, self.sample_type, n_channels, segments, self.description)
        if not trust_type and self.description.system is None:
            longest = max(segments, key=lambda segment: segment.count)
            check_type(
                probe(data.part(longest.byte_offset, longest.count * step)), self.sample_type, data.name
            )
        self._check_digest(data)
        return source

    def _segments(self, data: Region, step: int) -> list[Segment]:
        starts = [int(capture["core:sample_start"]) for capture in self.captures]
        # Indices should be absolute, but some writers count from the file's start whatever the offset.
        offset = int(self.fields.get("core:offset", 0))
        base = offset if starts[0] >= offset else 0
        end_byte = data.size - int(self.fields.get("core:trailing_bytes", 0))
        shift = int(self.captures[0].get("core:global_index", starts[0])) - starts[0]
        segments, byte = [], 0
        # Samples in front of the first capture segment are samples all the same.
        for capture, start, stop in zip(
            [{}, *self.captures], [base, *starts], [*starts, math.inf], strict=True
        ):
            new_shift = int(capture.get("core:global_index", start + shift)) - start
            if new_shift < shift:
                raise ValueError(f"{self.name}: core:global_index goes backwards at sample {start}")
            shift = new_shift
            byte += int(capture.get("core:header_bytes", 0))
            available = max(0, end_byte - byte)
            if (stop - start) * step > available:
                if stop != math.inf:
                    warn(f"{data.name} is cut short: its metadata describes samples from {stop} on")
                segments.append(Segment(start + shift, whole_samples(available, step, data.name), byte))
                break
            segments.append(Segment(start + shift, int(stop - start), byte))
            byte += int(stop - start) * step
        return segments

    def _check_digest(self, data: Region) -> None:
        if "core:sha512" in self.fields and data.size <= MAX_CHECKSUM_BYTES:
            digest = hashlib.sha512()
            for start in range(0, data.size, CHUNK_BYTES):
                digest.update(data.read(start, CHUNK_BYTES))
            if digest.hexdigest() != self.fields["core:sha512"].lower():
                warn(f"{data.name} does not match the checksum in {self.name}: it was damaged, cut or edited")


def _validate(fields: dict[str, Any], captures: list[dict[str, Any]], name: str) -> None:
    """Against the sigmf package's schema. Its own validate() first spends 0.1 s on the schema itself."""
    import jsonschema
    import sigmf

    schema = sigmf.schema.get_schema()
    document = {"global": {**fields, "core:version": sigmf.__specification__}, "captures": captures}
    validator = jsonschema.validators.validator_for(schema)(schema)
    for error in validator.iter_errors({**document, "annotations": []}):
        key = f"{error.path[-1]}: " if error.path else ""
        raise ValueError(f"{name} is not valid SigMF: {key}{error.message[:200]}")
    starts = [capture["core:sample_start"] for capture in captures]
    if starts != sorted(starts):
        raise ValueError(f"{name} is not valid SigMF: the captures must be in order of core:sample_start")


def _core(fields: dict[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    return {name: fields[name] for key in keys if fields.get(name := f"core:{key}") is not None}
