"""The C frame finder, with its arguments checked and its states in words."""

import collections
import math
import threading
from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rbdsp._model.checks import finite_array, pilot_grid, whole_number
from rbdsp._model.paths import checked_delays, checked_system, phasor
from rbdsp._model.system import System
from rbdsp._samples.nr import HalfSubframe, in_first_phase, is_nr
from rbdsp._samples.ofdm import checked_samples, static_response, subcarriers_of
from rbdsp._samples.types import as_complex
from rbdsp.sync._loop import Loop, loop_length
from rbdsp.sync._native import Finder

# While no frame is found, this much of one channel is kept, to measure the loop's true length.
_KEPT_PERIODS, _LEAST_KEPT, _MOST_KEPT = 8, 1 << 18, 1 << 22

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
_LOCKED = list(_STATES).index("locked")
_MATCH_DOUBT = (
    "the leakage matches that in the background or the calibration only roughly, so ranges may be off by a "
    "sample or two; if the radio or the scene has changed, record those again"
)
_ONSET_DOUBT = (
    "the first echo is faint or comes from one direction, so it may be a reflector and not the transmitter's "
    "leakage; if it is, every range is short by its distance"
)
_PILOT_DOUBTS = {  # by RBDSP_SYNC_SHORT_GAP and RBDSP_SYNC_BAND_GAP
    2: "the frame's symbols repeat and the gap between frames is short, so the start may be found early, "
    "which lengthens every range; make the gap a whole number of the symbols that repeat, or at least three "
    "frames, or use pilots that change from symbol to symbol",
    3: "the pilots leave a wide gap in the band, which blurs the leakage, so the start and every range may "
    "be off by several samples; a calibration removes the error",
}


class HasLeakage(Protocol):
    @property
    def leakage(self) -> NDArray[np.complex64] | None: ...


class FoundFrames(NamedTuple):
    """Frames that a `FrameFinder` has cut out of a stream.

    Attributes
    ----------
    numbers : ndarray of int64, shape (n_frames,)
        The whole periods since the stream's sample 0. A frame that was lost leaves its number unused. Whole
        periods that are lost without a trace cannot be counted.
    samples : ndarray of complex64, shape (n_frames, n_symbols, n_rx, fft_size)
        The symbols without their cyclic prefixes, ready for `Estimator.batch`. NaN samples are kept.
        `FrameFinder.locate` gives int16, with a last axis of I and Q, if that is what it was given.
    start_samples : ndarray of float64, shape (n_frames,)
        Where each frame's first prefix begins. It has a fraction only after alignment to a reference.

    Examples
    --------
    >>> numbers, samples, starts = rbdsp.sync.FrameFinder(rbdsp.System(fft_size=1024)).flush()
    >>> samples.shape
    (0, 1, 1, 1024)
    """

    numbers: NDArray[np.int64]
    samples: NDArray
    start_samples: NDArray[np.float64]


class FrameFinder:
    """Finds the frames in a stream that starts anywhere, and finds them again after samples are lost.

    The transmitter repeats one frame, and a little of it leaks straight into the receiver. That leakage is
    the first echo to arrive, so it marks the frame's start and range zero, to about a sample. With a
    background or a calibration, every frame is also shifted by a fraction of a sample, and each channel
    turned in phase and rid of its skew, to match the leakage in it.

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
    symbol_times_s : array_like, shape (n_symbols,), optional
        When each symbol's prefix ends, if there are pauses between them. They must be whole samples apart.
    cp : {"included", "nr"}
        "nr" if the first prefix of each half subframe is longer, as in 5G NR. Frames then begin with a half
        subframe, and are found together until they end with one.
    phase_compensation : bool
        Whether the carrier's phase restarts in each symbol, as in 5G NR. `pilots` are the plain ones, and the
        frames come out as if each were a subframe's first.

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
        symbol_times_s: ArrayLike | None = None,
        cp: Literal["included", "nr"] = "included",
        phase_compensation: bool = False,
    ) -> None:
        self._system = checked_system(system)
        grid = pilot_grid(pilots, system.n_subcarriers)
        self._loop = loop = Loop.of(system, grid, cp, period_samples, symbol_times_s, phase_compensation)
        self._frame_shape = loop.framing.shape
        reference = (
            _leakage_of(calibration, system)
            if background is None
            else self._response("background", background)
        )
        late_s = 0.0
        if delays_s is not None:
            late_s = float(checked_delays(system, delays_s).min() - max(0, system.tx_array.delays_s.min()))
        times_s = loop.starts.ravel() / system.sample_rate_hz
        self._finder = Finder(
            system, loop.pilots, loop.period, late_s, reference, times_s, cp == "nr", loop.turns
        )
        self._has_reference = reference is not None
        self._end = self._n_slips = 0
        self._is_doubtful = False
        self._doubt = _MATCH_DOUBT if self._has_reference else _ONSET_DOUBT
        self._kept: collections.deque[NDArray[np.complex64]] = collections.deque()
        self._n_kept = 0
        self._most_kept = min(max(_KEPT_PERIODS * loop.period, _LEAST_KEPT), _MOST_KEPT)
        self._lock = threading.Lock()

    @property
    def frame_shape(self) -> tuple[int, int, int]:
        """(n_symbols, n_rx, fft_size)"""
        return self._frame_shape

    @property
    def period_samples(self) -> int:
        """From one frame's start to the next; under NR, the mean."""
        return self._loop.framing.period

    @property
    def pilots(self) -> NDArray[np.complex128]:
        """The pilots for the `Estimator`: those given, with any phase compensation."""
        return self._loop.pilots[: self._frame_shape[0]].copy()

    @property
    def symbol_times_s(self) -> NDArray[np.float64]:
        """When each prefix of a frame ends, from 0; where frames differ in that, the mean."""
        return np.asarray(
            (self._loop.starts - self._loop.starts[:, :1]).mean(axis=0) / self._system.sample_rate_hz
        )

    @property
    def skews_samples(self) -> NDArray[np.float64]:
        """How late each channel is against the others, by the reference. Frames are rid of it."""
        return np.array([self._finder.skew(channel) for channel in range(self._system.n_rx)])

    @property
    def needed_from(self) -> int:
        """The position from which the next call of `locate` needs the samples."""
        return self._end if self._has_reference else self._finder.needed_from

    @property
    def state(self) -> str:
        """One of "locked", "waiting", "no_echo", "no_leakage", "no_match" and "no_frame"."""
        return list(_STATES)[self._finder.state]

    @property
    def problem(self) -> str:
        """Why it is not locked, and what may help. Empty while it is locked."""
        with self._lock:
            is_lost = self.state not in ("locked", "waiting") and self._kept
            period = loop_length(np.concatenate(self._kept), self._loop.period) if is_lost else None
        if period is None:
            return _STATES[self.state]
        problem = f"the samples repeat every {period} samples, not every {self._loop.period}"
        if is_nr(self._system) and period % HalfSubframe.of(self._system).length == 0:
            return f'{problem}, as with the longer prefix of 5G NR (TS 38.211); give cp "nr"'
        return (
            f"{problem}, so the transmitter's loop has the wrong length; send exactly one frame in the loop, "
            "or give the pilots that are sent, and the loop's length as the period"
        )

    @property
    def doubt(self) -> str:
        """A warning if any frame was placed by a possible reflector, a rough match or doubtful pilots."""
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
            return self._joined(self._fed(interleaved, first))

    def locate(self, samples: NDArray, position: int = 0, is_last: bool = False) -> list[FoundFrames]:
        """Find the frames where they lie, in place of `feed` and `flush`, with no conversion or copy.

        Parameters
        ----------
        samples : ndarray of complex64, shape (n_rx, n), or of int16, shape (n_rx, n, 2)
            With any strides, such as a memory-mapped file's. They must reach back to `needed_from`, unless
            samples were lost. Beginning or ending before the last ones is a restart.
        position : int
            The first sample's index in the stream.
        is_last : bool
            Whether a loss, a pause or the end follows, so that no frame is to be held back.

        Returns
        -------
        list of FoundFrames
            One for each run of frames that are a period apart. Their samples are read-only views, unless they
            had to be aligned to a reference, turned, or gathered from uneven places.

        Examples
        --------
        >>> system = rbdsp.System(fft_size=1024, model="physical")
        >>> pilots = rbdsp.pilots.qpsk(system, 2)
        >>> sent = np.tile(rbdsp.hardware.waveform(system, pilots), 4)[np.newaxis, 2000:]
        >>> [found] = rbdsp.sync.FrameFinder(system, pilots).locate(sent, is_last=True)
        >>> found.start_samples.tolist(), np.shares_memory(found.samples, sent)
        ([304.0, 2608.0, 4912.0], True)
        """
        samples = _lendable(samples, self._system.n_rx)
        position = whole_number("position", position, 0, 2**62 - samples.shape[1])
        with self._lock:
            stop = position + samples.shape[1]
            first = self._end if position <= self._end <= stop else position
            fresh = samples[:, first - position :]
            if self._has_reference:
                interleaved = np.require(as_complex(fresh).T, np.complex64, ["C", "A"])
                parts = self._fed(interleaved, first) + (self._run(interleaved[:0], True) if is_last else [])
                return [found] if (found := self._joined(parts)).numbers.size else []
            self._finder.lend(samples, position)
            places = np.empty(samples.shape[1] // self._loop.period + 1, _PLACE_DTYPE)
            places = places[: self._finder.locate(is_last, places)]
            self._keep(fresh, first, places.size > 0)
            breaks = np.flatnonzero(np.diff(places["start_samples"]) != self._loop.period) + 1
            return [
                self._found(
                    self._loop.frames(samples[:, int(run["start_samples"][0]) - position :], len(run)), run
                )
                for run in (np.split(places, breaks) if breaks.size else [places])
                if run.size
            ]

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
        return self._response("frame", frame).astype(np.complex64)

    def _response(self, name: str, frame: ArrayLike) -> NDArray[np.complex128]:
        system, grid = self._system, self.pilots
        values = finite_array(name, frame, np.complex128)
        if values.squeeze().shape != tuple(size for size in self._frame_shape if size > 1):
            raise ValueError(f"{name} must have a frame's shape {self._frame_shape}, got {values.shape}")
        grid *= phasor(system.subcarrier_hz * system.delay_offset_s) / (np.abs(grid.view(float)).max() or 1)
        return np.ascontiguousarray(
            static_response(subcarriers_of(system, values.reshape(self._frame_shape)), grid)
        )

    def _keep(self, fresh: NDArray, first: int, has_frames: bool) -> None:
        if has_frames or first != self._end:
            self._kept.clear()
            self._n_kept = 0
        self._end = first + fresh.shape[1]
        if not has_frames and fresh.shape[1] and self._finder.state != _LOCKED:
            self._kept.append(as_complex(fresh[:1, -self._most_kept :])[0].copy())
            self._n_kept += len(self._kept[-1])
            while self._n_kept - len(self._kept[0]) >= self._most_kept:
                self._n_kept -= len(self._kept.popleft())

    def _fed(self, interleaved: NDArray[np.complex64], first: int) -> list[tuple[NDArray, NDArray]]:
        parts = []
        if first != self._end:
            parts = self._run(interleaved[:0], is_last=True)
            self._finder.seek(first)
        parts += self._run(interleaved, is_last=False)
        self._keep(interleaved.T, first, any(places.size for _, places in parts))
        return parts

    def _run(self, samples: NDArray[np.complex64], is_last: bool) -> list[tuple[NDArray, NDArray]]:
        parts, shape = [], (len(self._loop.pilots), *self._frame_shape[1:])
        while True:
            room = math.ceil(len(samples) / self._loop.period) + 1
            frames, places = np.empty((room, *shape), np.complex64), np.empty(room, _PLACE_DTYPE)
            n_taken, count = self._finder.run(samples, is_last, frames, places)
            parts.append((frames[:count], places[:count]))
            samples = samples[n_taken:]
            if count < room:
                return parts

    def _joined(self, parts: list[tuple[NDArray, NDArray]]) -> FoundFrames:
        loops, places = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
        return self._found(loops.reshape(-1, *self._frame_shape), places)

    def _found(self, frames: NDArray, places: NDArray) -> FoundFrames:
        """`places` are the loops'."""
        if places.size:
            self._n_slips = int(places["n_slips"][-1])
            self._is_doubtful |= bool(places["is_doubtful"].any())
            self._doubt = _PILOT_DOUBTS.get(int(places["is_doubtful"][-1]), self._doubt)
        loop, numbers = self._loop, places["number"][:, np.newaxis]
        if loop.is_compensated:  # alignment to a reference has turned each loop already
            offsets = loop.starts + (numbers * loop.period * (not self._has_reference))[:, :, np.newaxis]
            frames = in_first_phase(
                self._system, frames, offsets.reshape(-1, self._frame_shape[0]), loop.starts[0]
            )
        return FoundFrames(
            (numbers * len(loop.starts) + np.arange(len(loop.starts))).ravel(),
            frames,
            (places["start_samples"][:, np.newaxis] + loop.starts[:, 0]).ravel(),
        )


def _lendable(samples: NDArray, n_rx: int) -> NDArray:
    """The C core takes strides of whole samples."""
    values = checked_samples(samples, n_rx)
    if values.dtype.kind == "c":
        with np.errstate(over="ignore"):
            values = values.astype(np.complex64, copy=False)
    size = values.itemsize * (values.ndim - 1)
    is_whole = not any(stride % size for stride in values.strides[:2]) and values.strides[2:] in ((), (2,))
    return values if is_whole and values.flags.aligned else values.copy()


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
