"""Seeded Monte Carlo runs: random scenes through an estimator, with the errors beside the bound."""

import dataclasses
import math

import numpy as np
from scipy.optimize import linear_sum_assignment

from rbdsp import Flag, bounds, simulate

FIELDS = ("angle_rad", "range_m", "velocity_mps")
STD_FIELDS = ("angle_std_rad", "range_std_m", "velocity_std_mps")
DEGREES = np.array([180 / math.pi, 1, 1])


def columns(targets, fields=FIELDS):
    return np.column_stack([targets[field] for field in fields])


def rms(values):
    return np.sqrt(np.mean(np.square(values), axis=0))


@dataclasses.dataclass
class Score:
    rms: np.ndarray  # of angle, range and velocity, in bounds, without the outliers
    outliers: float  # the share of users beyond six bounds, or missed
    silent: float  # the share that is so without a flag
    bad_frames: float  # the share that is miscounted or flagged as a mismatch


@dataclasses.dataclass
class Trials:
    """Scenes and their frames. Arrays over users have one row a user: (angle, range, velocity)."""

    estimator: object
    scenes: list
    noise_powers: list
    frames: np.ndarray

    @property
    def truth(self):
        return np.concatenate(self.scenes)

    def estimates(self):
        return self.estimator.batch(self.frames, len(self.scenes[0]))

    def errors(self, found=None):
        return columns(self.estimates() if found is None else found) - columns(self.truth)

    def bound(self):
        system, pilots, before = self.estimator.system, self.estimator.pilots, self.estimator.preceding
        pairs = zip(self.scenes, self.noise_powers, strict=True)
        return np.concatenate(
            [columns(bounds.crb(system, users, pilots, noise, before)) for users, noise in pairs]
        )

    def score(self, in_stated_deviations=False):
        """With the count unknown. Estimates are paired with users by their errors, not their order."""
        found, n_users = self.estimator.batch(self.frames), len(self.scenes[0])
        scaled = np.full((len(self.scenes), n_users, 3), np.inf)
        flags, bad_frames = np.zeros(scaled.shape[:2], int), 0
        for at, (users, bound) in enumerate(
            zip(self.scenes, self.bound().reshape(scaled.shape), strict=True)
        ):
            mine = found[found["frame"] == at]
            unit = columns(mine, STD_FIELDS) if in_stated_deviations else bound[:, np.newaxis]
            errors = (columns(mine) - columns(users)[:, np.newaxis]) / unit
            rows, chosen = linear_sum_assignment(np.log1p(np.square(errors).sum(axis=2)))
            flags[at] = np.bitwise_or.reduce(mine["flags"])  # for those missed
            scaled[at, rows], flags[at, rows] = errors[rows, chosen], mine["flags"][chosen]
            bad_frames += len(mine) != n_users or (mine["flags"] & Flag.MODEL_MISMATCH).any()
        is_out = (np.abs(scaled) > 6).any(axis=2)
        return Score(
            rms(scaled[~is_out]), is_out.mean(), np.mean(is_out & (flags == 0)), bad_frames / len(scaled)
        )

    def counts(self):
        return np.bincount(self.estimator.batch(self.frames)["frame"], minlength=len(self.frames))


def apart(degrees):
    """A `place` for `trials` that puts the second user this far past the first."""

    def place(users, rng):
        users["angle_rad"][1] = users["angle_rad"][0] + math.radians(degrees)

    return place


def equally_strong(users, rng):
    users["gain"] /= np.abs(users["gain"])


def trials(estimator, n_users, count, *, snr_db=-20, speed_mps=150, seed=0, place=None, echo=None, **scene):
    """`place(users, rng)` may move the users of each random scene; they must stay sorted by angle.

    `echo(system, users, pilots, preceding)` makes the noiseless frames in place of the simulator.
    """
    rng = np.random.default_rng(seed)
    system, pilots = estimator.system, estimator.pilots
    scenes, noise_powers, frames = [], [], []
    for _ in range(count):
        users = simulate.random_scene(system, n_users, velocity_mps=(-speed_mps, speed_mps), rng=rng, **scene)
        if place:
            place(users, rng)
        noise_powers.append(simulate.noise_power_for_snr(users, snr_db))
        frame = simulate.echo(
            system, users[: 0 if echo else None], pilots, noise_powers[-1], rng, estimator.preceding
        )
        frames.append(frame + echo(system, users, pilots, estimator.preceding) if echo else frame)
        scenes.append(users)
    return Trials(estimator, scenes, noise_powers, np.array(frames))
