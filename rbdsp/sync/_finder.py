"""The C frame finder, with its arguments checked and its states in words."""

import math
import threading
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.checks import finite_array, pilot_grid, whole_number
from rbdsp._model.paths import checked_delays, checked_system
from rbdsp._model.system import System, whole_prefix_samples
from rbdsp.sync._native import Finder

_MAX_PERIOD_SAMPLES = 1 << 25  # as in csrc/sync/stream.c

# The layout of rbdsp_sync_place, and the order of rbdsp_sync_state, in csrc/include/rbdsp_sync.h.
_PLACE_DTYPE = np.dtype([("number", "i8"), ("start_samples", "f8"), ("n_slips", "i8"), ("is_doubtful", "i8")])
_STATES = {
    "waiting": "there are too few samples to search",
    "no_echo": "nothing in the samples resembles the pilots; check the pilots, the system and the period, "
    "that I and Q are not swapped, and that the transmitter is on",
    "no_leakage": "there are echoes of the pilots, but no direct leakage to lock to; couple a little of the "
    "transmitter into the receiver and let them share their carrier, or give the start as a number",
    "no_match": "the leakage is unlike that in the background or the calibration; record those again with "
    "the radio as it is now",
    "no_frame": "there is leakage, but no whole frame lies where it points; check the period and the number "
    "of symbols, and whether samples are being lost",
    "locked": "",
}
_MATCH_DOUBT = (
    "the leakage matches that in the background or the calibration only roughly, so ranges may be off by a "
    "sample or two; if the radio or the scene has changed, record those again"
)
_ONSET_DOUBT = (
    "the first echo is faint or comes from one direction, so it may be a reflector and not the transmitter's "
    "leakage; if it is, every range is short by its distance"
)
_SHORT_GAP = 2  # RBDSP_SYNC_SHORT_GAP
_GAP_DOUBT = (
    "the frame's symbols repeat and the gap between frames is short, so the start may be found early, "
    "which lengthens every range; make the gap a whole number of the symbols that repeat, or at least three "
    "frames, or use pilots that change from symbol to symbol"
)


class HasLeakage(Protocol):
    @property
    def leakage(self) -> NDArray[np.complex64] | None: ...


class FoundFrames(NamedTuple):
    """Frames that a `FrameFinder` has cut out of a stream.

    Attributes
    ----------
    numbers : ndarray of int64, shape (n_frames,)
        The whole periods since the stream's sample 0. A frame that was lost leaves its number unused.
    samples : ndarray of complex64, shape (n_frames, n_symbols, n_rx, fft_size)
        The symbols without their cyclic prefixes, ready for `Estimator.batch`. NaN samples are kept.
    start_samples : ndarray of float64, shape (n_frames,)
        Where each frame's first prefix begins. It has a fraction only after alignment to a reference.

    Examples
    --------
    >>> numbers, samples, starts = rbdsp.sync.FrameFinder(rbdsp.System(fft_size=1024)).flush()
    >>> samples.shape
    (0, 1, 1, 1024)
    """

    numbers: NDArray[np.int64]
    samples: NDArray[np.complex64]
    start_samples: NDArray[np.float64]


class FrameFinder:
    """Finds the frames in a stream that starts anywhere, and finds them again after samples are lost.

    The transmitter repeats one frame, and a little of it leaks straight into the receiver. That leakage is
    the first echo to arrive, so it marks the frame's start and range zero, to about a sample. With a
    background or a calibration, every frame is also shifted by a fraction of a sample, and each channel
    turned in phase, to match the leakage in it.

    Parameters
    ----------
    system : System
        The radar. Its prefix must be a whole number of samples, and the stream must still hold it.
    pilots : array_like, shape (n_symbols, n_subcarriers), optional
        The frame that is sent. The default is one symbol of ones.
    period_samples : int, optional
        From one frame's start to the next. By default the frames lie back to back.
    background : array_like, shape (n_symbols, n_rx, fft_size), optional
        The empty scene, as the `Estimator` is given it.
    calibration : rbdsp.hardware.Calibration, optional
        Its `leakage` is aligned to if there is no background.
    delays_s : array_like, shape (n_tx,), optional
        The transmitter's real delays, as the `Estimator` is given them. The leakage arrives after the least.

    Examples
    --------
    >>> system = rbdsp.System(fft_size=1024, model="physical")
    >>> pilots = rbdsp.pilots.qpsk(system, 2)
    >>> sent = np.tile(rbdsp.hardware.waveform(system, pilots), 4)  # 2304 samples a frame
    >>> finder = rbdsp.sync.FrameFinder(system, pilots)
    >>> first, last = finder.feed(0.1 * sent[2000:]), finder.flush()
    >>> [*first.start_samples.tolist(), *last.start_samples.tolist()], finder.state
    ([304.0, 2608.0, 4912.0], 'locked')
    >>> finder.leakage(first.samples[0]).shape
    (1, 579)
    """

    def __init__(
        self,
        system: System,
        pilots: ArrayLike | None = None,
        *,
        period_samples: int | None = None,
        background: ArrayLike | None = None,
        calibration: HasLeakage | None = None,
        delays_s: ArrayLike | None = None,
    ) -> None:
        self._system = checked_system(system)
        grid = pilot_grid(pilots, system.n_subcarriers)
        self._frame_shape = (len(grid), system.n_rx, system.fft_size)
        length = len(grid) * (whole_prefix_samples(system, "frame finding") + system.fft_size)
        if length > _MAX_PERIOD_SAMPLES:
            raise ValueError(
                f"frame finding takes frames of up to {_MAX_PERIOD_SAMPLES} samples, got {length}"
            )
        period = length if period_samples is None else period_samples
        self._period = whole_number("period_samples", period, length, _MAX_PERIOD_SAMPLES)
        frame = None if background is None else self._checked_frame("background", background)
        reference = _leakage_of(calibration, system) if frame is None else None
        least_delay_s = 0.0 if delays_s is None else float(checked_delays(system, delays_s).min())
        self._finder = Finder(system, grid, self._period, least_delay_s, frame, reference)
        self._end = self._n_slips = 0
        self._is_doubtful = False
        self._doubt = _ONSET_DOUBT if frame is None and reference is None else _MATCH_DOUBT
        self._lock = threading.Lock()

    @property
    def frame_shape(self) -> tuple[int, int, int]:
        """(n_symbols, n_rx, fft_size)"""
        return self._frame_shape

    @property
    def period_samples(self) -> int:
        """From one frame's start to the next."""
        return self._period

    @property
    def state(self) -> str:
        """One of "locked", "waiting", "no_echo", "no_leakage", "no_match" and "no_frame"."""
        return list(_STATES)[self._finder.state]

    @property
    def problem(self) -> str:
        """Why it is not locked, and what may help. Empty while it is locked."""
        return _STATES[self.state]

    @property
    def doubt(self) -> str:
        """A warning if any frame was placed by a possible reflector, a rough match or across a short gap."""
        return self._doubt if self._is_doubtful else ""

    @property
    def n_slips(self) -> int:
        """How often the frames have been found elsewhere than expected, as after an unmarked loss."""
        return self._n_slips

    def feed(self, samples: ArrayLike, position: int | None = None) -> FoundFrames:
        """Take the next samples of the stream.

        Parameters
        ----------
        samples : array_like, shape (n_rx, n), or (n,) for one antenna
            Any number of complex samples.
        position : int, optional
            The first sample's index in the stream, if that is known. By default it follows the last one fed.
            A jump forward is a loss. A jump back is a restart, and the frame numbers begin again.

        Returns
        -------
        FoundFrames
            The frames that are now complete. Each is held until the symbols after it show that it is whole.
        """
        values = np.atleast_2d(np.asarray(samples))
        if values.dtype.kind != "c" or values.shape[:-1] != (self._system.n_rx,):
            raise ValueError(
                f"samples must be complex ({self._system.n_rx}, n), got {values.dtype} {values.shape}"
            )
        with np.errstate(over="ignore"):
            interleaved = np.require(values.T, np.complex64, ["C", "A"])
        with self._lock:
            first = self._end if position is None else whole_number("position", position, 0, 2**62)
            parts = []
            if first != self._end:
                parts = self._run(interleaved[:0], is_last=True)
                self._finder.seek(first)
            self._end = first + len(interleaved)
            return self._joined(parts + self._run(interleaved, is_last=False))

    def flush(self) -> FoundFrames:
        """Release the frames held back, at the end of the stream or in a pause. Feeding may go on afterwards.

        Returns
        -------
        FoundFrames
            The last whole frames, if any.
        """
        with self._lock:
            return self._joined(self._run(np.empty((0, self._system.n_rx), np.complex64), is_last=True))

    def leakage(self, frame: ArrayLike) -> NDArray[np.complex64]:
        """Measure the frequency response of what stands still in a frame, for a `Calibration` to keep.

        Parameters
        ----------
        frame : array_like, shape (n_symbols, n_rx, fft_size)
            One frame, or better the mean of many.

        Returns
        -------
        ndarray of complex64, shape (n_rx, n_subcarriers)
            Zero where no symbol has a pilot.
        """
        response = np.empty((self._system.n_rx, self._system.n_subcarriers), np.complex128)
        with self._lock:
            self._finder.response(self._checked_frame("frame", frame), response)
        return response.astype(np.complex64)

    def _checked_frame(self, name: str, frame: ArrayLike) -> NDArray[np.complex64]:
        with np.errstate(over="ignore"):
            values = finite_array(name, frame, np.complex64)
        if values.squeeze().shape != tuple(size for size in self._frame_shape if size > 1):
            raise ValueError(f"{name} must have a frame's shape {self._frame_shape}, got {values.shape}")
        return np.require(values, requirements=["C", "A"])

    def _run(self, samples: NDArray[np.complex64], is_last: bool) -> list[tuple[NDArray, NDArray]]:
        parts = []
        while True:
            room = math.ceil(len(samples) / self._period) + 1
            frames, places = np.empty((room, *self._frame_shape), np.complex64), np.empty(room, _PLACE_DTYPE)
            n_taken, count = self._finder.run(samples, is_last, frames, places)
            parts.append((frames[:count], places[:count]))
            samples = samples[n_taken:]
            if count < room:
                return parts

    def _joined(self, parts: list[tuple[NDArray, NDArray]]) -> FoundFrames:
        frames, places = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
        if places.size:
            self._n_slips = int(places["n_slips"][-1])
            self._is_doubtful |= bool(places["is_doubtful"].any())
            if places["is_doubtful"][-1] == _SHORT_GAP:
                self._doubt = _GAP_DOUBT
        return FoundFrames(places["number"].copy(), frames, places["start_samples"].copy())


def _leakage_of(calibration: HasLeakage | None, system: System) -> NDArray[np.complex128] | None:
    if calibration is None:
        return None
    if not hasattr(calibration, "leakage"):
        raise ValueError(
            f"calibration must be an rbdsp.hardware.Calibration, got {type(calibration).__name__}"
        )
    if calibration.leakage is None:
        return None
    shape = (system.n_rx, system.n_subcarriers)
    if calibration.leakage.shape != shape:
        raise ValueError(
            f"the calibration's leakage has shape {calibration.leakage.shape}, but the system needs {shape}; "
            "calibrate again"
        )
    return np.ascontiguousarray(calibration.leakage, np.complex128)
