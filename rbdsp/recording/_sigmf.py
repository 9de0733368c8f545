"""One SigMF recording: its metadata, and where its samples lie.

The sigmf package's schema validates the metadata. The samples are located here, because its readers
return segment headers as samples and ignore `core:offset` and `core:global_index`.
"""

import functools
import json
import math
import os
import re
from collections.abc import Callable
from typing import Any

from rbdsp._files.text.decoding import MAX_TEXT_BYTES, decode
from rbdsp._samples.report import warn
from rbdsp._samples.type_check import check_type
from rbdsp._samples.types import SampleType, headerless_type, sigmf_type
from rbdsp.recording import _namespace, _spatial
from rbdsp.recording._request import Request
from rbdsp.recording._segments import Stamp, rates_of, with_settings_obeyed, with_time_jumps
from rbdsp.recording._source import InterleavedSource, Segment, Source, whole_samples
from rbdsp.recording._storage import Region

MAX_CHECKSUM_BYTES = 256 << 20

_GLOBAL_KEYS = ("datatype", "sample_rate", "num_channels", "offset", "trailing_bytes", "dataset")
_CAPTURE_KEYS = ("sample_start", "global_index", "header_bytes", "frequency")
_REAL_KEYS = ("core:sample_rate", "core:frequency")
# Some writers put these in the capture segments, where the specification does not have them.
_LAYOUT_KEYS = ("core:datatype", "core:num_channels")
# What places a segment, or is obeyed for it alone. Each of its other keys is a setting.
_PLACE_KEYS = {
    f"core:{key}" for key in ("sample_start", "global_index", "header_bytes", "datetime", "length")
} | {_spatial.PHASE, _spatial.CALIBRATION}


def check_metadata_size(size: int, name: str) -> None:
    if size > MAX_TEXT_BYTES:
        raise ValueError(f"{name} is past the limit of {MAX_TEXT_BYTES >> 20} MiB for metadata")


def read_json(region: Region) -> dict[str, Any]:
    check_metadata_size(region.size, region.name)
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

    def __init__(self, region: Region, beside: Callable[[str], Region]) -> None:
        """`beside` opens a file in the metadata's folder."""
        self.name, self._beside = region.name, beside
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
        self._whole_captures = [_filled(capture) for capture in captures]
        self._global_fields = _filled(fields)
        self._whole_fields = fields = {**self._whole_captures[0], **self._global_fields}
        self.description = _namespace.from_fields(fields, self.name, self._companion)
        self.fields = _core(fields, _GLOBAL_KEYS)
        self.captures = [_core(capture, _CAPTURE_KEYS) for capture in self._whole_captures]
        self.captures[0].setdefault("core:sample_start", self.fields.get("core:offset", 0))
        _validate(self.fields, self.captures, self.name)
        if not re.match(r"v?[01]\b", version := str(fields.get("core:version", "1"))):
            warn(f"{self.name} is of SigMF version {version:.20}, and is read as version 1")
        for key in _LAYOUT_KEYS:
            if any(key in capture and capture[key] != fields.get(key, 1) for capture in self._whole_captures):
                raise ValueError(f"{self.name}: a capture segment changes {key}, which SigMF does not allow")
        self.description.sample_rate_hz = self.fields.get("core:sample_rate")
        self.description.offset = int(self.fields.get("core:offset", 0))
        self.description.is_counted = "core:global_index" in self.captures[0]
        self.description.start_stamp = self._whole_captures[0].get("core:datetime")
        if stamp := Stamp.parse(self.description.start_stamp):
            self.description.start_s = stamp.time_s
        _spatial.describe_antennas(self.description, fields, self.name)

    def source(self, stem: str, request: Request) -> Source:
        """`stem` is the metadata's name without its folder and suffix."""
        if "core:dataset" not in self.fields and self._whole_fields.get("core:metadata_only") is True:
            raise ValueError(f"{self.name} is marked core:metadata_only: it has no samples")
        sample_type, n_channels = self._layout(request)
        data = self._companion(self.fields.get("core:dataset", f"{stem}.sigmf-data"))
        step = n_channels * sample_type.size
        segments = self._obeyed(self._segments(data, step), request)
        self.description.first_capture = segments[0].count
        stop = segments[-1].first + segments[-1].count
        self.description.n_lost = stop - segments[0].first - sum(segment.count for segment in segments)
        source = InterleavedSource(data, sample_type, n_channels, segments, self.description)
        if not request.trust_type and self.description.system is None:
            longest = max(segments, key=lambda segment: segment.count)
            check_type(data.part(longest.byte_offset, longest.count * step).probe(), sample_type, data.name)
        checksum = str(self._whole_fields.get("core:sha512", "")).strip().lower()
        if checksum and data.size <= MAX_CHECKSUM_BYTES and data.sha512() != checksum:
            warn(f"{data.name} does not match the checksum in {self.name}: it was damaged, cut or edited")
        return source

    def _layout(self, request: Request) -> tuple[SampleType, int]:
        """Converters from WAV describe I and Q as two real channels, so a given type pairs them up."""
        stated, n_channels = self.fields["core:datatype"], int(self.fields.get("core:num_channels", 1))
        is_paired = stated.startswith("r") and n_channels % 2 == 0
        if request.sample_type is not None:
            return headerless_type(request.sample_type), n_channels // 2 if is_paired else n_channels
        if is_paired:
            raise ValueError(
                f"{self.name} holds {n_channels} channels of real samples ({stated}), and an echo needs "
                f"complex ones. If the channels are I and Q, give --sample-type c{stated[1:]}"
            )
        return sigmf_type(stated, f"{self.name}: core:datatype"), n_channels

    def _companion(self, name: str) -> Region:
        if set(name) & {"/", os.sep, "\0"} or name in ("", ".", ".."):
            raise ValueError(f"{self.name} must name files in the same folder, got {name!r:.80}")
        return self._beside(name)

    def _segments(self, data: Region, step: int) -> list[Segment]:
        """One for the samples in front of the first capture segment, then one for each that has data."""
        starts = [int(capture["core:sample_start"]) for capture in self.captures]
        # Indices should be absolute, but some writers count from the file's start whatever the offset.
        offset = self.description.offset
        base = offset if starts[0] >= offset else 0
        end_byte = data.size - int(self.fields.get("core:trailing_bytes", 0))
        shift = int(self.captures[0].get("core:global_index", starts[0] + offset - base)) - starts[0]
        segments, byte = [], 0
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

    def _obeyed(self, segments: list[Segment], request: Request) -> list[Segment]:
        """The segments after what their time stamps and settings say."""
        captures = [{}, *self._whole_captures][: len(segments)]
        system = request.system or self.description.system
        if rates_hz := rates_of(self.description, system):
            stamps = [capture.get("core:datetime") for capture in captures]
            counted = ["core:global_index" in capture for capture in captures]
            segments = with_time_jumps(segments, stamps, counted, rates_hz, self.name)
        first = {key: value for key, value in self._whole_fields.items() if key not in _PLACE_KEYS}
        changes = [{key: capture[key] for key in capture.keys() - _PLACE_KEYS} for capture in captures]
        changes[0] = first
        segments = with_settings_obeyed(segments, changes, self.description, system, self.name)
        # Some writers state the phase once, in the global object.
        shared = {key: value for key, value in self._global_fields.items() if key == _spatial.PHASE}
        return _spatial.with_phases(segments, [shared | capture for capture in captures], self.name)


@functools.cache
def _validator() -> Any:
    """For the sigmf package's schema. Its own validate() first spends 0.1 s on the schema itself."""
    import jsonschema
    import sigmf

    schema = sigmf.schema.get_schema()
    return jsonschema.validators.validator_for(schema)(schema)


def _validate(fields: dict[str, Any], captures: list[dict[str, Any]], name: str) -> None:
    document = {"global": {**fields, "core:version": "1.2.0"}, "captures": captures, "annotations": []}
    for error in _validator().iter_errors(document):
        key = f"{error.path[-1]}: " if error.path else ""
        raise ValueError(f"{name} is not valid SigMF: {key}{error.message[:200]}")
    if not all(math.isfinite(part.get(key, 0)) for part in (fields, *captures) for key in _REAL_KEYS):
        raise ValueError(f"{name} is not valid SigMF: {' and '.join(_REAL_KEYS)} must be finite")
    starts = [capture["core:sample_start"] for capture in captures]
    if starts != sorted(starts):
        raise ValueError(f"{name} is not valid SigMF: the captures must be in order of core:sample_start")


def _core(fields: dict[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    return {name: fields[name] for key in keys if (name := f"core:{key}") in fields}


def _filled(fields: dict[str, Any]) -> dict[str, Any]:
    """A null or a blank is how some writers leave a field out."""
    return {
        key: value
        for key, value in fields.items()
        if value is not None and not (isinstance(value, str) and not value.strip())
    }
