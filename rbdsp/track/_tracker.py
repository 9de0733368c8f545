"""The tracker's Python interface. The work is done in csrc/track/."""

import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.checks import finite_array, finite_number, positive_number, whole_number
from rbdsp._model.system import System
from rbdsp.estimate import METHODS, Estimator
from rbdsp.track._native import Tracks

MAX_GAP_S = 3600.0
_MAX_COUNT = 10**9  # fits a C int


class Tracker:
    """Follows users from frame to frame: transmit `next_pilots()`, and give the echo to `update`.

    A training frame has every subcarrier switched on. The frames between have only a sector of subcarriers
    around each user, unless `fixed_pilots` is set. A tracker serves one thread at a time.

    Parameters
    ----------
    system : System
        The radar.
    pilots : array_like, shape (n_symbols, n_subcarriers), optional
        The pilots of a training frame. The default is all ones.
    period_s : float
        The time from one frame to the next.
    max_speed_mps : float, optional
        The limit of the search in radial velocity. The default is the estimator's.
    method : {"ml", "sa1o", "sa2o", "ma1o"}
        The estimator.
    prediction : bool
        False reports each user's last detection, as the paper does, and not the filter's estimate.
    sector_size : int
        The number of subcarriers around each user.
    training_interval_s : float
        The longest time between training frames, which find newcomers.
    max_misses : int
        The number of frames in a row without a detection after which a user is lost.
    max_acceleration_mps2 : float
        The hardest turn to expect. The standard deviations cover it, and less gives smoother tracks.
    background : array_like, shape (n_symbols, n_rx, fft_size), optional
        A training frame without users. Its share of the subcarriers in use is subtracted from each frame.
    fixed_pilots : bool
        True if every frame has all of `pilots`, as in a recording or on a transmitter that loops.
    object_size_m : float, optional
        Follow the objects that `rbdsp.estimate.group` finds with this `size_m`, and not points.
    preceding : array_like, shape (n, n_subcarriers), optional
        Under the physical model, the symbols sent just before each frame, oldest first; zeros are silence.
        By default each frame is taken to be sent in a loop, whatever its sectors.
    **estimator_options
        Further arguments of `rbdsp.estimate.Estimator`, such as `max_targets` and `reject_static`.

    Examples
    --------
    >>> system = rbdsp.System()
    >>> tracker = rbdsp.track.Tracker(system, rbdsp.pilots.recommended(system))
    >>> for frame in range(10):
    ...     user = rbdsp.targets(1.0 + 0.001 * frame, 150.0 - 0.2 * frame, 20.0)
    ...     tracks = tracker.update(rbdsp.simulate.echo(system, user, tracker.next_pilots(), 1.0, frame))
    >>> tracks["id"], tracker.predict(0.01)["range_m"].round(1), tracker.training
    (array([0]), array([148.]), False)
    >>> tracker.retrain()
    >>> int(np.count_nonzero(tracker.next_pilots()))
    579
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
        fixed_pilots: bool = False,
        object_size_m: float | None = None,
        preceding: ArrayLike | None = None,
        **estimator_options: Any,
    ) -> None:
        estimator = Estimator(system, method, pilots, max_speed_mps, preceding=preceding, **estimator_options)
        self._estimator = estimator
        frame_s = estimator.frame_shape[0] * system.symbol_s
        self._period_s = finite_number("period_s", period_s, frame_s * (1 - 1e-12), MAX_GAP_S)
        if object_size_m is not None:
            object_size_m = finite_number("object_size_m", object_size_m, 1e-9, 1e9)
        options = {
            "period_s": self._period_s,
            "prediction": _switch("prediction", prediction),
            "sector_size": min(whole_number("sector_size", sector_size, 3), _MAX_COUNT),
            "training_interval_s": positive_number("training_interval_s", training_interval_s),
            "max_misses": whole_number("max_misses", max_misses, 1, _MAX_COUNT),
            "max_acceleration_mps2": positive_number("max_acceleration_mps2", max_acceleration_mps2),
            "fixed_pilots": _switch("fixed_pilots", fixed_pilots),
            "object_size_m": object_size_m or 0.0,
        }
        frame = None if background is None else _background_frame(background, estimator.frame_shape)
        self._tracks = Tracks(
            estimator, METHODS.index(method), max_speed_mps or 0.0, estimator.pilots, frame, options
        )
        self._has_warned_of_limit = False
        self._last_number: int | None = None
        if self.fixed_pilots and not fixed_pilots:
            warnings.warn(
                "every subcarrier stays on: with a prefix shorter than the delay lines, the background "
                "cannot be split among them. Use reject_static=True in its place, or set fixed_pilots=True",
                stacklevel=2,
            )

    @property
    def system(self) -> System:
        """The radar."""
        return self._estimator.system

    @property
    def period_s(self) -> float:
        """The time from one frame to the next."""
        return self._period_s

    @property
    def max_speed_mps(self) -> float:
        """The estimator's speed limit."""
        return self._estimator.max_speed_mps

    @property
    def max_targets(self) -> int:
        """The most detections that the estimator reports in a frame."""
        return self._estimator.max_targets

    @property
    def preceding(self) -> NDArray[np.complex128] | None:
        """A copy of the symbols that are expected before each frame, or None for a loop."""
        return self._estimator.preceding

    @property
    def fixed_pilots(self) -> bool:
        """Whether every frame is a training frame."""
        return self._tracks.has_fixed_pilots

    @property
    def training(self) -> bool:
        """Whether the next frame uses every subcarrier."""
        return self._tracks.is_training

    def next_pilots(self) -> NDArray[np.complex128]:
        """What to transmit now.

        Returns
        -------
        ndarray of complex, shape (n_symbols, n_subcarriers)
            The training pilots, with zeros outside the users' sectors unless `training`.
        """
        return self._tracks.pilots()

    def retrain(self) -> None:
        """Make the next frame a training frame. Call it before transmitting again after a pause."""
        self._tracks.retrain()

    def set_preceding(self, preceding: ArrayLike | None) -> None:
        """Under the physical model, say what is sent just before the next frame and those after it.

        Parameters
        ----------
        preceding : array_like, shape (n, n_subcarriers), or None
            The symbols, oldest first; zeros are silence. None means that each frame is sent in a loop.

        Examples
        --------
        >>> system = rbdsp.System(model="physical", fft_size=1024)
        >>> tracker = rbdsp.track.Tracker(system, rbdsp.pilots.recommended(system))
        >>> data = rbdsp.pilots.qpsk(system, 2)
        >>> user = rbdsp.targets(1.0, 150.0)
        >>> samples = rbdsp.simulate.echo(system, user, tracker.next_pilots(), 1.0, 0, data)
        >>> tracker.set_preceding(data)
        >>> tracker.update(samples)["range_m"].round(1)
        array([150.])
        """
        self._estimator.set_pilots(self.next_pilots(), preceding)

    def update(self, samples: ArrayLike, *, elapsed_s: float | None = None) -> NDArray[np.void]:
        """Take in the echo of `next_pilots()`. A bad frame raises ValueError and changes nothing.

        Parameters
        ----------
        samples : array_like, shape (n_symbols, n_rx, fft_size)
            The frame, with the cyclic prefix removed.
        elapsed_s : float, optional
            The time since the last frame that was taken in, where that is not one period.

        Returns
        -------
        ndarray of TRACK_DTYPE, shape (n_tracks,)
            The users, in the order of their `id`. The fields are an estimate's, with `angle_rate_radps`,
            `id` and `misses` (frames since the last detection). Objects also have `extent_m` and `n_points`.
        """
        dt_s = self._period_s
        if elapsed_s is not None:
            dt_s = finite_number("elapsed_s", elapsed_s, self.system.symbol_s * (1 - 1e-12), MAX_GAP_S)
        tracks = self._tracks.update(samples, dt_s)
        if tracks is None:
            tracks = self._update_converted(samples, dt_s)
        if self._tracks.met_target_limit and not self._has_warned_of_limit:
            self._has_warned_of_limit = True
            warnings.warn(
                f"a frame holds more than max_targets = {self.max_targets} targets, so some users may have "
                "no track; raise max_targets",
                stacklevel=2,
            )
        return tracks

    def follow(self, blocks: Iterable[tuple[ArrayLike, ArrayLike]]) -> Iterator[NDArray[np.void]]:
        """Update with numbered frames, as they come from a recording or a live stream. Needs `fixed_pilots`.

        A jump in the numbers is a gap of that many periods. Numbers that go back mean that the sender has
        restarted, and every user then gets a new track.

        Parameters
        ----------
        blocks : iterable of (numbers, samples)
            `Recording.blocks()` or a `Listener`: frame numbers of shape (n,), and their frames of shape
            (n, n_symbols, n_rx, fft_size).

        Yields
        ------
        ndarray, shape (n_rows,)
            For each block, a row for each track in each frame. The fields are those of `update`, with the
            frame's own number in `frame` and that many periods in `time_s`.

        Examples
        --------
        >>> system = rbdsp.System()
        >>> frames = [rbdsp.simulate.echo(system, rbdsp.targets(1.0, 150.0), None, 1.0, n) for n in range(3)]
        >>> tracker = rbdsp.track.Tracker(system, fixed_pilots=True)
        >>> for rows in tracker.follow([([0, 1, 5], frames)]):
        ...     print(rows["id"], rows["time_s"])
        [0 0 0] [0.   0.01 0.05]
        """
        if not self.fixed_pilots:
            raise ValueError("follow needs fixed_pilots=True, since it cannot change what is transmitted")
        return (self._follow_block(np.asarray(numbers), np.asarray(samples)) for numbers, samples in blocks)

    def predict(self, dt_s: ArrayLike) -> NDArray[np.void]:
        """The users of the last update, some time after it.

        Parameters
        ----------
        dt_s : float or array_like
            The time since the last update, from 0 to an hour.

        Returns
        -------
        ndarray of TRACK_DTYPE, shape (..., n_tracks)
            What `update` returned, moved on to each time.
        """
        if isinstance(dt_s, float | int):
            return self._tracks.at(finite_number("dt_s", dt_s, 0, MAX_GAP_S))
        times_s = finite_array("dt_s", dt_s)
        for extreme_s in (times_s.min(initial=0), times_s.max(initial=0)):
            finite_number("dt_s", float(extreme_s), 0, MAX_GAP_S)
        tracks = self._tracks.at_each(times_s.ravel())
        return tracks.reshape(*times_s.shape, tracks.shape[1])

    def _follow_block(self, numbers: NDArray, samples: NDArray) -> NDArray[np.void]:
        if numbers.ndim != 1 or numbers.shape != samples.shape[:1] or numbers.dtype.kind not in "iu":
            raise ValueError(
                f"blocks must hold one whole number for each frame, got {numbers.dtype} {numbers.shape} "
                f"for samples of shape {samples.shape}"
            )
        packed, counts = bytearray(), []  # joining structured arrays would take longer than tracking
        for number, frame in zip(numbers.tolist(), samples, strict=True):
            periods = 1 if self._last_number is None else number - self._last_number
            if not 0 < periods * self._period_s <= MAX_GAP_S:
                self._tracks.forget()
                periods = 1
            tracks = self.update(frame, elapsed_s=None if periods == 1 else periods * self._period_s)
            self._last_number = number
            packed += tracks.tobytes()
            counts.append(len(tracks))
        dtype = self._tracks.at(0.0).dtype
        rows = np.empty(sum(counts), [*dtype.descr, ("time_s", "f8")])
        rows[list(dtype.names or ())] = np.frombuffer(packed, dtype)
        rows["frame"] = np.repeat(numbers, counts)
        rows["time_s"] = rows["frame"] * self._period_s
        return rows

    def _update_converted(self, samples: ArrayLike, dt_s: float) -> NDArray[np.void]:
        self._estimator(samples, 0)  # estimates nothing, but explains whatever is wrong with the frame
        frame = np.array(samples, np.complex64, order="C").reshape(self._estimator.frame_shape)
        tracks = self._tracks.update(frame, dt_s)
        if tracks is None:
            raise ValueError("samples overflow single precision once the background is subtracted")
        return tracks


def _switch(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def _background_frame(background: ArrayLike, shape: tuple[int, int, int]) -> NDArray[np.complex64]:
    with np.errstate(over="ignore"):
        frame = finite_array("background", background, np.complex64)
    if frame.squeeze().shape != tuple(length for length in shape if length > 1):
        raise ValueError(f"background must be one training frame of shape {shape}, got {frame.shape}")
    return frame
