"""Pairing estimates with true users, and what counts as a miss or a gross error."""

import functools
import math

import numpy as np
from numpy.typing import NDArray

import rbdsp
from rbdsp._model.system import System
from rbdsp._model.targets import Flag
from rbdsp.study import _statistics
from rbdsp.study._plan import Arrays, Row

FIELDS = ("angle_rad", "range_m", "velocity_mps")
_STD_FIELDS = ("angle_std_rad", "range_std_m", "velocity_std_mps")
_COLUMNS = (("angle", "deg", math.degrees(1)), ("range", "m", 1.0), ("velocity", "mps", 1.0))

GROSS_LIMITS = (math.radians(1), 10.0, 50.0)


@functools.lru_cache(maxsize=32)
def half_beam_cosine(system: System) -> float:
    """About half the beam's 3 dB width in cos θ: 1/n for the line of n antennas whose beam turns as fast."""
    if system.tx is None:
        return 1 / system.n_tx
    step = 1e-6
    cosines = np.linspace(math.cos(system.coverage_rad[0]), math.cos(system.coverage_rad[1]), 18)[1:-1]
    here, there = (rbdsp.beams.response(system, np.arccos(cosines + each)) for each in (0, step))
    change = (there - here) / step
    # At each frequency, a turn of phase that all channels share could as well be a change of range.
    power = (np.abs(here) ** 2).sum(axis=1)
    along = (here.conj() * change).sum(axis=1).imag
    turning = (np.abs(change) ** 2).sum() - (along**2 / np.where(power > 0, power, np.inf)).sum()
    slope = math.sqrt(max(turning, 0) / (power.sum() or math.inf))  # of n antennas, about π·n/√12
    return 1 / max(1.0, slope * math.sqrt(12) / math.pi)


def score(
    users: NDArray[np.void], found: NDArray[np.void], gate_cosine: float, beam_cosine: float = 0.0
) -> Arrays:
    """Compare `found`, a result of `batch`, with `users` of shape (n_frames, n_users).

    A pair lies within `gate_cosine`. Within `beam_cosine` it has one direction, and the range decides.
    Gives `errors` (n_frames, n_users, 3), NaN for a missed user; `warned`, the same shape, where a flag or
    the stated deviation admits an error of that size; and the count of `detections` in each frame.
    """
    found = found[found["flags"] & Flag.WEAK == 0]
    found = found[np.argsort(found["frame"], kind="stable")]
    detections = np.bincount(found["frame"], minlength=len(users))
    errors = np.full((*users.shape, 3), np.nan, np.float32)
    warned = np.zeros(errors.shape, bool)
    if len(found) and users.size:
        partner = _pair(users, found, detections, gate_cosine, beam_cosine)
        paired = partner >= 0
        estimates = found[partner[paired]]
        for axis, (field, std_field) in enumerate(zip(FIELDS, _STD_FIELDS, strict=True)):
            error = estimates[field] - users[field][paired]
            errors[paired, axis] = error
            warned[paired, axis] = (estimates["flags"] != 0) | (np.abs(error) <= 6 * estimates[std_field])
    return {"errors": errors, "warned": warned, "detections": detections.astype(np.int32)}


def _pair(
    users: NDArray, found: NDArray, detections: NDArray, gate_cosine: float, beam_cosine: float
) -> NDArray[np.intp]:
    """Each user's index into `found`, or −1. The closest pair in a frame goes first."""
    rank = np.arange(detections.max())
    candidates = np.minimum((np.cumsum(detections) - detections)[:, None] + rank, len(found) - 1)
    offsets = np.cos(users["angle_rad"])[:, :, None] - np.cos(found["angle_rad"])[candidates][:, None]
    # The two ends of the axis look alike to the array, so a flip between them is an error, not a miss.
    distance = np.abs((offsets + 1) % 2 - 1)
    apart_m = np.abs(users["range_m"][:, :, None] - found["range_m"][candidates][:, None])
    # Pairs in one beam rank by range, and all of them before any other pair.
    distance = np.where(distance < beam_cosine, -1 / (1 + apart_m), distance)
    distance[(distance > gate_cosine) | (rank >= detections[:, None])[:, None]] = np.inf
    partner = np.full(users.shape, -1)
    for _ in range(users.shape[1]):
        frames = np.flatnonzero(np.isfinite(distance).any(axis=(1, 2)))
        user, candidate = np.divmod(distance.reshape(len(users), -1).argmin(axis=1)[frames], len(rank))
        partner[frames, user] = candidates[frames, candidate]
        distance[frames, user, :] = distance[frames, :, candidate] = np.inf
    return partner


def summarise(errors: NDArray, warned: NDArray, detections: NDArray, bounds: NDArray) -> Row:
    """The table's columns for one point. `bounds` is (any number of trials, n_users, 3)."""
    n_trials, n_users, _ = errors.shape
    paired = np.isfinite(errors[:, :, 0])
    gross = np.abs(errors) > GROSS_LIMITS
    false_targets = detections - paired.sum(axis=1)
    row: Row = {
        "trials": n_trials,
        "users": paired.size,
        "misses": int((~paired).sum()),
        "gross_errors": int(gross.any(axis=2).sum()),
        "silent_gross_errors": int((gross & ~warned).any(axis=2).sum()),
        "false_targets": int(false_targets.sum()),
    }
    for name, hits in [
        ("detection_rate", paired),
        ("false_alarm_rate", false_targets > 0),
        ("right_count_rate", detections == n_users),
    ]:
        row |= _statistics.columns(name, _statistics.proportion(int(hits.sum()), hits.size))
    for axis, (name, unit, scale) in enumerate(_COLUMNS):
        sizes = np.abs(errors[:, :, axis], dtype=float) * scale
        row |= _statistics.columns(f"{name}_rmse_{unit}", _statistics.rms(sizes))
        row[f"{name}_median_{unit}"] = float(np.median(sizes[paired])) if paired.any() else math.nan
        variances = bounds[:, :, axis] ** 2
        row[f"{name}_bound_{unit}"] = scale * math.sqrt(variances.mean()) if n_users else math.nan
    return row
