"""What a study is, whatever it measures: experiments cut into seeded jobs, and figures of the table."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from rbdsp._model.checks import whole_number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rbdsp.study._scenes import Trial

DEFAULT_TRIALS = 1000
MAX_TRIALS = 1_000_000

Arrays = dict[str, NDArray]
Row = dict[str, Any]
Drawing = Callable[[NDArray[np.void]], "Figure"]


class Experiment(Protocol):
    """Independent trials of one configuration. It is sent to workers, so it must pickle."""

    @property
    def labels(self) -> Row:
        """The first columns of its rows."""

    def count_trials(self, requested: int) -> int:
        """How many trials it runs when the study is asked for `requested`."""

    def trials_per_job(self) -> int:
        """Must follow from the configuration alone, or results could depend on the workers."""

    def run(self, seed: int, trials: range) -> Arrays:
        """Raw outcomes; the first axis of each array is the trial."""

    def scenes(self, seed: int, trials: range) -> Iterator["Trial"]:
        """The frames that `run` estimates from."""

    def summarise(self, outcomes: Arrays) -> list[Row]:
        """Rows of the study's table, from the outcomes of all trials."""

    def describe(self) -> dict[str, Any]:
        """Everything that determines the outcomes, in JSON's types."""


class Job(NamedTuple):
    index_in_plan: int
    experiment: Experiment
    seed: int
    trials: range


@dataclasses.dataclass(frozen=True)
class Plan:
    name: str
    kind: str  # "paper" or "sweep"
    experiments: Sequence[Experiment]
    figures: Mapping[str, Drawing]  # by file name, without its suffix
    trials: int
    seed: int

    def jobs(self) -> Iterator[Job]:
        for index, experiment in enumerate(self.experiments):
            trials, size = range(experiment.count_trials(self.trials)), experiment.trials_per_job()
            for start in trials[::size]:
                yield Job(index, experiment, self.seed, trials[start : start + size])

    def count_jobs(self) -> int:
        return sum(
            math.ceil(each.count_trials(self.trials) / each.trials_per_job()) for each in self.experiments
        )

    def settings(self) -> list[dict[str, Any]]:
        """As they read back from JSON, so that they compare equal to stored ones."""
        return [_as_stored(experiment.describe()) for experiment in self.experiments]


def _as_stored(value: Any) -> Any:
    """JSON has no tuples, infinities or complex numbers."""
    if isinstance(value, dict):
        return {key: _as_stored(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_as_stored(item) for item in value]
    is_text = isinstance(value, complex) or (isinstance(value, float) and not math.isfinite(value))
    return str(value) if is_text else value


def checked_size(trials: object, seed: object) -> tuple[int, int]:
    return whole_number("trials", trials, 1, MAX_TRIALS), whole_number("seed", seed, 0)
