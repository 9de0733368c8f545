"""Frames to time an estimator on, and a check that it solved them."""

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp import simulate
from rbdsp.estimate import Estimator

# Of every benchmark's scenes. Tune on other seeds, or the figures flatter the code.
SEED = 90_417
SNR_DB = -20
# Of the unambiguous range: 100 to 250 m in Table I.
_RANGE_SHARES = np.array([0.16, 0.4])
# Of `max_range_m`, where one is given. The weakest user then has a street's SNR, after integration.
_LIMITED_RANGE_SHARES = np.array([0.3, 0.75])
_INTEGRATED_SNR_DB = 30
_ENDFIRE_RAD = math.radians(4)
_LANE_RAD = math.radians(0.2)
_LANE_SPEED_MPS = 30


@dataclasses.dataclass(frozen=True)
class Scenes:
    estimator: Estimator
    users: NDArray[np.void]  # (n_frames, n_users), by angle
    frames: NDArray[np.complex64]

    def share_found(self, found: NDArray[np.void]) -> float:
        """The share of users with an estimate in their frame within a lobe's width, and near in range.

        This tells a benchmark that does the work from one that does not; the tests measure accuracy.
        """
        system = self.estimator.system
        truth, mine = self.users[found["frame"]], found[:, np.newaxis]
        lobe = 2 / system.n_tx if system.tx is None else system.angle_resolution_rad
        gate_m = min(0.02 * system.max_range_m, 0.1 * _range_limit_m(self.estimator))
        close = np.abs(np.cos(mine["angle_rad"]) - np.cos(truth["angle_rad"])) < lobe
        close &= np.abs(mine["range_m"] - truth["range_m"]) < gate_m
        is_found = np.zeros(self.users.shape, bool)
        np.logical_or.at(is_found, found["frame"], close)
        return float(is_found.mean())


def _range_limit_m(estimator: Estimator) -> float:
    return estimator.max_range_m or math.inf


# Changes one scene's users in place. It may return the echo's own scatterers and pilots.
Change = Callable[[Estimator, NDArray[np.void], np.random.Generator], tuple[NDArray[np.void], NDArray] | None]


def random_scenes(
    estimator: Estimator,
    n_users: int,
    n_frames: int,
    speed_mps: float | None = None,
    *,
    snr_db: float = SNR_DB,
    range_m: ArrayLike | None = None,
    change: Change | None = None,
) -> Scenes:
    """Users in the middle two thirds of the coverage, up to 5/6 of the speed limit or `speed_mps`."""
    system, pilots, rng = estimator.system, estimator.pilots, np.random.default_rng(SEED)
    low_rad, high_rad = system.coverage_rad
    span_rad = high_rad - low_rad
    if speed_mps is None:
        speed_mps = 5 / 6 * min(estimator.max_speed_mps, 1.5 * system.speed_per_subcarrier_mps)
    separation_rad = min(max(span_rad / 18, system.angle_resolution_rad), 2 / 3 * span_rad / n_users)
    is_limited = _range_limit_m(estimator) < system.max_range_m
    if range_m is None and is_limited:
        range_m = _LIMITED_RANGE_SHARES * _range_limit_m(estimator)
    echo = functools.partial(
        simulate.echo, system, domain=estimator.domain, symbol_times_s=estimator.symbol_times_s
    )
    users, frames = [], np.empty((n_frames, *estimator.frame_shape), np.complex64)
    for frame in frames:
        scene = simulate.random_scene(
            system,
            n_users,
            angle_rad=(low_rad + span_rad / 6, min(high_rad - span_rad / 6, math.pi)),
            range_m=_RANGE_SHARES * system.max_range_m if range_m is None else range_m,
            velocity_mps=(-speed_mps, speed_mps),
            min_separation_rad=separation_rad,
            rng=rng,
        )
        scene["gain"] /= np.abs(scene["gain"]).min()
        points, sent = (change and change(estimator, scene, rng)) or (scene, pilots)
        noise_power = simulate.noise_power_for_snr(scene, snr_db)
        if is_limited:
            weakest = min(np.linalg.norm(echo(user, pilots)) for user in scene.reshape(-1, 1))
            noise_power = float(weakest) ** 2 / 10 ** (_INTEGRATED_SNR_DB / 10)
        frame[:] = echo(points, sent, noise_power, rng)
        users.append(np.sort(scene, order="angle_rad"))
    return Scenes(estimator, np.array(users), frames)


def anywhere(estimator: Estimator, users: NDArray[np.void], rng: np.random.Generator) -> None:
    users["angle_rad"] = rng.uniform(*estimator.system.coverage_rad, len(users))


def at_endfire(estimator: Estimator, users: NDArray[np.void], rng: np.random.Generator) -> None:
    """The outermost users go to the edges of the coverage, where main lobes are widest."""
    low_rad, high_rad = estimator.system.coverage_rad
    inset_rad = rng.uniform(0, min(_ENDFIRE_RAD, (high_rad - low_rad) / 6), 2)
    users["angle_rad"][[0, -1]] = low_rad + inset_rad[0], high_rad - inset_rad[1]


def in_one_lane(estimator: Estimator, users: NDArray[np.void], rng: np.random.Generator) -> None:
    users["angle_rad"] = users["angle_rad"][len(users) // 2] + rng.uniform(-0.5, 0.5, len(users)) * _LANE_RAD
    users["velocity_mps"] = rng.uniform(-1, 1, len(users)) * min(_LANE_SPEED_MPS, estimator.max_speed_mps)


def as_vehicles(
    estimator: Estimator, users: NDArray[np.void], rng: np.random.Generator
) -> tuple[NDArray[np.void], NDArray]:
    return simulate.scatterers(users, rng=rng), estimator.pilots


def with_wrong_pilots(
    estimator: Estimator, users: NDArray[np.void], rng: np.random.Generator
) -> tuple[NDArray[np.void], NDArray]:
    return users, estimator.pilots * 1j ** rng.integers(4, size=estimator.pilots.shape)


HARD_CHANGES: tuple[Change, ...] = (at_endfire, in_one_lane, as_vehicles, with_wrong_pilots)


def hard_scenes(estimator: Estimator, n_users: int, n_frames: int) -> dict[Change, Scenes]:
    """`n_frames` of each kind that makes ML search longest."""
    return {change: random_scenes(estimator, n_users, n_frames, change=change) for change in HARD_CHANGES}
