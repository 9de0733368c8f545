"""Weighted hypotheses on where one path points and how it moves: a Kalman filter for each way of moving."""

import enum

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp.comm._bearings import NO_TRACK, Bearings

Hypotheses = NDArray[np.void]

_MOMENTS = ("cosine", "rate", "level_db")
_DTYPE = np.dtype(
    [
        *((name, "f8") for name in ("weight", *_MOMENTS, "level_std_db")),
        *((name, "f8") for name in ("variance", "covariance", "rate_variance")),
        ("motion", "i8"),
        ("id", "i8"),  # of the track that it follows
    ]
)


class Motion(enum.IntEnum):
    ROAD = 0
    """At a steady speed along the array. So do its images in the ground and in walls along the road."""
    FREE = 1
    """Turning or braking."""
    TRACK_RATE = 2
    """Its rate changes as a track's does. This suits a vehicle, whose echo wanders over its body."""
    TRACK_ANGLE = 3
    """It keeps its offset from a track's angle."""


# For each Motion, the rate's random walk in a second: a fixed part, and a share of the rate itself.
_RATE_WALK = np.array([[0.02, 0.08], [0.3, 0.7], [0.05, 0.2], [0.02, 0.1]])
_ANGLE_WALK = 0.3  # in a second, of a track's angle about the antenna's, as a share of their offset
_DRIFT_LIFE_S = 0.5  # an offset from a track is bounded, so a drift away from it does not last
_JUMP_OFFSETS = 2.0  # a track that leaps this far in a frame has passed to something else
_MAX_RATE = 20.0  # 60 m/s at 3 m
_MAX_COUNT = 24
_LEAST_WEIGHT = 1e-4


def hypotheses(**fields: ArrayLike) -> Hypotheses:
    """The fields broadcast. The others are zero, and follow no track."""
    table = np.zeros(np.broadcast_shapes(*map(np.shape, fields.values())), _DTYPE)
    table["id"] = NO_TRACK
    for name, values in fields.items():
        table[name] = values
    return table.ravel()


def joined(tables: list[Hypotheses]) -> Hypotheses:
    return np.frombuffer(
        bytearray().join(table.tobytes() for table in tables), _DTYPE
    )  # np.concatenate is slow


def scaled(table: Hypotheses, weight: ArrayLike) -> Hypotheses:
    table = table.copy()
    table["weight"] *= weight
    return table


def advance(table: Hypotheses, period_s: float, before: Bearings, now: Bearings) -> None:
    """Moves them on by one frame. One whose track has gone carries on by itself."""
    cosine, rate, motion = table["cosine"], table["rate"], table["motion"]
    old, new = before.rows_of(table["id"]), now.rows_of(table["id"])
    led = np.flatnonzero((old >= 0) & (new >= 0))
    leap = now.cosine[new[led]] - before.cosine[old[led]] - rate[led] * period_s
    led = led[np.abs(leap) <= _JUMP_OFFSETS * now.offset_std[new[led]]]
    old, new = old[led], new[led]
    is_released = motion >= Motion.TRACK_RATE
    is_released[led] = False
    motion[is_released], table["id"][is_released] = Motion.ROAD, NO_TRACK

    # Along the road the cotangent is linear in time, and this is the cosine's second derivative.
    bend = (-3 * cosine * rate * period_s / (1 - cosine**2).clip(1e-3)).clip(-0.5, 0.5)
    change = np.where(motion <= Motion.FREE, bend * rate, 0.0)
    change[led] = now.rate[new] - before.rate[old]
    step = (rate + change / 2) * period_s
    is_offset = motion[led] == Motion.TRACK_ANGLE
    offset, old, new = led[is_offset], old[is_offset], new[is_offset]
    drift = rate[offset] - before.rate[old]
    step[offset] = now.cosine[new] - before.cosine[old] + drift * period_s
    change[offset] += drift * np.expm1(-period_s / _DRIFT_LIFE_S)
    table["variance"][offset] += (_ANGLE_WALK * now.offset_std[new]) ** 2 * period_s

    walk = (_RATE_WALK[motion, 0] + _RATE_WALK[motion, 1] * np.abs(rate)) ** 2 * period_s
    table["variance"] += period_s * (2 * table["covariance"] + period_s * (table["rate_variance"] + walk / 3))
    table["covariance"] += period_s * (table["rate_variance"] + walk / 2)
    table["rate_variance"] += walk
    table["cosine"], table["rate"] = (cosine + step).clip(-1, 1), (rate + change).clip(-_MAX_RATE, _MAX_RATE)


def densities(table: Hypotheses, grid: NDArray[np.float64]) -> NDArray[np.float64]:
    """Each one's weight, spread over an even grid of cosines: (n_hypotheses, n_grid)."""
    step = grid[1] - grid[0]
    variance = np.maximum(table["variance"], step**2 / 2)[:, None]
    bells = np.exp(-((grid - table["cosine"][:, None]) ** 2) / (2 * variance))
    return bells * (table["weight"][:, None] * step / np.sqrt(2 * np.pi * variance))


def conditioned(table: Hypotheses, cosine: NDArray, variance: NDArray) -> Hypotheses:
    """With the cosine's mean and variance as given. The rate follows by its correlation with the cosine."""
    table = table.copy()
    slope = table["covariance"] / np.maximum(table["variance"], variance)
    table["rate"] += slope * (cosine - table["cosine"])
    table["rate_variance"] += slope * (slope * variance - table["covariance"])
    table["cosine"], table["variance"], table["covariance"] = cosine, variance, slope * variance
    return table


def merged(table: Hypotheses, groups: NDArray[np.intp]) -> Hypotheses:
    """One for each group, with the group's weight, means and covariances."""
    _, firsts, groups = np.unique(groups, return_index=True, return_inverse=True)
    result = table[firsts]
    result["weight"] = np.bincount(groups, table["weight"])
    shares = table["weight"] / result["weight"][groups]
    for name in _MOMENTS:
        result[name] = np.bincount(groups, shares * table[name])
    aside, faster = (table[name] - result[name][groups] for name in ("cosine", "rate"))
    for name, spread in ("variance", aside**2), ("covariance", aside * faster), ("rate_variance", faster**2):
        result[name] = np.bincount(groups, shares * (table[name] + spread))
    return result


def mean(table: Hypotheses) -> np.void:
    return merged(table, np.zeros(len(table), np.intp))[0]


def reduced(table: Hypotheses, reach: float) -> Hypotheses:
    """The likeliest first, with weights that add to one. Those that move alike merge if within `reach`."""
    table = table[table["weight"] > _LEAST_WEIGHT * table["weight"].max()]
    table = table[np.argsort(-table["weight"], kind="stable")]
    alike = np.abs(table["cosine"][:, None] - table["cosine"]) <= reach
    alike &= (table["motion"][:, None] == table["motion"]) & (table["id"][:, None] == table["id"])
    rate_std = np.sqrt(table["rate_variance"])
    alike &= np.abs(np.log(rate_std[:, None] / rate_std)) < 1  # or a vague rate would spoil a known one
    alike &= np.abs(table["rate"][:, None] - table["rate"]) < 2 * (rate_std[:, None] + rate_std)
    table = merged(table, alike.argmax(axis=1))
    table = table[np.argsort(-table["weight"], kind="stable")[:_MAX_COUNT]]
    return scaled(table, 1 / table["weight"].sum())
