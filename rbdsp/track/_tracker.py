"""The tracker's Python interface. The work is done in csrc/track/."""

import warnings
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.checks import finite_array, finite_number, positive_number, whole_number
from rbdsp._model.system import System
from rbdsp._model.warnings import ConfigurationWarning
from rbdsp.estimate import METHODS, Estimator, Method
from rbdsp.track import _inputs
from rbdsp.track._native import Tracks

if TYPE_CHECKING:
    from rbdsp.hardware import Calibration

MAX_GAP_S = 3600.0
_LEAST_LOBE_SHARE = 0.6  # a sector with less of the main lobe than this blends users who are close
_MAX_COUNT = 10**9  # fits a C int


class Tracker:
    """Follows users from frame to frame: transmit `next_pilots()`, and give the echo to `update`.

    A training frame has every subcarrier switched on. The frames between have only a sector of subcarriers
    around each user, unless `fixed_pilots` is set or the system has an `Array`. `update_detections` takes
    another estimator's rows in place of samples. A tracker serves one thread at a time, and can be pickled.

    Parameters
    ----------
    system : System
        The radar.
    pilots : array_like, shape (n_symbols, n_subcarriers), optional
        The pilots of a training frame. The default is all ones.
    period_s : float
        The time from one frame to the next.
    max_speed_mps : float, optional
        The limit of the search in radial velocity, and of the speeds that are reported. The default is the
        estimator's.
    method : {"ml", "sa1o", "sa2o", "ma1o"}
        The estimator.
    prediction : bool
        False reports each user's last detection, as the paper does, and not the filter's estimate.
    sector_size : int, optional
        The number of subcarriers around each user. The default is 21, or a main lobe's if that is more.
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
        Follow extended objects of up to this length, each of any number of points.
    preceding : array_like, shape (n, n_subcarriers), optional
        Under the physical model, the symbols sent just before each frame, oldest first; zeros are silence.
        By default each frame is taken to be sent in a loop, whatever its sectors.
    confirm : int
        The number of detections before a track is listed and gets an id.
    height_m : float
        Of the array above the users. A detection more than 2 m nearer than this is left out.
    area : array_like, shape (n, 2), optional
        A polygon of x and y on the ground. Only the tracks inside are listed; `unlisted` has the rest.
    max_hidden_s : float
        With `reject_static`: how long a user who stops, or who moves across the beam, is kept unseen.
    false_alarm, max_targets, max_range_m, domain, symbol_times_s, reject_static, calibration, max_work
        As for `rbdsp.estimate.Estimator`. No track is listed beyond `max_range_m`.
    delays_s, phases_rad, simd, angle_method, noise_power, regularization
        As for `rbdsp.estimate.Estimator`.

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
        method: Method = "ml",
        prediction: bool = True,
        sector_size: int | None = None,
        training_interval_s: float = 0.5,
        max_misses: int = 10,
        max_acceleration_mps2: float = 100.0,
        background: ArrayLike | None = None,
        fixed_pilots: bool = False,
        object_size_m: float | None = None,
        preceding: ArrayLike | None = None,
        confirm: int = 1,
        height_m: float = 0.0,
        area: ArrayLike | None = None,
        max_hidden_s: float = 10.0,
        false_alarm: float = 1e-4,
        max_targets: int = 8,
        max_range_m: float | None = None,
        domain: Literal["samples", "channel"] = "samples",
        symbol_times_s: ArrayLike | None = None,
        reject_static: bool = False,
        calibration: "Calibration | None" = None,
        max_work: float | None = None,
        delays_s: ArrayLike | None = None,
        phases_rad: ArrayLike | None = None,
        simd: str | None = None,
        angle_method: Literal["anm", "root_music"] = "anm",
        noise_power: float | None = None,
        regularization: float | None = None,
    ) -> None:
        estimator = self._estimator = Estimator(
            system,
            method,
            pilots,
            max_speed_mps,
            false_alarm,
            max_targets=max_targets,
            reject_static=reject_static,
            calibration=calibration,
            max_work=max_work,
            delays_s=delays_s,
            phases_rad=phases_rad,
            preceding=preceding,
            simd=simd,
            angle_method=angle_method,
            noise_power=noise_power,
            regularization=regularization,
            max_range_m=max_range_m,
            domain=domain,
            symbol_times_s=symbol_times_s,
        )
        times_s = estimator.symbol_times_s
        frame_s = estimator.frame_shape[0] * system.symbol_s
        if times_s is not None:
            frame_s = max(frame_s, times_s[-1] - times_s[0])
        self._period_s = finite_number("period_s", period_s, frame_s * (1 - 1e-12), MAX_GAP_S)
        if object_size_m is not None:
            object_size_m = finite_number("object_size_m", object_size_m, 1e-9, _inputs.LARGEST_M)
        if sector_size is not None:
            sector_size = min(whole_number("sector_size", sector_size, 3), _MAX_COUNT)
        options = {
            "period_s": self._period_s,
            "prediction": _inputs.switch("prediction", prediction),
            "sector_size": sector_size or 0,
            "training_interval_s": positive_number("training_interval_s", training_interval_s),
            "max_misses": whole_number("max_misses", max_misses, 1, _MAX_COUNT),
            "max_acceleration_mps2": positive_number("max_acceleration_mps2", max_acceleration_mps2),
            "fixed_pilots": _inputs.switch("fixed_pilots", fixed_pilots),
            "object_size_m": object_size_m or 0.0,
            "confirm": whole_number("confirm", confirm, 1, _MAX_COUNT),
            "height_m": finite_number("height_m", height_m, -_inputs.LARGEST_M, _inputs.LARGEST_M),
            "max_hidden_s": finite_number("max_hidden_s", max_hidden_s, 0, MAX_GAP_S),
        }
        if background is not None:
            background = _inputs.background_frame(background, estimator.frame_shape)
        settings: dict[str, object] = {
            "method": METHODS.index(method),
            "max_speed_mps": max_speed_mps or 0.0,
            "max_targets": estimator.max_targets,
            "reject_static": estimator.reject_static,
            "background": background,
            "max_range_m": max_range_m or 0.0,
            "domain": domain,
            "symbol_times_s": estimator.symbol_times_s,
        }
        corners = None if area is None else _inputs.polygon(area)
        self._tracks = Tracks(estimator, estimator.pilots, settings, options, corners)
        self._warned: set[str] = set()
        self._last_number: int | None = None
        if self.fixed_pilots and not fixed_pilots and system.tx is None and system.rx is None:
            self._warn(
                "every subcarrier stays on: with channel estimates, or a prefix shorter than the delay "
                "lines, the background cannot be split among them. Use reject_static=True in its place, or "
                "set fixed_pilots=True"
            )
        lobe_size = min(self._tracks.main_lobe_size, system.n_subcarriers)
        if not self.fixed_pilots and (sector_size or lobe_size) < _LEAST_LOBE_SHARE * lobe_size:
            self._warn(
                f"sector_size = {sector_size} holds little of a main lobe of {lobe_size:.0f} subcarriers, so "
                "users who are close may get wrong ranges; leave it out, or set fixed_pilots=True"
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
    def domain(self) -> Literal["samples", "channel"]:
        """What a frame holds."""
        return self._estimator.domain

    @property
    def symbol_times_s(self) -> NDArray[np.float64] | None:
        """A copy of the times of a frame's symbols, or None if they lie back to back."""
        return self._estimator.symbol_times_s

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

    def cancel(self) -> None:
        """From any thread: make the `update` under way, if there is one, raise InterruptedError soon.

        The tracks stay as they were before it.

        Examples
        --------
        >>> rbdsp.track.Tracker(rbdsp.System()).cancel()
        """
        self._estimator.cancel()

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
            The users, in the order of their `id`. The fields are an estimate's, then `angle_rate_radps`,
            `id` and `misses` (frames since the last detection), and for objects `extent_m` and `n_points`.
            Then come `x_m`, `y_m`, `vx_mps` and `vy_mps` on the ground, with `x_std_m`, `y_std_m`,
            `xy_correlation`, `vx_std_mps` and `vy_std_mps`. Last is `source_id`: the track of which one with
            `Flag.GHOST` is a reflection, and else −1.
        """
        dt_s = self._step_s(elapsed_s)
        tracks = self._tracks.update(samples, dt_s)
        if tracks is None:
            tracks = self._update_converted(samples, dt_s)
        if self._tracks.met_target_limit:
            self._warn(
                f"a frame holds more than max_targets = {self.max_targets} targets, so some users may have "
                "no track; raise max_targets"
            )
        return tracks

    def update_detections(self, found: NDArray[np.void], elapsed_s: float | None = None) -> NDArray[np.void]:
        """Take in one frame's detections, from any estimator. Bad rows raise ValueError and change nothing.

        The frame is taken to have had every subcarrier on, unless you asked for its `next_pilots()`.

        Parameters
        ----------
        found : structured array, shape (n,)
            At most 256 rows, with `angle_rad`, `range_m` and `velocity_mps`. An estimate's other fields are
            used if they are there. A deviation that is missing or 0 is taken from the system's resolution.
            Rows beyond `max_range_m` or `max_speed_mps` are left out.
        elapsed_s : float, optional
            The time since the last frame that was taken in, where that is not one period.

        Returns
        -------
        ndarray of TRACK_DTYPE, shape (n_tracks,)
            As from `update`.

        Examples
        --------
        >>> tracker = rbdsp.track.Tracker(rbdsp.System(), confirm=3, height_m=6.0)
        >>> found = rbdsp.targets(np.pi / 2, 10.0)
        >>> [tracker.update_detections(found)["y_m"].round(1).tolist() for frame in range(3)]
        [[], [], [8.0]]
        """
        dt_s = self._step_s(elapsed_s)
        tracks = self._tracks.update_detections(found, dt_s)
        if tracks is None:
            found = _inputs.detections(found)
            tracks = self._tracks.update_detections(found, dt_s)
            assert tracks is not None
        if self._tracks.n_taken < len(found) and abs(found["velocity_mps"]).max() > self.max_speed_mps:
            self._warn(f"detections faster than max_speed_mps = {self.max_speed_mps:.4g} get no track")
        return tracks

    def unlisted(self, dt_s: float = 0.0) -> NDArray[np.void]:
        """The tracks that `area` keeps off the list: those outside it, and echoes with two angles.

        A beam at a reflection's `angle_rad` reaches its user by way of the wall.

        Parameters
        ----------
        dt_s : float
            The time since the last update, from 0 to an hour.

        Returns
        -------
        ndarray of TRACK_DTYPE, shape (n_unlisted,)
            Rows like those of `update`.

        Examples
        --------
        >>> tracker = rbdsp.track.Tracker(rbdsp.System(), area=[(-50, 0), (50, 0), (50, 20), (-50, 20)])
        >>> tracker.update_detections(rbdsp.targets(np.pi / 2, [10.0, 30.0]))["id"], tracker.unlisted()["id"]
        (array([0]), array([1]))
        """
        return self._tracks.at(finite_number("dt_s", dt_s, 0, MAX_GAP_S), False)

    def covariance(self, dt_s: float = 0.0) -> NDArray[np.float64]:
        """The covariance of `x_m`, `y_m`, `vx_mps` and `vy_mps`, for each row of the last update.

        Parameters
        ----------
        dt_s : float
            The time since the last update, from 0 to an hour.

        Returns
        -------
        ndarray of float, shape (n_tracks, 4, 4)
            In the order of the rows.

        Examples
        --------
        >>> tracker = rbdsp.track.Tracker(rbdsp.System())
        >>> tracks = tracker.update_detections(rbdsp.targets(1.0, 150.0))
        >>> np.allclose(tracker.covariance()[:, 0, 0], tracks["x_std_m"] ** 2)
        True
        """
        return self._tracks.covariance(finite_number("dt_s", dt_s, 0, MAX_GAP_S))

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

    def _step_s(self, elapsed_s: float | None) -> float:
        if elapsed_s is None:
            return self._period_s
        return finite_number("elapsed_s", elapsed_s, self.system.symbol_s * (1 - 1e-12), MAX_GAP_S)

    def _warn(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            warnings.warn(text, ConfigurationWarning, stacklevel=3)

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
        values = np.asarray(samples)
        if values.dtype == np.int16:
            values = (np.ascontiguousarray(values, np.float32) / 32768).view(np.complex64)
        frame = np.array(values, np.complex64, order="C").reshape(self._estimator.frame_shape)
        tracks = self._tracks.update(frame, dt_s)
        if tracks is None:
            raise ValueError("samples overflow single precision once the background is subtracted")
        return tracks
