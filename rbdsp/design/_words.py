"""An assessment's findings as sentences."""

import math

import numpy as np
from numpy.typing import NDArray

from rbdsp._model.system import System
from rbdsp.design._ambiguity import HALF_POWER

_DIM_DB = 10  # nearly halves the range of detection
_RIDGE_RATIO = 1.5  # of the angle resolution at the worst range to that at the same range
_GRATING = 0.95  # a match at which one place passes for the other at the SNR of a safe detection, 23 dB
_SAME = 1 - 1e-5  # a match that single precision and the search do not tell from 1
_ONE_PERCENT = 2.326  # standard deviations


def verdict(system: System, users: NDArray[np.void], snr_db: float, range_m: float) -> list[str]:
    """One paragraph for each finding. `users` are as in `Assessment`."""
    findings = [
        _gain(users),
        _bound(users, snr_db, range_m),
        _resolution(system, users),
        _ridge(users),
        _rivals(users),
        _range_lobes(users),
        _outsiders(users),
    ]
    return [finding for finding in findings if finding]


def size(value: float, unit: str) -> str:
    """`unit` is "°" for a value in radians, and is otherwise just appended."""
    shown = math.degrees(value) if unit == "°" else value
    return f"{float(f'{shown:.3g}'):g}{unit}" if math.isfinite(shown) else "none"


def parting_snr_db(match: float) -> float:
    """After integration, for the wrong one of two places to fit better in only 1% of frames."""
    # That probability is Q(√(SNR·(1 − |correlation|))).
    return math.inf if match > _SAME else 10 * math.log10(_ONE_PERCENT**2 / (1 - math.sqrt(match)))


def _at(angle_rad: float) -> str:
    return f"{math.degrees(angle_rad):.1f}°"


def _gain(users: NDArray[np.void]) -> str:
    usual_db, weakest = np.median(users["gain_db"]), users[users["gain_db"].argmin()]
    text = (
        f"Gain: {usual_db:z.1f} dB over two isotropic antennas at the median angle, and at least "
        f"{weakest['gain_db']:z.1f} dB, at {_at(weakest['angle_rad'])}."
    )
    if dim_share := np.mean(users["gain_db"] < users["gain_db"].max() - _DIM_DB):
        text += f" About {dim_share:.0%} of the coverage is more than {_DIM_DB} dB below the best."
    return text


def _bound(users: NDArray[np.void], snr_db: float, range_m: float) -> str:
    parts = []
    for name, field, unit in ("angle", "angle_std_rad", "°"), ("range", "range_std_m", " m"):
        usual, worst = np.median(users[field]), users[users[field].argmax()]
        if math.isinf(usual):
            parts.append(f"{name} cannot be measured")
            continue
        extreme = "undetermined" if math.isinf(worst[field]) else f"at worst {size(worst[field], unit)},"
        parts.append(f"{size(usual, unit)} in {name} ({extreme} at {_at(worst['angle_rad'])})")
    return f"Median bound at {snr_db:g} dB after integration and {size(range_m, ' m')}: {'; '.join(parts)}."


def _resolution(system: System, users: NDArray[np.void]) -> str:
    width_rad, width_m = np.median(users["angle_width_rad"]), np.median(users["range_width_m"])
    return (
        f"Median resolution: {size(width_rad, '°')} in angle and {size(width_m, ' m')} in range. A beam that "
        f"gave each user the whole band would resolve {size(0.886 * system.range_resolution_m, ' m')}."
    )


def _ridge(users: NDArray[np.void]) -> str:
    width_rad, ridge_rad = np.median(users["angle_width_rad"]), np.median(users["ridge_width_rad"])
    if math.isinf(width_rad):
        return (
            "Angle against range: all angles give much the same echo, so only range and velocity part users."
        )
    if ridge_rad < _RIDGE_RATIO * width_rad:
        return "Angle against range: a change of range does not pass for one of angle."
    extent = "across all angles" if math.isinf(ridge_rad) else f"over {size(ridge_rad, '°')}"
    return (
        f"Angle against range: a change of range can pass for one of angle. Echoes look alike {extent}, "
        f"along a ridge that spans {size(np.median(np.abs(users['ridge_length_m'])), ' m')} of range."
    )


def _rivals(users: NDArray[np.void]) -> str:
    worst = users[users["rival_match"].argmax()]
    place, offset_m = f"at {_at(worst['rival_angle_rad'])}", worst["rival_offset_m"]
    if abs(offset_m) > worst["range_width_m"] / 10:
        place += f" and {size(abs(offset_m), ' m')} {'farther' if offset_m > 0 else 'nearer'}"
    return f"Ambiguities in angle: {_lobes(users['rival_match'], worst['angle_rad'], place)}"


def _range_lobes(users: NDArray[np.void]) -> str:
    worst = users[users["range_lobe_match"].argmax()]
    place = f"{size(worst['range_lobe_m'], ' m')} nearer or farther"
    return f"Ambiguities in range: {_lobes(users['range_lobe_match'], worst['angle_rad'], place)}"


def _lobes(matches: NDArray, angle_rad: float, place: str) -> str:
    """The highest of `matches` is that of a user at `angle_rad` with `place`."""
    if (top := matches.max()) <= HALF_POWER:
        return f"none. The highest side lobe is at {10 * math.log10(top):.1f} dB." if top else "none."
    kind, least = ("a grating lobe", _GRATING) if top > _GRATING else ("a side lobe above -3 dB", HALF_POWER)
    needed_db = parting_snr_db(top)
    remedy = "No usual SNR tells them apart."
    if math.isfinite(needed_db):
        remedy = (
            f"Their match is {top:.3f}; it takes {needed_db:.0f} dB after integration to be right in 99%."
        )
    return (
        f"about {np.mean(matches > least):.0%} of the coverage has {kind}. A user at {_at(angle_rad)} "
        f"looks like one {place}. {remedy}"
    )


def _outsiders(users: NDArray[np.void]) -> str:
    is_lit = users["outside_gain_db"] > users["gain_db"] - _DIM_DB
    if not (posed_as := users[is_lit & (users["outside_match"] > HALF_POWER)]).size:
        return ""
    worst = posed_as[posed_as["outside_match"].argmax()]
    return (
        f"Outside the coverage: a reflector at {_at(worst['outside_angle_rad'])} looks like a user at "
        f"{_at(worst['angle_rad'])}, with a match of {worst['outside_match']:.2f}."
    )
