"""The random numbers of a trial."""

import enum

import numpy as np


class Draw(enum.IntEnum):
    """A trial's independent random draws."""

    USERS = 0
    NOISE = 1
    SCATTERERS = 2
    CHANNEL = 3


def trial_rng(seed: int, trial: int, draw: Draw) -> np.random.Generator:
    """Depends on nothing else, so every scheme and sweep point meets the same scenes."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(trial, int(draw))))
