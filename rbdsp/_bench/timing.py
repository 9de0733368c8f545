"""Timing a workload beside a baseline, on a machine that other work disturbs."""

import dataclasses
import functools
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rbdsp._model.targets import ESTIMATE_DTYPE
from rbdsp.estimate import Estimator

# One round: works through the same items, in the same order, and returns the seconds that each took.
Workload = Callable[[], NDArray[np.float64]]

_LEAST_ROUNDS = 5
_WARMING_FRAMES = 10
# Other work only ever adds time, and slows a baseline and its subject unequally. So each is taken at this
# percentile of its own rounds: low enough to be undisturbed, and steadier than the least.
_QUIET_PERCENTILE = 5
# Warming up must not take long where frames do.
_WARMING_SAMPLES = 1 << 16


def calls(function: Callable[[Any], object], inputs: Sequence[Any] | NDArray) -> Workload:
    """`function(item)` for each of the inputs, timed from Python."""
    items, clock = list(inputs), time.perf_counter

    def run() -> NDArray[np.float64]:
        stamps = [clock()]
        stamp = stamps.append
        for item in items:
            function(item)
            stamp(clock())
        return np.diff(stamps)

    return run


def batch_loop(estimator: Estimator, frames: NDArray[np.complex64], n_targets: int | None) -> Workload:
    """Each frame's time in the C loop behind `batch`. `frames` is contiguous."""
    estimator.batch(frames[:1], n_targets)  # checks the shape and the count, which the plan does not
    count, room = estimator._count_and_room(n_targets)
    frames = np.require(frames, np.complex64, ["C", "A"]).reshape(-1, *estimator.frame_shape)
    found = np.zeros(room * len(frames), ESTIMATE_DTYPE)
    elapsed_ns = np.zeros(len(frames), np.int64)
    warming = frames[: np.clip(_WARMING_SAMPLES // frames[0].size, 1, _WARMING_FRAMES)]

    def run() -> NDArray[np.float64]:
        # Wide vector units sleep when idle, and take tens of microseconds to wake.
        estimator._plan.estimate_many(warming, 0, count, found)
        estimator._plan.estimate_many(frames, 0, count, found, elapsed_ns)
        return elapsed_ns.astype(np.float64) * 1e-9

    return run


def measured_plan(shape: int | tuple[int, ...]) -> Any:
    """One plan for all the transforms along the last axis."""
    import pyfftw

    pyfftw.forget_wisdom()
    source, result = (pyfftw.empty_aligned(shape, np.complex64, n=64) for _ in range(2))
    plan = pyfftw.FFTW(source, result, flags=("FFTW_MEASURE",), planning_timelimit=5)
    source[:] = np.exp(1j * np.arange(source.shape[-1]) ** 2)
    return plan


@functools.cache
def bare_fft(shape: int | tuple[int, ...] = 579) -> Workload:
    """`execute()` of a measured complex64 FFTW plan, called from Python.

    By default this is F. With a frame's shape it is that frame's T.
    """
    # Noise can mislead FFTW's planner into a plan that is a fifth slower, so take the best of several.
    plans = [measured_plan(shape).execute for _ in range(3)]
    race = calls(lambda plan: plan(), plans)
    execute = plans[np.median([race() for _ in range(200)], axis=0).argmin()]
    clock, repeats = time.perf_counter, range(16)

    def run() -> NDArray[np.float64]:
        # A core keeps a lower clock for up to 2 ms after AVX-512 work, which would flatter the subject.
        settled = clock() + 2e-3
        while clock() < settled:
            execute()
        start = clock()
        for _ in repeats:
            execute()
        return np.array([(clock() - start) / len(repeats)])

    return run


def quiet(rounds_s: Sequence[NDArray[np.float64]]) -> NDArray[np.float64]:
    """Each item's time on an undisturbed core."""
    return np.percentile(rounds_s, _QUIET_PERCENTILE, axis=0, method="lower")


def quiet_times(workload: Workload, budget_s: float) -> NDArray[np.float64]:
    rounds_s: list[NDArray[np.float64]] = []
    end = time.perf_counter() + budget_s
    while len(rounds_s) < _LEAST_ROUNDS or time.perf_counter() < end:
        rounds_s.append(workload())
    return quiet(rounds_s)


@dataclasses.dataclass
class Comparison:
    """Rounds of a subject, each straight after a round of its baseline."""

    subject: Workload
    baseline: Workload
    subject_s: list[NDArray[np.float64]] = dataclasses.field(default_factory=list)
    baseline_s: list[NDArray[np.float64]] = dataclasses.field(default_factory=list)

    def warm_up(self, budget_s: float) -> int:
        """Returns how many rounds fit the budget."""
        self.baseline(), self.subject()
        start = time.perf_counter()
        self.baseline(), self.subject()
        return max(_LEAST_ROUNDS, int(budget_s / (time.perf_counter() - start)))

    def time_baseline(self) -> None:
        self.baseline_s.append(self.baseline())

    def time_subject(self) -> None:
        self.subject_s.append(self.subject())

    def run(self, budget_s: float) -> "Comparison":
        for _ in range(self.warm_up(budget_s)):
            self.time_baseline()
            self.time_subject()
        return self
