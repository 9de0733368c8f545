"""Faults by name, from what a fit learned."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from rbdsp._model.system import System
from rbdsp.hardware._report import Finding
from rbdsp.hardware._survey.fit import Outlook

_DEAD_DB, _WEAK_ANTENNA_DB = -20.0, -4.0  # the latter is over five deviations of a trimmed array
_REVERSED_RAD = math.radians(120)
_KNOWN_GAIN = 0.1  # an antenna whose gain is less sure than this is not judged
_WEAK_CHANNEL_DB = -6.0
_SKEW_SAMPLES = 0.5  # more is a slipped sample, not a cable
LEAST_PLACES = 3  # two settle the pitch and the array's direction, and a third checks them
_LEAST_SPAN = 1 / 3  # of the coverage, in cosine
# A misfit above this shows as ghosts beside a target 45 dB above the noise, unless the search stops early.
_POOR_MISFIT = 10 ** (-25 / 10)
_MEASURABLE = 3  # times the least misfit that shows through the noise
_TURNED = 5  # deviations


def antenna_findings(
    system: System, designed_s: NDArray, gains: NDArray, delays_s: NDArray, gain_stds: NDArray
) -> Iterator[Finding]:
    gains_db = 20 * np.log10(np.abs(gains) + 1e-30)
    nearest = np.abs((designed_s + delays_s)[:, np.newaxis] - designed_s).argmin(axis=1)
    # Lines closer than half the band's resolution cannot be told apart.
    has_other_line = np.abs(designed_s[nearest] - designed_s) * system.bandwidth_hz > 0.5
    for i in np.flatnonzero(gain_stds < _KNOWN_GAIN).tolist():
        name, other = f"transmit antenna {i}", int(nearest[i])
        if gains_db[i] < _DEAD_DB:
            text = f"{name} is dead"
            if designed_s[i] in (designed_s.min(), designed_s.max()) and np.ptp(designed_s):
                text += ", or else the one at the other end is: only the range offset tells those apart"
            yield Finding("dead antenna", (i,), text)
        elif has_other_line[i] and nearest[other] != i:
            text = f"{name} has the delay of antenna {other}; are its cables swapped or its line set wrong?"
            yield Finding("swapped antennas", (i, other), text)
        elif has_other_line[i]:
            if i < other:
                text = f"transmit antennas {i} and {other} are swapped: each has the other's delay"
                yield Finding("swapped antennas", (i, other), text)
        else:
            if gains_db[i] < _WEAK_ANTENNA_DB:
                yield Finding("weak antenna", (i,), f"{name} is weak, by {-gains_db[i]:.1f} dB")
            if abs(np.angle(gains[i])) > _REVERSED_RAD:
                text = (
                    f"{name} is reversed in polarity: its phase is off by {np.angle(gains[i], deg=True):.0f}°"
                )
                yield Finding("reversed antenna", (i,), text)


def channel_findings(system: System, gains: NDArray, noise: NDArray, skews_s: NDArray) -> Iterator[Finding]:
    live = np.flatnonzero(np.isfinite(noise))
    gains_db = 20 * np.log10(np.abs(gains))
    snrs_db = gains_db - 10 * np.log10(noise)
    gains_db, snrs_db = (each - np.sort(each[live])[len(live) // 2] for each in (gains_db, snrs_db))
    usual = int(live[np.argsort(skews_s[live])[(len(live) - 1) // 2]])
    for r in range(len(gains)):
        name, late_samples = f"receive channel {r}", (skews_s[r] - skews_s[usual]) * system.sample_rate_hz
        if r not in live:
            text = f"{name} is dead: it shows no reflector, and is left out; is it connected?"
            yield Finding("dead channel", (r,), text)
            continue
        if min(gains_db[r], snrs_db[r]) < _WEAK_CHANNEL_DB:
            text = f"{name} is weak: its gain is {gains_db[r]:+.1f} dB and its SNR {snrs_db[r]:+.1f} dB"
            yield Finding("weak channel", (r,), f"{text} against the others'")
        if late_samples and abs(late_samples) > _SKEW_SAMPLES:
            text = (
                f"{name} is skewed by {late_samples:+.2f} samples against channel {usual}; the calibration "
                f"holds only while that stays so, which a restart of the radio may change"
            )
            yield Finding("skewed channel", (r,), text)


def survey_findings(
    system: System,
    angles_rad: NDArray,
    misfit_after: float,
    least_misfit: float,
    expected_misfit: float,
    outlook: Outlook,
) -> Iterator[Finding]:
    """`angles_rad` are those of the places that were used. Noise hides a misfit below `least_misfit`."""
    low_deg, high_deg = np.degrees(system.coverage_rad)
    remedy = f"survey five places or more, spread between {low_deg:.0f}° and {high_deg:.0f}°"
    worst = outlook.misfit.argmax()
    cost = (
        f"at {math.degrees(outlook.angles_rad[worst]):.0f}° expect a misfit of "
        f"{10 * math.log10(outlook.misfit[worst] + misfit_after):.0f} dB and an error of "
        f"{math.degrees(outlook.angle_std_rad[worst]):.2f}°"
    )
    span = np.ptp(np.cos(angles_rad)) / np.ptp(np.cos(system.coverage_rad))
    if misfit_after > max(_POOR_MISFIT, _MEASURABLE * least_misfit):
        text = (
            f"the fit is poor: it leaves {10 * math.log10(misfit_after):.0f} dB of the echo; subtract a "
            f"background of the same scene, keep people and other reflectors away, and check for clipping"
        )
        yield Finding("poor fit", (), text)
    if len(angles_rad) >= LEAST_PLACES and span < _LEAST_SPAN:
        first_deg, last_deg = np.degrees([angles_rad.min(), angles_rad.max()])
        text = (
            f"the places are too close together, from {first_deg:.1f}° to {last_deg:.1f}°: {cost}; {remedy}"
        )
        yield Finding("close places", (), text)
    elif len(angles_rad) < LEAST_PLACES or expected_misfit - misfit_after > _POOR_MISFIT:
        more = (
            remedy if len(angles_rad) < LEAST_PLACES else "survey more places, or average more frames at each"
        )
        yield Finding(
            "too few places", (), f"too few places ({len(angles_rad)}) for this radio: {cost}; {more}"
        )


def direction_findings(steer: float, steer_std: float) -> Iterator[Finding]:
    if abs(steer) > _TURNED * steer_std:
        text = (
            f"all places lie about {math.degrees(math.asin(np.clip(-steer, -1, 1))):+.1f}° from the list, as "
            f"the beams see them; is the array turned? Calibrated angles follow the list"
        )
        yield Finding("turned array", (), text)


def order_message(order: Sequence[int], live: Sequence[int]) -> str:
    """`order[r]` is the antenna that channel r is cabled to."""
    moved = [r for r in live if order[r] != r]
    if len(order) > 2 and all(order[r] == len(order) - 1 - r for r in live):
        what = "the receive channels are in reversed order"
    elif len(moved) == 2 and order[moved[0]] == moved[1] and order[moved[1]] == moved[0]:
        what = f"receive channels {moved[0]} and {moved[1]} are swapped"
        what += ", so their order is reversed" * (len(order) == 2)
    else:
        what = "the receive channels are swapped: " + ", ".join(
            f"channel {r} has antenna {order[r]}" for r in moved
        )
    return f"{what}; mend the cables, reorder the channels, or give their true places with System(rx=)"


def place_text(angle_rad: float, range_m: float) -> str:
    return f"{math.degrees(angle_rad):.2f}° and {range_m:.2f} m"
