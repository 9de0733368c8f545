"""A plan for one system, method and set of pilots."""

from collections.abc import Callable
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp import _core
from rbdsp._model.checks import one_of, pilot_grid, positive_number, probability, symbol_times, whole_number
from rbdsp._model.system import DOMAINS, Domain, System
from rbdsp.estimate import _arrays, _suitability
from rbdsp.estimate._imperfections import ChannelCalibration, imperfections
from rbdsp.estimate._simd import SIMD_CODES, simd_code
from rbdsp.estimate._threads import estimate_frames

# In the order of the enums in csrc/include/rbdsp.h.
Method = Literal["sa1o", "sa2o", "ma1o", "ml"]
AngleMethod = Literal["anm", "root_music"]
METHODS: tuple[Method, ...] = get_args(Method)
_ANGLE_METHODS = get_args(AngleMethod)

DEFAULT_MAX_TARGETS = 8
# More threads than this only cost memory: each has a plan of its own.
_MAX_WORKERS = 256
_UNCHANGED: Any = object()
# batch() converts this many samples at a time, and notices Ctrl-C in between.
_CHUNK_SAMPLES = 1 << 19


class Estimator:
    """A plan that finds users in frames of one system and one set of pilots.

    All checks, memory and FFT plans are made here, so that a frame needs none. An estimator serves one thread
    at a time, and raises RuntimeError in a second one. It can be pickled.

    Parameters
    ----------
    system : System
        Its `model` says which echo is fitted.
    method : {"ml", "sa1o", "sa2o", "ma1o"}
        Maximum likelihood, or one of the paper's schemes.
    pilots : complex array (n_symbols, n_subcarriers), optional
        What each subcarrier sends; 0 switches it off. At most 4096 symbols. None is all ones.
    max_speed_mps : float, optional
        No velocity is searched or reported beyond it. None takes the method's default.
    false_alarm : float
        The chance that a frame of noise alone gives a target.
    max_targets : int
        The most targets in a frame, up to 64.
    simd : str, optional
        Forces one of `simd_variants()`.
    angle_method : {"anm", "root_music"}
        The angle solver of "ma1o".
    noise_power, regularization : float, optional
        For "ma1o": the power of one sample's noise, and the weight of the atomic norm. None estimates them.
    delays_s, phases_rad : float array (n_tx,), optional
        The transmitter's real settings, where they differ from the design.
    calibration : rbdsp.hardware.Calibration, optional
        The radio as it was measured. "ml" uses all of it; the paper's schemes use the receive channels' gains
        and the delay in the cables.
    background : complex array (n_symbols, n_rx, fft_size), optional
        A frame to subtract from every frame.
    preceding : complex array (n, n_subcarriers), optional
        Under the physical model, the symbols sent just before the frame, oldest first. Zeros are silence.
        None means that the frame is sent in a loop.
    reject_static : bool
        Ignore whatever does not move, such as leakage and walls. For "ml", with two symbols or more.
    max_work : float, optional
        For "ml": a cap on a frame's counted work, where 1 is a usual frame of three users on this system.
        At the cap, the users found so far come back with `Flag.ITERATION_LIMIT`.
    max_range_m : float, optional
        For "ml": list only what is nearer. With a speed limit, it makes frames of many symbols much faster.
    domain : {"samples", "channel"}
        For "ml": with "channel", a frame is (n_symbols, n_rx, n_subcarriers) in rising frequency, and holds
        pilots times the channel. The pilots are then ones for channel estimates, 0 and 1 for a comb, and the
        true ones for a resource grid.
    symbol_times_s : float array (n_symbols,), optional
        For "ml": when each symbol's prefix ended, if they were not sent back to back.

    Examples
    --------
    >>> system = rbdsp.System(model="physical", fft_size=1024)
    >>> pilots = rbdsp.pilots.recommended(system)
    >>> users = rbdsp.targets([0.9, 2.0], [12.0, 40.0], [8.0, -25.0])
    >>> samples = rbdsp.simulate.echo(system, users, pilots, noise_power=10.0, rng=0)
    >>> found = rbdsp.estimate.Estimator(system, pilots=pilots)(samples)
    >>> found["range_m"].round(1), found["velocity_mps"].round()
    (array([12., 40.]), array([  8., -25.]))
    """

    def __init__(
        self,
        system: System,
        method: Method = "ml",
        pilots: ArrayLike | None = None,
        max_speed_mps: float | None = None,
        false_alarm: float = 1e-4,
        *,
        max_targets: int = DEFAULT_MAX_TARGETS,
        simd: str | None = None,
        angle_method: AngleMethod = "anm",
        noise_power: float | None = None,
        regularization: float | None = None,
        delays_s: ArrayLike | None = None,
        phases_rad: ArrayLike | None = None,
        calibration: ChannelCalibration | None = None,
        background: ArrayLike | None = None,
        preceding: ArrayLike | None = None,
        reject_static: bool = False,
        max_work: float | None = None,
        max_range_m: float | None = None,
        domain: Domain = "samples",
        symbol_times_s: ArrayLike | None = None,
    ) -> None:
        if not isinstance(system, System):
            raise ValueError(f"system must be an rbdsp.System, got {type(system).__name__}")
        self._system = system
        one_of("method", method, METHODS)
        self._method = method
        self._pilots = pilot_grid(pilots, system.n_subcarriers, 2 if method == "sa2o" else 1)
        self._max_targets = whole_number("max_targets", max_targets, 1, _core.MAX_TARGETS)
        self._layout = _arrays.Layout(
            system, len(self._pilots), one_of("domain", domain, DOMAINS) == "channel"
        )
        self._preceding = _suitability.checked_preceding(system, preceding)
        times_s = symbol_times(symbol_times_s, len(self._pilots))
        _suitability.check_ml_options(
            method,
            self._pilots,
            reject_static,
            max_work=max_work,
            max_range_m=max_range_m,
            symbol_times_s=times_s,
            domain=domain if self._layout.is_channel else None,
        )
        _suitability.check_frame(method, self._layout)
        _suitability.check_times(system, times_s)
        if method != "ma1o" and (
            angle_method != "anm" or noise_power is not None or regularization is not None
        ):
            raise ValueError(
                f"angle_method, noise_power and regularization are for 'ma1o', got method={method!r}"
            )
        self._settings: dict[str, Any] = {
            "max_speed_mps": _positive_or_unset("max_speed_mps", max_speed_mps),
            "false_alarm": probability("false_alarm", false_alarm),
            "max_targets": self._max_targets,
            "simd": simd_code(simd),
            "angle_method": _ANGLE_METHODS.index(one_of("angle_method", angle_method, _ANGLE_METHODS)),
            "noise_power": _positive_or_unset("noise_power", noise_power),
            "regularization": _positive_or_unset("regularization", regularization),
            "background": None
            if background is None
            else _arrays.checked_background(background, self._layout),
            "reject_static": bool(reject_static),
            "max_work": _positive_or_unset("max_work", max_work),
            "max_range_m": _positive_or_unset("max_range_m", max_range_m),
            "domain": domain,
            "symbol_times_s": times_s,
            **imperfections(system, delays_s, phases_rad, calibration),
        }
        self._planned = self._pilots, self._preceding
        self._start()

    def _start(self) -> None:
        self._plan = self._make_plan()
        self._pilot_version = self._plan.pilot_version
        self._worker_plans: list[_core.Plan] = []

    def _make_plan(self) -> _core.Plan:
        """From the first pilots, which set the default speed limit and the unit of work."""
        try:
            plan = _core.Plan(self._system, METHODS.index(self._method), *self._planned, **self._settings)
        except _core.CoreError as error:
            status, text, ceiling_mps = error.args
            if status == _core.ERROR_SPEED_LIMIT:
                text = _suitability.speed_limit_message(
                    self._method, self._settings["max_speed_mps"], ceiling_mps
                )
            elif status == _core.ERROR_MEMORY and self._settings.get("symbol_times_s") is not None:
                length_s = self._settings["symbol_times_s"][-1]
                text += f"; the frame lasts {length_s:g} s: are symbol_times_s in seconds?"
            raise ValueError(text) from None
        if self._planned[0] is not self._pilots:
            plan.set_transmission(self._pilots, self._preceding)
        return plan

    @property
    def system(self) -> System:
        """The system that it was made for."""
        return self._system

    @property
    def method(self) -> Method:
        """One of `METHODS`."""
        return self._method

    @property
    def pilots(self) -> NDArray[np.complex128]:
        """A copy of the pilots in force."""
        return self._pilots.copy()

    @property
    def preceding(self) -> NDArray[np.complex128] | None:
        """A copy of the symbols before the frame; None if it is sent in a loop."""
        return None if self._preceding is None else self._preceding.copy()

    @property
    def reject_static(self) -> bool:
        """Whether it ignores what does not move."""
        return bool(self._settings.get("reject_static"))

    @property
    def max_work(self) -> float | None:
        """The cap on a frame's counted work."""
        return self._settings.get("max_work") or None

    @property
    def last_work(self) -> float:
        """The work that "ml" counted on the last frame of this thread, in the unit of `max_work`."""
        if self._method != "ml":
            raise ValueError(f'only "ml" counts its work, got method={self._method!r}')
        try:
            return self._plan.last_work()
        except _core.CoreError as error:
            raise _explained(error) from None

    @property
    def frame_shape(self) -> tuple[int, int, int]:
        """(n_symbols, n_rx, fft_size), or n_subcarriers in place of fft_size for a channel."""
        return self._layout.shape

    @property
    def max_range_m(self) -> float | None:
        """The range limit."""
        return self._settings.get("max_range_m") or None

    @property
    def domain(self) -> Domain:
        """What its frames hold."""
        return "channel" if self._layout.is_channel else "samples"

    @property
    def symbol_times_s(self) -> NDArray[np.float64] | None:
        """A copy of the symbols' times, from the first; None if they are back to back."""
        times_s = self._settings.get("symbol_times_s")
        return None if times_s is None else times_s.copy()

    @property
    def max_speed_mps(self) -> float:
        """The speed limit in force."""
        return self._plan.max_speed_mps

    @property
    def max_targets(self) -> int:
        """The most targets that a frame gives."""
        return self._max_targets

    @property
    def simd(self) -> str:
        """The kernel variant in use."""
        return next(name for name, code in SIMD_CODES.items() if code == self._plan.simd)

    def __call__(
        self,
        samples: ArrayLike,
        n_targets: int | None = None,
        *,
        near: NDArray[np.void] | None = None,
        out: NDArray[np.void] | None = None,
    ) -> NDArray[np.void]:
        """The users in one frame.

        Parameters
        ----------
        samples : complex array (n_symbols, n_rx, fft_size)
            The frame, without its cyclic prefixes. Axes of length one may be left out. Any view of complex64
            is read in place, as is int16 with I and Q on a last axis, in units of 1/32768.
        n_targets : int, optional
            Exactly this many: the strongest, or padded with `Flag.WEAK` ones. None lets the estimator count.
        near : array of targets, optional
            Predictions for "ml" to start from. Wrong ones are dropped.
        out : array of ESTIMATE_DTYPE, optional
            With room for `n_targets`, or else `max_targets`. The result is then a view of its first entries.

        Returns
        -------
        array of ESTIMATE_DTYPE
            By ascending angle.

        Examples
        --------
        >>> system = rbdsp.System()
        >>> samples = rbdsp.simulate.echo(system, rbdsp.targets([1.0, 2.0], 150, gain=[1, 3]), None, 10.0, 0)
        >>> rbdsp.estimate.Estimator(system)(samples, n_targets=1)["angle_rad"].round(2)
        array([2.])
        """
        if out is None:
            # The checks below take half as long as SA1O itself.
            try:
                found = self._plan.estimate_if_plain(samples, n_targets, near)
            except _core.CoreError as error:
                raise _explained(error) from None
            if found is not None:
                return found
        frame = _arrays.checked_frame("samples", samples, self._layout)
        count, room = self._count_and_room(n_targets)
        found = _arrays.result_buffer(out, room)
        if near is not None:
            near = _arrays.predictions(near, self._max_targets)
        try:
            count = self._plan.estimate(_arrays.whole_frame(frame, self._layout), count, near, found)
        except _core.CoreError as error:
            raise _explained(error, lambda _: _arrays.not_finite_error("samples", frame)) from None
        return found[:count]

    def batch(
        self,
        frames: ArrayLike,
        n_targets: int | None = None,
        workers: int = 1,
        *,
        out: NDArray[np.void] | None = None,
    ) -> NDArray[np.void]:
        """The users in many frames, without the GIL.

        Parameters
        ----------
        frames : complex array (n_frames, n_symbols, n_rx, fft_size)
            It may be a memory-mapped file larger than memory.
        n_targets : int, optional
            As for one frame.
        workers : int
            Threads to use. The result is the same, bit for bit, for any number.
        out : array of ESTIMATE_DTYPE, optional
            With room for `n_targets`, or else `max_targets`, in each frame.

        Returns
        -------
        array of ESTIMATE_DTYPE
            Frame by frame, told apart by the `frame` field.

        Examples
        --------
        >>> system = rbdsp.System()
        >>> frames = [rbdsp.simulate.echo(system, rbdsp.targets(1.0, r), None, 10.0, 0) for r in (90, 150)]
        >>> found = rbdsp.estimate.Estimator(system).batch(frames, workers=2)
        >>> found["frame"], found["range_m"].round()
        (array([0, 1]), array([ 90., 150.]))
        """
        array = _arrays.checked_batch(frames, self._layout)
        count, room = self._count_and_room(n_targets)
        plans = self._plans(min(whole_number("workers", workers, 1, _MAX_WORKERS), len(array)))
        found = _arrays.result_buffer(out, room * len(array))
        step = max(1, _CHUNK_SAMPLES * len(array) // max(array.size, 1))
        try:
            total = estimate_frames(
                plans, _arrays.whole_frames(array, self._layout), step, count, room, found
            )
        except _core.CoreError as error:
            raise _explained(error, lambda at: _arrays.not_finite_error("frames", array[at], at)) from None
        return found[:total] if out is not None or total == len(found) else found[:total].copy()

    def cancel(self) -> None:
        """Ends the frames under way, from another thread. Their call raises InterruptedError.

        Examples
        --------
        >>> rbdsp.estimate.Estimator(rbdsp.System()).cancel()  # with no frame under way, nothing happens
        """
        for plan in self._plan, *self._worker_plans:
            plan.cancel()

    def _plans(self, count: int) -> list[_core.Plan]:
        if count <= 1 or self._plan.pilot_version != self._pilot_version:
            return [self._plan]  # compiled code has changed its pilots, which no other plan can follow
        while len(self._worker_plans) < count - 1:
            self._worker_plans.append(self._make_plan())
        return [self._plan, *self._worker_plans[: count - 1]]

    def set_pilots(self, pilots: ArrayLike, preceding: ArrayLike | None = _UNCHANGED) -> None:
        """Changes what is sent, without planning again. The speed limit stays.

        Parameters
        ----------
        pilots : complex array (n_symbols, n_subcarriers)
            Of the same shape as before.
        preceding : complex array (n, n_subcarriers) or None, optional
            The symbols before the frame, or None for a loop. If left out, they stay as they were.

        Examples
        --------
        >>> system = rbdsp.System(model="physical", fft_size=1024)
        >>> data = rbdsp.pilots.qpsk(system, 3)
        >>> estimator = rbdsp.estimate.Estimator(system)
        >>> estimator.set_pilots(data[2], preceding=data[:2])
        >>> estimator.preceding.shape
        (2, 579)
        """
        grid = pilot_grid(pilots, self._system.n_subcarriers, len(self._pilots))
        if grid.shape != self._pilots.shape:
            raise ValueError(f"pilots must keep their shape {self._pilots.shape}, got {grid.shape}")
        before = self._preceding
        if preceding is not _UNCHANGED:
            before = _suitability.checked_preceding(self._system, preceding)
        try:
            for plan in self._plan, *self._worker_plans:
                plan.set_transmission(grid, before)
        except _core.CoreError as error:
            raise _explained(error) from None
        self._pilots, self._preceding, self._pilot_version = grid, before, self._plan.pilot_version

    def _count_and_room(self, n_targets: int | None) -> tuple[int, int]:
        """The core's count argument, and how many targets it may write."""
        if n_targets is None:
            return -1, self._max_targets
        count = (
            n_targets
            if type(n_targets) is int and n_targets >= 0
            else whole_number("n_targets", n_targets, 0)
        )
        if self._method == "ma1o" and count >= self._system.n_rx:
            raise ValueError(
                f"'ma1o' separates fewer users than its n_rx = {self._system.n_rx} antennas, got "
                f'n_targets={count}; use method="ml"'
            )
        if count > self._max_targets:
            raise ValueError(f"n_targets must be at most max_targets = {self._max_targets}, got {count}")
        return count, count

    def __getstate__(self) -> dict[str, Any]:
        settings = {**self._settings, "max_speed_mps": self.max_speed_mps}
        return {**vars(self), "_settings": settings, "_plan": None, "_worker_plans": []}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_preceding": None, "_planned": (state["_pilots"], None)} | state)
        if "_layout" not in state:  # a released version's
            self._layout = _arrays.Layout(self._system, len(self._pilots), False)
        self._start()

    def __repr__(self) -> str:
        return f"<Estimator {self._method!r} for frames of {self.frame_shape}, ±{self.max_speed_mps:.4g} m/s>"


def _positive_or_unset(name: str, value: float | None) -> float:
    """The core takes 0 for "choose it yourself"."""
    return 0.0 if value is None else positive_number(name, value)


def _explained(error: _core.CoreError, not_finite: Callable[[int], Exception] | None = None) -> Exception:
    status, text, frame = error.args
    if status == _core.ERROR_BUSY:
        return RuntimeError("another thread is using this Estimator; give each thread its own")
    if status == _core.ERROR_CANCELLED:
        return InterruptedError(text)
    return not_finite(frame) if not_finite and status == _core.ERROR_NOT_FINITE else ValueError(text)
