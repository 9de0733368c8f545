"""A plan for one system, method and set of pilots."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp import _core
from rbdsp._checks import one_of, pilot_grid, positive_number, probability, whole_number
from rbdsp._system import System
from rbdsp.estimate import _arrays
from rbdsp.estimate._imperfections import ChannelCalibration, imperfections
from rbdsp.estimate._simd import SIMD_CODES, simd_code

# In the order of the enums in csrc/include/rbdsp.h.
METHODS = ("sa1o", "sa2o", "ma1o", "ml")
_ANGLE_METHODS = ("anm", "root_music")

DEFAULT_MAX_TARGETS = 8
_MAX_SYMBOLS = 256
# batch() converts this many samples at a time, and notices Ctrl-C in between.
_CHUNK_SAMPLES = 1 << 19


class Estimator:
    """Finds users in frames of shape (n_symbols, n_rx, fft_size), with the cyclic prefix removed.

    `method` is "ml" (maximum likelihood), or the paper's "sa1o", "sa2o" or "ma1o". `pilots` has shape
    (n_symbols, n_subcarriers); None is all ones. `max_speed_mps` bounds the search; None takes the
    method's default. `false_alarm` is the chance that a frame of noise alone gives a target.

    `max_targets` bounds the work on a frame. `simd` forces one of `simd_variants()`. `angle_method`,
    `noise_power` and `regularization` tune "ma1o". `delays_s` and `phases_rad` are the transmitter's real
    settings, `calibration` is an `rbdsp.hardware.Calibration`, and `background` is a frame to subtract.

    An estimator serves one thread at a time, and raises RuntimeError in a second one.
    """

    def __init__(
        self,
        system: System,
        method: str = "ml",
        pilots: ArrayLike | None = None,
        max_speed_mps: float | None = None,
        false_alarm: float = 1e-4,
        *,
        max_targets: int = DEFAULT_MAX_TARGETS,
        simd: str | None = None,
        angle_method: str = "anm",
        noise_power: float | None = None,
        regularization: float | None = None,
        delays_s: ArrayLike | None = None,
        phases_rad: ArrayLike | None = None,
        calibration: ChannelCalibration | None = None,
        background: ArrayLike | None = None,
    ) -> None:
        if not isinstance(system, System):
            raise ValueError(f"system must be an rbdsp.System, got {type(system).__name__}")
        self._system = system
        self._method = one_of("method", method, METHODS)
        self._pilots = pilot_grid(pilots, system.n_subcarriers, 2 if method == "sa2o" else 1)
        self._max_targets = whole_number("max_targets", max_targets, 1, _core.MAX_TARGETS)
        self._frame_shape = (len(self._pilots), system.n_rx, system.fft_size)
        self._cp_samples = system.cp_fraction * system.fft_size
        _check_frame_suits(method, self._frame_shape)
        if method != "ma1o" and (
            angle_method != "anm" or noise_power is not None or regularization is not None
        ):
            raise ValueError(
                f"angle_method, noise_power and regularization are for 'ma1o', got method={method!r}"
            )
        if background is not None:
            background = _arrays.checked_frame(
                "background", background, self._frame_shape, self._cp_samples
            ).copy()
            if not np.isfinite(background).all():
                raise _arrays.not_finite_error("background", background)
        self._settings: dict[str, Any] = {
            "max_speed_mps": _positive_or_unset("max_speed_mps", max_speed_mps),
            "false_alarm": probability("false_alarm", false_alarm),
            "max_targets": self._max_targets,
            "simd": simd_code(simd),
            "angle_method": _ANGLE_METHODS.index(one_of("angle_method", angle_method, _ANGLE_METHODS)),
            "noise_power": _positive_or_unset("noise_power", noise_power),
            "regularization": _positive_or_unset("regularization", regularization),
            "background": background,
            **imperfections(system, delays_s, phases_rad, calibration),
        }
        self._make_plan()

    def _make_plan(self) -> None:
        try:
            self._plan = _core.Plan(self._system, METHODS.index(self._method), self._pilots, **self._settings)
        except _core.CoreError as error:
            status, text, ceiling_mps = error.args
            if status == _core.ERROR_SPEED_LIMIT:
                text = _speed_limit_message(self._method, self._settings["max_speed_mps"], ceiling_mps)
            raise ValueError(text) from None

    @property
    def system(self) -> System:
        return self._system

    @property
    def method(self) -> str:
        return self._method

    @property
    def pilots(self) -> NDArray[np.complex128]:
        """A copy of the pilots in force."""
        return self._pilots.copy()

    @property
    def frame_shape(self) -> tuple[int, int, int]:
        """(n_symbols, n_rx, fft_size)"""
        return self._frame_shape

    @property
    def max_speed_mps(self) -> float:
        """The speed limit in force."""
        return self._plan.max_speed_mps

    @property
    def max_targets(self) -> int:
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
        """The users in one frame, by ascending angle. With `n_targets=None` the estimator counts them.

        "ml" starts from the predicted targets `near`, if given. With `out`, an array of ESTIMATE_DTYPE with
        room for `n_targets` or else `max_targets`, the result is a view of its first entries.
        """
        if near is None and out is None:
            # The checks below take half as long as SA1O itself.
            found = self._plan.estimate_if_plain(samples, n_targets)
            if found is not None:
                return found
        frame = _arrays.checked_frame("samples", samples, self._frame_shape, self._cp_samples)
        count, room = self._count_and_room(n_targets)
        found = _arrays.result_buffer(out, room)
        if near is not None:
            near = _arrays.predictions(near, self._max_targets)
        try:
            count = self._plan.estimate(frame, count, near, found)
        except _core.CoreError as error:
            raise _explained(error, lambda _: _arrays.not_finite_error("samples", frame)) from None
        return found[:count]

    def batch(
        self, frames: ArrayLike, n_targets: int | None = None, *, out: NDArray[np.void] | None = None
    ) -> NDArray[np.void]:
        """The users in every frame of (n_frames, n_symbols, n_rx, fft_size), told apart by the `frame` field.

        Runs without the GIL. `out` needs room for `n_targets`, or else `max_targets`, in each frame.
        """
        array = _arrays.checked_batch(frames, self._frame_shape, self._cp_samples)
        count, room = self._count_and_room(n_targets)
        found = _arrays.result_buffer(out, room * len(array))
        step = max(1, _CHUNK_SAMPLES * len(array) // max(array.size, 1))
        total = 0
        try:
            for first in range(0, len(array), step):
                chunk = _arrays.native("frames", array[first : first + step])
                total += self._plan.estimate_many(chunk, first, count, found[total:])
        except _core.CoreError as error:
            raise _explained(error, lambda at: _arrays.not_finite_error("frames", array[at], at)) from None
        return found[:total] if out is not None or total == len(found) else found[:total].copy()

    def set_pilots(self, pilots: ArrayLike) -> None:
        """Changes the pilots for others of the same shape, without planning again. The speed limit stays."""
        grid = pilot_grid(pilots, self._system.n_subcarriers, len(self._pilots))
        if grid.shape != self._pilots.shape:
            raise ValueError(f"pilots must keep their shape {self._pilots.shape}, got {grid.shape}")
        try:
            self._plan.set_pilots(grid)
        except _core.CoreError as error:
            raise _explained(error) from None
        self._pilots = grid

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
        return {name: value for name, value in vars(self).items() if name != "_plan"} | {
            "_settings": settings
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._make_plan()

    def __repr__(self) -> str:
        return (
            f"<Estimator {self._method!r} for frames of {self._frame_shape}, ±{self.max_speed_mps:.4g} m/s>"
        )


def _positive_or_unset(name: str, value: float | None) -> float:
    """The core takes 0 for "choose it yourself"."""
    return 0.0 if value is None else positive_number(name, value)


def _check_frame_suits(method: str, frame_shape: _arrays.FrameShape) -> None:
    n_symbols, n_rx, _ = frame_shape
    if n_symbols > _MAX_SYMBOLS:
        raise ValueError(f"pilots must have at most {_MAX_SYMBOLS} symbols, got {n_symbols}")
    if method == "ml":
        return
    wanted_symbols = 2 if method == "sa2o" else 1
    if n_symbols != wanted_symbols:
        problem = f"pilots of {wanted_symbols} symbol{'s' * (wanted_symbols - 1)}, got {n_symbols}"
    elif (n_rx > 1) != (method == "ma1o"):
        problem = (
            f"{'several receive antennas' if method == 'ma1o' else 'one receive antenna'}, got n_rx={n_rx}"
        )
    else:
        return
    raise ValueError(f'{method!r} takes {problem}; method="ml" takes any number')


def _speed_limit_message(method: str, asked_mps: float, ceiling_mps: float) -> str:
    advice = {
        "sa1o": "; use 'sa2o', 'ma1o', or 'ml' with pseudo-random pilots",
        "sa2o": " at this cp_fraction; use 'ma1o', or 'ml' with pseudo-random pilots",
    }.get(method, "")
    return f"max_speed_mps is {asked_mps:g}, but {method!r} resolves at most {ceiling_mps:.1f} m/s{advice}"


def _explained(error: _core.CoreError, not_finite: Callable[[int], Exception] | None = None) -> Exception:
    status, text, frame = error.args
    if status == _core.ERROR_BUSY:
        return RuntimeError("another thread is using this Estimator; give each thread its own")
    return not_finite(frame) if not_finite and status == _core.ERROR_NOT_FINITE else ValueError(text)
