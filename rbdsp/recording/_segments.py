"""What a recording's later segments change: the time, the tuning and any other setting."""

import datetime
import math
import re
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from rbdsp._model.system import System
from rbdsp._samples.report import warn
from rbdsp.recording._source import Description, Segment

# Both allow for a number typed to a few digits, and for an oscillator's error.
RATE_TOLERANCE = 1e-4
CARRIER_TOLERANCE = 1e-3
FREQUENCY, RATE = "core:frequency", "core:sample_rate"

# Coarser stamps that differ are taken at their word, or a second of lost samples could pass for rounding.
COARSEST_STEP_S = 1e-3
# Rounding makes a stamp err by nearly its whole step only rarely. This share of gapless recordings do.
_RARE_ROUNDING = 0.02
_STAMP = re.compile(r"(.{8,40}?\d\d:?\d\d:?\d\d)(?:[.,](\d{1,30}))?\s*(Z|UTC|[+-][\d:]{2,5})?", re.IGNORECASE)


class Stamp(NamedTuple):
    time_s: Fraction
    step_s: float
    """The worth of its last digit."""

    @classmethod
    def parse(cls, text: object) -> "Stamp | None":
        """From ISO 8601, with all its digits: datetime keeps only six."""
        if match := _STAMP.fullmatch(str(text).strip()):
            whole, digits, zone = match.groups("")
            try:
                moment = datetime.datetime.fromisoformat(whole + (zone if zone[1:2].isdigit() else "Z"))
            except ValueError:
                return None
            return cls(round(moment.timestamp()) + Fraction(f"0.{digits}0"), 10.0 ** -len(digits))
        return None


def rates_of(description: Description, system: System | None) -> list[float]:
    """The rates at which the stored samples may have come. Removed prefixes took time too."""
    system = system or description.system
    if description.settings.get("domain") == "channel":  # the symbols need not come evenly
        return []
    if not (rate_hz := description.sample_rate_hz or (system and system.sample_rate_hz)):
        return []
    return [
        rate_hz,
        *([rate_hz / (1 + system.cp_fraction)] if system and description.cp != "included" else []),
    ]


def with_time_jumps(
    segments: Sequence[Segment],
    times: Sequence[object],
    counted: Sequence[bool],
    rates_hz: Sequence[float],
    name: str,
) -> list[Segment]:
    """Moves segments apart where their time stamps fit none of the rates.

    A stamp may come from the host's clock, so the gap is only an estimate. Where a segment is `counted`,
    its sample index is better evidence and stands.
    """
    stamps = [None if time is None else Stamp.parse(time) for time in times]
    _report_unchecked(segments, stamps, counted, name)
    if len({str(time) for time in times if time is not None}) < 2:  # some writers repeat the first
        return list(segments)
    for time, stamp in zip(times, stamps, strict=True):
        if time is not None and stamp is None:
            warn(
                f"{name}: core:datetime {time!r:.60} is not ISO 8601, so a jump in time there goes unnoticed"
            )
            break
    step_s = min([COARSEST_STEP_S, *(stamp.step_s for stamp in stamps if stamp)])
    step_s *= 1 - _RARE_ROUNDING / max(1, len(stamps) - stamps.count(None) - 1)
    placed, jumps, shift = [], [], 0
    last: tuple[Fraction, int] | None = None
    for segment, stamp, is_counted in zip(segments, stamps, counted, strict=True):
        is_aligned = True
        if stamp and last and stamp.time_s != last[0]:
            elapsed_s, n_samples = float(stamp.time_s - last[0]), segment.first - last[1]
            jump_s = min((elapsed_s - n_samples / rate_hz for rate_hz in rates_hz), key=abs)
            slack_s = (COARSEST_STEP_S if is_counted else step_s) + 0.5 / rates_hz[0]
            if abs(jump_s) > slack_s + RATE_TOLERANCE * abs(elapsed_s) * is_counted:
                jumps.append((jump_s, segment.first - segments[0].first, is_counted))
                if not is_counted:
                    shift, is_aligned = shift + round(min(max(1, jump_s * rates_hz[0]), 2**62)), False
        if stamp and (last is None or stamp.time_s != last[0]):
            last = stamp.time_s, segment.first
        placed.append(segment._replace(first=segment.first + shift, is_aligned=is_aligned))
    if jumps:
        jump_s, sample, is_counted = jumps[0]
        verdict = "core:global_index is believed instead" if is_counted else "the recording has a gap there"
        warn(f"{name}: core:datetime jumps by {jump_s:.3g} s at sample {sample}{also(len(jumps))}; {verdict}")
    return placed


def _report_unchecked(
    segments: Sequence[Segment], stamps: Sequence[Stamp | None], counted: Sequence[bool], name: str
) -> None:
    """A first stamp that comes late may mark a gap, and there is none before it to tell."""
    index = next((index for index, stamp in enumerate(stamps) if stamp), 0)
    if not counted[index] and (n_before := sum(segment.count for segment in segments[:index])):
        warn(f"{name}: core:datetime is first given at sample {n_before}, so a gap there goes unnoticed")


def with_settings_obeyed(
    segments: Sequence[Segment],
    changes: Sequence[Mapping[str, Any]],
    description: Description,
    system: System | None,
    name: str,
) -> list[Segment]:
    """Leaves out segments at another frequency or rate, and reports any other setting that changes.

    Each segment's `changes` hold until a later one's replace them. The description gets the values kept.
    """
    filled = [index for index, segment in enumerate(segments) if segment.count]
    usable = set(filled)
    for key, fact, tolerance, wanted in (
        (RATE, "sample_rate_hz", RATE_TOLERANCE, system and system.sample_rate_hz),
        (FREQUENCY, "frequency_hz", CARRIER_TOLERANCE, system and system.carrier_hz),
    ):
        values, value = {}, math.nan
        for index, change in enumerate(changes):
            if isinstance(new := change.get(key), int | float) and abs(new) < 1e300:
                value = float(new)
            if index in usable and not math.isnan(value):
                values[index] = value
        if not values:
            continue
        fitting = (v for v in values.values() if wanted and math.isclose(v, wanted, rel_tol=tolerance))
        kept = next(fitting, next(iter(values.values())))
        setattr(description, fact, kept)
        if others := [index for index, v in values.items() if not math.isclose(v, kept, rel_tol=tolerance)]:
            usable -= set(others)
            warn(
                f"{name}: the segment at sample {segments[others[0]].first - segments[0].first}"
                f"{also(len(others))} is left out: its {key.removeprefix('core:').replace('_', ' ')} is "
                f"{values[others[0]]:g} Hz, and the rest has {kept:g} Hz"
            )
    _report_changes(segments, changes, usable, name)
    return [segment._replace(is_usable=index in usable) for index, segment in enumerate(segments)]


def _report_changes(
    segments: Sequence[Segment], changes: Sequence[Mapping[str, Any]], usable: set[int], name: str
) -> None:
    in_force: dict[str, Any] = {}
    pending: dict[str, Any] = {}
    changed: dict[str, int] = {}
    first = min(usable, default=0)
    for index, change in enumerate(changes):
        pending |= change
        if index in usable:
            for key, value in pending.items():
                if index > first and in_force.get(key) != value:
                    changed.setdefault(key, segments[index].first - segments[0].first)
            in_force |= pending
            pending = {}
    if changed:
        shown = ", ".join(f"{key:.60} at sample {sample}" for key, sample in sorted(changed.items())[:5])
        warn(f"{name}: later segments change {shown}; their samples are read like the first one's")


def also(count: int) -> str:
    """For a report of the first of `count` faults."""
    return f" (and {count - 1} more)" if count > 1 else ""
