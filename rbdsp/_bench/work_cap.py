"""Which `max_work` keeps the hardest frames within a deadline on this machine."""

import dataclasses
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rbdsp._bench import timing
from rbdsp._model.targets import Flag
from rbdsp.estimate import Estimator

# Time follows counted work only to within a fifth or so, and finer steps would claim more than that.
CAPS = (0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 100)


@dataclasses.dataclass(frozen=True)
class Trial:
    max_work: float
    slowest_s: float  # the quiet time of the slowest frame
    share_whole: float  # of the usual frames, that the cap does not cut short


def largest_within(deadline_s: float, try_cap: Callable[[float], Trial]) -> Trial:
    """The largest of CAPS whose slowest frame meets the deadline; the least of them if none does."""
    low, high, best = 0, len(CAPS), None
    while low < high:
        middle = (low + high) // 2
        trial = try_cap(CAPS[middle])
        if trial.slowest_s <= deadline_s:
            low, best = middle + 1, trial
        else:
            high = middle
    return best or trial


def trial_of(
    capped: Estimator,
    max_work: float,
    usual: NDArray[np.complex64],
    hard: NDArray[np.complex64],
    budget_s: float,
) -> Trial:
    """The estimator counts the users itself, as it must on frames that may hold anything."""
    loop = timing.batch_loop(capped, np.concatenate([usual, hard]), None)
    found = capped.batch(usual)
    whole = np.setdiff1d(found["frame"], found["frame"][found["flags"] & Flag.ITERATION_LIMIT != 0])
    return Trial(max_work, float(timing.quiet_times(loop, budget_s).max()), len(whole) / len(usual))
