"""Seeded Monte Carlo runs: random scenes through an estimator, with the errors beside the bound."""

import dataclasses
import math

import numpy as np

from rbdsp import bounds, simulate

FIELDS = ("angle_rad", "range_m", "velocity_mps")
STD_FIELDS = ("angle_std_rad", "range_std_m", "velocity_std_mps")
DEGREES = np.array([180 / math.pi, 1, 1])


def columns(targets, fields=FIELDS):
    return np.column_stack([targets[field] for field in fields])


def rms(values):
    return np.sqrt(np.mean(np.square(values), axis=0))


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
        system, pilots = self.estimator.system, self.estimator.pilots
        pairs = zip(self.scenes, self.noise_powers, strict=True)
        return np.concatenate([columns(bounds.crb(system, users, pilots, noise)) for users, noise in pairs])

    def counts(self):
        return np.bincount(self.estimator.batch(self.frames)["frame"], minlength=len(self.frames))


def apart(degrees):
    """A `place` for `trials` that puts the second user this far past the first."""

    def place(users, rng):
        users["angle_rad"][1] = users["angle_rad"][0] + math.radians(degrees)

    return place


def trials(estimator, n_users, count, *, snr_db=-20, speed_mps=150, seed=0, place=None, **scene):
    """`place(users, rng)` may move the users of each random scene; they must stay sorted by angle."""
    rng = np.random.default_rng(seed)
    system, pilots = estimator.system, estimator.pilots
    scenes, noise_powers, frames = [], [], []
    for _ in range(count):
        users = simulate.random_scene(system, n_users, velocity_mps=(-speed_mps, speed_mps), rng=rng, **scene)
        if place:
            place(users, rng)
        noise_powers.append(simulate.noise_power_for_snr(users, snr_db))
        frames.append(simulate.echo(system, users, pilots, noise_powers[-1], rng))
        scenes.append(users)
    return Trials(estimator, scenes, noise_powers, np.array(frames))
