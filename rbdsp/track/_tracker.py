"""The frame structure: train with every subcarrier, then follow the users with a few."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._checks import finite_array, finite_number, pilot_grid, positive_number, whole_number
from rbdsp._system import System
from rbdsp.track._background import Background
from rbdsp.track._sectors import Sectors, Span
from rbdsp.track._tracks import Tracks

_FASTEST_USER_MPS = 300.0  # how fast a new user may be crossing the beams, which no echo tells
_MAX_GAP_S = 3600.0
_MAX_MISSES = 10**9


class Tracker:
    """Follows users by choosing subcarriers: transmit `next_pilots()`, and give the echo to `update`.

    `method` and any further keywords go to the Estimator. A sector has `sector_size` subcarriers. All are
    switched on at the start, every `training_interval_s`, after a user has gone `max_misses` frames unseen,
    and when the sectors show a stranger. `prediction=False` holds each user's last estimate, as the paper
    does. Turns of up to `max_acceleration_mps2` are followed at once. `background` is a training frame
    without users. For one thread at a time.
    """

    def __init__(
        self,
        system: System,
        pilots: ArrayLike | None = None,
        period_s: float = 0.01,
        max_speed_mps: float | None = None,
        *,
        method: str = "ml",
        prediction: bool = True,
        sector_size: int = 21,
        training_interval_s: float = 0.5,
        max_misses: int = 10,
        max_acceleration_mps2: float = 100.0,
        background: ArrayLike | None = None,
        **estimator_options: Any,
    ) -> None:
        from rbdsp.estimate import Estimator

        self._estimator = Estimator(system, method, pilots, max_speed_mps, **estimator_options)
        self._system = system
        self._training_pilots = pilot_grid(pilots, system.n_subcarriers, 2 if method == "sa2o" else 1)
        frame_s = len(self._training_pilots) * system.symbol_s
        self._period_s = finite_number("period_s", period_s, frame_s, _MAX_GAP_S)
        if not isinstance(prediction, bool | np.bool_):
            raise ValueError(f"prediction must be True or False, got {prediction!r}")
        self._training_interval_s = positive_number("training_interval_s", training_interval_s)
        self._sectors = Sectors(system, self._training_pilots, whole_number("sector_size", sector_size, 3))
        self._tracks = Tracks(
            system,
            max(_FASTEST_USER_MPS, max_speed_mps or 0.0),
            positive_number("max_acceleration_mps2", max_acceleration_mps2),
            whole_number("max_misses", max_misses, 1, _MAX_MISSES),
            not prediction,
        )
        n_symbols = len(self._training_pilots)
        self._background = None if background is None else Background(system, n_symbols, background)
        self._since_training_s = 0.0
        self._spans: list[Span] = []  # none while training
        self._pilots = self._training_pilots
        self._near: NDArray[np.void] | None = None

    @property
    def system(self) -> System:
        return self._system

    @property
    def period_s(self) -> float:
        return self._period_s

    @property
    def max_speed_mps(self) -> float:
        """The estimator's speed limit."""
        return self._estimator.max_speed_mps

    @property
    def training(self) -> bool:
        """Whether the next frame uses every subcarrier."""
        return not self._spans

    def next_pilots(self) -> NDArray[np.complex128]:
        """What to transmit now: every subcarrier when training, else zeros outside the users' sectors."""
        return self._pilots.copy()

    def update(self, samples: ArrayLike, *, elapsed_s: float | None = None) -> NDArray[np.void]:
        """Takes the echo of `next_pilots()` and returns the users, in the order of their stable `id`.

        `elapsed_s` is the time since the last frame taken, where that is not one period. A bad frame
        raises ValueError and changes nothing.
        """
        dt_s = self._period_s
        if elapsed_s is not None:
            dt_s = finite_number("elapsed_s", elapsed_s, self._system.symbol_s, _MAX_GAP_S)
        training = not self._spans
        if self._background is not None:
            samples = self._background.subtract_from(samples)
        found = self._estimator(samples, near=self._near)
        self._tracks.update(found, dt_s, training)
        self._since_training_s = 0.0 if training else self._since_training_s + dt_s
        self._plan_next_frame()
        return self._tracks.at(0.0)

    def predict(self, dt_s: ArrayLike) -> NDArray[np.void]:
        """The users of the last update, `dt_s` after it. An array of times gives (..., n_users)."""
        if isinstance(dt_s, float | int):
            return self._tracks.at(finite_number("dt_s", dt_s, 0, _MAX_GAP_S))
        times_s = finite_array("dt_s", dt_s)
        for extreme_s in (times_s.min(initial=0), times_s.max(initial=0)):
            finite_number("dt_s", float(extreme_s), 0, _MAX_GAP_S)
        return self._tracks.at_each(times_s.ravel()).reshape(*times_s.shape, len(self._tracks))

    def _plan_next_frame(self) -> None:
        spans = [self._sectors.span(*bearing) for bearing in self._tracks.bearings(self._period_s)]
        # The half period keeps rounding from putting training off by a frame.
        is_due = self._since_training_s + 1.5 * self._period_s > self._training_interval_s
        if is_due or self._tracks.need_training() or not self._sectors.are_lit(spans):
            spans = []
        self._near = self._tracks.hints(self._period_s, self._estimator.max_targets)
        if spans != self._spans:
            self._pilots = self._sectors.pilots(spans) if spans else self._training_pilots
            self._estimator.set_pilots(self._pilots)
            self._spans = spans
            if self._background is not None:
                self._background.select(spans)
