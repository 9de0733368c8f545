"""SigMF's `spatial` extension: which antenna a recording is from, where that is, and its phase."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rbdsp._model.checks import finite_array, finite_number, whole_number
from rbdsp._samples.report import warn
from rbdsp.recording._segments import also
from rbdsp.recording._source import Description, Segment

PHASE, CALIBRATION = "spatial:phase_offset", "spatial:calibration"


def describe_antennas(description: Description, fields: Mapping[str, Any], where: str) -> None:
    if "spatial:channel_index" in fields:
        index = fields["spatial:channel_index"]
        index = int(index) if isinstance(index, float) and index.is_integer() else index
        description.channel_index = whole_number(f"{where}: spatial:channel_index", index, 0)
    description.positions_m = element_positions_m(fields)


def element_positions_m(fields: Mapping[str, Any]) -> NDArray[np.float64] | None:
    """(n, 3), if every point is known."""
    try:
        points = finite_array("point", [element["point"] for element in fields["spatial:element_geometry"]])
    except (KeyError, TypeError, ValueError):
        return None
    return points if points.shape[1:] == (3,) else None


def with_phases(
    segments: Sequence[Segment], captures: Sequence[Mapping[str, Any]], name: str
) -> list[Segment]:
    """Each segment with its phase offset. Those that hold a calibration signal and no echo are left out."""
    phased = [
        segment._replace(
            phase_rad=math.radians(finite_number(f"{name}: {PHASE}", capture.get(PHASE, 0))),
            is_usable=segment.is_usable and CALIBRATION not in capture,
        )
        for segment, capture in zip(segments, captures, strict=True)
    ]
    if marked := [
        segment for segment, capture in zip(segments, captures, strict=True) if CALIBRATION in capture
    ]:
        if not any(
            segment.is_usable and segment.count for segment in phased
        ):  # it was opened for its own sake
            return [new._replace(is_usable=old.is_usable) for new, old in zip(phased, segments, strict=True)]
        warn(
            f"{name}: the segment at sample {marked[0].first - segments[0].first}{also(len(marked))} is left "
            f"out: it is marked {CALIBRATION}"
        )
    return phased
