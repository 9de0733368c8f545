"""Frames to time an estimator on, and a check that it solved them."""

import dataclasses
import math

import numpy as np
from numpy.typing import NDArray

from rbdsp import simulate
from rbdsp.estimate import Estimator

SNR_DB = -20
# Of the unambiguous range: 100 to 250 m in Table I.
_RANGE_SHARES = np.array([0.16, 0.4])


@dataclasses.dataclass(frozen=True)
class Scenes:
    estimator: Estimator
    users: NDArray[np.void]  # (n_frames, n_users), by angle
    frames: NDArray[np.complex64]

    def share_found(self, found: NDArray[np.void]) -> float:
        """The share of users with an estimate in their frame within a lobe's width and 2% of the range span.

        This tells a benchmark that does the work from one that does not; the tests measure accuracy.
        """
        system = self.estimator.system
        truth, mine = self.users[found["frame"]], found[:, np.newaxis]
        close = np.abs(np.cos(mine["angle_rad"]) - np.cos(truth["angle_rad"])) < 2 / system.n_tx
        close &= np.abs(mine["range_m"] - truth["range_m"]) < 0.02 * system.max_range_m
        is_found = np.zeros(self.users.shape, bool)
        np.logical_or.at(is_found, found["frame"], close)
        return float(is_found.mean())


def random_scenes(
    estimator: Estimator, n_users: int, n_frames: int, speed_mps: float | None = None
) -> Scenes:
    """Users in the middle two thirds of the coverage, up to 5/6 of the speed limit or `speed_mps`."""
    system, pilots, rng = estimator.system, estimator.pilots, np.random.default_rng(0)
    low_rad, high_rad = system.coverage_rad
    span_rad = high_rad - low_rad
    if speed_mps is None:
        speed_mps = 5 / 6 * min(estimator.max_speed_mps, 1.5 * system.speed_per_subcarrier_mps)
    separation_rad = min(max(span_rad / 18, system.angle_resolution_rad), 2 / 3 * span_rad / n_users)
    users, frames = [], np.empty((n_frames, *estimator.frame_shape), np.complex64)
    for frame in frames:
        scene = simulate.random_scene(
            system,
            n_users,
            angle_rad=(low_rad + span_rad / 6, min(high_rad - span_rad / 6, math.pi)),
            range_m=_RANGE_SHARES * system.max_range_m,
            velocity_mps=(-speed_mps, speed_mps),
            min_separation_rad=separation_rad,
            rng=rng,
        )
        scene["gain"] /= np.abs(scene["gain"]).min()
        frame[:] = simulate.echo(system, scene, pilots, simulate.noise_power_for_snr(scene, SNR_DB), rng)
        users.append(scene)
    return Scenes(estimator, np.array(users), frames)
